"""The events that stand in for the tight ones of a blind region. ``Selected`` has dropped those as it read them."""

import dataclasses
from collections.abc import Mapping, Sequence

import numpy as np
from scipy.special import comb

from fakemodel.analysis.counting.counts import NOTHING, Counted, added
from fakemodel.analysis.histograms.records import Histograms, RegionHistograms
from fakemodel.analysis.loose_events import efficiencies_of, tight_events
from fakemodel.efficiencies.categories import MapCategory
from fakemodel.model.channels import Observation, Region
from fakemodel.model.setup import Setup
from fakemodel.objects.cells import Cells, Counts, tally
from fakemodel.objects.fake_factors import fake_factor, fake_factor_weights, passes_if_tight
from fakemodel.objects.selection import Selection, outcome_of, outcomes
from fakemodel.results.predictions.channel import Prediction
from fakemodel.results.predictions.predictor import Predictor
from fakemodel.results.predictions.shared import Shared
from fakemodel.support.arrays import Array, ratio
from fakemodel.support.wording import listing, quote

MOST_CELLS = (
    1000  # of one bin and sample; a large simulation would fill the workspace with its event categories
)
STEPS = 300


def _scaled_to(cells: Cells, shares: Array, yields: Array) -> Counted:
    """So many events in each bin, shared among its cells. Of too many cells, evenly spaced ones are kept."""
    shares = np.maximum(shares, 0)
    shares = shares * ratio(1, np.bincount(cells.bin, shares, len(yields)))[cells.bin]
    for b in np.flatnonzero(np.bincount(cells.bin) > MOST_CELLS):
        own = cells.bin == b
        shares[own] = np.diff(np.round(MOST_CELLS * np.cumsum(shares[own])), prepend=0) / MOST_CELLS
    events = shares * np.maximum(yields, 0)[cells.bin]
    return Counted(cells, events, events, events).where(events > 0)


def _hidden_outcomes(seen: Counted, selection: Selection, efficiencies: Array) -> Array:
    """(cells, outcomes): the fakes with each outcome that go with one seen event of each cell.

    All cells have one number of objects. Events are of kinds: by how many of their objects of either charge are
    fake. The shares of the kinds are fitted to the seen events, by expectation-maximisation.
    """
    cells, size = seen.cells, seen.cells.positions
    is_fake, is_loose = outcomes(size)[1:], outcomes(size)
    is_negative = selection.is_negative(cells.category)
    tight = efficiencies[cells.category[:, None, :], is_fake.astype(int)][:, :, None, :]
    chance = np.where(is_loose, 1 - tight, tight).prod(axis=3)  # (cells, which are fake, outcomes)
    is_hidden = selection.by_outcome(is_negative)
    visible = (chance * ~is_hidden[:, None]).sum(axis=2)
    as_seen = chance[np.arange(len(cells)), :, outcome_of(cells.is_loose)]

    negative, fakes = is_negative.sum(axis=1, keepdims=True), is_fake.sum(axis=1)
    negative_fakes = is_negative.astype(int) @ is_fake.T
    kind = (negative * (size + 1) + negative_fakes) * (size + 1) + fakes  # (cells, which are fake)
    ways = comb(negative, negative_fakes) * comb(size - negative, fakes - negative_fakes)
    shares = np.ones(kind.max() + 1)
    for _ in range(STEPS):
        likelihood = as_seen * shares[kind] / ways
        events = ratio(ratio(likelihood, likelihood.sum(axis=1, keepdims=True)), visible)
        shares = np.maximum(np.bincount(kind.ravel(), (seen.weights[:, None] * events).ravel()), 1e-9)
    return np.asarray(np.einsum("cn,cno->co", events, chance) * is_hidden)


def _hidden_fakes(region: RegionHistograms, categories: Sequence[MapCategory]) -> Counted:
    """Those that pass with a loose object. The simulated backgrounds are subtracted from the seen events."""
    selection, bins = region.selection, region.plan.size
    prompt = [sample.events.scaled(-1) for sample in region.samples.values() if sample.role == "background"]
    seen = added([region.data, *prompt])
    seen = seen.where(~seen.cells.passes(selection))
    parts = [NOTHING]
    for rows, cells in seen.cells.by_multiplicity():
        if not selection.by_tight(cells.positions)[:-1].any():
            continue
        own = seen.where(rows)._replace(cells=cells)
        hidden = own.weights[:, None] * _hidden_outcomes(own, selection, efficiencies_of(categories))
        for is_loose, events in zip(outcomes(cells.positions)[1:], hidden.T[1:]):
            parts.append(
                Counted(Cells.from_parts(cells.bin, cells.category, is_loose), events, events, events)
            )
    found = added(parts)
    return _scaled_to(found.cells, found.events, np.bincount(found.cells.bin, found.events, bins))


