"""Warnings for a signal in many bins with few loose events, wherever their fakes are not pooled."""

import numpy as np

from fakemodel.model.by_weights.real_events import real_events
from fakemodel.model.by_weights.sparse_bins import (
    ENOUGH_LOOSE_EVENTS,
    FEW_BINS,
    enough_fakes,
    free_factors_of_bins,
    poolable_factors,
)
from fakemodel.model.by_weights.weight_sums import WeightSums
from fakemodel.model.setup import ByBin, Setup
from fakemodel.support.arrays import ratio

NOTABLE_SHARE = 0.02  # of the variance of mu


def _deciding_sparse_bins(setup: Setup, among: list[int]) -> int:
    """How many of these bins hold signal and few loose events. It is 0 if they are few, or if their fakes hardly
    matter beside the other backgrounds and the other bins."""
    if len(among) <= FEW_BINS:
        return 0
    real, cells, events = real_events(setup), *setup.counts
    loose_events: ByBin = np.bincount(cells.bin, events * (cells.n_loose > 0), setup.bins).astype(float)
    is_sparse = loose_events < ENOUGH_LOOSE_EVENTS
    of_fakes = real.backgrounds + 1.0  # the variance that is due to the fakes; in the paper's likelihood, all
    variance = of_fakes.copy()
    if setup.has_weights:
        sums = WeightSums(setup)
        bins = [b for region in setup.regions if region.by_weights for b in region.bins]
        is_sparse[bins] = (sums.positive - real.background_weights < enough_fakes(sums, real))[bins]
        of_fakes[bins] = (sums.positive * (1 + sums.unit) + sums.unit**2)[bins]
        variance[bins] = (real.backgrounds + of_fakes)[bins]
    information = real.signal**2 / variance
    sparse = [b for b in among if is_sparse[b] and real.signal[b] > 0]
    share = ratio((information * of_fakes / variance)[sparse].sum(), information.sum())
    return len(sparse) if len(sparse) > FEW_BINS and share > NOTABLE_SHARE else 0


def gaussian_warnings(setup: Setup, method: str) -> list[str]:
    """For Methods A and C, which take the fakes of each bin as a Gaussian measurement."""
    with_fakes = [b for region in setup.regions if region.selection and region.has_fakes for b in region.bins]
    if not (bins := _deciding_sparse_bins(setup, with_fakes)):
        return []
    results = "intervals" if setup.is_measurement else "limit and the significance"
    return [
        f"the {results} of Method {method} are not to be used: the signal lies in {bins} bins "
        "with too few loose events to tell their fakes from 0, where Gaussian errors on the fakes can invent a "
        "signal or hide one. Use Method B, or merge bins"
    ]


def unpooled_warnings(setup: Setup) -> list[str]:
    """For Method B, where it leaves each sparse bin its own free fakes."""
    unpooled = sorted(free_factors_of_bins(setup).keys() - poolable_factors(setup).keys())
    if not (bins := _deciding_sparse_bins(setup, unpooled)):
        return []
    return [
        f"the signal lies in {bins} bins with few loose events and free fakes of their own, which can lower mu and "
        'make a limit too strong. Such bins are pooled only in a channel with "categories": "loose" and one sample '
        "of fakes, whose one free factor can reach 0; use that, or merge bins"
    ]
