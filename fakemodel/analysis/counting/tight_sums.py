"""The sums over a simulation's tight events that each systematic varies."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

from fakemodel.ntuples.selecting.selected import Selected
from fakemodel.objects.fake_factors import leak
from fakemodel.support.arrays import Array, offsets

PARTS = 3


def _leaked(selected: Selected, among: Array) -> tuple[Array, Array]:
    """By event: whether it has a loose object; and if not, the weights of the loose events that go with it."""
    has_loose, leaked = np.zeros(selected.chunk.size, bool), np.zeros(selected.chunk.size)
    for events, objects in selected.by_multiplicity(among):
        has_loose[events] = objects.is_loose.any(axis=1)
        if selected.request.categories:
            efficiencies = selected.efficiencies(selected.places(events, objects.codes.shape[1]))
            leaks = np.clip(np.nan_to_num(leak(efficiencies[..., 0], efficiencies[..., 1])), 0, 1)
            leaked[events] = 1 - (1 - leaks).prod(axis=1)
        else:
            leaked[events] = np.nan
    return has_loose, np.where(has_loose, 0, leaked)


def tight_sums(selected: Selected, weights: Sequence[Array | None]) -> Array:
    """(weights, 3, bins of all regions): the tight events, those of them that have a loose object, and the
    fake-factor weights of the loose events. The last are NaN if the events were read without the maps."""
    keep, first = selected.keep, offsets([members.region.size for members in selected.members])
    by_region = [np.flatnonzero(members.is_tight & keep) for members in selected.members]
    events = np.concatenate(by_region)
    bins = np.concatenate(
        [
            start + members.bin[own].astype(int)
            for start, members, own in zip(first, selected.members, by_region)
        ]
    )
    has_loose, leaked = _leaked(selected, np.bincount(events, minlength=len(keep)) > 0)
    values = np.concatenate([np.ones(len(events)), has_loose[events], leaked[events]])
    rows = np.concatenate([bins + part * first[-1] for part in range(PARTS)])
    summing = csr_array((values, (rows, np.tile(events, PARTS))), (PARTS * first[-1], len(keep)))
    summing.eliminate_zeros()
    sums = [summing @ (np.ones(len(keep)) if own is None else own.astype(float)) for own in weights]
    return np.reshape(sums, (len(weights), PARTS, first[-1]))
