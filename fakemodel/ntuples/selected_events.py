"""The events of a chunk that count: cuts, checks, and the category of each object."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fakemodel.efficiencies.categories import Categories
from fakemodel.efficiencies.grid import place
from fakemodel.ntuples.categorising import categorise
from fakemodel.ntuples.chunks import Chunk
from fakemodel.ntuples.findings import FAULT, NOTE, Findings
from fakemodel.ntuples.layout import Layout
from fakemodel.ntuples.operators import truth
from fakemodel.ntuples.variables import Events, Part
from fakemodel.objects.charges_and_patterns import EventSelection
from fakemodel.objects.selection import MAX_OBJECTS
from fakemodel.support.arrays import Array, offsets
from fakemodel.support.wording import quote


class Objects(NamedTuple):
    """Objects as read, in an array of any shape. Each is one number, so that equal events are quickly found."""

    codes: Array

    @classmethod
    def of(cls, category: Array | int, is_negative: Array | bool, is_loose: Array) -> "Objects":
        return cls(np.int32(4) * category + np.int32(2) * is_negative + is_loose)

    @property
    def category(self) -> Array:
        return self.codes >> 2

    @property
    def is_negative(self) -> Array:
        """False unless the selection needs the charges."""
        return np.asarray(self.codes & 2 != 0)

    @property
    def is_loose(self) -> Array:
        return np.asarray(self.codes & 1 != 0)

    def rows(self, chosen: Array) -> "Objects":
        return Objects(self.codes[chosen])


@dataclass(frozen=True)
class Request:
    """Which events to select, and what to know of their objects. With ``ordered``, those fall in pT."""

    layout: Layout
    selection: EventSelection | None
    categories: Categories | None
    ordered: bool = False


class Selected:
    """``keep`` marks the events that count. Faults clear it, and go into ``findings``."""

    def __init__(self, request: Request, chunk: Chunk, scale: float | None) -> None:
        layout, selection = request.layout, request.selection
        self.request, self.chunk, self.findings = request, chunk, Findings()
        self.events = events = Events(
            chunk, layout, request.ordered or bool(selection and selection.patterns), not selection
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
        self._factors: list[Array] = []
        self.objects = Objects(events.merge([self._described(part).codes for part in events.parts]))
        # For each object, as ``function_values`` gives them; None if all maps are binned.
        self.factors = events.merge(self._factors) if self._factors else None

    @property
    def keep(self) -> Array:
        return np.asarray(self._passing & ~self._faulty)

    def close(self) -> Findings:
        self.findings.read, self.findings.used = self.chunk.size, int(self.keep.sum())
        self.findings.invalid = int(self._faulty.sum())
        self.events.release()
        return self.findings

    def note(self, text: str, flags: Array, level: str = NOTE) -> None:
        self.findings.add(level, "event", text, flags, self.chunk.describe)

    def fault(self, text: str, flags: Array) -> None:
        self.note(text, flags & self._passing, FAULT)
        self._faulty |= flags & self._passing

    def report(self, part: Part, level: str, text: str, flags: Array, shown: dict[str, Array]) -> None:
        """Count the flagged objects of the events that pass the cuts."""

        def example(i: int) -> str:
            return ", ".join(
                [self.chunk.describe(part.owner[i]), *(f"{n} {v[i]:g}" for n, v in shown.items())]
            )

        if flags.any():
            flags = flags & self._passing[part.owner]
            self.findings.add(level, f"{part.flavour} object".strip(), text, flags, example)
            self._faulty[part.owner[flags]] |= level != NOTE

    def _apply_cuts(self, cuts: list[str | None]) -> None:
        results = {cut: truth(self.events.per_event(cut)) for cut in cuts if cut}
        passing = np.ones(self.chunk.size, bool)
        for result in results.values():
            passing &= result != 0
        self._passing &= passing
        for cut, result in results.items():
            self.fault(f"with a NaN in the cut {quote(cut)}", np.isnan(result))
        if self.request.selection and self.request.selection.patterns:
            others = passing & ~self._passing & (self.events.counts > 0)
            self.note("with another number of objects than the patterns, left out", others)

    def _bins(self) -> Array:
        layout = self.request.layout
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
        layout = self.request.layout
        text = layout.spec.get("weight", "weight" if self.chunk.has("weight") else None)
        if scale is not None and not (text or layout.simulation.keys() & {"weight", "scale"}):
            self.note(
                "of simulation counted as 1 each, as the layout gives no weight or scale", self._passing
            )
        text = text if scale is None else layout.simulation.get("weight", text or "1")
        if text is None:
            return None
        weight = self.events.per_event(text).astype(float) * (1.0 if scale is None else scale)
        self.fault(f"with a weight {quote(text)} that is NaN or infinite", ~np.isfinite(weight))
        return weight

    def finite(self, part: Part, name: str, spellings: Sequence[str] = ()) -> Array:
        values = part.read(part.column_for(name, spellings))
        if values.dtype.kind == "f":
            text = f"whose {name.strip('|')} is NaN, missing or infinite"
            self.report(part, FAULT, text, ~np.isfinite(values), {})
        return values

    def _described(self, part: Part) -> Objects:
        tight, selection = part.tight, self.request.selection
        if tight.dtype != bool:
            text = "with a tight or loose flag that is NaN, missing, or neither 0 nor 1"
            self.report(part, FAULT, text, (tight != 0) & (tight != 1), {"tight": tight})
        category: Array | int = 0
        if categories := self.request.categories:
            category, factors = categorise(self, part, categories, self.request.layout)
            self._factors += [factors] if categories.functions else []
        is_negative: Array | bool = False
        if selection and selection.signs:
            charge = part.read("charge")
            self.report(part, FAULT, "without a charge", ~(np.abs(charge) > 0), {})
            is_negative = charge < 0
        return Objects.of(category, is_negative, tight == 0)

    @cached_property
    def _first(self) -> Array:
        return offsets(self.events.counts)

    def places(self, events: Array, objects: int) -> Array:
        """(events, objects): where the objects of events that have so many stand among all."""
        return self._first[events, None] + np.arange(objects)

    def by_multiplicity(self) -> Iterator[tuple[Array, Objects]]:
        """The kept events of each number of objects, and their objects (events, objects)."""
        first, sizes = self._first, self.events.counts * self.keep
        for m in range(1, min(int(sizes.max(initial=0)), MAX_OBJECTS) + 1):
            if len(rows := np.flatnonzero(sizes == m)):
                start = first.take(rows)
                yield rows, Objects(np.stack([self.objects.codes[j:].take(start) for j in range(m)]).T)
