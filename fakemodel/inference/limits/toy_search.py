"""Limits from toys: a pilot run finds the crossings, and the main run puts its toys there."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from fakemodel.errors import FitError
from fakemodel.inference.calculators.protocol import Curve
from fakemodel.inference.calculators.time_left import Watch
from fakemodel.inference.calculators.toy_histograms import error_of
from fakemodel.inference.calculators.toys import Ensemble, ToySource
from fakemodel.inference.limits.crossing import blind_spot, interpolate, last_above, probit
from fakemodel.inference.settings import Settings
from fakemodel.support.arrays import Array

PILOT_TOYS = 150  # per hypothesis, as are the next three
FIRST_TOYS = 400
COSTLY_PILOT_TOYS = 40  # where fewer than CHEAP can be afforded
CHEAP = 2000
MOST_TOYS = 40_000
FEWEST_TOYS = 8  # per hypothesis, for a result after Ctrl-C
FEW_EXTREME = 20
LOWEST = 0.01  # of the median limit: a CLsb that is below alpha even here excludes every mu


class ToyLimits(NamedTuple):
    limits: dict[Curve, float]
    errors: dict[Curve, float]
    mus: Array
    pvalues: dict[Curve, Array]  # (mus,)
    ensemble: Ensemble
    relative_error: float
    is_interrupted: bool = False


def too_extreme(toys: int) -> FitError:
    return FitError(
        f"none of {toys:,} toys is as far below the background as the data, so CLs is undefined; "
        "check the background, or use more toys or the asymptotic calculator"
    )


class Range(NamedTuple):
    """What a rough calculation says of where the limits lie."""

    guesses: dict[Curve, float]
    scale: float  # a median limit
    observed_step: float  # over which the observed CLs changes as much as the median does over ``scale``
    ceiling: float  # a curve that has not crossed here never does

    def step_at(self, mu: float) -> float:
        """Far from the background, the observed curve is wider or narrower than the expected ones."""
        is_near = abs(mu - self.guesses[Curve("CLs", None)]) < 2 * self.observed_step
        if self.observed_step > self.scale:
            is_near |= mu > self.guesses[Curve("CLs", None)]
        return self.observed_step if is_near else self.scale


def _grid(crossings: Iterable[float], where: Range) -> list[float]:
    """The crossings, less those that nearly coincide, with a guard on each side that has no neighbour."""
    lowest = LOWEST * where.scale
    points = sorted(min(max(mu, lowest), where.ceiling) for mu in crossings if not math.isnan(mu))
    wanted = [max(points[0] - 0.25 * where.step_at(points[0]), lowest)]
    for mu, following in zip(points, [*points[1:], math.inf]):
        wanted.append(mu)
        if mu < where.ceiling and following - mu > 0.8 * where.step_at(mu):
            wanted.append(mu + 0.3 * where.step_at(mu))
            if following < where.ceiling:
                wanted.append(following - 0.25 * where.step_at(following))
    grid = wanted[:1]
    for mu in wanted:
        if mu - grid[-1] > 0.12 * where.step_at(mu):
            grid.append(mu)
    return grid


def _missing_mu(
    mus: Array, pvalues: Array, curve: Curve, alpha: float, where: Range, steepest: float
) -> float | None:
    """The mu that is still needed to hold the curve's crossing between two near ones."""
    i, lowest = last_above(pvalues, alpha), LOWEST * where.scale
    if i == len(mus) - 1:
        if math.isnan(pvalues[i]) or mus[i] >= where.ceiling:
            return None
        return min(mus[i] + max(0.4 * where.step_at(mus[i]), 3 * (mus[i] - mus[i - 1])), where.ceiling)
    if i < 0:
        if mus[0] <= lowest:
            return mus[0] / 4 if curve.kind == "CLs" else None
        return max(mus[0] - max(0.4 * where.scale, 2 * (mus[1] - mus[0])), lowest)
    low, high = mus[i : i + 2]
    if high - low <= 0.3 * where.step_at(high):
        return None
    if high > 2 * low > 4 * where.scale:
        return math.sqrt(low * high)
    is_blind = blind_spot(mus, pvalues, alpha) > 0 and high - low > 0.6 * where.step_at(high)
    is_steep = probit(pvalues[i]) - probit(pvalues[i + 1]) > steepest
    return (low + high) / 2 if is_blind or is_steep else None


def _gaps(found: ToyLimits, alpha: float, where: Range, steepest: float) -> set[float]:
    mus = (
        _missing_mu(found.mus, pvalues, curve, alpha, where, steepest)
        for curve, pvalues in found.pvalues.items()
    )
    return {float(mu) for mu in mus if mu is not None}


def _read(ensemble: Ensemble, grid: Sequence[float], alpha: float, where: Range) -> ToyLimits:
    """A limit is infinite if the ceiling is not excluded."""
    mus, tables = np.array(grid), [tally.curves() for tally in ensemble.tallies]
    limits, noise, errors, pvalues = {}, {}, {}, {}
    for curve in where.guesses:
        replicas = np.array([table[curve] for table in tables]).T
        pvalues[curve] = replicas[0]
        limits[curve] = interpolate(mus, replicas[0], alpha, smooth=True)
        noise[curve] = error_of(np.array([interpolate(mus, row, alpha, smooth=False) for row in replicas]))
        errors[curve] = math.hypot(noise[curve], blind_spot(mus, replicas[0], alpha))
        if limits[curve] >= where.ceiling:
            limits[curve], noise[curve], errors[curve] = math.inf, 0.0, math.nan
    # A CLsb limit can be 0, so its error is measured against the CLs limit.
    relative = {c: noise[c] / max(limits[c._replace(kind="CLs")], 1e-300) for c in limits}
    central = max(error for c, error in relative.items() if c.band is None or c == Curve("CLs", 2))
    widest = max(error for c, error in relative.items() if c.kind == "CLs" or c.band is None)
    # With few events a band can sit on a jump, where its error hardly shrinks. Toys are not spent on that.
    return ToyLimits(limits, errors, mus, pvalues, ensemble, min(widest, 2.5 * central))


