"""Sparse bins share a few normalisations of their fakes, so that those cannot take up a signal.

With a free number of fakes in each of many sparse bins, the fakes follow the tight counts upwards and never downwards.
But to first order, wrong fakes move mu only through one weighted sum of their misses. The weight of a bin is

    h = u s / D,    D = mu s + b + t (1 + u),

for its signal s, its real backgrounds b, its expected fakes t, and the weight u of one loose event. So the fakes need
to be free only along h. They are t times a few hat functions of h, each with a free normalisation. Where other
parameters can imitate the signal, s is what they leave of it. A POI that acts through a formula has no one s, so
each template that it can scale has its own h.
"""

import copy
import enum
import math
from dataclasses import dataclass

import numpy as np

from fakemodel.model.by_weights.real_events import (
    TIGHT,
    WEIGHTS,
    RealEvents,
    curved_templates,
    real_events,
    real_slopes,
    without_search,
)
from fakemodel.model.by_weights.sparse_bins import SparseBins
from fakemodel.model.by_weights.weight_sums import LEAST_GROWTH, WeightSums
from fakemodel.model.setup import Setup
from fakemodel.support.arrays import Array, ratio

HATS = 3
# Below this share of the highest h, a negative h gets a hat of its own. It marks the bins that measure a background.
NOTABLY_NEGATIVE = -0.25
# Values of h within this share of the largest count as equal. Finer differences are noise of the pilot, and hats that
# resolved them would let the fakes follow the fluctuations of the loose events.
RESOLUTION = 0.25
PARALLEL = 0.999  # the cosine above which two directions are one
FREE_WIDTH = 1e3  # stands in for the missing constraint of a free factor, relative to its initial value
UNSEEN_VARIANCE = 1e30  # of a tight count that the likelihood leaves out
SPREADING_STEPS = 40
TRACE = 0.3  # events


class Target(enum.Enum):
    """What the pooled fakes must not bias."""

    SIGNAL = enum.auto()  # or the free backgrounds, if there is no signal
    BACKGROUNDS = enum.auto()


@dataclass(frozen=True)
class PooledFakes:
    sparse: SparseBins
    hats: Array  # (normalisations, sparse bins). They add up to 1 in each bin.

    @property
    def templates(self) -> Array:
        """The fakes that each normalisation scales."""
        return np.asarray(self.hats * self.sparse.fakes)

    def _spread(self, sums: Array) -> Array:
        """Sums of weights (..., sparse bins), as the pool would fit them: by expectation-maximisation."""
        shapes, unit = self.hats * self.sparse.weights, self.sparse.unit
        in_events = shapes / unit
        factors = np.ones((*sums.shape[:-1], len(shapes)))
        for _ in range(SPREADING_STEPS):
            factors *= ratio(sums, factors @ shapes) @ in_events.T / in_events.sum(axis=1)
        return np.asarray(factors @ shapes)

    def smoothed(self, sums: WeightSums) -> WeightSums:
        """The sums with which the pooled bins are described. All that shapes the expectation of a bin must be known
        without its own few events: its unit, its negative weights, and how its weights follow the efficiencies."""
        smooth, bins = copy.deepcopy(sums), self.sparse.bins
        smooth.unit[bins] = self.sparse.unit
        smooth.negative_squares[bins] = 0  # the unit has their variance
        negative = sums.negative[bins]
        smooth.negative[bins] = self._spread(negative)
        varied_negative = np.maximum(negative + sums.negative_changes[..., bins], 0)
        smooth.negative_changes[..., bins] = self._spread(varied_negative) - smooth.negative[bins]
        # A trace of an event with the mean growth serves the hats that have none.
        growth, positive = sums.growth[..., bins], sums.positive[bins]
        trace = TRACE * self.sparse.weights / (self.sparse.weights / self.sparse.unit).sum()
        mean_growth = (growth @ (positive + trace) / (positive + trace).sum())[..., None]
        varied = self._spread(growth * positive + mean_growth * trace)
        smooth.growth[..., bins] = np.maximum(varied / self._spread(positive + trace), LEAST_GROWTH)
        return smooth


