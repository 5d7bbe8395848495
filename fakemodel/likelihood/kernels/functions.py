"""The functions of one variable in the graph, each with its first two derivatives."""

import math

from fakemodel.likelihood.compiler.jit import kernel
from fakemodel.likelihood.kernels.layout import (
    ABS,
    CODE4,
    CODE4P,
    EXP,
    LOG,
    LOG_CODE4,
    POWER,
    RECIPROCAL,
    SIN,
)
from fakemodel.support.arrays import Array


@kernel
def of_formula(function: int, power: float, x: float) -> tuple[float, float, float]:
    """Those that only a formula has. NaN makes a fit step back."""
    if function == SIN:
        return math.sin(x), math.cos(x), -math.sin(x)
    if function == ABS:
        return abs(x), math.copysign(1.0, x), 0.0
    if function == LOG:
        return (math.log(x), 1.0 / x, -1.0 / (x * x)) if x > 0.0 else (math.nan, 0.0, 0.0)
    if power < 2.0 and abs(x) < 1e-14:  # where a root has no finite slope
        return (0.0, power * 1e-14 ** (power - 1.0), 0.0) if power > 0.0 else (math.nan, 0.0, 0.0)
    lower = x ** (power - 2.0)
    return lower * x * x, power * lower * x, power * (power - 1.0) * lower


@kernel
def apply_function(function: int, constants: Array, node: int, x: float) -> tuple[float, float, float]:
    if function >= POWER:
        return of_formula(function, constants[node, 0], x)
    if function == RECIPROCAL:
        y = 1.0 / x if x > 0.0 else math.nan
        return y, -y * y, 2.0 * y * y * y
    if function == EXP:
        y = math.exp(x)
        return y, y, y
    if function == CODE4P:
        # The even part of histosys interpolation: shift = S x + A f(x), as in pyhf's code4p.
        if abs(x) > 1.0:
            return 8.0 * abs(x), math.copysign(8.0, x), 0.0
        s = x * x
        return (
            s * (15.0 + s * (3.0 * s - 10.0)),
            x * (30.0 + s * (18.0 * s - 40.0)),
            30.0 + s * (90.0 * s - 120.0),
        )
    if function == CODE4 or function == LOG_CODE4:  # noqa: SIM109
        # normsys, as pyhf's code4. Constants: six polynomial coefficients, log hi, -log lo.
        if abs(x) >= 1.0:
            rate = constants[node, 6] if x > 0.0 else constants[node, 7]
            if function == LOG_CODE4:
                return rate * x, rate, 0.0
            y = math.exp(rate * x)
            return y, rate * y, rate * rate * y
        y, slope, bend = constants[node, 5], 0.0, 0.0
        for power in range(4, -2, -1):
            bend = bend * x + 2.0 * slope
            slope = slope * x + y
            y = y * x + (constants[node, power] if power >= 0 else 1.0)
        if function == CODE4:
            return y, slope, bend
        return math.log(y), slope / y, (bend - slope * slope / y) / y
    # CLIP. A narrow parabola rounds each corner, so that a minimum on a corner has derivatives.
    low, high, width = constants[node, 0], constants[node, 1], constants[node, 2]
    edge, sign = (low, 1.0) if x - low < high - x else (high, -1.0)
    depth = sign * (x - edge) + width
    if depth >= 2.0 * width:
        return x, 1.0, 0.0
    if depth <= 0.0:
        return edge, 0.0, 0.0
    return edge + sign * depth * depth / (4.0 * width), depth / (2.0 * width), sign / (2.0 * width)
