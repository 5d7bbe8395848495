"""Events from an awkward array, a dict of arrays, or a DataFrame."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from fakemodel.errors import InputError
from fakemodel.ntuples.chunks import Chunk
from fakemodel.ntuples.formats.columnar import CHUNK_EVENTS, cut_into_chunks, flat_column, leaf_columns
from fakemodel.ntuples.layout import Layout
from fakemodel.support.extras import require


def array_chunks(given: Any, layout: Layout) -> Iterator[Chunk]:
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
    leaves, edges = leaf_columns(array), [*range(0, len(array), CHUNK_EVENTS), len(array)]
    yield from cut_into_chunks(
        "arrays", layout, leaves, edges, lambda a, b, name: flat_column(array[leaves[name]][a:b], name)
    )
