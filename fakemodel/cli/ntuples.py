"""Commands that read ntuples."""

from typing import Any

import click

import fakemodel as fm
from fakemodel.cli import options
from fakemodel.cli.guards import ReadsEvents
from fakemodel.cli.output import complain, delivered, progress_bar, show


def _binnings(context: Any, option: Any, texts: tuple[str, ...]) -> dict[str, list[float] | None]:
    if not all(text.rpartition("=")[0] for text in texts):
        raise click.BadParameter("write a variable and its edges, such as pt=10,20,inf")
    return {
        text.rpartition("=")[0]: options.numbers(context, option, text.rpartition("=")[2]) for text in texts
    }


def _samples(context: Any, option: Any, texts: tuple[str, ...]) -> dict[str, list[str]]:
    samples: dict[str, list[str]] = {}
    for name, _, path in (text.partition("=") for text in texts):
        if not name or not path:
            raise click.BadParameter("write a name and a file, such as diboson=wz.root")
        samples.setdefault(name, []).append(path)
    return samples


def _files(name: str, text: str) -> options.Decorator:
    return click.option(
        name, multiple=True, metavar="FILE", callback=lambda c, o, files: files or None, help=text
    )


_events = options.together(
    click.argument("events", nargs=-1, required=True),
    click.option("--layout", metavar="FILE", help="JSON that gives the branches and cuts."),
    click.option(
        "--drop-invalid", is_flag=True, help="Drop events with a NaN or an object outside the maps."
    ),
    options.workers,
    options.as_json,
)
_bad_bins = options.choice(
    "--bad-bins", ("error", "nearest"), "error", "Bins that are empty, negative or f >= r."
)


def _efficiencies(is_required: bool) -> options.Decorator:
    maps = "A file of maps, fake.el=FILE:NAME:X,Y or fake.el=column:BRANCH; repeatable."
    return options.together(
        click.option("--efficiencies", multiple=True, required=is_required, metavar="FILE", help=maps),
        _bad_bins,
        click.option(
            "--selection", required=is_required, help="Which events are tight, such as '>=2T' or '2T,SS'."
        ),
    )


_prompt = _files("--prompt", "Simulated prompt events to subtract; repeatable.")


@click.command(cls=ReadsEvents)
@_efficiencies(is_required=False)
@_files("--signal", "Simulated signal; repeatable (default: one event of real objects).")
@click.option(
    "--background", "backgrounds", multiple=True, callback=_samples, metavar="NAME=FILE",
    help="A simulated prompt background; repeatable.",
)  # fmt: skip
@options.choice(
    "--categories",
    ("loose", "all"),
    None,
    "all is the paper's likelihood (default: loose; all with a --shape).",
)
@options.choice(
    "--shape",
    ("auto", "pooled", "composition", "grouped", "tree", "free"),
    "auto",
    "With --categories all, the shape of the fakes; auto is pooled.",
)
@click.option(
    "--nonclosure", type=click.FloatRange(0, 0.999), default=0.0, metavar="X",
    help="A relative error on the tight fakes, such as 0.3.",
)  # fmt: skip
@click.option("--name", default="SR", show_default=True, help="The name of the channel.")
@options.choice(
    "--method", ("A", "B", "C"), "B", "For an analysis: what predicts blind data and non-closures."
)
@options.cache
@options.output
@_events
def build(as_json: bool, events: tuple[str, ...], efficiencies: tuple[str, ...], **arguments: Any) -> None:
    """Write the workspace of an analysis file, or of ntuples and efficiency maps."""
    from fakemodel.commands.inputs import is_analysis

    if not (efficiencies and arguments["selection"]) and not (len(events) == 1 and is_analysis(events[0])):
        raise click.UsageError(
            "Missing option '--selection'." if efficiencies else "Missing option '--efficiencies'."
        )
    with progress_bar() as progress:
        given = events if efficiencies else events[0]
        workspace = fm.build(
            given, efficiencies=efficiencies or None, progress=progress, **options.with_cache(arguments)
        )
    delivered(workspace, arguments["output"], as_json)


@click.command(cls=ReadsEvents)
@_efficiencies(is_required=True)
@options.choice("--method", ("matrix", "fake-factor", "A"), "matrix", "A is the matrix method.")
@click.option("--process", help="What counts as fake (default: '>=1F[L]'; for fake factors '>=1F[T]').")
@_prompt
@click.option("--flips", metavar="MAP", help="A map of wrong charges, to predict the charge flips too.")
@click.option(
    "--flip-uncertainty",
    type=click.FloatRange(0, 1, max_open=True),
    default=0.0,
    help="Their relative error.",
)
@click.option(
    "--histogram", "histograms", multiple=True, callback=_binnings, metavar="EXPR=X,Y,...",
    help="Bin the fakes in an expression; repeatable.",
)  # fmt: skip
@click.option(
    "-o", "--output", metavar="FILE", help="Write each event's weights, as .root, .parquet or .csv."
)
@click.option(
    "--variations/--no-variations", default=True, help="Write the weights at +-1 sigma of each source."
)
@options.plot
@_events
def weights(as_json: bool, plot: str | None, **arguments: Any) -> None:
    """Event weights of the matrix or fake-factor method."""
    if plot and not arguments["histograms"]:
        raise click.UsageError("--plot needs a --histogram")
    with progress_bar() as progress:
        result = fm.weights(progress=progress, keep=False, **arguments)
    show(result, as_json)
    if arguments["output"]:
        complain("", f"wrote {arguments['output']}")
    if plot:
        fm.plots.histogram(result, plot)


@click.command(cls=ReadsEvents)
@options.choice("--kind", ("fake", "real"), "fake", "Which efficiency the sample measures.")
@click.option(
    "--bin", "bins", multiple=True, callback=_binnings, metavar="VAR=X,Y,...", help="Edges; repeatable."
)
@click.option("--probe", metavar="EXPR", help="Count only the objects that pass this.")
@_prompt
@click.option(
    "--prompt-uncertainty",
    type=click.FloatRange(0, 1, max_open=True),
    default=0.0,
    help="Its relative error.",
)
@_bad_bins
@click.option("-o", "--output", metavar="FILE", help="Write the table as CSV.")
@_events
def measure(as_json: bool, **arguments: Any) -> None:
    """Efficiencies from a control sample."""
    with progress_bar() as progress:
        result = fm.measure(progress=progress, **arguments)
    if arguments["output"] != "-":
        show(result, as_json)
    if arguments["output"] not in (None, "-"):
        complain("", f"wrote {arguments['output']}")


COMMANDS = (build, weights, measure)