def _extreme(found: ToyLimits) -> int:
    """How many toys decide CLb at the observed limit."""
    nearest = int(np.abs(found.mus - min(found.limits[Curve("CLs", None)], found.mus[-1])).argmin())
    return found.ensemble.tallies[nearest].extreme


def _so_far(found: ToyLimits, alpha: float, where: Range) -> ToyLimits:
    """Without the limits that the grid does not hold yet."""
    limits, errors = dict(found.limits), dict(found.errors)
    for curve, pvalues in found.pvalues.items():
        is_outside = not 0 <= last_above(pvalues, alpha) < len(pvalues) - 1
        if is_outside and _missing_mu(found.mus, pvalues, curve, alpha, where, math.inf) is not None:
            limits[curve] = errors[curve] = math.nan
    return found._replace(limits=limits, errors=errors, is_interrupted=True)


class _Search:
    def __init__(self, source: ToySource, where: Range, settings: Settings, watch: Watch) -> None:
        self.source, self.where, self.settings, self.watch = source, where, settings, watch
        self.alpha = 1 - settings.cl
        self.runs: list[tuple[Ensemble, list[float]]] = []  # the last two, for Ctrl-C

    def _most_toys(self, grid: Sequence[float]) -> int:
        return self.settings.toys or min(MOST_TOYS, self.source.affordable(len(grid)))

    def _toys_needed(self, found: ToyLimits) -> float:
        """Per hypothesis, for the precision asked for."""
        shortfall = (found.relative_error / self.settings.precision) ** 2
        return found.ensemble.toys * (shortfall if _extreme(found) >= FEW_EXTREME else 8)

    def _start(self, grid: list[float], stream: int) -> Ensemble:
        bands = any(curve.band is not None for curve in self.where.guesses)
        self.runs = [*self.runs[-1:], (self.source.ensemble(grid, stream, bands), grid)]
        return self.runs[-1][0]

    def _is_costly(self, grid: Sequence[float]) -> bool:
        return self.source.affordable(len(grid)) < CHEAP

    def _pilot_toys(self, grid: Sequence[float]) -> int:
        return COSTLY_PILOT_TOYS if self._is_costly(grid) else PILOT_TOYS

    def _pilot(self, grid: list[float], stream: int) -> ToyLimits:
        ensemble = self._start(grid, stream)
        ensemble.grow(self._pilot_toys(grid), self.watch, "finding the range", self.settings.toys or 0)
        return _read(ensemble, grid, self.alpha, self.where)

    def _main(
        self, grid: list[float], stream: int, steepest: float, planned: float
    ) -> tuple[ToyLimits, set[float]]:
        """Adds toys until the limits are precise, or until the grid proves to lack the mus that are returned."""
        ensemble, most = self._start(grid, stream), self._most_toys(grid)
        target = self.settings.toys or min(PILOT_TOYS if self._is_costly(grid) else FIRST_TOYS, most)
        while True:
            ensemble.grow(target, self.watch, "toys", max(0, int(min(planned, most)) - target))
            found = _read(ensemble, grid, self.alpha, self.where)
            needed, planned = _gaps(found, self.alpha, self.where, steepest), self._toys_needed(found)
            if needed or planned <= target or target >= most:
                return found, needed
            target = min(most, 8 * target, math.ceil(1.15 * planned))

    def run(self) -> ToyLimits:
        grid = _grid(self.where.guesses.values(), self.where)
        is_pilot = min(
            self.settings.toys or MOST_TOYS, self.source.affordable(len(grid))
        ) > 2 * self._pilot_toys(grid)
        steepest, planned = 1.5, 0.0
        for stream in range(40):
            if is_pilot:
                found = self._pilot(grid, stream)
                needed = _gaps(found, self.alpha, self.where, steepest)
            else:
                found, needed = self._main(grid, stream, steepest, planned)
            if needed:
                grid = sorted({*grid, *needed})
            elif is_pilot:  # the main run puts its grid on the crossings
                is_pilot, steepest, planned = False, math.inf, self._toys_needed(found)
                grid = _grid(found.limits.values(), self.where) if _extreme(found) >= FEW_EXTREME else grid
            elif not _extreme(found):
                raise too_extreme(found.ensemble.made)
            else:
                return found
        raise FitError(
            "the toys find no range of mu that holds the limits; try more toys, or the asymptotic calculator"
        )


def toy_limits(source: ToySource, where: Range, settings: Settings, watch: Watch) -> ToyLimits:
    """After Ctrl-C, the limits from the toys so far, if there are enough to give an error."""
    search = _Search(source, where, settings, watch)
    try:
        return search.run()
    except KeyboardInterrupt:
        if not any(ensemble.toys >= FEWEST_TOYS for ensemble, _ in search.runs):
            raise
        ensemble, grid = max(search.runs, key=lambda run: run[0].toys)
        found = _read(ensemble, grid, search.alpha, where)
        if not _extreme(found):
            raise
        return _so_far(found, search.alpha, where)
