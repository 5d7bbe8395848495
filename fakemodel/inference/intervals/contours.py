"""The lines on which the profile likelihood of two parameters has risen to 68% and to 95%."""

import collections
import itertools
import math
from collections.abc import Sequence

import numpy as np

from fakemodel.errors import FitError
from fakemodel.inference.results import ContourResult, Lines
from fakemodel.likelihood.minimisers.branches import Branch, spans_within
from fakemodel.likelihood.minimisers.covariance import covariance
from fakemodel.likelihood.minimisers.fitter import Minimum
from fakemodel.methods.likelihood_fit import LikelihoodFit
from fakemodel.support.arrays import Array, correlation
from fakemodel.support.wording import quote

LEVELS = {"68": 0.6827, "95": 0.95}
MARGIN = 0.08  # of the grid around the widest contour
STRONGLY_CORRELATED = 0.8


def rise_in_plane(cl: float) -> float:
    """Half the quantile of a chi-square with two degrees of freedom."""
    return -math.log(1 - cl)


HIGHEST = rise_in_plane(max(LEVELS.values()))


class _Plane:
    """A grid about one branch. Its second axis follows the correlation, so that a narrow valley keeps its points."""

    def __init__(self, branches: Sequence[Branch], places: list[int], points: int) -> None:
        self.branches, self.places = branches, places
        fitter, best = branches[0].fitter, branches[0].minimum
        axes = []
        for p in places:
            spans = spans_within(branches, p, HIGHEST)
            low, high = spans[0][0], spans[-1][1]
            if not math.isfinite(high - low):
                raise FitError(f"the data do not constrain {quote(fitter.model.labels[p])}; give it bounds")
            ends = np.clip(
                [low - MARGIN * (high - low), high + MARGIN * (high - low)],
                fitter.bounds[0][p],
                fitter.bounds[1][p],
            )
            axes.append(np.linspace(ends[0], ends[1], points))
        self.x, self.y = np.meshgrid(*axes, indexing="ij")
        matrix = covariance(fitter, best.x)[np.ix_(places, places)]
        rho = correlation(matrix)[0, 1]
        if abs(rho) > STRONGLY_CORRELATED and not len(fitter.model.curved):
            middle = best.x[places[1]] + matrix[0, 1] / matrix[0, 0] * (axes[0] - best.x[places[0]])
            reach = np.ptp(axes[1]) * min(1.5 * math.sqrt(max(1 - rho**2, 1e-6)), 0.6)
            sheared = middle[:, None] + reach * np.linspace(-1, 1, points)
            self.y = np.clip(sheared, fitter.bounds[0][places[1]], fitter.bounds[1][places[1]])
        self.fits: dict[tuple[int, int], Minimum] = {}
        for branch in branches:
            self._flood(branch)

    def _flood(self, branch: Branch) -> None:
        """Outwards from the minimum, so that each fit starts at its neighbour's, and none is made far outside."""
        level, start = self.branches[0].minimum.nll + 1.3 * HIGHEST, branch.minimum
        i = int(np.abs(self.x[:, 0] - start.x[self.places[0]]).argmin())
        j = int(np.abs(self.y[i] - start.x[self.places[1]]).argmin())
        waiting, seen = collections.deque([((i, j), start)]), {(i, j)}
        while waiting:
            cell, near = waiting.popleft()
            found = branch.at(dict(zip(self.places, (self.x[cell], self.y[cell]))), near)
            if cell in self.fits and self.fits[cell].nll <= found.nll + 1e-6:
                continue
            self.fits[cell] = found
            for step in itertools.product((-1, 0, 1), repeat=2) if found.nll < level or near is start else ():
                other = cell[0] + step[0], cell[1] + step[1]
                if other not in seen and 0 <= min(other) <= max(other) < len(self.x):
                    seen.add(other)
                    waiting.append((other, found))

    def _polished(self, point: Array, rise: float) -> tuple[float, float]:
        """Newton's steps across the line, since the grid has it only between its points."""
        branch, lowest = self.branches[0], self.branches[0].minimum.nll
        cell_size = np.array([np.ptp(self.x), np.ptp(self.y)]) / len(self.x)
        cells = [cell for cell, fit in self.fits.items() if fit.nll < math.inf]
        distances = (np.array([[self.x[cell], self.y[cell]] for cell in cells]) - point) / cell_size
        near = self.fits[cells[int((distances**2).sum(axis=1).argmin())]]
        lower, upper = (bound[self.places] for bound in branch.bounds)
        for _ in range(4):
            near = branch.at(dict(zip(self.places, point)), near)
            if not 2e-3 * rise < abs(excess := near.nll - lowest - rise) < math.inf:
                break
            slope = (
                branch.fitter.slope(near.x)[1][self.places] * cell_size * (point > lower) * (point < upper)
            )
            step = -excess * slope / max(slope @ slope, 1e-300)
            point = np.clip(point + cell_size * step / max(np.linalg.norm(step), 1), lower, upper)
        return float(point[0]), float(point[1])

    def contour(self, rise: float) -> Lines:
        from contourpy import contour_generator

        rises = np.full(self.x.shape, 4 * HIGHEST)
        for cell, fit in self.fits.items():
            rises[cell] = np.clip(fit.nll - self.branches[0].minimum.nll, 0, 100 * HIGHEST)
        lines = contour_generator(self.x, self.y, np.sqrt(rises)).lines(math.sqrt(rise))
        return tuple(tuple(self._polished(point, rise) for point in np.asarray(line)) for line in lines)


def contours_of(fit: LikelihoodFit, places: list[int], points: int, warnings: Sequence[str]) -> ContourResult:
    branches = fit.branches(math.sqrt(2 * HIGHEST))
    plane = _Plane(branches, places, points)
    first, second = (fit.model.labels[p] for p in places)
    contours = {name: plane.contour(rise_in_plane(cl)) for name, cl in LEVELS.items()}
    best = tuple(branches[0].minimum.x[places].tolist())
    return ContourResult((first, second), best, contours, tuple(dict.fromkeys(warnings)))
