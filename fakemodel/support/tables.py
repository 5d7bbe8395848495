"""The one type of table. It is written as text, CSV, TeX, HTML and HEPData, or handed to pandas."""

import csv
import html
import io
import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple, Self

from fakemodel.errors import InputError
from fakemodel.support.json_documents import Json
from fakemodel.support.labels import Label
from fakemodel.support.wording import printable, spreadsheet_text

_LATEX = {c: "\\" + c for c in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": "$<$",
    ">": "$>$",
    "[": "{[}",
    "|": "$|$",
}


MOST_DECIMALS = 8


class Number(str):
    """A number as it is shown. It keeps its value and its errors, for the formats that want them in full."""

    value: float | None
    down: float | None = None
    up: float | None = None
    two_sided: tuple[str, str, str] | None = (
        None  # the three as they are shown, if the errors are given apart
    )

    @classmethod
    def of(cls, text: str, value: float | None, error: float | None = None) -> Self:
        figure = cls(text)
        figure.value, figure.down, figure.up = value, error, error
        return figure

    @classmethod
    def interval(cls, value: float, down: float, up: float, form: str | None = None) -> Self:
        """From ``value - down`` to ``value + up``. ``form`` is the format of each; by default the larger error
        decides."""
        decimals = min(
            decimals_for(max((side for side in (down, up) if side < math.inf), default=1.0) or 1e-3),
            MOST_DECIMALS,
        )
        first, second, third = (
            format(x, form) if form else str(fixed(x, decimals)) for x in (value, down, up)
        )
        shown = first, second, third
        figure = cls("{} -{} +{}".format(*shown))
        figure.value, figure.down, figure.up, figure.two_sided = value, down, up, shown
        return figure


def number(value: float | None, error: float | None = None) -> Number:
    """With four digits."""
    if value is None or math.isnan(value):
        return Number.of("-", None)
    if math.isinf(value):
        return Number.of("infinite", value)
    text = f"{value:.0f}" if 1e4 <= abs(value) < 1e9 else f"{value:#.4g}".rstrip(".") if value else "0"
    return (
        Number.of(f"{text} +- {error:.2g}", value, error) if error and error > 0 else Number.of(text, value)
    )


def decimals_for(error: float) -> int:
    """By the rule of the Particle Data Group: an error whose first three digits are 355 to 949 keeps one of them, and
    any other two. Tens have -1."""
    if not 0 < error < math.inf:
        return 0
    leading, exponent = f"{error:.2e}".split("e")
    return (1 if float(leading) < 3.55 else 0) - int(exponent)


def fixed(value: float | None, decimals: int) -> Number:
    """Rounded, and never with an exponent or as -0."""
    if value is None or not math.isfinite(value):
        return number(value)
    return Number.of(f"{round(value, decimals) + 0:.{max(decimals, 0)}f}", value)


def with_error(value: float, error: float) -> Number:
    """An error that is next to nothing does not decide the digits."""
    decimals = decimals_for(error if error > 1e-7 * abs(value) else abs(value) / 100)
    decimals = min(decimals, MOST_DECIMALS) if abs(value) + error > 10.0**-MOST_DECIMALS else 0
    return Number.of(f"{fixed(value, decimals)} +- {fixed(error, decimals)}", value, error)


class BinEdges(NamedTuple):
    """A bin, in a table for HEPData."""

    low: float
    high: float


class Heading(str):
    """That of a column, with HEPData's qualifiers."""

    qualifiers: dict[str, str]

    @classmethod
    def of(cls, text: str, **qualifiers: str) -> Self:
        heading = cls(text)
        heading.qualifiers = qualifiers
        return heading


def _shown(cell: Any) -> str:
    return cell if isinstance(cell, str) else str(cell) if isinstance(cell, int) else number(cell)


def _latex_cell(text: str) -> str:
    if isinstance(text, Label):
        return "".join(
            f"${printable(part)}$" if is_maths else _latex_cell(part) for part, is_maths in text.parts()
        )
    if isinstance(text, Number) and text.two_sided:
        return "${}_{{-{}}}^{{+{}}}$".format(*text.two_sided)
    escaped = "".join(_LATEX.get(c, c) for c in printable(text))
    return escaped.replace(" +- ", r" $\pm$ ").replace("+-", r"$\pm$")


