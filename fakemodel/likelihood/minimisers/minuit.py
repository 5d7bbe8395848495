"""MIGRAD and MINOS on our likelihood."""

import math
from typing import Any, Protocol

import numpy as np

from fakemodel.likelihood.graph.builder import Parameters
from fakemodel.support.arrays import Array


class Objective(Protocol):
    def slope(self, x: Parameters) -> tuple[float, Array]:
        """The NLL and its gradient."""

    def objective(self, x: Parameters) -> tuple[float, Array, Array]:
        """Those, and the Hessian."""


def migrad(fitter: Objective, start: Parameters, lower: Array, upper: Array) -> tuple[Array, float, Any]:
    """The minimum, its NLL (NaN if MIGRAD fails, infinite if the start is impossible), and the ``Minuit``."""
    from iminuit import Minuit

    cache: dict[bytes, tuple[float, Array]] = {}

    def both(x: Parameters) -> tuple[float, Array]:
        if x.tobytes() not in cache:
            cache.clear()
            nll, gradient = fitter.slope(x)
            cache[x.tobytes()] = (nll, gradient.copy()) if nll < math.inf else (ceiling, np.zeros(len(x)))
        return cache[x.tobytes()]

    first, _, hessian = fitter.objective(start)
    fixed = lower == upper
    if first == math.inf or fixed.all():
        return start, first, None
    ceiling = abs(first) * 2 + 1e4
    curvature = np.diag(hessian)
    errors = np.minimum(1 / np.sqrt(np.maximum(curvature, 1e-30)), np.abs(start) + 1)
    errors = np.maximum(np.nan_to_num(errors), 1e-100)
    # On a bound, Minuit's change of variables has no slope, and the parameter would never leave.
    margin = np.minimum(1e-2 * errors, (upper - lower) / 4)
    inside = np.clip(start, lower + margin, upper - margin)
    minuit = Minuit(lambda x: both(x)[0], inside, grad=lambda x: both(x)[1])
    minuit.errordef, minuit.tol, minuit.errors = Minuit.LIKELIHOOD, 1e-4, errors
    minuit.limits = list(zip(lower, upper))
    minuit.migrad(ncall=20_000 + 200 * len(start))
    close = minuit.valid or (minuit.fmin is not None and 0 <= minuit.fmin.edm < 1e-5)
    return np.array(minuit.values), minuit.fval if close and minuit.fval < ceiling else math.nan, minuit


def minos(minuit: Any, index: int) -> tuple[float, float] | None:
    """How far a parameter moves down and up until the profile NLL rises by 0.5; None if MINOS fails."""
    if minuit is None or not minuit.valid:
        return None
    error = minuit.minos(index).merrors[minuit.parameters[index]]
    if not error.is_valid or error.at_lower_limit or error.at_upper_limit:
        return None
    return -error.lower, error.upper
