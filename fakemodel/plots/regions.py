"""The regions of an analysis: data over the stacked backgrounds, one region at a time and all together."""

from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from scipy.special import gammaincinv

from fakemodel.analysis.plan import FAKES, FLIPS
from fakemodel.analysis.results import RegionResult, RunResult
from fakemodel.plots.canvas import ALERT, Canvas, expect, literal
from fakemodel.support.arrays import Array
from fakemodel.support.files import PathLike
from fakemodel.support.wording import check_choice

STYLES = ("plain", "ATLAS", "CMS")
_OWN_COLOURS = {FAKES: "#ffa90e", FLIPS: "#b9ac70"}  # these and the next are Petroff's, arXiv:2107.02270
_COLOURS = ("#3f90da", "#94a4a2", "#832db6", "#a96b59", "#92dadd", "#e76300", "#717581")
_SIGNAL_COLOURS = ("#bd1f01", "#006400", "#00008b")
_BAND = {"facecolor": "none", "edgecolor": "#333333", "hatch": "////", "linewidth": 0}
_SIZES = {
    "font.size": 13, "axes.labelsize": 14, "xtick.labelsize": 12, "ytick.labelsize": 12, "legend.fontsize": 11,
    "axes.linewidth": 1, "xtick.major.size": 6, "ytick.major.size": 7, "ytick.minor.size": 3.5,
    "xtick.minor.visible": False, "hatch.linewidth": 0.6, "figure.autolayout": False, "savefig.bbox": None,
}  # fmt: skip


def _settings(style: str) -> Any:
    import mplhep

    check_choice("style", style, STYLES)
    return {**({} if style == "plain" else getattr(mplhep.style, style)), **_SIZES}


def _poisson_errors(data: Array) -> Array:
    """Garwood's 68% intervals."""
    low = np.where(data > 0, gammaincinv(np.maximum(data, 1e-9), 0.1587), 0)
    return np.array([data - low, gammaincinv(data + 1, 0.8413) - data])


def _joined(regions: Sequence[RegionResult], sample: str | None, stage: str, key: str = "value") -> Array:
    entries = (region.samples[sample] if sample else region.background for region in regions)
    return np.concatenate([getattr(getattr(entry, stage), key) for entry in entries])


def _observed(regions: Sequence[RegionResult], key: str) -> Array:
    """NaN where blind."""
    return np.concatenate([getattr(r, key) or [np.nan] * (len(r.edges) - 1) for r in regions], dtype=float)


def _draw_stack(axes: Any, regions: Sequence[RegionResult], stage: str) -> None:
    import mplhep

    roles = {name: sample.role for name, sample in regions[0].samples.items()}
    names = [name for name, role in roles.items() if role != "signal"]
    total, error, data = (
        _joined(regions, None, stage),
        _joined(regions, None, stage, "error"),
        _observed(regions, "data"),
    )
    edges, top = np.arange(len(total) + 1), [total + error]
    colours = [_OWN_COLOURS.get(name, _COLOURS[i % len(_COLOURS)]) for i, name in enumerate(names)]
    values = np.array([_joined(regions, name, stage) for name in names])
    for sign, part in ((1, np.maximum(values, 0)), (-1, np.minimum(values, 0))):  # negative ones hang below 0
        if sign > 0 or part.any():
            labels = [literal(name, 24).lstrip("_") for name in names] if sign > 0 else None
            mplhep.histplot(
                list(part), edges, stack=True, histtype="fill", color=colours, label=labels, ax=axes
            )
    axes.stairs(total + error, edges, baseline=total - error, fill=True, label="uncertainty", **_BAND)
    signals = [
        name for name, role in roles.items() if role == "signal" and getattr(regions[0].samples[name], stage)
    ]
    for name, colour in zip(signals, _SIGNAL_COLOURS):
        if (signal := _joined(regions, name, stage)).any():
            top.append(total + signal)
            axes.stairs(
                top[-1], edges, baseline=None, color=colour, ls="--", lw=1.8, label=f"+ {literal(name, 24)}"
            )
    if (seen := np.isfinite(data)).any():
        errors = _poisson_errors(data[seen])
        axes.errorbar(edges[:-1][seen] + 0.5, data[seen], errors, fmt="ko", ms=5, lw=1.2, label="data")
        top.append(data[seen] + errors[1])
    highest, lowest = max(np.concatenate(top).max(), 1e-3), np.minimum(values, 0).sum(axis=0).min()
    if lowest == 0 and total.min() > 0 and highest > 30 * total.min():
        bottom = 0.1 * total.min()
        axes.set(yscale="log", ylim=(bottom, bottom * (highest / bottom) ** 1.5))
    else:
        axes.set_ylim(1.2 * lowest, 1.55 * highest)
    axes.set(xlim=(0, len(total)), ylabel="events per bin")
    axes.legend(loc="upper right", ncols=2, frameon=False, columnspacing=1, handlelength=1.6)


