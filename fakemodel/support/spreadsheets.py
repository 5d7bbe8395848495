"""Reading CSV as people and spreadsheets save it."""

import csv
import io
import itertools
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from fakemodel.errors import InputError
from fakemodel.support.arrays import Array
from fakemodel.support.files import read_text, source_name
from fakemodel.support.wording import listing, plural, quote, suggest

TEXT = np.dtypes.StringDType()
_DELIMITERS = ",;\t|"
_SPACES = " \t\u00a0\u202f\u200b\ufeff"
_TRUE = ("true", "t", "yes", "y", "tight", "wahr", "vrai", "vero", "verdadero")
_FALSE = ("false", "f", "no", "n", "loose", "l", "falsch", "faux", "falso")
MISSING = ("", "na", "n/a", "#n/a", "null", "none", "-")
_UNIT = re.compile(r"[\[(]?\s*([KMGT]eV|rad|mm|cm|%|)(?:/c)?\s*[\])]?|-", re.IGNORECASE)
_GROUPED = {  # by decimal mark
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+\.\d+"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+,\d+"),
}
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+")


def is_data_frame(given: object) -> bool:
    return hasattr(given, "to_csv") and hasattr(given, "columns")


def header_name(text: str) -> str:
    return text.strip(_SPACES).lower().replace("flavor", "flavour").replace(" ", "_")


def _find_header(text: str, keys: tuple[str, ...], name: str) -> tuple[int, str]:
    """The line and delimiter that give most of the ``keys`` as column names; without any, most columns."""
    lines, candidates = list(itertools.islice(io.StringIO(text, newline=""), 30)), []
    for (i, line), delimiter in itertools.product(enumerate(lines), _DELIMITERS):
        fields = next(
            csv.reader([line[:100_000].replace("\0", "")], delimiter=delimiter, skipinitialspace=True), []
        )
        names = {header_name(field) for field in fields} - {""}
        candidates.append((len(names & set(keys)), sum(n[0].isalpha() for n in names), -i, delimiter))
    if not candidates or max(candidates)[1] < 2:
        raise InputError(f"{name}: found no header line with column names, such as {','.join(keys)}")
    *_, line_index, delimiter = max(candidates)
    return -line_index, delimiter


def _units(header: list[str], row: list[str]) -> dict[str, str]:
    matches = [_UNIT.fullmatch(field.strip(_SPACES)) for field in row]
    return {name: m[1] for name, m in zip(header, matches) if m and m[1]} if all(matches) else {}


def _without_grouping(cells: Array) -> Array:
    """A number with both marks, such as 15,000.0, shows that the first one groups thousands in this column."""
    with_both = cells[(np.strings.find(cells, ",") >= 0) & (np.strings.find(cells, ".") >= 0)].tolist()
    for mark, other in (".,", ",."):
        if with_both and all(map(_GROUPED[mark].fullmatch, with_both)):
            grouped = re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{other}\d{{3}})+(\{mark}\d+)?")
            if all(map(grouped.fullmatch, cells[np.strings.find(cells, other) >= 0].tolist())):
                return np.strings.replace(cells, other, "")
    return cells


