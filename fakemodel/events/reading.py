"""The one pass over events that ``build``, ``weights`` and ``measure`` share: cuts, checks and categories."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np

from fakemodel.arrays import Array, offsets
from fakemodel.efficiencies.categories import Categories
from fakemodel.efficiencies.grid import Grid, place
from fakemodel.errors import InputError
from fakemodel.events.columns import Chunk
from fakemodel.events.expressions import truth
from fakemodel.events.findings import Findings
from fakemodel.events.layout import Layout
from fakemodel.events.notation import EventSelection
from fakemodel.events.objects import Events, Part
from fakemodel.events.sources import EventsLike, chunks_of, inputs_of
from fakemodel.parallel import Pool, local_cores
from fakemodel.records import Progress
from fakemodel.text import listing, quote
from fakemodel.workspace.selection import MAX_OBJECTS

Result = TypeVar("Result")
MOST_WORKERS = 8  # by default, as each holds a chunk in memory


def _check_units(part: Part, pt: Array, grid: Grid, scale: float) -> None:
    """A lepton threshold is below 1000 in GeV, and above it in MeV."""
    edges = [edge for edge in grid.edges["pt"] if edge > 0]
    if not edges or (len(edges) == 1 and edges[0] >= 1000):  # that one may be a stand-in for infinity
        return
    maps_in_mev = edges[0] >= 1000
    odd = int(np.count_nonzero(pt < 1000 * scale if maps_in_mev else pt > max(2000, edges[0]) * scale))
    if odd > len(pt) / 2:
        ours, theirs, key = ("GeV", "MeV", "efficiency_units") if maps_in_mev else ("MeV", "GeV", "units")
        raise InputError(
            f"{part.scope.chunk.source}: {odd:,} of {len(pt):,} {part.flavour} objects have a pt near "
            f"{np.nanmedian(pt):.4g}, against map edges of {listing(f'{edge:g}' for edge in edges)}. Are the events in "
            f'{ours} and the map in {theirs}? Say so in the layout, with {{"{key}": "MeV"}} and no other unit'
        )


class Selected:
    """The events of a chunk that count: ``keep``. Faults clear it, and go into ``findings``."""

    def __init__(self, reader: "Reader", chunk: Chunk, scale: float | None) -> None:
        layout, selection = reader.layout, reader.selection
        self.reader, self.chunk, self.findings = reader, chunk, Findings()
        self.events = events = Events(
            chunk, layout, reader.ordered or bool(selection and selection.patterns), not selection
        )
        counts = events.counts
        self._passing = counts > 0
        if selection:
            self._passing = np.array([selection.admits(m) for m in range(counts.max(initial=0) + 1)])[counts]
        self._faulty = np.zeros(chunk.size, bool)
        self._apply_cuts([layout.spec.get("cut"), None if scale is None else layout.simulation.get("cut")])
        self.bin = self._bins()
        self.weight = self._weights(scale)
        if selection:
            self.fault(f"with more than {MAX_OBJECTS} loose objects", counts > MAX_OBJECTS)
        self.codes = events.merge([self._codes(part) for part in events.parts])

    @property
    def keep(self) -> Array:
        return np.asarray(self._passing & ~self._faulty)

    def note(self, text: str, flags: Array, is_fault: bool = False) -> None:
        self.findings.add(is_fault, "event", text, flags, self.chunk.describe)

    def fault(self, text: str, flags: Array) -> None:
        self.note(text, flags & self._passing, True)
        self._faulty |= flags & self._passing

    def _objects(self, part: Part, is_fault: bool, text: str, flags: Array, shown: dict[str, Array]) -> None:
        def example(i: int) -> str:
            return ", ".join(
                [self.chunk.describe(part.owner[i]), *(f"{n} {v[i]:g}" for n, v in shown.items())]
            )

        if flags.any():
            flags = flags & self._passing[part.owner]
            self.findings.add(is_fault, f"{part.flavour} object".strip(), text, flags, example)
            self._faulty[part.owner[flags]] |= is_fault

    def _apply_cuts(self, cuts: list[str | None]) -> None:
        results = {cut: truth(self.events.per_event(cut)) for cut in cuts if cut}
        passing = np.ones(self.chunk.size, bool)
        for result in results.values():
            passing &= result != 0
        self._passing &= passing
        for cut, result in results.items():
            self.fault(f"with a NaN in the cut {quote(cut)}", np.isnan(result))
        if self.reader.selection and self.reader.selection.patterns:
            others = passing & ~self._passing & (self.events.counts > 0)
            self.note("with another number of objects than the patterns, left out", others)

    def _bins(self) -> Array:
        layout = self.reader.layout
        if not layout.bins:
            return np.zeros(self.chunk.size, np.int32)
        values = self.events.per_event(layout.bins["variable"])
        self.fault(f"with a NaN in {quote(layout.bins['variable'])}", np.isnan(values))
        index = place(values, layout.edges).astype(np.int32) - 1
        outside = self._passing & ~self._faulty & ((index < 0) | (index >= layout.bin_count))
        self.note(f"outside the bins of {quote(layout.bins['variable'])}, left out", outside)
        self._passing &= ~outside
        return index

    def _weights(self, scale: float | None) -> Array | None:
        """``scale`` is None for data. The result is None if every weight is 1."""
        layout = self.reader.layout
        text = layout.spec.get("weight", "weight" if layout.is_default and self.chunk.has("weight") else None)
        text = text if scale is None else layout.simulation.get("weight", text or "1")
        if text is None:
            return None
        weight = self.events.per_event(text).astype(float) * (1.0 if scale is None else scale)
        self.fault(f"with a weight {quote(text)} that is NaN or infinite", ~np.isfinite(weight))
        return weight

    def finite(self, part: Part, name: str) -> Array:
        values = part.read(name)
        if values.dtype.kind == "f":
            self._objects(
                part,
                True,
                f"whose {name.strip('|')} is NaN, missing or infinite",
                ~np.isfinite(values),
                {},
            )
        return values

    def _category(self, part: Part, categories: Categories) -> Array:
        everyone, layout = np.ones(len(part.rows), bool), self.reader.layout
        if part.flavour not in categories.grids or not len(part.rows):
            lacking = categories.lacking.get(
                part.flavour, f"map (there are maps for {listing(categories.grids)})"
            )
            self._objects(part, True, f"without any {lacking}", everyone, {})
            return np.zeros(len(part.rows), np.int32)
        grid = categories.grids[part.flavour]
        values = {name: self.finite(part, name) for name in grid.edges}
        for name in ("pt", "eta") if layout.is_default else ():
            if self.chunk.has(name) and not {name, f"|{name}|"} & set(values):
                self.finite(part, name)
        if "pt" in values:
            _check_units(part, values["pt"], grid, layout.pt_scale)
        cell = grid.cells(values.__getitem__, len(part.rows), layout.pt_scale)
        category = grid.category.take(cell)
        outside, beyond = category < 0, grid.beyond.ravel().take(cell)
        if outside.any() or beyond.any():
            known = np.isfinite(np.array(list(values.values()), float)).all(axis=0)
            self._objects(part, True, "outside every bin of the efficiencies", outside & known, values)
            self._objects(
                part,
                False,
                "beyond a histogram's edge, given its nearest bin",
                beyond & known & ~outside,
                values,
            )
        return np.asarray(np.maximum(category, 0) + categories.first[part.flavour])

    def _codes(self, part: Part) -> Array:
        """4 * category + 2 * (negative charge) + loose."""
        tight, selection = part.tight, self.reader.selection
        if tight.dtype != bool:
            text = "with a tight or loose flag that is NaN, missing, or neither 0 nor 1"
            self._objects(part, True, text, (tight != 0) & (tight != 1), {"tight": tight})
        codes = (tight == 0).astype(np.int32)
        if self.reader.categories:
            codes += 4 * self._category(part, self.reader.categories)
        if selection and selection.signs:
            charge = part.read("charge")
            self._objects(part, True, "without a charge", ~(np.abs(charge) > 0), {})
            codes += 2 * (charge < 0)
        return codes

    def by_multiplicity(self) -> Iterator[tuple[Array, Array]]:
        """The kept events of each number of objects, and their codes (events, objects)."""
        counts = self.events.counts
        first, sizes = offsets(counts), counts * self.keep
        for m in range(1, min(int(sizes.max(initial=0)), MAX_OBJECTS) + 1):
            if len(rows := np.flatnonzero(sizes == m)):
                start = first.take(rows)
                yield rows, np.stack([self.codes[j:].take(start) for j in range(m)]).T


@dataclass(frozen=True)
class Reader:
    layout: Layout
    selection: EventSelection | None
    categories: Categories | None
    workers: int | None
    progress: Progress | None
    ordered: bool = False

    def _run(
        self, function: Callable[[Selected], Result], scale: float | None, chunk: Chunk
    ) -> tuple[Result, Findings]:
        selected = Selected(self, chunk, scale)
        result = function(selected)
        selected.findings.read, selected.findings.used = chunk.size, int(selected.keep.sum())
        selected.findings.invalid = int(selected._faulty.sum())
        selected.events.release()
        return result, selected.findings

    def map(
        self,
        function: Callable[[Selected], Result],
        events: EventsLike,
        findings: Findings,
        sample: str | None = None,
    ) -> Iterator[Result]:
        """``function`` of each chunk, in order. ``sample`` names a simulation."""
        inputs = inputs_of(events)

        def chunks() -> Iterator[Any]:
            for i, given in enumerate(inputs):
                if self.progress:
                    self.progress(f"files of {sample or 'data'}", i, len(inputs))
                for chunk in chunks_of(given, self.layout):
                    chunk.file = i
                    yield chunk

        scale = None if sample is None else self.layout.scale(sample)
        with Pool(min(local_cores(), MOST_WORKERS) if self.workers is None else self.workers) as pool:
            for result, found in pool.map(partial(self._run, function), scale, chunks()):
                findings.merge(found)
                yield result
