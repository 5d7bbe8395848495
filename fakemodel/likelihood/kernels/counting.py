"""Exact p-values for one Poisson count n of mean s + b, with one Gaussian measurement a of b.

The profile is a quadratic, and q rises with a. So P(q >= q0) is the sum over n of the Poisson weight
times the normal tail above the value of a at which q reaches q0.
"""

import math
from typing import NamedTuple

import numpy as np

from fakemodel.likelihood.compiler.jit import entry, kernel
from fakemodel.support.arrays import Array

TIE = 1e-9


class Counting(NamedTuple):
    signal: float  # the tested s
    sigma: float  # 0 for a known background
    low: float  # bounds of b
    high: float
    least_signal: float  # 0 for q-tilde, -inf for q


class Hypotheses(NamedTuple):
    n: Array  # (counts,)
    with_signal: Array  # (counts,) Poisson weights
    without: Array  # (counts,)
    b_with: float  # the conditional best fits, about which a is drawn
    b_without: float
    a_low: float  # outside these, a has no probability
    a_high: float


@kernel
def profile(n: float, a: float, s: float, model: Counting) -> tuple[float, float]:
    """The best b at fixed s, and the deviance there."""
    b, penalty = model.low, 0.0
    if model.sigma > 0.0:
        variance = model.sigma * model.sigma
        p = s + a - variance
        root = math.sqrt(p * p + 4.0 * n * variance)
        b = (0.5 * (p + root) if p >= 0.0 else 2.0 * n * variance / (root - p)) - s
        if n == 0.0 and a < b:  # the mean is cut at 0, so nothing pulls b up
            b = a
        b = model.low if b < model.low else model.high if b > model.high else b
        penalty = (b - a) * (b - a) / variance
    mean = s + b if s + b > 0.0 else 0.0
    return b, penalty + 2.0 * (mean - n - (n * math.log1p((mean - n) / n) if n > 0.0 else 0.0))


@entry
def statistic(n: float, a: float, model: Counting) -> tuple[float, float, float]:
    """q, its derivative by a, and the best b at the tested signal."""
    b, deviance = profile(n, a, model.signal, model)
    s_hat = n - (model.low if a < model.low else model.high if a > model.high else a)
    s_hat = model.least_signal if s_hat < model.least_signal else s_hat
    if s_hat >= model.signal:
        return 0.0, 0.0, b
    b_hat, least = profile(n, a, s_hat, model)
    return deviance - least, 2.0 * (b_hat - b) / (model.sigma * model.sigma), b


@entry
def tails(q: float, model: Counting, toys: Hypotheses) -> tuple[float, float]:
    """CLsb and CLb for an observed q. Ties count as extreme."""
    q -= TIE * (1.0 + q) if q < math.inf else 0.0
    if q <= 0.0:
        return 1.0, 1.0
    sb, b = 0.0, 0.0
    a, unit = toys.b_without, math.sqrt(0.5) / model.sigma
    for i in range(len(toys.n)):
        n, low, high = toys.n[i], toys.a_low, toys.a_high
        if statistic(n, high, model)[0] < q:
            continue
        if statistic(n, low, model)[0] >= q:
            sb, b = sb + toys.with_signal[i], b + toys.without[i]
            continue
        for _ in range(100):
            value, slope, _ = statistic(n, a, model)
            if value >= q:
                high = a
            else:
                low = a
            step = (q - value) / slope if slope > 0.0 else math.inf
            if abs(step) < 1e-5 * model.sigma or high - low < 1e-7 * model.sigma:
                a += step if low <= a + step <= high else 0.0
                break
            a = a + step if low < a + step < high else 0.5 * (low + high)
        sb += toys.with_signal[i] * 0.5 * math.erfc((a - toys.b_with) * unit)
        b += toys.without[i] * 0.5 * math.erfc((a - toys.b_without) * unit)
    return sb, b


@kernel
def weighted_quantile(level: float, points: Array, size: int) -> float:
    """Each interval of q has the p-value of its lower end."""
    quantile = math.inf
    for i in range(size - 1, 0, -1):  # the p-value mostly falls with q, so the first to pass ends the sums
        if points[i - 1, 2] < quantile:
            below = 0.0
            for j in range(size - 1):
                below += points[j, 1] - points[j + 1, 1] if points[j, 2] <= points[i - 1, 2] else 0.0
            quantile = points[i - 1, 2] if below >= level else quantile
    return quantile


@kernel
def next_cut(level: float, quantile: float, may_turn: bool, points: Array, size: int) -> int:
    """The heaviest interval that straddles the quantile, or that is near it and could hide a turn; or -1."""
    chosen, heaviest = -1, 1e-6
    for i in range(size - 1):
        first, second, mass = points[i, 2], points[i + 1, 2], points[i, 1] - points[i + 1, 1]
        straddles = (first < quantile) != (second < quantile) and abs(first - second) > 1e-4 * quantile
        near = may_turn and mass > level / 8.0 and abs(first - quantile) < 0.3 * quantile
        wide = points[i + 1, 0] - points[i, 0] > (1e-7 if straddles else 1e-3) * (1e-2 + points[i, 0])
        if (straddles or near) and wide and mass > heaviest:
            chosen, heaviest = i, mass
    return chosen


@entry
def expected(level: float, divide: bool, model: Counting, toys: Hypotheses, points: Array) -> float:
    """The quantile of CLs (if ``divide``) or CLsb under background only.

    CLs need not fall with q. So q is cut into intervals, and those that can move the quantile are halved.
    ``points`` (many, 3) is scratch for rows of q, CLb and the p-value.
    """
    typical = 0.0 if toys.b_without < 0.0 else toys.b_without
    scale = math.sqrt(statistic(typical, toys.b_without, model)[0] + TIE)
    size, q, at, quantile = np.int64(0), 0.0, 0, 1.0
    while size < len(points):
        for i in range(size, at, -1):
            for j in range(3):
                points[i, j] = points[i - 1, j]
        sb, b = tails(q, model, toys)
        points[at, 0], points[at, 1], points[at, 2] = q, b, sb / b if divide and b > 0.0 else sb
        size += 1
        if points[size - 1, 1] > 1e-7:  # first, cover the distribution
            root = math.sqrt(q)
            gap = scale - 4.0 - root
            step = gap if gap > 0.5 else 0.5 if scale > 1.0 else 0.25 * (scale + root) + 0.01
            q, at = (root + step) ** 2, int(size)
            continue
        quantile = weighted_quantile(level, points, size)
        at = next_cut(level, quantile, divide, points, size) + 1
        if at == 0:
            break
        q = 0.5 * (points[at - 1, 0] + points[at, 0])
    return quantile
