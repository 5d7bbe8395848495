"""The loop that fits a batch of data sets, freely and at each mu."""

import math

import numpy as np

from fakemodel.likelihood.compiler.jit import kernel, slow_entry
from fakemodel.likelihood.compiler.passing import by_reference
from fakemodel.likelihood.kernels.factors import revive
from fakemodel.likelihood.kernels.hessian import forget_hessian
from fakemodel.likelihood.kernels.layout import EXPECTED, Fitting
from fakemodel.likelihood.kernels.minima import explore
from fakemodel.likelihood.kernels.newton import copy, follow, minimise
from fakemodel.likelihood.kernels.nll import poisson_nll
from fakemodel.support.arrays import Array


@kernel
def fit_from(fitting: Fitting, index: int, lowest: float, found: Array, x: Array) -> float:
    """Fit from x, and keep the result in ``found`` if it is the lowest so far. Returns the NLL of what is kept."""
    nll = minimise(fitting, index, math.inf, x)
    fitting.minima.is_evaluated[0] = nll < math.inf and not nll >= lowest
    if nll < lowest or (nll == nll and lowest != lowest):
        lowest = nll
        copy(x, found)
    return lowest


@kernel
def fit_from_starts(fitting: Fitting, index: int, first: int, found: Array, x: Array) -> float:
    """From x, and then from the usual starts from the ``first`` on."""
    search, poi = fitting.search, fitting.search.poi
    lowest = fit_from(fitting, index, math.nan, found, x)
    for s in range(first, len(search.starts)):
        if 1 + s - first >= search.always and lowest < math.inf:
            break
        copy(search.starts[s], x)
        if search.lower[poi] == search.upper[poi]:
            x[poi] = search.lower[poi]
        forget_hessian(fitting)
        lowest = fit_from(fitting, index, lowest, found, x)
    return lowest


@kernel
def empty_faint_shares(fitting: Fitting, index: int, lowest: float, found: Array, x: Array) -> float:
    """A category's one or two events may all be signal: a second minimum, where the fakes' share of it is 0."""
    reach = math.nan  # until it is needed
    for share in range(len(x)):
        if 0.0 < found[share] < fitting.search.faint[share]:
            copy(found, x)
            x[share] = 0.0
            if reach != reach:
                reach = poisson_nll(fitting.likelihood, index, found) + 1.0
            if poisson_nll(fitting.likelihood, index, x) < reach:
                forget_hessian(fitting)
                lowest, reach = fit_from(fitting, index, lowest, found, x), math.nan
    return lowest


@kernel
def lowest_minimum(fitting: Fitting, index: int, first: int, points: Array) -> float:
    """Fit from ``points[0]`` and elsewhere. The result goes into ``points[2]``; a sound one into ``points[1]`` too."""
    x, previous, found = points[0], points[1], points[2]
    lowest = fit_from_starts(fitting, index, first, found, x)
    if lowest < math.inf:
        lowest = empty_faint_shares(fitting, index, lowest, found, x)
        lowest = revive(fitting, index, lowest, found, x)
        if len(fitting.search.bends.parameter):
            lowest = explore(fitting, index, lowest, found, x)
        copy(found, previous)
    return lowest


@kernel
def fit_freely(fitting: Fitting, index: int, points: Array) -> float:
    """A toy's first step uses the expected Hessian, which makes it a moment estimate."""
    copy(fitting.search.starts[0], points[0])
    if len(fitting.search.information):
        fitting.newton.hessian[0] = EXPECTED
    elif index > 0:
        forget_hessian(fitting)
    return lowest_minimum(fitting, index, np.int64(1), points)  # a literal would have it compiled twice


@kernel
def fit_at(fitting: Fitting, index: int, mu: float, points: Array) -> float:
    """It starts where the fit before it predicts the minimum."""
    search, poi, x = fitting.search, fitting.search.poi, points[0]
    low, high = search.lower[poi], search.upper[poi]
    search.lower[poi] = search.upper[poi] = mu
    copy(points[1], x)
    if fitting.minima.is_evaluated[0]:
        follow(fitting, mu, x)
    x[poi] = mu
    nll = lowest_minimum(fitting, index, np.int64(0), points)
    search.lower[poi], search.upper[poi] = low, high
    return nll


@kernel
def fit_each(fitting: Fitting, points: Array, best: Array, nlls: Array) -> None:
    """Fit each data set: ``best`` (data sets, P) and ``nlls[:, 0]`` freely, ``nlls[:, 1:]`` at each mu.

    NaN marks a fit that failed from every start. ``points`` (3, P) is scratch.
    """
    search = fitting.search
    for index in range(len(nlls)):
        nlls[index, 0] = fit_freely(fitting, index, points)
        copy(points[2], best[index])
        for i in range(len(search.mus)):
            if search.side != 0.0 and search.side * (search.mus[i] - best[index, search.poi]) <= 0.0:
                nlls[index, 1 + i] = nlls[index, 0]
                continue
            nlls[index, 1 + i] = fit_at(fitting, index, search.mus[i], points)
            if (
                nlls[index, 1 + i] < nlls[index, 0] - 10.0 * search.tolerance
            ):  # a better basin than the free fit's
                copy(points[1], points[0])
                nlls[index, 0] = lowest_minimum(fitting, index, np.int64(0), points)
                copy(points[2], best[index])


@slow_entry
def fit_batch(fitting: Fitting, points: Array, best: Array, nlls: Array) -> None:
    fit_each(by_reference(fitting), points, best, nlls)
