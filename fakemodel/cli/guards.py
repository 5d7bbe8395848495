"""Checks of a command's output files, made before its work begins."""

import functools
import os
from collections.abc import Callable
from typing import Any

from fakemodel.errors import InputError
from fakemodel.files import refuse_overwrite, source_name

_INPUTS = ("workspace", "workspaces", "truth", "patch", "layout", "efficiencies")
_MAKE_FOLDERS = ("study", "example")


def checked(command: Callable[..., None]) -> Callable[..., None]:
    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        given = [arguments.get(key) or () for key in _INPUTS]
        inputs = [path for value in given for path in ([value] if isinstance(value, str) else value)]
        for path in filter(None, (arguments.get("output"), arguments.get("plot"))):
            refuse_overwrite(path, inputs)
            if command.__name__ not in _MAKE_FOLDERS and not os.path.isdir(os.path.dirname(path) or "."):
                raise InputError(f"{source_name(path)}: cannot write: its folder does not exist")
        command(**arguments)

    return run
