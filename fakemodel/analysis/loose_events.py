"""What a simulation adds to the events with a loose object."""

from collections.abc import Sequence

import numpy as np

from fakemodel.analysis.counting.counts import Counted, added
from fakemodel.analysis.histograms.records import SampleHistograms
from fakemodel.efficiencies.categories import MapCategory
from fakemodel.model.by_weights.loose_events import LooseEvents, Parts, loose_events_of_tight, no_slopes
from fakemodel.model.description import FLIPS
from fakemodel.objects.cells import Cells
from fakemodel.objects.fake_factors import (
    fake_factor,
    fake_factor_slopes,
    fake_factor_weights,
    passes_if_tight,
)
from fakemodel.objects.selection import Selection, outcomes
from fakemodel.support.arrays import Array, ratio


def efficiencies_of(categories: Sequence[MapCategory]) -> Array:
    """(categories, real or fake)."""
    return np.array([(item.real.value, item.fake_efficiency) for item in categories])


def tight_events(
    sample: SampleHistograms, selection: Selection, categories: Sequence[MapCategory]
) -> Counted:
    """Those of a sample that pass. The flips are counted whichever of their objects are tight, so the real
    efficiencies share them out."""
    events = sample.events
    if sample.role != FLIPS:
        return events.where(events.cells.passes(selection))
    real, cells, weights = efficiencies_of(categories)[:, 0], [], [np.zeros(0)]
    for rows, own in events.cells.by_multiplicity():
        for is_loose in outcomes(own.positions):
            cells.append(Cells.from_parts(own.bin, own.category, is_loose))
            chance = np.where(is_loose, 1 - real[own.category], real[own.category]).prod(axis=1)
            weights.append(events.weights[rows] * chance * cells[-1].passes(selection))
    every, shared = Cells.joined(cells), np.concatenate(weights)
    shared *= ratio(sample.yields, np.bincount(every.bin, shared, len(sample.yields)))[every.bin]
    return Counted(every, np.ones(len(every)), shared, 0 * shared).where(shared != 0)


def own_loose_events(
    sample: SampleHistograms, selection: Selection, categories: Sequence[MapCategory]
) -> LooseEvents:
    """From the simulation's own events with a loose object, as the fake-factor method has it."""
    bins, factors = len(sample.yields), fake_factor(efficiencies_of(categories)[:, 1])
    loose = sample.events.where(sample.events.cells.n_loose > 0)
    passing = np.bincount(loose.cells.bin, loose.weights * loose.cells.passes(selection), bins)
    cells, _, weights, squares, *_ = added(
        [loose.where(passes_if_tight(loose.cells, selection)), sample.weights_only]
    )
    each, (row, position) = fake_factor_weights(cells, factors), cells.each_object()
    slopes, by_factor = np.zeros((len(categories), bins)), fake_factor_slopes(cells, factors)
    np.add.at(
        slopes, (cells.category[row, position], cells.bin[row]), weights[row] * by_factor[row, position]
    )
    stat = np.sqrt(np.maximum(np.bincount(cells.bin, squares * each**2, bins), 0))
    return LooseEvents(
        Parts(passing, np.bincount(cells.bin, weights * each, bins)), stat, no_slopes(slopes), slopes
    )


def prompt_events(
    sample: SampleHistograms, selection: Selection, categories: Sequence[MapCategory]
) -> LooseEvents:
    """From the real efficiencies and the simulation's tight events."""
    tight = tight_events(sample, selection, categories)
    return loose_events_of_tight(
        tight.cells, tight.weights, tight.squares, len(sample.yields), efficiencies_of(categories)
    )
