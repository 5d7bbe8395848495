"""What is known of the parameters that regions share: their constraints alone, or the result of a fit."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from fakemodel.likelihood.minimisers.fitter import Fitter
from fakemodel.likelihood.parameter_vector import ParameterVector
from fakemodel.methods.fit import Fit
from fakemodel.model.parameters import STATISTICAL_KINDS, Origin
from fakemodel.results.predictions.yields import EFFICIENCIES, FIT, SIMULATION, Yields, square_root
from fakemodel.support.arrays import Array


def yield_gradients(fitter: Fitter, x: Array, channel: str, sample: str) -> Array:
    """(bins, P) of the sample's tight yields."""
    return np.asarray(sum(fitter.gradients_of(x, part) for part in fitter.model.parts_of(channel, sample)))


@dataclass(frozen=True)
class Shared:
    """By label. A parameter that is not listed is at its nominal value, with the width of its constraint."""

    values: dict[str, float]
    # Rows of the square root of the fit's covariance.
    shifts: dict[str, Array] = field(default_factory=dict)
    # Of free parameters that are known without ``shifts``.
    widths: dict[str, float] = field(default_factory=dict)
    # The simulations' statistics, which hold only in the fit's own bins.
    of_bins: frozenset[str] = frozenset()

    def for_other_bins(self) -> "Shared":
        return replace(self, values={key: x for key, x in self.values.items() if key not in self.of_bins})

    def with_normalisations(self, fitted: "Shared", names: Iterable[str]) -> "Shared":
        """A free normalisation has no value before the fit, so it takes the ``fitted`` one, with its error."""
        known = [name for name in names if name in fitted.shifts]
        values = {name: fitted.values[name] for name in known}
        widths = {name: float(np.linalg.norm(fitted.shifts[name])) for name in known}
        return Shared(self.values | values, self.shifts, widths)

    def after(self, fit: Fit) -> "Shared":
        model, x = fit.model, fit.best.x
        root = square_root(fit.covariance_with_mu)
        return Shared(
            self.values | dict(zip(model.labels, x.tolist())),
            shifts=dict(zip(model.labels, root)),
            of_bins=frozenset(
                label for label, kind in zip(model.labels, model.kinds) if kind in STATISTICAL_KINDS
            ),
        )

    def point(self, model: ParameterVector) -> Array:
        return np.array([self.values.get(label, init) for label, init in zip(model.labels, model.inits)])

    def propagate(
        self, yields: Yields, sample: str, bins: range, gradients: Array, model: ParameterVector
    ) -> None:
        """``gradients`` are (bins, P), the derivatives of the sample's yields by the model's parameters."""
        acting = np.flatnonzero(gradients.any(axis=0)).tolist()
        if fitted := [p for p in acting if model.labels[p] in self.shifts]:
            root = np.array([self.shifts[model.labels[p]] for p in fitted])
            yields.shift((FIT, ""), sample, bins, gradients[:, fitted] @ root)
        for p in acting:
            label = model.labels[p]
            if label in self.shifts:
                continue
            if label in self.widths or model.origins[p] is Origin.SYSTEMATIC:
                cause = label, ""
            else:
                cause = EFFICIENCIES if model.origins[p] is Origin.EFFICIENCIES else SIMULATION, label
            yields.shift(cause, sample, bins, gradients[:, p] * self.widths.get(label, model.widths[p]))
