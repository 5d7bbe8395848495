"""The ways in which an event can pass a region: with some choice of tight objects, and perhaps a flipped charge."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fakemodel.ntuples.selecting.selected import Members, Selected
from fakemodel.ntuples.selecting.wrong_charges import uses_charges, with_each_flip
from fakemodel.ntuples.variables import Events
from fakemodel.objects.selection import outcome_of
from fakemodel.support.arrays import Array
from fakemodel.support.wording import quote


class PassingOutcome(NamedTuple):
    events: Events  # as they would be. They hold only until the next way is asked for.
    outcome: int  # the row of ``outcomes`` that says which objects are tight
    bin: Array  # (events,)
    times: Array  # (events,) how often each passes in this way; 0 if it does not


def _most_objects(selected: Selected) -> int:
    return int(selected.events.counts[selected.keep].max(initial=0))


def _as_seen(selected: Selected, members: Members) -> Iterator[tuple[Events, Array, Array]]:
    """The events, their bins, and (events, outcomes) how often each outcome counts."""
    times = np.zeros((selected.chunk.size, 2 ** _most_objects(selected)), np.float32)
    for events, objects in selected.by_multiplicity(members.can_pass):
        size = objects.codes.shape[1]
        times[events, : 2**size] = members.region.selection.table(size)[outcome_of(objects.is_negative)]
    yield selected.events, members.bin, times


def _flipped(
    selected: Selected, members: Members, texts: Sequence[str]
) -> Iterator[tuple[Events, Array, Array]]:
    """The same after a flip. Where no expression uses the charges, all flips of an event go together."""
    most, candidates = _most_objects(selected), list(selected.flips(members))

    def times_of(objects: slice) -> Array:
        times = np.zeros((selected.chunk.size, 2**most))
        for found in candidates:
            times[found.events, : found.passing.shape[2]] = found.passing[:, objects].sum(axis=1)
        return times

    if members.flipped_bin is None and not uses_charges(selected.events, [*members.tight_cuts, *texts]):
        yield selected.events, members.bin, times_of(slice(None))
        return
    for j, events in enumerate(with_each_flip(selected.events)):
        bins = members.bin if members.flipped_bin is None else members.flipped_bin[j]
        yield events, bins, times_of(slice(j, j + 1))


def ways_to_pass(
    selected: Selected, members: Members, flipped: bool, texts: Sequence[str]
) -> Iterator[PassingOutcome]:
    """As the events were seen, or ``flipped``. ``texts`` are the expressions that will be evaluated on them."""
    if flipped and members.can_flip is None:
        return
    for events, bins, by_outcome in (
        _flipped(selected, members, texts) if flipped else _as_seen(selected, members)
    ):
        for outcome in np.flatnonzero(by_outcome.any(axis=0)).tolist():
            events.suppose(outcome)
            times = by_outcome[:, outcome]
            for cut in members.tight_cuts:
                verdict = events.passing(cut)
                selected.fault(f"with a NaN in the cut {quote(cut)}", np.isnan(verdict) & (times != 0))
                times = np.where(verdict == 1, times, 0)
            yield PassingOutcome(events, outcome, bins, times)
