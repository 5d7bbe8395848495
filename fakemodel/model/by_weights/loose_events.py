"""What a sample of real objects adds to the events with a loose object, in a channel with ``"categories": "loose"``."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from fakemodel.objects.cells import Cells, Counts
from fakemodel.objects.fake_factors import by_object, leak, leaked_weights, passes_if_tight
from fakemodel.objects.selection import MAX_OBJECTS, Selection, outcomes
from fakemodel.objects.shapes import Shape
from fakemodel.support.arrays import Array, ratio


class Parts(NamedTuple):
    """A sample's events, each (bins,)."""

    passing: Array  # the tight events that have a loose object too
    weighted: Array  # the sum of the fake-factor weights


@dataclass(frozen=True)
class LooseEvents:
    nominal: Parts
    stat: Array  # (bins,) the error of the weighted sum
    slopes: Array  # (categories, bins) its derivative by each category's leak
    factor_slopes: Array  # the same by its fake factor, for a simulation that gave its own loose events
    variations: dict[str, Array] = field(default_factory=dict)  # (up or down, the two Parts, bins)
    is_implied: bool = (
        False  # whether they were worked out from a shape or from the data, and are not to be saved
    )

    @property
    def follow_tight_events(self) -> bool:
        """Whether they were worked out from the tight events, and so have the statistical fluctuations of those."""
        return bool(self.slopes.any() and not self.factor_slopes.any())


def no_slopes(like: Array) -> Array:
    """Zeros that take no memory."""
    return np.broadcast_to(0.0, like.shape)


def loose_events_of_shape(
    shape: Shape, yields: Array, selection: Selection, efficiencies: Array
) -> LooseEvents:
    """From the nominal values of a shape of real objects. ``efficiencies`` are (categories, real or fake)."""
    real, leaks = efficiencies[:, 0], leak(*efficiencies.T)
    beta = shape.values[shape.beta_keys[0]]
    all_tight = passing = weighted = 0.0
    slopes = np.zeros(len(real))
    for term, weight in zip(shape.terms, shape.values[shape.weights_key]):
        # (objects, categories): the probability that each object is in a category, and tight.
        is_tight = np.array([beta * real * (shape.group == slot // 2) for slot in term])
        tight = is_tight.sum(axis=1)
        by_outcome = weight * np.where(outcomes(len(term)), 1 - tight, tight).prod(axis=1)
        by_outcome *= selection.by_outcome(shape.is_negative(selection, np.array([term])))[0]
        shares = ratio(is_tight, tight[:, None])
        leaked, by_leak = leaked_weights((shares @ leaks)[None])
        all_tight += by_outcome[0]
        passing += by_outcome[1:].sum()
        weighted += by_outcome[0] * leaked[0]
        slopes += by_outcome[0] * by_leak[0] @ shares
    scale = ratio(yields, all_tight + passing)
    by_bin = np.outer(slopes, scale)
    return LooseEvents(Parts(scale * passing, scale * weighted), 0 * scale, by_bin, no_slopes(by_bin))


def loose_events_of_tight(
    cells: Cells, weights: Array, squares: Array, bins: int, efficiencies: Array
) -> LooseEvents:
    """From the ``cells`` of a sample's tight events, with the sums of their weights and of the squares."""
    has_loose = cells.n_loose > 0
    passing = np.bincount(cells.bin, weights * has_loose, bins)
    cells, weights, squares = cells[~has_loose], weights[~has_loose], squares[~has_loose]
    leaked, by_leak = leaked_weights(by_object(cells, leak(*efficiencies.T)))
    row, position = cells.each_object()
    slopes = np.zeros((len(efficiencies), bins))
    np.add.at(slopes, (cells.category[row, position], cells.bin[row]), weights[row] * by_leak[row, position])
    weighted = np.bincount(cells.bin, weights * leaked, bins)
    stat = np.sqrt(np.bincount(cells.bin, squares * leaked**2, bins))
    return LooseEvents(Parts(passing, weighted), stat, slopes, no_slopes(slopes))


def loose_events_like_data(
    observed: Counts, yields: Array, selection: Selection, efficiencies: Array
) -> LooseEvents:
    """For a sample of which only the ``yields`` are known. Its objects are taken to be like those of the observed
    events with a loose object, so that no tight event moves it. Without such events, they are those that leak most."""
    is_like = (observed.cells.n_loose > 0) & passes_if_tight(observed.cells, selection)
    cells = observed.cells[is_like].all_tight().moved_to(0)
    events = observed.values[is_like]
    if not len(cells):
        fewest = next(m for m in range(1, MAX_OBJECTS + 1) if selection.by_tight(m).any())
        softest = int(leak(*efficiencies.T).argmax())
        cells = Cells.from_parts(0, np.full((1, fewest), softest), np.zeros(fewest, bool))
        events = np.ones(1)
    one_event = loose_events_of_tight(cells, events / events.sum(), 0 * events, 1, efficiencies)
    slopes = one_event.slopes * yields
    return LooseEvents(
        Parts(0 * yields, one_event.nominal.weighted * yields), 0 * yields, slopes, no_slopes(slopes)
    )
