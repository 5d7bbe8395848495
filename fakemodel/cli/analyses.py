"""The commands on an analysis file."""

from typing import Any

import click

import fakemodel as fm
from fakemodel.cli import options
from fakemodel.cli.output import complain, progress_bar, show
from fakemodel.frameworks.formats import FORMATS
from fakemodel.inference.settings import CALCULATORS

_style = options.choice("--style", ("plain", "ATLAS", "CMS"), "plain", "The look of the figures.")
_cache = options.together(
    click.option(
        "--cache", metavar="DIR", help="Where the counts of each file are kept (default: the user's cache)."
    ),
    click.option("--no-cache", "cache", flag_value="", help="Read every file, and keep nothing."),
)


def _cache_argument(given: str | None) -> str | bool:
    """True for the user's cache, False after --no-cache, or else the folder."""
    return True if given is None else given or False


@click.command()
@click.argument("analysis")
@click.option("-o", "--output", required=True, metavar="DIR", help="The folder for the results.")
@options.method("A", "B", "C")
@click.option("--limits/--no-limits", default=True, help="Set limits, or stop after the fit.")
@_style
@click.option(
    "--export", multiple=True, type=click.Choice(FORMATS),
    help="Also write the reduced model for another fitter; repeatable.",
)  # fmt: skip
@click.option("--hepdata", is_flag=True, help="Also write a submission to HEPData.")
@click.option("--variations", is_flag=True, help="Also draw each systematic, for each sample and region.")
@_cache
@options.cl
@options.choice("--calculator", CALCULATORS, None, "Default: toys where few events decide, else asymptotic.")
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
        result = fm.run(cache=_cache_argument(cache), progress=progress, **arguments)
    show(result, as_json)
    complain("", f"wrote {arguments['output']}")


@click.command()
@click.argument("analysis")
@click.option("-o", "--output", metavar="DIR", help="The folder for the tables and figures.")
@click.option(
    "--sample", metavar="NAME", help="The simulation to test (default: the one with the role closure)."
)
@_style
@_cache
@options.workers
@options.scheduler
@options.as_json
def closure(as_json: bool, cache: str | None, **arguments: Any) -> None:
    """Test the estimate of the fakes on a simulation of them."""
    with progress_bar() as progress:
        result = fm.closure(cache=_cache_argument(cache), progress=progress, **arguments)
    show(result, as_json)
    if arguments["output"]:
        complain("", f"wrote {arguments['output']}")


COMMANDS = (run, closure)
