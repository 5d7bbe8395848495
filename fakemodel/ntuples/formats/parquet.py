"""Events from a Parquet file."""

import itertools
from collections.abc import Iterator

import numpy as np

from fakemodel.ntuples.chunks import Chunk, Column
from fakemodel.ntuples.formats.columnar import cut_into_chunks, flat_column, leaf_columns
from fakemodel.ntuples.layout import Layout
from fakemodel.support.extras import require
from fakemodel.support.files import PathLike, source_name
from fakemodel.support.root_files import reading


def parquet_chunks(path: PathLike, layout: Layout) -> Iterator[Chunk]:
    parquet, ak = require("pyarrow.parquet", "events"), require("awkward", "events")
    with reading(path):
        metadata = parquet.read_metadata(path)
        leaves = leaf_columns(ak.from_arrow(parquet.read_schema(path).empty_table()))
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
            return flat_column(ak.from_arrow(part)[leaves[name]], name)

    yield from cut_into_chunks(source_name(path), layout, leaves, edges, read)
