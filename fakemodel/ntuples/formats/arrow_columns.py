"""Columns from Arrow, which is how Parquet files and DataFrames are read."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from fakemodel.errors import InputError
from fakemodel.ntuples.chunks import Column, with_unknown
from fakemodel.support.extras import require
from fakemodel.support.wording import quote

FieldPath = tuple[str, ...]
"""A column, and the fields of the records within it."""


def _is_list(kind: Any) -> bool:
    types = require("pyarrow", "events").types
    return bool(types.is_list(kind) or types.is_large_list(kind) or types.is_fixed_size_list(kind))


def field_paths(fields: Any, path: FieldPath = ()) -> Iterator[FieldPath]:
    """Of every column and field that is no record. Its type is not looked at until it is read."""
    arrow = require("pyarrow", "events")
    for field in fields:
        kind = getattr(field.type, "storage_type", field.type)
        while _is_list(kind):
            kind = getattr(kind.value_type, "storage_type", kind.value_type)
        yield from (
            field_paths(kind, (*path, field.name)) if arrow.types.is_struct(kind) else [(*path, field.name)]
        )


def column_name(path: FieldPath) -> str:
    """The field ``pt`` of a record ``Electron`` is the column ``Electron_pt``."""
    return "_".join(filter(None, path)).replace(".", "_")


def arrow_column(array: Any, fields: FieldPath, name: str) -> Column:
    """A null list is empty. A null number is NaN, and null text is ""."""
    arrow, compute = require("pyarrow", "events"), require("pyarrow.compute", "events")
    types, counts = arrow.types, None
    if isinstance(array, arrow.ChunkedArray):
        array = array.chunk(0) if array.num_chunks == 1 else array.combine_chunks()
    while True:
        if isinstance(array, arrow.ExtensionArray):
            array = array.storage
        elif types.is_dictionary(array.type):
            array = array.dictionary_decode()
        elif types.is_struct(array.type):
            array, fields = compute.struct_field(array, [fields[0]]), fields[1:]
        elif not _is_list(array.type):
            break
        elif counts is None:
            counts = compute.list_value_length(array).fill_null(0).to_numpy().astype(np.int64)
            array = array.flatten()
        else:
            raise InputError(f"column {quote(name)} is nested deeper than a list for each event")
    kind = array.type
    if "string" in str(kind) or "binary" in str(kind):
        coded = array.cast(arrow.large_string()).fill_null("").dictionary_encode()
        return Column(np.array(coded.dictionary.to_pylist(), str)[coded.indices.to_numpy()], counts)
    is_number = types.is_integer(kind) or types.is_floating(kind) or types.is_boolean(kind)
    if not (is_number or types.is_decimal(kind) or types.is_null(kind)):
        raise InputError(f"column {quote(name)} has the type {kind}, not numbers or text")
    if types.is_integer(kind) and array.null_count:
        is_null = array.is_null().to_numpy(zero_copy_only=False)
        return Column(with_unknown(array.fill_null(0).to_numpy(), is_null), counts)
    if not is_number or (array.null_count and not types.is_floating(kind)):
        array = array.cast(arrow.float64(), safe=False)
    return Column(array.to_numpy(zero_copy_only=False), counts)
