"""Figures of a fit."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.special import gammaincinv, kl_div

from fakemodel.errors import InputError
from fakemodel.inference.results import FitResult, Margin
from fakemodel.methods.estimate import METHOD_NAMES
from fakemodel.plots.canvas import ALERT, COLOURS, Canvas, expect, literal
from fakemodel.support.files import PathLike

MOST_BARS, MOST_PANELS, MOST_PARAMETERS = 40, 12, 25


def fake_rates(results: Sequence[FitResult], path: PathLike | None = None) -> Figure:
    """The fake yield and its interval from several fits, side by side."""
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
    shown = np.sort(np.argsort(-np.abs(residual), kind="stable")[:MOST_BARS])
    title = margin.kind + (f" in {literal(margin.channel)}" if margin.channel else "")
    top.set_title(
        title + (f" (the {len(shown)} worst of {len(n):,})" if len(shown) < len(n) else ""), fontsize=10
    )
    n, fitted, x = n[shown], fitted[shown], np.arange(len(shown))
    low = np.where(n > 0, gammaincinv(np.maximum(n, 1e-9), 0.1587), 0)  # Garwood's interval
    top.bar(x, fitted, color=COLOURS["B"], alpha=0.45, label="fit")
    top.errorbar(
        x, n, [np.maximum(n - low, 0), gammaincinv(n + 1, 0.8413) - n], fmt="ko", ms=3, lw=1, label="data"
    )
    if max(n.max(), fitted.max()) > 200:
        top.set_yscale("symlog", linthresh=1, linscale=0.4)
    top.set(ylabel="count", ylim=(0, None))
    top.tick_params(labelbottom=False)
    bottom.bar(x, residual[shown], color=np.where(np.abs(residual[shown]) > 3, ALERT, "grey"))
    bottom.axhline(0, color="k", lw=0.6)
    reach = max(3.0, 1.1 * np.abs(residual).max())
    bottom.set(ylabel=r"diff. [$\sigma$]", ylim=(-reach, reach))
    labels = [literal(margin.labels[i], 36) for i in shown]
    bottom.set_xticks(
        x, labels, rotation=90 if sum(map(len, labels)) > 45 else 0, fontsize=7 if len(x) > 20 else 9
    )


def data_vs_fit(result: FitResult, path: PathLike | None = None) -> Figure:
    """The margins that the goodness of fit tests. Past 12 panels, those that agree best are left out."""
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


def ranking(result: FitResult, path: PathLike | None = None) -> Figure:
    """The pulls of the 25 constrained parameters of most impact, and their impacts on the fake yield and on mu."""
    expect(result, FitResult, "fit")
    pulls = result.pulls[:MOST_PARAMETERS]
    if not pulls:
        raise InputError("this result has no constrained parameters to rank")
    impacts = {"the fake yield": [p.fake_rate_impact for p in pulls], r"$\mu$": [p.mu_impact for p in pulls]}
    impacts = {name: values for name, values in impacts.items() if any(values)}
    figure = Canvas(5.5 + 2.4 * len(impacts), 1.2 + 0.24 * len(pulls))
    first, *others = figure.subplots(1, 1 + len(impacts), sharey=True, squeeze=False)[0]
    y = -np.arange(len(pulls))
    first.axvspan(-1, 1, color="0.9", lw=0)
    first.errorbar([p.pull for p in pulls], y, xerr=[p.error for p in pulls], fmt="ko", ms=4, lw=1)
    first.set_yticks(y, [literal(p.name) for p in pulls], fontsize=8)
    reach = max(2.0, *(abs(p.pull) + 1.1 for p in pulls))
    first.set(xlabel=r"pull [$\sigma$]", xlim=(-reach, reach), ylim=(0.3 - len(pulls), 0.7))
    for axes, (name, values) in zip(others, impacts.items()):
        axes.barh(y, values, color=COLOURS["B"])
        axes.axvline(0, color="k", lw=0.6)
        axes.locator_params(axis="x", nbins=4)
        axes.set_xlabel(rf"shift of {name} at $+1\sigma$")
    return figure.saved(path, result.warnings)


def correlations(result: FitResult, path: PathLike | None = None) -> Figure:
    """The correlations of the 25 most correlated parameters that are neither fixed nor on a bound."""
    expect(result, FitResult, "fit")
    names = list(result.parameters)
    free = np.flatnonzero([result.uncertainties[name] is not None for name in names])
    if result.correlations is None or not len(free):
        raise InputError("this result has no floating parameters to correlate")
    strength = np.abs(result.correlations - np.eye(len(names))).max(axis=1)[free]
    shown = np.sort(free[np.argsort(-strength, kind="stable")[:MOST_PARAMETERS]])
    matrix, side = result.correlations[np.ix_(shown, shown)], 3.0 + 0.26 * len(shown)
    figure = Canvas(side + 0.8, side)
    axes = figure.subplots()
    figure.colorbar(
        axes.imshow(matrix, vmin=-1, vmax=1, cmap="RdBu_r", interpolation="none"),
        shrink=0.7,
        label="correlation",
    )
    labels = [literal(names[i], 34) for i in shown]
    axes.set_xticks(range(len(shown)), labels, rotation=90, fontsize=8)
    axes.set_yticks(range(len(shown)), labels, fontsize=8)
    for (i, j), value in np.ndenumerate(matrix):
        if i != j and abs(value) >= 0.1:
            text = f"{value:.2f}".replace("0.", ".")
            axes.text(
                j, i, text, ha="center", va="center", fontsize=6, color="w" if abs(value) > 0.6 else "k"
            )
    return figure.saved(path, result.warnings)
