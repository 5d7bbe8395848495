"""Options that several commands share. Each is named as the argument of the Python function."""

from collections.abc import Callable
from typing import Any

import click

from fakemodel.inference.settings import CALCULATORS, ENGINES, MINIMIZERS, STATISTICS

Decorator = Callable[[Any], Any]


def together(*decorators: Decorator) -> Decorator:
    def apply(function: Any) -> Any:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return apply


class _Choice(click.Choice):
    """Accepts any letter case, and shows the choices as they are written."""

    def convert(self, value: Any, param: Any, ctx: Any) -> Any:
        return super().convert(
            {c.lower(): c for c in self.choices}.get(str(value).lower(), value), param, ctx
        )


def choice(name: str, choices: tuple[str, ...], default: str | None, text: str) -> Decorator:
    return click.option(name, type=_Choice(choices), default=default, show_default=True, help=text)


def method(*choices: str, default: str = "B") -> Decorator:
    text = {"A": "A: matrix method.", "B": "B: full likelihood.", "C": "C: fit, reduced for pyhf."}
    return choice("--method", choices, default, " ".join(text[name] for name in choices if name in text))


def numbers(context: Any, option: Any, text: str | None) -> list[float] | None:
    try:
        return None if text is None else [float(part) for part in text.split(",")]
    except ValueError:
        raise click.BadParameter("write numbers joined by commas") from None


def methods(context: Any, option: Any, text: str) -> list[str]:
    names = [part.strip().upper() for part in text.replace("all", "A,B,C").split(",")]
    if not set(names) <= {"A", "B", "C"}:
        raise click.BadParameter("write some of A, B and C, joined by commas")
    return names


def pairs(context: Any, option: Any, texts: tuple[str, ...]) -> dict[str, str]:
    if not all(all(text.rpartition("=")) for text in texts):
        raise click.BadParameter(f"write {option.metavar}")
    return {text.rpartition("=")[0]: text.rpartition("=")[2] for text in texts}


def _values(context: Any, option: Any, texts: tuple[str, ...]) -> dict[str, float]:
    try:
        return {name: float(value) for name, value in pairs(context, option, texts).items()}
    except ValueError:
        raise click.BadParameter("write a name and a number, such as mu=0") from None


def _figure_name(context: Any, option: Any, name: str | None) -> str | None:
    if name is not None and not name.lower().endswith((".pdf", ".png", ".svg")):
        raise click.BadParameter("the name must end in .pdf, .png or .svg")
    return name


def gof_toys(default: int | None = None) -> Decorator:
    text = "Toys for the goodness of fit; 0 skips it."
    return click.option(
        "--gof-toys", type=click.IntRange(0), default=default, show_default=True, metavar="N", help=text
    )


def precision(default: float) -> Decorator:
    text = "Add toys until the limits' relative Monte Carlo error is below this."
    return click.option(
        "--precision", type=click.FloatRange(0, min_open=True), default=default, show_default=True, help=text
    )


plot = click.option("--plot", metavar="FILE", callback=_figure_name, help="Also draw it, as PDF, PNG or SVG.")
as_json = click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")
output = click.option(
    "-o", "--output", default="-", metavar="FILE", help="Where to write (default: standard output)."
)
measurement = click.option(
    "--measurement", metavar="NAME", help="Which measurement to use (default: the first)."
)
patches = together(
    click.option(
        "-p", "--patch", multiple=True, metavar="FILE", help="A JSON patch or a pyhf patch set; repeatable."
    ),
    click.option("--patch-name", metavar="NAME", help="The point of the patch set to use."),
)
workspace = together(click.argument("workspace"), patches, measurement, as_json)
parameters = together(
    click.option(
        "--fixed", multiple=True, callback=_values, metavar="NAME=X", help="Hold a parameter; repeatable."
    ),
    click.option("--poi", metavar="NAME", help="The parameter of interest, in place of the measurement's."),
)
fitted_workspace = together(parameters, workspace)
seed = click.option("--seed", type=click.IntRange(0), default=0, show_default=True, help="Seed of the toys.")
workers = click.option(
    "--workers", type=click.IntRange(1), metavar="N", help="Local cores to use (default: all)."
)
scheduler = click.option("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster at this address.")
minimizer = choice("--minimizer", MINIMIZERS, "newton", "Our bounded Newton, or MIGRAD and MINOS.")
cl = click.option(
    "--cl", type=click.FloatRange(0.6, 0.9999), default=0.95, show_default=True, help="Confidence level."
)
calculator = choice("--calculator", CALCULATORS, None, "Default: exact where the model allows it, else toys.")
engine = choice("--engine", ENGINES, "native", "Who computes the p-values.")
negative_background = click.option(
    "--negative-background", is_flag=True, help="A and C: let the fake yield go below 0."
)
conventions = together(
    choice("--statistic", STATISTICS, "qtilde", "A and C: q lets the best-fit mu go below 0."),
    negative_background,
)
toys = together(
    click.option("--toys", type=click.IntRange(1), metavar="N", help="Toys per hypothesis."),
    seed,
    minimizer,
    workers,
    scheduler,
)
cache = together(
    click.option(
        "--cache", metavar="DIR", help="Where the counts of each file are kept (default: the user's cache)."
    ),
    click.option("--no-cache", is_flag=True, help="Read every file, and keep nothing."),
)


def with_cache(arguments: dict[str, Any]) -> dict[str, Any]:
    """With those two options as the one argument: False, a folder, or True for the user's cache."""
    rest = {name: value for name, value in arguments.items() if name != "no_cache"}
    return rest | {
        "cache": not arguments["no_cache"] and (arguments["cache"] is None or arguments["cache"] or False)
    }
