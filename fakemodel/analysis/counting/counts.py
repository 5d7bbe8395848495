"""Counted events, and how they add up."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from fakemodel.errors import InputError
from fakemodel.ntuples.findings import Findings
from fakemodel.objects.cells import Cells, SharedEvents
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
    """The key for a region under the variation in that row of ``varied``. No region has a space in its name."""
    return f"{region} {row}"


def region_and_row(key: str) -> tuple[str, int]:
    """Of a ``varied_name``, or of a region's own name."""
    region, _, row = key.partition(" ")
    return region, int(row or 0)


def category_key(maps: str, category: int) -> str:
    return f"{maps} {category}"


@dataclass
class FileCounts:
    """All that is counted in some events."""

    # By region, and ``events`` also by ``varied_name``:
    events: dict[str, Counted] = field(default_factory=dict)
    weights_only: dict[str, Counted] = field(default_factory=dict)  # as ``moved_weights`` gives them
    flips: dict[str, Counted] = field(default_factory=dict)  # the real objects, after the flip
    flip_yields: dict[str, Array] = field(
        default_factory=dict
    )  # (2, bins): their tight yield and its variance
    varied: dict[str, Array] = field(
        default_factory=dict
    )  # (the nominal and then each variation, PARTS, bins)
    needs_factors: dict[str, Array] = field(
        default_factory=dict
    )  # has those that the matrix method cannot serve
    given: dict[str, Array] = field(default_factory=dict)  # the ``sums`` of a ``Given``
    # By other keys:
    # By ``varied_name``, (varied bin, nominal bin): CROSS of the events that change their bin. Merged bins need it.
    migrations: dict[str, csr_array] = field(default_factory=dict)
    shared: dict[tuple[str, str], SharedEvents] = field(default_factory=dict)  # by pair of regions
    sets: dict[str, Array] = field(default_factory=dict)  # (members, LINEAR, bins) by ``varied_name``
    function_sums: dict[str, Array] = field(default_factory=dict)  # by ``category_key``, for ``mean_values``
    cut_flow: dict[str, Array] = field(default_factory=dict)
    sums_of_weights: dict[str, Array] = field(default_factory=dict)  # by ``sum_key``
    truth: dict[str, Array] = field(default_factory=dict)  # as ``truth_sums`` gives them
    findings: Findings = field(default_factory=Findings)

    @property
    def size(self) -> int:
        return sum(len(counted.cells) for counted in (*self.events.values(), *self.flips.values()))


COUNTED_FIELDS = ("events", "weights_only", "flips")
SUMMED_FIELDS = (
    "flip_yields",
    "varied",
    "needs_factors",
    "sets",
    "function_sums",
    "cut_flow",
    "sums_of_weights",
    "truth",
    "given",
    "migrations",
)


def summed(tables: Sequence[Mapping[str, Array]]) -> dict[str, Array]:
    sums: dict[str, Array] = {}
    for table in tables:
        for key, values in table.items():
            if key in sums and sums[key].shape != values.shape:
                raise InputError(
                    f"a set has {sums[key].shape[0]} members in some events of a sample and {values.shape[0]} in "
                    "others; make a sample of each kind of file, and give them one group"
                )
            sums[key] = sums[key] + values if key in sums else values
    return sums


def _added_by_region(tables: Sequence[Mapping[str, Counted]]) -> dict[str, Counted]:
    names = dict.fromkeys(name for table in tables for name in table)
    return {name: added([table[name] for table in tables if name in table]) for name in names}


def _joined(parts: Sequence[FileCounts]) -> FileCounts:
    joined = FileCounts()
    for part in parts:
        joined.findings.merge(part.findings)
    for name in COUNTED_FIELDS:
        setattr(joined, name, _added_by_region([getattr(part, name) for part in parts]))
    for name in SUMMED_FIELDS:
        setattr(joined, name, summed([getattr(part, name) for part in parts]))
    for pair in dict.fromkeys(pair for part in parts for pair in part.shared):
        joined.shared[pair] = SharedEvents.joined(
            [part.shared[pair] for part in parts if pair in part.shared]
        )
    return joined


def total_of(parts: Iterable[FileCounts]) -> FileCounts:
    """Adds as they come, so that memory follows the number of cells and not that of the parts."""
    waiting = [FileCounts()]
    for part in parts:
        waiting.append(part)
        if sum(later.size for later in waiting[1:]) > waiting[0].size:
            waiting = [_joined(waiting)]
    return _joined(waiting)
