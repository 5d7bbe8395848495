"""What was read, and what looks wrong in it: the cut flow, and variations that a reviewer would question."""

import dataclasses
from collections.abc import Iterator, Mapping

import numpy as np

from fakemodel.analysis.counting.counts import FileCounts
from fakemodel.analysis.histograms.records import Change, Histograms, RegionHistograms
from fakemodel.analysis.histograms.scaled import Scaled
from fakemodel.analysis.plan import Files
from fakemodel.model.modifiers.quadratic import Quadratic
from fakemodel.results.of_events import CutFlow, Effect, Step
from fakemodel.results.regions import RegionResult, sides_around
from fakemodel.support.arrays import Array

NOTABLE = 0.005  # the size of a variation, as a share of the nominal yields, from which it is judged


def cut_flows(tallies: Mapping[Files, FileCounts]) -> tuple[CutFlow, ...]:
    scaled, found = Scaled(tallies), []
    for files, tally in tallies.items():
        if files.inputs and not files.yields_only:
            scale, steps = scaled.scale(files), list[Step]()
            for cut, (events, weights, squares) in tally.cut_flow.items():
                if cut != "not seen before" or events != steps[-1].events:
                    steps.append(Step(cut, int(events), float(scale * weights), float(scale * squares**0.5)))
            total = scaled.sum_of_weights(files, files.sum_of_weights)
            number = len({file.identity for file in files.inputs})
            found.append(CutFlow(files.sample, files.era.name, number, total, scale, tuple(steps)))
    return tuple(found)


def _oddities(change: Change, nominal: Array) -> Iterator[str]:
    up, down = change.sums[:, 0]
    squares = up**2 + down**2
    if squares.sum() / 2 <= NOTABLE**2 * (nominal**2).sum():
        return
    if squares[up * down > 0].sum() > squares.sum() / 2:
        yield "both sides go the same way"
    if not change.is_smoothed and np.sum(change.noise) > squares.sum() / 2:
        yield "mostly noise"


def odd_variations(histograms: Histograms) -> tuple[Effect, ...]:
    found = []
    for region in (own for own in histograms.regions if not own.plan.parent):
        for name, sample in region.samples.items():
            for systematic, change in sample.changes.items():
                if reasons := list(_oddities(change, sample.yields)):
                    found.append(Effect(systematic, name, region.plan.name, ", and ".join(reasons)))
    return tuple(found)


def pruned_variations(histograms: Histograms, share: float) -> tuple[Effect, ...]:
    return tuple(Effect(*entry, f"it moves no bin by {100 * share:g}%") for entry in histograms.pruned)


def with_counted_variations(region: RegionResult, histograms: RegionHistograms) -> RegionResult:
    """As they were counted: those that move nothing too, and each smoothed one as it was before."""
    samples = dict(region.samples)
    for name, sample in histograms.samples.items():
        signs = [
            form.coefficients[:, 0]
            for form in sample.free_factors
            if isinstance(form, Quadratic) and not form.names
        ]
        sample = sample.with_signs(signs[0]) if signs else sample
        changes = {
            key: np.outer(np.subtract(sides, 1), sample.yields) for key, sides in sample.factors.items()
        }
        changes |= {key: change.sums[:, 0] for key, change in sample.changes.items()}
        unsmoothed = {key: change.unsmoothed for key, change in sample.changes.items() if change.is_smoothed}
        nominal = samples[name].prefit
        samples[name] = dataclasses.replace(
            samples[name],
            variations=sides_around(nominal, changes),
            unsmoothed=sides_around(nominal, unsmoothed),
        )
    return dataclasses.replace(region, samples=samples)
