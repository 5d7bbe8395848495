"""The regions of an analysis: data over the stacked backgrounds, one region at a time and all together."""

import dataclasses
import math
import re
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from fakemodel.plots.analyses.stacks import Stack
from fakemodel.plots.analyses.styles import (
    draw_heading,
    region_axis,
    settings_of,
    shown,
    style_of,
    two_panels,
)
from fakemodel.plots.canvas import ALERT, expect
from fakemodel.results.predictions.validation import significance
from fakemodel.results.regions import RegionResult
from fakemodel.results.run_result import RunResult
from fakemodel.results.style import SUMMARY, Panel, Style
from fakemodel.support.api.public import public
from fakemodel.support.arrays import Array
from fakemodel.support.files import PathLike
from fakemodel.support.labels import label_or
from fakemodel.support.wording import check_choice

_STAGE_NAMES = {"prefit": "Prefit", "postfit": "Postfit", "background_only": "Background-only fit"}
MOST_NAMED_BINS = 40


def _heading(result: RunResult, stage: str, style: Style, *first: str) -> list[str]:
    """In a measurement, the fit of the control regions keeps the signals at their nominal yields."""
    fit = "Control-region fit" if result.pois and stage == "background_only" else _STAGE_NAMES[stage]
    return [*first, fit, *([f"Method {result.method}"] if result.has_fakes and not style.final else [])]


def _draw(
    axes: Any, stack: Stack, edges: Array, panel: Panel, result: RunResult, style: Style, heading: list[str]
) -> None:
    lines = len(heading) + 2 * (style.experiment == "ATLAS")
    stack.draw(axes, edges, panel, "Asimov data" if result.is_asimov else "Data", lines)
    draw_heading(axes, style, "\n".join(heading))


def _events_title(region: RegionResult, per: float | None) -> str:
    """The unit is that which ends the title of the variable, as in pT [GeV]."""
    if not per:
        return "Events / bin" if len(region.edges) > 2 else "Events"
    unit = re.search(r" [\[(]([^\[\]()]+)[\])]$", region.axis_label or "")
    return " ".join(
        ["Events /", *([f"{per:g}"] if per != 1 or not unit else []), *([unit[1]] if unit else [])]
    )


@public
def region(
    result: RunResult,
    name: str,
    path: PathLike | None = None,
    *,
    stage: str = "postfit",
    style: str | Style = "plain",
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
    style = style_of(style, result)
    check_choice("region", name, result.regions)
    own, settings = result.regions[name], settings_of(style)
    if distribution is not None:
        check_choice("distribution", distribution, own.distributions)
        own = own.distributions[distribution]
    stack, panel = (
        Stack([own], stage, style.order),
        style.panel_of(f"{name}/{distribution}" if distribution else name),
    )
    if own.axes or sum(map(math.isfinite, own.edges)) < 2:
        panel = dataclasses.replace(panel, per=None)
    with matplotlib.rc_context(settings):
        figure, upper, lower = two_panels(9.0 if own.axes else 6.8, settings)
        edges = region_axis(upper, lower, own, to_scale=bool(panel.per))
        heading = _heading(result, stage, style, shown(label_or(own.label, name), 20))
        _draw(upper, stack, edges, panel, result, style, heading)
        upper.set_ylabel(_events_title(own, panel.per))
        stack.draw_ratio(lower, edges, panel)
    return figure.saved(path, style.shown_of(result.warnings))


def _name_bins(axes: Any, result: RunResult, borders: Array, in_sums: bool) -> None:
    """Each bin if they are few, else each region."""
    titles, regions = [shown(title, 20) for title in result.region_titles()], result.regions.values()
    places, names = (borders[1:] + borders[:-1]) / 2, titles
    if not in_sums:
        places = np.arange(borders[-1]) + 0.5
        names = [
            f"{title} {span}".replace(" inf)", r" $\infty$)") if len(own.edges) > 2 else title
            for title, own in zip(titles, regions)
            for span in own.bin_names
        ]
    axes.set_xticks(places, names, rotation=40, ha="right", rotation_mode="anchor", fontsize=10)
    axes.set(xlim=(0, borders[-1]))
    axes.tick_params(axis="x", which="both", length=0)


@public
def summary(
    result: RunResult, path: PathLike | None = None, *, stage: str = "postfit", style: str | Style = "plain"
) -> Figure:
    """Every bin of every region, with the significance of the data against the background. Past 40 bins, it has the sum
    of each region.

    Args:
        result: That of ``run``.

    Example:
        >>> result = fm.run(fm.example("dilepton"), limits=False)
        >>> figure = fm.plots.summary(result)
    """
    expect(result, RunResult, "run")
    style = style_of(style, result)
    regions, settings = list(result.regions.values()), settings_of(style)
    in_sums = sum(len(own.edges) - 1 for own in regions) > MOST_NAMED_BINS
    borders = np.cumsum([0, *(1 if in_sums else len(own.edges) - 1 for own in regions)])
    stack, panel = (
        Stack(regions, stage, style.order, in_sums),
        dataclasses.replace(style.panel_of(SUMMARY), per=None),
    )
    data, centres = stack.data, np.arange(borders[-1]) + 0.5
    pulls = significance(data, stack.total, stack.error)
    with matplotlib.rc_context(settings):
        figure, upper, lower = two_panels(float(np.clip(0.25 * len(data) + 4, 7.5, 20)), settings)
        figure.set_figheight(7.4)
        _draw(upper, stack, np.arange(borders[-1] + 1), panel, result, style, _heading(result, stage, style))
        upper.set_ylabel("Events")
        upper.tick_params(axis="x", which="both", length=0)
        lower.bar(centres, np.nan_to_num(pulls), 0.8, color=np.where(np.abs(pulls) > 2, ALERT, "#717581"))
        for centre in centres[np.isnan(data)]:
            lower.text(
                centre, 0.3, "blind", ha="center", va="bottom", fontsize=9, rotation=90 * (len(data) > 12)
            )
        for border in () if in_sums else borders[1:-1]:
            upper.axvline(border, ymax=0.6, color="k", lw=0.7, ls=":")
            lower.axvline(border, color="k", lw=0.7, ls=":")
        reach = max(3, 1.2 * np.nan_to_num(np.abs(pulls)).max())
        lower.axhline(0, color="k", lw=0.8)
        lower.set(ylim=(-reach, reach), ylabel="Significance")
        _name_bins(lower, result, borders, in_sums)
    return figure.saved(path, style.shown_of(result.warnings))
