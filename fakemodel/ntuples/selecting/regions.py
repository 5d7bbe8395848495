"""A region, and what its selection says of an event."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fakemodel.efficiencies.grid import place
from fakemodel.ntuples.selecting.flips import gained_by_flips
from fakemodel.ntuples.variables import Events
from fakemodel.objects.axes import Axis
from fakemodel.objects.charges_and_patterns import EventSelection
from fakemodel.objects.selection import MAX_OBJECTS, outcomes
from fakemodel.support.arrays import Array, offsets

_FIRST = offsets([4**m for m in range(MAX_OBJECTS + 1)])  # the first signature of each number of objects
ANY_EVENT = EventSelection(">=0T")


@dataclass(frozen=True)
class EventRegion:
    name: str
    selection: EventSelection = ANY_EVENT
    cut: str | None = None
    variable: str | None = None
    edges: Sequence[float] = (-math.inf, math.inf)
    blind: bool = False
    notes_overflow: bool = True  # whether events outside its bins deserve a warning
    axes: Sequence[Axis] = ()  # of unrolled bins, whose ``edges`` only number them. The last varies fastest.

    @property
    def size(self) -> int:
        return len(self.edges) - 1

    @property
    def binned(self) -> list[tuple[str, Sequence[float]]]:
        """Each of its variables, with its edges."""
        axes = self.axes or [Axis(self.edges, self.variable)]
        return [(axis.variable, axis.edges) for axis in axes if axis.variable]

    @property
    def variables(self) -> list[str]:
        return [variable for variable, _ in self.binned]

    def bins_of(self, events: Events, cuts: Sequence[str]) -> Array:
        """Each event's bin; -1 if it has none, or fails one of the cuts."""
        index, inside = np.zeros(events.chunk.size, int), np.ones(events.chunk.size, bool)
        for variable, edges in self.binned:
            values = events.per_event(variable)
            along = place(values, edges).astype(int) - 1
            inside &= ~np.isnan(values) & (along >= 0) & (along < len(edges) - 1)
            index = index * (len(edges) - 1) + along
        for cut in cuts:
            inside &= events.passing(cut) == 1
        return np.where(inside, index, -1)


class Verdicts(NamedTuple):
    """What a selection says of each signature: an event's number of objects, their charges, and which are loose."""

    is_tight: Array
    can_pass: Array  # with other objects tight
    can_flip: Array  # into passing
    needs_order: Array  # whether it matters which of its objects are the leading ones
    if_tight: Array  # whether it would pass if all its objects were tight
    with_loose: Array  # whether it could pass with a loose object
    has_loose: Array


@functools.lru_cache(1000)
def verdicts_of(text: str) -> Verdicts:
    selection = EventSelection(text)
    rows = [np.zeros((len(Verdicts._fields), 1), bool)]  # for an event without objects
    for size in range(1, MAX_OBJECTS + 1):
        is_tight = selection.table(size)
        can_pass = is_tight.any(axis=1, keepdims=True)
        gained = gained_by_flips(selection, outcomes(size)).reshape(2**size, -1)
        can_flip = gained.any(axis=1, keepdims=True) & ("SS" in selection.signs)
        by_numbers = selection.with_signs.by_outcome(outcomes(size))
        needs_order = can_pass & (is_tight != by_numbers).any(axis=1, keepdims=True)
        if_tight, with_loose = is_tight[:, :1], is_tight[:, 1:].any(axis=1, keepdims=True)
        has_loose = np.arange(2**size) > 0
        own = is_tight, can_pass, can_flip, needs_order, if_tight, with_loose, has_loose  # as in Verdicts
        rows.append(np.reshape(np.broadcast_arrays(*own), (len(own), -1)))
    too_many = [name == "can_pass" and selection.admits(MAX_OBJECTS + 1) for name in Verdicts._fields]
    return Verdicts(*np.column_stack([*rows, too_many]))


def signatures_of(events: Events, with_charges: bool, with_order: bool) -> Array:
    """Each event's place in the arrays of ``Verdicts``."""
    sizes = np.minimum(events.counts, MAX_OBJECTS + 1)
    signature = _FIRST.take(sizes)
    if not (with_charges or with_order):
        # Only the number of loose objects matters, so they are taken to come first.
        loose = sum(np.bincount(part.owner, part.tight == 0, len(sizes)) for part in events.parts)
        bits = (1 << np.minimum(loose, MAX_OBJECTS).astype(np.int64)) - 1
        return np.asarray(signature + np.where(sizes <= MAX_OBJECTS, bits, 0))
    is_loose = events.merge([part.tight == 0 for part in events.parts])
    is_negative = events.merge([part.read("charge") < 0 for part in events.parts]) if with_charges else None
    rows = np.flatnonzero((sizes > 0) & (sizes <= MAX_OBJECTS))
    for j in range(MAX_OBJECTS):
        places = events.first.take(rows) + j
        bits = is_loose.take(places).astype(np.int64)
        if is_negative is not None:
            bits += is_negative.take(places) << sizes.take(rows)
        signature[rows] += bits << j
        rows = rows[sizes.take(rows) > j + 1]
    return signature
