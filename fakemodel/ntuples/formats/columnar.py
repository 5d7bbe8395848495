"""What the formats of whole columns share: flattening awkward arrays, and cutting a file into chunks."""

import itertools
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from fakemodel.errors import InputError
from fakemodel.ntuples.chunks import Chunk, Column, with_unknown
from fakemodel.ntuples.formats.object_rows import event_keys, grouped
from fakemodel.ntuples.layout import Layout
from fakemodel.support.extras import require
from fakemodel.support.wording import quote

CHUNK_EVENTS = 200_000
LARGEST_CHUNK = 1_500_000


def flat_column(array: Any, name: str) -> Column:
    ak = require("awkward", "events")
    lists = array.layout
    if isinstance(lists, ak.contents.ListOffsetArray) and isinstance(lists.content, ak.contents.NumpyArray):
        starts, values = np.asarray(lists.offsets.data), lists.content.data
        if (
            values.ndim == 1 and values.dtype.kind in "biuf" and not lists.parameter("__array__")
        ):  # the usual branch
            return Column(values[starts[0] : starts[-1]], np.diff(starts).astype(np.int64, copy=False))
    if array.ndim > 2 or array.fields:
        raise InputError(f"column {quote(name)} is nested deeper than a list for each event")
    counts = None
    if array.ndim == 2:
        counts, array = ak.to_numpy(ak.fill_none(ak.num(array), 0)), ak.flatten(array)
    try:
        values = ak.to_numpy(array)
    except (ValueError, TypeError):
        raise InputError(
            f"column {quote(name)} has the type {array.type.content}, not numbers or text"
        ) from None
    if np.ma.is_masked(values):
        values = values.filled("") if values.dtype.kind in "US" else with_unknown(values.data, values.mask)
    return Column(np.asarray(values, str if values.dtype.kind == "S" else None), counts)


def leaf_columns(array: Any, path: tuple[str, ...] = ()) -> dict[str, tuple[str, ...]]:
    """The field ``pt`` of a record ``Electron`` is the column ``Electron_pt``."""
    if not array.fields:
        return {"_".join(filter(None, path)): path}
    return {
        name: leaf for key in array.fields for name, leaf in leaf_columns(array[key], (*path, key)).items()
    }


class ColumnSource(NamedTuple):
    """The columns of one file or tree."""

    source: str
    names: Collection[str]
    edges: Sequence[int]  # the entries at which it is cheap to cut, with 0 and their number
    read: Callable[[int, int, str], Column]  # from a start to a stop
    weight: float = 1.0
    tree: str = ""


def cut_into_chunks(table: ColumnSource, layout: Layout) -> Iterator[Chunk]:
    edges, read = table.edges, table.read

    def chunk(start: int, stop: int) -> Chunk:
        made = Chunk(
            table.source, start, stop - start, table.names, lambda name, text: read(start, stop, name)
        )
        made.read_start = lambda name, text, events: read(0, min(events, edges[-1]), name)
        made.weight = table.weight
        return made

    if keys := event_keys(layout, chunk(0, min(1, edges[-1]))):
        yield grouped(chunk(0, edges[-1]), keys)
        return
    start = 0
    for stop in edges[1:]:
        if stop - start >= CHUNK_EVENTS or (stop == edges[-1] and stop > start):
            cuts = np.linspace(start, stop, 2 + (stop - start - 1) // LARGEST_CHUNK).astype(int).tolist()
            yield from itertools.starmap(chunk, itertools.pairwise(cuts))
            start = stop