class Sheet:
    """Columns of text, with names in lower case. ``keys`` are names that the header is likely to have."""

    def __init__(self, source: Any, keys: tuple[str, ...]) -> None:
        """``source`` is a path or a DataFrame."""
        if is_data_frame(source):
            self.name, text = "the DataFrame", source.to_csv(index=any(source.index.names))
        else:
            self.name, text = source_name(source), read_text(source)
        skipped, self._delimiter = _find_header(text, keys, self.name)
        self._marks: dict[str, str] = {}  # where each decimal mark was first seen
        rows = self._rows(itertools.islice(io.StringIO(text, newline=""), skipped, None), skipped)
        written = next(rows)[1]
        header = [header_name(field) for field in written]
        self.spelling = {name: field.strip(_SPACES).replace(" ", "_") for name, field in zip(header, written)}
        self.names = [name for name in header if name]
        if repeated := [name for name in self.names if self.names.count(name) > 1]:
            raise InputError(f"{self.name}: two columns are named {quote(repeated[0])}")
        width = max(i for i, name in enumerate(header) if name) + 1
        first = list(itertools.islice(rows, 1))
        self.units = _units(header, first[0][1]) if first else {}  # from a row of units under the header
        rows = itertools.chain([] if self.units else first, rows)
        blocks: list[Array] = [np.zeros((0, width), TEXT)]
        lines = [np.zeros(0, int)]
        while batch := list(itertools.islice(rows, 100_000)):
            for line, row in batch:
                if len(row) < width or "".join(row[len(header) :]).strip():
                    raise InputError(
                        f"{self.name}: line {line}: {plural(len(row), 'field')} for {width} columns "
                        f"({listing(self.names)}) in {quote(self._delimiter.join(row))}"
                    )
            blocks.append(np.strings.strip(np.array([row[:width] for _, row in batch], TEXT), _SPACES))
            lines.append(np.array([line for line, _ in batch]))
        cells, self.lines = np.concatenate(blocks), np.concatenate(lines)
        self._columns = {name: cells[:, i] for i, name in enumerate(header) if name}

    def _rows(self, lines: Iterator[str], skipped: int) -> Iterator[tuple[int, list[str]]]:
        reader = csv.reader(lines, delimiter=self._delimiter, skipinitialspace=True)
        try:
            for row in reader:
                if "".join(row).strip(_SPACES + "\x1a"):
                    yield skipped + reader.line_num, row
        except csv.Error as error:
            raise InputError(
                f"{self.name}: line {skipped + reader.line_num}: not valid CSV ({error})"
            ) from None

    def fault(self, row: int, message: str) -> InputError:
        return InputError(f"{self.name}: line {self.lines[row]}: {message}")

    def text(self, name: str) -> Array:
        if header_name(name) not in self._columns:
            raise InputError(f"{self.name}: no column {quote(name)}{suggest(name, self.names)}")
        return self._columns[header_name(name)]

    def _with_points(self, name: str, cells: Array) -> Array:
        """A file has one decimal mark. Where a comma could also group thousands, it is refused."""
        for mark in ",.":
            rows = np.flatnonzero(np.strings.find(cells, mark) >= 0)
            if not len(rows):
                continue
            self._marks.setdefault(mark, f"{quote(cells[rows[0]])} on line {self.lines[rows[0]]}")
            if len(self._marks) > 1:
                raise InputError(
                    f"{self.name}: numbers with a comma ({self._marks[',']}) and with a point "
                    f"({self._marks['.']}); use one decimal mark, and no thousands separator"
                )
            if mark == "," and self._delimiter != ";" and all(map(_THOUSANDS.fullmatch, cells[rows])):
                raise self.fault(
                    rows[0], f"{name} {quote(cells[rows[0]])} is ambiguous; write decimal points"
                )
        return np.strings.replace(cells, ",", ".") if "," in self._marks else cells

    def numbers(self, name: str, exact: bool = False) -> Array:
        """Words for true and false count as 1 and 0, and an empty field as NaN. With ``exact``, whole numbers
        that a float cannot hold stay whole."""
        cells = self.text(name)
        try:
            values = cells.astype(float)
        except ValueError:
            pass
        else:
            self._with_points(name, cells)
            if exact and (np.abs(values) >= 2**53).any():
                with suppress(ValueError, OverflowError):
                    return cells.astype(np.int64 if values.min() < 0 else np.uint64)
            return values
        cells = _without_grouping(np.strings.replace(np.strings.lower(cells), "\u2212", "-"))
        for words, number in ((_TRUE, "1"), (_FALSE, "0"), (MISSING, "nan")):
            cells[np.isin(cells, np.array(words, TEXT))] = number
        bad = [
            i for i, cell in enumerate(np.strings.replace(cells, ",", ".").tolist()) if not is_number(cell)
        ]
        if bad:
            more = f", nor are {len(bad) - 1:,} more" if len(bad) > 1 else ""
            raise self.fault(bad[0], f"{name} {quote(self.text(name)[bad[0]])} is not a number{more}")
        return self._with_points(name, cells).astype(float)


def is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True
