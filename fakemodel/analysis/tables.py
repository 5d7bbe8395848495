"""The tables of an analysis, as CSV and as LaTeX."""

import csv
import io
import itertools
from collections.abc import Iterable, Iterator, Sequence

from fakemodel.analysis.plan import TOTAL
from fakemodel.analysis.results import RunResult
from fakemodel.support.records import Table
from fakemodel.support.wording import printable, spreadsheet_text

_LATEX = {c: "\\" + c for c in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": "$<$",
    ">": "$>$",
    "[": "{[}",
}


def csv_text(rows: Iterable[Sequence[object]], warnings: Sequence[str] = ()) -> str:
    """Any ``warnings`` stand in a last column, all in its first row."""
    text = io.StringIO()
    if warnings:
        notes = itertools.chain(["warnings", " | ".join(warnings)], itertools.repeat(""))
        rows = ([*row, note] for row, note in zip(rows, notes))
    cells = ([spreadsheet_text(cell) if isinstance(cell, str) else cell for cell in row] for row in rows)
    csv.writer(text, lineterminator="\n").writerows(cells)
    return text.getvalue()


def yield_rows(result: RunResult) -> Iterator[Sequence[object]]:
    yield ["region", "bin", "low", "high", "sample", "prefit", "prefit_error", "postfit", "postfit_error"]
    for name, region in result.regions.items():
        for b, edges in enumerate(zip(region.edges, region.edges[1:])):
            entries = [(key, own.prefit, own.postfit) for key, own in region.samples.items()]
            for sample, *stages in [*entries, (TOTAL, region.background.prefit, region.background.postfit)]:
                numbers = [
                    x for own in stages for x in ((own.value[b], own.error[b]) if own else (None, None))
                ]
                yield [name, b, *edges, sample, *numbers]
            if region.data is not None:
                yield [name, b, *edges, "data", region.data[b], None, region.data[b], None]


def uncertainty_rows(result: RunResult) -> Iterator[Sequence[object]]:
    yield ["region", "source", "uncertainty", "background"]
    for name, region in result.regions.items():
        total = region.background.prefit
        for source, error in [*region.background.uncertainties.items(), (TOTAL, total.sum_error)]:
            yield [name, source, error, total.sum]


def _latex_cell(text: str) -> str:
    return "".join(_LATEX.get(c, c) for c in printable(text)).replace(" +- ", r" $\pm$ ")


def latex_text(*tables: Table, warnings: Sequence[str] = ()) -> str:
    """Plain ``tabular`` environments, which need no package. Any ``warnings`` come first, as comments."""
    lines = [f"% Warning: {printable(text)}" for text in warnings]
    for table in tables:
        lines += [r"\begin{tabular}{l" + "r" * (len(table[0]) - 1) + "}", r"\hline"]
        for i, row in enumerate(table):
            lines += [r"\hline"] if row[0] in ("total background", TOTAL) else []
            lines.append(" & ".join(map(_latex_cell, row)) + r" \\")
            lines += [r"\hline"] if i == 0 or (row[0] == "data" and i < len(table) - 1) else []
        lines += [r"\hline", r"\end{tabular}", ""]
    return "\n".join(lines)
