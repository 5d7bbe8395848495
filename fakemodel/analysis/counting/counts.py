"""Counted events, and how they add up."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from fakemodel.ntuples.findings import Findings
from fakemodel.objects.cells import Cells
from fakemodel.support.arrays import Array


class Counted(NamedTuple):
    cells: Cells  # as counted, with 2 * (the category of the maps) + (whether the charge is negative)
    events: Array  # (n,)
    weights: Array  # (n,) their sum
    squares: Array
    leading: float = math.inf  # the lowest leading pT in events of several objects, in the maps' unit
    softest: float = math.inf  # the lowest pT

    def in_bins(self, bins: range) -> "Counted":
        return self.where(self.cells.in_bins(bins))

    def where(self, rows: Array) -> "Counted":
        return Counted(self.cells[rows], self.events[rows], self.weights[rows], self.squares[rows])

    def scaled(self, factor: float) -> "Counted":
        return self._replace(weights=factor * self.weights, squares=factor**2 * self.squares)

    def by_category(self, categories: int) -> Array:
        """The weighted number of objects in each."""
        row, position = self.cells.each_object()
        return np.bincount(self.cells.category[row, position], self.weights[row], categories)


def signed_cells(bins: Array | int, category: Array, is_negative: Array, is_loose: Array) -> Cells:
    return Cells.from_parts(bins, 2 * category + is_negative, is_loose)


NOTHING = Counted(Cells.joined([]), np.zeros(0), np.zeros(0), np.zeros(0))


def added(parts: Sequence[Counted]) -> Counted:
    """With each cell once."""
    parts = [NOTHING, *parts]
    cells, inverse = Cells.joined([part.cells for part in parts]).distinct()
    sums = []
    for name in ("events", "weights", "squares"):
        sums.append(np.bincount(inverse, np.concatenate([getattr(part, name) for part in parts]), len(cells)))
    leading, softest = min(part.leading for part in parts), min(part.softest for part in parts)
    return Counted(cells, sums[0], sums[1], sums[2], leading, softest)


def varied_name(region: str, row: int) -> str:
    """Where ``Tally.events`` has a region's events under the variation in that row of ``Tally.varied``."""
    return f"{region}/{row}"


@dataclass
class Tally:
    """All that is counted in some events."""

    events: dict[str, Counted] = field(default_factory=dict)  # by region
    flips: dict[str, Counted] = field(default_factory=dict)  # by region: the real objects, after the flip
    # By region: (2, bins), the flips' tight yield and its variance.
    flip_yields: dict[str, Array] = field(default_factory=dict)
    # By region: (the nominal and then each variation, 3, bins), as ``tight_sums`` gives them.
    varied: dict[str, Array] = field(default_factory=dict)
    function_sums: dict[int, Array] = field(
        default_factory=dict
    )  # by category, as ``mean_values`` takes them
    sum_of_weights: float = 0.0
    findings: Findings = field(default_factory=Findings)

    @property
    def size(self) -> int:
        return sum(len(counted.cells) for counted in (*self.events.values(), *self.flips.values()))


def _summed(tables: Sequence[Mapping[Any, Array]]) -> dict[Any, Array]:
    sums: dict[Any, Array] = {}
    for table in tables:
        for key, values in table.items():
            sums[key] = sums.get(key, 0) + values
    return sums


def _added_by_region(tables: Sequence[Mapping[str, Counted]]) -> dict[str, Counted]:
    names = dict.fromkeys(name for table in tables for name in table)
    return {name: added([table[name] for table in tables if name in table]) for name in names}


def _joined(parts: Sequence[Tally]) -> Tally:
    findings = Findings()
    for part in parts:
        findings.merge(part.findings)
    return Tally(
        _added_by_region([part.events for part in parts]),
        _added_by_region([part.flips for part in parts]),
        _summed([part.flip_yields for part in parts]),
        _summed([part.varied for part in parts]),
        _summed([part.function_sums for part in parts]),
        sum(part.sum_of_weights for part in parts),
        findings,
    )


def total_of(parts: Iterable[Tally]) -> Tally:
    """Adds as they come, so that memory follows the number of cells and not that of the parts."""
    waiting = [Tally()]
    for part in parts:
        waiting.append(part)
        if sum(later.size for later in waiting[1:]) > waiting[0].size:
            waiting = [_joined(waiting)]
    return _joined(waiting)
