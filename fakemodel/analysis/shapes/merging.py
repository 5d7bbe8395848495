"""Regions as one bin each. The paper's likelihood needs that before it makes its shapes from the events."""

import dataclasses
from collections.abc import Container

import numpy as np

from fakemodel.analysis.counting.counts import Counted, added
from fakemodel.analysis.histograms.records import Change, Histograms, RegionHistograms, SampleHistograms
from fakemodel.analysis.plan import RegionPlan
from fakemodel.objects.cells import Cells, SharedEvents
from fakemodel.objects.fake_factors import fake_factor, fake_factor_weights
from fakemodel.support.arrays import Array


def _total(by_bin: Array) -> Array:
    return np.asarray(by_bin.sum(axis=-1, keepdims=True))


def _in_one_bin(counted: Counted) -> Counted:
    return added([counted._replace(cells=counted.cells.moved_to(0))])


def _sample(sample: SampleHistograms) -> SampleHistograms:
    changes = {
        name: Change(_total(own.sums), _total(own.unsmoothed), _total(own.noise))
        for name, own in sample.changes.items()
    }
    errors = np.sqrt(_total(sample.errors**2))
    return dataclasses.replace(
        sample,
        yields=_total(sample.yields),
        errors=errors,
        changes=changes,
        weighted=_total(sample.weighted + 0 * sample.yields),
        passing=_total(sample.passing + 0 * sample.yields),
    )


def _fakes_by_bin(region: RegionHistograms, histograms: Histograms) -> Array:
    """Roughly, as the weights with which the non-closures of the bins are averaged."""
    loose = region.data.where(region.data.cells.n_loose > 0)
    factors = fake_factor([item.fake_efficiency for item in histograms.items])
    fakes = np.bincount(
        loose.cells.bin, loose.events * fake_factor_weights(loose.cells, factors), region.plan.size
    )
    return np.maximum(fakes, 1e-9)


def _as_one_bin(region: RegionHistograms, histograms: Histograms) -> RegionHistograms:
    fakes, nonclosures = _fakes_by_bin(region, histograms), {}
    for name, sides in region.nonclosures.items():
        hi, lo = (float((side * fakes).sum() / fakes.sum()) for side in sides)
        nonclosures[name] = hi, lo
    return dataclasses.replace(
        region.with_events(_in_one_bin),
        plan=dataclasses.replace(region.plan, variable=None, edges=RegionPlan.edges, axes=()),
        samples={name: _sample(own.with_events(_in_one_bin)) for name, own in region.samples.items()},
        nonclosures=nonclosures,
    )


def with_single_bins(histograms: Histograms, names: Container[str]) -> Histograms:
    """With each of these regions as one bin."""

    def merged(cells: Cells, name: str) -> Cells:
        return cells.moved_to(0) if name in names else cells

    regions = [
        _as_one_bin(region, histograms) if region.plan.name in names else region
        for region in histograms.regions
    ]
    shared = {
        (first, second): SharedEvents.joined(
            [SharedEvents(merged(events.first, first), merged(events.second, second), events.events)]
        )
        for (first, second), events in histograms.shared.items()
    }
    return dataclasses.replace(histograms, regions=regions, shared=shared)
