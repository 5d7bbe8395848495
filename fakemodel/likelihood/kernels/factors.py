"""The search for a lower minimum where free factors multiply each other.

A factor that ends at 0 *hides* the others on its sample: they no longer change the NLL, yet they decide whether it
stays there. So the fit starts again with each such factor held up, and with the hidden ones at their extremes.
"""

import math

from fakemodel.likelihood.compiler.jit import kernel
from fakemodel.likelihood.kernels.hessian import forget_hessian
from fakemodel.likelihood.kernels.layout import Fitting, Search
from fakemodel.likelihood.kernels.newton import copy, minimise
from fakemodel.likelihood.kernels.nll import nll_value, poisson_nll
from fakemodel.support.arrays import Array

FAR = 100.0  # a factor this far below its usual value is at 0, and a hidden one is tried this far above


@kernel
def is_at_zero(search: Search, x: Array, p: int) -> bool:
    return FAR * abs(x[p]) < search.usual[p] and search.lower[p] < search.upper[p]


@kernel
def find_hidden(fitting: Fitting, index: int, found: Array, x: Array) -> int:
    """Mark the factors that do not change the NLL at the minimum, and return their number."""
    likelihood, search, is_hidden = fitting.likelihood, fitting.search, fitting.minima.is_hidden
    counts, hidden = poisson_nll(likelihood, index, found), 0
    copy(found, x)
    for p in range(len(x)):
        is_hidden[p] = search.usual[p] > 0.0 and search.lower[p] < search.upper[p]
        if is_hidden[p]:
            x[p] += search.usual[p]
            is_hidden[p] = abs(poisson_nll(likelihood, index, x) - counts) < 1e-3
            x[p] = found[p]
        hidden += is_hidden[p]
    return hidden


@kernel
def hold_up(fitting: Fitting, index: int, p: int, x: Array) -> None:
    """Let the other parameters settle while this factor is at its usual value or above."""
    search = fitting.search
    bound = search.lower[p]
    search.lower[p] = x[p] = min(search.usual[p], search.upper[p])
    forget_hessian(fitting)
    minimise(fitting, index, math.inf, x)
    search.lower[p] = bound


@kernel
def set_apart(fitting: Fitting, p: int, is_high: bool, x: Array) -> None:
    """Put this factor at one extreme if it is hidden, and the other hidden ones at the other."""
    search = fitting.search
    for q in range(len(x)):
        if fitting.minima.is_hidden[q]:
            x[q] = (
                min(FAR * search.usual[q], search.upper[q])
                if (q == p) == is_high
                else max(search.lower[q], 0.0)
            )


@kernel
def restart(fitting: Fitting, index: int, lowest: float, found: Array, x: Array) -> float:
    """Fit from x, and keep the result if it is lower. Returns the NLL of what is kept."""
    forget_hessian(fitting)
    nll = minimise(fitting, index, math.inf, x)
    if nll != nll:  # in a valley without an end, one factor grows for ever while another falls
        nll = nll_value(fitting.likelihood, index, x)
    if nll < lowest - fitting.search.tolerance:
        lowest = nll
        copy(x, found)
    return lowest


@kernel
def revive(fitting: Fitting, index: int, lowest: float, found: Array, x: Array) -> float:
    """Move the minimum ``found`` to the lowest of those restarts, and return its NLL."""
    at_zero = 0
    for p in range(len(x)):
        at_zero += is_at_zero(fitting.search, found, p)
    if at_zero:
        fitting.minima.is_evaluated[0] = False
        hidden = find_hidden(fitting, index, found, x)
        for p in range(len(x)):
            if is_at_zero(fitting.search, found, p):
                copy(found, x)
                hold_up(fitting, index, p, x)
                lowest = restart(fitting, index, lowest, found, x)
            for side in range(2 if hidden else 0):
                if fitting.minima.is_hidden[p] or is_at_zero(fitting.search, found, p):
                    copy(found, x)
                    set_apart(fitting, p, side == 0, x)
                    lowest = restart(fitting, index, lowest, found, x)
    return lowest
