"""The excluded part of a grid of signals."""

from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from fakemodel.errors import InputError
from fakemodel.plots.analyses.styles import draw_heading, settings_of, shown, style_of
from fakemodel.plots.canvas import ALERT, OUTER_BAND, Canvas, expect
from fakemodel.plots.scans import draw_bands
from fakemodel.results.exclusion import Exclusion, Surface, are_decades
from fakemodel.results.run_result import RunResult
from fakemodel.results.style import Style
from fakemodel.support.api.public import public
from fakemodel.support.files import PathLike
from fakemodel.support.labels import Label

OBSERVED = "#bd1f01"


def _draw_cross_sections(axes: Any, grid: Exclusion) -> None:
    if grid.cross_section_up is not None:
        axes.plot([], [], color=OBSERVED, ls=":", lw=1.3, label=r"observed $\pm 1\sigma_\mathrm{theory}$")
    for line in (*(grid.cross_section_up or ()), *(grid.cross_section_down or ())):
        axes.plot(*np.transpose(line), color=OBSERVED, ls=":", lw=1.3)


def _draw_plane(axes: Any, grid: Exclusion) -> None:
    points, limits = np.array(list(grid.points.values())), np.array(list(grid.limits.values())).T
    surface = Surface(points)
    between = np.maximum(surface.values(limits[2]), -surface.values(limits[4]))  # below 0 within the band
    if (between < 0).any():
        axes.contourf(surface.x, surface.y, np.ma.masked_invalid(between), [-1e9, 0], colors=[OUTER_BAND])
    axes.fill([], [], color=OUTER_BAND, label=r"expected $\pm 1\sigma$")
    for lines, label, look in (
        (grid.expected, "expected", {"color": "k", "ls": "--"}),
        (grid.observed, "observed", {"color": OBSERVED}),
    ):
        if lines is not None:
            axes.plot([], [], lw=2, label=label, **look)
            for line in lines:
                axes.plot(*np.transpose(line), lw=2, **look)
    _draw_cross_sections(axes, grid)
    verdict, kind = (
        (limits[3], "expected to be excluded") if grid.observed is None else (limits[0], "excluded")
    )
    for chosen, label, marker in (
        (verdict < 1, kind, {"marker": "o", "color": "0.35"}),
        (verdict >= 1, "not excluded", {"marker": "o", "color": "0.35", "mfc": "none"}),
        (np.isnan(verdict), "failed, so left blank", {"marker": "x", "color": ALERT, "ms": 8}),
    ):
        if chosen.any():
            axes.plot(*points[chosen].T, ls="", label=label, **{"ms": 4, **marker})
    for name, coordinates, is_logarithmic, room in zip("xy", points.T, surface.is_logarithmic, (0.03, 0.42)):
        low, high = (
            np.log([coordinates.min(), coordinates.max()])
            if is_logarithmic
            else (coordinates.min(), coordinates.max())
        )
        ends = low - 0.03 * (high - low), high + room * (high - low)
        axes.set(**{f"{name}scale": "log" if is_logarithmic else "linear"})
        axes.set(**{f"{name}lim": np.exp(ends) if is_logarithmic else ends})
    axes.set_ylabel(shown(Label(grid.labels[1])))


def _draw_line(axes: Any, grid: Exclusion) -> None:
    names = sorted(grid.points, key=grid.points.__getitem__)
    x, limits = (
        np.array([grid.points[name][0] for name in names]),
        np.array([grid.limits[name] for name in names]).T,
    )
    top = np.max(limits[np.isfinite(limits)], initial=1)
    limits = np.minimum(limits, 1000 * top)  # an open band runs out of the picture
    draw_bands(axes, x, limits[0], limits[1:])
    _draw_cross_sections(axes, grid)
    axes.axhline(1, color=OBSERVED, lw=1)
    if grid.failed:
        axes.plot(
            [grid.points[name][0] for name in grid.failed],
            [1] * len(grid.failed),
            "x",
            color=ALERT,
            label="failed",
        )
    bottom = 0.7 * np.min(limits[limits > 0], initial=1)
    axes.set(yscale="log", ylim=(bottom, bottom * (top / bottom) ** 1.4), ylabel=r"upper limit on $\mu$")
    axes.set_xscale("log" if are_decades(x) else "linear")
    axes.margins(x=0)


@public
def exclusion(result: RunResult, path: PathLike | None = None, *, style: str | Style = "plain") -> Figure:
    """The contours of mu = 1 with the expected band; or for points of one coordinate, the limit against it.

    Args:
        result: That of ``run``, with several signals that have a ``point``.

    Example:
        >>> result = fm.run(fm.example("analysis", output="search") / "analysis.yaml", calculator="asymptotic")
        >>> figure = fm.plots.exclusion(result)
    """
    expect(result, RunResult, "run")
    style = style_of(style, result)
    grid, settings = result.exclusion, settings_of(style)
    if grid is None:
        raise InputError(
            'this result has no exclusion to draw; give several signals a "point", and set limits'
        )
    with matplotlib.rc_context(settings):
        figure = Canvas(6.8, 5.8, settings)
        axes = figure.subplots()
        (_draw_plane if len(grid.labels) == 2 else _draw_line)(axes, grid)
        axes.set_xlabel(shown(Label(grid.labels[0])))
        axes.legend(loc="upper right", frameon=False, ncols=2, columnspacing=1, handlelength=1.8)
        draw_heading(axes, style, f"{100 * grid.cl:g}% CL")
    return figure.saved(path, style.shown_of(result.warnings))
