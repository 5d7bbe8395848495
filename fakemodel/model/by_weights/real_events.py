"""What the samples of real objects put into each bin at their initial values, and how that moves with the parameters.

This is a first-order picture of the likelihood that needs no fit.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterator
from typing import NamedTuple

import numpy as np

from fakemodel.model.channels import Region, Sample
from fakemodel.model.modifier import Function, Modifier
from fakemodel.model.modifiers.nonclosure import NonClosure
from fakemodel.model.modifiers.normfactor import NormFactor
from fakemodel.model.modifiers.quadratic import Quadratic
from fakemodel.model.modifiers.staterror import StatError
from fakemodel.model.parameters import STATISTICAL_KINDS, Kind
from fakemodel.model.setup import Setup
from fakemodel.support.arrays import Array, ratio

TIGHT, WEIGHTS = range(2)


class RealEvents(NamedTuple):
    """Each is (bins,). Tight events are those without a loose object, and the signal is at its nominal values."""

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


def _factors(sample: Sample) -> list[Modifier]:
    return [m for m in sample.modifiers if m.kind not in (Kind.THETA, *STATISTICAL_KINDS)]


def _shares(sample: Sample) -> Array:
    """(TIGHT or WEIGHTS, bins): what one of its tight events adds to each."""
    if sample.loose_events is None:
        return np.outer([1.0, 0.0], np.ones(len(sample.data)))
    passing, weighted = sample.loose_events.nominal
    return np.array(
        [1 - np.clip(ratio(passing, sample.data), 0, 1), np.maximum(ratio(weighted, sample.data), 0)]
    )


def _per_tight_event(setup: Setup, region: Region, sample: Sample) -> Array:
    """(TIGHT or WEIGHTS, bins): what the sample's ``data`` are to be multiplied by."""
    return np.asarray(setup.scale(region, _factors(sample), setup.nominal_values) * _shares(sample))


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
    """By parameter that acts on whole samples, (TIGHT or WEIGHTS, bins): the change for a step of 1, with the signal
    at ``mu`` times its nominal yield."""
    slopes: dict[str, Array] = {}
    for region, sample in _real_samples(setup):
        scales = _per_tight_event(setup, region, sample)
        strength = mu if setup.carries_poi(sample) else 1.0
        changes = []
        for modifier in sample.modifiers:
            if not isinstance(modifier, NonClosure) and (sides := modifier.sides(sample.data)):
                changes.append((modifier.name, scales * strength * (sides[0] - sides[1]) / 2))
        factors = [m for m in sample.modifiers if isinstance(m, NormFactor | Function)]
        for name in dict.fromkeys(name for factor in factors for name in factor.parameter_names):
            slope = setup.slope_of_scale(region, _factors(sample), setup.nominal_values, name, 1.0)
            changes.append(
                (name, _shares(sample) * sample.data * slope * (1.0 if name == setup.poi else strength))
            )
        for name, change in changes:
            if name not in slopes:
                slopes[name] = np.zeros((2, setup.bins))
            slopes[name][:, region.bins.start : region.bins.stop] += change
    return slopes


def curved_templates(setup: Setup) -> Array:
    """(templates, TIGHT or WEIGHTS, bins): all that the POIs can add where they do not simply scale a sample. No one
    slope stands for those: it depends on the parameters' units and values, and may be 0."""
    templates: dict[Hashable, Array] = defaultdict(lambda: np.zeros((2, setup.bins)))
    for region, sample in _real_samples(setup):
        if not setup.carries_poi(sample):
            continue
        free = [m for m in sample.modifiers if isinstance(m, NormFactor | Function)]
        if not sample.functions and all(setup.nominal_values[m.name].all() for m in free):
            continue
        others = [m for m in _factors(sample) if m not in free]
        bare = setup.scale(region, others, setup.nominal_values) * _shares(sample) * sample.data
        scaled_by = frozenset(m.name for m in free)
        for form in sample.of_class(Quadratic):
            for term, coefficients in enumerate(form.coefficients.T[1:]):
                templates[scaled_by, *form.names, term][:, region.bins] += bare * coefficients
        if any(
            not isinstance(m, Quadratic) and not set(m.parameter_names).isdisjoint(setup.pois) for m in free
        ):
            templates[scaled_by][:, region.bins] += bare
    return np.reshape([own for own in templates.values() if own.any()], (-1, 2, setup.bins))


def without_search(setup: Setup, real: RealEvents) -> RealEvents:
    """The signal of a measurement is there, so it counts among the backgrounds of the fakes."""
    if not setup.is_measurement:
        return real
    backgrounds, weights = real.backgrounds + real.signal, real.background_weights + real.signal_weights
    return RealEvents(0 * real.signal, 0 * real.signal, backgrounds, weights, real.variance)
