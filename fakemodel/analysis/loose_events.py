"""What a simulation adds to the events with a loose object."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from fakemodel.analysis.counting.counts import Counted, added
from fakemodel.analysis.gathering.records import SampleCounts
from fakemodel.analysis.plan import FLIPS
from fakemodel.efficiencies.categories import MapCategory
from fakemodel.objects.cells import Cells
from fakemodel.objects.fake_factors import (
    by_object,
    fake_factor,
    fake_factor_slopes,
    fake_factor_weights,
    leak,
    leaked_weights,
    passes_if_tight,
)
from fakemodel.objects.selection import MAX_OBJECTS, Selection, outcomes
from fakemodel.support.arrays import Array, ratio


class PromptEvents(NamedTuple):
    passing: Array  # (bins,) its tight events that have a loose object too
    weighted: Array  # (bins,) the fake-factor weights of all its events with a loose object
    stat: Array  # (bins,) the error of those
    slopes: Array  # (categories, bins) their derivative by the leak of each category
    factor_slopes: Array  # and by its fake factor


def efficiencies_of(categories: Sequence[MapCategory]) -> Array:
    """(categories, real or fake)."""
    return np.array([(item.real.value, item.fake_efficiency) for item in categories])


def tight_events(sample: SampleCounts, selection: Selection, categories: Sequence[MapCategory]) -> Counted:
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


def _from_tight(tight: Counted, bins: int, categories: Sequence[MapCategory]) -> PromptEvents:
    has_loose = tight.cells.n_loose > 0
    passing = np.bincount(tight.cells.bin, tight.weights * has_loose, bins)
    cells, _, weights, squares, *_ = tight.where(~has_loose)
    leaked, by_leak = leaked_weights(by_object(cells, leak(*efficiencies_of(categories).T)))
    slopes, (row, position) = np.zeros((len(categories), bins)), cells.each_object()
    np.add.at(slopes, (cells.category[row, position], cells.bin[row]), weights[row] * by_leak[row, position])
    weighted = np.bincount(cells.bin, weights * leaked, bins)
    stat = np.sqrt(np.bincount(cells.bin, squares * leaked**2, bins))
    return PromptEvents(passing, weighted, stat, slopes, 0 * slopes)


def own_loose_events(
    sample: SampleCounts, selection: Selection, categories: Sequence[MapCategory]
) -> PromptEvents:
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
    return PromptEvents(passing, np.bincount(cells.bin, weights * each, bins), stat, 0 * slopes, slopes)


def prompt_events(
    sample: SampleCounts, selection: Selection, categories: Sequence[MapCategory]
) -> PromptEvents:
    """From the real efficiencies and the simulation's tight events."""
    return _from_tight(tight_events(sample, selection, categories), len(sample.yields), categories)


def any_real_events(
    data: Counted,
    backgrounds: Iterable[SampleCounts],
    selection: Selection,
    categories: Sequence[MapCategory],
) -> PromptEvents:
    """One event whose objects are all tight, for a signal without a simulation. Its objects are like those of the
    simulated backgrounds; or else of the data's events that have a loose object, so that no tight event moves it."""
    like = added([tight_events(sample, selection, categories) for sample in backgrounds])
    like = like.where((like.cells.n_loose == 0) & (like.weights > 0))
    if not len(like.cells):
        like = data.where((data.cells.n_loose > 0) & passes_if_tight(data.cells, selection))
    cells, events = like.cells.all_tight(), like.weights
    if not len(cells):
        fewest = next(m for m in range(1, MAX_OBJECTS + 1) if selection.by_tight(m).any())
        softest = int(leak(*efficiencies_of(categories).T).argmax())
        cells, events = Cells.from_parts(0, np.full((1, fewest), softest), np.zeros(fewest, bool)), np.ones(1)
    return _from_tight(Counted(cells, events, events / events.sum(), 0 * events), 1, categories)
