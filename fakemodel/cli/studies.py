"""Commands that make toy data sets."""

from typing import Any

import click

import fakemodel as fm
from fakemodel.cli import options
from fakemodel.cli.output import complain, deliver, progress_bar, show
from fakemodel.errors import InputError
from fakemodel.support.files import source_name
from fakemodel.support.json_documents import read_json

_truth = options.together(
    click.option(
        "--mu", type=click.FloatRange(0), help="The true signal strength (default: its initial value)."
    ),
    click.option(
        "--events", type=click.IntRange(0), metavar="N", help="Events per data set (default: Poisson)."
    ),
    click.option("--truth", metavar="FILE", help="Draw the counts from this workspace instead."),
)


@click.command()
@_truth
@options.seed
@click.option("--asimov", is_flag=True, help="Every count at its expectation.")
@click.option(
    "--dataset", type=click.IntRange(0), default=0, metavar="I", help="Data set I of a study with this seed."
)
@click.option("--at", metavar="FILE", help="Draw at the parameters of this output of fit --json.")
@options.output
@options.workspace
def generate(output: str, as_json: bool, at: str | None, **arguments: Any) -> None:
    """Write the workspace with toy observations."""
    fit = None if at is None else read_json(at)
    if at and not (isinstance(fit, dict) and fit.get("parameters")):
        raise InputError(
            f"{source_name(at)}: it has no fitted parameters; write it with fit --json, by Method B"
        )
    deliver(fm.generate(at=fit and fit["parameters"], **arguments), output, as_json)


@click.command()
@_truth
@click.option(
    "--datasets", type=click.IntRange(1), default=1000, show_default=True, help="How many toy data sets."
)
@click.option(
    "--methods", default="A,B,C", show_default=True, callback=options.methods, help="Which methods to run."
)
@click.option("--limits/--no-limits", default=True, help="Search for each limit; coverage does not need it.")
@click.option(
    "-o", "--output", metavar="DIR", help="Folder for the rows and figures; the same command resumes."
)
@options.cl
@options.calculator
@options.precision(0.03)
@options.toys
@options.conventions
@options.gof_toys(99)
@options.fitted_workspace
def study(as_json: bool, **arguments: Any) -> None:
    """Bias, spread and coverage of each method, on toy data sets."""
    with progress_bar() as progress:
        result = fm.study(progress=progress, **arguments)
    show(result, as_json)
    if arguments["output"]:
        fm.plots.study_figures(result, arguments["output"])
        complain("", f"wrote {arguments['output']}")


COMMANDS = (generate, study)