def _draw_heading(axes: Any, result: RunResult, style: str, text: str) -> None:
    import mplhep

    luminosity = f"{result.luminosity / 1000:.4g} fb$^{{-1}}$" if result.luminosity else ""
    axes.set_title(luminosity, loc="right", fontsize=12)
    if style != "plain":
        getattr(mplhep, style.lower()).text(
            "Internal" if style == "ATLAS" else "Private work", ax=axes, loc=0
        )
    axes.text(0.03, 0.96, f"{text}\nMethod {result.method}", transform=axes.transAxes, va="top", fontsize=12)


def _panels(width: float, settings: dict[str, Any]) -> tuple[Canvas, Any, Any]:
    figure = Canvas(width, 6.2, settings)
    upper, lower = figure.subplots(2, sharex=True, height_ratios=(3, 1))
    figure.align_ylabels()
    return figure, upper, lower


def region(
    result: RunResult,
    name: str,
    path: PathLike | None = None,
    *,
    stage: str = "postfit",
    style: str = "plain",
) -> Figure:
    """One region with its ratio panel. ``stage`` is "prefit" or "postfit", ``style`` "plain", "ATLAS" or "CMS"."""
    expect(result, RunResult, "run")
    check_choice("region", name, result.regions)
    check_choice("stage", stage, ("prefit", "postfit"))
    own, settings = result.regions[name], _settings(style)
    total, error, data = (
        _joined([own], None, stage),
        _joined([own], None, stage, "error"),
        _observed([own], "data"),
    )
    total = np.where(total > 0, total, np.nan)
    edges = np.arange(len(total) + 1)
    with matplotlib.rc_context(settings):
        figure, upper, lower = _panels(6.8, settings)
        _draw_stack(upper, [own], stage)
        _draw_heading(upper, result, style, f"{literal(name, 20)}, {stage}")
        width = np.nan_to_num(error / total)
        lower.stairs(1 + width, edges, baseline=1 - width, fill=True, **_BAND)
        lower.axhline(1, color="k", lw=0.8)
        if own.data is None:
            lower.text(0.5, 0.83, "blind", transform=lower.transAxes, ha="center", va="center")
        else:
            lower.errorbar(
                edges[:-1] + 0.5, data / total, _poisson_errors(data) / total, fmt="ko", ms=5, lw=1.2
            )
        reach = max(0.55, 1.25 * np.nan_to_num(np.abs(data / total - 1)).max(), min(1.6 * width.max(), 1.2))
        lower.set(ylim=(max(1 - reach, -0.1), 1 + reach), ylabel="data / bkg.")
        shown = edges[:: 1 + len(edges) // 13] if own.variable else edges[:0]
        lower.set_xticks(shown, [f"{own.edges[i]:g}".replace("inf", r"$\infty$") for i in shown])
        lower.set_xlabel(literal(own.variable or own.selection))
    return figure.saved(path, result.warnings)


def summary(result: RunResult, path: PathLike | None = None, *, style: str = "plain") -> Figure:
    """Every bin of every region after the fit, with the significance of the data against the background."""
    expect(result, RunResult, "run")
    regions, settings = list(result.regions.values()), _settings(style)
    names = [
        f"{literal(name, 20)} {span}" if len(own.edges) > 2 else literal(name, 20)
        for name, own in result.regions.items()
        for span in own.bin_names
    ]
    pulls, centres = _observed(regions, "pulls"), np.arange(len(names)) + 0.5
    with matplotlib.rc_context(settings):
        figure, upper, lower = _panels(float(np.clip(0.3 * len(names) + 4, 7.5, 24)), settings)
        _draw_stack(upper, regions, "postfit")
        _draw_heading(upper, result, style, "postfit")
        lower.bar(centres, np.nan_to_num(pulls), 0.8, color=np.where(np.abs(pulls) > 2, ALERT, "#717581"))
        for centre in centres[np.isnan(pulls)]:
            lower.text(
                centre, 0.3, "blind", ha="center", va="bottom", fontsize=9, rotation=90 * (len(names) > 12)
            )
        for border in np.cumsum([len(own.edges) - 1 for own in regions])[:-1]:
            upper.axvline(border, ymax=0.7, color="k", lw=0.7, ls=":")
            lower.axvline(border, color="k", lw=0.7, ls=":")
        reach = max(3, 1.2 * np.nan_to_num(np.abs(pulls)).max())
        lower.axhline(0, color="k", lw=0.8)
        lower.set(ylim=(-reach, reach), ylabel=r"pull ($\sigma$)")
        lower.set_xticks(centres, names, rotation=40, ha="right", rotation_mode="anchor", fontsize=10)
    return figure.saved(path, result.warnings)
