"""Where a p-value falls to alpha."""

import math
from collections.abc import Callable, Sequence
from functools import cache, partial

import numpy as np
from scipy.special import ndtri

from fakemodel.inference.calculators.protocol import Calculator, Curve
from fakemodel.support.arrays import Array

NEAR_ZERO = 1e-3  # of the median CLs limit: a CLsb that is below alpha even here excludes every mu
STEPS = (1.25, 2.0, 2.0, 2.0, *[8.0] * 396)  # the factors by which a range moves, until it holds the crossing
SMALL_STEP = 1.005


def probit(p: Array | float) -> Array:
    """The scale on which a p-value is nearly linear in mu."""
    return np.asarray(ndtri(np.clip(p, 1e-12, 1 - 1e-6)))


def crossing(
    pvalue: Callable[[float], float],
    alpha: float,
    guess: float,
    floor: float,
    ceiling: float,
    tolerance: float,
    is_near: bool = False,
) -> float:
    """0 if even ``floor`` is excluded, and infinite if not even ``ceiling`` is. ``is_near`` says that the guess is
    likely to be right."""
    from scipy.optimize import brentq

    @cache
    def excess(mu: float) -> float:
        return float(probit(pvalue(mu)) - probit(alpha))

    low = high = min(guess, ceiling)
    for factor in (SMALL_STEP, *STEPS) if is_near else STEPS:
        if excess(high) > 0:
            if high >= ceiling:
                return math.inf
            low, high = high, min(high * factor, ceiling)
        elif excess(low) > 0:
            return float(brentq(excess, low, high, xtol=1e-300, rtol=tolerance))
        elif low <= floor:
            break
        else:
            low, high = max(low / factor, floor), low
    return 0.0


def formula_limits(
    formula: Calculator,
    curves: Sequence[Curve],
    alpha: float,
    guess: float,
    ceiling: float,
    tolerance: float,
    is_near: bool = False,
) -> dict[Curve, float]:
    """The limit for each curve, those of CLs first. The search finds its own range from ``guess``.
    ``is_near`` is for the first curve."""
    limits: dict[Curve, float] = {}
    for curve in curves:
        floor = 0.0
        if curve.kind == "CLsb":
            guess = min(limits[curve._replace(kind="CLs")], ceiling)
            floor = NEAR_ZERO * min(guess, limits.get(Curve("CLs", 2), math.inf))
        limits[curve] = crossing(
            partial(curve.at, formula), alpha, guess, floor, ceiling, tolerance, is_near and not limits
        )
        guess = limits[curve] if 0 < limits[curve] < math.inf else guess
    return limits


def last_above(pvalues: Array, alpha: float) -> int:
    """The index of the largest mu that is not excluded; -1 if all are."""
    above = np.flatnonzero(~(pvalues <= alpha))
    return int(above[-1]) if len(above) else -1


def _on_slope(pvalues: Array) -> Array:
    return np.asarray((pvalues > 1e-12) & (pvalues < 0.9))


def blind_spot(mus: Array, pvalues: Array, alpha: float) -> float:
    """The error of a crossing next to a p-value near 0 or 1: it could lie anywhere between the two mus."""
    i = last_above(pvalues, alpha)
    if i < 0 or i == len(mus) - 1 or _on_slope(pvalues[i : i + 2]).all():
        return 0.0
    return float(mus[i + 1] - mus[i]) / math.sqrt(12)


def interpolate(mus: Array, pvalues: Array, alpha: float, smooth: bool) -> float:
    """The crossing on a grid: linear in the probit, or with ``smooth`` monotone cubic."""
    i = last_above(pvalues, alpha)
    if i < 0 or i == len(mus) - 1 or math.isnan(pvalues[i]):
        return 0.0 if i < 0 else float(mus[i])
    x, y = mus[i : i + 2], probit(pvalues[i : i + 2])
    usable = _on_slope(pvalues)
    if smooth and usable[i : i + 2].all():
        from scipy.interpolate import PchipInterpolator

        x = np.linspace(x[0], x[1], 33)
        y = PchipInterpolator(mus[usable], probit(pvalues[usable]))(x)
    return float(np.interp(-probit(alpha), -y, x))
