"""The sums in each bin that a systematic varies. Each is linear in the events' weights, so one matrix gives them
for any weights, and no weight selects the events again."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from fakemodel.analysis.plan import RegionPlan
from fakemodel.ntuples.selecting.probes import probes_of
from fakemodel.ntuples.selecting.selected import Members, Selected
from fakemodel.objects.fake_factors import event_weight, fake_factor, leak, leaked_weight
from fakemodel.support.arrays import Array, offsets

# The weights of the tight events; of those among them that have a loose object; and of the events with a loose
# object, times their fake-factor weights. Then, of the tight events, the squares, and the products with the nominal
# weight in the same bin. For data, TIGHT has the size of the fake-factor weights instead.
TIGHT, PASSING, WEIGHTED, SQUARES, CROSS = range(5)
LINEAR, PARTS = 3, 5
EVENTS_AT_ONCE = 20_000  # of a set


class _Entries(NamedTuple):
    part: int
    events: Array
    bins: Array
    values: Array | float = 1.0


def region_plan(members: Members) -> RegionPlan:
    assert isinstance(members.region, RegionPlan)
    return members.region


def weighted_events(selected: Selected, members: Members) -> tuple[Array, Array]:
    """Those with a loose object that would pass if it were tight, and the bins that they would have."""
    if members.bin_if_tight is not None:
        events = np.flatnonzero(members.bin_if_tight >= 0)
        return events, members.bin_if_tight[events]
    region = members.region
    is_weighted = selected.verdict(region, "if_tight") & selected.verdict(region, "has_loose")
    events = np.flatnonzero(members.can_pass & is_weighted)
    return events, members.bin[events]


def _factor_weights(selected: Selected, chosen: list[Array]) -> Array:
    """By event. One with a loose object has its fake-factor weight. One without has that of the loose events that
    go with it if its objects are real."""
    among, found = np.zeros(selected.chunk.size, bool), np.zeros(selected.chunk.size)
    among[np.concatenate([np.zeros(0, int), *chosen])] = True
    if not selected.request.categories:
        return found + np.nan
    for events, objects in selected.by_multiplicity(among):
        real, fake = np.moveaxis(selected.efficiencies(selected.places(events, objects.codes.shape[1])), 2, 0)
        leaks = np.clip(np.nan_to_num(leak(real, fake)), 0, 1)
        of_loose = event_weight(objects.is_loose, np.nan_to_num(fake_factor(fake)))
        found[events] = np.where(objects.is_loose.any(axis=1), of_loose, leaked_weight(leaks))
    return found


def _of_measurement(selected: Selected, members: Members) -> list[_Entries]:
    wanted = region_plan(members).measurement
    assert wanted
    among = members.can_pass if members.region.selection.text == ">=0T" else members.is_tight
    return [_Entries(TIGHT, *probes_of(selected, wanted.flavour, wanted.axes, wanted.probe, among))]


def _of_region(selected: Selected, members: Members, has_loose: Array) -> list[_Entries]:
    """The values of the last entries are still to be multiplied by their ``_factor_weights``."""
    request = selected.request
    if request.is_data:
        return [_Entries(WEIGHTED, *weighted_events(selected, members))]
    tight = np.flatnonzero(members.is_tight)
    passing, all_tight = tight[has_loose[tight]], tight[~has_loose[tight]]
    weighted = all_tight, members.bin[all_tight]
    if request.categories and request.categories.fake_factor:
        weighted = weighted_events(selected, members)
    return [
        _Entries(TIGHT, tight, members.bin[tight]),
        _Entries(PASSING, passing, members.bin[passing]),
        _Entries(WEIGHTED, *weighted),
    ]


def _entries(selected: Selected, regions: Sequence[Members]) -> list[list[_Entries]]:
    """By region."""
    if selected.request.is_measurement:
        return [_of_measurement(selected, members) for members in regions]
    has_loose = selected.verdict(selected.members[0].region, "has_loose")
    found = [_of_region(selected, members, has_loose) for members in regions]
    weights = _factor_weights(selected, [own[-1].events for own in found])
    for own in found:
        own[-1] = own[-1]._replace(values=weights[own[-1].events])
        if selected.request.is_data:
            own.append(own[-1]._replace(part=TIGHT, values=np.abs(own[-1].values)))
    return found


class Summing:
    """Its sums run over the bins of all regions. WEIGHTED is NaN if the events were read without the maps."""

    def __init__(self, selected: Selected, regions: Sequence[Members] | None = None) -> None:
        """By default for the regions that it was selected for."""
        regions = selected.members if regions is None else regions
        self.first = offsets([members.region.size for members in regions])
        bins, rows, events, values = int(self.first[-1]), [], [], []
        for start, entries in zip(self.first, _entries(selected, regions)):
            for own in entries:
                rows.append(own.part * bins + start + own.bins.astype(int))
                events.append(own.events)
                values.append(np.broadcast_to(own.values, len(own.events)))
        row, event, value = map(np.concatenate, (rows, events, values))
        used = selected.keep[event] & (value != 0)
        self._size, is_used = selected.chunk.size, np.bincount(event[used], minlength=selected.chunk.size) > 0
        self.events = np.flatnonzero(is_used)
        column = (np.cumsum(is_used) - 1)[event[used]]
        self._matrix = csr_array((value[used], (row[used], column)), (LINEAR * bins, len(self.events)))
        self._tight = self._matrix[:bins]

    def of_events(self, weights: Array | None) -> Array:
        """Those of the ``events``, which are all that the other methods need."""
        return np.ones(len(self.events)) if weights is None else weights.take(self.events).astype(float)

    def _tight_of_chunk(self) -> csr_array:
        tight = self._tight
        return csr_array((tight.data, self.events[tight.indices], tight.indptr), (tight.shape[0], self._size))

    def cross_with(self, nominal: "Summing | None", weights: Array | None) -> csr_array | None:
        """What gives CROSS, from the nominal selection and the nominal weights of the whole chunk."""
        if nominal is None:
            return None
        both = self._tight
        if nominal is not self:
            both = csr_array(self._tight_of_chunk().minimum(nominal._tight_of_chunk()))[:, self.events]
        return csr_array(
            (both.data * self.of_events(weights)[both.indices], both.indices, both.indptr), both.shape
        )

    def migrations(
        self, weights: Array, nominal: "Summing", nominal_weights: Array | None
    ) -> Iterator[csr_array]:
        """By region, (bin here, nominal bin): the products of both weights, of the tight events that change their
        bin."""
        products = np.zeros(self._size)
        products[self.events] = weights
        before = nominal._tight_of_chunk()
        before.data = (
            before.data
            * (products if nominal_weights is None else products * nominal_weights)[before.indices]
        )
        moved = (self._tight_of_chunk() @ before.T).tocoo()
        region = np.searchsorted(self.first, [moved.row, moved.col], side="right") - 1
        for number, (start, stop) in enumerate(itertools.pairwise(self.first.tolist())):
            own = (region == number).all(axis=0) & (moved.row != moved.col)
            yield csr_array(
                (moved.data[own], (moved.row[own] - start, moved.col[own] - start)), (stop - start,) * 2
            )

    def sums(self, weights: Array, cross: csr_array | None) -> Array:
        """(PARTS, bins)."""
        products = np.zeros(self.first[-1]) if cross is None else cross @ weights
        return np.vstack([(self._matrix @ weights).reshape(LINEAR, -1), self._tight @ weights**2, products])

    def of_members(self, weights: Array, factors: Array, starts: Array, members: Array) -> Array:
        """(members, LINEAR, bins). Each event's ``factors`` begin at its entry of ``starts``."""
        sums, by_event = np.zeros((LINEAR * self.first[-1], len(members))), self._matrix.tocsc()
        by_event.data = np.nan_to_num(by_event.data)
        for first in range(0, len(self.events), EVENTS_AT_ONCE):
            part = slice(first, first + EVENTS_AT_ONCE)
            table = factors.take(starts[self.events[part], None] + members)
            table[weights[part] == 0] = 0  # a ratio to a weight of 0 is NaN
            sums += csr_array(by_event[:, part].multiply(weights[part])) @ table
        return sums.T.reshape(len(members), LINEAR, -1)

    def by_region(self, sums: Array) -> list[Array]:
        return np.split(sums, self.first[1:-1], axis=-1)


def probe_counts(sums: Array) -> Array:
    """From the sums (PARTS, bins) of a measurement: (bins of its map, tight or not, weights or their squares)."""
    return np.asarray(sums[[TIGHT, SQUARES]].T.reshape(-1, 2, 2))
