"""The base of all result objects."""

import dataclasses
import html
import logging
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

from fakemodel.support.wording import printable

log = logging.getLogger("fakemodel")

Progress = Callable[[str, int, int], None]
"""Called with what is being done, how much is done, and how much there is."""

Table = list[list[str]]


def _plain(value: Any) -> Any:
    if isinstance(value, Record):
        return value.to_dict()
    if dataclasses.is_dataclass(value):
        return {field.name: _plain(getattr(value, field.name)) for field in dataclasses.fields(value)}
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if hasattr(value, "tolist"):
        return _plain(value.tolist())
    return None if isinstance(value, float) and not math.isfinite(value) else value


def number(value: float | None, error: float | None = None) -> str:
    """Four digits for a table."""
    if value is None or math.isnan(value):
        return "-"
    if math.isinf(value):
        return "infinite"
    text = f"{value:.0f}" if 1e4 <= abs(value) < 1e9 else f"{value:#.4g}".rstrip(".") if value else "0"
    return f"{text} +- {error:.2g}" if error and error > 0 else text


def html_table(table: Table, cell: Callable[[str], str] = lambda text: html.escape(printable(text))) -> str:
    """A table whose first row is its header."""
    rows = []
    for i, row in enumerate(table):
        tag = "td" if i else "th"
        rows.append("".join(f"<{tag}>{cell(entry)}</{tag}>" for entry in row))
    return "<table>" + "".join(f"<tr>{row}</tr>" for row in rows) + "</table>"


def _text_table(table: Table) -> str:
    rows = [[printable(entry) for entry in row] for row in table]
    widths = [max(map(len, column)) for column in zip(*rows)]
    return "\n".join("   ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


class Record:
    """A frozen dataclass that turns into JSON, and shows as tables in a terminal or a notebook."""

    def to_dict(self) -> dict[str, Any]:
        """The result in plain JSON types. What is undefined or infinite is ``None``."""
        fields = dataclasses.fields(self)  # type: ignore[arg-type]
        return {field.name: _plain(getattr(self, field.name)) for field in fields if field.repr}

    def tables(self) -> Sequence[Table]:
        return ()

    def __str__(self) -> str:
        return "\n\n".join(map(_text_table, self.tables())) or repr(self)

    def _repr_html_(self) -> str:
        notes = [f"<p>Warning: {html.escape(text)}</p>" for text in getattr(self, "warnings", ())]
        return "".join([*map(html_table, self.tables()), *notes]) or html.escape(str(self))


R = TypeVar("R")


def announce(result: R) -> R:
    """Log a result's warnings, so that they are seen by those who read only its numbers."""
    for warning in getattr(result, "warnings", ()):
        log.warning(warning)
    return result
