"""Weighted toys at one mu, kept as histograms so that memory does not grow with their number.

Toys are dealt into 32 groups. Every estimate is made from all of them (row 0) and from 31 balanced halves,
whose scatter is its Monte Carlo error.
"""

import math

import numpy as np
from scipy.linalg import hadamard

from fakemodel.inference.calculators.protocol import LEVELS, Curve
from fakemodel.support.arrays import Array, ratio

GROUPS = 32
_HALVES = (hadamard(GROUPS) > 0).astype(float)
_STEP, _BINS = 0.004, 5600  # bins of log q from the tie tolerance up; 0.4% in q is at most 0.2% on a band


def error_of(replicas: Array) -> float:
    return float(np.sqrt(np.mean((replicas[1:] - replicas[0]) ** 2)))


class Tally:
    def __init__(self, q: float, tie: float, bands: bool) -> None:
        self.q, self.tie = q, tie
        self._tails = np.zeros((2, GROUPS))  # with signal, without
        self._totals = np.zeros((2, GROUPS))
        self._histogram = np.zeros((2, _BINS * GROUPS)) if bands else None
        self._dealt = 0
        self.extreme = 0  # toys at least as extreme as the data, that background alone could give

    def add(self, q: Array, with_signal: Array, without: Array) -> None:
        group = (self._dealt + np.arange(len(q))) % GROUPS
        self._dealt += len(q)
        extreme = q >= self.q - self.tie * (1 + 1e-3 * min(self.q, 1e6))
        self.extreme += int((extreme & (without > 0)).sum())
        place = (
            np.minimum(np.log(np.maximum(q, self.tie) / self.tie) / _STEP, _BINS - 1).astype(int) * GROUPS
            + group
        )
        for row, weight in enumerate((with_signal, without)):
            self._tails[row] += np.bincount(group, weight * extreme, GROUPS)
            self._totals[row] += np.bincount(group, weight, GROUPS)
            if self._histogram is not None:
                np.add.at(self._histogram[row], place, weight)

    def observed(self) -> dict[str, Array]:
        """CLs is NaN where no background toy is as extreme as the data."""
        sb, b = ratio(self._tails @ _HALVES.T, self._totals @ _HALVES.T)
        return {"CLsb": sb, "CLb": b, "CLs": np.where(b > 0, ratio(sb, b), math.nan)}

    def curves(self) -> dict[Curve, Array]:
        observed = self.observed()
        result = {Curve(kind, None): observed[kind] for kind in ("CLs", "CLsb")}
        if self._histogram is None:
            return result
        histogram = self._histogram.reshape(2, _BINS, GROUPS)
        used = np.flatnonzero(histogram.any(axis=(0, 2)))[::-1]  # from the highest q down
        mass = np.einsum("hbg,rg->hrb", histogram[:, used], _HALVES)
        mass = ratio(mass, mass.sum(axis=2, keepdims=True))
        sb, b = np.cumsum(mass, axis=2)
        for kind, values in (("CLsb", sb), ("CLs", ratio(sb, b))):
            order = np.argsort(values, axis=1, kind="stable")
            below = np.cumsum(np.take_along_axis(mass[1], order, axis=1), axis=1)
            for band, level in enumerate(LEVELS):
                rows = np.arange(GROUPS)
                result[Curve(kind, band)] = values[rows, order[rows, np.argmax(below >= level, axis=1)]]
        return result
