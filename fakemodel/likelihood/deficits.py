"""Toys for data far below the background, where no toy of the background itself is as extreme.

They are drawn from the background, pushed away from the signal until it is as background-like as the data
(exponential tilting). Their weights then undo the push.
"""

import numpy as np
from scipy.special import kl_div

from fakemodel.likelihood.graph.builder import Parameters
from fakemodel.likelihood.model import CompiledModel, Dataset
from fakemodel.likelihood.sampling import Push, bin_totals, part_of
from fakemodel.support.arrays import ratio

WORTH_IT = 2.0  # half the square of a deficit in sigma, below which the plain toys are enough
FEWEST_EVENTS = 0.3  # that a pushed part of a bin still expects


def pushes(
    model: CompiledModel, dataset: Dataset, background: Parameters, with_signal: Parameters
) -> list[Push]:
    """From the best fits without and with a signal: none for data near the background, else half and all the way."""
    means, other_means = bin_totals(model, background), bin_totals(model, with_signal)
    direction = np.log(
        ratio(other_means, means), out=np.zeros(means.shape), where=(means > 0) & (other_means > 0)
    )
    observed = np.zeros(means.shape)
    np.add.at(observed, part_of(model, dataset.counts.cells), dataset.counts.values)
    widths = model.widths[model.gauss]
    shift = (with_signal - background)[model.gauss] / widths
    pulls = (dataset.aux[: len(widths)] - background[model.gauss]) / widths

    def push(strength: float) -> Push:
        least = np.minimum(ratio(FEWEST_EVENTS, means), 1)
        factors = np.maximum(np.exp(np.minimum(-strength * direction, 5)), least)
        return Push(factors, -strength * shift * widths)

    def signal_likeness(strength: float) -> float:
        """The mean log likelihood ratio of such toys, less that of the data."""
        counts = means * push(strength).factors
        return float(((counts - observed) * direction).sum() - (strength * shift + pulls) @ shift)

    if not signal_likeness(0) > 0:
        return []
    low, high = 0.0, 1.0
    while signal_likeness(high) > 0 and high < 1e3:
        low, high = high, 2 * high
    for _ in range(20):
        middle = (low + high) / 2
        low, high = (middle, high) if signal_likeness(middle) > 0 else (low, middle)
    distance = kl_div(means * push(high).factors, means).sum() + high**2 * (shift @ shift) / 2
    return [push(high / 2), push(high)] if distance > WORTH_IT else []
