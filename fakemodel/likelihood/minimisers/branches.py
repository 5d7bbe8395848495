"""The profile likelihood where it may have several minima: each is followed on its own, and the lowest counts."""

import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from fakemodel.errors import FitError
from fakemodel.likelihood.minimisers.covariance import covariance
from fakemodel.likelihood.minimisers.fitter import Fitter, Minimum, pinned
from fakemodel.likelihood.minimisers.other_minima import Bounds
from fakemodel.support.arrays import Array

MOST_STEPS = 200
FAR = 1e9  # a parameter that gets this far has no end to its interval

Span = tuple[float, float]


class Branch:
    """The fits that one minimum leads to, as some parameters are moved."""

    def __init__(self, fitter: Fitter, minimum: Minimum, bounds: Bounds | None = None) -> None:
        self.fitter, self.minimum, self.bounds = fitter, minimum, bounds or fitter.bounds

    def at(self, values: Mapping[int, float], near: Minimum) -> Minimum:
        """Its NLL is infinite outside the bounds, and where no fit can be made."""
        bounds = self.bounds
        for p, value in values.items():
            if not bounds[0][p] <= value <= bounds[1][p]:
                return Minimum(near.x, math.inf)
            bounds = pinned(bounds, p, value)
        try:
            found = self.fitter.nearest(near.x, bounds)
        except FitError:
            return Minimum(near.x, math.inf)
        return found if found.nll < math.inf else Minimum(near.x, math.inf)

    def error(self, p: int) -> float:
        """A guess at that of a parameter, for the first step."""
        x = self.minimum.x
        variance = covariance(self.fitter, x, np.arange(len(x)) == p)[p, p]
        error = math.sqrt(variance) if variance > 0 else math.inf
        return float(
            np.clip(
                error,
                1e-4 * abs(x[p]) + 1e-9,
                min(1 + abs(x[p]), (self.bounds[1][p] - self.bounds[0][p]) / 8),
            )
        )

    def end(self, p: int, sign: int, level: float) -> float:
        """Where the NLL first rises to this ``level``; or the bound."""
        bound, step, inside = self.bounds[sign > 0][p], 0.6 * self.error(p), self.minimum
        for _ in range(MOST_STEPS):
            if inside.x[p] == bound or abs(inside.x[p]) > FAR:
                return float(bound)
            value = float(np.clip(inside.x[p] + sign * step, self.bounds[0][p], self.bounds[1][p]))
            reached = self.at({p: value}, inside)
            if reached.nll > level:
                return self._crossing(p, inside, value, level)
            step *= 1.5 if abs(reached.nll - inside.nll) < 0.3 * (level - self.minimum.nll) else 1.0
            inside = reached
        raise FitError("found no end to an interval; the data do not constrain that quantity")

    def _crossing(self, p: int, inside: Minimum, outside: float, level: float) -> float:
        from scipy.optimize import brentq

        def excess(value: float) -> float:
            nll = inside.nll if value == inside.x[p] else self.at({p: value}, inside).nll
            return min(nll - level, 1e3)

        if excess(outside) <= 0:  # the two fits differ by their tolerance
            return outside
        return float(brentq(excess, inside.x[p], outside, xtol=1e-4 * abs(outside - inside.x[p])))


def branches_of(fitter: Fitter, best: Minimum, rise: float, bounds: Bounds | None = None) -> list[Branch]:
    """One for each minimum that lies less than this ``rise`` above the lowest, which comes first."""
    minima = fitter.minima_around(best, bounds, reach=rise)
    return [Branch(fitter, minimum, bounds) for minimum in minima if minimum.nll < minima[0].nll + rise]


def spans_within(branches: Sequence[Branch], p: int, rise: float) -> list[Span]:
    """The values of a parameter at which the profile lies less than ``rise`` above its minimum, in rising order."""
    level = branches[0].minimum.nll + rise
    inside = (branch for branch in branches if branch.minimum.nll < level)
    return joined_spans((branch.end(p, -1, level), branch.end(p, +1, level)) for branch in inside)


def span_with(value: float, spans: Sequence[Span]) -> Span:
    return min(spans, key=lambda span: max(span[0] - value, value - span[1]))


def joined_spans(spans: Iterable[Span]) -> list[Span]:
    found: list[Span] = []
    for low, high in sorted(spans):
        if found and low <= found[-1][1]:
            found[-1] = found[-1][0], max(high, found[-1][1])
        else:
            found.append((low, high))
    return found


def profile_along(branches: Sequence[Branch], p: int, values: Sequence[float]) -> Array:
    """The rise of the NLL at these values of a parameter."""
    nlls = np.full(len(values), math.inf)
    order = np.argsort(values)
    for branch in branches:
        is_above = np.array(values)[order] >= branch.minimum.x[p]
        for outwards in (order[is_above], order[~is_above][::-1]):
            near = branch.minimum
            for i in outwards:
                near = branch.at({p: values[i]}, near)
                nlls[i] = min(nlls[i], near.nll)
    return np.maximum(nlls - branches[0].minimum.nll, 0)
