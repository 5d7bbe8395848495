"""Events from an awkward array, a dict of arrays, a list of records, a DataFrame or an Arrow table."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from fakemodel.errors import InputError
from fakemodel.ntuples.chunks import Chunk, Column
from fakemodel.ntuples.formats.arrow_columns import FieldPath, arrow_column, column_name, field_paths
from fakemodel.ntuples.formats.columnar import (
    CHUNK_EVENTS,
    ColumnSource,
    cut_into_chunks,
    flat_column,
    leaf_columns,
)
from fakemodel.ntuples.formats.object_rows import UNNAMED_LEVELS
from fakemodel.ntuples.layout import Layout
from fakemodel.support.extras import require
from fakemodel.support.wording import listing, printable, quote

Readers = dict[str, Callable[[int, int], Column]]
"""By column, what reads the rows from a start to a stop."""


def _refuse(name: str, error: Exception, start: int, stop: int) -> Column:
    raise InputError(f"cannot use the column {quote(name)} ({printable(str(error).splitlines()[0][:160])})")


def _awkward_readers(array: Any, prefix: tuple[str, ...] = ()) -> Readers:
    def read(name: str, path: tuple[str, ...], start: int, stop: int) -> Column:
        return flat_column((array[path] if path else array)[start:stop], name)

    leaves = leaf_columns(array, prefix)
    return {name: partial(read, name, path[len(prefix) :]) for name, path in leaves.items()}


def _arrow_readers(name: str, array: Any) -> Readers:
    def read(path: FieldPath, start: int, stop: int) -> Column:
        return arrow_column(array.slice(start, stop - start), path[1:], column_name(path))

    paths = field_paths([require("pyarrow", "events").field(name, array.type)])
    return {column_name(path): partial(read, path) for path in paths}


def _readers(name: str, column: Any) -> Readers:
    """A column that cannot be converted is an error only if it is read."""
    try:
        if hasattr(column, "iloc"):
            column = require("pyarrow", "events").array(column, from_pandas=True)
        if type(column).__module__.startswith("pyarrow"):
            return _arrow_readers(name, column)
        if isinstance(column, np.ndarray) and column.ndim == 1 and column.dtype.kind in "biufU":
            if not np.ma.isMaskedArray(column):
                return {name: lambda start, stop: Column(column[start:stop])}
        elif isinstance(column, np.ndarray) and column.dtype.kind in "OT":
            column = column.tolist()
        return _awkward_readers(require("awkward", "events").Array(column), (name,))
    except (TypeError, ValueError, NotImplementedError, OverflowError) as error:
        return {name: partial(_refuse, name, error)}


def _frame_columns(frame: Any, layout: Layout) -> dict[str, Any]:
    """The named levels of the index are columns too."""
    index = frame.index
    if index.nlevels > 1 and None in index.names and "event" not in layout.spec:
        raise InputError(UNNAMED_LEVELS)
    columns = {
        str(name): index.get_level_values(name).to_series() for name in index.names if name is not None
    }
    for i, label in enumerate(frame.columns):
        parts = label if isinstance(label, tuple) else (label,)
        columns[column_name(tuple(map(str, parts)))] = frame.iloc[:, i]
    return columns


def array_chunks(given: Any, layout: Layout) -> Iterator[Chunk]:
    if hasattr(given, "iloc") and hasattr(given, "columns"):
        given = _frame_columns(given, layout)
    elif isinstance(given, np.ndarray) and given.dtype.names and given.dtype.hasobject:
        given = {name: np.asarray(given[name]) for name in given.dtype.names}
    elif hasattr(given, "column_names"):
        given = dict(zip(given.column_names, given.columns))
    if hasattr(given, "keys"):
        sizes = {
            str(name): len(column) if hasattr(column, "__len__") else 1 for name, column in given.items()
        }
        if len(set(sizes.values())) > 1:
            raise InputError(
                f"the columns differ in length: {listing(f'{name} {n}' for name, n in sizes.items())}"
            )
        size, readers = max(sizes.values(), default=0), Readers()
        for name, column in given.items():
            readers |= _readers(str(name), column)
    else:
        try:
            array = require("awkward", "events").Array(given)
        except (TypeError, ValueError) as error:
            raise InputError(f"cannot use these events ({str(error).splitlines()[0]})") from None
        size, readers = len(array), _awkward_readers(array) if array.fields else {}
    if not readers:
        raise InputError("an array of events needs named fields")
    edges = [*range(0, size, CHUNK_EVENTS), size]
    table = ColumnSource("arrays", readers, edges, lambda start, stop, name: readers[name](start, stop))
    yield from cut_into_chunks(table, layout)
