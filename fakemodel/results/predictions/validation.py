"""Whether the prediction holds in a validation region."""

from collections.abc import Collection

import numpy as np
from scipy.special import ndtri, xlogy

from fakemodel.results.predictions.yields import Yields
from fakemodel.support.arrays import Array
from fakemodel.support.wording import quote

FALSE_ALARMS = 0.01  # the share of sound validation regions that get a warning


def significance(observed: Array, expected: Array, error: Array) -> Array:
    """From the profile likelihood of a Poisson count whose mean has a Poisson-like uncertainty."""
    n, b = observed, np.maximum(expected, 1e-3 * np.maximum(error, 1e-6))
    variance = np.maximum(error**2, 1e-6 * b)
    half = xlogy(n, n * (b + variance) / (b**2 + n * variance))
    half -= b**2 / variance * np.log1p(variance * (n - b) / (b * (b + variance)))
    return np.sign(n - b) * np.sqrt(2 * np.maximum(half, 0))


def with_sum(by_bin: Array) -> Array:
    return np.append(by_bin, by_bin.sum())


def validation_warnings(region: str, data: Array, yields: Yields, backgrounds: Collection[str]) -> list[str]:
    """Each bin is tested, and so is their sum."""
    observed, expected, errors = (
        with_sum(data),
        with_sum(yields.sum(backgrounds)),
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
