"""Commands that fit a workspace or test a hypothesis."""

from typing import Any

import click

import fakemodel as fm
from fakemodel.cli import options
from fakemodel.cli.output import complain, progress_bar, show
from fakemodel.errors import FitError


@click.command()
@options.method("A", "B", "C")
@options.minimizer
@options.gof_toys()
@options.seed
@options.workers
@options.fitted_workspace
def fit(as_json: bool, **arguments: Any) -> None:
    """The fake yield with its interval, and the fitted parameters."""
    show(fm.fit(**arguments), as_json)


@click.command()
@options.method("A", "B", "C")
@click.option(
    "--mu", type=click.FloatRange(0), default=1.0, show_default=True, help="The signal strength to test."
)
@options.calculator
@options.toys
@options.engine
@options.conventions
@options.gof_toys()
@options.fitted_workspace
def cls(as_json: bool, **arguments: Any) -> None:
    """CLs, CLs+b and CLb for one signal strength."""
    with progress_bar() as progress:
        result = fm.cls(progress=progress, **arguments)
    show(result, as_json)


@click.command()
@options.method("A", "B", "C", "all")
@options.cl
@options.calculator
@options.precision(0.01)
@options.toys
@options.engine
@options.conventions
@options.gof_toys()
@options.plot
@options.fitted_workspace
def limit(as_json: bool, plot: str | None, **arguments: Any) -> None:
    """Upper limits on the signal strength; with a patch set, for each of its points."""
    with progress_bar() as progress:
        result = fm.limit(progress=progress, **arguments)
    show(result, as_json)
    if plot:
        fm.plots.cls_scan(result, plot)
    if failed := [point for point in getattr(result, "points", ()) if point.error]:
        raise FitError(f"{len(failed)} of {len(result.points)} points have no limit")


@click.command()
@options.method("A", "B", "C")
@options.choice("--calculator", ("toys", "asymptotic"), "toys", "How p0 is computed.")
@options.toys
@options.engine
@options.gof_toys()
@options.fitted_workspace
def significance(as_json: bool, **arguments: Any) -> None:
    """The discovery p-value p0, and its significance."""
    with progress_bar() as progress:
        result = fm.significance(progress=progress, **arguments)
    show(result, as_json)


@click.command()
@options.method("A", "B", "C")
@click.option(
    "--parameter",
    metavar="NAME",
    multiple=True,
    help="fake_rate, or a parameter (default: the POI); twice for contours.",
)
@click.option("--values", callback=options.numbers, metavar="X,Y,...", help="Default: around the best fit.")
@click.option(
    "--points",
    type=click.IntRange(2, 10000),
    default=31,
    show_default=True,
    help="How many, without --values.",
)
@options.minimizer
@options.gof_toys()
@options.plot
@options.fitted_workspace
def scan(as_json: bool, plot: str | None, parameter: tuple[str, ...], **arguments: Any) -> None:
    """The profile likelihood of a parameter or of the fake yield, or the contours of two parameters."""
    result = fm.scan(parameter=parameter if len(parameter) > 1 else next(iter(parameter), None), **arguments)
    show(result, as_json)
    if plot:
        (fm.plots.contours if len(parameter) > 1 else fm.plots.profile)(result, plot)


@click.command()
@options.method("A", "B", "C")
@click.option("--parameter", metavar="NAME", help="fake_rate, or a parameter (default: the POI).")
@click.option(
    "--cl", type=click.FloatRange(0.6, 0.9999), default=0.6827, show_default=True, help="Confidence level."
)
@options.choice(
    "--calculator", ("asymptotic", "toys"), "asymptotic", "With toys, it is that of Feldman and Cousins."
)
@click.option("--toys", type=click.IntRange(1), metavar="N", help="Toys per hypothesis.")
@options.seed
@options.workers
@options.minimizer
@options.gof_toys()
@options.fitted_workspace
def interval(as_json: bool, **arguments: Any) -> None:
    """The profile interval of any parameter."""
    with progress_bar() as progress:
        result = fm.interval(progress=progress, **arguments)
    show(result, as_json)


@click.command()
@click.option(
    "-o", "--output", default="report.html", show_default=True, metavar="FILE", help="Where to write."
)
@click.option("--title", help="The page's title (default: the workspace's file name).")
@options.cl
@options.calculator
@options.precision(0.01)
@options.toys
@options.gof_toys()
@options.fitted_workspace
def report(as_json: bool, **arguments: Any) -> None:
    """One HTML page with the inputs, fits, limits and diagnostics."""
    with progress_bar() as progress:
        result = fm.report(progress=progress, **arguments)
    if arguments["output"] != "-":
        show(result, as_json)
        complain("", f"wrote {arguments['output']}")


COMMANDS = (fit, cls, limit, significance, interval, scan, report)
