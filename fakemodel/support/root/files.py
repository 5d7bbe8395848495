"""Opening ROOT files, and the errors of libraries that read binary files."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from fakemodel.errors import FakemodelError, InputError
from fakemodel.support.extras import require
from fakemodel.support.files import PathLike, note_input, source_name
from fakemodel.support.wording import printable

_UNSUPPORTED = re.compile("UnknownInterpretation|CannotBeAwkward|NotImplemented|ModuleNotFound|ImportError")


@contextmanager
def reading(path: PathLike, what: str = "") -> Iterator[None]:
    """uproot and Arrow meet a damaged file with exceptions of every kind."""
    try:
        yield
    except (FakemodelError, MemoryError):
        raise
    except Exception as error:
        if _UNSUPPORTED.search(type(error).__name__):
            cause = printable(" ".join(str(error).split())[:160])
            raise InputError(
                f"{source_name(path)}: {what or 'it'} is stored in a form that cannot be read ({cause})"
            ) from None
        cause = (
            getattr(error, "strerror", None)
            or f"damaged, or cut short ({' '.join(str(error).split())[:160]})"
        )
        raise InputError(f"{source_name(path)}: cannot read: {printable(cause)}") from None


def open_root(path: PathLike) -> Any:
    uproot = require("uproot", "events")
    note_input(path)
    with reading(path):
        if "://" in os.fspath(path):
            return uproot.open(path, array_cache=None)
        try:
            from fakemodel.support.root.local_source import LocalFile

            return uproot.open(Path(path), array_cache=None, handler=LocalFile)
        except (ImportError, TypeError, AttributeError):  # uproot's internals have changed
            return uproot.open(Path(path), array_cache=None)


def object_name(path: str) -> str:
    """That of an object in a ROOT file, without a leading / or a cycle such as ;1."""
    return re.sub(r"^/+|;\d+$", "", path)
