"""Figures of a fit."""

import dataclasses
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from scipy.special import kl_div

from fakemodel.errors import InputError
from fakemodel.inference.results import FitResult, Margin, Pull
from fakemodel.methods.estimate import METHOD_NAMES
from fakemodel.plots.analyses.styles import draw_heading, settings_of, shown, style_of
from fakemodel.plots.canvas import (
    ALERT,
    COLOURS,
    INNER_BAND,
    OUTER_BAND,
    Canvas,
    expect,
    literal,
    poisson_errors,
)
from fakemodel.results.parameters import Correlations
from fakemodel.results.run_result import RunResult
from fakemodel.results.style import Style
from fakemodel.support.api.public import public
from fakemodel.support.files import PathLike

MOST_BARS, MOST_PANELS, MOST_PARAMETERS, MOST_PULLS = 40, 12, 25, 600


@public
def fake_rates(results: Sequence[FitResult], path: PathLike | None = None) -> Figure:
    """The fake yield and its interval from several fits, side by side.

    Args:
        results: Several of ``fit``.

    Example:
        >>> figure = fm.plots.fake_rates([fm.fit(fm.example("simple"), method) for method in "AB"])
    """
    if not isinstance(results, Collection) or not results:
        raise InputError("this figure draws a list of results of fakemodel.fit, such as [fit_a, fit_b]")
    for result in results:
        expect(result, FitResult, "fit")
    figure = Canvas(5.6, 1.0 + 0.5 * len(results))
    axes = figure.subplots()
    for i, result in enumerate(results):
        rate = result.fake_rate
        axes.errorbar(
            rate.value, -i, xerr=[[rate.down], [rate.up]], fmt="o", color=COLOURS[result.method], capsize=4
        )
    axes.axvline(0, color=ALERT, lw=1)
    axes.set_yticks(-np.arange(len(results)), [METHOD_NAMES[result.method] for result in results])
    axes.set(xlabel="fake yield (tight events)", ylim=(0.4 - len(results), 0.6))
    return figure.saved(path, [text for result in results for text in result.warnings])


def _draw_margin(top: Any, bottom: Any, margin: Margin) -> None:
    n, fitted = np.array(margin.observed), np.array(margin.expected)
    residual = np.sign(n - fitted) * np.sqrt(2 * np.maximum(kl_div(n, np.maximum(fitted, 1e-9)), 0))
    worst = np.sort(np.argsort(-np.abs(residual), kind="stable")[:MOST_BARS])
    title = margin.kind + (f" in {literal(margin.channel)}" if margin.channel else "")
    top.set_title(
        title + (f" (the {len(worst)} worst of {len(n):,})" if len(worst) < len(n) else ""), fontsize=10
    )
    n, fitted, x = n[worst], fitted[worst], np.arange(len(worst))
    top.bar(x, fitted, color=COLOURS["B"], alpha=0.45, label="fit")
    top.errorbar(x, n, poisson_errors(n), fmt="ko", ms=3, lw=1, label="data")
    if max(n.max(), fitted.max()) > 200:
        top.set_yscale("symlog", linthresh=1, linscale=0.4)
    top.set(ylabel="count", ylim=(0, None))
    top.tick_params(labelbottom=False)
    bottom.bar(x, residual[worst], color=np.where(np.abs(residual[worst]) > 3, ALERT, "grey"))
    bottom.axhline(0, color="k", lw=0.6)
    reach = max(3.0, 1.1 * np.abs(residual).max())
    bottom.set(ylabel=r"diff. [$\sigma$]", ylim=(-reach, reach))
    labels = [literal(margin.labels[i], 36) for i in worst]
    bottom.set_xticks(
        x, labels, rotation=90 if sum(map(len, labels)) > 45 else 0, fontsize=7 if len(x) > 20 else 9
    )


