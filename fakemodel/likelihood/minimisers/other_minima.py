"""Starts for the other minima that a formula can give: a parabola in a coupling has each value twice."""

import math
from typing import Protocol

import numpy as np

from fakemodel.likelihood.graph.builder import Parameters
from fakemodel.support.arrays import Array

GROWTH = 1.8  # of the steps. Below 2, one of them lands between the top of a parabola and the mirrored point.
MOST_STEPS = 24
TOO_MANY_EVENTS = 3.0  # times those of the start. Beyond that, a yield only goes on rising.

Bounds = tuple[Parameters, Parameters]


class Surface(Protocol):
    """The NLL of a fitter."""

    def slope(self, x: Parameters) -> tuple[float, Array]: ...

    def objective(self, x: Parameters) -> tuple[float, Array, Array]: ...

    @property
    def expected_events(self) -> float: ...


def _beyond_a_ridge(fitter: Surface, x: Parameters, p: int, step: float, bounds: Bounds) -> Parameters | None:
    """The first point along one parameter at which the NLL falls again."""
    point, most = x.copy(), math.inf
    for number in range(MOST_STEPS):
        point[p] = np.clip(x[p] + step * GROWTH**number, bounds[0][p], bounds[1][p])
        nll, gradient = fitter.slope(point)
        if nll < math.inf and gradient[p] * step < 0 and point[p] != x[p]:
            return point
        events = fitter.expected_events
        most = min(most, TOO_MANY_EVENTS * events + 10) if not number else most
        if events > most or point[p] in (bounds[0][p], bounds[1][p]):
            break
    return None


def further_starts(
    fitter: Surface, in_formulas: list[int], x: Parameters, bounds: Bounds
) -> list[Parameters]:
    """From the minimum x, along each parameter of a formula, and with all of them mirrored at once."""
    curved = [p for p in in_formulas if bounds[0][p] < bounds[1][p]]
    if not curved:
        return []
    curvatures = fitter.objective(x)[2].diagonal()
    found = []
    for p in curved:
        error = min(max(curvatures[p], 1e-12) ** -0.5, 0.05 * (bounds[1][p] - bounds[0][p]), 1 + abs(x[p]))
        error = max(error, 1e-4 * (1 + abs(x[p])))
        found += [_beyond_a_ridge(fitter, x, p, sign * error, bounds) for sign in (-1, 1)]
    mirrored = x.copy()
    mirrored[curved] *= -1
    if len(curved) > 1 and (mirrored >= bounds[0]).all() and (mirrored <= bounds[1]).all():
        found.append(mirrored)
    return [start for start in found if start is not None]
