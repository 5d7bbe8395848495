"""Limits from toys: a pilot run finds the crossings, and the main run puts its toys there."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from fakemodel.arrays import Array
from fakemodel.errors import FitError
from fakemodel.inference.crossing import blind_spot, interpolate, last_above, probit
from fakemodel.inference.pvalues import Curve
from fakemodel.inference.settings import Settings
from fakemodel.inference.tally import error_of
from fakemodel.inference.toys import Ensemble
from fakemodel.records import Progress

PILOT_TOYS = 150
FIRST_TOYS = 400
MOST_TOYS = 40_000
FEW_EXTREME = 20
LOWEST = 0.01  # of the median limit: a CLsb that is below alpha even here excludes every mu


class ToySource(Protocol):
    default_toys: int

    def affordable(self, mus: int) -> int: ...

    def ensemble(self, mus: Sequence[float], stream: int, bands: bool) -> Ensemble: ...

    def discovery(self) -> Ensemble: ...


class ToyLimits(NamedTuple):
    limits: dict[Curve, float]
    errors: dict[Curve, float]
    mus: Array
    pvalues: dict[Curve, Array]  # (mus,)
    ensemble: Ensemble
    relative_error: float


def too_extreme(toys: int) -> FitError:
    return FitError(
        f"none of {toys:,} toys is as far below the background as the data, so CLs is undefined; "
        "check the background, or use more toys or the asymptotic calculator"
    )


def _grid(crossings: Iterable[float], scale: float) -> list[float]:
    """The crossings, less those that nearly coincide, with a guard at each end."""
    points = sorted(max(mu, LOWEST * scale) for mu in crossings)
    grid = [max(points[0] - 0.25 * scale, LOWEST * scale)]
    for mu in [*points, points[-1] + 0.3 * scale]:
        if mu - grid[-1] > 0.12 * scale:
            grid.append(mu)
    return grid


def _gaps(found: ToyLimits, alpha: float, scale: float, widest: float) -> set[float]:
    """The mus that are still needed to hold each crossing between two near ones."""
    mus, needed = found.mus, set()
    for curve, pvalues in found.pvalues.items():
        i = last_above(pvalues, alpha)
        if i == len(mus) - 1 and not math.isnan(pvalues[i]):
            needed.add(mus[-1] + max(0.4 * scale, 2 * (mus[-1] - mus[-2])))
        elif i < 0 and (curve.kind == "CLs" or mus[0] > LOWEST * scale):
            lower = mus[0] - max(0.4 * scale, 2 * (mus[1] - mus[0]))
            needed.add(max(lower, LOWEST * scale) if mus[0] > LOWEST * scale else mus[0] / 4)
        elif (
            0 <= i < len(mus) - 1
            and mus[i + 1] - mus[i] > 0.3 * scale
            and -np.diff(probit(pvalues[i : i + 2]))[0] > widest
        ):
            needed.add((mus[i] + mus[i + 1]) / 2)
    return needed


def _read(ensemble: Ensemble, grid: Sequence[float], curves: Sequence[Curve], alpha: float) -> ToyLimits:
    mus = np.array(grid)
    tables = [tally.curves() for tally in ensemble.tallies]
    replicas = {curve: np.array([table[curve] for table in tables]).T for curve in curves}
    limits = {curve: interpolate(mus, rows[0], alpha, smooth=True) for curve, rows in replicas.items()}
    errors = {
        curve: error_of(np.array([interpolate(mus, row, alpha, smooth=False) for row in rows]))
        for curve, rows in replicas.items()
    }
    # A CLsb limit can be 0, so its error is measured against the CLs limit.
    relative = {c: errors[c] / max(limits[c._replace(kind="CLs")], 1e-300) for c in curves}
    central = max(error for c, error in relative.items() if c.band is None or c == Curve("CLs", 2))
    widest = max(error for c, error in relative.items() if c.kind == "CLs" or c.band is None)
    # With few events a band can sit on a jump, where its error hardly shrinks. Toys are not spent on that.
    worst = min(widest, 2.5 * central)
    errors = {c: math.hypot(error, blind_spot(mus, replicas[c][0], alpha)) for c, error in errors.items()}
    return ToyLimits(
        limits, errors, mus, {curve: rows[0] for curve, rows in replicas.items()}, ensemble, worst
    )


def _extreme(found: ToyLimits) -> int:
    """How many toys decide CLb at the observed limit."""
    nearest = int(np.abs(found.mus - found.limits[Curve("CLs", None)]).argmin())
    return found.ensemble.tallies[nearest].extreme


def toy_limits(
    source: ToySource,
    guesses: dict[Curve, float],
    scale: float,
    settings: Settings,
    progress: Progress | None,
) -> ToyLimits:
    """``guesses`` are rough limits for the curves wanted, and ``scale`` is a rough median limit."""
    alpha, curves = 1 - settings.cl, list(guesses)
    bands = any(curve.band is not None for curve in curves)
    grid = _grid(guesses.values(), scale)
    is_pilot = min(settings.toys or MOST_TOYS, source.affordable(len(grid))) > 2 * PILOT_TOYS
    is_placed = False  # whether a pilot has put the grid on the crossings
    for stream in range(24):
        ensemble = source.ensemble(grid, stream, bands)
        most = settings.toys or min(MOST_TOYS, source.affordable(len(grid)))
        target = PILOT_TOYS if is_pilot else settings.toys or min(FIRST_TOYS, most)
        while True:
            ensemble.grow(target, progress, "finding the range" if is_pilot else "toys")
            found = _read(ensemble, grid, curves, alpha)
            needed = _gaps(found, alpha, scale, math.inf if is_placed else 1.5)
            shortfall = (
                (found.relative_error / settings.precision) ** 2 if _extreme(found) >= FEW_EXTREME else 8
            )
            if is_pilot or needed or shortfall <= 1 or target >= most:
                break
            target = min(most, math.ceil(target * min(1.15 * shortfall, 8)))
        if needed:
            grid = sorted({*grid, *needed})
        elif is_pilot:
            is_pilot, is_placed = False, True
            grid = _grid(found.limits.values(), scale) if _extreme(found) >= FEW_EXTREME else grid
        elif not _extreme(found):
            raise too_extreme(ensemble.made)
        else:
            return found
    raise FitError(f"the toys exclude no signal up to mu = {grid[-1]:.3g}; a free background can absorb it")