@public
def data_vs_fit(result: FitResult, path: PathLike | None = None) -> Figure:
    """The margins that the goodness of fit tests. Past 12 panels, those that agree best are left out.

    Args:
        result: That of ``fit``.

    Example:
        >>> fit = fm.fit(fm.example("dilepton"))
        >>> figure = fm.plots.data_vs_fit(fit)
    """
    expect(result, FitResult, "fit")
    if result.goodness_of_fit is None:
        raise InputError(
            "this result has no goodness of fit to draw; use Method B or C, and gof_toys above 0"
        )
    margins = result.goodness_of_fit.margins
    misfit = [kl_div(m.observed, np.maximum(m.expected, 1e-9)).mean() for m in margins]
    margins = tuple(margins[i] for i in np.sort(np.argsort(misfit)[-MOST_PANELS:]))
    columns = min(2, len(margins))
    rows = -(-len(margins) // columns)
    figure = Canvas(5.6 * columns, 4.2 * rows)
    grid = figure.add_gridspec(2 * rows, columns, height_ratios=[3, 1] * rows)
    for i, margin in enumerate(margins):
        row, column = divmod(i, columns)
        top = figure.add_subplot(grid[2 * row, column])
        _draw_margin(top, figure.add_subplot(grid[2 * row + 1, column], sharex=top), margin)
    figure.legend(
        *figure.axes[0].get_legend_handles_labels(), loc="outside upper right", ncols=2, frameon=False
    )
    return figure.saved(path, result.warnings)


def _draw_ranking(figure: Canvas, pulls: Sequence[Pull], impacts: Mapping[str, list[float]]) -> None:
    first, *others = figure.subplots(1, 1 + len(impacts), sharey=True, squeeze=False)[0]
    y = -np.arange(len(pulls))
    first.axvspan(-1, 1, color="0.9", lw=0)
    first.errorbar([p.pull for p in pulls], y, xerr=[p.error for p in pulls], fmt="ko", ms=4, lw=1)
    first.set_yticks(y, [shown(p.name) for p in pulls], fontsize=9)
    reach = max(2.0, *(abs(p.pull) + 1.1 for p in pulls))
    first.set(xlabel=r"pull and constraint [$\sigma$]", xlim=(-reach, reach), ylim=(0.3 - len(pulls), 0.7))
    for axes, (name, values) in zip(others, impacts.items()):
        axes.barh(y, values, color=COLOURS["B"])
        axes.axvline(0, color="k", lw=0.6)
        axes.locator_params(axis="x", nbins=4)
        axes.set_xlabel(rf"shift of {name} at $+1\sigma$")
    for axes in figure.axes:
        axes.tick_params(axis="y", which="both", length=0)


def _draw_refitted(figure: Canvas, pulls: Sequence[Pull], poi: str) -> None:
    """The impacts along the upper axis, and the pulls along the lower one."""
    impact_axes, y = figure.subplots(), -np.arange(len(pulls))
    pull_axes = impact_axes.twiny()
    for axes, side in ((impact_axes, "top"), (pull_axes, "bottom")):
        axes.xaxis.set(ticks_position=side, label_position=side)
    for side, colour in (("up", "#3f90da"), ("down", "#ffa90e")):
        sign = "+" if side == "up" else "-"
        for stage, face, edge in (("prefit", "none", colour), ("postfit", colour, "none")):
            shifts = [getattr(pull.impact, f"{stage}_{side}", None) or 0 for pull in pulls]
            impact_axes.barh(
                y, shifts, 0.7, label=rf"{stage}, ${sign}1\sigma$", facecolor=face, edgecolor=edge, alpha=0.8
            )
    reach = 1.1 * max(map(abs, impact_axes.get_xlim()))
    impact_axes.set(xlim=(-reach, reach), ylim=(0.4 - len(pulls), 3.6), xlabel=f"Shift of {poi}")
    impact_axes.set_yticks(y, [shown(pull.name, 48) for pull in pulls], fontsize=10)
    impact_axes.tick_params(axis="y", which="both", length=0)
    for is_free, face, label in ((False, "k", "pull"), (True, "w", "free factor")):
        if rows := [i for i, pull in enumerate(pulls) if pull.is_free == is_free]:
            values, errors = [pulls[i].pull for i in rows], [pulls[i].error for i in rows]
            pull_axes.errorbar(values, y[rows], xerr=errors, fmt="ko", ms=5, lw=1.2, mfc=face, label=label)
    for sigma in (-1, 1):
        pull_axes.plot([sigma] * 2, [0.4 - len(pulls), 0.5], color="k", lw=0.7, ls=":")
    reach = max(2.0, *(abs(pull.pull) + pull.error + 0.1 for pull in pulls))
    pull_axes.set(xlim=(-reach, reach), xlabel=r"pull and constraint [$\sigma$]")
    first, second = (axes.get_legend_handles_labels() for axes in (impact_axes, pull_axes))
    impact_axes.legend(
        first[0] + second[0], first[1] + second[1], loc="upper right", ncols=2, frameon=False, fontsize=9
    )


@public
def ranking(
    result: FitResult | RunResult, path: PathLike | None = None, *, style: str | Style = "plain"
) -> Figure:
    """The parameters of most impact on the POI, with their pulls; without a signal, on the fake yield. A result of
    ``run`` has both sides of each impact, before and after the fit.

    Args:
        result: That of ``fit`` or of ``run``.

    Example:
        >>> fit = fm.fit(fm.example("dilepton"))
        >>> figure = fm.plots.ranking(fit)
    """
    expect(result, (FitResult, RunResult), "fit")
    style = style_of(style, result)
    ranked = result.pulls if isinstance(result, FitResult) else result.ranking
    if refitted := [pull for pull in ranked if pull.impact]:
        assert isinstance(result, RunResult)
        with matplotlib.rc_context(settings := settings_of(style)):
            figure = Canvas(9.4, 2.7 + 0.32 * len(refitted), settings)
            _draw_refitted(figure, refitted, shown(result.title(result.poi)))
            draw_heading(figure.axes[0], style, is_inside=True)
        return figure.saved(path, style.shown_of(result.warnings))
    leading = sorted(ranked, key=lambda pull: -abs(pull.mu_impact))[:MOST_PARAMETERS]
    if not leading:
        raise InputError("this result has no constrained parameters to rank")
    impacts = {r"$\mu$": [p.mu_impact for p in leading]}
    if isinstance(result, FitResult):
        impacts = {**impacts, "the fake yield": [p.fake_rate_impact for p in leading]}
    impacts, settings = {name: values for name, values in impacts.items() if any(values)}, settings_of(style)
    with matplotlib.rc_context(settings):
        figure = Canvas(6.0 + 2.8 * len(impacts), 1.4 + 0.24 * len(leading), settings)
        _draw_ranking(figure, leading, impacts)
        draw_heading(figure.axes[0], style)
    return figure.saved(path, style.shown_of(result.warnings))


def _draw_pulls(axes: Any, column: Sequence[Pull], rows: int, reach: float) -> None:
    y = -np.arange(len(column))
    axes.axvspan(-2, 2, color=OUTER_BAND, alpha=0.55, lw=0)
    axes.axvspan(-1, 1, color=INNER_BAND, alpha=0.55, lw=0)
    axes.errorbar([own.pull for own in column], y, xerr=[own.error for own in column], fmt="ko", ms=3.5, lw=1)
    axes.set_yticks(y, [shown(own.name, 48) for own in column], fontsize=9)
    axes.tick_params(axis="y", which="both", length=0)
    axes.set(xlim=(-reach, reach), ylim=(0.3 - rows, 0.7), xlabel=r"$(\hat\theta - \theta_0) / \Delta\theta$")


@public
def pulls(
    result: FitResult | RunResult, path: PathLike | None = None, *, style: str | Style = "plain"
) -> Figure:
    """The pulls and constraints of all constrained parameters, by name. Past 600, it has the largest pulls.

    Args:
        result: That of ``fit`` or of ``run``.

    Example:
        >>> figure = fm.plots.pulls(fm.fit(fm.example("dilepton")))
    """
    expect(result, (FitResult, RunResult), "fit")
    style = style_of(style, result)
    every = [
        own for own in (result.pulls if isinstance(result, FitResult) else result.ranking) if not own.is_free
    ]
    if not every:
        raise InputError("this result has no constrained parameters")
    chosen = sorted(
        sorted(every, key=lambda own: -abs(own.pull))[:MOST_PULLS], key=lambda own: own.name.lower()
    )
    columns = min(-(-len(chosen) // 50), 6)
    rows, reach = -(-len(chosen) // columns), max(2.6, *(abs(own.pull) + own.error + 0.1 for own in chosen))
    with matplotlib.rc_context(settings := settings_of(style)):
        figure = Canvas(max(5.6 * columns, 7.5), 1.3 + 0.18 * rows, settings)
        for i, axes in enumerate(figure.subplots(1, columns, squeeze=False)[0]):
            _draw_pulls(axes, chosen[i * rows : (i + 1) * rows], rows, reach)
        draw_heading(
            figure.axes[0],
            style if columns == 1 else dataclasses.replace(style, energy=None, luminosity=None),
        )
    return figure.saved(path, style.shown_of(result.warnings))


def _most_correlated(result: FitResult) -> Correlations | None:
    names = list(result.parameters)
    free = np.flatnonzero([result.uncertainties[name] is not None for name in names])
    if result.correlations is None or not len(free):
        return None
    strength = np.abs(result.correlations - np.eye(len(names))).max(axis=1)[free]
    chosen = np.sort(free[np.argsort(-strength, kind="stable")[:MOST_PARAMETERS]])
    return Correlations(
        tuple(names[i] for i in chosen), tuple(result.correlations[np.ix_(chosen, chosen)].tolist())
    )


@public
def correlations(
    result: FitResult | RunResult, path: PathLike | None = None, *, style: str | Style = "plain"
) -> Figure:
    """The correlations of the leading parameters that are neither fixed nor on a bound.

    Args:
        result: That of ``fit`` or of ``run``.

    Example:
        >>> fit = fm.fit(fm.example("dilepton"))
        >>> figure = fm.plots.correlations(fit)
    """
    expect(result, (FitResult, RunResult), "fit")
    style = style_of(style, result)
    found = _most_correlated(result) if isinstance(result, FitResult) else result.correlations
    if not (found and found.names):
        raise InputError("this result has no floating parameters to correlate")
    labels, settings = [shown(name, 34) for name in found.names], settings_of(style)
    side = 3.2 + 0.3 * len(labels)
    with matplotlib.rc_context(settings):
        figure = Canvas(side + 1, side, settings)
        axes = figure.subplots()
        image = axes.imshow(found.matrix, vmin=-1, vmax=1, cmap="RdBu_r", interpolation="none")
        figure.colorbar(image, shrink=0.7, label="correlation")
        axes.set_xticks(range(len(labels)), labels, rotation=90, fontsize=9)
        axes.set_yticks(range(len(labels)), labels, fontsize=9)
        axes.tick_params(which="both", length=0)
        for (i, j), value in np.ndenumerate(np.array(found.matrix)):
            if i != j and abs(value) >= 0.1:
                colour = "w" if abs(value) > 0.6 else "k"
                axes.text(
                    j,
                    i,
                    f"{value:.2f}".replace("0.", "."),
                    ha="center",
                    va="center",
                    fontsize=7,
                    color=colour,
                )
        draw_heading(axes, style)
    return figure.saved(path, style.shown_of(result.warnings))
