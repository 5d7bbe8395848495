"""The regions of an analysis: data over the stacked backgrounds, one region at a time and all together."""

from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from fakemodel.errors import InputError
from fakemodel.plots.analyses.styles import (
    BAND,
    OWN_COLOURS,
    bin_axis,
    colour_of,
    draw_heading,
    settings_of,
    shown,
    two_panels,
)
from fakemodel.plots.canvas import ALERT, expect, poisson_errors
from fakemodel.results.predictions.validation import significance
from fakemodel.results.regions import STAGES, RegionResult, Yield
from fakemodel.results.run_result import RunResult
from fakemodel.support.api.public import public
from fakemodel.support.arrays import Array
from fakemodel.support.files import PathLike
from fakemodel.support.labels import label_or
from fakemodel.support.wording import check_choice

_SIGNAL_COLOURS = ("#bd1f01", "#006400", "#00008b")
_STAGE_NAMES = {"prefit": "prefit", "postfit": "postfit", "background_only": "background-only fit"}
STEEP = 30  # from the highest bin to the lowest that has events, for a logarithmic axis
MOST_NAMED_BINS = 40


def _joined(parts: Sequence[Yield], key: str = "value") -> Array:
    return np.concatenate([getattr(part, key) for part in parts])


def _background(regions: Sequence[RegionResult], stage: str) -> tuple[Array, Array]:
    """Its total, and the error of that."""
    check_choice("stage", stage, STAGES)
    totals = [getattr(region.prediction, stage) for region in regions]
    if not all(totals):
        raise InputError(
            "there are no background-only yields, as no control region measures a free normalisation"
        )
    return _joined(totals), _joined(totals, "error")


def _data(regions: Sequence[RegionResult]) -> Array:
    """NaN where blind."""
    return np.concatenate([own.data or [np.nan] * (len(own.edges) - 1) for own in regions], dtype=float)


def _draw_backgrounds(axes: Any, regions: Sequence[RegionResult], stage: str, edges: Array) -> float:
    """Negative ones hang below 0. Returns how far."""
    above, below, others = np.zeros(len(edges) - 1), np.zeros(len(edges) - 1), 0
    by_sample = zip(*(region.entries() for region in regions))
    for entries in sorted(by_sample, key=lambda entries: entries[0][1].role == "signal"):
        title, first = entries[0]
        if first.role == "signal" and not regions[0].total:
            continue
        colour = first.colour or OWN_COLOURS.get(first.role) or colour_of(others)
        others += first.role not in OWN_COLOURS
        values = _joined([getattr(entry, stage) for _, entry in entries])
        top, bottom = above + np.maximum(values, 0), below + np.minimum(values, 0)
        axes.stairs(top, edges, baseline=above, fill=True, color=colour, lw=0, label=shown(title, 24))
        if (values < 0).any():
            axes.stairs(bottom, edges, baseline=below, fill=True, color=colour, lw=0)
        above, below = top, bottom
    return float(below.min())


def _draw_signals(
    axes: Any, regions: Sequence[RegionResult], stage: str, edges: Array, total: Array
) -> list[Array]:
    """On top of the background. Returns how high they reach."""
    if regions[0].total:  # they are in the stack
        return []
    names = [name for name, own in regions[0].samples.items() if own.role == "signal" and getattr(own, stage)]
    tops = []
    for name, colour in zip(names, _SIGNAL_COLOURS):
        first, signal = (
            regions[0].samples[name],
            _joined([getattr(own.samples[name], stage) for own in regions]),
        )
        if signal.any():
            tops.append(total + signal)
            label = f"+ {shown(label_or(first.label, name), 24)}"
            axes.stairs(
                tops[-1], edges, baseline=None, color=first.colour or colour, ls="--", lw=1.8, label=label
            )
    return tops


