"""The commands on an analysis file."""

from typing import Any

import click

import fakemodel as fm
from fakemodel.cli import options
from fakemodel.cli.output import complain, progress_bar, show
from fakemodel.frameworks.formats import FORMATS
from fakemodel.inference.settings import CALCULATORS

_style = options.choice("--style", ("plain", "ATLAS", "CMS"), "plain", "The look of the figures.")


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
@click.option("--figures/--no-figures", default=True, help="Draw them, or leave that to the command draw.")
@options.cache
@options.cl
@options.choice("--calculator", CALCULATORS, None, "Default: toys where few events decide, else asymptotic.")
@click.option("--toys", type=click.IntRange(1), metavar="N", help="Toys per hypothesis.")
@options.precision(0.02)
@options.seed
@options.gof_toys()
@options.workers
@options.scheduler
@options.parameters
@options.patches
@options.measurement
@options.as_json
def run(as_json: bool, **arguments: Any) -> None:
    """Yields, limits, figures and a report, from an analysis file or a workspace."""
    with progress_bar() as progress:
        result = fm.run(progress=progress, **options.with_cache(arguments))
    show(result, as_json)
    complain("", f"wrote {arguments['output']}")


@click.command()
@click.argument("results")
@click.option("--analysis", metavar="FILE", help="Take the key figures from this analysis.")
@_style
@click.option("--variations", is_flag=True, help="Also draw each systematic, for each sample and region.")
@options.workers
def draw(**arguments: Any) -> None:
    """Draw the figures of an earlier run, from its output folder alone."""
    with progress_bar() as progress:
        paths = fm.draw(progress=progress, **arguments)
    complain("", f"wrote {len(paths)} figures into {arguments['results']}")


@click.command()
@click.argument("analysis")
@click.option("-o", "--output", metavar="DIR", help="The folder for the tables and figures.")
@click.option(
    "--sample", metavar="NAME", help="The simulation to test (default: the one with the role closure)."
)
@_style
@options.cache
@options.workers
@options.scheduler
@options.as_json
def closure(as_json: bool, **arguments: Any) -> None:
    """Test the estimate of the fakes on a simulation of them."""
    with progress_bar() as progress:
        result = fm.closure(progress=progress, **options.with_cache(arguments))
    show(result, as_json)
    if arguments["output"]:
        complain("", f"wrote {arguments['output']}")


COMMANDS = (run, draw, closure)
