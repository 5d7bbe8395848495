"""The events of a chunk that count: cuts, checks, and the category of each object."""

import functools
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from typing import NamedTuple

import numpy as np

from fakemodel.efficiencies.categories import Categories
from fakemodel.efficiencies.grid import place
from fakemodel.ntuples.chunks import Chunk
from fakemodel.ntuples.findings import FAULT, NOTE, Findings
from fakemodel.ntuples.selecting.categorising import Reporter, categorise
from fakemodel.ntuples.selecting.flips import flip_odds, gained_by_flips
from fakemodel.ntuples.selecting.identities import note_seen
from fakemodel.ntuples.selecting.regions import EventRegion, signatures_of, verdicts_of
from fakemodel.ntuples.selecting.request import Request
from fakemodel.ntuples.selecting.tight_branches import tight_branch_warnings
from fakemodel.ntuples.selecting.wrong_charges import uses_charges, with_each_flip
from fakemodel.ntuples.variables import ALL_TIGHT, AS_SEEN, Events, Part
from fakemodel.objects.selection import MAX_OBJECTS
from fakemodel.support.arrays import Array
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


class Members(NamedTuple):
    """The events of one region, as arrays by event."""

    region: EventRegion
    cuts: list[str]  # that it has applied
    tight_cuts: list[
        str
    ]  # that depend on which objects are tight, and are left to whoever supposes which are
    bin: Array
    can_pass: Array  # with some choice of tight objects
    is_tight: Array
    can_flip: Array | None  # into passing
    # (objects, events): the bin after that object's flip, or -1; None if the charges change no cut and no bin.
    flipped_bin: Array | None = None
    # The bin that the event would have if all its objects were tight, or -1; None if that never differs from ``bin``.
    bin_if_tight: Array | None = None


class FlipCandidates(NamedTuple):
    events: Array
    objects: Objects  # (events, objects)
    bins: Array  # (objects, events): the bin after that object's flip, or -1
    # (events, objects, outcomes): how many events with that object flipped and that outcome pass, for each that is seen
    passing: Array


def _used_by(members: Members) -> Array:
    used = members.can_pass
    if members.can_flip is not None:
        used = used | members.can_flip
    return used if members.bin_if_tight is None else used | (members.bin_if_tight >= 0)


class _Unreported:
    """Takes the place of ``Selected`` where the faults of objects are not to count."""

    def report(self, part: Part, level: str, text: str, flags: Array, shown: dict[str, Array]) -> None:
        pass

    def finite(self, part: Part, name: str, spellings: Sequence[str] = ()) -> Array:
        return part.read(part.column_for(name, spellings))


