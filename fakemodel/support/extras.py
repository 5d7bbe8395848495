"""Importing the libraries of an optional extra."""

import importlib
from typing import Any

from fakemodel.errors import InputError


def require(module: str, extra: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f'this needs {module.split(".")[0]}, from the "{extra}" extra; '
            f'in the fakemodel checkout, run: pip install ".[{extra}]"'
        ) from None
