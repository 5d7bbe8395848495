"""The events of real objects that charge flips bring into a region."""

import numpy as np

from fakemodel.analysis.counting.counts import Counted, added, signed_cells
from fakemodel.analysis.plan import EntryError
from fakemodel.methods.inversion import real_share
from fakemodel.ntuples.selecting.selected import Members, Objects, Selected
from fakemodel.objects.selection import outcome_of, outcomes
from fakemodel.support.arrays import Array
from fakemodel.support.wording import quote

LEAST_VISIBLE = 0.5  # share of the matrix method's count of real events, from which the rest is extrapolated


def _over_outcomes(if_tight: Array, if_loose: Array) -> Array:
    """(events, outcomes): the product over the objects, from two arrays (events, objects)."""
    return np.where(outcomes(if_tight.shape[1]), if_loose[:, None], if_tight[:, None]).prod(axis=2)


def _hidden(selected: Selected, name: str, events: Array, objects: Objects, gained: Array) -> Array:
    """(events, outcomes): those that a blind region hides. ``gained`` are those from which flips come."""
    size, hidden = objects.codes.shape[1], np.zeros(gained.shape, bool)
    numbers = np.arange(2**size)
    needed = gained @ (numbers[:, None] & ~numbers == 0)  # those outcomes, and all with further loose objects
    for region, flags in selected.hiding:
        hidden |= flags[events, None] & region.selection.table(size)[outcome_of(objects.is_negative)]
        if (hidden & needed).any():
            raise EntryError(
                f"the flips of {quote(name)} are predicted from opposite-sign events that the blind region "
                f"{quote(region.name)} hides; open that region, or make their cuts exclude each other",
                "regions",
                region.name.partition("/")[0],
            )
    return hidden


def _real_events(efficiency: Array, is_loose: Array, hidden: Array) -> tuple[Array, Array]:
    """What each event says of the number of all-real events (events,), and of those with each outcome."""
    real, fake = efficiency[..., 0], efficiency[..., 1]
    if_tight, if_loose = real_share(real, fake, True), real_share(real, fake, False)
    is_real = np.where(is_loose, if_loose, if_tight)
    visible = 1 - (hidden * _over_outcomes(real * if_tight, (1 - real) * if_loose)).sum(axis=1)
    events = is_real.prod(axis=1) / np.maximum(visible, LEAST_VISIBLE)
    by_outcome = events[:, None] * _over_outcomes(real, 1 - real)
    # If too much is hidden, only the tight objects of an outcome are known to be real.
    is_dark = visible < LEAST_VISIBLE
    by_outcome[is_dark] = _over_outcomes((real * is_real)[is_dark], is_loose[is_dark])
    return np.where(is_dark, np.nan, events), by_outcome


def count_flips(selected: Selected, members: Members) -> tuple[Counted, Array]:
    """Their cells after the flip; and (2, bins), their tight yield and its variance."""
    region, parts = members.region, []
    yields = np.zeros((2, region.size))
    for events, objects, bins, accept in selected.flips(members):
        size = objects.codes.shape[1]
        hidden = _hidden(selected, region.name, events, objects, accept.sum(axis=1) > 0)
        efficiency = selected.efficiencies(selected.places(events, size))
        real_events, by_outcome = _real_events(efficiency, objects.is_loose, hidden)
        tight = np.einsum("ejo,eo->je", accept, by_outcome)
        for j, odds in enumerate(accept.max(axis=2).T):
            own, in_same_bin = np.maximum(bins[j], 0), (tight * (bins == bins[j])).sum(axis=0)
            yields += [np.bincount(own, x, region.size) for x in (tight[j], tight[j] * in_same_bin)]
            flipped = objects.is_negative ^ (np.arange(size) == j)
            cells = signed_cells(own, objects.category, flipped, objects.is_loose)
            weights = np.where(np.isnan(real_events), tight[j], odds * real_events)
            parts.append(Counted(cells, np.ones(len(cells)), weights, weights**2).where(odds > 0))
    return added(parts), yields
