"""By how much a prediction misses, as a share of its fakes."""

import math
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from fakemodel.methods.estimate import STATISTICS
from fakemodel.model.description import FAKES
from fakemodel.results.predictions.validation import with_sum
from fakemodel.results.predictions.yields import Yields
from fakemodel.support.arrays import Array, ratio

BINS_DIFFER = 0.05  # the p-value below which the bins do not miss by one common share


class Discrepancy(NamedTuple):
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


def miss_between(residuals: Array, variances: Array, fakes: Array) -> Discrepancy:
    """``variances`` are those of each bin's residual, and then that of their sum."""
    common = residuals.sum() / fakes.sum()
    scatter = _scatter(residuals - common * fakes, variances[:-1], np.maximum(fakes, 0))
    return Discrepancy(float(common), math.sqrt(variances[-1]) / fakes.sum(), scatter)


def miss_of(data: Array, yields: Yields, backgrounds: Collection[str]) -> Discrepancy:
    """The region must have fakes."""
    predicted, fakes = yields.sum(backgrounds), yields.closing_fakes
    prompt = [name for name in backgrounds if name != FAKES]
    variances = with_sum(np.maximum(np.maximum(predicted, data), 0)) + yields.errors(prompt) ** 2
    variances += yields.variances([FAKES]).get(STATISTICS, 0)
    return miss_between(data - predicted, variances, fakes)
