"""The figures that a review asks for: a systematic's variations, measured maps, and the closure test."""

from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from fakemodel.analysis.closure_result import ClosureResult
from fakemodel.efficiencies.maps import KINDS, Bin, Efficiencies, Map, describe_ranges
from fakemodel.errors import InputError
from fakemodel.plots.analyses.styles import (
    BAND,
    OWN_COLOURS,
    bin_axis,
    colour_of,
    draw_heading,
    region_axis,
    settings_of,
    shown,
    style_of,
    two_panels,
)
from fakemodel.plots.canvas import Canvas, expect, literal
from fakemodel.results.run_result import RunResult
from fakemodel.results.style import Style
from fakemodel.support.api.public import public
from fakemodel.support.files import PathLike
from fakemodel.support.labels import label_or
from fakemodel.support.wording import check_choice

_SIDE_COLOURS = {"up": "#bd1f01", "down": "#3f90da"}


@public
def variation(
    result: RunResult,
    systematic: str,
    sample: str,
    region: str,
    path: PathLike | None = None,
    *,
    style: str | Style = "plain",
) -> Figure:
    """A sample's yields at +1 and -1 sigma of a systematic, over the nominal ones; before and after any smoothing.

    Args:
        result: That of ``run``.
        systematic: Its name.
        sample: Likewise.
        region: Likewise.

    Example:
        >>> wz = fm.Background(yields=[20, 8], name="WZ", histosys={"jes": ([21, 7], [19, 9])})
        >>> result = fm.run(fm.Workspace.build(components=[wz], observed=[22, 9]), limits=False)
        >>> figure = fm.plots.variation(result, "jes", "WZ", "SR")
    """
    expect(result, RunResult, "run")
    style = style_of(style, result)
    check_choice("region", region, result.regions)
    own, settings = result.regions[region], settings_of(style)
    check_choice("sample", sample, own.samples)
    entry = own.samples[sample]
    check_choice("systematic", systematic, entry.variations)
    nominal = np.array(entry.prefit.value)
    divisor = np.where(nominal > 0, nominal, np.nan)
    with matplotlib.rc_context(settings):
        figure, upper, lower = two_panels(6.8, settings)
        figure.axes[0].get_gridspec().set_height_ratios((1, 1))  # type: ignore[union-attr]
        edges = region_axis(upper, lower, own)
        upper.stairs(nominal, edges, baseline=None, color="k", lw=1.6, label="nominal")
        for side, colour in _SIDE_COLOURS.items():
            lines = [(entry.variations[systematic], "-", side)]
            if systematic in entry.unsmoothed:
                lines.append((entry.unsmoothed[systematic], ":", f"{side}, not smoothed"))
            for sides, dashes, label in lines:
                values, look = (
                    np.array(getattr(sides, side)),
                    {"baseline": None, "color": colour, "ls": dashes, "lw": 1.6},
                )
                upper.stairs(values, edges, label=label, **look)
                lower.stairs(values / divisor, edges, **look)
        lower.axhline(1, color="k", lw=0.8)
        lower.set_ylabel("varied / nominal")
        upper.set(ylabel="Events / bin", ylim=(min(0, upper.get_ylim()[0]), 1.7 * upper.get_ylim()[1]))
        upper.legend(loc="upper right", frameon=False, fontsize=9)
        titles = result.title(systematic), label_or(entry.label, sample), label_or(own.label, region)
        draw_heading(upper, style, "\n".join(shown(title, 30) for title in titles))
    return figure.saved(path, style.shown_of(result.warnings))