class _Expectation:
    """Of all bins, with a signal of 2 sigma, which is where a limit lies. Each array is (bins,)."""

    def __init__(
        self, setup: Setup, sums: WeightSums, sparse: SparseBins, real: RealEvents, has_signal: bool
    ) -> None:
        self.fakes = np.maximum(sums.positive - sums.negative - real.background_weights, 0)
        self.fakes[sparse.bins] = sparse.fakes
        self._real, self._unit = real, sums.unit.copy()
        self._unit[sparse.bins] = sparse.unit
        self._is_hidden = np.array([region.hides_tight for region in setup.regions for _ in region.bins])
        self.mu = 3 / real.signal.sum() if has_signal else 0.0
        for _ in range(5 * has_signal):
            self.mu = 2 / math.sqrt((real.signal**2 / (self.tight_variance + self.weights_variance)).sum())

    @property
    def tight_variance(self) -> Array:
        real = self._real
        variance = self.mu * real.signal + real.backgrounds + self.fakes + real.variance + 1e-9
        return np.where(self._is_hidden, UNSEEN_VARIANCE, variance)

    @property
    def weights_variance(self) -> Array:
        real = self._real
        return np.asarray(self._unit * (self.mu * real.signal_weights + real.background_weights + self.fakes))


def _slopes(setup: Setup, sums: WeightSums, sparse: SparseBins, expected: _Expectation) -> dict[str, Array]:
    """As ``real_slopes``, with the non-closures and the efficiencies, and without the fixed parameters."""
    slopes = real_slopes(setup, 1.0 if setup.is_measurement else expected.mu)

    def add(name: str, count: int, bins: range | slice, change: Array) -> None:
        slopes.setdefault(name, np.zeros((2, setup.bins)))[count, bins] += change

    for region in (region for region in setup.regions if region.by_weights):
        for name, (hi, lo) in region.fakes[0].nonclosures.items():
            add(name, TIGHT, region.bins, expected.fakes[region.bins] * (hi - lo) / 2)
    sparse_weights = sums.positive[sparse.bins]
    for name, (up, down) in zip(sums.parameters, sums.growth):
        growth = (up - down) / 2
        growth[sparse.bins] = ratio(growth[sparse.bins] @ sparse_weights, sparse_weights.sum())
        add(name, WEIGHTS, slice(None), -expected.fakes * growth)
    return {name: slope for name, slope in slopes.items() if not setup.parameters[name].fixed[0]}


class _Imitation:
    """How the fakes can stand in for a change of the real events, when the parameters of ``slopes`` help them."""

    def __init__(self, setup: Setup, expected: _Expectation, slopes: dict[str, Array]) -> None:
        self._tight_variance, self._weights_variance = expected.tight_variance, expected.weights_variance
        self._variance = self._tight_variance + self._weights_variance
        self._changes = np.reshape(list(slopes.values()), (-1, 2, setup.bins))
        widths = []
        for item in map(setup.parameters.__getitem__, slopes):
            size = expected.mu if item.name == setup.poi and expected.mu else abs(item.inits[0]) or 1.0
            widths.append(item.widths[0] if item.constraint else FREE_WIDTH * size)
        self._information = self._overlaps(self._changes) + np.diag(np.array(widths) ** -2.0)

    def _overlaps(self, changes: Array) -> Array:
        """(parameters, changes). With free fakes, a bin measures its tight count less its weights."""
        own, other = (both[:, TIGHT] - both[:, WEIGHTS] for both in (self._changes, changes))
        return np.asarray(own / self._variance @ other.T)

    def _by_fakes(self, changes: Array) -> Array:
        tight, weights = changes[:, TIGHT], changes[:, WEIGHTS]
        return np.asarray((tight * self._weights_variance + weights * self._tight_variance) / self._variance)

    def of_parameters(self, targets: Array) -> Array:
        """(targets, bins), for some of the parameters. All the others move when a target does."""
        movements = np.linalg.solve(self._information, (targets * np.sqrt(self._information.diagonal())).T)
        return self._by_fakes(np.tensordot(movements.T, self._changes, 1))

    def of_templates(self, templates: Array) -> Array:
        """(templates, bins), for what the parameters leave of each."""
        movements = np.linalg.solve(self._information, self._overlaps(templates))
        return self._by_fakes(templates - np.tensordot(movements.T, self._changes, 1))


