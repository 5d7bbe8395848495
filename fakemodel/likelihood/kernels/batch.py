"""The loop that fits a batch of data sets, freely and at each mu."""

import math

from fakemodel.likelihood.kernels.factors import revive
from fakemodel.likelihood.kernels.jit import entry, kernel
from fakemodel.likelihood.kernels.layout import Fitting
from fakemodel.likelihood.kernels.minima import explore
from fakemodel.likelihood.kernels.newton import copy, follow, minimise
from fakemodel.likelihood.kernels.nll import poisson_nll
from fakemodel.likelihood.kernels.references import by_reference
from fakemodel.support.arrays import Array


@kernel
def fit_each(fitting: Fitting, points: Array, best: Array, nlls: Array) -> None:
    """Fit each data set: ``best`` (data sets, P) and ``nlls[:, 0]`` freely, ``nlls[:, 1:]`` at each mu.

    A fit at fixed mu starts from the fit before it. NaN marks a fit that failed from every start.
    ``points`` (3, P) is scratch.
    """
    likelihood, search, newton = fitting.likelihood, fitting.search, fitting.newton
    x, previous, found = points[0], points[1], points[2]
    poi, starts = search.poi, search.starts
    for index in range(len(nlls)):
        stage, refit, fresh = 0, False, False  # fresh: work holds the derivatives at the last minimum
        while stage <= len(search.mus):
            fixed = stage > 0 and not refit
            mu = search.mus[stage - 1] if fixed else 0.0
            if fixed and search.side * (mu - best[index, poi]) <= 0.0:
                nlls[index, stage] = nlls[index, 0]
                stage += 1
                continue
            low, high = search.lower[poi], search.upper[poi]
            if fixed:
                search.lower[poi] = search.upper[poi] = mu
            lowest, tried = math.nan, 0
            for s in range(-1 if stage else 0, len(starts) + len(x)):
                share = s - len(starts)
                if share < 0:
                    if tried >= search.always and lowest < math.inf:
                        continue
                    copy(previous if s < 0 else starts[s], x)
                    if fixed and s < 0 and fresh:
                        follow(fitting, mu, x)
                    x[poi] = mu if fixed else x[poi]
                elif lowest < math.inf and 0.0 < found[share] < search.faint[share]:
                    # A category's one or two events may all be signal: a second minimum, at a share of 0.
                    copy(found, x)
                    x[share] = 0.0
                    reach = poisson_nll(likelihood, index, found) + 1.0
                    if not poisson_nll(likelihood, index, x) < reach:
                        continue
                else:
                    continue
                newton.is_reusable[0] &= s < 0 or index == stage == s == 0
                scoring = stage == 0 and s == 0 and len(search.information) > 0
                nll = minimise(fitting, index, scoring, math.inf, x)
                tried += 1
                fresh = nll < math.inf and not nll >= lowest
                if nll < lowest or (nll == nll and lowest != lowest):
                    lowest = nll
                    copy(x, found)
            if lowest < math.inf:
                lowest, moved = revive(fitting, index, lowest, found, x)
                fresh &= not moved
            if lowest < math.inf and len(search.bends.parameter):
                lowest, fresh = explore(fitting, index, fresh, lowest, found, x)
            search.lower[poi], search.upper[poi] = low, high
            if lowest < math.inf:
                copy(found, previous)
            if not fixed:
                nlls[index, 0] = lowest
                copy(found, best[index])
            else:
                nlls[index, stage] = lowest
            # A fit at fixed mu that beats the free fit has found a better basin: redo the free fit there.
            refit = fixed and lowest < nlls[index, 0] - 10.0 * search.tolerance
            if not refit:
                stage += 1


@entry
def fit_batch(fitting: Fitting, points: Array, best: Array, nlls: Array) -> None:
    fit_each(by_reference(fitting), points, best, nlls)
