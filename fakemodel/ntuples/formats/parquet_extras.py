"""What pandas and pyarrow keep outside the columns of a Parquet file: a range as the index, and partitions."""

import glob
import os
import re
from collections.abc import Callable, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np

from fakemodel.errors import InputError
from fakemodel.support.arrays import Array
from fakemodel.support.extras import require
from fakemodel.support.files import PathLike, source_name
from fakemodel.support.root.files import reading
from fakemodel.support.spreadsheets import is_number
from fakemodel.support.wording import listing

_PARTITION = re.compile(r"(\w+)=(.*)")


def _partitions(path: PathLike) -> dict[str, str]:
    """From the folders named KEY=VALUE that hold the file."""
    found = {}
    for folder in Path(path).parents:
        if not (match := _PARTITION.fullmatch(folder.name)):
            break
        found[match[1]] = unquote(match[2])
    return found


def _constant(text: str) -> Callable[[int, int], Array]:
    value = int(text) if re.fullmatch(r"-?\d{1,18}", text) else float(text) if is_number(text) else text
    return lambda start, stop: np.full(stop - start, value)


def _counting(first: int, step: int) -> Callable[[int, int], Array]:
    return lambda start, stop: first + step * np.arange(start, stop)


def implied_columns(path: PathLike, schema: Any) -> dict[str, Callable[[int, int], Array]]:
    """By name, what gives the rows from a start to a stop."""
    found = {name: _constant(text) for name, text in _partitions(path).items()}
    for level in (schema.pandas_metadata or {}).get("index_columns", ()):
        if isinstance(level, dict) and level.get("kind") == "range" and level.get("name"):
            found[str(level["name"])] = _counting(level["start"], level["step"])
    return found


@lru_cache(8)
def _check_together(files: tuple[tuple[str, int], ...], keys: tuple[str, ...]) -> None:
    """``files`` come with their times, so that a change is seen."""
    parquet, owners = require("pyarrow.parquet", "events"), dict[tuple[Any, ...], str]()
    for path, _ in files:
        own = _partitions(path)
        with reading(path), parquet.ParquetFile(path) as file:
            stored = [key for key in keys if key in file.schema_arrow.names]
            ids = zip(*file.read(stored).to_pydict().values())
        fixed = tuple(own.get(key) for key in keys if key not in stored)
        for event in ids:
            if owners.setdefault(event + fixed, path) != path:
                raise InputError(
                    f"{source_name(path)} and {source_name(owners[event + fixed])} hold objects of one event; "
                    f'partition by a property of the events, or if they are two, add {listing(own)} to "event"'
                )


def check_partitions(path: PathLike, keys: Sequence[str]) -> None:
    """The partitions of a table of objects are one table, and must not cut an event, which ``keys`` name, apart."""
    if depth := len(_partitions(path)):
        pattern = os.path.join(glob.escape(str(Path(path).parents[depth])), *["*=*"] * depth, "[!._]*")
        files = tuple((name, os.stat(name).st_mtime_ns) for name in sorted(glob.glob(pattern)))
        _check_together(files, tuple(keys))
