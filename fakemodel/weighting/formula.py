"""Event weights of the matrix and fake-factor methods.

The fake-factor method is the matrix method with a real efficiency of 1.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from fakemodel.efficiencies.categories import Categories
from fakemodel.errors import InputError
from fakemodel.methods.inversion import event_weights, states
from fakemodel.ntuples.selecting.selected import Objects, Selected
from fakemodel.objects.charges_and_patterns import EventSelection, Process
from fakemodel.objects.selection import outcome_of
from fakemodel.support.arrays import Array
from fakemodel.support.wording import quote


class Block(NamedTuple):
    """Events with one number of objects."""

    objects: Objects  # (events, objects)
    factors: Array | None  # (events, objects, ...) as ``function_values`` gives them, if a map is a function

    # (events, outcomes): how often each outcome counts, in place of the selection
    accept: Array | None = None

    def rows(self, chosen: Array) -> "Block":
        return Block(
            self.objects.rows(chosen), *(None if part is None else part[chosen] for part in self[1:])
        )


def block_of(selected: Selected, events: Array, size: int, accept: Array | None = None) -> Block:
    """Of events that have ``size`` objects."""
    places = selected.places(events, size)
    return Block(
        selected.objects.rows(places), None if selected.factors is None else selected.factors[places], accept
    )


class WeightFormula:
    def __init__(self, categories: Categories, selection: EventSelection, process: Process) -> None:
        self.categories, self.selection, self.process = categories, selection, process
        self.parameters = list(dict.fromkeys([*categories.users, *categories.function_parameters]))
        self._is_factor = np.array([(False, item.is_factor) for item in categories.items], bool).reshape(
            -1, 2
        )
        # (2 * category + nature, parameters): the change at 1 sigma. A map can have NaN only where no object is.
        users = [np.zeros((0, 3)), *categories.users.values()]
        rows, up, down = np.concatenate(users).T
        columns = np.repeat(np.arange(len(users)) - 1, [len(own) for own in users])
        shape = (2 * len(categories.items), len(self.parameters))
        self._slopes = csr_array((np.nan_to_num((up - down) / 2), (rows.astype(int), columns)), shape)

    def _values(self, block: Block) -> Array:
        """(events, objects, nature), as the maps give them: an efficiency, or a fake factor."""
        values = self.categories.values[block.objects.category]
        return values if block.factors is None else values * block.factors[:, :, 0]

    def _ways(self, block: Block) -> Iterator[tuple[Array, Array, Array]]:
        """Some of the events, the outcomes that count for them, and how often."""
        size = block.objects.codes.shape[1]
        if block.accept is None:
            charges = outcome_of(block.objects.is_negative)
            for pattern in np.unique(charges):
                yield np.flatnonzero(charges == pattern), self.selection.table(size)[pattern], np.ones(1)
        else:
            for outcome, times in enumerate(block.accept.T):
                if len(rows := np.flatnonzero(times)):
                    yield rows, np.arange(2**size) == outcome, times[rows]

    def _as_efficiencies(self, block: Block, values: Array) -> Array:
        values = np.maximum(values, 0)
        return np.where(self._is_factor[block.objects.category], values / (1 + values), np.minimum(values, 1))

    def _weights(self, block: Block, values: Array, slopes: bool) -> tuple[Array, Array]:
        objects, efficiency = block.objects, self._as_efficiencies(block, values)
        weights, derivatives = np.zeros(len(values)), np.zeros(values.shape)
        loose, fake = states(values.shape[1])
        for rows, counts, times in self._ways(block):
            counted = counts[outcome_of(loose)] & self.process.holds(loose, fake)
            own, by_efficiency = event_weights(
                counted, efficiency[rows, :, 0], efficiency[rows, :, 1], objects.is_loose[rows], slopes
            )
            weights[rows] += times * own
            derivatives[rows] += times[:, None, None] * by_efficiency
        return weights, derivatives

    def nominal(self, block: Block) -> tuple[Array, Array]:
        """Weights (events,), and their derivatives (events, objects, nature) by the values of the maps."""
        values = self._values(block)
        weights, derivatives = self._weights(block, values, True)
        chain = np.where(self._is_factor[block.objects.category], (1 + np.maximum(values, 0)) ** -2.0, 1)
        return weights, derivatives * chain

    def varied(self, block: Block, nominal: Array, name: str, side: int) -> Array:
        """The weights with one parameter at +1 (side 0) or -1 (side 1) sigma."""
        categories, table = self.categories, self.categories.values.copy()
        if name in categories.users:
            users = categories.users[name]
            table.ravel()[users[:, 0].astype(int)] += users[:, 1 + side]
        values = table[block.objects.category]
        if block.factors is not None:
            factors = block.factors[:, :, 0]
            if name in categories.function_parameters:
                factors = (
                    factors + block.factors[:, :, 1 + 2 * categories.function_parameters.index(name) + side]
                )
            values *= factors
        weights, rows = nominal.copy(), np.flatnonzero((values != self._values(block)).any(axis=(1, 2)))
        if len(rows):
            with np.errstate(all="ignore"):
                weights[rows] = self._weights(block.rows(rows), values[rows], False)[0]
        if not np.isfinite(weights).all():
            raise InputError(
                f"1 sigma of {quote(name)} makes a real and a fake efficiency equal; use --no-variations"
            )
        return weights

    def shifts(self, block: Block, derivatives: Array, bin_of: Array, bins: int) -> Array:
        """(bins, parameters): the change at 1 sigma of the sums of the events, given each one's ``derivatives``."""
        category = block.objects.category
        by_table = derivatives if block.factors is None else derivatives * block.factors[:, :, 0]
        targets = 2 * category[:, :, None] + np.arange(2)
        rows = np.broadcast_to(bin_of[:, None, None], targets.shape)
        slopes = csr_array((by_table.ravel(), (rows.ravel(), targets.ravel())), (bins, self._slopes.shape[0]))
        shifts = np.asarray((slopes @ self._slopes).toarray())
        for i, name in enumerate(self.categories.function_parameters):
            assert block.factors is not None
            half_difference = (block.factors[:, :, 1 + 2 * i] - block.factors[:, :, 2 + 2 * i]) / 2
            changes = (derivatives * self.categories.values[category] * half_difference).sum(axis=(1, 2))
            shifts[:, self.parameters.index(name)] += np.bincount(bin_of, changes, bins)
        return shifts
