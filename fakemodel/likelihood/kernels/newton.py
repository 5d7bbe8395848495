"""The bounded Newton minimiser: solve for a step, search along it, and see whether the fit has converged."""

import math

import numpy as np

from fakemodel.likelihood.compiler.jit import kernel
from fakemodel.likelihood.kernels.hessian import (
    SMALL_RIDGE,
    forget_hessian,
    keep_hessian_if_sound,
    needed_depth,
)
from fakemodel.likelihood.kernels.layout import EXACT, EXPECTED, GRADIENT, OLD, Fitting, StepWork, Work
from fakemodel.likelihood.kernels.nll import derivatives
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


@kernel
def solve_step(fitting: Fitting, x: Array) -> float:
    """Fill in the step from x, and return what it should gain; NaN if there is none."""
    search, newton = fitting.search, fitting.newton
    copy(x, newton.origin)
    work, is_old = fitting.likelihood.work, newton.hessian[0] == OLD
    half = search.information if newton.hessian[0] == EXPECTED else work.half
    return newton_step(x, work.gradient, half, search.lower, search.upper, newton, is_old)


@kernel
def follow(fitting: Fitting, mu: float, x: Array) -> None:
    """Move a minimum x, whose derivatives were the last to be computed, to where they put the minimum at mu."""
    search, work, poi = fitting.search, fitting.likelihood.work, fitting.search.poi
    for p in range(len(x)):
        work.gradient[p] += (work.half[p, poi] + work.half[poi, p]) * (mu - x[poi])
    x[poi] = mu
    if solve_step(fitting, x) >= 0.0:
        move(fitting.newton, 1.0, search.lower, search.upper, x)


@kernel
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


@kernel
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
def evaluate_anew(fitting: Fitting, index: int, x: Array) -> float:
    forget_hessian(fitting)
    return derivatives(fitting.likelihood, index, x, needed_depth(fitting))


@kernel
def search_along(
    fitting: Fitting, index: int, used: int, start: float, noise: float, x: Array
) -> tuple[float, float]:
    """Move x along the step, which was solved with the Hessian ``used``. Returns the NLL, and how far x went.

    This bisects to the strong Wolfe conditions, which find the corner where an efficiency is clipped.
    """
    likelihood, search, newton = fitting.likelihood, fitting.search, fitting.newton
    descent = -along(likelihood.work.gradient, newton.step)
    short, length, long, nll = 0.0, 1.0, 1.0, start
    depth = needed_depth(fitting)
    for trial in range(MAX_TRIALS + 1):
        move(newton, length, search.lower, search.upper, x)
        enough = start - 1e-4 * length * descent + noise
        nll = derivatives(likelihood, index, x, depth)
        if trial == MAX_TRIALS:
            break
        slope = along(likelihood.work.gradient, newton.step)
        if nll > enough or slope > (0.5 if trial else 2.0) * descent:
            long = length
            forget_hessian(fitting)
            if used == OLD:  # no search is spent on the step of an old Hessian
                copy(newton.origin, x)
                return evaluate_anew(fitting, index, x), 0.0
        elif trial and slope < -0.5 * descent:
            short = length
        else:
            break
        length = 0.5 * (short + long) if trial < MAX_TRIALS - 1 else short
        depth = np.int64(GRADIENT)
    if depth != needed_depth(fitting):  # the later trials have spared the Hessian
        nll = evaluate_anew(fitting, index, x)
    return nll, length


@kernel
def descend(fitting: Fitting, index: int, ceiling: float, x: Array) -> float:
    """As ``minimise``, within the bounds as they are."""
    search, newton, work = fitting.search, fitting.newton, fitting.likelihood.work
    newton.ridge[0] = 0.0
    nll = derivatives(fitting.likelihood, index, x, needed_depth(fitting))
    if not nll < math.inf:
        forget_hessian(fitting)
        return nll
    gain_before = math.inf
    for _ in range(MAX_STEPS):
        used, gain = newton.hessian[0], solve_step(fitting, x)
        if used == OLD and not gain < SHRINKAGE * gain_before:
            nll = evaluate_anew(fitting, index, x)
            continue
        if not gain >= 0.0:
            break
        keep_hessian_if_sound(fitting)
        noise = ROUNDING * (abs(work.nodes.value[-1]) + abs(nll))
        has_ridge = newton.ridge[0] > SMALL_RIDGE  # which may be all that keeps the step small
        if used != EXPECTED and gain < search.tolerance * (STRICTER if used == OLD else 1.0) + noise:
            if has_ridge and drop_onto_bound(x, work.gradient, search.lower, newton, STALLED):
                nll = evaluate_anew(fitting, index, x)
                continue
            if has_ridge and gain_of_one(x, work, search.lower, search.upper) > STALLED + noise:
                break
            return nll - gain
        is_trusted = not has_ridge and (used != OLD or gain_before < math.inf)
        if is_trusted and nll - 5.0 * gain > ceiling:
            return nll
        nll, length = search_along(fitting, index, used, nll, noise, x)
        if length == 0.0 and used == EXACT:
            break
        gain_before = gain
    forget_hessian(fitting)
    return math.nan


@kernel
def minimise(fitting: Fitting, index: int, ceiling: float, x: Array) -> float:
    """Move x to a minimum and return its NLL: infinite if x is impossible, NaN if the fit fails.

    A fit that is bound to end above ``ceiling`` stops early. A floating signal shape first settles while the
    signal is held above 0.
    """
    search, poi, nll = fitting.search, fitting.search.poi, 0.0
    if search.lower[poi] == 0.0 and 0.0 < search.floor < search.upper[poi]:
        search.lower[poi], x[poi] = search.floor, max(x[poi], search.floor)
        nll = descend(fitting, index, math.inf, x)
        search.lower[poi] = 0.0
    return descend(fitting, index, ceiling, x) if nll < math.inf else nll
