"""What the figures of an analysis share: the experiments' styles, colours, labels and the axis of the bins."""

import colorsys
import dataclasses
import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from fakemodel.objects.axes import Axis
from fakemodel.plots.canvas import Canvas, literal
from fakemodel.results.regions import RegionResult
from fakemodel.results.run_result import RunResult
from fakemodel.results.style import STYLES, Style
from fakemodel.support.arrays import Array
from fakemodel.support.labels import Label, label_or
from fakemodel.support.wording import check_choice

# These are Petroff's (arXiv:2107.02270), which CMS recommends. Each next one is the farthest from those before it, with
# and without each kind of colour blindness.
OWN_COLOURS = {"fakes": "#ffa90e", "flips": "#92dadd"}
_COLOURS = ("#3f90da", "#717581", "#b9ac70", "#a96b59", "#e76300", "#832db6", "#94a4a2")
MOST_TICKS = 12
BAND = {"facecolor": "none", "edgecolor": "#333333", "hatch": "////", "linewidth": 0}
_SIZES = {
    "font.size": 13, "axes.labelsize": 14, "xtick.labelsize": 12, "ytick.labelsize": 12, "legend.fontsize": 11,
    "axes.linewidth": 1, "xtick.major.size": 6, "ytick.major.size": 7, "ytick.minor.size": 3.5,
    "xtick.minor.visible": False, "hatch.linewidth": 0.6, "figure.autolayout": False, "savefig.bbox": None,
    "xtick.major.pad": 4, "ytick.major.pad": 4, "xtick.minor.size": 3, "axes.titley": 1,
}  # fmt: skip


def style_of(given: str | Style, result: object) -> Style:
    """The name of an experiment takes the place of that in the analysis."""
    style = given if isinstance(given, Style) else result.style if isinstance(result, RunResult) else Style()
    if isinstance(given, str):
        check_choice("style", given, STYLES)
        style = style if given == "plain" else dataclasses.replace(style, experiment=given)
    return (
        dataclasses.replace(style, luminosity=result.luminosity) if isinstance(result, RunResult) else style
    )


def settings_of(style: Style) -> Any:
    if style.experiment == "plain":
        return _SIZES
    import mplhep

    return {**getattr(mplhep.style, style.experiment), **_SIZES}


def colour_of(place: int) -> Any:
    """Past Petroff's, hues follow the golden angle, so that none comes twice."""
    if place < len(_COLOURS):
        return _COLOURS[place]
    return colorsys.hls_to_rgb(
        (0.36 + 0.381966 * (place - len(_COLOURS))) % 1, (0.4, 0.75, 0.58)[place % 3], 0.6
    )


def shown(text: str, longest: int = 44) -> str:
    """A label keeps its mathematics. Matplotlib would leave a name that starts with _ out of a legend."""
    if not isinstance(text, Label):
        return literal(text, longest).lstrip("_")
    return "".join(f"${part}$" if is_maths else literal(part, 200) for part, is_maths in text.parts()).lstrip(
        "_"
    )


def _beams(style: Style) -> str:
    luminosity = f"{style.luminosity / 1000:.4g} fb$^{{-1}}$" if style.luminosity else ""
    if not style.energy:
        return luminosity
    if style.experiment == "CMS":
        return f"{luminosity} ({style.energy:g} TeV)" if luminosity else f"{style.energy:g} TeV"
    return ", ".join(filter(None, [rf"$\sqrt{{s}}$ = {style.energy:g} TeV", luminosity]))


def _draw_experiment(axes: Any, style: Style, corner: tuple[float, float], points_down: float) -> None:
    """Its name, and then the status on the same line."""
    is_cms, start, gap = style.experiment == "CMS", "axes fraction", 0
    x, y = corner
    if style.experiment != "plain":
        look = {"size": 17, "weight": "bold", "style": "normal" if is_cms else "italic"}
        start = axes.annotate(
            style.experiment, corner, (0, -points_down), "axes fraction", "offset points", **look
        )
        x, gap = 1, 5
    if style.shown_status:
        look = {"size": 13, "style": "italic"} if is_cms else {"size": 15}
        axes.annotate(
            literal(style.shown_status, 60),
            (x, y),
            (gap, -points_down),
            (start, "axes fraction"),
            "offset points",
            **look,
        )


