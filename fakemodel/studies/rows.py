"""A study's table, with one row per data set and method, and its CSV form."""

import csv
import io
import math
from collections.abc import Iterable

import numpy as np

from fakemodel.errors import InputError
from fakemodel.support.arrays import Array
from fakemodel.support.files import PathLike, read_text, source_name
from fakemodel.support.wording import spreadsheet_text

NUMBERS = (
    "n_tight", "fake_rate", "down", "up", "mu_hat", "gof_p_value", "CLsb", "CLs", "limit_CLsb", "limit_CLs",
    "failed_toys",
)  # fmt: skip
ROW = np.dtype([("dataset", int), ("method", "U1"), *((name, float) for name in NUMBERS), ("error", object)])
COLUMNS = ("dataset", "method", *NUMBERS, "error")


def blank_rows(datasets: Iterable[int], methods: Iterable[str]) -> Array:
    return np.array(
        [(i, method, *[math.nan] * len(NUMBERS), "") for i in datasets for method in methods], ROW
    )


def to_csv(rows: Array) -> str:
    """Numbers keep all their digits; one that was not computed is left empty."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(COLUMNS)
    for dataset, method, *numbers, error in rows.tolist():
        writer.writerow([dataset, method, *("" if x != x else x for x in numbers), spreadsheet_text(error)])
    return text.getvalue()


def read_csv(path: PathLike, datasets: range, methods: list[str]) -> Array:
    try:
        header, *lines = csv.reader(io.StringIO(read_text(path), newline=""))
        found = [
            (int(i), method, *(float(x or "nan") for x in numbers), error)
            for i, method, *numbers, error in lines
        ]
        if tuple(header) == COLUMNS and [row[:2] for row in found] == [
            (i, m) for i in datasets for m in methods
        ]:
            return np.array(found, ROW)
    except (ValueError, csv.Error):
        pass
    raise InputError(
        f"{source_name(path)}: damaged or edited; delete it, and the study will compute it again"
    )
