"""From what a user passes as events to its files, and from each to the reader of its format."""

import glob
import os
import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from fakemodel.errors import InputError
from fakemodel.ntuples.chunks import Chunk
from fakemodel.ntuples.formats.csv_table import sheet_chunk
from fakemodel.ntuples.formats.in_memory import array_chunks
from fakemodel.ntuples.formats.parquet import parquet_chunks
from fakemodel.ntuples.formats.root import root_chunks
from fakemodel.ntuples.layout import Layout
from fakemodel.support.files import (
    PathLike,
    first_bytes,
    local_path,
    note_input,
    refuse_overwrite,
    source_name,
)
from fakemodel.support.root_files import object_name

EventsLike = Any
"""A path, a pattern such as ``data_*.root``, an awkward array, a dict of arrays, a DataFrame; or a list."""


_WITH_TREE = re.compile(r"(.+\.root(?:\.\d+)?):([^:]+)")


class EventFile(NamedTuple):
    path: str
    tree: str | None = None

    @property
    def identity(self) -> object:
        """The same for every name of one file."""
        if not os.path.exists(self.path):
            return self.path
        status = os.stat(self.path)
        return status.st_dev, status.st_ino


def _refuse_folder(error: OSError) -> None:
    raise InputError(f"{source_name(error.filename)}: cannot read the folder ({error.strerror})")


def _in_folder(folder: str) -> list[str]:
    """Every file at any depth, but for those that tools hide with a leading . or _."""
    found, seen = [], set()
    for parent, folders, names in os.walk(folder, onerror=_refuse_folder, followlinks=True):
        if os.path.realpath(parent) in seen:
            raise InputError(f"{source_name(parent)} leads to a folder whose events would count twice")
        seen.add(os.path.realpath(parent))
        folders[:] = [name for name in folders if name[0] not in "._"]
        found += [os.path.join(parent, name) for name in names if name[0] not in "._"]
    if not found:
        raise InputError(f"{source_name(folder)}: the folder has no files")
    return sorted(found)


def files_of(given: PathLike) -> list[EventFile]:
    """From a path, a folder, a pattern or a URL, any of which may end in ``:Tree``."""
    path, tree = local_path(given), None
    if not os.path.exists(path) and (match := _WITH_TREE.fullmatch(path)):
        path, tree = match.groups()
    paths = [path] if os.path.exists(path) else sorted(glob.glob(path, recursive=True)) or [path]
    return [
        EventFile(name, tree)
        for path in paths
        for name in (_in_folder(path) if os.path.isdir(path) else [path])
    ]


def _are_records(items: Sequence[Any]) -> bool:
    """Whether a list holds events or objects, and not several inputs."""
    first = (
        next((item for item in items if item), None)
        if all(isinstance(i, dict | list) for i in items)
        else None
    )
    if isinstance(first, list):
        return _are_records(first)
    return isinstance(first, dict) and any(isinstance(value, int | float | str) for value in first.values())


def _listed(events: EventsLike) -> Iterator[Any]:
    if isinstance(events, str | os.PathLike):
        yield from files_of(events)
    elif hasattr(events, "num_entries"):  # a tree that uproot has opened
        if not isinstance(events.file.file_path, str):
            raise InputError("this tree is not in a named file; give its arrays()")
        yield EventFile(events.file.file_path, object_name(events.object_path))
    elif isinstance(events, EventFile) or not isinstance(events, list | tuple) or _are_records(events):
        yield events
    else:
        for item in events:
            yield from _listed(item)


def inputs_of(events: EventsLike) -> list[Any]:
    """Each an ``EventFile``, or events in memory."""
    found = list(_listed(events))
    trees: dict[object, list[str | None]] = {}
    for item in found:
        is_file = isinstance(item, EventFile)
        others, tree = (
            trees.setdefault(item.identity if is_file else id(item), []),
            item.tree if is_file else None,
        )
        if others and (tree is None or None in others or tree in others):
            name = source_name(item.path) if is_file else "an array"
            raise InputError(f"{name} is given twice, so its events would count twice")
        others.append(tree)
        if is_file:
            note_input(item.path)
    if not found:
        raise InputError("no events are given")
    return found


def check_output(output: PathLike | None, *sources: EventsLike) -> None:
    """Before the long read: an output must replace neither these events, nor anything that was read so far."""
    for source in sources:
        if source is not None:
            inputs_of(source)
    if output is not None:
        refuse_overwrite(output)


def chunks_of(given: Any, layout: Layout) -> Iterator[Chunk]:
    if not isinstance(given, EventFile):
        return array_chunks(given, layout)
    path = given.path
    start = b"root" if "://" in path else first_bytes(path)
    if start == b"root":
        return root_chunks(path, layout, given.tree)
    if start == b"PAR1":
        return parquet_chunks(path, layout)
    if path.endswith((".root", ".parquet")) or start == b"PK\x03\x04":
        raise InputError(f"{source_name(path)}: not a ROOT, Parquet or CSV file")
    return iter([sheet_chunk(path, layout)])