class Selected:
    """``members`` has the events of each region, and ``keep`` marks those that some region can use. A fault clears
    that mark, and goes into ``findings``. The tight data of a blind region count nowhere."""

    def __init__(
        self, request: Request, chunk: Chunk, hidden: Array | None = None, dropped: Array | None = None
    ) -> None:
        """``hidden`` are further events that count nowhere, and ``dropped`` those that are faulty elsewhere."""
        self.request, self.chunk, self.findings = request, chunk, Findings()
        chunk.is_blind |= any(map(self._hides, request.regions))
        self.events = Events(chunk, request.layout, request.needs_order, request.objects)
        if request.is_measurement:
            self.events.suppose(AS_SEEN)
        elif request.is_data and request.categories and not chunk.first:
            self.findings.remarks += tight_branch_warnings(
                self.events, [*request.cuts, *request.region_texts]
            )
        self.faulty = np.zeros(chunk.size, bool) if dropped is None else dropped.copy()
        self._verdicts: dict[str, Array] = {}
        self.steps = dict(self._common_steps())  # by title, the events that are left after it
        self._after_cuts = [*self.steps.values()][-1]
        self.events.narrow(self._after_cuts)
        self._passing = self.steps["enough loose objects"] = self._after_cuts & (self.events.counts > 0)
        self.signature = signatures_of(self.events, request.with_charges, request.has_patterns)
        # Each blind region, and the events that it would hide if they were tight.
        self.hiding = [(region, self._within(region)) for region in request.regions if self._hides(region)]
        self.hidden = self._hidden() if hidden is None else hidden
        self._visible = ~self.hidden
        self.members = [self._members(region) for region in request.regions]
        self._follow_flips()
        self._passing = functools.reduce(np.logical_or, map(_used_by, self.members))
        if not request.is_measurement:
            self.fault(f"with more than {MAX_OBJECTS} loose objects", self.events.counts > MAX_OBJECTS)
        self._describe_objects()

    def _common_steps(self) -> Iterator[tuple[str, Array]]:
        request, chunk = self.request, self.chunk
        left = np.ones(chunk.size, bool)
        yield "all events", left
        if request.good_runs:
            left = left & request.good_runs.contains(chunk, request.layout)
            yield "good runs", left
        if chunk.file in request.repeats:
            is_repeat = np.isin(chunk.first + np.arange(chunk.size), request.repeats[chunk.file])
            self.note('of data that come twice, by the layout\'s "ids", and count once', is_repeat)
            left = left & ~is_repeat
        if request.is_data:
            yield "not seen before", left
        self._is_good_and_new = left
        for cut in self._split(request.cuts)[0]:
            left = left & self._passes([cut])
            yield cut, left

    def _split(self, cuts: Sequence[str | None]) -> tuple[list[str], list[str]]:
        """The cuts that can be applied now, and those that depend on which objects are tight."""
        given = [cut for cut in cuts if cut]
        later = [
            cut for cut in given if self.request.layout.needs_tight(cut) and not self.request.is_measurement
        ]
        return [cut for cut in given if cut not in later], later

    def _passes(self, cuts: Sequence[str]) -> Array:
        """An event for which a cut is NaN passes, so that it can be reported."""
        passes = np.ones(self.chunk.size, bool)
        for cut in cuts:
            if cut not in self._verdicts:
                self._verdicts[cut] = self.events.passing(cut)
            passes &= self._verdicts[cut] != 0
        return passes

    def _hides(self, region: EventRegion) -> bool:
        return region.blind and self.request.is_data

    def verdict(self, region: EventRegion, name: str) -> Array:
        """One of ``Verdicts``, for each event."""
        return np.asarray(getattr(verdicts_of(region.selection.text), name).take(self.signature))

    def within_cuts(self, region: EventRegion) -> Array:
        """Without those on the tight objects."""
        return np.asarray(self.steps["enough loose objects"] & self._passes(self._split([region.cut])[0]))

    def within_all_cuts(self, region: EventRegion) -> Array:
        """With the objects that are seen to be tight."""
        inside = self.within_cuts(region)
        with self.events.supposing(AS_SEEN):
            for cut in self._split([*self.request.cuts, region.cut])[1]:
                inside &= self.events.passing(cut) != 0
        return inside

    def _within(self, region: EventRegion) -> Array:
        inside = self.within_all_cuts(region)
        with self.events.supposing(AS_SEEN):
            for variable, edges in region.binned:
                values = self.events.per_event(variable)
                inside &= ~((values < edges[0]) | (values >= edges[-1]))
        return inside

    def _hidden(self) -> Array:
        hidden = np.zeros(self.chunk.size, bool)
        for region, inside in self.hiding:
            hidden |= inside & self.verdict(region, "is_tight")
        return hidden

    def _note_left_out(self, region: EventRegion, inside: Array) -> None:
        selection = region.selection
        if selection.patterns:
            others = inside & (self.events.counts != selection.patterns[0].shape[1])
            self.note("with another number of objects than the patterns, left out", others)
        elif selection.counts.passes(0, 0) and not (self.request.is_measurement or self.request.objects):
            empty = self._after_cuts & self._passes(self._split([region.cut])[0]) & (self.events.counts == 0)
            text = f"without a loose object, left out although {quote(selection.text)} would take them"
            if self._hides(region):
                self.findings.remarks.append(f"any events {text}")
            else:
                self.note(text, empty)

    def _bins_supposing(self, outcome: int, region: EventRegion, cuts: Sequence[str], among: Array) -> Array:
        """-1 for an event that is not ``among`` them, fails a cut, or has no bin."""
        with self.events.supposing(outcome):
            for cut in cuts:
                verdict = self.events.passing(cut)
                self.fault(f"with a NaN in the cut {quote(cut)}", among & np.isnan(verdict))
                among = among & (verdict != 0)
            index, among = self._bins(region, among)
        return np.where(among, np.clip(index, 0, region.size - 1), -1)

    def _members(self, region: EventRegion) -> Members:
        request, verdicts = self.request, verdicts_of(region.selection.text)
        cuts, tight_cuts = self._split([*request.cuts, region.cut])
        is_tight = verdicts.is_tight.take(self.signature)
        inside = self.within_cuts(region) & self._visible
        if self._hides(region):  # also those beyond its edges, which a warning would count
            inside &= ~is_tight
        self._note_left_out(region, inside)
        with_flips = request.flips is not None and bool(verdicts.can_flip.any())
        usable = inside & (verdicts.can_pass | (verdicts.can_flip & with_flips)).take(self.signature)
        for cut in cuts:
            if self._verdicts[cut].dtype != bool:
                self.fault(f"with a NaN in the cut {quote(cut)}", usable & np.isnan(self._verdicts[cut]))
        bin_if_tight = None
        if request.is_count and (tight_cuts or any(map(request.layout.needs_tight, region.variables))):
            is_weighted = usable & self.verdict(region, "if_tight") & self.verdict(region, "has_loose")
            if_tight = self._bins_supposing(ALL_TIGHT, region, tight_cuts, is_weighted | usable & ~is_tight)
            as_seen = self._bins_supposing(AS_SEEN, region, tight_cuts, usable & is_tight)
            index, bin_if_tight = np.where(is_tight, as_seen, if_tight), np.where(is_weighted, if_tight, -1)
            usable = index >= 0
        else:
            index, usable = self._bins(region, usable)
        can_pass, can_flip = usable, None
        if with_flips:
            can_pass = usable & verdicts.can_pass.take(self.signature)
            can_flip = usable & verdicts.can_flip.take(self.signature)
        return Members(
            region, cuts, tight_cuts, index, can_pass, usable & is_tight, can_flip, None, bin_if_tight
        )

    def _follow_flips(self) -> None:
        """Where a region's cuts or bins use the charges, they apply to the event after its flip."""
        bins: dict[int, list[Array]] = {}
        cuts: dict[int, list[str]] = {}
        for i, own in enumerate(self.members):
            cuts[i] = [*own.cuts, *own.tight_cuts] if self.request.is_count else own.cuts
            if own.can_flip is not None and uses_charges(self.events, [*cuts[i], *own.region.variables]):
                bins[i] = []
        for flipped in with_each_flip(self.events) if bins else ():
            flipped.suppose(ALL_TIGHT)
            for i, found in bins.items():
                found.append(self.members[i].region.bins_of(flipped, cuts[i]))
        for i, found in bins.items():
            own, table = self.members[i], np.reshape(found, (len(found), self.chunk.size))
            can_flip = self._visible & self._is_good_and_new & self.verdict(own.region, "can_flip")
            self.members[i] = own._replace(can_flip=can_flip & (table >= 0).any(axis=0), flipped_bin=table)

    @property
    def keep(self) -> Array:
        return np.asarray(self._passing & ~self.faulty)

    @property
    def in_open_regions(self) -> Array:
        """The events that a region uses which is not blind."""
        used = (_used_by(members) for members in self.members if not members.region.blind)
        return np.asarray(functools.reduce(np.logical_or, used, np.zeros(self.chunk.size, bool)))

    def close(self) -> Findings:
        self.findings.read, self.findings.used = self.chunk.size, int(self.keep.sum())
        self.findings.invalid = int(self.faulty.sum())
        if self.request.is_data and not self.request.is_count:  # a count joins several selections first
            note_seen(self.findings, self.chunk, self.request.layout, self.keep)
        self.events.release()
        return self.findings

    @contextmanager
    def unreported(self) -> Iterator[None]:
        """For work that is done a second time."""
        findings, self.findings = self.findings, Findings()
        yield
        self.findings = findings

    def note(self, text: str, flags: Array, level: str = NOTE) -> None:
        self.findings.add(level, "event", text, flags, self.chunk.describe)

    def fault(self, text: str, flags: Array) -> None:
        self.note(text, flags & self._passing, FAULT)
        self.faulty |= flags & self._passing

    def report(self, part: Part, level: str, text: str, flags: Array, shown: dict[str, Array]) -> None:
        """Count the flagged objects of the events that pass the cuts."""

        def example(i: int) -> str:
            return ", ".join(
                [self.chunk.describe(part.owner[i]), *(f"{n} {v[i]:g}" for n, v in shown.items())]
            )

        if flags.any():
            flags = flags & self._passing[part.owner]
            self.findings.add(level, f"{part.flavour} object".strip(), text, flags, example)
            self.faulty[part.owner[flags]] |= level != NOTE

    def _bins(self, region: EventRegion, among: Array) -> tuple[Array, Array]:
        """Each event's bin, and those ``among`` the events that have one or are faulty."""
        index: Array = np.zeros(self.chunk.size, np.int8)
        for number, (variable, edges) in enumerate(region.binned):
            values = self.events.per_event_among(among, variable)
            is_unknown = np.isnan(values)
            along = place(values, edges).astype(np.int32) - 1
            outside = among & ((along < 0) | (along >= len(edges) - 1))
            if region.notes_overflow:
                self.fault(f"with a NaN in {quote(variable)}", is_unknown & among)
                outside &= ~is_unknown
                self.note(f"outside the bins of {quote(variable)}, left out", outside & ~self.faulty)
            index, among = index * (len(edges) - 1) + along if number else along, among & ~outside
        return index, among

    def factor(self, text: str, weights: Array | None = None) -> Array:
        """A weight, or a factor on these ``weights``. It sees which objects are tight, as their scale factors need."""
        with self.events.supposing(AS_SEEN) if self.request.layout.needs_tight(text) else nullcontext():
            values = self.events.per_event(text)
        if weights is not None and np.isnan(values).any():  # as 0 / 0 is, in a ratio to a weight of 0
            values = np.where(np.isnan(values) & (weights == 0), 0.0, values)
        if not np.isfinite(values).all():
            self.fault(f"with a weight {quote(text)} that is NaN, missing or infinite", ~np.isfinite(values))
        return values

    def weights(self, text: str | None = None) -> Array | None:
        """Those of an expression, by default the nominal one. None if every weight is 1."""
        text = text or self.request.nominal_weight or ("weight" if self.chunk.has("weight") else None)
        if self.request.factor:
            return (
                self.factor(text or "1").astype(float) * self.chunk.weight * self.factor(self.request.factor)
            )
        if self.chunk.weight != 1:
            return self.factor(text or "1").astype(float) * self.chunk.weight
        if text is None and not (self.request.is_data or self.request.is_scaled):
            self.note("of simulation counted as 1 each, as the layout gives no weight or scale", self.keep)
        return None if text is None else self.factor(text)

    def scaled_weights(self, scale: float) -> Array | None:
        weights = self.weights()
        if weights is None:
            return None if scale == 1 else np.full(self.chunk.size, scale)
        return weights.astype(float) * scale

    def finite(self, part: Part, name: str, spellings: Sequence[str] = ()) -> Array:
        values = part.read(part.column_for(name, spellings))
        if values.dtype.kind == "f":
            text = f"whose {name.strip('|')} is NaN, missing or infinite"
            self.report(part, FAULT, text, ~np.isfinite(values), {})
        return values

    def _describe_objects(self) -> None:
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
                if request.categories.functions:
                    factors.append(own)
            is_negative: Array | bool = False
            if request.with_charges:
                charge = part.read("charge")
                self.report(part, FAULT, "without a charge", ~(np.abs(charge) > 0), {})
                is_negative = charge < 0
            codes.append(Objects.of(category, is_negative, tight == 0).codes)
            if request.flips:
                flips.append(self._flip_probability(part, request.flips))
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
        if not categories:  # the template method takes tight objects as they are
            return np.tile([1.0, 0.0], (*places.shape, 1))
        category = self.objects.category[places]
        values = categories.values[category]
        if self.factors is not None:
            values = values * self.factors[places, 0]
        is_factor = np.array([item.is_factor for item in categories.items])[category]
        values[is_factor, 1] /= 1 + np.abs(values[is_factor, 1])
        return np.asarray(values)

    def flips(self, members: Members) -> Iterator[FlipCandidates]:
        """The events that a wrong charge could bring into a region, for each number of objects. ``run`` and
        ``weights`` both take theirs from here."""
        assert self.flip_probability is not None
        for events, objects in self.by_multiplicity(members.can_flip):
            size = objects.codes.shape[1]
            gained = gained_by_flips(members.region.selection, objects.is_negative)
            odds = flip_odds(self.flip_probability[self.places(events, size)])
            bins = np.tile(members.bin[events], (size, 1))
            if members.flipped_bin is not None:
                bins = members.flipped_bin[:size, events]
            yield FlipCandidates(events, objects, bins, gained * (odds * (bins.T >= 0))[:, :, None])

    def places(self, events: Array, objects: int) -> Array:
        """(events, objects): where the objects of events that have so many stand among all."""
        return self.events.first[events, None] + np.arange(objects)

    def by_multiplicity(self, among: Array | None = None) -> Iterator[tuple[Array, Objects]]:
        """The kept events of each number of objects, and their objects (events, objects)."""
        sizes = self.events.counts * (self.keep if among is None else self.keep & among)
        for m in range(1, min(int(sizes.max(initial=0)), MAX_OBJECTS) + 1):
            if len(rows := np.flatnonzero(sizes == m)):
                start = self.events.first.take(rows)
                yield rows, Objects(np.stack([self.objects.codes[j:].take(start) for j in range(m)]).T)
