"""The events of a chunk by region, bin and event category."""

import math
from collections.abc import Sequence

import numpy as np

from fakemodel.analysis.counting.counts import Counted, added, signed_cells
from fakemodel.analysis.counting.sums import region_plan
from fakemodel.ntuples.selecting.selected import Members, Objects, Selected
from fakemodel.objects.cells import Cells
from fakemodel.support.arrays import Array, unique_rows


def events_by_region(
    selected: Selected, regions: Sequence[Members], weights: Array | None, only_tight: bool = False
) -> dict[str, Counted]:
    """The events that could pass, or only those that do."""
    distinct, row = distinct_events(selected)
    keep, found = selected.keep, {}
    has_shapes = selected.request.categories and any(region_plan(own).categories == "all" for own in regions)
    extremes = _pt_extremes(selected) if has_shapes else None
    for members in regions:
        events = np.flatnonzero((members.is_tight if only_tight else members.can_pass) & keep)
        counted = _counted(distinct, row, members.bin, weights, events)
        if extremes is not None:
            leading, softest = (float(values[events].min(initial=math.inf)) for values in extremes)
            counted = counted._replace(leading=leading, softest=softest)
        found[members.region.name] = counted
    return found


def moved_weights(selected: Selected, members: Members, weights: Array | None) -> Counted:
    """Tight events with a loose object whose fake-factor weight belongs to another bin than they do. They count
    as -1 in their own bin, and as +1 in that one."""
    assert members.bin_if_tight is not None
    region, (distinct, row) = members.region, distinct_events(selected)
    as_seen = np.where(members.can_pass, members.bin, -1)
    moves = selected.keep & selected.verdict(region, "if_tight") & selected.verdict(region, "has_loose")
    moves &= as_seen != members.bin_if_tight
    gained, lost = (
        _counted(distinct, row, bins, weights, np.flatnonzero(moves & (bins >= 0)))
        for bins in (members.bin_if_tight, as_seen)
    )
    return added([gained, Counted(lost.cells, -lost.events, -lost.weights, -lost.squares)])


def distinct_events(selected: Selected) -> tuple[Cells, Array]:
    """Cells in bin 0, and for each kept event its place among them."""
    parts: list[Cells] = []
    row = np.zeros(selected.chunk.size, np.int64)
    for events, objects in selected.by_multiplicity():
        codes, inverse = unique_rows(objects.codes)
        row[events], own = sum(map(len, parts)) + inverse, Objects(codes)
        parts.append(signed_cells(0, own.category, own.is_negative, own.is_loose))
    return Cells.joined(parts), row


def _counted(distinct: Cells, row: Array, bins: Array, weights: Array | None, chosen: Array) -> Counted:
    pairs, inverse = unique_rows(np.stack([bins[chosen], row[chosen]]).T)
    events = sums = squares = np.bincount(inverse).astype(float)
    if weights is not None:
        sums, squares = (np.bincount(inverse, weights[chosen].astype(float) ** power) for power in (1, 2))
    return Counted(distinct[pairs[:, 1]].moved_to(pairs[:, 0]), events, sums, squares)


def _pt_extremes(selected: Selected) -> Array:
    """(2, events): the highest and the lowest pT in the maps' unit; infinite for an event with one object."""
    request, size = selected.request, selected.chunk.size
    assert request.categories
    if not all("pt" in grid.edges for grid in request.categories.grids.values()):
        return np.full((2, size), math.inf)
    parts = selected.events.parts
    pts = [part.read("pt") for part in parts]
    kind = np.result_type(np.float32, *pts).type
    extremes = np.full((2, size), [[-math.inf], [math.inf]], kind)
    for part, pt in zip(parts, pts):
        values = pt.astype(kind)  # NumPy's fast path needs its own instance of the type
        np.maximum.at(extremes[0], part.owner, values)
        np.minimum.at(extremes[1], part.owner, values)
    return np.where(selected.events.counts > 1, extremes / request.layout.pt_scale, math.inf)


def function_sums(selected: Selected) -> dict[int, Array]:
    """By category, (all or loose objects, count and values, nature) over the objects of the kept events."""
    if selected.factors is None:
        return {}
    rows = np.repeat(selected.keep, selected.events.counts)
    objects, factors = selected.objects.rows(rows), selected.factors[rows]
    values = np.concatenate([np.ones((len(factors), 1, 2)), factors], axis=1)
    categories, inverse = np.unique(objects.category, return_inverse=True)
    sums = np.zeros((len(categories), 2, *values.shape[1:]))
    np.add.at(sums[:, 0], inverse, values)
    np.add.at(sums[:, 1], inverse[objects.is_loose], values[objects.is_loose])
    return dict(zip(categories.tolist(), sums))
