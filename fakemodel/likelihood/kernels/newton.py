"""The bounded Newton minimiser. A Hessian and its factor cost many times more than a gradient, so they are kept for as
long as the fit converges quickly, and from one mu to the next."""

import math

import numpy as np

from fakemodel.likelihood.kernels.jit import inlined, kernel
from fakemodel.likelihood.kernels.layout import (
    CLIP,
    GRADIENT,
    HESSIAN,
    Fitting,
    Graph,
    StepWork,
    Work,
)
from fakemodel.likelihood.kernels.nll import derivatives, nll_value
from fakemodel.likelihood.kernels.step import newton_step
from fakemodel.support.arrays import Array

MAX_STEPS = 300
MAX_TRIALS = 60
ROUNDING = 4e-15  # of the NLL, per expected event
SHRINKAGE = 0.2  # a Hessian is kept while each step gains less than this share of the step before
STALLED = 1e-3  # a fit has failed if one parameter alone can still gain so much
STRICTER = 0.1  # the tolerance with an old Hessian, which extrapolates the rest of the way less well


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


@inlined
def follow(fitting: Fitting, mu: float, x: Array) -> None:
    """Move a minimum x, whose derivatives were the last to be computed, to where they put the minimum at mu."""
    search, work, newton = fitting.search, fitting.likelihood.work, fitting.newton
    poi = search.poi
    for p in range(len(x)):
        work.gradient[p] += (work.half[p, poi] + work.half[poi, p]) * (mu - x[poi])
    x[poi] = mu
    if (
        newton_step(x, work.gradient, work.half, search.lower, search.upper, newton, newton.is_reusable[0])
        >= 0.0
    ):
        copy(x, newton.origin)
        move(newton, 1.0, search.lower, search.upper, x)


@kernel
def is_on_corner(graph: Graph, work: Work) -> bool:
    """The curvature of a clip's corner is huge, and says nothing about the points nearby."""
    found = False
    for i in range(len(graph.function)):
        found |= graph.function[i] == CLIP and work.nodes.bend[i] != 0.0
    return found


@inlined
def drop_onto_bound(x: Array, gradient: Array, lower: Array, newton: StepWork, negligible: float) -> bool:
    """Put one parameter on its lower bound, if it is all but there.

    Two factors that fall to 0 together never arrive. Their Hessian needs an ever larger ridge, which stalls the fit.
    """
    for p in range(len(x)):
        if (
            newton.prior[p] == 0.0
            and 0.0 < gradient[p] * (x[p] - lower[p]) < negligible
            and x[p] - lower[p] < 1e-3
        ):
            x[p] = lower[p]
            return True
    return False


@inlined
def gain_of_one(x: Array, work: Work, lower: Array, upper: Array) -> float:
    """The most that a move of one parameter alone would lower the NLL."""
    most = 0.0
    for p in range(len(x)):
        slope, curvature = abs(work.gradient[p]), 2.0 * work.half[p, p]
        room = x[p] - lower[p] if work.gradient[p] > 0.0 else upper[p] - x[p]
        if curvature > 0.0:
            most = max(most, 0.5 * slope * min(room, slope / curvature))
    return most


@kernel
def minimise(fitting: Fitting, index: int, scoring: bool, ceiling: float, x: Array) -> float:
    """Move x to a minimum and return its NLL: infinite if x is impossible, NaN if the fit fails.

    With ``scoring`` the first step uses the expected Hessian, which makes it a moment estimate.
    A fit that is bound to end above ``ceiling`` stops early.
    """
    likelihood, search, newton, work = (
        fitting.likelihood,
        fitting.search,
        fitting.newton,
        fitting.likelihood.work,
    )
    lower, upper, poi = search.lower, search.upper, search.poi
    least, newton.ridge[0] = lower[poi], 0.0
    if least == 0.0 and 0.0 < search.floor < upper[poi]:
        lower[poi] = search.floor
        x[poi] = search.floor if x[poi] < search.floor else x[poi]
    is_old, before = newton.is_reusable[0], math.inf  # the Hessian; and the gain of the step before
    depth = np.int64(GRADIENT if is_old or scoring else HESSIAN)
    nll = derivatives(likelihood, index, x, depth)
    result = math.nan if nll < math.inf else nll
    for _ in range(MAX_STEPS if nll < math.inf else 0):
        half = search.information if scoring else work.half
        decrease = newton_step(x, work.gradient, half, lower, upper, newton, is_old)
        if is_old and not decrease < SHRINKAGE * before:
            nll, is_old = derivatives(likelihood, index, x, np.int64(HESSIAN)), False
            continue
        if not decrease >= 0.0:
            break
        if not is_old:
            newton.is_reusable[0] = not (scoring or is_on_corner(likelihood.graph, work))
        newton.is_reusable[0] &= newton.ridge[0] <= 1e-8
        copy(x, newton.origin)
        noise = ROUNDING * (abs(work.nodes.value[-1]) + abs(nll))
        if decrease < search.tolerance * (STRICTER if is_old else 1.0) + noise and not scoring:
            if newton.ridge[0] > 1e-8:  # the ridge may be all that keeps the step small
                if drop_onto_bound(x, work.gradient, lower, newton, STALLED):
                    nll, is_old = derivatives(likelihood, index, x, np.int64(HESSIAN)), False
                    continue
                if gain_of_one(x, work, lower, upper) > STALLED + noise:
                    break
            if lower[poi] == least:
                result = nll - decrease
                break
            lower[poi], before = least, math.inf
            continue
        is_trusted = newton.ridge[0] <= 1e-8 and not (is_old and before == math.inf)
        if nll - 5.0 * decrease > ceiling and is_trusted and lower[poi] == least:
            result = nll
            break
        # Bisect to the strong Wolfe conditions, which find the corner where an efficiency is clipped.
        start, descent = nll, -along(work.gradient, newton.step)
        short, length, long = 0.0, 1.0, 1.0
        depth = np.int64(GRADIENT if newton.is_reusable[0] else HESSIAN)
        for trial in range(MAX_TRIALS + 1):
            move(newton, length, lower, upper, x)
            enough = start - 1e-4 * length * descent + noise
            if 0 < trial < MAX_TRIALS and not nll_value(likelihood, index, x) <= enough + noise:
                nll = math.inf  # and the derivatives are spared
            else:
                nll = derivatives(likelihood, index, x, depth)
            if trial == MAX_TRIALS:
                break
            slope = along(work.gradient, newton.step)
            if nll > enough or slope > (0.5 if trial else 2.0) * descent:
                long = length
                if is_old:  # no search is spent on the step of an old Hessian
                    length = 0.0
                    break
                depth = np.int64(HESSIAN)
            elif trial and slope < -0.5 * descent:
                short = length
            else:
                break
            length = 0.5 * (short + long) if trial < MAX_TRIALS - 1 else short
        if length == 0.0 and is_old:
            copy(newton.origin, x)
            depth = np.int64(HESSIAN)
            nll = derivatives(likelihood, index, x, depth)
        elif length == 0.0 and not scoring:
            break
        scoring, is_old, before = False, depth == GRADIENT, decrease
    lower[poi] = least
    newton.is_reusable[0] &= result < math.inf
    return result
