"""One flavour's maps on their common binning. Cells that fall in the same bin of every map form a category."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from fakemodel.efficiencies.maps import KINDS, Bin, Map, Ranges, describe_ranges
from fakemodel.errors import InputError
from fakemodel.support.arrays import Array, unique_rows

MAX_CELLS = 2_000_000


def place(values: Array, edges: Sequence[float]) -> Array:
    """How many edges each value has reached. They are compared at the precision of the values."""
    if len(edges) > 40:
        return np.searchsorted(
            np.array(edges, values.dtype if values.dtype.kind == "f" else float), values, "right"
        )
    index = np.zeros(len(values), np.uint8)
    with np.errstate(over="ignore"):
        for edge in edges:
            index += (values >= edge).view(np.uint8)
    return index


class Grid:
    """``layers`` are the real and the fake maps. Each has central values, and any number of corrections."""

    def __init__(self, layers: Sequence[Sequence[Map]]) -> None:
        found: dict[str, set[float]] = {}
        for entry in (entry for maps in layers for item in maps for entry in item.bins):
            for name, span in entry.ranges.items():
                found.setdefault(name, set()).update(filter(math.isfinite, span))
        self.edges = {name: sorted(edges) for name, edges in found.items() if edges}
        self.shape = tuple(len(edges) + 1 for edges in self.edges.values())
        if math.prod(self.shape) > MAX_CELLS:
            raise InputError(
                f"the maps' edges cut the objects into more than {MAX_CELLS:,} cells; merge bins"
            )
        self._index = {
            name: {edge: i + 1 for i, edge in enumerate(edges)} for name, edges in self.edges.items()
        }
        self.beyond = np.zeros(self.shape, bool)  # cells that take the value of a histogram's nearest bin
        self.factors: list[
            tuple[int, list[tuple[Map, Bin]]]
        ] = []  # a layer, and bins that exclude each other
        columns, covered = [], np.ones(self.shape, bool)
        for layer, maps in enumerate(layers):
            central = [item for item in maps if not item.correction]
            for group in [central, *([item] for item in maps if item.correction)] if maps else ():
                self.factors.append((layer, [(item, entry) for item in group for entry in item.bins]))
                columns.append(self._paint(self.factors[-1][1]))
                if group is central:
                    covered &= columns[-1] >= 0
        inside = np.flatnonzero(covered)
        self.bins, inverse = unique_rows(np.stack([column.ravel()[inside] for column in columns], axis=1))
        self.category = np.full(covered.size, -1, np.int32)  # by cell; -1 outside the maps
        self.category[inside] = inverse
        self._span = []
        for axis in np.unravel_index(inside, self.shape) if self.shape else ():
            first, last = np.full(len(self.bins), axis.max(initial=0)), np.zeros(len(self.bins), int)
            np.minimum.at(first, inverse, axis)
            np.maximum.at(last, inverse, axis)
            self._span.append((first, last))

    def _slices(self, ranges: Ranges) -> tuple[slice, ...]:
        spans = [ranges.get(name, (-math.inf, math.inf)) for name in self.edges]
        return tuple(
            slice(index.get(low), index.get(high)) for index, (low, high) in zip(self._index.values(), spans)
        )

    def _paint(self, bins: Sequence[tuple[Map, Bin]]) -> Array:
        """For each cell, the bin that holds it; or -1."""
        index, measured = np.full(self.shape, -1, np.int32), np.zeros(self.shape, bool)
        first_alike: dict[str, int] = {}
        for i, (item, entry) in enumerate(bins):
            if item.cuts_by_value:
                i = first_alike.setdefault(repr(entry.syst), i)
            where = self._slices(entry.reach or entry.ranges)
            if (taken := int(np.max(index[where], initial=-1))) >= 0:
                raise InputError(
                    f"{item.source}: the {KINDS[item.kind]} of {item.flavour} for {describe_ranges(entry.ranges)} "
                    f"overlaps that for {describe_ranges(bins[taken][1].ranges)} ({bins[taken][0].source})"
                )
            index[where], measured[self._slices(entry.ranges)] = i, True
        self.beyond |= (index >= 0) & ~measured
        return index

    def _ranges(self, first: Sequence[int], last: Sequence[int]) -> Ranges:
        padded = {name: [-math.inf, *edges, math.inf] for name, edges in self.edges.items()}
        return {name: (e[a], e[b + 1]) for (name, e), a, b in zip(padded.items(), first, last)}

    def category_ranges(self, category: int) -> Ranges:
        return self._ranges(
            [first[category] for first, _ in self._span], [last[category] for _, last in self._span]
        )

    def centres(self) -> Array:
        """(categories, variables): the middle of each category, counted in bins."""
        return np.array([(first + last) / 2 for first, last in self._span]).reshape(-1, len(self.bins)).T

    def cells(self, read: Callable[[str], Array], size: int, scale: Callable[[str], float]) -> Array:
        """The cell of each object. ``scale`` turns the maps' unit of a variable into that of the objects."""
        cell = np.zeros(size, np.int32)
        for name, edges in self.edges.items():
            cell *= len(edges) + 1
            cell += place(read(name), [edge * scale(name) for edge in edges])
        return cell