def _with_hidden_passing(region: RegionHistograms, categories: Sequence[MapCategory]) -> RegionHistograms:
    """The blind region, with a prediction of its tight events that have a loose object too.

    The likelihood takes those events as their own estimate, so the fit cannot predict them.
    """
    parts = [_hidden_fakes(region, categories)]
    for sample in region.samples.values():
        if sample.role != "signal":
            tight = tight_events(sample, region.selection, categories)
            tight = tight.where(tight.cells.n_loose > 0)
            yields = np.bincount(tight.cells.bin, tight.weights, region.plan.size)
            parts.append(_scaled_to(tight.cells, tight.weights, yields))
    if not any(len(part.cells) for part in parts):
        return region
    return dataclasses.replace(region, data=added([region.data, *parts]))


def _expected_all_tight(
    region: RegionHistograms, categories: Sequence[MapCategory], yields: Mapping[str, Array]
) -> Counts:
    """Events for these ``yields``, by sample, whose objects are all tight. Only Method A looks at their categories:
    a simulation's are its own, and the fakes' those of the events that predict them."""
    data = region.data.where(passes_if_tight(region.data.cells, region.selection))
    weights = fake_factor_weights(data.cells, fake_factor(efficiencies_of(categories)[:, 1]))
    like_data = data.cells.all_tight(), data.events * np.maximum(weights, 1e-9)
    parts = [NOTHING]
    for name, own in yields.items():
        cells, shares = like_data
        if name in region.samples:
            tight = tight_events(region.samples[name], region.selection, categories)
            cells, shares = tight.cells, np.abs(tight.weights) * (tight.cells.n_loose == 0)
        parts.append(_scaled_to(cells, shares, own))
    found = added(parts)
    if any(own.min() < -1e-9 for own in yields.values()):  # as an interference is
        found = _scaled_to(found.cells, found.events, np.sum(list(yields.values()), axis=0))
    return tally(found.cells, found.events)


def with_hidden_passing(histograms: Histograms) -> Histograms:
    """The first of two steps, before there is a model."""
    regions, warnings = [], list(histograms.warnings)
    for region in histograms.regions:
        is_needed = region.plan.blind and region.plan.categories == "loose" and histograms.categories
        regions.append(_with_hidden_passing(region, histograms.items) if is_needed else region)
        if (hidden := regions[-1].data.events.sum() - region.data.events.sum()) and not region.plan.parent:
            warnings.append(
                f"region {quote(region.plan.name)} is blind, and about {hidden:.3g} of its tight events have a loose "
                "object too. The other events hardly tell how many, so its fakes may be off by a factor of 2 or "
                "more until it is opened; a cut on count() avoids that"
            )
    return dataclasses.replace(histograms, regions=regions, warnings=warnings)


def _with_expectation(
    channel: Region, predictor: Predictor, shared: Shared, histograms: Histograms
) -> Region:
    """In the place of its tight events; or in the default likelihood, of those whose objects are all tight."""
    prediction = Prediction(predictor.channel(channel.name), shared)
    if not channel.selection:
        return dataclasses.replace(channel, observed=Observation.plain(prediction.expected_events()))
    cells, events = channel.observed.counts
    is_replaced = cells.passes(channel.selection)
    if channel.by_weights:
        region = next(region for region in histograms.regions if region.plan.name == channel.name)
        tight = _expected_all_tight(region, histograms.items, prediction.in_likelihood())
        is_replaced &= cells.n_loose == 0
    else:
        tight = prediction.expected_tight()
    counts = tally(
        Cells.joined([cells[~is_replaced], tight.cells]), np.append(events[~is_replaced], tight.values)
    )
    return dataclasses.replace(channel, observed=dataclasses.replace(channel.observed, counts=counts))


def with_expected_data(setup: Setup, histograms: Histograms, method: str) -> Setup:
    """The second: each blind channel gets the tight events that a fit to all that may be seen predicts."""
    if not any(channel.is_blind for channel in setup.regions):
        return setup
    predictor = Predictor(setup, method)
    shared = predictor.after(predictor.open_fit)
    return setup.with_regions(
        [
            _with_expectation(own, predictor, shared, histograms) if own.is_blind else own
            for own in setup.regions
        ]
    )


def with_asimov_data(setup: Setup, histograms: Histograms, values: Mapping[str, float]) -> Setup:
    """In the place of that step: every channel gets its expectation at these values, and so none is blind."""
    predictor = Predictor(setup, "B")
    shared = Shared(predictor.nominal.values | {name: float(value) for name, value in values.items()})
    channels = (_with_expectation(channel, predictor, shared, histograms) for channel in setup.regions)
    point = listing(f"{name} = {value:g}" for name, value in values.items()) or "the initial values"
    setup = setup.with_regions([dataclasses.replace(channel, is_blind=False) for channel in channels])
    measured = {
        name: np.array([float(x)])
        for name, x in values.items()
        if name in setup.parameters and setup.parameters[name].constraint
    }
    return setup.with_auxdata(measured).with_doubts(
        [f"the tight events are no data, but the expectation at {point}"]
    )
