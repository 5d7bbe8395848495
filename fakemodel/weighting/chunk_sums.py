"""The weights of one chunk of events, and their sums."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from fakemodel.efficiencies.grid import place
from fakemodel.ntuples.operators import truth
from fakemodel.ntuples.selected_events import Objects, Selected
from fakemodel.objects.charges_and_patterns import EventSelection
from fakemodel.objects.selection import outcome_of
from fakemodel.support.arrays import Array, unique_rows
from fakemodel.support.wording import quote
from fakemodel.weighting.flips import flip_acceptance, refuse_charge_cuts
from fakemodel.weighting.formula import Block, Formula, block_of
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


def _fills(selected: Selected, expression: str, among: Array) -> tuple[Array, Array]:
    """The event and the value of each entry of a histogram, ``among`` the marked events."""
    column, chunk = selected.events.value(expression), selected.chunk
    # In a table of objects, a value that the objects of every event share is the event's.
    is_shared = chunk.ids and column.counts is not None and not column.varies()
    if column.counts is None or (is_shared and not selected.request.layout.needs_tight(expression)):
        owner, values = np.arange(chunk.size), column.per_event(chunk.size)
    else:
        owner, values = np.repeat(np.arange(chunk.size), column.counts), column.values
    selected.fault(
        f"with a NaN in {quote(expression)}", among & (np.bincount(owner, np.isnan(values), chunk.size) > 0)
    )
    return owner[among[owner]], values[among[owner]]


class Entries:
    """Weights in blocks. Entries with the same objects may share a ``row`` of the blocks; row 0 has no weight."""

    def __init__(self, formula: Formula, entries: int) -> None:
        self.formula, self.row = formula, np.zeros(entries, np.int32)
        self.blocks: list[tuple[Block, Array, Array]] = []  # with weights and derivatives
        self._rows = 1

    def add(self, entries: Array, block: Block, rows: Array | None = None) -> None:
        size = len(block.objects.codes)
        self.row[entries] = self._rows + (np.arange(size) if rows is None else rows)
        self.blocks.append((block, *self.formula.nominal(block)))
        self._rows += size

    def sums(self, bins: int, index: Array, entries: Array, times: Array | None) -> Sums:
        """Each of ``entries`` goes into the bin ``index``, once or so many ``times``."""
        pairs, inverse = unique_rows(np.stack([index, self.row[entries]]).T)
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


def _by_outcome(formula: Formula, selected: Selected, owner: Array, accept: Array) -> Entries:
    """An entry for each of the events ``owner``, whose outcomes count as often as ``accept`` says."""
    entries, sizes = Entries(formula, len(owner)), selected.events.counts[owner] * selected.keep[owner]
    for size in np.unique(sizes[sizes > 0]).tolist():
        rows = np.flatnonzero((sizes == size) & accept.any(axis=1))
        entries.add(rows, block_of(selected, owner[rows], size, accept[rows, : 2**size]))
    return entries


def _selection_by_outcome(selected: Selected, selection: EventSelection, flipped: bool) -> Array:
    """(events, outcomes): how often each counts, before any cut on the tight objects."""
    most = int((selected.events.counts * selected.keep).max(initial=0))
    accept = np.zeros((selected.chunk.size, 2**most), np.float32 if not flipped else float)
    for events, objects in selected.by_multiplicity():
        size = objects.codes.shape[1]
        if flipped:
            accept[events, : 2**size] = flip_acceptance(selected, selection, events, size).sum(axis=1)
        else:
            accept[events, : 2**size] = selection.table(size)[outcome_of(objects.is_negative)]
    return accept


class Weighted:
    """The weights of a chunk, and their ``sums``: by bin, and then for each histogram.

    With ``flipped`` they are those of the charge flips.
    """

    def __init__(
        self,
        formula: Formula,
        histograms: Mapping[str, list[float]],
        selected: Selected,
        flipped: bool = False,
    ) -> None:
        chunk, layout = selected.chunk, selected.request.layout
        self.file, self.first, self.ids = chunk.file, chunk.first, chunk.ids
        tight_variables = [text for text in histograms if layout.needs_tight(text)]
        accept = None
        if flipped:
            refuse_charge_cuts(selected, histograms)
        if flipped or selected.tight_cuts or tight_variables:
            accept = _selection_by_outcome(selected, formula.selection, flipped)
        fills = {
            text: [_fills(selected, text, selected.keep)]
            for text in histograms
            if text not in tight_variables
        }
        fills |= {text: [] for text in tight_variables}
        for outcome in range(accept.shape[1]) if accept is not None else ():
            assert accept is not None
            selected.events.suppose(outcome)
            for cut in selected.tight_cuts if accept[:, outcome].any() else ():
                verdict = truth(selected.events.per_event(cut))
                selected.fault(
                    f"with a NaN in the cut {quote(cut)}", np.isnan(verdict) & (accept[:, outcome] != 0)
                )
                accept[:, outcome] *= verdict == 1
            for text in tight_variables:
                fills[text].append(_fills(selected, text, accept[:, outcome] != 0))
        self.entries = self._event_entries(formula, selected, accept)
        self.scale = None if selected.weight is None else np.where(selected.keep, selected.weight, 0)
        kept = np.flatnonzero(selected.keep)
        self.sums = [self.entries.sums(layout.bin_count, selected.bin[kept], kept, self._times(kept, None))]
        for text, edges in histograms.items():
            self.sums.append(
                self._histogram(selected, fills[text], edges, accept if text in tight_variables else None)
            )

    @staticmethod
    def _event_entries(formula: Formula, selected: Selected, accept: Array | None) -> Entries:
        if accept is not None:
            return _by_outcome(formula, selected, np.arange(selected.chunk.size), accept)
        entries = Entries(formula, selected.chunk.size)
        for events, objects in selected.by_multiplicity():
            if selected.factors is None:
                distinct, rows = unique_rows(objects.codes)
                entries.add(events, Block(Objects(distinct), None), rows)
            else:
                entries.add(events, block_of(selected, events, objects.codes.shape[1]))
        return entries

    def _times(self, events: Array, times: Array | None) -> Array | None:
        return times if self.scale is None else self.scale[events] * (1 if times is None else times)

    def _histogram(
        self, selected: Selected, fills: list[tuple[Array, Array]], edges: list[float], accept: Array | None
    ) -> Sums:
        """With ``accept``, there is one of the ``fills`` for each outcome. An event's entries in one bin are added
        before they are squared."""
        owner, values = map(np.concatenate, zip(*fills))
        outcome = np.repeat(np.arange(len(fills)), [len(own) for own, _ in fills])
        used = selected.keep[owner]
        pairs, inverse = unique_rows(np.stack([owner[used], place(values[used], edges)], axis=1))
        events, index = pairs.T
        if accept is None:
            return self.entries.sums(len(edges) + 1, index, events, self._times(events, np.bincount(inverse)))
        times = np.zeros((len(pairs), len(fills)))
        np.add.at(times, (inverse, outcome[used]), 1)
        entries = _by_outcome(self.entries.formula, selected, events, times * accept[events])
        return entries.sums(len(edges) + 1, index, np.arange(len(pairs)), self._times(events, None))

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
            found |= {} if flips is None else {"flip_weight": flips[part]}
            places: Columns = {"file": np.full(len(entry), file, np.int32), "entry": entry}
            ids = {name: ids[part] for name, ids in self.ids.items() if name not in (*places, *found)}
            yield places | ids | found
