"""Events from a Parquet file."""

import re
from itertools import pairwise
from typing import Any

from fakemodel.ntuples.chunks import Column
from fakemodel.ntuples.formats.arrow_columns import FieldPath, arrow_column, column_name, field_paths
from fakemodel.ntuples.formats.columnar import ColumnSource
from fakemodel.ntuples.formats.parquet_extras import implied_columns
from fakemodel.support.arrays import offsets
from fakemodel.support.extras import require
from fakemodel.support.files import PathLike, source_name
from fakemodel.support.root.files import opened, reading


def _stored_paths(metadata: Any) -> dict[FieldPath, str]:
    """By column and fields, the path in the file, where a list is two more levels."""
    paths = (metadata.schema.column(i).path for i in range(metadata.num_columns))
    return {tuple(re.sub(r"\.list\.\w+", "", path).split(".")): path for path in paths}


def _untupled(fields: FieldPath) -> FieldPath:
    """pandas writes a column of several levels as the text of a tuple."""
    is_tuple = re.fullmatch(r"\('[^']*'(, '[^']*')+\)", fields[0])
    return (*re.findall(r"'([^']*)'", fields[0]), *fields[1:]) if is_tuple else fields


def parquet_table(path: PathLike) -> ColumnSource:
    parquet = require("pyarrow.parquet", "events")
    with reading(path), opened(path) as stream:
        metadata = parquet.read_metadata(stream)
        schema = metadata.schema.to_arrow_schema()
    implied = implied_columns(path, schema)
    paths, stored = (
        {column_name(_untupled(fields)): fields for fields in field_paths(schema)},
        _stored_paths(metadata),
    )
    edges = offsets([metadata.row_group(i).num_rows for i in range(metadata.num_row_groups)]).tolist()

    def read(start: int, stop: int, name: str) -> Column:
        if name not in paths:
            return Column(implied[name](start, stop))
        column, *fields = paths[name]
        groups = [i for i, (first, last) in enumerate(pairwise(edges)) if first < stop and last > start]
        # Arrow cannot read one field alone of an extension type.
        is_whole = "extension" in str(schema.field(column).type)
        wanted = column if is_whole else stored.get(paths[name], column)
        if not groups:
            nothing = require("pyarrow", "events").chunked_array([], schema.field(column).type)
            return arrow_column(nothing, tuple(fields), name)
        with reading(path), opened(path) as stream, parquet.ParquetFile(stream, metadata=metadata) as file:
            table = file.read_row_groups(groups, columns=[wanted], use_threads=False)
        part = table.column(column).slice(start - edges[groups[0]], stop - start)
        return arrow_column(part, tuple(fields), name)

    return ColumnSource(source_name(path), {*implied, *paths}, edges, read)
