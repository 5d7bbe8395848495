"""Event categories. A *cell* is one event category in one bin."""

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fakemodel.objects.selection import MAX_OBJECTS, Selection
from fakemodel.support.arrays import Array, unique_rows

ABSENT = -1


@dataclass(frozen=True, eq=False)
class Cells:
    """A list of cells, which is indexed like an array. The cell of an ordinary bin has no objects.

    An object is one number, its place in ``object_names``: each category's tight object, and then its loose one.
    """

    bin: Array  # (cells,) numbered through all channels
    objects: Array  # (cells, positions) rising, and then ABSENT

    @classmethod
    def of(cls, bins: Array | int, objects: Array) -> "Cells":
        """From objects (cells, at most 6) in any order, some of which may be ABSENT."""
        padded = np.full((len(objects), MAX_OBJECTS), ABSENT, np.int32)
        padded[:, : objects.shape[1]] = np.sort(objects.astype(np.uint32), axis=1).view(
            np.int32
        )  # ABSENT goes last
        return cls(np.full(len(objects), bins, np.int32), padded)

    @classmethod
    def from_parts(cls, bins: Array | int, category: Array, is_loose: Array) -> "Cells":
        return cls.of(bins, np.where(category >= 0, 2 * category + is_loose, ABSENT))

    @classmethod
    def plain(cls, bins: Array) -> "Cells":
        """Without objects."""
        return cls.of(bins, np.zeros((len(bins), 0), int))

    @classmethod
    def joined(cls, parts: Sequence["Cells"]) -> "Cells":
        parts = parts or [cls.plain(np.zeros(0, int))]
        return cls(
            np.concatenate([part.bin for part in parts]), np.concatenate([part.objects for part in parts])
        )

    def __len__(self) -> int:
        return len(self.bin)

    def __getitem__(self, rows: Any) -> "Cells":
        return Cells(self.bin[rows], self.objects[rows])

    @property
    def is_present(self) -> Array:
        """(cells, positions), as are the next two."""
        return self.objects != ABSENT

    @property
    def category(self) -> Array:
        """ABSENT where there is no object."""
        return self.objects // 2

    @property
    def is_loose(self) -> Array:
        return self.is_present & (self.objects % 2 == 1)

    @property
    def has_objects(self) -> Array:
        """(cells,), as are the next three."""
        return self.objects[:, 0] != ABSENT

    @property
    def multiplicity(self) -> Array:
        return np.asarray(self.is_present.sum(axis=1))

    @property
    def n_tight(self) -> Array:
        return np.asarray((self.objects % 2 == 0).sum(axis=1))

    @property
    def n_loose(self) -> Array:
        return self.multiplicity - self.n_tight

    def passes(self, selection: Selection) -> Array:
        is_loose = self.is_loose
        return selection.accepts(self.is_present & ~is_loose, is_loose, selection.is_negative(self.category))

    def all_tight(self) -> "Cells":
        """The same cells with every object tight."""
        return Cells(self.bin, self.objects - self.is_loose)

    def in_bins(self, bins: range) -> Array:
        return (self.bin >= bins.start) & (self.bin < bins.stop)

    def moved_to(self, bins: Array | int) -> "Cells":
        return Cells(np.full(len(self), bins, np.int32), self.objects)

    def moved_by(self, bins: int) -> "Cells":
        return Cells(self.bin + np.int32(bins), self.objects)

    def renumbered(self, categories: Array) -> "Cells":
        """``categories`` has the new number of each category."""
        return Cells.from_parts(self.bin, np.append(categories, ABSENT)[self.category], self.is_loose)

    def each_object(self) -> tuple[Array, Array]:
        """For every object of every cell: its cell, and its position there."""
        rows, positions = np.nonzero(self.is_present)
        return rows, positions

    def by_multiplicity(self, among: Array | bool = True) -> Iterable[tuple[Array, "Cells"]]:
        """For each number of objects: the rows that have it, and their cells with just so many positions."""
        sizes = np.where(among, self.multiplicity, 0)
        for size in range(1, int(sizes.max(initial=0)) + 1):
            if len(rows := np.flatnonzero(sizes == size)):
                yield rows, Cells(self.bin[rows], self.objects[rows, :size])

    @property
    def positions(self) -> int:
        return int(self.objects.shape[1])

    def distinct(self) -> tuple["Cells", Array]:
        """The different cells in order, and for each cell its place among them."""
        rows, inverse = unique_rows(np.column_stack([self.bin, self.objects]))
        return Cells(rows[:, 0], rows[:, 1:]), inverse


class Counts(NamedTuple):
    cells: Cells  # distinct
    values: Array  # (cells,)


class SharedEvents(NamedTuple):
    """Events that count in two regions: their cell in the first, their cell in the second, and how many they are."""

    first: Cells
    second: Cells
    events: Array

    @classmethod
    def joined(cls, parts: Sequence["SharedEvents"]) -> "SharedEvents":
        """With each pair of cells once."""
        first, in_first = Cells.joined([part.first for part in parts]).distinct()
        second, in_second = Cells.joined([part.second for part in parts]).distinct()
        pairs, inverse = unique_rows(np.column_stack([in_first, in_second]))
        events = np.bincount(
            inverse, np.concatenate([np.zeros(0), *(part.events for part in parts)]), len(pairs)
        )
        return cls(first[pairs[:, 0]], second[pairs[:, 1]], events.astype(float))


def tally(cells: Cells, values: Array) -> Counts:
    """Add up the values of equal cells, and drop those with none."""
    distinct, inverse = cells.distinct()
    sums = np.bincount(inverse, values, len(distinct)).astype(float)
    return Counts(distinct[sums != 0], sums[sums != 0])


def object_names(categories: Iterable[str]) -> list[str]:
    return [f"{name}:{state}" for name in categories for state in "TL"]


def labels(cells: Cells, categories: Iterable[str]) -> list[str]:
    names = object_names(categories)
    return [" ".join(names[o] for o in row if o != ABSENT) for row in cells.objects.tolist()]


def parse_labels(texts: Iterable[str], categories: Iterable[str]) -> Cells:
    """Cells in bin 0 for labels that are known to be valid."""
    index = {name: i for i, name in enumerate(object_names(categories))}
    words, sizes = list[str](), list[int]()
    for own in map(str.split, texts):
        words += own
        sizes.append(len(own))
    objects = np.full((len(sizes), MAX_OBJECTS), ABSENT, np.int32)
    objects[np.arange(MAX_OBJECTS) < np.array(sizes, int)[:, None]] = list(map(index.__getitem__, words))
    return Cells.of(0, objects)


def count_event_categories(categories: int, multiplicities: Iterable[int]) -> int:
    return sum(math.comb(2 * categories + m - 1, m) for m in multiplicities)


def all_cells(bins: Sequence[int], categories: int, multiplicities: Iterable[int]) -> Cells:
    """Every event category in every bin. Check ``count_event_categories`` first."""
    blocks = []
    for m in sorted(multiplicities):
        choices = itertools.combinations_with_replacement(range(2 * categories), m)
        blocks.append(Cells.of(0, np.array(list(choices))))
    one_bin = Cells.joined(blocks)
    return Cells.joined([one_bin.moved_to(b) for b in bins])
