"""The figures of a measurement: its POIs, their scans and contours, and an unfolded spectrum."""

from collections.abc import Sequence
from typing import cast

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from fakemodel.errors import InputError
from fakemodel.inference.results import ContourResult
from fakemodel.objects.axes import bin_names
from fakemodel.plots.analyses.styles import bin_axis, draw_heading, settings_of, shown, style_of, two_panels
from fakemodel.plots.canvas import Canvas, expect
from fakemodel.results.run_result import RunResult
from fakemodel.results.style import Style
from fakemodel.results.unfolded import Unfolded
from fakemodel.support.api.public import public
from fakemodel.support.arrays import ratio
from fakemodel.support.files import PathLike
from fakemodel.support.labels import label_or
from fakemodel.support.tables import Number
from fakemodel.support.wording import check_choice

MEASURED, PREDICTED = "#3f90da", "#bd1f01"


@public
def pois(result: RunResult, path: PathLike | None = None, *, style: str | Style = "plain") -> Figure:
    """The POIs of a measurement side by side, each with its 68% interval and the part of that from statistics.

    Args:
        result: That of ``run``.

    Example:
        >>> signals = [fm.Signal(yields=y, name=n, normfactor=f"mu_{n}") for n, y in (("a", [30, 5]), ("b", [4, 20]))]
        >>> workspace = fm.Workspace.build(components=signals, observed=[38, 22], poi=["mu_a", "mu_b"])
        >>> figure = fm.plots.pois(fm.run(workspace, calculator="asymptotic"))
    """
    expect(result, RunResult, "run")
    style = style_of(style, result)
    intervals, settings = (
        {name: own for name, own in result.parameters.items() if own.statistics},
        settings_of(style),
    )
    if not intervals:
        raise InputError('this result has no POIs of a measurement; declare them with "poi: true"')
    with matplotlib.rc_context(settings):
        figure = Canvas(7.4, 2.0 + 0.4 * len(intervals), settings)
        axes = figure.subplots()
        for y, interval in enumerate(intervals.values()):
            value, (down, up) = interval.value, interval.statistics or (0, 0)
            axes.plot(
                [value - down, value + up],
                [y, y],
                color=MEASURED,
                lw=9,
                solid_capstyle="butt",
                label="statistics",
            )
            for part in interval.parts or [(value - interval.down, value + interval.up)]:
                axes.plot(part, [y, y], "k|-", lw=1.4, ms=9, label="total, 68%")
            axes.plot(value, y, "ko", ms=5)
            text = "${}_{{-{}}}^{{+{}}}$".format(*cast(Number, str(interval)).two_sided or ())
            axes.text(1.02, y, text, va="center", transform=axes.get_yaxis_transform())
        axes.set_yticks(range(len(intervals)), [shown(result.title(name), 28) for name in intervals])
        axes.tick_params(axis="y", which="both", length=0)
        axes.set(ylim=(len(intervals) - 0.4, -1.6), xlabel="fitted value")
        handles = dict(zip(*axes.get_legend_handles_labels()[::-1]))
        axes.legend(handles.values(), handles, loc="upper right", ncols=2, frameon=False)
        draw_heading(axes, style)
    return figure.saved(path, style.shown_of(result.warnings))


@public
def contours(
    result: ContourResult,
    path: PathLike | None = None,
    *,
    style: str | Style = "plain",
    titles: Sequence[str] | None = None,
) -> Figure:
    """The 68% and 95% contours of two parameters.

    Args:
        result: That of ``scan`` with two parameters, or one of the ``contours`` of ``run``.
        titles: Those of the two axes; by default the parameters' names.

    Example:
        >>> signals = [fm.Signal(yields=y, name=n, normfactor=f"mu_{n}") for n, y in (("a", [30, 5]), ("b", [4, 20]))]
        >>> workspace = fm.Workspace.build(components=signals, observed=[38, 22], poi=["mu_a", "mu_b"])
        >>> figure = fm.plots.contours(fm.scan(workspace, parameter=["mu_a", "mu_b"]))
    """
    expect(result, ContourResult, "scan")
    style = style_of(style, result)
    settings = settings_of(style)
    with matplotlib.rc_context(settings):
        figure = Canvas(6.4, 5.6, settings)
        axes = figure.subplots()
        for (level, lines), dashes in zip(result.contours.items(), ("-", "--")):
            for number, line in enumerate(lines):
                axes.plot(
                    *np.transpose(line),
                    color=MEASURED,
                    ls=dashes,
                    lw=2,
                    label=None if number else f"{level}% CL",
                )
        axes.plot(*result.best, "k+", ms=12, mew=2, label="best fit")
        bottom, top = axes.get_ylim()
        x_title, y_title = map(shown, titles or result.parameter)
        axes.set(xlabel=x_title, ylabel=y_title, ylim=(bottom, top + 0.15 * (top - bottom)))
        axes.legend(loc="upper right", ncols=3, frameon=False, columnspacing=1)
        draw_heading(axes, style)
    return figure.saved(path, style.shown_of(result.warnings))


