"""Yields with their uncertainties, as shifts by independent sources."""

from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np

from fakemodel.methods.estimate import STATISTICS, symmetrised
from fakemodel.model.description import FLIPS
from fakemodel.model.parameters import Origin
from fakemodel.support.arrays import Array, correlation

SIMULATION = Origin.SIMULATION.value
EFFICIENCIES = Origin.EFFICIENCIES.value
FIT = "the fit"

Cause = tuple[str, str]
"""The line of a table that an uncertainty belongs to, and what tells it from the others on that line."""


def statistics_of(sample: str, role: str | None) -> Cause:
    """The flips come from the data."""
    return STATISTICS if role == FLIPS else SIMULATION, sample


def square_root(covariance: Array) -> Array:
    """A matrix L with L L^T = covariance. Its columns are independent shifts."""
    scale = np.sqrt(np.maximum(np.diag(covariance), 0))
    values, vectors = np.linalg.eigh(correlation(covariance) * np.outer(scale > 0, scale > 0))
    return scale[:, None] * vectors * np.sqrt(np.maximum(values, 0))


def _variances(shifts: Array) -> Array:
    """Of each bin and then of their sum, from independent shifts (bins, parts)."""
    return np.asarray((np.vstack([shifts, shifts.sum(axis=0)]) ** 2).sum(axis=1))


@dataclass
class Yields:
    """Those of one region. ``variations`` are by sample and systematic: (up or down, bins)."""

    size: int
    values: dict[str, Array] = field(default_factory=dict)
    shifts: dict[Cause, dict[str, Array]] = field(
        default_factory=dict
    )  # by sample: (bins, independent parts)
    variations: dict[str, dict[str, Array]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.closing_fakes = np.zeros(self.size)  # those that a non-closure scales
        self._widenings: dict[str, Array] = {}  # by sample, further variances as ``variances`` has them

    def add(self, sample: str, bins: range, values: Array) -> None:
        self.values.setdefault(sample, np.zeros(self.size))[bins] += values

    def shift(self, cause: Cause, sample: str, bins: range, shifts: Array) -> None:
        shifts = shifts.reshape(len(bins), -1)
        if shifts.any():
            empty = np.zeros((self.size, shifts.shape[1]))
            self.shifts.setdefault(cause, {}).setdefault(sample, empty)[bins] += shifts

    def vary(self, name: str, sample: str, bins: range, up: Array, down: Array) -> None:
        """``up`` and ``down`` are the changes of the yields."""
        changes = self.variations.setdefault(sample, {}).setdefault(name, np.zeros((2, self.size)))
        changes[:, bins] += up, down
        self.shift((name, ""), sample, bins, symmetrised(up, down))

    def narrow(self, sample: str, bins: range, errors: Array) -> None:
        """Scale the sample's shifts down in those of these bins where they exceed the ``errors``."""
        present = self.errors([sample])[bins]
        factors = np.minimum(errors, present) / np.where(present > 0, present, 1)
        for by_sample in self.shifts.values():
            if sample in by_sample:
                by_sample[sample][bins] *= factors[:, None]

    def widen(self, sample: str, bins: range, errors: Array, sum_error: float) -> None:
        """Raise the sample's errors so far to those of each of these bins, and of their sum. An interval from few
        events is wider than any shift says, but those margins do not add up over the bins."""
        variances = np.zeros(len(bins) + 1)
        for by_sample in self.shifts.values():
            if sample in by_sample:
                variances += _variances(by_sample[sample][bins])
        missing = np.maximum(np.append(errors, sum_error) ** 2 - variances, 0)
        self._widenings.setdefault(sample, np.zeros(self.size + 1))[[*bins, -1]] += missing

    def scale_like(self, after: "Yields", before: "Yields") -> None:
        for sample, values in self.values.items():
            if (total := before.sum([sample]).sum()) > 0:
                values *= after.sum([sample]).sum() / total

    def sum(self, samples: Collection[str]) -> Array:
        return np.zeros(self.size) + sum(self.values.get(name, 0) for name in samples)

    def variances(self, samples: Collection[str]) -> dict[str, Array]:
        """By line of the table: the variance of the samples' sum in each bin, and then in all bins together."""
        found: dict[str, Array] = {}
        for (line, _), by_sample in self.shifts.items():
            if shifts := [by_sample[name] for name in samples if name in by_sample]:
                found[line] = found.get(line, 0) + _variances(np.sum(shifts, axis=0))
        for name in filter(self._widenings.__contains__, samples):
            found[STATISTICS] = found.get(STATISTICS, 0) + self._widenings[name]
        return found

    def errors(self, samples: Collection[str]) -> Array:
        return np.sqrt(np.zeros(self.size + 1) + sum(self.variances(samples).values()))
