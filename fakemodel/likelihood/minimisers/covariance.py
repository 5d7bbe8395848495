"""The covariance of the parameters, from the Hessian."""

import numpy as np
from scipy.linalg import lapack

from fakemodel.likelihood.graph.builder import Parameters
from fakemodel.likelihood.minimisers.fitter import Fitter
from fakemodel.support.arrays import Array, correlation

MANY_PARAMETERS = 30


def _inverse(matrix: Array) -> Array:
    """Of a matrix with a diagonal of 1. Eigenvalues are the slow way, for one that is not clearly positive."""
    if len(matrix) > MANY_PARAMETERS:
        factor, failed = lapack.dpotrf(matrix)
        upper = None if failed else lapack.dpotri(factor)[0]
        if upper is not None and np.trace(upper) < 1e11:
            inverse = upper + upper.T
            np.fill_diagonal(inverse, upper.diagonal())
            return np.asarray(inverse)
    values, vectors = np.linalg.eigh(matrix)
    return np.asarray((vectors / np.maximum(np.abs(values), 1e-12)) @ vectors.T)


def _covariance_of(free: Array, hessian: Array, x: Parameters, blocks: list[Array]) -> Array:
    scale = np.outer(*[np.diag(hessian)[free] ** -0.5] * 2)
    result = np.zeros(hessian.shape)
    result[np.ix_(free, free)] = _inverse(hessian[free][:, free] * scale) * scale
    for block in blocks:  # the variance of normalised shares, without that of their sum
        result[block] -= np.outer(x[block], result[block].sum(axis=0))
        result[:, block] -= np.outer(result[:, block].sum(axis=1), x[block])
    result.flags.writeable = False
    return result


def covariance(fitter: Fitter, x: Parameters, include: Array | None = None) -> Array:
    """(P, P), with 0 for a parameter that is fixed, on a bound (unless in ``include``) or without effect.

    A direction that the data leave flat gets a huge variance, not an infinite one.
    """
    lower, upper = fitter.bounds
    kept = np.zeros(len(x), bool) if include is None else include & (lower < upper)
    key = b"".join(array.tobytes() for array in (x, kept, lower, upper))
    if key not in fitter.covariances:
        _, gradient, hessian = fitter.objective(x)
        curvature = np.diag(hessian)
        # Minuit stops just short of a bound, so a parameter that is pushed against one counts as on it.
        room = np.where(gradient > 0, x - lower, upper - x)
        is_pushed = (gradient**2 > 1e-4 * curvature) & (room < 1e-4 / (np.abs(gradient) + 1e-30))
        is_inside = (x > lower) & (x < upper) & ~is_pushed
        free = np.flatnonzero((is_inside | kept) & (curvature > 1e-100))
        fitter.covariances = dict(list(fitter.covariances.items())[-2:])
        fitter.covariances[key] = _covariance_of(free, hessian, x, fitter.model.blocks)
    return fitter.covariances[key]


def inseparable(matrix: Array, among: Array) -> Array:
    """Those ``among`` the parameters of a covariance that lie along a flat direction: all but a millionth of
    the variance of such a parameter is gone once the others are known."""
    rows = np.flatnonzero(among & (matrix.diagonal() > 0))
    if len(rows) < 2:
        return rows[:0]
    values, vectors = np.linalg.eigh(correlation(matrix[np.ix_(rows, rows)]))
    return rows[(vectors**2 / np.maximum(np.abs(values), 1e-16)).sum(axis=1) > 1e6]
