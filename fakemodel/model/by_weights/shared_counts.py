"""The covariance between counts of the default likelihood that have events in common."""

from typing import Any, NamedTuple

import numpy as np

from fakemodel.model.by_weights.weight_sums import kinds_of
from fakemodel.model.setup import Setup
from fakemodel.objects.cells import Cells
from fakemodel.objects.fake_factors import fake_factor, fake_factor_weights
from fakemodel.support.arrays import Array


class SharedCounts(NamedTuple):
    bins: Array  # of the histogram form
    covariance: Array  # (bins, bins), without the variance that the likelihood gives each count


def _additions(cells: Cells, declared: Setup, fitted: Setup) -> Any:
    """A sparse matrix (cells, bins of the histogram form): what one event of each cell adds to each count."""
    from scipy.sparse import csr_array  # checking a workspace must not wait for SciPy

    kinds = kinds_of(cells, [region for region in declared.regions if region.by_weights])
    weights = kinds.weighted * fake_factor_weights(cells, fake_factor(declared.nominal_efficiencies[:, 1]))
    rows, bins, amounts = [], [], []
    for part in (part for part in fitted.regions if not part.hides_tight):
        whole = declared.region(part.part_of or part.name)
        events = np.flatnonzero(whole.holds(cells))
        places = cells.bin[events] - whole.bins.start
        added = kinds.all_tight if not part.part_of else kinds.passing if part.has_tight_events else weights
        rows.append(events)
        bins.append(part.bins.start + places)
        amounts.append(added[events] / (np.array(part.unit)[places] if part.unit else 1.0))
    entries = np.concatenate(amounts), (np.concatenate(rows), np.concatenate(bins))
    return csr_array(entries, (len(cells), fitted.bins))


def shared_counts(declared: Setup, fitted: Setup) -> SharedCounts | None:
    """``fitted`` is the histogram form. None if no event counts in two channels."""
    shared = declared.shared_events
    if not len(shared.events):
        return None
    first, second = (_additions(cells, declared, fitted) for cells in (shared.first, shared.second))
    one_way = first.T @ second.multiply(shared.events[:, None])
    covariance = (one_way + one_way.T).tocsr()
    bins = np.unique(covariance.nonzero()[0])
    return SharedCounts(bins, covariance[bins][:, bins].toarray()) if len(bins) else None
