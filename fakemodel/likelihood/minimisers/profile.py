"""The profile likelihood of any node of the graph, such as the fake yield.

A Gaussian pulls the node towards a target (an augmented Lagrangian). Wherever that fit ends, it is
exactly on the profile, and the Gaussian's pull there is the profile's slope.
"""

import math
from typing import NamedTuple

from fakemodel.errors import FitError
from fakemodel.likelihood.graph.builder import Parameters
from fakemodel.likelihood.minimisers.fitter import Fitter, Minimum
from fakemodel.likelihood.minimisers.starts import competing_groups

STIFFNESS = 30  # the Gaussian's curvature over that of the likelihood
NOTABLE_DROP = 0.005  # of the NLL, which moves the end of an interval by 0.5%


class LowerMinimum(Exception):
    """The profile met a point below the supposed minimum."""

    def __init__(self, x: Parameters) -> None:
        self.x = x


class Point(NamedTuple):
    value: float
    rise: float  # of the NLL above its minimum
    slope: float
    x: Parameters


class Profile:
    def __init__(self, fitter: Fitter, best: Minimum, node: int, scale: float, sigmas: float = 1.0) -> None:
        """``scale`` is a guess at the node's uncertainty. An interval ends where the NLL has risen by sigmas^2 / 2."""
        self.sigmas = sigmas
        is_parameter = node < fitter.model.size
        self._floor = min(float(fitter.bounds[0][node]), 0.0) if is_parameter else 0.0
        self.fitter, self.best, self.node, self.scale = fitter, best, node, scale
        self.start = Point(float(fitter.model.values(best.x)[node]), 0.0, 0.0, best.x)
        # At a rate of 0 the shapes are arbitrary, so the best fit is no guide to them.
        self._thorough = bool(competing_groups(fitter.model)) or self.start.value <= 0
        self._is_local = False  # whether each fit follows the minimum that it starts in

    def _pulled(self, centre: float, weight: float, x: Parameters) -> Point:
        data = self.fitter.batch.data
        data.gauss_node[-1], data.aux[0, -1], data.gauss_weight[-1] = self.node, centre, weight
        try:
            x = (
                self.fitter.nearest(x)
                if self._is_local
                else self.fitter.minimise(near=[x], thorough=self._thorough)
            ).x
        finally:
            data.gauss_weight[-1] = 0
        rise = self.fitter.slope(x)[0] - self.best.nll
        if rise < -1e-4:
            raise LowerMinimum(x)
        value = float(self.fitter.work.nodes.value[self.node])
        return Point(value, max(rise, 0.0), weight * (centre - value), x)

    def at(self, target: float, near: Point, tolerance: float, enough: float = math.inf) -> Point:
        """The profile within ``tolerance`` of ``target``; or the nearest point that bounds allow; or a
        point on the way at which the NLL has already risen by ``enough``."""
        weight, miss = STIFFNESS / self.scale**2, math.inf
        for _ in range(14):
            near = self._pulled(target + near.slope / weight, weight, near.x)
            if abs(near.value - target) <= tolerance or near.rise > enough:
                break
            if abs(near.value - target) > miss / 4:
                weight = min(10 * weight, 1e9 / self.scale**2)
            miss = abs(near.value - target)
        return near

    def distance(self, sign: int) -> float:
        """How far the node goes, up (+1) or down (-1), to the end of its interval. A yield stops at 0.

        A large model follows the nearest minimum that far, and looks for lower ones only there."""
        if not self.fitter.has_large_histograms:
            return self._walk(sign, self.start, self.scale)
        self._is_local = True
        distance = self._walk(sign, self.start, self.scale)
        self._is_local, end = False, self._last
        if end is self.start:
            return distance
        weight = STIFFNESS / self.scale**2
        lowest = self._pulled(end.value + end.slope / weight, weight, end.x)
        if lowest.rise > end.rise + end.slope * (lowest.value - end.value) - NOTABLE_DROP:
            return distance
        self._is_local = True
        return max(distance, self._walk(sign, lowest, distance))

    def _walk(self, sign: int, point: Point, aim: float) -> float:
        origin, self._last = self.start.value, point
        inside, outside = 0.0, math.inf
        reach = max(origin - self._floor, 0.0) if sign < 0 else math.inf
        aim = min(aim, reach)
        if aim <= 1e-9 * self.scale:
            return reach
        for _ in range(80):
            tolerance = max(0.2 * abs(origin + sign * aim - point.value), 1e-7 * aim)
            point = self._last = self.at(origin + sign * aim, point, tolerance, enough=2 * self.sigmas**2)
            moved, root = sign * (point.value - origin), math.sqrt(2 * point.rise) / self.sigmas
            if root > 1:
                outside = min(outside, moved)
            elif moved < aim - 1.01 * tolerance:  # a bound stops it
                return max(moved, 0.0)
            else:
                inside = max(inside, moved)
            if inside >= reach * (1 - 1e-6) or outside - inside < 1e-6 * inside:
                return reach if outside == math.inf else inside
            # Newton's method on sqrt(2 rise), which is linear for a parabola.
            aim = (
                moved + (1 - root) * root * self.sigmas**2 / (sign * point.slope)
                if sign * point.slope > 0 and root > 1e-3
                else math.inf
            )
            if abs(root - 1) < 1e-3 and aim <= reach:
                return aim
            if not inside < aim < min(outside, 10 * inside if outside == math.inf else math.inf):
                aim = (inside + outside) / 2 if outside < math.inf else 10 * inside
            aim = min(aim, reach)
            self.scale = max(aim, 1e-3 * self.scale)
        raise FitError("found no end to an interval; the data do not constrain that quantity")