def _draw_stack(axes: Any, regions: Sequence[RegionResult], stage: str, edges: Array) -> None:
    (total, error), data = _background(regions, stage), _data(regions)
    lowest = _draw_backgrounds(axes, regions, stage, edges)
    axes.stairs(total + error, edges, baseline=total - error, fill=True, label="uncertainty", **BAND)
    tops = [total + error, *_draw_signals(axes, regions, stage, edges, total)]
    if (seen := np.isfinite(data)).any():
        errors, centres = poisson_errors(data[seen]), (edges[1:] + edges[:-1]) / 2
        axes.errorbar(
            centres[seen], data[seen], errors, fmt="ko", ms=5 if len(data) < 60 else 3, lw=1.2, label="data"
        )
        tops.append(data[seen] + errors[1])
    handles, labels = axes.get_legend_handles_labels()
    columns = 2 if axes.figure.get_figwidth() < 10 else 5
    axes.legend(
        handles[::-1],
        labels[::-1],
        loc="upper right",
        ncols=columns,
        frameon=False,
        columnspacing=1,
        handlelength=1.6,
    )
    room = 1 / max(0.9 - 0.066 * -(-len(labels) // columns), 0.3)  # for the legend
    highest, filled = max(np.concatenate(tops).max(), 1e-3), total[total > 1e-6 * total.max()]
    if len(filled) and highest > STEEP * filled.min() and lowest > -0.01 * highest:
        bottom = 0.1 * filled.min()
        axes.set(yscale="log", ylim=(bottom, bottom * (highest / bottom) ** max(room, 1.35)))
    else:
        axes.set_ylim(1.2 * lowest, max(room, 1.35) * highest)
    axes.set_ylabel("events per bin")


def _draw_ratio(axes: Any, own: RegionResult, stage: str, edges: Array) -> None:
    (total, error), data = _background([own], stage), _data([own])
    total = np.where(total > 0, total, np.nan)
    width = np.nan_to_num(error / total)
    axes.stairs(1 + width, edges, baseline=1 - width, fill=True, **BAND)
    axes.axhline(1, color="k", lw=0.8)
    if own.data is None:
        axes.text(0.5, 0.83, "blind", transform=axes.transAxes, ha="center", va="center")
    else:
        axes.errorbar(
            (edges[1:] + edges[:-1]) / 2, data / total, poisson_errors(data) / total, fmt="ko", ms=5, lw=1.2
        )
    reach = max(0.55, 1.25 * np.nan_to_num(np.abs(data / total - 1)).max(), min(1.6 * width.max(), 1.2))
    axes.set(ylim=(max(1 - reach, -0.1), 1 + reach), ylabel="data / pred." if own.total else "data / bkg.")


def _how(result: RunResult, stage: str) -> str:
    return _STAGE_NAMES[stage] + (f", Method {result.method}" if result.has_fakes else "")


@public
def region(
    result: RunResult,
    name: str,
    path: PathLike | None = None,
    *,
    stage: str = "postfit",
    style: str = "plain",
    distribution: str | None = None,
) -> Figure:
    """One region with a ratio panel.

    Args:
        result: That of ``run``.
        name: That of the region.
        distribution: The name of one of its distributions, to draw that instead.

    Example:
        >>> result = fm.run(fm.example("dilepton"), limits=False)
        >>> figure = fm.plots.region(result, "SR", stage="prefit")
    """
    expect(result, RunResult, "run")
    check_choice("region", name, result.regions)
    own, settings = result.regions[name], settings_of(style)
    if distribution is not None:
        check_choice("distribution", distribution, own.distributions)
        own = own.distributions[distribution]
    with matplotlib.rc_context(settings):
        figure, upper, lower = two_panels(6.8, settings)
        edges = bin_axis(lower, own.edges, label_or(own.axis_label, own.variable or own.selection))
        _draw_stack(upper, [own], stage, edges)
        _draw_ratio(lower, own, stage, edges)
        heading = f"{shown(label_or(own.label, name), 20)}\n{_how(result, stage)}".replace(
            ", Method", "\nMethod"
        )
        draw_heading(upper, style, result.luminosity, heading)
    return figure.saved(path, result.warnings)


def _name_bins(axes: Any, result: RunResult, borders: Array) -> None:
    """Each bin if they are few, else each region."""
    titles, regions = [shown(title, 20) for title in result.region_titles()], result.regions.values()
    places, names = (borders[1:] + borders[:-1]) / 2, titles
    if borders[-1] <= MOST_NAMED_BINS:
        places = np.arange(borders[-1]) + 0.5
        names = [
            f"{title} {span}".replace(" inf)", r" $\infty$)") if len(own.edges) > 2 else title
            for title, own in zip(titles, regions)
            for span in own.bin_names
        ]
    axes.set_xticks(places, names, rotation=40, ha="right", rotation_mode="anchor", fontsize=10)
    axes.set(xlim=(0, borders[-1]), xlabel="region and bin")


@public
def summary(
    result: RunResult, path: PathLike | None = None, *, stage: str = "postfit", style: str = "plain"
) -> Figure:
    """Every bin of every region, with the significance of the data against the background.

    Args:
        result: That of ``run``.

    Example:
        >>> result = fm.run(fm.example("dilepton"), limits=False)
        >>> figure = fm.plots.summary(result)
    """
    expect(result, RunResult, "run")
    regions, settings = list(result.regions.values()), settings_of(style)
    borders, data = np.cumsum([0, *(len(own.edges) - 1 for own in regions)]), _data(regions)
    pulls, centres = significance(data, *_background(regions, stage)), np.arange(borders[-1]) + 0.5
    with matplotlib.rc_context(settings):
        figure, upper, lower = two_panels(float(np.clip(0.3 * len(data) + 4, 7.5, 20)), settings)
        figure.set_figheight(7.4)
        _draw_stack(upper, regions, stage, np.arange(borders[-1] + 1))
        draw_heading(upper, style, result.luminosity, _how(result, stage).replace(", ", "\n"))
        lower.bar(centres, np.nan_to_num(pulls), 0.8, color=np.where(np.abs(pulls) > 2, ALERT, "#717581"))
        for centre in centres[np.isnan(data)]:
            lower.text(
                centre, 0.3, "blind", ha="center", va="bottom", fontsize=9, rotation=90 * (len(data) > 12)
            )
        for border in borders[1:-1]:
            upper.axvline(border, ymax=0.6, color="k", lw=0.7, ls=":")
            lower.axvline(border, color="k", lw=0.7, ls=":")
        reach = max(3, 1.2 * np.nan_to_num(np.abs(pulls)).max())
        lower.axhline(0, color="k", lw=0.8)
        lower.set(ylim=(-reach, reach), ylabel=r"pull ($\sigma$)")
        _name_bins(lower, result, borders)
    return figure.saved(path, result.warnings)
