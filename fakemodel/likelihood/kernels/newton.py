"""The bounded Newton minimiser, and the loop that fits a batch of data sets."""

import math

from fakemodel.arrays import Array
from fakemodel.likelihood.kernels.jit import entry, kernel
from fakemodel.likelihood.kernels.layout import Data, Graph, Polynomials, Search, StepWork, Work
from fakemodel.likelihood.kernels.nll import evaluate, poisson_nll
from fakemodel.likelihood.kernels.step import newton_step

MAX_STEPS = 300
MAX_TRIALS = 60
ROUNDING = 4e-15  # of the NLL, per expected event


@kernel
def copy(source: Array, target: Array) -> None:
    for p in range(len(source)):
        target[p] = source[p]


@kernel
def move(newton: StepWork, length: float, lower: Array, upper: Array, x: Array) -> None:
    """x = origin + length * step. What ends within rounding of a bound ends on it."""
    for p in range(len(x)):
        x[p] = newton.origin[p] + length * newton.step[p]
        slack = 1e-14 * abs(newton.step[p])
        if x[p] <= lower[p] + slack:
            x[p] = lower[p]
        elif x[p] >= upper[p] - slack:
            x[p] = upper[p]


@kernel
def along(gradient: Array, step: Array) -> float:
    slope = 0.0
    for p in range(len(step)):
        slope += gradient[p] * step[p]
    return slope


@kernel
def follow(search: Search, mu: float, x: Array, work: Work, newton: StepWork) -> None:
    """Move a minimum x, whose derivatives ``work`` holds, to where they put the minimum at mu."""
    for p in range(len(x)):
        work.gradient[p] += work.hessian[p, search.poi] * (mu - x[search.poi])
    x[search.poi] = mu
    if newton_step(x, work.gradient, work.hessian, search.lower, search.upper, newton) >= 0.0:
        copy(x, newton.origin)
        move(newton, 1.0, search.lower, search.upper, x)


@kernel
def minimise(
    graph: Graph, table: Polynomials, data: Data, index: int, search: Search, scoring: bool,
    x: Array, work: Work, newton: StepWork,
) -> float:  # fmt: skip
    """Move x to a minimum and return its NLL: infinite if x is impossible, NaN if the fit fails.

    With ``scoring`` the first step uses the expected Hessian, which makes it a moment estimate.
    """
    lower, upper, poi = search.lower, search.upper, search.poi
    least = lower[poi]
    if least == 0.0 and 0.0 < search.floor < upper[poi]:
        lower[poi] = search.floor
        x[poi] = search.floor if x[poi] < search.floor else x[poi]
    nll = evaluate(graph, table, data, index, x, work)
    result = math.nan if nll < math.inf else nll
    for _ in range(MAX_STEPS if nll < math.inf else 0):
        decrease = newton_step(
            x, work.gradient, search.information if scoring else work.hessian, lower, upper, newton
        )
        if not decrease >= 0.0:
            break
        copy(x, newton.origin)
        noise = ROUNDING * (abs(work.nodes.value[-1]) + abs(nll))
        if decrease < search.tolerance + noise and not scoring:
            if lower[poi] == least:
                result = nll - decrease
                break
            lower[poi] = least
            continue
        # Bisect to the strong Wolfe conditions, which find the corner where an efficiency is clipped.
        start, descent = nll, -along(work.gradient, newton.step)
        short, length, long = 0.0, 1.0, 1.0
        for trial in range(MAX_TRIALS + 1):
            move(newton, length, lower, upper, x)
            nll = evaluate(graph, table, data, index, x, work)
            if trial == MAX_TRIALS:
                break
            slope = along(work.gradient, newton.step)
            if nll > start - 1e-4 * length * descent + noise or slope > (0.5 if trial else 2.0) * descent:
                long = length
            elif trial and slope < -0.5 * descent:
                short = length
            else:
                break
            length = 0.5 * (short + long) if trial < MAX_TRIALS - 1 else short
        if length == 0.0 and not scoring:
            break
        scoring = False
    lower[poi] = least
    return result


@entry
def fit_batch(
    graph: Graph, table: Polynomials, data: Data, search: Search, work: Work, newton: StepWork,
    points: Array, best: Array, nlls: Array,
) -> None:  # fmt: skip
    """Fit each data set: ``best`` (data sets, P) and ``nlls[:, 0]`` freely, ``nlls[:, 1:]`` at each mu.

    A fit at fixed mu starts from the fit before it. NaN marks a fit that failed from every start.
    ``points`` (3, P) is scratch.
    """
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
                        follow(search, mu, x, work, newton)
                    x[poi] = mu if fixed else x[poi]
                elif lowest < math.inf and 0.0 < found[share] < search.faint[share]:
                    # A category's one or two events may all be signal: a second minimum, at a share of 0.
                    copy(found, x)
                    x[share] = 0.0
                    reach = poisson_nll(graph, table, data, index, found, work) + 1.0
                    if not poisson_nll(graph, table, data, index, x, work) < reach:
                        continue
                else:
                    continue
                scoring = stage == 0 and s == 0 and len(search.information) > 0
                nll = minimise(graph, table, data, index, search, scoring, x, work, newton)
                tried += 1
                fresh = nll < math.inf and not nll >= lowest
                if nll < lowest or (nll == nll and lowest != lowest):
                    lowest = nll
                    copy(x, found)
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
