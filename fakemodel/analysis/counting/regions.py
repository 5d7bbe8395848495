"""The events of a chunk, sorted into regions."""

import functools
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fakemodel.analysis.plan import Files, RegionPlan
from fakemodel.efficiencies.grid import place
from fakemodel.errors import InputError
from fakemodel.ntuples.chunks import Chunk
from fakemodel.ntuples.operators import truth
from fakemodel.ntuples.selected_events import Request, Selected
from fakemodel.ntuples.variables import Events
from fakemodel.ntuples.wrong_charges import uses_charges, with_each_flip
from fakemodel.objects.charges_and_patterns import EventSelection
from fakemodel.objects.selection import MAX_OBJECTS, outcomes
from fakemodel.support.arrays import Array, offsets
from fakemodel.support.wording import plural, quote
from fakemodel.weighting.flips import gained_by_flips

_FIRST = offsets([4**m for m in range(MAX_OBJECTS + 1)])  # the first signature of each number of objects


class SharedEvents(InputError):
    def __init__(self, message: str, region: str = "") -> None:
        super().__init__(message)
        self.region = region

    def __reduce__(self) -> tuple[type, tuple[str, str]]:
        return type(self), (str(self), self.region)


class Verdicts(NamedTuple):
    """What a selection says of each signature: an event's number of objects, their charges, and which are loose."""

    is_tight: Array
    can_pass: Array  # with other objects tight
    can_flip: Array  # into passing
    needs_order: Array


@functools.lru_cache(1000)
def verdicts_of(text: str) -> Verdicts:
    selection, columns = EventSelection(text), [[np.zeros(1, bool)] for _ in Verdicts._fields]
    for m in range(1, MAX_OBJECTS + 1):
        table = selection.table(m)
        can_pass = np.asarray(table.any(axis=1))
        can_flip = np.asarray(
            gained_by_flips(selection, outcomes(m)).any(axis=(1, 2)) & ("SS" in selection.signs)
        )
        needs_order = can_pass & (table != selection.with_signs.by_outcome(outcomes(m))).any(axis=1)
        for column, values in zip(
            columns, (table, can_pass[:, None], can_flip[:, None], needs_order[:, None])
        ):
            column.append(np.broadcast_to(values, table.shape).ravel())
    too_many = selection.admits(MAX_OBJECTS + 1)  # such an event is a fault
    return Verdicts(
        *(
            np.concatenate([*own, [too_many and name == "can_pass"]])
            for name, own in zip(Verdicts._fields, columns)
        )
    )


class Members(NamedTuple):
    """The events of one region, as flags by event."""

    region: RegionPlan
    bin: Array
    can_pass: Array
    is_tight: Array
    can_flip: Array | None
    # (objects, events): the bin after that object's flip, or -1; None if the charges change no cut and no bin.
    flipped_bin: Array | None = None


def _bins_in(region: RegionPlan, common: list[str], events: Events) -> Array:
    """Each event's bin; -1 if it has none, or fails a cut."""
    index = np.zeros(events.chunk.size, int)
    if region.variable:
        values = events.per_event(region.variable)
        index = np.where(np.isnan(values), -1, place(values, region.edges).astype(int) - 1)
    inside = index < region.size
    for cut in filter(None, (*common, region.cut)):
        inside &= truth(events.per_event(cut)) == 1
    return np.where(inside, index, -1)