def _hepdata_cell(cell: Any) -> Json:
    """HEPData writes a missing number as a dash, and refuses an error of 0."""
    if isinstance(cell, BinEdges):
        return cell._asdict()
    value = cell.value if isinstance(cell, Number) else str(cell) if isinstance(cell, str) else cell
    if value is None or (isinstance(value, float) and not math.isfinite(value)):
        return {"value": "-"}
    if not (isinstance(cell, Number) and cell.down is not None and (cell.two_sided or cell.up)):
        return {"value": value}
    error = {"asymerror": {"minus": -cell.down, "plus": cell.up}} if cell.two_sided else {"symerror": cell.up}
    return {"value": value, "errors": [error | {"label": "total"}]}


class Table(list[list[Any]]):
    """Rows, of which the first is the header. A cell is text, a number, a ``Number`` or None."""

    def __init__(self, rows: Iterable[Iterable[Any]] = (), ruled: Iterable[int] = ()) -> None:
        """The ``ruled`` rows begin a new part, which TeX sets off by a line."""
        super().__init__(map(list, rows))
        self.ruled = set(ruled)

    @classmethod
    def of_columns(cls, *columns: tuple[str, Iterable[Any]]) -> Self:
        """From the heading and the cells of each."""
        return cls(zip(*([heading, *cells] for heading, cells in columns)))

    def __str__(self) -> str:
        rows = [[printable(_shown(cell)) for cell in row] for row in self]
        widths = [max(map(len, column)) for column in zip(*rows)]
        return "\n".join("   ".join(map(str.ljust, row, widths)).rstrip() for row in rows)

    def csv(self, warnings: Sequence[str] = ()) -> str:
        """Any ``warnings`` stand in a last column, all in its first row."""
        rows: Iterable[list[Any]] = self
        if warnings:
            notes = itertools.chain(["warnings", " | ".join(warnings)], itertools.repeat(""))
            rows = ([*row, note] for row, note in zip(self, notes))
        text = io.StringIO()
        cells = ([spreadsheet_text(cell) if isinstance(cell, str) else cell for cell in row] for row in rows)
        csv.writer(text, lineterminator="\n").writerows(cells)
        return text.getvalue()

    def latex(self) -> str:
        """A plain ``tabular``, which needs no package."""
        lines = [r"\begin{tabular}{l" + "r" * (len(self[0]) - 1) + "}", r"\hline"]
        for i, row in enumerate(self):
            lines += [r"\hline"] if i in self.ruled else []
            lines.append(" & ".join(_latex_cell(_shown(cell)) for cell in row) + r" \\")
            lines += [r"\hline"] if i == 0 else []
        return "\n".join([*lines, r"\hline", r"\end{tabular}", ""])

    def html(self, as_html: Callable[[str], str] = lambda text: html.escape(printable(text))) -> str:
        rows = []
        for i, row in enumerate(self):
            tag = "td" if i else "th"
            rows.append("".join(f"<{tag}>{as_html(_shown(cell))}</{tag}>" for cell in row))
        return "<table>" + "".join(f"<tr>{row}</tr>" for row in rows) + "</table>"

    def _repr_html_(self) -> str:
        return self.html()

    def hepdata(self, independent: int = 1) -> Json:
        """The first columns are the ``independent`` variables."""
        columns = []
        for heading, *cells in zip(*self):
            columns.append({"header": {"name": str(heading)}, "values": list(map(_hepdata_cell, cells))})
            if isinstance(heading, Heading):
                columns[-1]["qualifiers"] = [
                    {"name": key, "value": x} for key, x in heading.qualifiers.items()
                ]
        return {"independent_variables": columns[:independent], "dependent_variables": columns[independent:]}

    def to_pandas(self) -> Any:
        """A DataFrame with the numbers in full, indexed by the first column. Errors get columns of their own."""
        try:
            import pandas as pd
        except ImportError:
            raise InputError("this needs pandas; pip install pandas") from None
        (title, *names), *others = zip(*self)
        columns = {}
        for heading, *cells in others:
            columns[str(heading)] = [cell.value if isinstance(cell, Number) else cell for cell in cells]
            if any(isinstance(cell, Number) and cell.up is not None for cell in cells):
                for side in ("down", "up"):
                    columns[f"{heading} {side}"] = [getattr(cell, side, None) for cell in cells]
        return pd.DataFrame(columns, pd.Index(list(map(str, names)), name=str(title)))


def latex_text(tables: Iterable[Table], warnings: Sequence[str] = ()) -> str:
    """Any ``warnings`` come first, as comments."""
    return "\n".join(
        [*(f"% Warning: {printable(text)}" for text in warnings), *(table.latex() for table in tables)]
    )
