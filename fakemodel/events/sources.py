"""ROOT, Parquet and CSV files, and arrays, as chunks of events."""

import glob
import itertools
import os
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from fakemodel.errors import InputError
from fakemodel.events.columns import Chunk, Column
from fakemodel.events.layout import Layout
from fakemodel.events.object_tables import event_keys, grouped, sheet_chunk
from fakemodel.extras import require
from fakemodel.files import PathLike, first_bytes, refuse_overwrite, source_name
from fakemodel.rootfiles import open_root, reading
from fakemodel.text import listing, quote, suggest

EventsLike = Any
"""A path, a pattern such as ``data_*.root``, an awkward array, a dict of arrays, a DataFrame; or a list."""

CHUNK_EVENTS = 200_000
LARGEST_CHUNK = 1_500_000


def _column(array: Any, name: str) -> Column:
    ak = require("awkward", "events")
    if array.ndim > 2 or array.fields:
        raise InputError(f"column {quote(name)} is nested deeper than a list for each event")
    counts = None
    if array.ndim == 2:
        counts, array = ak.to_numpy(ak.fill_none(ak.num(array), 0)), ak.flatten(array)
    values = ak.to_numpy(array)
    if np.ma.is_masked(values):
        values = values.filled("") if values.dtype.kind in "US" else values.astype(float).filled(np.nan)
    return Column(np.asarray(values, str if values.dtype.kind == "S" else None), counts)


def _leaves(array: Any, path: tuple[str, ...] = ()) -> dict[str, tuple[str, ...]]:
    """The field ``pt`` of a record ``Electron`` is the column ``Electron_pt``."""
    if not array.fields:
        return {"_".join(path): path}
    return {name: leaf for key in array.fields for name, leaf in _leaves(array[key], (*path, key)).items()}


def _chunks(
    source: str, layout: Layout, names: Any, edges: Sequence[int], read: Callable[[int, int, str], Column]
) -> Iterator[Chunk]:
    """``edges`` are the entries at which the file is cheap to cut."""

    def chunk(start: int, stop: int) -> Chunk:
        return Chunk(source, start, stop - start, names, lambda name, text: read(start, stop, name))

    if keys := event_keys(layout, chunk(0, min(1, edges[-1]))):
        yield grouped(chunk(0, edges[-1]), keys)
        return
    start = 0
    for stop in edges[1:]:
        if stop - start >= CHUNK_EVENTS or (stop == edges[-1] and stop > start):
            cuts = np.linspace(start, stop, 2 + (stop - start - 1) // LARGEST_CHUNK).astype(int).tolist()
            yield from itertools.starmap(chunk, itertools.pairwise(cuts))
            start = stop


def _root_chunks(path: PathLike, layout: Layout) -> Iterator[Chunk]:
    file, source = open_root(path), source_name(path)
    with reading(path):
        trees = file.keys(cycle=False, filter_classname=["TTree", "TNtuple", "ROOT::RNTuple"])
        likely = [name for name in trees if name.lower() == "events"] or trees
        name = layout.spec.get("tree", likely[0] if len(likely) == 1 else None)
        if name not in trees:
            cause = (
                f"no tree {quote(name)}{suggest(name, trees)}" if name else f"its trees are: {listing(trees)}"
            )
            raise InputError(
                f'{source}: {cause}; name one as "tree" in the layout' if trees else f"{source}: no tree"
            )
        tree = file[name]
        keys = {key.replace(".", "_"): key for key in tree.keys(full_paths=not hasattr(tree, "branches"))}
        edges = [*range(0, tree.num_entries, CHUNK_EVENTS), tree.num_entries]
        if hasattr(tree, "branches"):
            edges = sorted({0, *map(int, tree.common_entry_offsets()), tree.num_entries})

    def read(start: int, stop: int, name: str) -> Column:
        with reading(path):
            return _column(tree[keys[name]].array(entry_start=start, entry_stop=stop), name)

    yield from _chunks(source, layout, keys, edges, read)


def _parquet_chunks(path: PathLike, layout: Layout) -> Iterator[Chunk]:
    parquet, ak = require("pyarrow.parquet", "events"), require("awkward", "events")
    with reading(path):
        metadata = parquet.read_metadata(path)
        leaves = _leaves(ak.from_arrow(parquet.read_schema(path).empty_table()))
        edges = np.cumsum(
            [0, *(metadata.row_group(i).num_rows for i in range(metadata.num_row_groups))]
        ).tolist()

    def read(start: int, stop: int, name: str) -> Column:
        groups = [
            i for i, (first, last) in enumerate(itertools.pairwise(edges)) if first < stop and last > start
        ]
        with reading(path), parquet.ParquetFile(path, metadata=metadata) as file:
            table = file.read_row_groups(groups, columns=[leaves[name][0]], use_threads=False)
            part = table.slice(start - edges[groups[0]] if groups else 0, stop - start)
            return _column(ak.from_arrow(part)[leaves[name]], name)

    yield from _chunks(source_name(path), layout, leaves, edges, read)


def _array_chunks(given: Any, layout: Layout) -> Iterator[Chunk]:
    ak = require("awkward", "events")

    def plain(column: Any) -> Any:
        column = column.to_numpy() if hasattr(column, "iloc") else column
        return column.tolist() if isinstance(column, np.ndarray) and column.dtype.kind in "OT" else column

    try:
        array = ak.Array(
            {key: plain(column) for key, column in given.items()} if hasattr(given, "keys") else given
        )
    except (TypeError, ValueError) as error:
        raise InputError(f"cannot use these events ({str(error).splitlines()[0]})") from None
    if not array.fields:
        raise InputError("an array of events needs named fields")
    leaves, edges = _leaves(array), [*range(0, len(array), CHUNK_EVENTS), len(array)]
    yield from _chunks(
        "arrays", layout, leaves, edges, lambda a, b, name: _column(array[leaves[name]][a:b], name)
    )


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
        return _array_chunks(given, layout)
    start = b"root" if "://" in os.fspath(given) else first_bytes(given)
    if start == b"root":
        return _root_chunks(given, layout)
    if start == b"PAR1":
        return _parquet_chunks(given, layout)
    if os.fspath(given).endswith((".root", ".parquet")) or start == b"PK\x03\x04":
        raise InputError(f"{source_name(given)}: not a ROOT, Parquet or CSV file")
    return iter([sheet_chunk(given, layout)])
