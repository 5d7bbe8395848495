"""The result of ``weights``, from the sums over all chunks."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from fakemodel.inference.results import Breakdown
from fakemodel.methods.estimate import STATISTICS, FakeRate
from fakemodel.support.arrays import Array
from fakemodel.support.records import Record
from fakemodel.support.tables import Table, number
from fakemodel.weighting.chunk_sums import WeightTotals
from fakemodel.weighting.formula import WeightFormula


@dataclass(frozen=True)
class Histogram(Record):
    """``errors`` include the efficiencies' uncertainties, and ``stat`` is the part from the events."""

    edges: tuple[float, ...]
    values: tuple[float, ...]
    errors: tuple[float, ...]
    stat: tuple[float, ...]
    underflow: float
    overflow: float


@dataclass(frozen=True)
class Flips(Record):
    """The tight events with a wrong charge. ``weights`` is as that of the fakes."""

    rate: FakeRate
    by_bin: Mapping[str, FakeRate]
    histograms: Mapping[str, Histogram]
    weights: Array | None = field(repr=False, compare=False)


@dataclass(frozen=True)
class WeightsResult(Record):
    """``weights`` has one entry for each event that was read, and is ``None`` with ``keep=False``."""

    method: str
    selection: str
    process: str
    events_read: int
    events_used: int
    fake_rate: FakeRate
    breakdown: Breakdown
    histograms: Mapping[str, Histogram]
    warnings: tuple[str, ...]
    weights: Array | None = field(repr=False, compare=False)
    flips: Flips | None = None

    def tables(self) -> Sequence[Table]:
        head = [
            ["method", self.method],
            ["selection", self.selection],
            ["process", self.process],
            ["events", f"{self.events_used:,} used of {self.events_read:,}"],
            ["fake yield", str(self.fake_rate)],
            *([["charge flips", str(self.flips.rate)]] if self.flips else []),
        ]
        histograms = [
            [
                [name, "fakes"],
                *([["below", number(found.underflow)]] if found.underflow else []),
                *(
                    [f"{a:g} to {b:g}", number(*x)]
                    for (a, b), *x in zip(pairwise(found.edges), found.values, found.errors)
                ),
                *([["above", number(found.overflow)]] if found.overflow else []),
            ]
            for name, found in self.histograms.items()
        ]
        return [Table(head), *self.breakdown.tables(), *map(Table, histograms)]


def _errors(sums: WeightTotals) -> Array:
    return np.asarray(np.sqrt(sums.variances + (sums.shifts**2).sum(axis=1)))


def histogram_of(sums: WeightTotals, edges: list[float]) -> Histogram:
    values, errors, stat = (
        tuple(x[1:-1].tolist()) for x in (sums.values, _errors(sums), np.sqrt(sums.variances))
    )
    return Histogram(tuple(edges), values, errors, stat, float(sums.values[0]), float(sums.values[-1]))


def totals_of(parameters: list[str], sums: WeightTotals, edges: list[float]) -> tuple[FakeRate, Breakdown]:
    by_bin = {
        f"{low:g} to {high:g}": FakeRate(value, error, error)
        for (low, high), value, error in zip(pairwise(edges), sums.values.tolist(), _errors(sums).tolist())
    }
    sources = {name: abs(float(shift.sum())) for name, shift in zip(parameters, sums.shifts.T) if shift.any()}
    sources = {STATISTICS: math.sqrt(sums.variances.sum()), **sources}
    error = math.hypot(*sources.values())
    return FakeRate(float(sums.values.sum()), error, error), Breakdown(by_bin, {}, sources)


def flips_of(
    formula: WeightFormula,
    sums: list[WeightTotals],
    edges: list[float],
    binned: Mapping[str, list[float]],
    uncertainty: float,
    weights: Array | None,
) -> Flips:
    """``sums`` are by bin, and then for each histogram."""
    sums = [own._replace(shifts=np.column_stack([own.shifts, uncertainty * own.values])) for own in sums]
    rate, breakdown = totals_of([*formula.parameters, "<flips>"], sums[0], edges)
    histograms = {text: histogram_of(own, edges) for (text, edges), own in zip(binned.items(), sums[1:])}
    return Flips(rate, breakdown.by_bin, histograms, weights)
