"""The upper errors of many bins at once, each along the one free factor that it has for itself."""

import numpy as np

from fakemodel.likelihood.graph.builder import Parameters
from fakemodel.likelihood.minimisers.fitter import Fitter
from fakemodel.support.arrays import Array

STEPS = np.append(0, np.geomspace(1e-3, 1e2, 46))  # in events


def rising_errors(fitter: Fitter, x: Parameters, factors: Array, events: Array) -> Array:
    """How many events each of the ``factors`` can add until the NLL has risen by 0.5, with all else fixed. One unit
    of each gives so many ``events``. They share no count, so all move together, and the slopes tell them apart."""
    slopes, point = np.zeros((len(STEPS), len(factors))), x.copy()
    for row, step in zip(slopes, STEPS):
        point[factors] = x[factors] + step / events
        row[:] = fitter.slope(point)[1][factors] / events
    gains = np.diff(STEPS)[:, None] * (slopes[1:] + slopes[:-1]) / 2
    rises = np.maximum.accumulate(np.vstack([0 * events, gains]).cumsum(axis=0))
    return np.array([np.interp(0.5, own, STEPS) for own in rises.T])
