"""The result of ``weights``."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

from fakemodel.arrays import Array
from fakemodel.inference.results import Breakdown
from fakemodel.methods.estimate import FakeRate
from fakemodel.records import Record, Table, number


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

    def _tables(self) -> Sequence[Table]:
        head = [
            ["method", self.method],
            ["selection", self.selection],
            ["process", self.process],
            ["events", f"{self.events_used:,} used of {self.events_read:,}"],
            ["fake rate", str(self.fake_rate)],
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
        return [head, *self.breakdown._tables(), *histograms]
