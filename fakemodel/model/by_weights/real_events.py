"""What the samples of real objects put into each bin at their initial values, and how that moves with the parameters.

This is a first-order picture of the likelihood that needs no fit.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fakemodel.model.channels import Region, Sample
from fakemodel.model.modifiers.nonclosure import NonClosure
from fakemodel.model.modifiers.normfactor import NormFactor
from fakemodel.model.modifiers.staterror import StatError
from fakemodel.model.parameters import STATISTICAL_KINDS, Kind
from fakemodel.model.setup import Setup
from fakemodel.support.arrays import Array, ratio

TIGHT, WEIGHTS = range(2)


class RealEvents(NamedTuple):
    """Each is (bins,). Tight events are those without a loose object, and the signal is at mu = 1."""

    signal: Array
    signal_weights: Array
    backgrounds: Array
    background_weights: Array
    variance: Array  # of the tight backgrounds, from the size of their simulations


def _real_samples(setup: Setup) -> Iterator[tuple[Region, Sample]]:
    """Outside the default likelihood, the fakes count as one more background."""
    for region in setup.regions:
        for sample in region.samples:
            if not (sample.is_fake and region.by_weights):
                yield region, sample


def _per_tight_event(setup: Setup, region: Region, sample: Sample) -> Array:
    """(TIGHT or WEIGHTS, bins): what the sample's ``data`` are to be multiplied by."""
    factors = (m for m in sample.modifiers if m.kind not in (Kind.THETA, *STATISTICAL_KINDS))
    scale = setup.scale(region, factors, setup.nominal_values)
    if sample.loose_events is None:
        return np.array([scale, 0 * scale])
    passing, weighted = sample.loose_events.nominal
    all_tight = 1 - np.clip(ratio(passing, sample.data), 0, 1)
    return np.asarray(scale * [all_tight, np.maximum(ratio(weighted, sample.data), 0)])


def real_events(setup: Setup) -> RealEvents:
    signal, backgrounds = np.zeros((2, 2, setup.bins))
    variance = np.zeros(setup.bins)
    for region, sample in _real_samples(setup):
        scales = _per_tight_event(setup, region, sample)
        if setup.carries_poi(sample):
            signal[:, region.bins] += scales * sample.data
            continue
        backgrounds[:, region.bins] += scales * sample.data
        for modifier in sample.of_class(StatError):
            variance[region.bins] += (scales[TIGHT] * modifier.errors) ** 2
    signal, backgrounds = np.maximum(signal, 0), np.maximum(backgrounds, 0)
    return RealEvents(signal[TIGHT], signal[WEIGHTS], backgrounds[TIGHT], backgrounds[WEIGHTS], variance)


def real_slopes(setup: Setup, mu: float) -> dict[str, Array]:
    """By parameter that acts on whole samples, (TIGHT or WEIGHTS, bins): the change for a step of 1, at this mu."""
    slopes: dict[str, Array] = {}
    for region, sample in _real_samples(setup):
        scales = _per_tight_event(setup, region, sample)
        strength = mu if setup.carries_poi(sample) else 1.0
        bins = slice(region.bins.start, region.bins.stop)
        for modifier in sample.modifiers:
            name = modifier.name
            if name == setup.poi:
                change = sample.data
            elif isinstance(modifier, NormFactor):
                change = strength * ratio(sample.data, setup.parameters[name].inits)
            elif not isinstance(modifier, NonClosure) and (sides := modifier.sides(sample.data)):
                change = strength * (sides[0] - sides[1]) / 2
            else:
                continue
            if name not in slopes:
                slopes[name] = np.zeros((2, setup.bins))
            slopes[name][:, bins] += scales * change
    return slopes
