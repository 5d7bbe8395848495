"""The weights of one chunk of events, and their sums."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from fakemodel.efficiencies.grid import place
from fakemodel.ntuples.selected_events import Objects, Selected
from fakemodel.support.arrays import Array, unique_rows
from fakemodel.support.wording import quote
from fakemodel.weighting.formula import Block, Formula
from fakemodel.weighting.output_files import Columns

MOST_CELLS = 4_000_000  # of the output, at a time


class Sums(NamedTuple):
    values: Array  # (bins,)
    variances: Array
    shifts: Array  # (bins, parameters) at 1 sigma

    @classmethod
    def empty(cls, bins: int, parameters: int) -> "Sums":
        return cls(np.zeros(bins), np.zeros(bins), np.zeros((bins, parameters)))

    def add(self, other: "Sums", sign: float) -> None:
        for ours, theirs, factor in zip(self, other, (sign, 1, sign)):
            ours += factor * theirs


def _fills(selected: Selected, expression: str) -> tuple[Array, Array]:
    """The event and the value of each entry of a histogram."""
    column, chunk = selected.events.value(expression), selected.chunk
    # In a table of objects, a value that the objects of every event share is the event's.
    if column.counts is None or (chunk.ids and not column.varies()):
        owner, values = np.arange(chunk.size), column.per_event(chunk.size)
    else:
        owner, values = np.repeat(np.arange(chunk.size), column.counts), column.values
    selected.fault(f"with a NaN in {quote(expression)}", np.bincount(owner, np.isnan(values), chunk.size) > 0)
    return owner, values


class Weighted:
    """The weights of a chunk. Events with the same objects share a row of ``blocks``; row 0 has no weight."""

    def __init__(self, formula: Formula, histograms: Mapping[str, list[float]], selected: Selected) -> None:
        chunk, self.formula = selected.chunk, formula
        self.file, self.first, self.ids = chunk.file, chunk.first, chunk.ids
        fills = [_fills(selected, text) for text in histograms]
        self.row = np.zeros(chunk.size, np.int32)
        self.blocks: list[tuple[Block, Array, Array]] = []  # with weights and derivatives
        size = 1
        for events, objects in selected.by_multiplicity():
            if selected.factors is None:
                distinct, inverse = unique_rows(objects.codes)
                block = Block(Objects(distinct), None)
            else:
                inverse = np.arange(len(events))
                block = Block(objects, selected.factors[selected.places(events, objects.codes.shape[1])])
            self.row[events], size = size + inverse, size + len(block.objects.codes)
            self.blocks.append((block, *formula.nominal(block)))
        self.scale = None if selected.weight is None else np.where(selected.keep, selected.weight, 0)
        kept = np.flatnonzero(selected.keep)
        self.sums = [self._sum(selected.request.layout.bin_count, selected.bin[kept], kept, None)]
        for (owner, values), edges in zip(fills, histograms.values()):
            used = selected.keep[owner]
            pairs, inverse = unique_rows(np.stack([owner[used], place(values[used], edges)], axis=1))
            self.sums.append(self._sum(len(edges) + 1, pairs[:, 1], pairs[:, 0], np.bincount(inverse)))

    def _sum(self, bins: int, index: Array, events: Array, times: Array | None) -> Sums:
        """Each of ``events`` goes into the bin ``index``, once or so many ``times``."""
        if self.scale is not None:
            times = self.scale[events] * (1 if times is None else times)
        pairs, inverse = unique_rows(np.stack([index, self.row[events]]).T)
        total = np.bincount(inverse, times, len(pairs))
        squares = total if times is None else np.bincount(inverse, times**2, len(pairs))
        sums, first = Sums.empty(bins, len(self.formula.parameters)), 1
        for block, weights, derivatives in self.blocks:
            here = (pairs[:, 1] >= first) & (pairs[:, 1] < first + len(weights))
            b, row = pairs[here, 0], pairs[here, 1] - first
            np.add.at(sums.values, b, total[here] * weights[row])
            np.add.at(sums.variances, b, squares[here] * weights[row] ** 2)
            scaled = total[here, None, None] * derivatives[row]
            sums.shifts[:] += self.formula.shifts(block.rows(row), scaled, b, bins)
            first += len(weights)
        return sums

    def nominal(self) -> Array:
        weights = np.concatenate([[0.0], *(weights for _, weights, _ in self.blocks)])[self.row]
        return np.asarray(weights if self.scale is None else weights * self.scale)

    def columns(self, variations: Mapping[str, tuple[str, int]], file: int, sign: float) -> Iterator[Columns]:
        step = max(1000, MOST_CELLS // (3 + len(variations)))
        for start in range(0, len(self.row), step):
            part = slice(start, start + step)
            used, inverse = np.unique(self.row[part], return_inverse=True)
            blocks, first = [], 1
            for block, weights, _ in self.blocks:
                rows = used[(used >= first) & (used < first + len(weights))] - first
                blocks.append((block.rows(rows), weights[rows]))
                first += len(weights)
            tables = {"weight": [weights for _, weights in blocks]} | {
                name: [self.formula.varied(*block, *how) for block in blocks]
                for name, how in variations.items()
            }
            scale, none = (
                sign * (1.0 if self.scale is None else self.scale[part]),
                np.zeros(int(used[0] == 0)),
            )
            places: Columns = {"file": np.full(len(inverse), file, np.int32)}
            places["entry"] = self.first + start + np.arange(len(inverse))
            ids = {name: ids[part] for name, ids in self.ids.items() if name not in (*places, *tables)}
            found = {name: np.concatenate([none, *table])[inverse] * scale for name, table in tables.items()}
            yield places | ids | found
