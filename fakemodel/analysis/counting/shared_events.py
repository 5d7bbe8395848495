"""The events of data that count in two fitted regions, as a loose event can."""

import itertools
from collections.abc import Sequence

import numpy as np

from fakemodel.analysis.counting.event_categories import distinct_events
from fakemodel.analysis.counting.sums import region_plan
from fakemodel.ntuples.selecting.selected import Selected
from fakemodel.objects.cells import SharedEvents


def shared_events(selections: Sequence[Selected]) -> dict[tuple[str, str], SharedEvents]:
    """By pair of regions."""
    regions = [
        (view, members)
        for view, selected in enumerate(selections)
        for members in selected.members
        if region_plan(members).is_fitted and not selected.request.is_measurement
    ]
    if len(regions) < 2:
        return {}
    is_counted = np.array([members.can_pass & selections[view].keep for view, members in regions])
    events = np.flatnonzero(is_counted.sum(axis=0, dtype=np.int16) > 1)
    if not len(events):
        return {}
    is_counted, by_view = is_counted[:, events], list(map(distinct_events, selections))
    found = {}
    for pair in itertools.combinations(np.flatnonzero(is_counted.any(axis=1)).tolist(), 2):
        in_both, cells = events[is_counted[pair[0]] & is_counted[pair[1]]], []
        if len(in_both) and not all(region_plan(regions[number][1]).may_overlap for number in pair):
            for view, members in (regions[number] for number in pair):
                distinct, row = by_view[view]
                cells.append(distinct[row[in_both]].moved_to(members.bin[in_both]))
            first, second = (regions[number][1].region.name for number in pair)
            found[first, second] = SharedEvents.joined(
                [SharedEvents(cells[0], cells[1], np.ones(len(in_both)))]
            )
    return found
