"""The expected events, by event category, of the channels with the default likelihood.

That likelihood has no shapes. So the events of each kind are spread as the observed ones of that kind are.
"""

import numpy as np

from fakemodel.likelihood.graph.builder import NodeValues, Parameters
from fakemodel.likelihood.model import CompiledModel
from fakemodel.model.by_weights.weight_sums import kinds_of
from fakemodel.model.channels import Region
from fakemodel.model.setup import Setup
from fakemodel.objects.cells import Cells, Counts, tally
from fakemodel.objects.fake_factors import fake_factor, fake_factor_weights
from fakemodel.objects.selection import MAX_OBJECTS
from fakemodel.support.arrays import Array, ratio


def _candidates(setup: Setup, region: Region) -> Counts:
    """The observed events; and for a bin that lacks some kind, a trace of all others and of the simplest ones."""
    cells, values = setup.counts
    is_own = region.holds(cells)
    cells, values = cells[is_own], values[is_own]
    first = [np.zeros((1, m), int) for m in range(1, MAX_OBJECTS + 1)]
    simplest = Cells.joined(
        [Cells.from_parts(0, own, np.arange(own.size) < n) for own in first for n in (0, 1)]
    )
    spare = Cells.joined([cells, cells.all_tight(), simplest])
    traces = np.concatenate([1e-12 * values, 1e-24 * values, 10.0 ** -(36 + 12 * simplest.multiplicity)])
    every = Cells.joined([cells, *(spare.moved_to(b) for b in region.bins)])
    return tally(every, np.concatenate([values, np.tile(traces, len(region.bins))]))


def _expected(model: CompiledModel, region: Region, values: NodeValues) -> Counts:
    setup, fitted = model.declared, model.setup
    cells, shares = _candidates(setup, region)
    kinds, bins = kinds_of(cells, [region]), cells.bin - region.bins.start
    weights = kinds.weighted * fake_factor_weights(cells, fake_factor(setup.nominal_efficiencies[:, 1]))

    def by_bin(amounts: Array) -> Array:
        return np.bincount(bins, amounts, len(region.bins))

    def scaled(chosen: Array, wanted: Array, each: Array | float = 1.0) -> Array:
        return np.asarray(
            chosen * shares * ratio(np.maximum(wanted, 0), by_bin(chosen * shares * each))[bins]
        )

    tight = [
        sum(model.yields[s].at(values) for s in part.samples) for part in fitted.tight_parts(region.name)
    ]
    loose = fitted.loose_part(region.name)
    names = {sample.name for sample in region.samples}
    net_weights = sum(model.yields[s].at(values) for s in loose.samples if s.name in names)

    is_positive = (weights > 0) & ~kinds.passing
    events = shares * ~(kinds.all_tight | kinds.passing | is_positive)
    events += scaled(kinds.all_tight, np.asarray(tight[0]))
    if len(tight) > 1:
        events += scaled(kinds.passing, np.asarray(tight[1]))
    events += scaled(is_positive, net_weights - by_bin(events * weights), weights)
    return Counts(cells[events > 1e-9], events[events > 1e-9])


def with_same_passing_fakes(model: CompiledModel, start: Parameters, x: Parameters) -> Parameters:
    """The count of tight events with a loose object is free, and the fakes are what the real samples leave of it.
    This sets that count so that the fakes keep, at x, the value that they have at the start."""
    x, values = x.copy(), model.values(np.array([start, x]))
    for part in model.setup.regions:
        if part.part_of and part.has_tight_events:
            *others, count = part.samples
            real = sum((model.yields[own].at(values) for own in others if not own.is_fake), np.zeros((2, 1)))
            factors = model.by_name(x)[count.modifiers[0].name]
            factors += ratio(real[1] - real[0], count.data * np.array(part.unit))
    return x


def expected_weighted(model: CompiledModel, values: NodeValues) -> Counts:
    parts = [_expected(model, region, values) for region in model.declared.regions if region.by_weights]
    return Counts(
        Cells.joined([part.cells for part in parts]), np.concatenate([[], *(part.values for part in parts)])
    )
