"""Commands that check a workspace or write another."""

from typing import Any

import click

import fakemodel as fm
from fakemodel.cli import options
from fakemodel.cli.output import complain, deliver, delivered, show
from fakemodel.frameworks.formats import FORMATS
from fakemodel.support.records import announce
from fakemodel.support.wording import printable


@click.command()
@click.argument("workspaces", nargs=-1, required=True)
@options.patches
@options.as_json
def validate(workspaces: tuple[str, ...], as_json: bool, **arguments: Any) -> None:
    """Check workspaces or analysis files, and report every error."""
    result = announce(fm.validate(*workspaces, **arguments))
    if as_json:
        show(result, True)
    else:
        if not result.valid:
            complain("", str(result))
        for name, is_valid in zip(workspaces, result.each_valid):
            show(f"{printable(name)}: {'valid' if is_valid else 'has errors'}", False)
    if not result.valid:
        raise SystemExit(1)


@click.command()
@options.method("A", "C", default="C")
@options.choice("--format", FORMATS, "pyhf", "The fitter to write for.")
@options.choice(
    "--fakes-from",
    ("all", "loose"),
    None,
    "C: which events estimate the fakes. Default: loose; for pyhf, all.",
)
@options.output
@options.negative_background
@options.minimizer
@options.fitted_workspace
def reduce(output: str, as_json: bool, **arguments: Any) -> None:
    """Write the model for pyhf, Combine, RooFit or TRExFitter, with the fakes as estimated."""
    delivered(fm.reduce(output=output, **arguments), output, as_json)


@click.command()
@options.output
@options.workspace
def export(output: str, as_json: bool, **arguments: Any) -> None:
    """Write the full likelihood for pyhf with our custom modifiers."""
    deliver(fm.export(**arguments), output, as_json)


@click.command()
@click.argument("workspaces", nargs=-1, required=True)
@options.output
@options.measurement
@options.as_json
def combine(workspaces: tuple[str, ...], output: str, measurement: str | None, as_json: bool) -> None:
    """Write one workspace with the channels of several."""
    deliver(fm.combine(*workspaces, measurement=measurement), output, as_json)


@click.command()
@click.argument("name", required=False)
@options.output
@options.as_json
def example(name: str | None, output: str, as_json: bool) -> None:
    """Write an example: a whole analysis, a workspace, or ntuples; without a name, list them."""
    from fakemodel.commands.workspaces.example import FOLDERS, example_names

    if name is None:
        show("\n".join(example_names()), False)
    elif name in FOLDERS:
        if output == "-":
            raise click.UsageError(f"the example {name} needs a folder: -o DIR")
        complain("", f"wrote {fm.example(name, output=output)}")
    else:
        deliver(fm.example(name), output, as_json)


@click.command()
@options.workspace
def inspect(as_json: bool, **arguments: Any) -> None:
    """List the channels, samples and parameters of a workspace."""
    show(fm.inspect(**arguments), as_json)


def _parts(text: str, **more: Any) -> options.Decorator:
    kinds = ("channel", "sample", "modifier")
    return options.together(
        click.argument("workspace"),
        *(
            click.option(
                f"-{kind[0]}", f"--{kind}", f"{kind}s", multiple=True, help=text.format(kind), **more
            )
            for kind in kinds
        ),
        options.output,
        options.as_json,
    )


@click.command()
@click.argument("path")
@click.option("-m", "--mass", help="What $MASS stands for in the card.")
@click.option(
    "--signal",
    "signals",
    metavar="PATTERN=POI",
    multiple=True,
    callback=options.pairs,
    help="The POI of the signals that match; repeatable (default: r for all).",
)
@click.option(
    "--keyword",
    "keywords",
    metavar="WORD=VALUE",
    multiple=True,
    callback=options.pairs,
    help="What $WORD stands for.",
)
@options.output
@options.as_json
def convert(output: str, as_json: bool, **arguments: Any) -> None:
    """Write a Combine data card, or HistFactory's XML, as a workspace."""
    deliver(fm.convert(**arguments), output, as_json)


@click.command()
@_parts("A {} to take out; repeatable.", metavar="NAME")
def prune(output: str, as_json: bool, **arguments: Any) -> None:
    """Write the workspace without some channels, samples or modifiers."""
    deliver(fm.prune(**arguments), output, as_json)


@click.command()
@_parts("Another name for a {}; repeatable.", metavar="OLD=NEW", callback=options.pairs)
def rename(output: str, as_json: bool, **arguments: Any) -> None:
    """Write the workspace with other names."""
    deliver(fm.rename(**arguments), output, as_json)


COMMANDS = (validate, inspect, convert, prune, rename, combine, reduce, export, example)