class InRegions(Selected):
    """An event counts if some region can use it. The tight data of a blind region count nowhere."""

    hiding: list[
        tuple[RegionPlan, Array]
    ]  # each blind region, and the events that it would hide if they were tight

    def __init__(self, request: Request, chunk: Chunk, regions: Sequence[RegionPlan], files: Files) -> None:
        layout, selections = request.layout, [region.selection for region in regions]
        self._start(request, chunk, any(selection.patterns for selection in selections), sees_tight=False)
        with_charges = any(selection.signs for selection in selections)
        signature, cuts = self._signatures(with_charges, selections), [layout.spec.get("cut"), files.cut]
        cuts += [] if files.is_data else [layout.simulation.get("cut")]
        common = self._verdicts([cut for cut in cuts if cut])
        own = [self._verdicts([region.cut] if region.cut else []) for region in regions]
        passing = functools.reduce(
            np.logical_and, (verdict != 0 for verdict in common.values()), self._passing
        )
        inside = [
            functools.reduce(np.logical_and, (v != 0 for v in verdicts.values()), passing) for verdicts in own
        ]
        visible, self.hiding = self._passing, []
        if files.is_data and any(region.blind for region in regions):
            chunk.is_blind = True
            self.hiding = [(r, self._in_range(r, flags)) for r, flags in zip(regions, inside) if r.blind]
            for region, flags in self.hiding:
                visible = visible & ~(flags & verdicts_of(region.selection.text).is_tight.take(signature))
            inside = [flags & visible for flags in inside]
        self._passing = passing
        self.members = [self._members(*parts, signature, common) for parts in zip(regions, inside, own)]
        if request.flips:
            self._follow_flips(list(common), visible, signature)
        used = (flags for m in self.members for flags in (m.can_pass, m.can_flip) if flags is not None)
        self._passing = functools.reduce(np.logical_or, used)
        self.fault(f"with more than {MAX_OBJECTS} loose objects", self.events.counts > MAX_OBJECTS)
        self._describe_objects(with_charges)

    def _verdicts(self, cuts: list[str]) -> dict[str, Array]:
        return {cut: truth(self.events.per_event(cut)) for cut in cuts}

    def _signatures(self, with_charges: bool, selections: Sequence[EventSelection]) -> Array:
        events = self.events
        sizes = np.minimum(events.counts, MAX_OBJECTS + 1)
        if not (with_charges or any(selection.patterns for selection in selections)):
            # Only the number of loose objects matters, so they are taken to come first.
            loose = sum(np.bincount(part.owner, part.tight == 0, len(sizes)) for part in events.parts)
            bits = (1 << np.minimum(loose, MAX_OBJECTS).astype(np.int64)) - 1
            return np.asarray(_FIRST.take(sizes) + bits * (sizes <= MAX_OBJECTS))
        flags = [events.merge([part.tight == 0 for part in events.parts])]
        flags += [events.merge([part.read("charge") < 0 for part in events.parts])] if with_charges else []
        signature = _FIRST.take(sizes)
        rows = np.flatnonzero((sizes > 0) & (sizes <= MAX_OBJECTS))
        for j in range(MAX_OBJECTS):
            places = self._first.take(rows) + j
            bits = flags[0].take(places).astype(np.int64)
            if with_charges:
                bits += flags[1].take(places) << sizes.take(rows)
            signature[rows] += bits << j
            rows = rows[sizes.take(rows) > j + 1]
        return signature

    def _in_range(self, region: RegionPlan, inside: Array) -> Array:
        if not region.variable:
            return inside
        values = self.events.per_event(region.variable)
        return np.asarray(inside & ~((values < region.edges[0]) | (values >= region.edges[-1])))

    def _follow_flips(self, common: list[str], visible: Array, signature: Array) -> None:
        """Where a region's cuts or bins use the charges, they apply to the event after its flip."""
        bins: dict[int, list[Array]] = {}
        for i, members in enumerate(self.members):
            texts = [*common, *filter(None, (members.region.cut, members.region.variable))]
            if members.can_flip is not None and uses_charges(self.events, texts):
                bins[i] = []
        for flipped in with_each_flip(self.events) if bins else ():
            for i, found in bins.items():
                found.append(_bins_in(self.members[i].region, common, flipped))
        for i, found in bins.items():
            members, table = self.members[i], np.reshape(found, (len(found), self.chunk.size))
            can_flip = visible & verdicts_of(members.region.selection.text).can_flip.take(signature)
            self.members[i] = members._replace(
                can_flip=can_flip & (table >= 0).any(axis=0), flipped_bin=table
            )

    def _members(
        self,
        region: RegionPlan,
        inside: Array,
        own: dict[str, Array],
        signature: Array,
        common: dict[str, Array],
    ) -> Members:
        verdicts = verdicts_of(region.selection.text)
        with_flips = self.request.flips is not None and bool(verdicts.can_flip.any())
        usable = inside & (verdicts.can_pass | (verdicts.can_flip & with_flips)).take(signature)
        if region.selection.patterns:
            others = inside & (self.events.counts != region.selection.patterns[0].shape[1])
            self.note("with another number of objects than the patterns, left out", others)
        for cut, verdict in (common | own).items():
            if verdict.dtype != bool:
                self.fault(f"with a NaN in the cut {quote(cut)}", usable & np.isnan(verdict))
        index = np.zeros(self.chunk.size, np.int8)
        if region.variable:
            index, usable = self.bins_of(region.variable, region.edges, usable)
        if verdicts.needs_order.any() and (tangled := usable & verdicts.needs_order.take(signature)).any():
            raise InputError(
                f"the likelihood cannot express {quote(region.selection.text)}. It knows how many objects of each "
                f"category are tight, but in {plural(int(tangled.sum()), 'event')} of {self.chunk.source} it matters "
                "which ones are, through their order. Select on numbers of tight objects, or use weights"
            )
        can_flip = usable & verdicts.can_flip.take(signature) if with_flips else None
        can_pass = usable & verdicts.can_pass.take(signature) if with_flips else usable
        return Members(region, index, can_pass, usable & verdicts.is_tight.take(signature), can_flip)

    def check_disjoint(self) -> None:
        """Fitted regions must not share events, and an open region none with a blind one."""
        fitted = [m for m in self.members if m.region.is_fitted]
        pairs = [(a, b) for a in self.members if a.region.blind for b in self.members if not b.region.blind]
        if (
            len(fitted) > 1
            and np.sum([m.can_pass for m in fitted], axis=0, dtype=np.int16).max(initial=0) > 1
        ):
            pairs += itertools.combinations(fitted, 2)
        for first, second in pairs:
            shared = first.can_pass & second.can_pass & self.keep
            if shared.any():
                are_fitted = first.region.is_fitted and second.region.is_fitted
                cure = (
                    "the fit would count them twice"
                    if are_fitted
                    else "that would unblind it, so blind both or"
                )
                raise SharedEvents(
                    f"the regions {quote(first.region.name)} and {quote(second.region.name)} share events, tight or "
                    f"loose, such as {self.chunk.describe(int(shared.argmax()))}; {cure}{';' * are_fitted} make their "
                    "cuts exclude each other",
                    second.region.name,
                )
