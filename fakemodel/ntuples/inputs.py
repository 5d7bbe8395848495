"""From what a user passes as events to its files, and from each to the reader of its format."""

import glob
import os
from collections.abc import Iterator
from typing import Any

from fakemodel.errors import InputError
from fakemodel.ntuples.chunks import Chunk
from fakemodel.ntuples.formats.csv_table import sheet_chunk
from fakemodel.ntuples.formats.in_memory import array_chunks
from fakemodel.ntuples.formats.parquet import parquet_chunks
from fakemodel.ntuples.formats.root import root_chunks
from fakemodel.ntuples.layout import Layout
from fakemodel.support.files import PathLike, first_bytes, refuse_overwrite, source_name

EventsLike = Any
"""A path, a pattern such as ``data_*.root``, an awkward array, a dict of arrays, a DataFrame; or a list."""


def inputs_of(events: EventsLike) -> list[Any]:
    found: list[Any] = []
    for item in events if isinstance(events, list | tuple) else [events]:
        if isinstance(item, list | tuple):
            found += inputs_of(item)
        else:
            is_pattern = isinstance(item, str) and not os.path.exists(item)
            found += (sorted(glob.glob(item)) if is_pattern else []) or [item]
    paths = [os.path.realpath(item) for item in found if isinstance(item, str | os.PathLike)]
    if len(set(paths)) < len(paths):
        repeated = next(path for path in paths if paths.count(path) > 1)
        raise InputError(f"{source_name(repeated)} is given twice, so its events would count twice")
    if not found:
        raise InputError("no events are given")
    return found


def check_output(output: PathLike | None, *sources: EventsLike) -> None:
    """An output must not replace an input."""
    if output is not None:
        refuse_overwrite(
            output, (item for source in sources if source is not None for item in inputs_of(source))
        )


def chunks_of(given: Any, layout: Layout) -> Iterator[Chunk]:
    if not isinstance(given, str | os.PathLike):
        return array_chunks(given, layout)
    start = b"root" if "://" in os.fspath(given) else first_bytes(given)
    if start == b"root":
        return root_chunks(given, layout)
    if start == b"PAR1":
        return parquet_chunks(given, layout)
    if os.fspath(given).endswith((".root", ".parquet")) or start == b"PK\x03\x04":
        raise InputError(f"{source_name(given)}: not a ROOT, Parquet or CSV file")
    return iter([sheet_chunk(given, layout)])
