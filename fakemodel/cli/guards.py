"""What surrounds every command: checks of its output files before, and a partial result after Ctrl-C."""

import functools
import os
from collections.abc import Callable
from typing import Any

from fakemodel.cli.output import show
from fakemodel.errors import InputError, Interrupted
from fakemodel.support.files import keeps_inputs, note_input, refuse_overwrite, source_name

_INPUTS = ("workspace", "workspaces", "truth", "patch", "layout", "efficiencies")
_MAKE_FOLDERS = ("study", "example", "run")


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
            if command.__name__ not in _MAKE_FOLDERS and not os.path.isdir(os.path.dirname(path) or "."):
                raise InputError(f"{source_name(path)}: cannot write: its folder does not exist")
        try:
            command(**arguments)
        except Interrupted as stop:
            show(stop.result, arguments.get("as_json", False))
            raise

    return run
