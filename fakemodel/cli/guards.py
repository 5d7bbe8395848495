"""What surrounds every command: checks of its output files before, and a partial result after Ctrl-C."""

import functools
import os
import re
from collections.abc import Callable
from typing import Any

import click

from fakemodel.cli.output import complain, show
from fakemodel.errors import InputError, Interrupted
from fakemodel.support.files import check_writable, keeps_inputs, note_input, refuse_overwrite, source_name

_INPUTS = ("workspace", "workspaces", "truth", "patch", "layout", "efficiencies", "at")
_MAKE_FOLDERS = ("study", "example", "run", "closure")


_SIMULATIONS = ("--prompt", "--signal", "--background")


def _without_numbers(path: str) -> str:
    return re.sub(r"\d+", "", path)


class ReadsEvents(click.Command):
    """The shell turns ``--prompt sim_*.root`` into several words, and all but the first would count as data."""

    def _runs_of_events(self, ctx: click.Context, words: list[str]) -> list[tuple[str, str, list[str]]]:
        """The files of events that stand together, each time with the option before them and its value."""
        options = [own for own in self.get_params(ctx) if isinstance(own, click.Option)]
        with_value = {name for own in options if not own.is_flag for name in own.opts}
        runs: list[tuple[str, str, list[str]]] = [("", "", [])]
        rest = iter(words)
        for word in rest:
            if word in with_value:
                runs.append((word, next(rest, ""), []))
            elif word.startswith("-") and word != "-":
                runs.append((word.partition("=")[0], word.partition("=")[2], []))
            else:
                runs[-1][2].append(word)
        return [run for run in runs if run[2]]

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        runs = self._runs_of_events(ctx, args)
        for option, value, files in runs:
            if option in _SIMULATIONS:
                text = f"{source_name(files[0])} follows {option} {source_name(value)}, and counts as data"
                advice = f"put a pattern in quotes, or give {option} before each simulated file"
                if len(runs) > 1 or (
                    _without_numbers(files[0]) == _without_numbers(value) and len(files) > 1
                ):
                    raise click.UsageError(f"{text}; {advice}", ctx)
                if len(files) > 1:
                    complain("warning: ", f"{text}. If it is simulation, {advice}")
        return super().parse_args(ctx, args)


def checked(command: Callable[..., None]) -> Callable[..., None]:
    @functools.wraps(command)
    @keeps_inputs
    def run(**arguments: Any) -> None:
        for key in _INPUTS:  # so that the refusal comes before the work
            given = arguments.get(key) or ()
            for path in [given] if isinstance(given, str) else given:
                note_input(path)
        for path in filter(None, (arguments.get("output"), arguments.get("plot"))):
            refuse_overwrite(path)
            if command.__name__ not in _MAKE_FOLDERS and path != "-":
                if not os.path.isdir(folder := os.path.dirname(path) or "."):
                    raise InputError(f"{source_name(path)}: cannot write: its folder does not exist")
                check_writable(path if os.path.isdir(path) else folder)
        try:
            command(**arguments)
        except Interrupted as stop:
            show(stop.result, arguments.get("as_json", False))
            raise

    return run
