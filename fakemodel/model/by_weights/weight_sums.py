"""The data of the channels with ``"categories": "loose"``, as a few sums in each bin."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fakemodel.model.channels import Region
from fakemodel.model.setup import Setup
from fakemodel.objects.categories import Measured
from fakemodel.objects.cells import Cells, tally
from fakemodel.objects.fake_factors import fake_factor, fake_factor_weights, leak, passes_if_tight
from fakemodel.support.arrays import Array, ratio

LEAST_WEIGHT = 1e-6
LEAST_GROWTH = 0.2


class Kinds(NamedTuple):
    """What some cells are to the likelihood, as flags."""

    all_tight: Array  # they pass, and have no loose object
    passing: Array  # they pass, and have a loose object
    weighted: Array  # they have a loose object, and would pass if it were tight


def kinds_of(cells: Cells, regions: Sequence[Region]) -> Kinds:
    passes, would_pass = np.zeros((2, len(cells)), bool)
    for region in regions:
        assert region.selection
        rows = np.flatnonzero(region.holds(cells))
        passes[rows] = cells[rows].passes(region.selection)
        would_pass[rows] = passes_if_tight(cells[rows], region.selection)
    has_loose = cells.n_loose > 0
    return Kinds(passes & ~has_loose, passes & has_loose, would_pass & has_loose)


def _varied(efficiencies: Sequence[Sequence[Measured]], names: Sequence[str]) -> Array:
    """(parameters, up or down, categories, real or fake)."""
    place = {name: i for i, name in enumerate(names)}
    values = np.zeros((len(names), 2, len(efficiencies), 2))
    for k, pair in enumerate(efficiencies):
        for nature, measured in enumerate(pair):
            values[:, :, k, nature] = measured.value
            for name, sides in measured.shifts.items():
                values[place[name], :, k, nature] += sides
    return values


class WeightSums:
    """Each array ends with the bins of all channels."""

    def __init__(self, setup: Setup) -> None:
        self._bins = setup.bins
        cells, events = setup.counts
        kinds = kinds_of(cells, [region for region in setup.regions if region.by_weights])
        self.all_tight = self._sum(cells, events * kinds.all_tight)
        self.passing = self._sum(cells, events * kinds.passing)

        nominal = setup.nominal_efficiencies
        factors = fake_factor(nominal[:, 1])
        passing = kinds.passing & kinds.weighted
        self.of_passing = self._sum(
            cells[passing], events[passing] * fake_factor_weights(cells[passing], factors)
        )
        moved = setup.weights_only
        cells, events = tally(
            Cells.joined([cells[kinds.weighted], moved.cells]),
            np.append(events[kinds.weighted], moved.values),
        )
        weights = fake_factor_weights(cells, factors)
        positive, negative = np.maximum(weights, 0), np.maximum(-weights, 0)
        self.positive = self._sum(cells, events * positive)
        self.positive_squares = self._sum(cells, events * positive**2)
        self.negative = self._sum(cells, events * negative)
        self.negative_squares = self._sum(cells, events * negative**2)
        self._add_units(setup, np.maximum(factors, LEAST_WEIGHT))

        shifts = (name for pair in setup.efficiencies for measured in pair for name in measured.shifts)
        self.parameters = list(dict.fromkeys(shifts))
        varied = _varied(setup.efficiencies, self.parameters)
        # Two of (parameters, up or down, categories), and two of (parameters, up or down, bins).
        self.factor_changes = fake_factor(varied[..., 1]) - factors
        self.leak_changes = leak(varied[..., 0], varied[..., 1]) - leak(*nominal.T)
        positive_changes, self.negative_changes = np.zeros((2, len(self.parameters), 2, setup.bins))
        for i, side in np.ndindex(len(self.parameters), 2):
            if self.factor_changes[i, side].any():
                new_weights = fake_factor_weights(cells, factors + self.factor_changes[i, side])
                changes = events * (new_weights - weights)
                positive_changes[i, side] = self._sum(cells, changes * (weights >= 0))
                self.negative_changes[i, side] = -self._sum(cells, changes * (weights < 0))
        overall = ratio(positive_changes.sum(axis=2, keepdims=True), self.positive.sum())
        growth = np.where(self.positive > 0, ratio(positive_changes, self.positive), overall)
        self.growth = np.maximum(1 + growth, LEAST_GROWTH)  # the factor on the positive weights

    def _sum(self, cells: Cells, values: Array) -> Array:
        return np.bincount(cells.bin, values, self._bins).astype(float)

    def _add_units(self, setup: Setup, factors: Array) -> None:
        """A bin's ``unit`` gives its Poisson count the variance of the weights and of the subtracted simulation. One
        typical event is added, since a few events say little about the spread of the weights."""
        self.simulation_variance = np.zeros(setup.bins)
        self.simulated_weight = np.full(setup.bins, factors.max())  # of an event with simulated objects
        typical = self.simulated_weight.copy()
        for region in (region for region in setup.regions if region.by_weights):
            bins, objects = region.bins, np.zeros((len(factors), len(region.bins)))
            for sample in region.samples:
                if sample.loose_events and (setup.is_measurement or not setup.carries_poi(sample)):
                    objects += np.abs(sample.loose_events.slopes) + np.abs(sample.loose_events.factor_slopes)
                    if not setup.shares_statistics(sample):
                        self.simulation_variance[bins] += sample.loose_events.stat**2
            simulated = ratio(factors**2 @ objects, factors @ objects)
            if objects.any():
                in_any_bin = (factors**2 @ objects).sum() / (factors @ objects).sum()
                self.simulated_weight[bins] = np.where(simulated > 0, simulated, in_any_bin)
            # A bin may hold other objects than the rest, so the channel's events give only a lower bound. Where
            # there are neither simulated objects nor events, it is the most that an event could weigh.
            of_channel = ratio(self.positive_squares[bins].sum(), self.positive[bins].sum())
            is_known = (simulated > 0) | (self.positive[bins] > 0)
            typical[bins] = np.where(is_known, np.maximum(of_channel, simulated), factors.max())
        variance = self.positive_squares + self.simulation_variance
        self.unit = (variance + typical**2) / (self.positive + typical)

    @property
    def loose_events(self) -> Array:
        """The sum of the positive weights, in its unit."""
        return np.asarray(self.positive / self.unit)
