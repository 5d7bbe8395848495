"""The bins of the default likelihood whose loose events cannot tell their fakes from 0."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from fakemodel.model.by_weights.pilot import Neighbours, expected_unit, expected_weights
from fakemodel.model.by_weights.real_events import RealEvents, real_events, without_search
from fakemodel.model.by_weights.weight_sums import WeightSums
from fakemodel.model.channels import Region
from fakemodel.model.setup import Setup
from fakemodel.support.arrays import Array

ENOUGH_LOOSE_EVENTS = 10
FEW_BINS = 3  # so many sparse bins do no harm
LEAST_FAKE_SHARE = 0.2  # of a bin's expected weights, however many the real objects may add


@dataclass(frozen=True)
class SparseBins:
    """Each array has one entry for each sparse bin."""

    bins: Array  # their numbers
    factors: list[tuple[str, int]]  # the free factor on their fakes: its name, and its entry there
    weights: Array  # their expected sum of positive weights, from the other bins
    fakes: Array  # what the real objects leave of that
    unit: Array  # the expected weight of one of their loose events

    def rows_in(self, region: Region) -> Array:
        return np.flatnonzero((self.bins >= region.bins.start) & (self.bins < region.bins.stop))


def free_factors_of_bins(setup: Setup) -> dict[int, list[str]]:
    """By bin of a channel with objects, the free factors that scale its fakes and nothing else."""
    uses = Counter(name for _, sample in setup.samples() for name in sample.parameter_names)
    found: dict[int, list[str]] = {}
    for region in (region for region in setup.regions if region.selection):
        for sample in region.fakes:
            for item in (setup.parameters[modifier.name] for modifier in sample.free_factors):
                if uses[item.name] == 1 and len(item.labels) == len(region.bins) and item.name != setup.poi:
                    for b in np.array(region.bins)[~item.fixed & (sample.data > 0)].tolist():
                        found.setdefault(b, []).append(item.name)
    return found


def poolable_factors(setup: Setup) -> dict[int, tuple[str, int]]:
    """By bin, where one sample holds the fakes, and one factor lets them take any value."""
    of_bins, found = free_factors_of_bins(setup), {}
    for region in (region for region in setup.regions if region.by_weights):
        fakes, *further_fakes = region.fakes
        if further_fakes or len(fakes.free_factors) != 1:
            continue
        item = setup.parameters[fakes.free_factors[0].name]
        for entry, b in enumerate(region.bins):
            if b in of_bins and item.lower[entry] <= 1e-6:
                found[b] = item.name, entry
    return found


def enough_fakes(sums: WeightSums, real: RealEvents) -> Array:
    """By bin, the fakes that lie as many errors above 0 as a count of ``ENOUGH_LOOSE_EVENTS`` does. The loose events
    of real objects add to that error: fakes^2 = enough * unit * (fakes + their weights)."""
    half = ENOUGH_LOOSE_EVENTS * sums.unit / 2
    return np.asarray(half + np.sqrt(half**2 + 2 * half * real.background_weights))


def _has_too_few_fakes(setup: Setup, sums: WeightSums, real: RealEvents) -> Array:
    """By bin. Its loose events measure the fakes, and so does an excess of tight ones, by its precision.

    A cut on the loose events alone would pick the bins where they happen to be few, beside tight events that are not.
    That looks like a signal. The sum of both says nothing about their difference.
    """
    is_seen = np.array([not region.hides_tight for region in setup.regions for _ in region.bins])
    enough = enough_fakes(sums, real)
    excess = is_seen * np.maximum(sums.all_tight - real.backgrounds, 0)
    loose_variance = sums.unit * (enough + real.background_weights)
    fakes = sums.positive - real.background_weights + excess * loose_variance / (enough + real.backgrounds)
    return np.asarray(fakes < enough * (1 - 1e-9))


def find_sparse_bins(setup: Setup, sums: WeightSums) -> SparseBins | None:
    """None if there are too few to do harm."""
    if setup.bins <= FEW_BINS:
        return None
    real = without_search(setup, real_events(setup))
    is_sparse = _has_too_few_fakes(setup, sums, real)
    factors = poolable_factors(setup) if is_sparse.any() else {}
    bins = np.array([b for b in factors if is_sparse[b]], int)
    if len(bins) <= FEW_BINS:
        return None

    sizes = [len(region.bins) for region in setup.regions]
    channel = np.repeat(np.arange(len(sizes)), sizes)
    place = np.concatenate([np.arange(size) for size in sizes])
    squares = sums.positive_squares + sums.negative_squares
    unit = expected_unit(sums.positive, squares, sums.simulated_weight, Neighbours(channel, place))[bins]
    weights = expected_weights(
        sums.positive[bins], real.backgrounds[bins], unit, Neighbours(channel[bins], place[bins])
    )
    fakes = np.maximum(weights - real.background_weights[bins], LEAST_FAKE_SHARE * weights)
    unit += sums.simulation_variance[bins] / weights
    return SparseBins(bins, [factors[b] for b in bins.tolist()], weights, fakes, unit)
