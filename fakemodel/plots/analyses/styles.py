"""What the figures of an analysis share: the experiments' styles, colours, labels and the axis of the bins."""

import colorsys
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from fakemodel.plots.canvas import Canvas, literal
from fakemodel.support.arrays import Array
from fakemodel.support.labels import Label
from fakemodel.support.wording import check_choice

STYLES = ("plain", "ATLAS", "CMS")
OWN_COLOURS = {"fakes": "#ffa90e", "flips": "#b9ac70"}  # these and the next are Petroff's, arXiv:2107.02270
_COLOURS = ("#3f90da", "#94a4a2", "#832db6", "#a96b59", "#92dadd", "#e76300", "#717581")
BAND = {"facecolor": "none", "edgecolor": "#333333", "hatch": "////", "linewidth": 0}
_SIZES = {
    "font.size": 13, "axes.labelsize": 14, "xtick.labelsize": 12, "ytick.labelsize": 12, "legend.fontsize": 11,
    "axes.linewidth": 1, "xtick.major.size": 6, "ytick.major.size": 7, "ytick.minor.size": 3.5,
    "xtick.minor.visible": False, "hatch.linewidth": 0.6, "figure.autolayout": False, "savefig.bbox": None,
    "xtick.major.pad": 4, "ytick.major.pad": 4, "xtick.minor.size": 3, "axes.titley": 1,
}  # fmt: skip


def settings_of(style: str) -> Any:
    check_choice("style", style, STYLES)
    if style == "plain":
        return _SIZES
    import mplhep

    return {**getattr(mplhep.style, style), **_SIZES}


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


def draw_heading(axes: Any, style: str, luminosity: float | None, text: str = "") -> None:
    if luminosity:
        axes.set_title(f"{luminosity / 1000:.4g} fb$^{{-1}}$", loc="right", fontsize=12)
    if style != "plain":
        import mplhep

        getattr(mplhep, style.lower()).text(
            "Internal" if style == "ATLAS" else "Private work", ax=axes, loc=0
        )
    axes.text(0.03, 0.96, text, transform=axes.transAxes, va="top", fontsize=12)


def two_panels(width: float, settings: dict[str, Any]) -> tuple[Canvas, Any, Any]:
    figure = Canvas(width, 6.2, settings)
    upper, lower = figure.subplots(2, sharex=True, height_ratios=(3, 1))
    figure.align_ylabels()
    return figure, upper, lower


def bin_axis(axes: Any, edges: Sequence[float], title: str) -> Array:
    """Returns where the edges are drawn: to scale, or evenly if one is infinite or the bins differ much in width."""
    widths, places = np.diff(edges), np.array(edges)
    if not (math.isfinite(widths.max()) and widths.max() <= 4 * widths.min()):
        places = np.arange(len(edges))
    ticks = range(0, len(edges), 1 + len(edges) // 13) if any(map(math.isfinite, edges)) else ()
    axes.set_xticks(places[list(ticks)], [f"{edges[i]:g}".replace("inf", r"$\infty$") for i in ticks])
    axes.set(xlim=places[[0, -1]], xlabel=shown(title))
    return places