def _spectrum_of(result: RunResult, sample: str | None) -> tuple[str, Unfolded]:
    expect(result, RunResult, "run")
    if not result.unfolded:
        raise InputError('this result has no unfolded spectrum; give a signal a "truth"')
    name = sample or next(iter(result.unfolded))
    check_choice("sample", name, result.unfolded)
    return label_or(result.unfolded[name].label, name), result.unfolded[name]


@public
def unfolded(
    result: RunResult,
    path: PathLike | None = None,
    *,
    sample: str | None = None,
    normalised: bool = False,
    style: str | Style = "plain",
) -> Figure:
    """An unfolded spectrum over the simulation's, with their ratio. It is for each unit of the variable, unless a bin
    has no end.

    Args:
        result: That of ``run``.
        sample: The signal; by default the first with a truth.
        normalised: Whether to divide it by its sum.

    Example:
        >>> result = fm.run(fm.example("measurement", output="measurement") / "analysis.yaml")
        >>> figure = fm.plots.unfolded(result)
    """
    title, found = _spectrum_of(result, sample)
    style = style_of(style, result)
    spectrum, settings = (found.normalised if normalised else found.fb) or found, settings_of(style)
    is_density = bool(np.isfinite(found.edges).all())
    widths = np.diff(found.edges) if is_density else np.ones(len(found.value))
    value, predicted = np.array(spectrum.value) / widths, np.array(spectrum.predicted) / widths
    errors = np.array([spectrum.down, spectrum.up]) / widths
    statistics = np.array(found.statistics) * ratio(predicted, np.array(found.predicted))
    quantity = r"$\sigma$" if spectrum is not found else "events"
    if is_density:
        quantity = rf"d{quantity} / d$x$" if spectrum is not found else "events per unit"
    quantity = (
        rf"1/$\sigma$ {quantity}"
        if spectrum is found.normalised
        else quantity + (r" [fb per unit of $x$]" if is_density else " [fb]") * (spectrum is found.fb)
    )
    with matplotlib.rc_context(settings):
        figure, upper, lower = two_panels(6.8, settings)
        edges = bin_axis(lower, found.edges, label_or(found.axis_label, "truth"))
        centres = (edges[1:] + edges[:-1]) / 2
        for axes, divisor in (
            (upper, np.ones(len(value))),
            (lower, np.where(predicted > 0, predicted, np.nan)),
        ):
            axes.stairs(
                predicted / divisor, edges, baseline=None, color=PREDICTED, lw=1.8, label="simulation"
            )
            axes.errorbar(
                centres,
                value / divisor,
                errors / divisor,
                fmt="ko",
                ms=5,
                lw=1.2,
                label="expected" if result.is_blind or result.is_asimov else "measured",
            )
            if spectrum is not found.normalised:
                axes.errorbar(
                    centres, value / divisor, statistics / divisor, fmt="none", color="k", capsize=4, lw=0.1
                )
        top = max((value + errors[1]).max(), predicted.max())
        if value.min() > 0 and top > 30 * value.min():
            upper.set(yscale="log", ylim=(0.2 * value.min(), 5 * top))
        else:
            upper.set_ylim(min(0, (value - errors[0]).min()), 1.3 * top)
        upper.set_ylabel(quantity)
        upper.legend(loc="upper right", frameon=False)
        lower.set_ylabel("over simulation")
        draw_heading(upper, style, shown(title, 24))
    return figure.saved(path, style.shown_of(result.warnings))


@public
def migration(
    result: RunResult,
    path: PathLike | None = None,
    *,
    sample: str | None = None,
    style: str | Style = "plain",
) -> Figure:
    """For each bin of the truth, the percentage of its events that each fitted bin sees.

    Args:
        result: That of ``run``.
        sample: The signal; by default the first with a truth.

    Example:
        >>> result = fm.run(fm.example("measurement", output="measurement") / "analysis.yaml")
        >>> figure = fm.plots.migration(result)
    """
    _, found = _spectrum_of(result, sample)
    style = style_of(style, result)
    percent, settings = 100 * np.array(found.migration), settings_of(style)
    with matplotlib.rc_context(settings):
        figure = Canvas(min(4.5 + 0.45 * percent.shape[1], 18), 3.6 + 0.4 * len(percent), settings)
        axes = figure.subplots()
        image = axes.imshow(
            percent, origin="lower", cmap="Blues", aspect="auto", vmin=0, interpolation="none"
        )
        figure.colorbar(image, label="share of the bin of the truth [%]")
        for (i, j), value in np.ndenumerate(percent) if percent.shape[1] <= 30 else ():
            if value >= 0.05:
                colour = "w" if value > 0.6 * percent.max() else "k"
                axes.text(j, i, f"{value:.1f}", ha="center", va="center", fontsize=9, color=colour)
        named = range(0, percent.shape[1], 1 + percent.shape[1] // 40)
        axes.set_xticks(
            named, [shown(found.seen_bins[j]) for j in named], rotation=40, ha="right", fontsize=10
        )
        axes.set_yticks(range(len(percent)), bin_names(found.edges), fontsize=10)
        axes.tick_params(which="both", length=0)
        axes.set(xlabel="fitted bin", ylabel=shown(label_or(found.axis_label, "truth")))
        draw_heading(axes, style)
    return figure.saved(path, style.shown_of(result.warnings))