def draw_heading(axes: Any, style: Style, text: str = "", is_inside: bool = False) -> None:
    """As ATLAS has it, within the frame, if a figure has room there for a ``text``. Else as CMS has it, above."""
    if is_inside or (style.experiment == "ATLAS" and text):
        _draw_experiment(axes, style, (0.04, 0.98), 18)
        text = "\n".join(filter(None, [_beams(style), text]))
        axes.annotate(text, (0.04, 0.98), (0, -24), "axes fraction", "offset points", va="top", size=12)
        return
    _draw_experiment(axes, style, (0, 1), -6)
    axes.annotate(_beams(style), (1, 1), (0, 6), "axes fraction", "offset points", ha="right", size=12)
    axes.text(0.04, 0.96, text, transform=axes.transAxes, va="top", fontsize=12)


def two_panels(width: float, settings: dict[str, Any]) -> tuple[Canvas, Any, Any]:
    figure = Canvas(width, 6.2, settings)
    upper, lower = figure.subplots(2, sharex=True, height_ratios=(3, 1))
    figure.align_ylabels()
    return figure, upper, lower


def _edge_text(edge: float) -> str:
    return f"{edge:g}".replace("inf", r"$\infty$").replace("-", "\N{MINUS SIGN}")


def with_finite_ends(edges: Sequence[float]) -> Array:
    """A bin without an end is as wide as its neighbour."""
    places, finite = np.array(edges, float), [edge for edge in edges if math.isfinite(edge)]
    widths = np.diff(finite) if len(finite) > 1 else np.ones(1)
    return np.clip(places, min(finite, default=0) - widths[0], max(finite, default=0) + widths[-1])


def bin_axis(axes: Any, edges: Sequence[float], title: str, to_scale: bool = False) -> Array:
    """Returns where the edges are drawn: ``to_scale``, or else evenly if the bins differ much in width."""
    places = with_finite_ends(edges)
    widths, is_open = np.diff(places), not all(map(math.isfinite, edges))
    is_even = not to_scale and widths.max() > 4 * widths.min()
    places = np.arange(len(edges)) if is_even else places
    if is_even or is_open or len(edges) <= MOST_TICKS:
        ticks: list[int] = []
        for i in range(len(edges)) if any(map(math.isfinite, edges)) else ():
            if not ticks or places[i] - places[ticks[-1]] >= np.ptp(places) / (MOST_TICKS + 1):
                ticks.append(i)
        axes.set_xticks(places[ticks], [_edge_text(edges[i]) for i in ticks])
    axes.set(xlim=places[[0, -1]], xlabel=shown(title))
    return places


def _unrolled_axis(upper: Any, lower: Any, outer: Axis, inner: Axis) -> Array:
    """The ticks are those of the last variable, and each range of the first has its own stretch."""
    places = np.arange(outer.size * inner.size + 1)
    every = -(-len(places) // (2 * MOST_TICKS))
    ticks = [
        (block * inner.size + b, inner.edges[b])
        for block in range(outer.size)
        for b in range(0, inner.size, every)
    ]
    lower.set_xticks([place for place, _ in ticks], [_edge_text(edge) for _, edge in ticks], fontsize=9)
    titles = [
        shown(label_or(axis.label, axis.variable or name)) for axis, name in ((outer, "x"), (inner, "y"))
    ]
    lower.set(xlim=places[[0, -1]], xlabel=f"{titles[1]}, in ranges of {titles[0]}")
    for block, (low, high) in enumerate(itertools.pairwise(outer.edges)):
        span = (
            f"{_edge_text(low)}\N{EN DASH}{_edge_text(high)}" if high < math.inf else f"> {_edge_text(low)}"
        )
        lower.annotate(
            span,
            ((block + 0.5) * inner.size, 1),
            (0, -3),
            ("data", "axes fraction"),
            "offset points",
            ha="center",
            va="top",
            size=min(11, 70 / outer.size),
        )
        for axes, height in ((upper, 0.65), (lower, 1)) if block else ():
            axes.axvline(block * inner.size, ymax=height, color="k", lw=0.8, ls="--")
    return places


def region_axis(upper: Any, lower: Any, region: RegionResult, to_scale: bool = False) -> Array:
    if region.axes:
        return _unrolled_axis(upper, lower, *region.axes)
    return bin_axis(
        lower, region.edges, label_or(region.axis_label, region.variable or region.selection), to_scale
    )
