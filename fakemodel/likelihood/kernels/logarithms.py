"""The logarithms of the Poisson terms. The C library takes them one at a time, which would be a fifth of a toy's
fits. This loop has no call and no branch, so the processor takes four or eight at once."""

import math

import numpy as np

from fakemodel.likelihood.compiler.jit import kernel
from fakemodel.support.arrays import Array

SMALLEST, LARGEST = 1e-300, 1e300
FRACTION_BITS, EXPONENT_OF_ONE = np.uint64(52), np.uint64(1023)
TO_NEAREST = np.float64(1.0).view(np.uint64) - np.float64(math.sqrt(0.5)).view(np.uint64)
SERIES = tuple(2.0 / power for power in range(19, 0, -2))  # of 2 atanh(s) / s, highest power first


@kernel
def logarithm(x: float) -> float:
    """To 5e-16 of its value, for x between ``SMALLEST`` and ``LARGEST``.

    With x = 2^k m and m between 1 / sqrt(2) and sqrt(2), it is k log(2) + 2 atanh((m - 1) / (m + 1)).
    """
    bits = np.float64(x).view(np.uint64)
    k = ((bits + TO_NEAREST) >> FRACTION_BITS) - EXPONENT_OF_ONE
    m = np.uint64(bits - (k << FRACTION_BITS)).view(np.float64)
    s = (m - 1.0) / (m + 1.0)
    series = 0.0
    for coefficient in SERIES:
        series = series * (s * s) + coefficient
    return np.int32(k) * math.log(2.0) + s * series


@kernel
def poisson_sum(counts: Array, ratios: Array) -> float:
    """The sum of n (log(n / rate) - 1), from each count n and its ratio to the rate. Infinite if one is impossible."""
    total, possible = 0.0, 0
    for i in range(len(counts)):
        total += counts[i] * (logarithm(ratios[i]) - 1.0)
        possible += (ratios[i] > SMALLEST) & (ratios[i] < LARGEST)
    return total if possible == len(counts) else math.inf