def _draw_map(axes: Any, item: Map) -> None:
    """Along its first axis, with a series for each bin of the others."""
    first = next(iter(item.bins[0].ranges), "")
    spans = [entry.ranges.get(first, (-np.inf, np.inf)) for entry in item.bins]
    edges = sorted({edge for span in spans for edge in span})
    places, series = bin_axis(axes, edges, first), dict[str, list[tuple[int, Bin]]]()
    for (low, _), entry in zip(spans, item.bins):
        others = {name: span for name, span in entry.ranges.items() if name != first}
        series.setdefault(describe_ranges(others), []).append((edges.index(low), entry))
    for k, (title, entries) in enumerate(series.items()):
        rows, values = np.array([b for b, _ in entries]), [entry.value for _, entry in entries]
        x = places[rows] + np.diff(places)[rows] * (k + 1) / (len(series) + 1)
        stat = np.array([entry.stat[0] for _, entry in entries])
        syst = [np.linalg.norm([(hi - lo) / 2 for hi, lo in entry.syst.values()]) for _, entry in entries]
        axes.errorbar(x, values, np.hypot(stat, syst), fmt="none", color=colour_of(k), lw=1)
        axes.errorbar(x, values, stat, fmt="o", ms=4, capsize=3, color=colour_of(k), label=literal(title))
    axes.set(ylabel=f"{KINDS[item.kind]} of {literal(item.flavour)}", ylim=(0, 1.3 * axes.get_ylim()[1]))
    if len(series) > 1:
        axes.legend(loc="upper right", frameon=False, fontsize=8, ncols=1 + len(series) // 6)


@public
def maps(efficiencies: Efficiencies, path: PathLike | None = None, *, style: str | Style = "plain") -> Figure:
    """Binned maps, such as measured ones. The caps mark the statistical errors, and the lines the total ones.

    Args:
        efficiencies: Those of ``measure`` or of ``load_efficiencies``.

    Example:
        >>> events = {"event": [1, 2, 3, 4], "flavour": ["el"] * 4, "pt": [20, 30, 40, 50], "tight": [1, 0, 0, 0]}
        >>> figure = fm.plots.maps(fm.measure(events, bins={"pt": [10, 60]}))
    """
    expect(efficiencies, Efficiencies, "measure")
    style = style_of(style, efficiencies)
    binned, settings = [item for item in efficiencies.maps if not item.function], settings_of(style)
    if not binned:
        raise InputError("these efficiencies have no binned map to draw")
    columns = min(2, len(binned))
    rows = -(-len(binned) // columns)
    with matplotlib.rc_context(settings):
        figure = Canvas(5.4 * columns, 4.0 * rows, settings)
        for i, item in enumerate(binned):
            _draw_map(figure.add_subplot(rows, columns, i + 1), item)
    return figure.saved(path, style.shown_of(efficiencies.warnings))


@public
def closure(
    result: ClosureResult, region: str, path: PathLike | None = None, *, style: str | Style = "plain"
) -> Figure:
    """A simulation's tight events in one region, against what its other events predict.

    Args:
        result: That of ``closure``.
        region: Its name.

    Example:
        >>> events = {"event": [1, 2, 3, 4], "flavour": ["el"] * 4, "pt": [20, 30, 40, 50], "tight": [1, 0, 0, 0]}
        >>> samples = [{"name": role, "role": role, "files": dict(events)} for role in ("data", "closure")]
        >>> regions = [{"name": "SR", "selection": "1T"}]
        >>> result = fm.closure(fm.Analysis(efficiencies={"factor.el": 0.25}, samples=samples, regions=regions))
        >>> figure = fm.plots.closure(result, "SR")
    """
    expect(result, ClosureResult, "closure")
    style = style_of(style, result)
    check_choice("region", region, result.regions)
    own, settings = result.regions[region], settings_of(style)
    predicted, errors = np.array(own.predicted.value), np.array(own.predicted.error)
    with matplotlib.rc_context(settings):
        figure, upper, lower = two_panels(6.8, settings)
        edges = bin_axis(lower, own.edges, label_or(own.axis_label, own.variable or region))
        centres = (edges[1:] + edges[:-1]) / 2
        upper.stairs(predicted, edges, fill=True, color=OWN_COLOURS["fakes"], label="predicted")
        upper.stairs(
            predicted + errors, edges, baseline=predicted - errors, fill=True, label="its statistics", **BAND
        )
        upper.errorbar(
            centres, own.tight.value, own.tight.error, fmt="ko", ms=5, lw=1.2, label="tight events"
        )
        upper.set(
            ylabel="simulated events per bin", ylim=(min(0, upper.get_ylim()[0]), 1.4 * upper.get_ylim()[1])
        )
        upper.legend(loc="upper right", frameon=False)
        lower.errorbar(centres, own.ratio.value, own.ratio.error, fmt="ko", ms=5, lw=1.2)
        lower.axhline(1, color="k", lw=0.8)
        reach = max(0.3, 1.3 * np.nan_to_num(np.abs(np.subtract(own.ratio.value, 1)) + own.ratio.error).max())
        lower.set(ylabel="tight / pred.", ylim=(max(1 - reach, -0.1), 1 + reach))
        heading = f"{shown(label_or(own.label, region), 24)}\nclosure of {literal(result.sample, 20)}"
        draw_heading(upper, style, heading)
    return figure.saved(path, style.shown_of(result.warnings))