def _directions(setup: Setup, sums: WeightSums, sparse: SparseBins, target: Target) -> Array:
    """(directions, sparse bins): h, for each POI of a measurement or else for one target, and for each template of a
    POI that acts through a formula. Only 0 if nothing is free but the fakes."""
    real = without_search(setup, real_events(setup))
    has_signal = target is Target.SIGNAL and bool(real.signal.any())
    expected = _Expectation(setup, sums, sparse, real, has_signal)
    slopes = _slopes(setup, sums, sparse, expected)
    nuisances = {name: slope for name, slope in slopes.items() if name not in setup.pois}
    if not has_signal and not (setup.is_measurement and target is Target.SIGNAL):
        slopes = nuisances

    directions = np.zeros((1, setup.bins))
    if any(is_free := [not setup.parameters[name].constraint for name in slopes]):
        targets = [[name == poi for name in slopes] for poi in sorted(setup.pois) if poi in slopes]
        directions = _Imitation(setup, expected, slopes).of_parameters(np.array(targets or [is_free]))
    directions = directions[:, sparse.bins] / sparse.fakes

    if target is Target.SIGNAL and len(templates := curved_templates(setup)):
        imitations = _Imitation(setup, expected, nuisances).of_templates(templates)
        directions = _distinct(np.vstack([directions, imitations[:, sparse.bins] / sparse.fakes]))
    return np.asarray(directions)


def _distinct(directions: Array) -> Array:
    """Without those that are 0, or a multiple of an earlier one; but at least one."""
    units = ratio(directions, np.linalg.norm(directions, axis=1, keepdims=True))
    is_new = units.any(axis=1) & ~np.tril(np.abs(units @ units.T) > PARALLEL, -1).any(axis=1)
    return directions[is_new] if is_new.any() else directions[:1]


def _hats(direction: Array) -> Array:
    """(hats, sparse bins). Each has some bin in the upper half of its slopes, so that the data can fix its height."""
    lowest, highest = direction.min(), direction.max()
    if highest - lowest <= RESOLUTION * np.abs(direction).max():
        return np.ones((1, len(direction)))
    knots = np.linspace(lowest, highest, HATS)
    if lowest < NOTABLY_NEGATIVE * highest < 0:
        knots = np.append(lowest, np.linspace(0, highest, HATS))
    nearest = np.abs(direction[:, None] - knots).argmin(axis=1)
    knots = knots[np.unique(nearest)]
    return np.array([np.interp(direction, knots, corner) for corner in np.eye(len(knots))])


def _hats_of_several(directions: Array) -> Array:
    """Each direction gives its positive part and its negative one, and a last hat has the rest. So the fakes are free
    along all. A part that is small, or that the others nearly make up, is left out."""
    scaled = ratio(directions, np.abs(directions).max(axis=1, keepdims=True))
    parts = np.vstack([np.maximum(scaled, 0), np.maximum(-scaled, 0)])
    kept = np.ones((1, directions.shape[1]))
    for part in parts[parts.max(axis=1) > RESOLUTION]:
        rest = part - np.linalg.lstsq(kept.T, part, rcond=None)[0] @ kept
        if np.linalg.norm(rest) > RESOLUTION * np.linalg.norm(part):
            kept = np.vstack([kept, part])
    hats = kept[1:] / kept[1:].sum(axis=0).max(initial=1)
    remainder = np.maximum(1 - hats.sum(axis=0), 0)
    return np.vstack([hats, remainder])


def pool_of(setup: Setup, sums: WeightSums, sparse: SparseBins, target: Target) -> PooledFakes:
    directions = _directions(setup, sums, sparse, target)
    return PooledFakes(sparse, _hats(directions[0]) if len(directions) == 1 else _hats_of_several(directions))
