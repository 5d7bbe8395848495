"""The bias from many bins with few loose events, in the default likelihood.

Each bin has free fakes, which cannot go below 0. With few loose events, they follow its counts upwards and never
downwards. That takes a little from the signal in each such bin, and many bins add up.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, xlogy

from fakemodel.methods.likelihood_fit import LikelihoodFit
from fakemodel.support.arrays import Array, ratio

NOTABLE_BIAS = 0.35  # sigma
MOST_EVENTS = 12  # loose ones that a bin's fakes stand for; with more, it has no bias to speak of


class _Bins(NamedTuple):
    signal: Array  # at mu = 1
    real: Array  # the backgrounds
    leak: Array  # the weights of the loose events that go with one real event
    fakes: Array  # halfway between each bin's own estimate and their mean
    unit: Array  # what one loose event weighs


def _counts(mean: float) -> tuple[Array, Array]:
    """The likely ones, and their Poisson probabilities."""
    counts = np.arange(max(int(mean - 5 * mean**0.5) - 5, 0), int(mean + 5 * mean**0.5) + 10)
    return counts, np.exp(xlogy(counts, mean) - mean - gammaln(counts + 1))


def _mean_score(real: float, leak: float, fakes: float, unit: float) -> float:
    """The mean slope of the profile log likelihood by one bin's real events, at their true number. It is 0 if there
    is no bias."""
    leaked, rate = leak * real, 1 + 1 / unit
    (tight, tight_chance), (loose, loose_chance) = _counts(real + fakes), _counts((leaked + fakes) / unit)
    tight = tight[:, None]
    # The fitted fakes solve tight / (real + fakes) + loose / (leaked + fakes) = rate.
    middle = ((tight + loose) / rate - real - leaked) / 2
    square = middle**2 + (tight * leaked + loose * real) / rate - real * leaked
    fitted = np.maximum(middle + np.sqrt(np.maximum(square, 0)), 0)
    score = ratio(tight, real + fitted) - 1 + leak * (ratio(loose, leaked + fitted) - 1 / unit)
    return float(tight_chance @ score @ loose_chance)


def _bins(fit: LikelihoodFit) -> _Bins:
    model, rows = fit.model, []
    points = np.array([np.where(model.widths > 0, model.inits, fit.best.x)] * 2)
    points[:, model.poi] = 0, 1
    values, (cells, events) = model.values(points), fit.fitter.dataset.counts
    observed = np.bincount(cells.bin, events, model.setup.bins)
    for loose in (region for region in model.setup.regions if not region.has_tight_events):
        assert loose.part_of and loose.unit
        of_fakes = {own.name for own in model.declared.region(loose.part_of).samples if own.is_fake}
        tight, weights = (
            sum(
                (model.yields[own].at(values) for own in part.samples if own.name not in of_fakes),
                np.zeros((2, len(part.bins))),
            )
            for part in (model.setup.region(loose.part_of), loose)
        )
        fakes = (
            observed[loose.bins] * loose.unit - weights[0] - fit.best.x[model.poi] * (weights[1] - weights[0])
        )
        leak = np.clip(ratio(weights[1], tight[1]), 0, 0.5)
        rows.append(np.array([tight[1] - tight[0], tight[0], leak, (fakes + fakes.mean()) / 2, loose.unit]))
    return _Bins(*np.maximum(np.concatenate(rows, axis=1), 0))


def _error_of_mu(fit: LikelihoodFit, bins: _Bins) -> float:
    """For a signal of 2 sigma, which is where a limit lies."""
    mu = 3 / bins.signal.sum()
    for _ in range(5):
        sigma = (
            ratio(bins.signal**2, mu * bins.signal + bins.real + bins.fakes * (1 + bins.unit)).sum() ** -0.5
        )
        mu = 2 * sigma
    with_systematics = fit.covariance_with_mu[fit.model.poi, fit.model.poi].item() ** 0.5
    return float(np.clip(with_systematics, sigma, 3 * sigma))


def sparse_bin_warnings(fit: LikelihoodFit) -> list[str]:
    if fit.model.poi is None or not fit.model.declared.has_weights:
        return []
    bins = _bins(fit)
    if not bins.signal.any():
        return []
    sigma, bias = _error_of_mu(fit, bins), 0.0
    for signal, backgrounds, leak, fakes, unit in zip(*bins):
        real = 2 * sigma * signal + backgrounds
        if signal > 0 and fakes < MOST_EVENTS * unit and real * (1 + leak / unit) < 1e4:
            bias += sigma * signal * _mean_score(real, leak, fakes, unit)
    if bias > -NOTABLE_BIAS:
        return []
    return [
        f"the signal lies in many bins with few loose events, which lowers mu by about {-bias:.1f} sigma, "
        "so an asymptotic limit is too strong; merge bins"
    ]
