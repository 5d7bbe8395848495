"""The bias from many bins with few loose events, in the default likelihood.

Each bin has free fakes, which cannot go below 0. Where it has no loose event, they follow its tight count upwards and
never downwards. That takes a little from the signal in each such bin, and many bins add up.
"""

import numpy as np
from scipy.special import gammaln, xlogy

from fakemodel.methods.likelihood_fit import LikelihoodFit
from fakemodel.support.arrays import Array, ratio

NOTABLE_BIAS = 0.35  # sigma
MOST_EVENTS = 12  # expected in a bin's loose count; with more, it has no bias to speak of
_COUNTS = np.arange(3 * MOST_EVENTS)


def _poisson(counts: Array, mean: float) -> Array:
    return np.asarray(np.exp(xlogy(counts, mean) - mean - gammaln(counts + 1)))


def _mean_score(real: float, fakes: float, unit: float) -> float:
    """The mean slope of the profile log likelihood by one bin's real events, at their true number. It is 0 if there
    is no bias. One loose event stands for ``unit`` fakes."""
    mean = real + fakes
    tight = np.arange(max(int(mean - 5 * mean**0.5) - 5, 0), int(mean + 5 * mean**0.5) + 10)[:, None]
    rate = 1 + 1 / unit
    middle = (tight + _COUNTS - rate * real) / (2 * rate)
    fitted = middle + np.sqrt(middle**2 + _COUNTS * real / rate)
    chance = _poisson(tight, mean) * _poisson(_COUNTS, fakes / unit)
    return float((chance * (ratio(tight, real + fitted) - 1)).sum())


def _bins(fit: LikelihoodFit) -> Array:
    """(4, bins): the signal at mu = 1, the real backgrounds, the fakes, and what a loose event stands for."""
    model, rows = fit.model, []
    points = np.array([fit.best.x] * 2)
    points[:, model.poi] = 0, 1
    values = model.values(points)
    for loose in (region for region in model.setup.regions if not region.has_tight_events):
        assert loose.part_of and loose.unit
        samples = model.setup.region(loose.part_of).samples
        real = sum((model.yields[own].at(values) for own in samples if not own.is_fake), np.zeros((2, 1)))
        fakes = np.sum([model.yields[own].at(values)[0] for own in samples if own.is_fake], axis=0)
        rows.append(np.broadcast_arrays(real[1] - real[0], real[0], (fakes + fakes.mean()) / 2, loose.unit))
    return np.maximum(np.concatenate(rows, axis=1), 0)


def sparse_bin_warnings(fit: LikelihoodFit) -> list[str]:
    if fit.model.poi is None or not fit.model.declared.has_weights:
        return []
    signal, real, fakes, unit = _bins(fit)
    if not signal.any():
        return []
    mu = 3 / signal.sum()
    for _ in range(5):  # towards a signal of 2 sigma, which is where a limit lies
        sigma = ratio(signal**2, mu * signal + real + fakes * (1 + unit)).sum() ** -0.5
        mu = 2 * sigma
    sparse = np.flatnonzero((signal > 0) & (fakes < MOST_EVENTS * unit) & (mu * signal + real < 1e4))
    bias = sigma * sum(signal[b] * _mean_score(mu * signal[b] + real[b], fakes[b], unit[b]) for b in sparse)
    if abs(bias) < NOTABLE_BIAS:
        return []
    return [
        f"the signal lies in many bins with few loose events, which biases mu by about {bias:+.1f} sigma, so an "
        "asymptotic limit is too strong; merge bins, or use toys"
    ]
