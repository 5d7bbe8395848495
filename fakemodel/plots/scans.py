"""CLs against mu, limits across a signal grid, and profile likelihoods."""

from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from scipy.interpolate import PchipInterpolator
from scipy.special import ndtr

from fakemodel.inference.limits.crossing import probit
from fakemodel.inference.results import Comparison, GridResult, LimitResult, ScanResult, cls_row
from fakemodel.methods.estimate import METHOD_NAMES
from fakemodel.plots.analyses.styles import draw_heading, settings_of, shown, style_of
from fakemodel.plots.canvas import ALERT, COLOURS, INNER_BAND, OUTER_BAND, Canvas, expect, literal
from fakemodel.results.style import Style
from fakemodel.support.api.public import public
from fakemodel.support.arrays import Array
from fakemodel.support.files import PathLike


def _by_method(result: LimitResult | Comparison | None) -> dict[str, LimitResult]:
    if isinstance(result, LimitResult):
        return {result.method: result}
    return dict(result.methods) if result else {}


def draw_bands(axes: Any, x: Array, observed: Array, expected: Array) -> None:
    axes.fill_between(x, expected[0], expected[4], color=OUTER_BAND, lw=0, label=r"$\pm 2\sigma$")
    axes.fill_between(x, expected[1], expected[3], color=INNER_BAND, lw=0, label=r"$\pm 1\sigma$")
    axes.plot(x, expected[2], "k--", lw=1.2, label="expected")
    if not np.isnan(observed).all():
        axes.plot(x, observed, "k", lw=1.8, label="observed")


def _draw_scan(axes: Any, result: LimitResult) -> str:
    mus, alpha = np.array(result.scan.mu), 1 - result.cl
    finite = [mu for mu in (result.CLs.observed, *result.CLs.expected) if np.isfinite(mu)]
    last = min(mus[-1], 1.5 * max(finite, default=np.inf))  # not out to where an open band was last tested
    x, curves = np.linspace(mus[0], last, 200), []
    for row in np.array([result.scan.observed, *result.scan.expected]):
        known = np.isfinite(row)
        smooth = (
            PchipInterpolator(mus[known], probit(row[known]), extrapolate=False) if known.sum() > 1 else None
        )
        curves.append(ndtr(smooth(x)) if smooth else x * np.nan)
    draw_bands(axes, x, curves[0], np.array(curves[1:]))
    axes.plot(mus, result.scan.observed, "k.", ms=5)
    axes.axhline(alpha, color=ALERT, lw=1)
    axes.plot([result.CLs.observed] * 2, [0, alpha], color=ALERT, lw=1)
    verdict = rf"$\mu < {result.CLs.observed:.3g}$" if np.isfinite(result.CLs.observed) else "no limit"
    if np.isnan(result.CLs.observed):
        verdict = rf"blind, expected $\mu < {result.CLs.expected[2]:.3g}$"
    axes.set(yscale="log", ylim=(alpha / 50, 1.05), xlim=(0, last), xlabel=r"signal strength $\mu$")
    return verdict


