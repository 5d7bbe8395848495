"""From what a user passes as events to its files, and from each to the reader of its format."""

import glob
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from fakemodel.errors import InputError
from fakemodel.ntuples.chunks import Chunk
from fakemodel.ntuples.formats.columnar import ColumnSource, cut_into_chunks
from fakemodel.ntuples.formats.csv_table import sheet_chunk
from fakemodel.ntuples.formats.friends import with_friends
from fakemodel.ntuples.formats.in_memory import array_chunks
from fakemodel.ntuples.formats.parquet import parquet_table
from fakemodel.ntuples.formats.parquet_extras import check_partitions
from fakemodel.ntuples.formats.root import root_table
from fakemodel.ntuples.layout import Layout
from fakemodel.support.files import (
    PathLike,
    check_writable,
    file_identity,
    first_bytes,
    local_path,
    note_input,
    refuse_overwrite,
    relative_to,
    source_name,
)
from fakemodel.support.root.files import object_name, opened, reading

EventsLike = Any
"""A path, a pattern such as ``data_*.root``, an awkward array, a dict of arrays, a DataFrame; or a list."""


_WITH_TREE = re.compile(r"(.+\.root(?:\.\d+)?):([^:]+)")


@dataclass(frozen=True, eq=False)
class Arrays:
    events: Any


class EventFile(NamedTuple):
    """A file of events; or events in memory, whose ``path`` only names them in messages."""

    path: str
    tree: str | None = None
    friends: tuple["EventFile", ...] = ()
    beside: tuple[str, ...] = ()  # what else the file is known to hold, such as the sum of weights
    is_matched: bool = False  # whether a pattern or a folder gave it, and not its own name
    in_memory: Arrays | None = None

    @property
    def identity(self) -> object:
        """The same for every name of one file."""
        if self.in_memory:
            return id(self.in_memory.events)
        return file_identity(self.path)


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


def files_of(given: PathLike, folder: str = "") -> list[EventFile]:
    """From a path, a folder, a pattern or a URL, any of which may end in ``:Tree``. It is relative to ``folder``,
    whose name is no part of a pattern."""
    text, tree = local_path(given), None
    if not os.path.exists(relative_to(folder, text)) and (match := _WITH_TREE.fullmatch(text)):
        text, tree = match.groups()
    path = relative_to(folder, text)
    paths = [path]
    if not os.path.exists(path):
        paths = sorted(glob.glob(relative_to(glob.escape(folder), text), recursive=True)) or paths
    names = [name for found in paths for name in (_in_folder(found) if os.path.isdir(found) else [found])]
    return [EventFile(name, tree, is_matched=name != path) for name in names]


def befriended(inputs: Sequence[EventFile], friends: Sequence[str]) -> list[EventFile]:
    """The inputs with these friends too. In their paths, ``{stem}`` is the name of each file without its suffix."""
    if not friends:
        return list(inputs)
    if any(given.in_memory for given in inputs):
        raise InputError("only files can have friends; add their columns to the arrays")
    found = []
    for given in inputs:
        stem, of_file = os.path.splitext(os.path.basename(given.path))[0], []
        for text in friends:
            path = text.replace("{stem}", stem)
            match = _WITH_TREE.fullmatch(path)
            of_file.append(EventFile(match[1], match[2]) if match else EventFile(path))
            note_input(of_file[-1].path)
        found.append(given._replace(friends=(*given.friends, *of_file)))
    check_friends(found, by_tree=True)
    return found


def check_friends(inputs: Iterable[EventFile], by_tree: bool = False) -> None:
    """No friend may serve two files; nor, ``by_tree``, two trees of one."""
    owners: dict[object, EventFile] = {}
    for given in inputs:
        for friend in given.friends:
            owner = owners.setdefault((friend.identity, friend.tree), given)
            if owner.identity != given.identity or (by_tree and owner.tree != given.tree):
                raise InputError(
                    f"{source_name(friend.path)} would be the friend of both {source_name(owner.path)} and "
                    f"{source_name(given.path)}; each needs its own, with {{stem}} or {{era}} in its path"
                )


def are_records(items: Sequence[Any]) -> bool:
    """Whether a list holds events or objects, and not several inputs."""
    first = (
        next((item for item in items if item), None)
        if all(isinstance(i, dict | list) for i in items)
        else None
    )
    if isinstance(first, list):
        return are_records(first)
    return isinstance(first, dict) and any(isinstance(value, int | float | str) for value in first.values())


def _listed(events: EventsLike) -> Iterator[EventFile]:
    if isinstance(events, str | os.PathLike):
        yield from files_of(events)
    elif hasattr(events, "num_entries"):  # a tree that uproot has opened
        if not isinstance(events.file.file_path, str):
            raise InputError("this tree is not in a named file; give its arrays()")
        yield EventFile(events.file.file_path, object_name(events.object_path))
    elif isinstance(events, EventFile):
        yield events
    elif not isinstance(events, list | tuple) or are_records(events):
        yield EventFile("an array", in_memory=Arrays(events))
    else:
        for item in events:
            yield from _listed(item)


def inputs_of(events: EventsLike) -> list[EventFile]:
    found = list(_listed(events))
    trees: dict[object, list[str | None]] = {}
    for file in found:
        others = trees.setdefault(file.identity, [])
        if others and (file.tree is None or None in others or file.tree in others):
            raise InputError(f"{source_name(file.path)} is given twice, so its events would count twice")
        others.append(file.tree)
        if not file.in_memory:
            note_input(file.path)
    if not found:
        raise InputError("no events are given")
    return found


def check_output(output: PathLike | None, *sources: EventsLike) -> None:
    """Before the long read: an output must be writable, and replace neither these events, nor anything that was
    read so far."""
    for source in sources:
        if source is not None:
            inputs_of(source)
    if output is not None:
        refuse_overwrite(output)
        if os.fspath(output) != "-":
            check_writable(os.path.dirname(output) or ".")


def _kind(path: str) -> str:
    if "://" not in path:
        start = first_bytes(path)
    elif ".root" in path:  # which saves a request
        start = b"root"
    else:
        with reading(path), opened(path) as stream:
            start = stream.read(4)
    if start in (b"root", b"PAR1"):
        return "root" if start == b"root" else "parquet"
    if path.endswith((".root", ".parquet")) or start == b"PK\x03\x04":
        raise InputError(f"{source_name(path)}: not a ROOT, Parquet or CSV file")
    return "csv"


def _friend_table(friend: EventFile) -> ColumnSource:
    kind = _kind(friend.path)
    table = None
    if kind != "csv":
        table = root_table(friend.path, friend.tree) if kind == "root" else parquet_table(friend.path)
    if table is None:
        raise InputError(f"{source_name(friend.path)}: a friend must be a tree or a Parquet file")
    return table


def chunks_of(given: EventFile, layout: Layout) -> Iterator[Chunk]:
    if given.in_memory:
        yield from array_chunks(given.in_memory.events, layout)
        return
    path, kind = given.path, _kind(given.path)
    if kind == "csv":
        if given.friends:
            raise InputError(f"{source_name(path)}: a CSV file cannot have friends; add their columns to it")
        yield sheet_chunk(path, layout)
        return
    tree = given.tree or layout.spec.get("tree")
    table = root_table(path, tree, given.beside) if kind == "root" else parquet_table(path)
    if table is None:
        return
    if given.friends:
        table = with_friends(table, [_friend_table(friend) for friend in given.friends], layout.event_numbers)
    for chunk in cut_into_chunks(table, layout):
        if chunk.ids and kind == "parquet":
            check_partitions(path, list(chunk.ids))
        yield chunk
