"""What a validation region says: whether the prediction holds there, and by how much the fakes miss."""

import math
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, ndtri, xlogy

from fakemodel.analysis.plan import FAKES
from fakemodel.analysis.predictions.yields import Yields
from fakemodel.methods.estimate import STATISTICS
from fakemodel.support.arrays import Array, ratio
from fakemodel.support.wording import quote

FALSE_ALARMS = 0.01  # the share of sound validation regions that get a warning
BINS_DIFFER = 0.05  # the p-value below which the bins do not miss by one common share


def significance(observed: Array, expected: Array, error: Array) -> Array:
    """From the profile likelihood of a Poisson count whose mean has a Poisson-like uncertainty."""
    n, b = observed, np.maximum(expected, 1e-3 * np.maximum(error, 1e-6))
    variance = np.maximum(error**2, 1e-6 * b)
    half = xlogy(n, n * (b + variance) / (b**2 + n * variance))
    half -= b**2 / variance * np.log1p(variance * (n - b) / (b * (b + variance)))
    return np.sign(n - b) * np.sqrt(2 * np.maximum(half, 0))


def _with_sum(by_bin: Array) -> Array:
    return np.append(by_bin, by_bin.sum())


def validation_warnings(region: str, data: Array, yields: Yields, backgrounds: Collection[str]) -> list[str]:
    """Each bin is tested, and so is their sum."""
    observed, expected, errors = (
        _with_sum(data),
        _with_sum(yields.sum(backgrounds)),
        yields.errors(backgrounds),
    )
    pulls = significance(observed, expected, errors)
    tests = len(pulls) if len(data) > 1 else 1
    worst = int(np.abs(pulls).argmax())
    if abs(pulls[worst]) < -ndtri(FALSE_ALARMS / 2 / tests):
        return []
    where = f"its bin {worst}" if len(data) > 1 and worst < len(data) else "it"
    return [
        f"the validation region {quote(region)} fails: {where} has {observed[worst]:.0f} events for a prediction of "
        f"{expected[worst]:.1f} +- {errors[worst]:.1f} ({pulls[worst]:+.1f} sigma). Check the maps and the "
        "simulations, or declare an uncertainty that covers this"
    ]


class Miss(NamedTuple):
    """Of the data against the prediction, as shares of the fakes."""

    common: float
    error: float  # of that, from the counts and from the prompt events
    scatter: float  # of the bins about it, beyond their errors

    @property
    def size(self) -> float:
        return max(math.hypot(self.common, self.scatter), self.error)

    def __str__(self) -> str:
        text = f"differ from the prediction by {self.common:+.1%} +- {self.error:.1%} of the fakes"
        return f"{text}, and from bin to bin by {self.scatter:.1%}" if self.scatter else text


def _scatter(residuals: Array, variances: Array, fakes: Array) -> float:
    """The root mean square of the bins' shares, less that of their errors. So that large bins cannot hide a small
    one, it is at least what any bin misses by beyond two errors."""
    chi_square, freedom = ratio(residuals**2, variances).sum(), len(residuals) - 1
    if freedom < 1 or chdtrc(freedom, chi_square) > BINS_DIFFER:
        return 0.0
    mean_square = (chi_square - freedom) / ratio(fakes**2, variances).sum()
    errors = np.sqrt(variances)
    worst = ratio(np.abs(residuals) - 2 * errors, np.maximum(fakes, errors)).max()
    return float(max(math.sqrt(mean_square), worst))


def miss_between(residuals: Array, variances: Array, fakes: Array) -> Miss:
    """``variances`` are those of each bin's residual, and then that of their sum."""
    common = residuals.sum() / fakes.sum()
    scatter = _scatter(residuals - common * fakes, variances[:-1], np.maximum(fakes, 0))
    return Miss(float(common), math.sqrt(variances[-1]) / fakes.sum(), scatter)


def miss_of(data: Array, yields: Yields, backgrounds: Collection[str]) -> Miss:
    """The region must have fakes."""
    predicted, fakes = yields.sum(backgrounds), yields.closing_fakes
    prompt = [name for name in backgrounds if name != FAKES]
    variances = _with_sum(np.maximum(np.maximum(predicted, data), 0)) + yields.errors(prompt) ** 2
    variances += yields.variances([FAKES]).get(STATISTICS, 0)
    return miss_between(data - predicted, variances, fakes)
