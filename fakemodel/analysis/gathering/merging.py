"""Regions as one bin each."""

import dataclasses
from collections.abc import Container

import numpy as np

from fakemodel.analysis.counting.counts import Counted, added
from fakemodel.analysis.gathering.records import Change, Gathered, RegionCounts, SampleCounts
from fakemodel.analysis.plan import RegionPlan
from fakemodel.objects.cells import Cells, SharedEvents
from fakemodel.objects.fake_factors import fake_factor, fake_factor_weights
from fakemodel.support.arrays import Array


def _total(by_bin: Array) -> Array:
    return np.asarray(by_bin.sum(axis=-1, keepdims=True))


def _in_one_bin(counted: Counted) -> Counted:
    return added([counted._replace(cells=counted.cells.moved_to(0))])


def _sample(sample: SampleCounts) -> SampleCounts:
    changes = {
        name: Change(_total(own.sums), _total(own.unsmoothed), _total(own.noise))
        for name, own in sample.changes.items()
    }
    errors = np.sqrt(_total(sample.errors**2))
    return dataclasses.replace(sample, yields=_total(sample.yields), errors=errors, changes=changes)


def _fakes_by_bin(region: RegionCounts, gathered: Gathered) -> Array:
    """Roughly, as the weights with which the non-closures of the bins are averaged."""
    loose = region.data.where(region.data.cells.n_loose > 0)
    factors = fake_factor([item.fake_efficiency for item in gathered.items])
    fakes = np.bincount(
        loose.cells.bin, loose.events * fake_factor_weights(loose.cells, factors), region.plan.size
    )
    return np.maximum(fakes, 1e-9)


def _as_one_bin(region: RegionCounts, gathered: Gathered) -> RegionCounts:
    fakes, nonclosures = _fakes_by_bin(region, gathered), {}
    for name, sides in region.nonclosures.items():
        hi, lo = (float((side * fakes).sum() / fakes.sum()) for side in sides)
        nonclosures[name] = hi, lo
    return dataclasses.replace(
        region.with_events(_in_one_bin),
        plan=dataclasses.replace(region.plan, variable=None, edges=RegionPlan.edges),
        samples={name: _sample(own.with_events(_in_one_bin)) for name, own in region.samples.items()},
        nonclosures=nonclosures,
    )


def with_single_bins(gathered: Gathered, names: Container[str]) -> Gathered:
    """With each of these regions as one bin."""

    def merged(cells: Cells, name: str) -> Cells:
        return cells.moved_to(0) if name in names else cells

    regions = [
        _as_one_bin(region, gathered) if region.plan.name in names else region for region in gathered.regions
    ]
    shared = {
        (first, second): SharedEvents.joined(
            [SharedEvents(merged(events.first, first), merged(events.second, second), events.events)]
        )
        for (first, second), events in gathered.shared.items()
    }
    return dataclasses.replace(gathered, regions=regions, shared=shared)
