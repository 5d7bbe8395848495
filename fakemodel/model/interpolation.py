"""HistFactory's interpolation between the variations at -1 and +1 sigma, as pyhf's codes 4 and 4p."""

from typing import Any

import numpy as np

from fakemodel.support.arrays import Array

COMBINE_SMOOTH_WITHIN = 0.5  # sigma, for the logarithm of an asymmetric log-normal factor
POWERS = np.arange(1, 7)
_DERIVATIVES = np.array([POWERS**0, POWERS, POWERS * (POWERS - 1)])  # of x^power at x = 1
_MATCHING = np.linalg.inv([_DERIVATIVES[n] * x ** (POWERS - n) for n in range(3) for x in (1.0, -1.0)])


def code4_constants(hi: Array | float, lo: Array | float) -> Array:
    """(8, ...): the polynomial that meets hi^x at 1 and lo^-x at -1 with two derivatives, then the two rates."""
    up, down = np.log(hi), -np.log(lo)
    ends = np.array([hi - 1, lo - 1, up * hi, down * lo, up**2 * hi, down**2 * lo])
    return np.concatenate([_MATCHING @ ends, [up, down]])


def factor_at(theta: float, hi: float, lo: float) -> float:
    """Of a normsys or a nonclosure."""
    if abs(theta) >= 1:
        return float(hi**theta if theta > 0 else lo**-theta)
    return float(1 + code4_constants(hi, lo)[:6] @ theta**POWERS)


def shift_at(theta: float, up: Any, down: Any) -> Any:
    """Of a histosys or an efficiency, from the changes at +1 and -1 sigma."""
    square = theta * theta
    even = abs(theta) / 2 if abs(theta) > 1 else square * (15 + square * (3 * square - 10)) / 16
    return theta * (up - down) / 2 + even * (up + down)
