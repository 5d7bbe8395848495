"""Writing columns of weights, piece by piece, to ROOT, Parquet or CSV."""

import os
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from fakemodel.errors import InputError
from fakemodel.support.arrays import Array
from fakemodel.support.extras import require
from fakemodel.support.files import PathLike, atomic, source_name
from fakemodel.support.wording import spreadsheet_text

Columns = dict[str, Array]
TREE = "weights"


def column_names(parameters: Iterable[str]) -> dict[str, tuple[str, int]]:
    """A column for each parameter and side, with a name that ROOT accepts."""
    names: dict[str, tuple[str, int]] = {}
    for parameter in parameters:
        stem = "weight_" + re.sub(r"[^A-Za-z0-9]+", "_", parameter)
        while f"{stem}_up" in names:
            stem += "_"
        names |= {f"{stem}_up": (parameter, 0), f"{stem}_down": (parameter, 1)}
    return names


def _root_writer(path: Path, first: Columns, stack: ExitStack) -> Callable[[Columns], None]:
    file = stack.enter_context(require("uproot", "events").recreate(path))
    numeric = {name: values.dtype for name, values in first.items() if values.dtype.kind in "iuf"}
    tree = file.mktree(TREE, numeric)
    return lambda columns: (
        tree.extend({name: columns[name] for name in numeric}) if len(columns["weight"]) else None
    )


def _arrow_writer(path: Path, first: Columns, stack: ExitStack, is_csv: bool) -> Callable[[Columns], None]:
    arrow = require("pyarrow", "events")

    def table(columns: Columns) -> Any:
        texts = {
            n: [spreadsheet_text(x) for x in v] for n, v in columns.items() if is_csv and v.dtype.kind in "UT"
        }
        return arrow.table(columns | texts)

    schema = table(first).schema
    if is_csv:
        writer = stack.enter_context(require("pyarrow.csv", "events").CSVWriter(str(path), schema))
    else:
        writer = stack.enter_context(require("pyarrow.parquet", "events").ParquetWriter(path, schema))
    return lambda columns: writer.write_table(table(columns))


@contextmanager
def weight_file(path: PathLike) -> Iterator[Callable[[Columns], None]]:
    """A function that appends rows. The file appears only if all goes well."""
    suffix = os.path.splitext(path)[1].lower()
    if suffix not in (".root", ".parquet", ".csv"):
        raise InputError(
            f"{source_name(path)}: the name of a weights file must end in .root, .parquet or .csv"
        )
    with atomic(path) as scratch, ExitStack() as stack:
        opened: list[tuple[Callable[[Columns], None], dict[str, np.dtype]]] = []

        def append(columns: Columns) -> None:
            types = {name: np.dtype(str) if v.dtype.kind in "UT" else v.dtype for name, v in columns.items()}
            if not opened:
                is_root = suffix == ".root"
                write = (
                    _root_writer(scratch, columns, stack)
                    if is_root
                    else _arrow_writer(scratch, columns, stack, suffix == ".csv")
                )
                opened.append((write, types))
            if types != opened[0][1]:
                raise InputError(
                    "the inputs name their events in different ways; write a weights file for each"
                )
            opened[0][0](columns)

        yield append
        if not opened:
            append({"file": np.zeros(0, np.int32), "entry": np.zeros(0, np.int64), "weight": np.zeros(0)})
