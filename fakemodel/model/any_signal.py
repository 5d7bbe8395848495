"""A channel as one bin, with one event that stands for any signal."""

import dataclasses
from collections.abc import Mapping, Sequence

import numpy as np

from fakemodel.errors import InputError
from fakemodel.model.by_weights.loose_events import LooseEvents, Parts, loose_events_like_data, no_slopes
from fakemodel.model.channels import Observation, Region, Sample
from fakemodel.model.modifiers.histosys import HistoSys
from fakemodel.model.modifiers.nonclosure import NonClosure
from fakemodel.model.modifiers.normfactor import NormFactor
from fakemodel.model.modifiers.staterror import StatError
from fakemodel.model.parameters import PER_BIN_KINDS
from fakemodel.model.setup import Setup
from fakemodel.objects.cells import SharedEvents, tally
from fakemodel.objects.fake_factors import fake_factor, fake_factor_weights
from fakemodel.support.arrays import Array, ratio
from fakemodel.support.wording import quote

LEAST_YIELD = 0.2  # of its statistical error. The error scales the yield, so a yield of 0 would lose it.


def one_signal_event(region: Region, name: str, poi: str, efficiencies: Array) -> Sample:
    """For a channel of one bin. All its objects are tight. They are like those of the simulated backgrounds, or else
    like those of the data's events with a loose object."""
    signal = Sample(name, np.ones(1), [NormFactor(poi)])
    if not region.selection:
        return signal
    like = {
        s: s.loose_events for s in region.samples if s.loose_events and s.loose_events.follow_tight_events
    }
    all_tight = sum(float(sample.data[0] - loose.nominal.passing[0]) for sample, loose in like.items())
    if not all_tight > 0:
        observed = region.observed.counts
        return signal.with_loose_events(
            loose_events_like_data(observed, signal.data, region.selection, efficiencies)
        )
    weighted = np.sum([loose.nominal.weighted for loose in like.values()], axis=0) / all_tight
    slopes = np.sum([loose.slopes for loose in like.values()], axis=0) / all_tight
    return signal.with_loose_events(
        LooseEvents(Parts(np.zeros(1), weighted), np.zeros(1), slopes, no_slopes(slopes))
    )


def _total(by_bin: Array) -> Array:
    return np.asarray(by_bin.sum(axis=-1, keepdims=True))


def _loose_events_in_one_bin(sample: Sample, loose: LooseEvents) -> LooseEvents:
    """Where they follow a variation of the tight events, they do so bin by bin."""
    variations = {
        m.name: np.array(loose.nominal) * ratio(np.array([m.hi, m.lo]), sample.data)[:, None]
        for m in sample.of_class(HistoSys)
    }
    return LooseEvents(
        Parts(*map(_total, loose.nominal)),
        np.sqrt(_total(loose.stat**2)),
        _total(loose.slopes),
        _total(loose.factor_slopes),
        {name: _total(sides) for name, sides in (variations | loose.variations).items()},
    )


def _sample_in_one_bin(sample: Sample, fakes: Array, raised_by: float) -> Sample:
    """``fakes`` are the weights with which the non-closures of the bins are averaged."""
    modifiers = [m.in_one_bin(fakes if isinstance(m, NonClosure) else sample.data) for m in sample.modifiers]
    data = _total(sample.data)
    if raised_by:  # what single bins needed, their sum seldom does
        least = LEAST_YIELD * np.linalg.norm([m.errors for m in modifiers if isinstance(m, StatError)])
        fall = np.minimum(raised_by, data - least)
        modifiers = [
            HistoSys(m.name, m.hi - fall, m.lo - fall) if isinstance(m, HistoSys) else m for m in modifiers
        ]
        data = data - fall
    loose = sample.loose_events and _loose_events_in_one_bin(sample, sample.loose_events)
    return Sample(sample.name, data, modifiers, sample.is_fake, loose)


def _check_mergeable(setup: Setup, region: Region) -> None:
    elsewhere = {
        name for other, sample in setup.samples() if other is not region for name in sample.parameter_names
    }
    for name in dict.fromkeys(name for sample in region.samples for name in sample.parameter_names):
        item, settings = setup.parameters[name], setup.measurement.settings_of(name)
        is_set = any(values is not None for values in (settings.auxdata, settings.sigmas, settings.factors))
        is_held = settings.fixed or not setup.measurement.held.keys().isdisjoint([name, *item.labels])
        if item.kind in PER_BIN_KINDS and (is_set or is_held or (name in elsewhere and not item.first)):
            raise InputError(
                f"the bins of {quote(name)} cannot be merged, since they are set or shared one by one"
            )


def with_one_bin(setup: Setup, channel: str, raised_by: Mapping[str, Sequence[float]]) -> Setup:
    """With the bins of this channel added up. ``raised_by`` is as its description has it."""
    region = setup.region(channel)
    if len(region.bins) == 1:
        return setup
    _check_mergeable(setup, region)
    cells, events = region.observed.counts
    fakes = np.ones(len(region.bins))
    if region.selection:
        weights = (cells.n_loose > 0) * fake_factor_weights(
            cells, fake_factor(setup.nominal_efficiencies[:, 1])
        )
        fakes = np.maximum(np.bincount(cells.bin, events * weights, len(region.bins)), 1e-9)
    samples = [_sample_in_one_bin(s, fakes, sum(raised_by.get(s.name, ()))) for s in region.samples]
    counts, weights_only = (
        tally(cells.moved_to(0), n) for cells, n in (region.observed.counts, region.observed.weights_only)
    )
    merged = dataclasses.replace(
        region, samples=samples, observed=Observation(counts, weights_only, region.observed.shared)
    )

    def with_moved_shared(other: Region) -> Region:
        shared = {
            name: SharedEvents(
                here.moved_to(0) if other is merged else here,
                there.moved_to(0) if name == channel else there,
                n,
            )
            for name, (here, there, n) in other.observed.shared.items()
        }
        return dataclasses.replace(other, observed=dataclasses.replace(other.observed, shared=shared))

    per_bin = {m.name for sample in region.samples for m in sample.modifiers if m.kind in PER_BIN_KINDS}
    settings = {name: given for name, given in setup.measurement.settings.items() if name not in per_bin}
    regions = [with_moved_shared(merged if other is region else other) for other in setup.regions]
    return setup.with_regions(regions).with_measurement(settings=settings)
