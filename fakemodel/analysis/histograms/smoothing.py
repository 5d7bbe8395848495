"""A variation without its own statistical noise."""

import numpy as np

from fakemodel.support.arrays import Array

STIFFNESSES = 10.0 ** np.arange(8, -6, -0.5)  # from a straight line to no smoothing
MORE_LIKELY = 1.0  # in the log likelihood, for a curve to be preferred to the straight line


def _smooth_curve(values: Array, weights: Array) -> Array:
    """Least squares with a penalty on the second differences (Whittaker's smoother), which leaves a straight line as
    it is. The penalty's strength is that under which the values are most likely."""
    bends = np.diff(np.eye(len(values)), 2, axis=0)
    covariance, observed = (bends / weights) @ bends.T, bends @ values
    variances, axes = np.linalg.eigh(covariance)
    along = axes.T @ observed
    spread = variances + 1 / (weights.mean() * STIFFNESSES[:, None])
    likelihood = -0.5 * (np.log(spread) + along**2 / spread).sum(axis=1)
    likelihood[0] += MORE_LIKELY
    return np.asarray(values - bends.T @ axes @ (along / spread[likelihood.argmax()]) / weights)


def smoothed(change: Array, noise: Array, nominal: Array, nominal_variance: Array) -> Array:
    """The change of each bin's yield, with the same sum. ``noise`` is its variance. Few events give that badly, so
    only its total is used, and shared out as the nominal's variance is."""
    filled = (nominal > 0) & (nominal_variance > 0)
    if filled.sum() < 3 or not noise[filled].sum() > 1e-12 * nominal_variance.sum():
        return change
    yields = nominal[filled]
    variance = nominal_variance[filled] * noise[filled].sum() / nominal_variance[filled].sum()
    found = np.zeros(len(change))
    found[filled] = yields * _smooth_curve(change[filled] / yields, yields**2 / variance)
    found[filled] += yields * (change.sum() - found.sum()) / yields.sum()
    return found
