"""The search for a lower minimum where free factors multiply each other.

A factor that ends at 0 *hides* the others on its sample: they no longer change the NLL, yet they decide whether it
stays there. So the fit starts again with each such factor held up, and with the hidden ones at their extremes.
"""

import math

from fakemodel.likelihood.kernels.jit import inlined
from fakemodel.likelihood.kernels.layout import Fitting
from fakemodel.likelihood.kernels.newton import copy, minimise
from fakemodel.likelihood.kernels.nll import nll_value, poisson_nll
from fakemodel.support.arrays import Array

FAR = 100.0  # a factor this far below its usual value is at 0, and a hidden one is tried this far above
HELD_UP, ALONE_HIGH, ALONE_LOW = range(3)


@inlined
def revive(fitting: Fitting, index: int, lowest: float, found: Array, x: Array) -> tuple[float, bool]:
    """Move the minimum ``found`` to the lowest of those restarts. Returns its NLL, and whether there were any."""
    likelihood, search, is_hidden = fitting.likelihood, fitting.search, fitting.minima.is_hidden
    usual, lower, upper = search.usual, search.lower, search.upper
    at_zero = False
    for p in range(len(x)):
        at_zero |= FAR * abs(found[p]) < usual[p] and lower[p] < upper[p]
    if not at_zero:
        return lowest, False
    counts = poisson_nll(likelihood, index, found)
    copy(found, x)
    for p in range(len(x)):
        is_hidden[p] = usual[p] > 0.0 and lower[p] < upper[p]
        if is_hidden[p]:
            x[p] += usual[p]
            is_hidden[p] = abs(poisson_nll(likelihood, index, x) - counts) < 1e-3
            x[p] = found[p]
    for turn in range(3 * len(x)):
        p, way = turn // 3, turn % 3
        is_low = FAR * abs(found[p]) < usual[p] and lower[p] < upper[p]
        if not (is_low or (is_hidden[p] and way != HELD_UP)):
            continue
        copy(found, x)
        bound, moved = lower[p], way == HELD_UP
        for q in range(len(x)):
            if is_hidden[q] and way != HELD_UP:
                is_high = (q == p) == (way == ALONE_HIGH)
                x[q], moved = min(FAR * usual[q], upper[q]) if is_high else max(lower[q], 0.0), True
        if not moved:
            continue
        if way == HELD_UP:  # until the others have settled
            lower[p] = x[p] = min(usual[p], upper[p])
        nll = math.inf
        for _ in range(2 if way == HELD_UP else 1):
            fitting.newton.is_reusable[0] = False
            nll = minimise(fitting, index, turn < 0, math.inf, x)  # a literal would have it compiled twice
            lower[p] = bound
        if nll != nll:  # in a valley without an end, one factor grows for ever while another falls
            nll = nll_value(likelihood, index, x)
        if nll < lowest - search.tolerance:
            lowest = nll
            copy(x, found)
    return lowest, True
