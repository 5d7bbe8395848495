"""Opening ROOT files, and the errors of libraries that read binary files."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from fakemodel.errors import FakemodelError, InputError
from fakemodel.support.extras import require
from fakemodel.support.files import PathLike, source_name
from fakemodel.support.wording import printable


@contextmanager
def reading(path: PathLike) -> Iterator[None]:
    """uproot and Arrow meet a damaged file with exceptions of every kind."""
    try:
        yield
    except (FakemodelError, MemoryError):
        raise
    except Exception as error:
        cause = (
            getattr(error, "strerror", None)
            or f"damaged, or cut short ({' '.join(str(error).split())[:160]})"
        )
        raise InputError(f"{source_name(path)}: cannot read: {printable(cause)}") from None


def open_root(path: PathLike) -> Any:
    uproot = require("uproot", "events")
    with reading(path):
        return uproot.open(path if "://" in os.fspath(path) else Path(path), array_cache=None)
