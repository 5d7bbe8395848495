"""The weights of one chunk of events, and their sums."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fakemodel.efficiencies.grid import place
from fakemodel.ntuples.selecting.selected import Objects, Selected
from fakemodel.ntuples.selecting.ways import ways_to_pass
from fakemodel.ntuples.variables import Events
from fakemodel.support.arrays import Array, unique_rows
from fakemodel.support.wording import quote
from fakemodel.weighting.formula import Block, WeightFormula, block_of
from fakemodel.weighting.output_files import Columns

MOST_CELLS = 4_000_000  # of the output, at a time


class WeightTotals(NamedTuple):
    values: Array  # (bins,)
    variances: Array
    shifts: Array  # (bins, parameters) at 1 sigma

    @classmethod
    def empty(cls, bins: int, parameters: int) -> "WeightTotals":
        return cls(np.zeros(bins), np.zeros(bins), np.zeros((bins, parameters)))

    def add(self, other: "WeightTotals", sign: float) -> None:
        for ours, theirs, factor in zip(self, other, (sign, 1, sign)):
            ours += factor * theirs


def _fills(selected: Selected, events: Events, expression: str, among: Array) -> tuple[Array, Array]:
    """The event and the value of each entry of a histogram, ``among`` the marked events."""
    column, chunk = events.value(expression), selected.chunk
    # In a table of objects, a value that the objects of every event share is the event's.
    is_shared = chunk.ids and column.counts is not None and not column.varies()
    if column.counts is None or (is_shared and not selected.request.layout.needs_tight(expression)):
        owner, values = np.arange(chunk.size), column.for_bins().per_event(chunk.size)
    else:
        owner, values = np.repeat(np.arange(chunk.size), column.counts), column.values
    has_nan = np.bincount(owner, np.isnan(values), chunk.size) > 0
    selected.fault(f"with a NaN in {quote(expression)}", among & has_nan)
    return owner[among[owner]], values[among[owner]]


class Entries:
    """Weights in blocks. Entries with the same objects may share a ``row`` of the blocks; row 0 has no weight."""

    def __init__(self, formula: WeightFormula, entries: int) -> None:
        self.formula, self.row = formula, np.zeros(entries, np.int32)
        self.blocks: list[tuple[Block, Array, Array]] = []  # with weights and derivatives
        self._rows = 1

    def add(self, entries: Array, block: Block, rows: Array | None = None) -> None:
        size = len(block.objects.codes)
        self.row[entries] = self._rows + (np.arange(size) if rows is None else rows)
        self.blocks.append((block, *self.formula.nominal(block)))
        self._rows += size

    def sums(self, bins: int, index: Array, entries: Array, times: Array | None) -> WeightTotals:
        """Each of ``entries`` goes into the bin ``index``, once or so many ``times``."""
        pairs, inverse = unique_rows(np.stack([index, self.row[entries]]).T)
        total = np.bincount(inverse, times, len(pairs))
        squares = total if times is None else np.bincount(inverse, times**2, len(pairs))
        sums, first = WeightTotals.empty(bins, len(self.formula.parameters)), 1
        for block, weights, derivatives in self.blocks:
            here = (pairs[:, 1] >= first) & (pairs[:, 1] < first + len(weights))
            b, row = pairs[here, 0], pairs[here, 1] - first
            np.add.at(sums.values, b, total[here] * weights[row])
            np.add.at(sums.variances, b, squares[here] * weights[row] ** 2)
            scaled = total[here, None, None] * derivatives[row]
            sums.shifts[:] += self.formula.shifts(block.rows(row), scaled, b, bins)
            first += len(weights)
        return sums

    def weights(self) -> Array:
        return np.asarray(np.concatenate([[0.0], *(weights for _, weights, _ in self.blocks)])[self.row])

    def varied(self, part: slice, variations: Mapping[str, tuple[str, int]]) -> Columns:
        """For some of the entries, the nominal weights and those of each variation."""
        used, inverse = np.unique(self.row[part], return_inverse=True)
        blocks, first = [], 1
        for block, weights, _ in self.blocks:
            rows = used[(used >= first) & (used < first + len(weights))] - first
            blocks.append((block.rows(rows), weights[rows]))
            first += len(weights)
        tables = {"weight": [weights for _, weights in blocks]}
        for name, how in variations.items():
            tables[name] = [self.formula.varied(*block, *how) for block in blocks]
        none = np.zeros(int(used[0] == 0))
        return {name: np.concatenate([none, *table])[inverse] for name, table in tables.items()}


def _by_outcome(formula: WeightFormula, selected: Selected, owner: Array, accept: Array) -> Entries:
    """An entry for each of the events ``owner``, whose outcomes count as often as ``accept`` says."""
    entries, sizes = Entries(formula, len(owner)), selected.events.counts[owner] * selected.keep[owner]
    for size in np.unique(sizes[sizes > 0]).tolist():
        rows = np.flatnonzero((sizes == size) & accept.any(axis=1))
        entries.add(rows, block_of(selected, owner[rows], size, accept[rows, : 2**size]))
    return entries


class _Filled(NamedTuple):
    """Entries of one histogram, under one outcome."""

    owner: Array
    bin: Array
    outcome: int
    times: Array


class Weighted:
    """The weights of a chunk, and their ``sums``: by bin, and then for each histogram.

    With ``flipped`` they are those of the charge flips. ``weights`` are those that the events have themselves.
    """

    def __init__(
        self,
        formula: WeightFormula,
        histograms: Mapping[str, list[float]],
        selected: Selected,
        weights: Array | None,
        flipped: bool = False,
    ) -> None:
        chunk, (members,) = selected.chunk, selected.members
        self.file, self.first, self.size, self.ids = chunk.file, chunk.first, chunk.size, chunk.ids
        self._weights = weights
        if flipped or members.tight_cuts or any(map(selected.request.layout.needs_tight, histograms)):
            self._weigh_each_outcome(formula, histograms, selected, flipped)
        else:
            self._weigh_events(formula, histograms, selected)

    def _weigh_events(
        self, formula: WeightFormula, histograms: Mapping[str, list[float]], selected: Selected
    ) -> None:
        """Where all outcomes of an event go into the same bins."""
        (members,) = selected.members
        fills = {
            text: _fills(selected, selected.events, text, selected.keep & members.can_pass)
            for text in histograms
        }
        self._keep = selected.keep & members.can_pass
        self.entries = Entries(formula, selected.chunk.size)
        for events, objects in selected.by_multiplicity(self._keep):
            if selected.factors is None:
                distinct, rows = unique_rows(objects.codes)
                self.entries.add(events, Block(Objects(distinct), None), rows)
            else:
                self.entries.add(events, block_of(selected, events, objects.codes.shape[1]))
        kept = np.flatnonzero(self._keep)
        self.sums = [self.entries.sums(members.region.size, members.bin[kept], kept, self._times(kept, None))]
        for text, edges in histograms.items():
            owner, values = fills[text]
            used = self._keep[owner]
            # An event's entries in one bin are added before they are squared.
            pairs, inverse = unique_rows(np.stack([owner[used], place(values[used], edges)], axis=1))
            events, index = pairs.T
            times = self._times(events, np.bincount(inverse))
            self.sums.append(self.entries.sums(len(edges) + 1, index, events, times))

    def _weigh_each_outcome(
        self, formula: WeightFormula, histograms: Mapping[str, list[float]], selected: Selected, flipped: bool
    ) -> None:
        """Where the cuts or the bins depend on which objects are tight, or on which one is flipped."""
        (members,) = selected.members
        by_bin: list[_Filled] = []
        by_histogram: dict[str, list[_Filled]] = {text: [] for text in histograms}
        for way in ways_to_pass(selected, members, flipped, list(histograms)):
            owner = np.flatnonzero(way.times)
            by_bin.append(_Filled(owner, way.bin[owner], way.outcome, way.times[owner]))
            for text, edges in histograms.items():
                owner, values = _fills(selected, way.events, text, way.times != 0)
                by_histogram[text].append(_Filled(owner, place(values, edges), way.outcome, way.times[owner]))
        self._keep = selected.keep
        accept = np.zeros((selected.chunk.size, 1 + max((own.outcome for own in by_bin), default=0)))
        for own in by_bin:
            accept[own.owner, own.outcome] += own.times
        self.entries = _by_outcome(formula, selected, np.arange(selected.chunk.size), accept)
        self.sums = [self._sums_of(selected, by_bin, members.region.size)]
        self.sums += [
            self._sums_of(selected, by_histogram[text], len(edges) + 1) for text, edges in histograms.items()
        ]

    def _sums_of(self, selected: Selected, fills: list[_Filled], bins: int) -> WeightTotals:
        if not fills:
            return WeightTotals.empty(bins, len(self.entries.formula.parameters))
        owner = np.concatenate([own.owner for own in fills])
        index = np.concatenate([own.bin for own in fills])
        outcome = np.concatenate([np.full(len(own.owner), own.outcome) for own in fills])
        used = self._keep[owner]
        pairs, inverse = unique_rows(np.stack([owner[used], index[used]], axis=1))
        accept = np.zeros((len(pairs), 1 + outcome.max(initial=0)))
        np.add.at(accept, (inverse, outcome[used]), np.concatenate([own.times for own in fills])[used])
        entries = _by_outcome(self.entries.formula, selected, pairs[:, 0], accept)
        return entries.sums(bins, pairs[:, 1], np.arange(len(pairs)), self._times(pairs[:, 0], None))

    @cached_property
    def scale(self) -> Array | None:
        return None if self._weights is None else np.where(self._keep, self._weights, 0)

    def _times(self, events: Array, times: Array | None) -> Array | None:
        if self.scale is None:
            return times
        return self.scale[events] if times is None else self.scale[events] * times

    def nominal(self) -> Array:
        return np.asarray(self.entries.weights() * (1.0 if self.scale is None else self.scale))

    def columns(
        self, variations: Mapping[str, tuple[str, int]], file: int, sign: float, flips: Array | None
    ) -> Iterator[Columns]:
        step, size = max(1000, MOST_CELLS // (3 + len(variations))), len(self.entries.row)
        for start in range(0, size, step):
            part, entry = slice(start, start + step), self.first + np.arange(start, min(start + step, size))
            scale = sign * (1.0 if self.scale is None else self.scale[part])
            found = {name: weights * scale for name, weights in self.entries.varied(part, variations).items()}
            if flips is not None:
                found["flip_weight"] = flips[part]
            places: Columns = {"file": np.full(len(entry), file, np.int32), "entry": entry}
            ids = {name: ids[part] for name, ids in self.ids.items() if name not in (*places, *found)}
            yield places | ids | found
