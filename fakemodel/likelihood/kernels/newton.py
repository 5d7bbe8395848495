"""The bounded Newton minimiser."""

import math

from fakemodel.likelihood.kernels.jit import inlined, kernel
from fakemodel.likelihood.kernels.layout import Data, Graph, Polynomials, Search, StepWork, Work
from fakemodel.likelihood.kernels.nll import evaluate, nll_value
from fakemodel.likelihood.kernels.step import newton_step
from fakemodel.support.arrays import Array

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


@inlined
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
    ceiling: float, x: Array, work: Work, newton: StepWork,
) -> float:  # fmt: skip
    """Move x to a minimum and return its NLL: infinite if x is impossible, NaN if the fit fails.

    With ``scoring`` the first step uses the expected Hessian, which makes it a moment estimate.
    A fit that is bound to end above ``ceiling`` stops early.
    """
    lower, upper, poi = search.lower, search.upper, search.poi
    least, newton.ridge[0] = lower[poi], 0.0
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
        if nll - 5.0 * decrease > ceiling and newton.ridge[0] <= 1e-8 and lower[poi] == least:
            result = nll
            break
        # Bisect to the strong Wolfe conditions, which find the corner where an efficiency is clipped.
        start, descent = nll, -along(work.gradient, newton.step)
        short, length, long = 0.0, 1.0, 1.0
        for trial in range(MAX_TRIALS + 1):
            move(newton, length, lower, upper, x)
            enough = start - 1e-4 * length * descent + noise
            if 0 < trial < MAX_TRIALS and not nll_value(graph, table, data, index, x, work) <= enough + noise:
                nll = math.inf  # and the derivatives are spared
            else:
                nll = evaluate(graph, table, data, index, x, work)
            if trial == MAX_TRIALS:
                break
            slope = along(work.gradient, newton.step)
            if nll > enough or slope > (0.5 if trial else 2.0) * descent:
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
