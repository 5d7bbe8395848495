"""A rough guess of what each sparse bin holds, from the other bins.

How a bin's guess differs from the others must not depend on its own events. Else a bin would count for less wherever
its loose events happen to be many, and that invents a signal. To leave them out is not enough: among equal bins, the
guess would then be lowest in the fullest bin. So they enter its guess just as much as that of the average other bin.

Nothing here depends on the order or the names of the channels.
"""

import math
from typing import NamedTuple

import numpy as np

from fakemodel.support.arrays import Array

FAR_APART = 50.0  # widths of a kernel, at which it has fallen to nothing


class Neighbours(NamedTuple):
    """Bins of one group are neighbours, and the closer ones are those with closer places. Each is (bins,)."""

    group: Array
    place: Array

    def sums(self, values: Array) -> Array:
        """(widths, bins): for each bin, the values of the others, each times exp(-distance / width); and its own
        value times the mean of those factors."""
        mean_factor = self._of_others(np.ones(len(values))) / max(len(values) - 1, 1)
        return np.asarray(self._of_others(values) + mean_factor * values)

    def _of_others(self, values: Array) -> Array:
        order = np.lexsort([self.place, self.group])
        reach = np.ptp(self.place) + 1
        widths = 2.0 ** np.arange(-1, math.log2(reach) + 2)[:, None]
        steps = np.where(np.diff(self.group[order]) == 0, np.diff(self.place[order]) / widths, FAR_APART)
        from_left = _earlier_sums(values[order], steps)
        from_right = _earlier_sums(values[order][::-1], steps[:, ::-1])[:, ::-1]
        return np.asarray((from_left + from_right)[:, np.argsort(order)])


def _earlier_sums(values: Array, steps: Array) -> Array:
    """The sum of the earlier values, which fall by exp(-step) from each bin to the next."""
    start = np.zeros((len(steps), 1))
    distance = np.hstack([start, steps.cumsum(axis=1)])
    with np.errstate(divide="ignore"):
        logarithms = np.logaddexp.accumulate(np.log(values) + distance, axis=1)
    return np.hstack([start, np.exp(logarithms[:, :-1] - distance[:, 1:])])


def by_similar(values: Array) -> Neighbours:
    """Across all channels, by the rank of each value. Values that differ only by rounding share a rank."""
    logarithms = np.round(np.log(values + 1e-9), 6)
    _, kind, counts = np.unique(logarithms, return_inverse=True, return_counts=True)
    middle_ranks = counts.cumsum() - counts / 2
    return Neighbours(np.zeros(len(values)), middle_ranks[kind])


def expected_weights(weights: Array, prompt: Array, unit: Array, in_channel: Neighbours) -> Array:
    """The expected sum of ``weights`` of each bin.

    The fakes may be flat or follow the ``prompt`` yield, and a bin may resemble those next to it in its channel, or
    those with a like prompt yield anywhere. The choice that best predicts each bin from the others is taken. Half an
    event, of the weight ``unit``, pulls each guess towards the mean of all bins.
    """
    half_event, candidates = unit / 2, []
    spectra = [np.ones(len(weights))]
    if prompt.any():
        spectra.append(prompt / prompt.mean() + 0.1)
    for neighbours in (in_channel, by_similar(prompt)):
        weights_nearby = neighbours.sums(weights)
        for spectrum in spectra:
            level = (weights.sum() + half_event.mean()) / spectrum.sum()
            local_level = (weights_nearby + half_event) / (neighbours.sums(spectrum) + half_event / level)
            candidates.append(spectrum * local_level)
    guesses = np.concatenate(candidates)
    log_likelihoods = ((weights * np.log(guesses) - guesses) / unit).sum(axis=1)
    return np.asarray(guesses[log_likelihoods.round(6).argmax()])


def expected_unit(weights: Array, squares: Array, simulated: Array, in_channel: Neighbours) -> Array:
    """What one loose event of each bin is expected to weigh: the sum of the ``squares`` over that of the ``weights``.

    ``simulated`` is that weight for objects like the simulated ones. All data together tell by what factor it is
    off, and the other bins of the channel correct that.
    """
    one_event = simulated.mean()
    relative_squares = squares / simulated
    overall = (relative_squares.sum() + one_event) / (weights.sum() + one_event)
    nearby = (in_channel.sums(relative_squares) + overall * simulated) / (
        in_channel.sums(weights) + simulated
    )
    factors = np.vstack([np.full(len(weights), overall), nearby])
    log_likelihoods = -((relative_squares / factors + weights * np.log(factors)) / simulated).sum(axis=1)
    return np.asarray(simulated * factors[log_likelihoods.round(6).argmax()])
