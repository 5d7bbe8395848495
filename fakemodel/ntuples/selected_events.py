"""The events of a chunk that count: cuts, checks, and the category of each object."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fakemodel.efficiencies.categories import Categories
from fakemodel.efficiencies.grid import place
from fakemodel.ntuples.categorising import Reporter, categorise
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
    """Which events to select, and what to know of their objects. With ``ordered``, those fall in pT.

    With ``flips``, events count whatever their charges, and each object gets its probability of a wrong charge.
    """

    layout: Layout
    selection: EventSelection | None
    categories: Categories | None
    ordered: bool = False
    flips: Categories | None = None
    is_varied: bool = False  # a systematic may push an object off the maps, which is then no fault


class _Unreported:
    """Takes the place of ``Selected`` where the faults of objects are not to count."""

    def report(self, part: Part, level: str, text: str, flags: Array, shown: dict[str, Array]) -> None:
        pass

    def finite(self, part: Part, name: str, spellings: Sequence[str] = ()) -> Array:
        return part.read(part.column_for(name, spellings))


class Selected:
    """``keep`` marks the events that count. Faults clear it, and go into ``findings``."""

    def __init__(self, request: Request, chunk: Chunk, scale: float | None) -> None:
        layout, selection = request.layout, request.selection
        self._start(request, chunk, bool(selection and selection.patterns), sees_tight=not selection)
        counts = self.events.counts
        if selection:
            self._passing = np.array([selection.admits(m) for m in range(counts.max(initial=0) + 1)])[counts]
        cuts = [
            cut
            for cut in (layout.spec.get("cut"), None if scale is None else layout.simulation.get("cut"))
            if cut
        ]
        # These decide for each outcome of an event, which is left to the weights.
        self.tight_cuts = [cut for cut in cuts if selection and layout.needs_tight(cut)]
        passing = self._apply_cuts([cut for cut in cuts if cut not in self.tight_cuts])
        if selection and selection.patterns:
            others = passing & ~self._passing & (counts > 0)
            self.note("with another number of objects than the patterns, left out", others)
        self.bin = np.zeros(chunk.size, np.int32)
        if layout.bins:
            self.bin, self._passing = self.bins_of(layout.bins["variable"], layout.edges, self._passing)
        self.weight = self._weights(scale)
        if selection:
            self.fault(f"with more than {MAX_OBJECTS} loose objects", counts > MAX_OBJECTS)
        self._describe_objects(bool(selection and selection.signs))

    def _start(self, request: Request, chunk: Chunk, ordered: bool, sees_tight: bool) -> None:
        self.request, self.chunk, self.findings = request, chunk, Findings()
        self.events = Events(chunk, request.layout, request.ordered or ordered, sees_tight)
        self._passing = self.events.counts > 0
        self._faulty = np.zeros(chunk.size, bool)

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

    def _apply_cuts(self, cuts: list[str]) -> Array:
        """Returns which events pass them."""
        results = {cut: truth(self.events.per_event(cut)) for cut in cuts}
        passing = np.ones(self.chunk.size, bool)
        for result in results.values():
            passing &= result != 0
        self._passing &= passing
        for cut, result in results.items():
            self.fault(f"with a NaN in the cut {quote(cut)}", np.isnan(result))
        return passing

    def bins_of(self, variable: str, edges: Sequence[float], among: Array) -> tuple[Array, Array]:
        """Each event's bin, and those ``among`` the events that have one or are faulty."""
        values = self.events.per_event(variable)
        is_unknown = np.isnan(values)
        self.fault(f"with a NaN in {quote(variable)}", is_unknown & among)
        index = place(values, edges).astype(np.int32) - 1
        outside = among & ~is_unknown & ((index < 0) | (index >= len(edges) - 1))
        self.note(f"outside the bins of {quote(variable)}, left out", outside & ~self._faulty)
        return index, among & ~outside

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

    def _describe_objects(self, with_charges: bool) -> None:
        request, codes, factors, flips = self.request, [], [], []
        reporter: Reporter = _Unreported() if request.is_varied else self
        for part in self.events.parts:
            tight = part.tight
            if tight.dtype != bool:
                text = "with a tight or loose flag that is NaN, missing, or neither 0 nor 1"
                self.report(part, FAULT, text, (tight != 0) & (tight != 1), {"tight": tight})
            category: Array | int = 0
            if request.categories:
                category, own = categorise(reporter, part, request.categories, request.layout)
                factors += [own] if request.categories.functions else []
            is_negative: Array | bool = False
            if with_charges:
                charge = part.read("charge")
                self.report(part, FAULT, "without a charge", ~(np.abs(charge) > 0), {})
                is_negative = charge < 0
            codes.append(Objects.of(category, is_negative, tight == 0).codes)
            flips += [self._flip_probability(part, request.flips)] if request.flips else []
        self.objects = Objects(self.events.merge(codes))
        # For each object, as ``function_values`` gives them; None if all maps are binned.
        self.factors = self.events.merge(factors) if factors else None
        self.flip_probability = self.events.merge(flips) if flips else None

    def _flip_probability(self, part: Part, flips: Categories) -> Array:
        if part.flavour not in flips.grids:
            return np.zeros(len(part.rows))
        category, factors = categorise(self, part, flips, self.request.layout)
        return np.asarray(flips.values[category, 1] * (factors[:, 0, 1] if flips.functions else 1))

    def efficiencies(self, places: Array) -> Array:
        """(..., real or fake) of the objects that stand at these places among all."""
        categories = self.request.categories
        assert categories
        category = self.objects.category[places]
        values = categories.values[category]
        if self.factors is not None:
            values = values * self.factors[places, 0]
        is_factor = np.array([item.is_factor for item in categories.items])[category]
        values[is_factor, 1] /= 1 + np.abs(values[is_factor, 1])
        return np.asarray(values)

    @cached_property
    def _first(self) -> Array:
        return offsets(self.events.counts)

    def places(self, events: Array, objects: int) -> Array:
        """(events, objects): where the objects of events that have so many stand among all."""
        return self._first[events, None] + np.arange(objects)

    def by_multiplicity(self, among: Array | None = None) -> Iterator[tuple[Array, Objects]]:
        """The kept events of each number of objects, and their objects (events, objects)."""
        sizes = self.events.counts * (self.keep if among is None else self.keep & among)
        for m in range(1, min(int(sizes.max(initial=0)), MAX_OBJECTS) + 1):
            if len(rows := np.flatnonzero(sizes == m)):
                start = self._first.take(rows)
                yield rows, Objects(np.stack([self.objects.codes[j:].take(start) for j in range(m)]).T)
