"""Event weights of the matrix and fake-factor methods.

The fake-factor method is the matrix method with a real efficiency of 1.
"""

import numpy as np

from fakemodel.efficiencies.categories import Categories
from fakemodel.errors import InputError
from fakemodel.methods.inversion import event_weights, states
from fakemodel.ntuples.selected_events import Objects
from fakemodel.objects.charges_and_patterns import EventSelection, Process
from fakemodel.support.arrays import Array, unique_rows
from fakemodel.support.wording import quote


class Formula:
    def __init__(self, categories: Categories, selection: EventSelection, process: Process) -> None:
        self.categories, self.selection, self.process = categories, selection, process
        # By 2 * category + nature, as the maps give them: an efficiency, or a fake factor.
        self._values = np.array([part.value for item in categories.items for part in (item.real, item.fake)])
        self._is_factor = np.array(
            [flag for item in categories.items for flag in (False, item.is_factor)], bool
        )

    def _weights(self, objects: Objects, values: Array, slopes: bool) -> tuple[Array, Array]:
        values = np.maximum(values, 0)
        efficiency = np.where(self._is_factor, values / (1 + values), np.minimum(values, 1)).reshape(-1, 2)[
            objects.category
        ]
        weights, derivatives = np.zeros(len(objects.codes)), np.zeros((*objects.codes.shape, 2))
        loose, fake = states(objects.codes.shape[1])
        charges, inverse = unique_rows(objects.is_negative.astype(int))
        for i, negative in enumerate(charges):
            counted = self.selection.passes(loose, negative == 1) & self.process.holds(loose, fake)
            rows = inverse == i
            weights[rows], derivatives[rows] = event_weights(
                counted, efficiency[rows, :, 0], efficiency[rows, :, 1], objects.is_loose[rows], slopes
            )
        return weights, derivatives

    def nominal(self, objects: Objects) -> tuple[Array, Array]:
        """Weights (events,), and their derivatives (events, objects, 2) by the values of the maps."""
        for k in np.unique(objects.category).tolist():
            self.categories.items[k].check()
        weights, derivatives = self._weights(objects, self._values, True)
        chain = np.where(self._is_factor, (1 + np.maximum(self._values, 0)) ** -2.0, 1).reshape(-1, 2)
        return weights, derivatives * chain[objects.category]

    def varied(self, objects: Objects, nominal: Array, name: str, side: int) -> Array:
        """The weights with one parameter at +1 (side 0) or -1 (side 1) sigma."""
        users, values = self.categories.users[name], self._values.copy()
        moved = users[:, 0].astype(int)
        values[moved] += users[:, 1 + side]
        weights = nominal.copy()
        if len(rows := np.flatnonzero(np.isin(objects.category, moved // 2).any(axis=1))):
            with np.errstate(all="ignore"):
                weights[rows] = self._weights(objects.rows(rows), values, False)[0]
        if not np.isfinite(weights).all():
            raise InputError(
                f"1 sigma of {quote(name)} makes a real and a fake efficiency equal; use --no-variations"
            )
        return weights

    def shifts(self, slopes: Array) -> dict[str, Array]:
        """By parameter, the change at 1 sigma of sums whose derivatives are ``slopes`` (sums, 2 * categories).

        A map can have NaN only where no object is, and so where the derivative is 0.
        """
        return {
            name: slopes[:, users[:, 0].astype(int)] @ np.nan_to_num((users[:, 1] - users[:, 2]) / 2)
            for name, users in self.categories.users.items()
        }
