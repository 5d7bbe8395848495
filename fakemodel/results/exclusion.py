"""The part of a grid of signals that is excluded."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from fakemodel.errors import InputError
from fakemodel.inference.results import GridResult, LimitResult, Lines, cls_row
from fakemodel.support.arrays import Array

STEPS = 161  # of the mesh along each axis
FAR = 1000.0  # a limit that is higher, or infinite, counts as this


@dataclass(frozen=True)
class Exclusion:
    """With two coordinates, each entry has the lines on which the limit on mu is 1. With one, it has a line of
    (x, limit) for each run of points that did not fail. ``observed`` is ``None`` while the fit is blind.

    ``bands`` are the expected ones from -2 to +2 sigma. ``limits`` are by signal: the observed one, and then those.
    ``cross_section_up`` and ``cross_section_down`` are the observed lines for signals at +1 and -1 sigma of theirs.
    """

    observed: Lines | None
    expected: Lines
    bands: tuple[Lines, ...]
    points: Mapping[str, tuple[float, ...]]
    limits: Mapping[str, tuple[float, ...]]
    failed: tuple[str, ...]
    cl: float
    labels: tuple[str, ...]
    cross_section_up: Lines | None = None
    cross_section_down: Lines | None = None


def _spline(points: Array, values: Array) -> Any:
    """It follows a parabola exactly, if the points can fix one."""
    from scipy.interpolate import RBFInterpolator

    x, y = points.T
    fixes_parabola = np.linalg.matrix_rank(np.array([x**0, x, y, x * x, x * y, y * y]), tol=1e-6) == 6
    return RBFInterpolator(points, values, smoothing=1e-9, kernel="cubic", degree=1 + int(fixes_parabola))


def are_decades(coordinates: Array) -> bool:
    """Whether they span a factor of 30, and are more evenly spaced in their logarithm."""
    distinct = np.unique(coordinates)
    if len(distinct) < 3 or distinct[0] <= 0 or distinct[-1] < 30 * distinct[0]:
        return False
    logarithms = np.log(distinct)
    return bool(np.diff(logarithms).max() / np.ptp(logarithms) < np.diff(distinct).max() / np.ptp(distinct))


class Surface:
    """The logarithm of a limit between the points of a grid: a cubic spline, kept within the values of the points
    nearby. It is NaN outside the grid, and in the triangles around a point that has no limit. A coordinate that goes
    in decades is interpolated in its logarithm."""

    def __init__(self, points: Array) -> None:
        from scipy.spatial import Delaunay, QhullError

        self.is_logarithmic = np.array([are_decades(coordinates) for coordinates in points.T])
        points = np.log(points, out=points.astype(float), where=self.is_logarithmic)
        low, high = points.min(axis=0), points.max(axis=0)
        try:
            self._triangles = Delaunay((points - low) / np.where(high > low, high - low, 1))
        except (QhullError, ValueError):
            raise InputError(
                "the points of the signals lie on one line; give each a single coordinate"
            ) from None
        steps = np.linspace(0, 1, STEPS)
        self._mesh = np.stack(np.meshgrid(steps, steps), axis=-1)
        self._holder = self._triangles.find_simplex(self._mesh, tol=1e-9)
        along = np.linspace(low, high, STEPS)
        self.x, self.y = np.exp(along, out=along, where=self.is_logarithmic).T

    def _nearby(self, values: Array, extreme: np.ufunc, corners: Array) -> Array:
        """The lowest or highest value at the ``corners`` (points, 3) and at their neighbours."""
        first, neighbours = self._triangles.vertex_neighbor_vertices
        of_point = [
            extreme.reduce(values[[i, *neighbours[first[i] : first[i + 1]]]]) for i in range(len(values))
        ]
        return np.asarray(extreme.reduce(np.array(of_point)[corners], axis=1))

    def values(self, limits: Array) -> Array:
        logs, corners = np.log(np.clip(limits, 1 / FAR, FAR)), self._triangles.simplices[self._holder]
        found, is_known = np.full((STEPS, STEPS), math.nan), ~np.isnan(logs)
        if (inside := (self._holder >= 0) & is_known[corners].all(axis=-1)).any():
            smooth = _spline(self._triangles.points[is_known], logs[is_known])(self._mesh[inside])
            lowest, highest = (self._nearby(logs, extreme, corners[inside]) for extreme in (np.fmin, np.fmax))
            found[inside] = np.clip(smooth, lowest, highest)
        return found

    def contour(self, limits: Array) -> Lines:
        from contourpy import contour_generator

        lines = contour_generator(self.x, self.y, np.ma.masked_invalid(self.values(limits))).lines(0.0)
        return tuple(tuple((x, y) for x, y in np.asarray(line).tolist()) for line in lines)


def _along_one_axis(x: Array, limits: Array) -> Lines:
    lines: list[list[tuple[float, float]]] = [[]]
    for i in np.argsort(x):
        if math.isnan(limits[i]):
            lines.append([])
        else:
            lines[-1].append((float(x[i]), float(limits[i])))
    return tuple(tuple(line) for line in lines if line)


def exclusion_of(
    grid: GridResult,
    points: Mapping[str, Sequence[float]],
    cl: float,
    labels: Sequence[str],
    errors: Mapping[str, float],
) -> Exclusion:
    """``errors`` are the relative ones of the signals' cross-sections."""
    limits = {}
    for point in (own for own in grid.points if own.name in points):
        limits[point.name] = cls_row(point.limit if isinstance(point.limit, LimitResult) else None)
    places, table = np.array([points[name] for name in limits], float), np.array(list(limits.values())).T
    lines_of = partial(_along_one_axis, places[:, 0]) if places.shape[1] == 1 else Surface(places).contour
    observed, *bands = map(lines_of, table)
    sizes = np.array([errors.get(name, 0.0) for name in limits])
    up = down = None
    if sizes.any() and not np.isnan(table[0]).all():
        up, down = lines_of(table[0] / (1 + sizes)), lines_of(table[0] / (1 - sizes))
    return Exclusion(
        observed=None if np.isnan(table[0]).all() else observed,
        expected=bands[2],
        bands=tuple(bands),
        points={name: tuple(points[name]) for name in limits},
        limits=limits,
        failed=tuple(name for name, own in limits.items() if math.isnan(own[3])),
        cl=cl,
        labels=(*labels, *"xy"[len(labels) :])[: places.shape[1]],
        cross_section_up=up,
        cross_section_down=down,
    )
