"""Friend trees: more columns for the same entries."""

import itertools
import re
from collections.abc import Sequence

import numpy as np

from fakemodel.errors import InputError
from fakemodel.ntuples.chunks import Column
from fakemodel.ntuples.formats.columnar import LARGEST_CHUNK, ColumnSource
from fakemodel.support.wording import quote


def _are_equal(first: Column, second: Column) -> bool:
    same_lists = second.counts is None if first.counts is None else second.same_lists(first.counts)
    return same_lists and np.array_equal(
        first.values, second.values, equal_nan=first.values.dtype.kind == "f"
    )


def _check_entries(main: ColumnSource, friend: ColumnSource, numbers: Sequence[str]) -> None:
    entries = main.edges[-1]
    if friend.edges[-1] != entries:
        raise InputError(
            f"{friend.source}: this friend has {friend.edges[-1]:,} entries, but {main.source} has {entries:,}"
        )
    for name in numbers:
        if name in main.names and name in friend.names:
            for start, stop in itertools.pairwise([*range(0, entries, LARGEST_CHUNK), entries]):
                if not _are_equal(main.read(start, stop, name), friend.read(start, stop, name)):
                    raise InputError(
                        f"{friend.source}: this friend has other events than {main.source}, or another order, "
                        f"as its {quote(name)} shows; it needs the same entries in the same order"
                    )


def with_friends(main: ColumnSource, friends: Sequence[ColumnSource], numbers: Sequence[str]) -> ColumnSource:
    """A column that several trees have can be read as TREE_column; and by its own name if they agree on it. They must
    agree on the ``numbers`` of all events."""
    owners: dict[str, list[tuple[ColumnSource, str]]] = {}
    for table in (main, *friends):
        if table is not main:
            _check_entries(main, table, numbers)
        for name in table.names:
            owners.setdefault(name, []).append((table, name))

    def own_name(table: ColumnSource, name: str) -> str:
        title = table.tree if table.tree != main.tree or table is main else ""
        return re.sub(r"\W", "_", f"{title or ('main' if table is main else 'friend')}_{name}")

    for places in [places for places in owners.values() if len(places) > 1]:
        for table, name in places:
            owners.setdefault(own_name(table, name), []).append((table, name))

    def read(start: int, stop: int, name: str) -> Column:
        first, *others = (table.read(start, stop, own) for table, own in owners[name])
        if not all(_are_equal(first, other) for other in others):
            choices = " or ".join(dict.fromkeys(own_name(*place) for place in owners[name]))
            raise InputError(
                f"{main.source}: it and its friends have different {quote(name)}; write {choices}"
            )
        return first

    return main._replace(names=owners, read=read)
