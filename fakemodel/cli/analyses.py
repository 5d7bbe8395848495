"""The command for a whole analysis."""

from typing import Any

import click

import fakemodel as fm
from fakemodel.cli import options
from fakemodel.cli.output import complain, progress_bar, show
from fakemodel.frameworks.formats import FORMATS
from fakemodel.inference.settings import CALCULATORS


@click.command()
@click.argument("analysis")
@click.option("-o", "--output", required=True, metavar="DIR", help="The folder for the results.")
@options.method("A", "B", "C")
@click.option("--limits/--no-limits", default=True, help="Set limits, or stop after the fit.")
@options.choice("--style", ("plain", "ATLAS", "CMS"), "plain", "The look of the figures.")
@click.option(
    "--export", multiple=True, type=click.Choice(FORMATS),
    help="Also write the reduced model for another fitter; repeatable.",
)  # fmt: skip
@click.option(
    "--cache", metavar="DIR", help="Where the counts of each file are kept (default: the user's cache)."
)
@click.option("--no-cache", "cache", flag_value="", help="Read every file, and keep nothing.")
@options.cl
@options.choice("--calculator", CALCULATORS, None, "Default: toys; asymptotic above 100 parameters.")
@click.option("--toys", type=click.IntRange(1), metavar="N", help="Toys per hypothesis.")
@options.precision(0.02)
@options.seed
@options.gof_toys()
@options.workers
@options.scheduler
@options.as_json
def run(as_json: bool, cache: str | None, **arguments: Any) -> None:
    """Carry out an analysis file: from ntuples to yields, limits and a report."""
    with progress_bar() as progress:
        result = fm.run(cache=True if cache is None else cache or False, progress=progress, **arguments)
    show(result, as_json)
    complain("", f"wrote {arguments['output']}")


COMMANDS = (run,)
