"""Tables with one row per object. Rows may come in any order, so such a table is read whole."""

import re

import numpy as np

from fakemodel.errors import InputError
from fakemodel.ntuples.chunks import Chunk, Column
from fakemodel.ntuples.layout import Layout
from fakemodel.support.arrays import Array, unique_rows
from fakemodel.support.spreadsheets import MISSING
from fakemodel.support.wording import quote, suggest

UNNAMED_LEVELS = (
    "the DataFrame has an index of several levels without names; name them, and give the layout the one "
    'that counts events as "event"'
)
_ROUNDED = re.compile(r"\d[.,]\d+e\+\d+", re.IGNORECASE)


def event_keys(layout: Layout, rows: Chunk) -> list[str]:
    """The columns that say which event a row belongs to; none if each row is an event."""
    if "event" in layout.spec:
        keys = layout.spec["event"] or []
        keys = [keys] if isinstance(keys, str) else keys
    elif rows.has("__index_level_1__"):  # as pandas stores it
        raise InputError(f"{rows.source}: {UNNAMED_LEVELS}")
    elif rows.has("entry") and rows.has("subentry"):  # as awkward and uproot write a table of objects
        keys = ["entry"]
    else:
        probe = next((name for name in ("tight", "pt") if rows.has(name)), None)
        if (
            probe is None
            or rows.column(probe).counts is not None
            or all(c.prefix for c in layout.collections)
        ):
            return []
        keys = [*(["run"] if rows.has("run") else []), "event"]
    for key in keys:
        if not rows.has(key):
            raise InputError(
                f"{rows.source}: no column {quote(key)} to group the rows into events{suggest(key, rows.names)} "
                '(if each row is an event, write "event": null in the layout)'
            )
    return list(keys)


def _identifiers(rows: Chunk, key: str, lines: Array | None) -> Array:
    ids, counts, _ = rows.column(key, text=True)
    if counts is not None:
        raise InputError(f"{rows.source}: {quote(key)} must have one value for each row")
    if ids.dtype.kind in "UT":
        try:
            return ids.astype(np.int64)
        except (ValueError, OverflowError):
            texts = [re.sub(r"^(\d+)[.,]0*$", r"\1", text) for text in ids.tolist()]
        ids, bad = (
            np.array(texts),
            [text.lower() in MISSING or bool(_ROUNDED.fullmatch(text)) for text in texts],
        )
    else:
        bad = np.isnan(ids).tolist()
    if any(bad):
        where = f"row {bad.index(True)}" if lines is None else f"line {lines[bad.index(True)]}"
        raise InputError(
            f"{rows.source}: {where}: {key} is missing, or rounded by a spreadsheet ({sum(bad):,} such rows)"
        )
    return ids


def grouped(rows: Chunk, keys: list[str], lines: Array | None = None) -> Chunk:
    """Events in the order of their first rows."""
    ids = {key: _identifiers(rows, key, lines) for key in keys}
    event = unique_rows(
        np.stack([np.unique(values, return_inverse=True)[1] for values in ids.values()], axis=1)
    )[1]
    if keys == ["entry"] and rows.has("subentry"):
        places = np.stack([event, np.unique(rows.column("subentry").values, return_inverse=True)[1]], axis=1)
        if len(unique_rows(places)[0]) < rows.size:
            raise InputError(
                f"{rows.source}: the same entry and subentry come twice, as when tables are joined; give the tables "
                'as a list, or name the columns that tell events apart as "event" in the layout'
            )
    first = np.unique(event, return_index=True)[1]
    order = np.argsort(first[event], kind="stable")
    counts = np.bincount(event, minlength=len(first))[np.argsort(first)]

    def read(name: str, text: bool) -> Column:
        values, nested, _ = rows.column(name, text)
        if nested is not None:
            raise InputError(f"column {quote(name)} holds lists, but each row should be one object")
        return Column(values[order], counts)

    chunk = Chunk(rows.source, 0, len(counts), rows.names, read, rows.fold)
    chunk.weight = rows.weight
    chunk.ids = {key: values[np.sort(first)] for key, values in ids.items()}
    chunk.lines = None if lines is None else lines[np.sort(first)]
    return chunk


def ends_of(chunk: Chunk) -> list[str] | None:
    """For a table of objects: its source, and its first and its last event."""
    if not chunk.ids or chunk.size < 2:
        return None
    return [
        chunk.source,
        *(", ".join(f"{key} {ids[end]}" for key, ids in chunk.ids.items()) for end in (0, -1)),
    ]
