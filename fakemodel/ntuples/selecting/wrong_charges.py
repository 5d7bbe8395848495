"""The events of a chunk as they would be if one object's charge were measured wrongly."""

from collections.abc import Iterable, Iterator

import numpy as np

from fakemodel.errors import InputError
from fakemodel.ntuples.chunks import Chunk, Column
from fakemodel.ntuples.layout import Collection
from fakemodel.ntuples.variables import Events
from fakemodel.objects.selection import MAX_OBJECTS
from fakemodel.support.arrays import Array, offsets
from fakemodel.support.language.syntax import names_in


def _signed_columns(chunk: Chunk, collection: Collection) -> set[str]:
    """Those that change their sign with an object's charge."""
    names = {"pdgId", *names_in(collection.variables.get("charge", "charge"))}
    return {chunk.fold(collection.prefix + name) for name in names if chunk.has(collection.prefix + name)}


def uses_charges(events: Events, texts: Iterable[str | None]) -> bool:
    chunk, names = events.chunk, events.layout.names_behind(filter(None, texts))
    for collection in events.layout.collections:
        spellings = {chunk.fold(prefix + name) for name in names for prefix in ("", collection.prefix)}
        if spellings & _signed_columns(chunk, collection):
            return True
    return False


def _negated(chunk: Chunk, rows: dict[str, list[Array]]) -> Chunk:
    def read(name: str, text: bool) -> Column:
        column = chunk.column(name, text)
        if name not in rows or column.values.dtype.kind not in "biuf":
            return column
        values = column.values.astype(float if column.values.dtype.kind == "f" else np.int64)
        values[np.concatenate(rows[name])] *= -1
        return Column(values, column.counts)

    return chunk.reading(read)


def with_each_flip(events: Events) -> Iterator[Events]:
    """With the first object of every event flipped, then with the second, and so on."""
    first = offsets([len(part.rows) for part in events.parts])
    position = np.empty(first[-1], int)
    position[events.merge([np.arange(first[-1])])] = events.positions
    for j in range(min(int(events.counts.max(initial=0)), MAX_OBJECTS)):
        rows: dict[str, list[Array]] = {}
        for part, start in zip(events.parts, first):
            for name in _signed_columns(events.chunk, part.scope.collection):
                rows.setdefault(name, []).append(part.rows[position[start : start + len(part.rows)] == j])
        flipped = events.of(_negated(events.chunk, rows))
        before, after = (np.sign(own.value("charge").values) for own in (events, flipped))
        if not np.array_equal(after, np.where(events.positions == j, -before, before), equal_nan=True):
            raise InputError(
                f"{events.chunk.source}: a cut or a variable uses the charge, so the flips need it reversed; define "
                "the charge by a column with its sign, and the loose objects without it"
            )
        yield flipped
        flipped.release()
