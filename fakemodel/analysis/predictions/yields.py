"""Yields with their uncertainties, as shifts by independent sources."""

from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np

from fakemodel.methods.estimate import symmetrised
from fakemodel.support.arrays import Array, correlation

SIMULATION, EFFICIENCIES, FIT = "simulation statistics", "efficiency statistics", "fit"

Cause = tuple[str, str]
"""The line of a table that an uncertainty belongs to, and what tells it from the others on that line."""


def square_root(covariance: Array) -> Array:
    """A matrix L with L L^T = covariance. Its columns are independent shifts."""
    scale = np.sqrt(np.maximum(np.diag(covariance), 0))
    values, vectors = np.linalg.eigh(correlation(covariance) * np.outer(scale > 0, scale > 0))
    return scale[:, None] * vectors * np.sqrt(np.maximum(values, 0))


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
        changes[:, bins] = up, down
        self.shift((name, ""), sample, bins, symmetrised(up, down))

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
            if own := [by_sample[name] for name in samples if name in by_sample]:
                shifts = np.sum(own, axis=0)
                found[line] = found.get(line, 0) + (np.vstack([shifts, shifts.sum(axis=0)]) ** 2).sum(axis=1)
        return found

    def errors(self, samples: Collection[str]) -> Array:
        return np.sqrt(np.zeros(self.size + 1) + sum(self.variances(samples).values()))
