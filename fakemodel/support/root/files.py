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

_UNSUPPORTED = re.compile("UnknownInterpretation|CannotBeAwkward|NotImplemented")


@contextmanager
def reading(path: PathLike, what: str = "") -> Iterator[None]:
    """uproot and Arrow meet a damaged file with exceptions of every kind."""
    try:
        yield
    except (FakemodelError, MemoryError):
        raise
    except Exception as error:
        cause = printable(" ".join(str(error).split())[:160])
        if isinstance(error, ImportError):
            raise InputError(
                f"{source_name(path)}: reading it needs a package that is not installed ({cause})"
            ) from None
        if isinstance(error, FileNotFoundError) and not error.strerror:
            raise InputError(
                f"{source_name(path)}: cannot read: no such file, or its server does not answer"
            ) from None
        if _UNSUPPORTED.search(type(error).__name__):
            raise InputError(
                f"{source_name(path)}: {what or 'it'} is stored in a form that cannot be read ({cause})"
            ) from None
        cause = getattr(error, "strerror", None) or f"damaged, or cut short ({cause})"
        raise InputError(f"{source_name(path)}: cannot read: {printable(cause)}") from None


@contextmanager
def opened(path: PathLike) -> Iterator[Any]:
    """What Arrow can read: a local path as it is, and a URL as a stream."""
    if "://" not in os.fspath(path):
        yield path
        return
    with require("fsspec", "events").open(path) as stream:
        yield stream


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