def _draw_grid(axes: Any, grid: GridResult, method: str) -> str:
    """Returns what its legend is headed with, as the one before does."""
    limits = [_by_method(point.limit).get(method) for point in grid.points]
    rows = np.array([cls_row(limit) for limit in limits]).T
    places = np.arange(len(limits))
    top = 2 * rows[np.isfinite(rows)].max(initial=1)
    steps = np.repeat(np.minimum(rows, 10 * top), 2, axis=1)  # an open band runs out of the picture
    draw_bands(axes, np.repeat(places, 2) + np.tile([-0.5, 0.5], len(places)), steps[0], steps[1:])
    axes.axhline(1, color=ALERT, lw=1)
    named = places[:: 1 + len(places) // 30]
    axes.set_xticks(
        named,
        [literal(grid.points[i].name, 24) + ("" if limits[i] else " (failed)") for i in named],
        rotation=90,
        fontsize=8,
    )
    level = next((f"{100 * r.cl:g}% CL" for r in limits if r), "")
    axes.set(yscale="log", xlabel="signal", xlim=(-0.5, len(places) - 0.5))
    if np.isinf(rows).any():
        axes.set_ylim(top=top)
    return level


@public
def cls_scan(
    result: LimitResult | Comparison | GridResult,
    path: PathLike | None = None,
    *,
    style: str | Style = "plain",
) -> Figure:
    """CLs against mu with its expected bands, a panel for each method; for a grid, the limit at each point.

    Args:
        result: That of ``limit``.

    Example:
        >>> figure = fm.plots.cls_scan(fm.limit(fm.example("simple"), calculator="asymptotic"))
    """
    expect(result, (LimitResult, Comparison, GridResult), "limit")
    style = style_of(style, result)
    if isinstance(result, GridResult):
        methods = list(dict.fromkeys(m for point in result.points for m in _by_method(point.limit))) or ["B"]
    else:
        methods = list(_by_method(result))
    settings = settings_of(style)
    with matplotlib.rc_context(settings):
        figure = Canvas(3.2 + 3.4 * len(methods), 4.8, settings)
        panels = figure.subplots(1, len(methods), sharey=True, squeeze=False)[0]
        for axes, method in zip(panels, methods):
            if isinstance(result, GridResult):
                note = _draw_grid(axes, result, method)
            else:
                note = _draw_scan(axes, _by_method(result)[method])
            title = note if style.final and len(methods) == 1 else f"{METHOD_NAMES[method]}\n{note}"
            handles, labels = axes.get_legend_handles_labels() if axes is panels[0] else ([], [])
            axes.legend(
                handles[::-1], labels[::-1], loc="best", frameon=False, title=title, title_fontsize=11
            )
        panels[0].set_ylabel(r"CLs limit on $\mu$" if isinstance(result, GridResult) else "CLs")
        draw_heading(panels[0], style)
    return figure.saved(path, style.shown_of(result.warnings))


@public
def profile(
    result: ScanResult,
    path: PathLike | None = None,
    *,
    style: str | Style = "plain",
    title: str | None = None,
) -> Figure:
    """The profile likelihood, with the levels of 1 and 2 sigma.

    Args:
        result: That of ``scan``, or one of the ``scans`` of ``run``.
        title: That of the axis; by default the parameter's name.

    Example:
        >>> figure = fm.plots.profile(fm.scan(fm.example("simple")))
    """
    expect(result, ScanResult, "scan")
    style = style_of(style, result)
    settings, order = settings_of(style), np.argsort(result.values)
    x = np.array(result.values)[order]
    with matplotlib.rc_context(settings):
        figure = Canvas(6.4, 4.6, settings)
        axes = figure.subplots()
        for rises, colour, dashes, label in (
            (result.delta_nll, "k", "-", "all uncertainties"),
            (result.statistics_only, COLOURS["B"], "--", "statistics only"),
        ):
            if rises:
                y = np.array(rises)[order]
                axes.plot(
                    x, np.where(np.isfinite(y), y, np.nan), lw=1.8, color=colour, ls=dashes, label=label
                )
        for sigmas in (1, 2):
            axes.axhline(sigmas**2 / 2, color="grey", lw=0.8, ls=":")
            axes.text(
                1.01, sigmas**2 / 2, rf"${sigmas}\sigma$", va="center", transform=axes.get_yaxis_transform()
            )
        axes.plot(result.best, 0, "kv", clip_on=False)
        name = title or ("fake yield" if result.parameter == "fake_rate" else result.parameter)
        axes.set(xlabel=shown(name), ylabel=r"$\Delta$NLL", ylim=(0, 4.2 if result.statistics_only else None))
        if result.statistics_only:
            axes.legend(loc="upper center", ncols=2, framealpha=1, edgecolor="none")
        draw_heading(axes, style)
    return figure.saved(path, style.shown_of(result.warnings))
