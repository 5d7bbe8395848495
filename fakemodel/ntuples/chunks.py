"""Columns of a chunk of events, as flat NumPy arrays."""

from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np

from fakemodel.errors import InputError
from fakemodel.support.arrays import Array, offsets
from fakemodel.support.wording import quote, suggest

BeyondEdges = dict[str, list[int]]
"""By the call of a histogram: how many of its entries lay beyond an edge, and how many there were."""


class UnknownName(InputError):
    """Of a column or a field."""


class Column(NamedTuple):
    """One value per event, or a single value; or with ``counts`` (events,) a list for each event, end to end.

    ``missing`` marks the values of entries that do not exist, such as the second jet of an event with one. Such a
    value is infinite if it is the entry itself, and NaN if it was computed from one.
    """

    values: Array
    counts: Array | None = None
    missing: Array | None = None

    def filled(self, value: float) -> "Column":
        """With this value for all that is missing."""
        if self.missing is None:
            return self
        return Column(np.where(self.missing, value, self.values), self.counts)

    def for_bins(self) -> "Column":
        """What was computed from a missing entry lies beyond every bin."""
        if self.missing is None:
            return self
        return Column(np.where(self.missing & np.isnan(self.values), np.inf, self.values), self.counts)

    def same_lists(self, counts: Array) -> bool:
        if self.counts is counts or self.counts is None:
            return self.counts is counts
        return np.array_equal(self.counts[:100], counts[:100]) and np.array_equal(self.counts, counts)

    def spread(self, counts: Array) -> Array:
        """One value for each entry of lists of the given lengths."""
        if self.counts is None:
            return (
                np.repeat(self.values, counts) if np.ndim(self.values) else np.full(counts.sum(), self.values)
            )
        if not self.same_lists(counts):
            raise InputError("it mixes lists of different objects; reduce one with sum, count, max or [0]")
        return self.values

    def reduce(self, function: np.ufunc, empty: float) -> Array:
        if self.counts is None:
            raise InputError("sum, prod, count, min, max, any, all and mass need a list for each event")
        result, filled = np.full(len(self.counts), empty), self.counts > 0
        result[filled] = function.reduceat(self.values, offsets(self.counts)[:-1][filled], dtype=float)
        return result

    def varies(self) -> bool:
        """Whether some event's list has two different values."""
        return bool((self.reduce(np.minimum, 0.0) < self.reduce(np.maximum, 0.0)).any())

    def per_event(self, events: int) -> Array:
        """In a table of objects, each row repeats the values of its event. An empty list has no value."""
        if self.counts is None:
            return np.broadcast_to(self.values, events)
        if self.varies():
            raise InputError(
                "it differs between the objects of an event; use sum, count, min, max, any or all"
            )
        return self.reduce(np.maximum, np.nan)


class Places(Column):
    """In each event, the place of one entry of a list as expressions see it. ``argmin`` and ``argmax`` give those."""


def with_unknown(values: Array, is_unknown: Array) -> Array:
    """Numbers with NaN in those places. A 64-bit mask keeps all its bits."""
    is_wide = values.dtype.kind in "iu" and (np.abs(values[~is_unknown].astype(float)) >= 2.0**53).any()
    if is_wide and np.finfo(np.longdouble).nmant < 63:
        raise InputError("on this processor, whole numbers above 2**53 cannot have missing values; fill them")
    numbers = values.astype(np.longdouble if is_wide else float)
    numbers[is_unknown] = np.nan
    return numbers


class Chunk:
    """Events of one file. A column is read when it is first used."""

    def __init__(
        self, source: str, first: int, size: int, names: Collection[str], read: Callable[[str, bool], Column],
        fold: Callable[[str], str] = str,
    ) -> None:  # fmt: skip
        """``read`` takes a name, and whether text is wanted. ``fold`` turns a spelling into a name."""
        self.source, self.first, self.size, self.names = source, first, size, names
        self.file = 0
        self.is_blind = False  # an event's place in the file would tell how many tight ones come before it
        self.ids: dict[str, Array] = {}
        self.lines: Array | None = None  # of each event's first row
        self._read, self.fold = read, fold
        self.weight = 1.0  # of every event, from TTree::SetWeight
        # A column of at least the first so many events. A reader may have a cheaper way than reading them all.
        self.read_start: Callable[[str, bool, int], Column] = lambda name, text, events: read(name, text)
        self.beyond_edges: BeyondEdges = {}
        self._cache: dict[tuple[str, bool], Column] = {}
        self._counts: list[Array] = []

    def has(self, name: str) -> bool:
        return self.fold(name) in self.names

    def column(self, name: str, text: bool = False) -> Column:
        if not self.has(name):
            raise UnknownName(f"there is no column {quote(name)}{suggest(name, self.names)}")
        if (name, text) not in self._cache:
            column = self._read(self.fold(name), text)
            # Columns of the same objects share their counts, so that those are compared once.
            known = (counts for counts in self._counts if column.same_lists(counts))
            if column.counts is not None and (counts := next(known, None)) is not None:
                column = Column(column.values, counts)
            elif column.counts is not None:
                self._counts.append(column.counts)
            self._cache[name, text] = column
        return self._cache[name, text]

    def forget(self, name: str) -> None:
        """Free the memory of a column that nothing needs again."""
        self._cache.pop((name, False), None)

    def reading(self, read: Callable[[str, bool], Column]) -> "Chunk":
        """The same events, with their columns from another function."""
        other = Chunk(self.source, self.first, self.size, self.names, read, self.fold)
        other.file, other.is_blind, other.weight = self.file, self.is_blind, self.weight
        other.ids, other.lines = self.ids, self.lines
        return other

    def without_events(self) -> "Chunk":
        """The same columns, for checking names without a long read."""

        def read(name: str, text: bool) -> Column:
            values, counts, _ = self.read_start(name, text, 0)
            return Column(values[:0], None if counts is None else counts[:0])

        return Chunk(self.source, 0, 0, self.names, read, self.fold)

    def describe(self, event: int) -> str:
        if self.is_blind:
            return self.source
        if not self.ids:
            return f"{self.source}, entry {self.first + event}"
        line = "" if self.lines is None else f" (line {self.lines[event]})"
        return ", ".join([self.source, *(f"{name} {ids[event]}" for name, ids in self.ids.items())]) + line
