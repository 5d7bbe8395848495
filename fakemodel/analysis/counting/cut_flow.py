"""The events that are left after each cut."""

from collections.abc import Sequence

import numpy as np

from fakemodel.analysis.counting.sums import region_plan
from fakemodel.ntuples.selecting.selected import Selected
from fakemodel.support.arrays import Array


def blind_events(selections: Sequence[Selected]) -> Array:
    """The tight data that pass a blind region's cut, within its bins or not."""
    is_blind = np.zeros(selections[0].chunk.size, bool)
    for selected in selections:
        for region, _ in selected.hiding:
            is_blind |= selected.within_all_cuts(region) & selected.verdict(region, "is_tight")
    for selected in selections if is_blind.any() else ():
        for members in selected.members:
            is_blind &= ~members.is_tight
    return is_blind


def cut_step(region: str) -> str:
    return f"{region}: its cut"


def tight_step(region: str) -> str:
    return f"{region}: tight, in its bins"


def cut_flow(selections: Sequence[Selected], weights: Sequence[Array | None]) -> dict[str, Array]:
    """By the title of a step: the events, their weights, and the squares of those. A weight that is NaN counts as 0."""
    shown, found = ~blind_events(selections), {}
    for selected, given in zip(selections, weights):
        weight = None if given is None else np.where(np.isfinite(given), given, 0.0).astype(float)
        steps = dict(selected.steps) if selected is selections[0] else {}
        if len(selections) > 1 or selected.request.objects:  # it differs from region to region
            steps.pop("enough loose objects", None)
        for members in selected.members:
            region = region_plan(members)
            if not region.parent:
                steps[cut_step(region.name)] = selected.within_cuts(region)
                if not (region.blind and selected.request.is_data):
                    steps[tight_step(region.name)] = members.is_tight & selected.keep
        for title, passes in steps.items():
            if weight is None:
                found[title] = np.full(3, float(np.count_nonzero(passes & shown)))
            else:
                own = weight.compress(passes & shown)
                found[title] = np.array([len(own), own.sum(), np.einsum("i,i", own, own)])
    return found
