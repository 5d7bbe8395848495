"""The figures of arXiv:1407.5624, for any study."""

from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from fakemodel.errors import InputError
from fakemodel.methods.estimate import METHOD_NAMES
from fakemodel.plots.canvas import ALERT, COLOURS, Canvas, expect
from fakemodel.studies.results import StudyResult
from fakemodel.support.api.public import public
from fakemodel.support.arrays import Array
from fakemodel.support.files import PathLike, make_folder

MOST_GROUPS = 9


def _groups(n_tight: Array) -> dict[str, Array]:
    """The rows by n_T: one value to a group where there are few, and the tails joined to the ends."""
    low, high = np.nanquantile(n_tight, [0.01, 0.99], method="nearest").astype(int)
    edges = [-np.inf, *range(low, high + 1, 1 + (high - low) // MOST_GROUPS)[1:], np.inf]
    groups = {}
    for start, stop in pairwise(edges):
        if (inside := (n_tight >= start) & (n_tight < stop)).any():
            least, most = n_tight[inside].min(), n_tight[inside].max()
            groups[f"{least:.0f}" if least == most else f"{least:.0f}-{most:.0f}"] = inside
    return groups


def _legend(figure: Canvas, axes: Any) -> None:
    handles, labels = axes.get_legend_handles_labels()
    unique = dict(zip(labels, handles))
    figure.legend(unique.values(), unique, loc="outside upper center", ncols=4, frameon=False)


@public
def study_fake_rates(result: StudyResult, path: PathLike | None = None) -> Figure:
    """Box plots of the fake yield against n_T. Whiskers reach 1.5 times the interquartile range.

    Args:
        result: That of ``study``.

    Example:
        >>> study = fm.study(fm.example("simple"), datasets=20, methods="A", workers=1)
        >>> figure = fm.plots.study_fake_rates(study)
    """
    expect(result, StudyResult, "study")
    rows, figure = result.rows, Canvas(7.5, 4.4)
    axes, groups = figure.subplots(), _groups(rows["n_tight"])
    twins = {"B", "C"} <= set(result.methods)  # they have one fit
    methods = [name for name in result.methods if not (twins and name == "C")]
    for i, method in enumerate(methods):
        own = (rows["method"] == method) & np.isfinite(rows["fake_rate"])
        axes.boxplot(
            [rows["fake_rate"][own & inside] for inside in groups.values()],
            positions=np.arange(len(groups)) + 0.38 * (i - (len(methods) - 1) / 2),
            widths=0.32,
            patch_artist=True,
            boxprops={"facecolor": COLOURS[method]},
            medianprops={"color": "k"},
            flierprops={"marker": ".", "markersize": 2},
            label="B and C: likelihood fit" if twins and method == "B" else METHOD_NAMES[method],
        )
    axes.axhline(
        result.truth.fake_rate, color="k", ls="--", lw=1, label=f"truth {result.truth.fake_rate:.3g}"
    )
    if np.nanmin(rows["fake_rate"]) < 0.5 * result.truth.fake_rate:
        axes.axhline(0, color=ALERT, lw=1)
    axes.set_xticks(range(len(groups)), groups, fontsize=8 if max(map(len, groups)) > 7 else 10)
    axes.set(xlabel="tight events $n_T$", ylabel="estimated fake yield")
    _legend(figure, axes)
    return figure.saved(path, result.warnings)


def _back_to_back(axes: Any, rows: Array, columns: list[tuple[str, Array]], edges: Array) -> None:
    """Method A to the left of each column, B and C to the right. Areas follow the numbers of data sets."""
    counts = {
        (i, method): np.histogram(
            np.minimum(rows[key][inside & (rows["method"] == method)], edges[-1]), edges
        )[0]
        for i, (key, inside) in enumerate(columns)
        for method in np.unique(rows["method"])
    }
    scale = 0.48 / max(1, *(count.max() for count in counts.values()))
    for (i, method), count in counts.items():
        if not len(filled := np.flatnonzero(count)):
            continue
        first, last = filled[0], filled[-1] + 1
        outline = method == "C" and (i, "B") in counts
        axes.stairs(
            i + (-scale if method == "A" else scale) * count[first:last], edges[first : last + 1],
            baseline=i, orientation="horizontal", fill=not outline, color=COLOURS[method], lw=1.3 * outline,
            label=METHOD_NAMES[method],
        )  # fmt: skip
        axes.axvline(i, color="0.8", lw=0.5, zorder=0)
    axes.set_xlim(-0.55, len(columns) - 0.45)


@public
def study_limits(result: StudyResult, path: PathLike | None = None) -> Figure:
    """Back-to-back histograms of the limits: overall with their coverage, and CLs+b by n_T.

    Args:
        result: That of ``study``.

    Example:
        >>> study = fm.study(fm.example("simple"), datasets=20, methods="A", workers=1)
        >>> figure = fm.plots.study_limits(study)
    """
    expect(result, StudyResult, "study")
    rows = result.rows[np.isfinite(result.rows["limit_CLs"])]
    if not len(rows):
        raise InputError("this study has no limits to draw; run it without --no-limits")
    figure = Canvas(11, 4.8)
    overall, split = figure.subplots(1, 2, sharey=True, width_ratios=[2, 5])
    top = 1.05 * max(np.quantile(rows["limit_CLs"], 0.998), result.truth.mu)
    edges = np.linspace(0, top, int(np.clip(1.2 * np.sqrt(result.datasets), 12, 60)))
    everything, groups = np.ones(len(rows), bool), _groups(rows["n_tight"])
    _back_to_back(overall, rows, [("limit_CLsb", everything), ("limit_CLs", everything)], edges)
    _back_to_back(split, rows, [("limit_CLsb", inside) for inside in groups.values()], edges)
    labels = [
        "\n".join(
            [title, *(f"{name} covers {getattr(m.coverage, kind):.1%}" for name, m in result.methods.items())]
        )
        for title, kind in (("CLs+b", "CLsb"), ("CLs", "CLs"))
    ]
    overall.set_xticks([0, 1], labels, fontsize=9)
    overall.set(ylabel=rf"{100 * result.cl:g}% upper limit on $\mu$", ylim=(0, top))
    split.set_xticks(range(len(groups)), groups)
    split.set_xlabel("CLs+b by tight events $n_T$")
    for axes in (overall, split):
        axes.axhline(result.truth.mu, color="k", ls="--", lw=1, label=f"truth {result.truth.mu:.3g}")
    _legend(figure, overall)
    return figure.saved(path, result.warnings)


@public
def study_figures(result: StudyResult, folder: PathLike) -> list[Path]:
    """Save a study's figures in a folder, as PNG and PDF.

    Args:
        result: That of ``study``.
        folder: Where they go.

    Example:
        >>> study = fm.study(fm.example("simple"), datasets=20, methods="A", workers=1)
        >>> paths = fm.plots.study_figures(study, "figures")
    """
    expect(result, StudyResult, "study")
    make_folder(folder)
    drawn = {"fake_rates": study_fake_rates}
    if np.isfinite(result.rows["limit_CLs"]).any():
        drawn["limits"] = study_limits
    paths = [Path(folder, f"{name}.{kind}") for name in drawn for kind in ("png", "pdf")]
    for path in paths:
        drawn[path.stem](result, path)
    return paths
