"""The ``weights`` command."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fakemodel.arrays import Array, unique_rows
from fakemodel.efficiencies.categories import Categories
from fakemodel.efficiencies.grid import place
from fakemodel.efficiencies.loading import EfficienciesLike, load_efficiencies
from fakemodel.efficiencies.maps import boxes
from fakemodel.errors import InputError
from fakemodel.events.expressions import has_index
from fakemodel.events.findings import Findings
from fakemodel.events.formula import Formula
from fakemodel.events.layout import Layout, LayoutLike
from fakemodel.events.notation import EventSelection, parse_process
from fakemodel.events.reading import Reader, Selected
from fakemodel.events.results import Histogram, WeightsResult
from fakemodel.events.sources import EventsLike, check_output
from fakemodel.events.weight_files import Columns, column_names, weight_file
from fakemodel.files import PathLike
from fakemodel.inference.results import Breakdown
from fakemodel.methods.estimate import STATISTICS, FakeRate
from fakemodel.records import Progress, announce
from fakemodel.text import check_choice, quote

DEFAULT_PROCESS = {"matrix": ">=1F[L]", "fake-factor": ">=1F[T]"}
MOST_CELLS = 4_000_000  # of the output, at a time


class _Sums(NamedTuple):
    values: Array  # (bins,)
    variances: Array
    slopes: Array  # (bins, 2 * categories)

    @classmethod
    def empty(cls, bins: int, categories: int) -> "_Sums":
        return cls(np.zeros(bins), np.zeros(bins), np.zeros((bins, 2 * categories)))

    def add(self, other: "_Sums", sign: float) -> None:
        for ours, theirs, factor in zip(self, other, (sign, 1, sign)):
            ours += factor * theirs


class _Weighted:
    """The weights of a chunk. Events with the same objects share a row of ``blocks``; row 0 has no weight."""

    def __init__(self, formula: Formula, histograms: Mapping[str, list[float]], selected: Selected) -> None:
        chunk, self.formula = selected.chunk, formula
        self.file, self.first, self.ids = chunk.file, chunk.first, chunk.ids
        columns = {text: selected.events.value(text) for text in histograms}
        for text, column in columns.items():
            nans = np.isnan(column.values)
            flags = (
                np.broadcast_to(nans, chunk.size)
                if column.counts is None
                else column._replace(values=nans).reduce(np.add, 0.0) > 0
            )
            selected.fault(f"with a NaN in {quote(text)}", flags)
        self.row = np.zeros(chunk.size, np.int32)
        self.blocks: list[tuple[Array, Array, Array]] = []  # codes, weights, derivatives
        size = 1
        for events, codes in selected.by_multiplicity():
            distinct, inverse = unique_rows(codes)
            self.row[events], size = size + inverse, size + len(distinct)
            self.blocks.append((distinct, *formula.nominal(distinct)))
        self.scale = None if selected.weight is None else np.where(selected.keep, selected.weight, 0)
        kept = np.flatnonzero(selected.keep)
        self.sums = [self._sum(selected.reader.layout.bin_count, selected.bin[kept], kept, None)]
        for text, edges in histograms.items():
            values, counts = columns[text]
            if counts is None:
                self.sums.append(
                    self._sum(
                        len(edges) + 1, place(np.broadcast_to(values, chunk.size), edges)[kept], kept, None
                    )
                )
                continue
            fills = np.stack([np.repeat(np.arange(chunk.size), counts), place(values, edges)], axis=1)
            fills, inverse = unique_rows(fills[selected.keep[fills[:, 0]]])
            self.sums.append(self._sum(len(edges) + 1, fills[:, 1], fills[:, 0], np.bincount(inverse)))

    def _sum(self, bins: int, index: Array, events: Array, times: Array | None) -> _Sums:
        """Each of ``events`` goes into the bin ``index``, once or so many ``times``."""
        if self.scale is not None:
            times = self.scale[events] * (1 if times is None else times)
        pairs, inverse = unique_rows(np.stack([index, self.row[events]]).T)
        total = np.bincount(inverse, times, len(pairs))
        squares = total if times is None else np.bincount(inverse, times**2, len(pairs))
        sums, first = _Sums.empty(bins, len(self.formula.categories.items)), 1
        for codes, weights, derivatives in self.blocks:
            here = (pairs[:, 1] >= first) & (pairs[:, 1] < first + len(codes))
            b, row = pairs[here, 0], pairs[here, 1] - first
            np.add.at(sums.values, b, total[here] * weights[row])
            np.add.at(sums.variances, b, squares[here] * weights[row] ** 2)
            targets = 2 * (codes[row, :, None] >> 2) + np.arange(2)
            np.add.at(sums.slopes, (b[:, None, None], targets), total[here, None, None] * derivatives[row])
            first += len(codes)
        return sums

    def nominal(self) -> Array:
        weights = np.concatenate([[0.0], *(weights for _, weights, _ in self.blocks)])[self.row]
        return np.asarray(weights if self.scale is None else weights * self.scale)

    def columns(self, variations: Mapping[str, tuple[str, int]], file: int, sign: float) -> Iterator[Columns]:
        step = max(1000, MOST_CELLS // (3 + len(variations)))
        for start in range(0, len(self.row), step):
            part = slice(start, start + step)
            used, inverse = np.unique(self.row[part], return_inverse=True)
            blocks, first = [], 1
            for codes, weights, _ in self.blocks:
                rows = used[(used >= first) & (used < first + len(codes))] - first
                blocks.append((codes[rows], weights[rows]))
                first += len(codes)
            tables = {"weight": [weights for _, weights in blocks]} | {
                name: [self.formula.varied(*block, *how) for block in blocks]
                for name, how in variations.items()
            }
            scale, none = (
                sign * (1.0 if self.scale is None else self.scale[part]),
                np.zeros(int(used[0] == 0)),
            )
            places: Columns = {"file": np.full(len(inverse), file, np.int32)}
            places["entry"] = self.first + start + np.arange(len(inverse))
            ids = {name: ids[part] for name, ids in self.ids.items() if name not in (*places, *tables)}
            found = {name: np.concatenate([none, *table])[inverse] * scale for name, table in tables.items()}
            yield places | ids | found


def _errors(formula: Formula, sums: _Sums) -> Array:
    return np.asarray(
        np.sqrt(sums.variances + sum(shift**2 for shift in formula.shifts(sums.slopes).values()))
    )


def _histogram(formula: Formula, sums: _Sums, edges: list[float]) -> Histogram:
    values, errors, stat = (
        tuple(x[1:-1].tolist()) for x in (sums.values, _errors(formula, sums), np.sqrt(sums.variances))
    )
    return Histogram(tuple(edges), values, errors, stat, float(sums.values[0]), float(sums.values[-1]))


def _totals(formula: Formula, sums: _Sums, edges: list[float]) -> tuple[FakeRate, Breakdown]:
    by_bin = {
        f"{low:g} to {high:g}": FakeRate(value, error, error)
        for (low, high), value, error in zip(
            pairwise(edges), sums.values.tolist(), _errors(formula, sums).tolist()
        )
    }
    sources = {
        name: abs(float(shift.sum())) for name, shift in formula.shifts(sums.slopes).items() if shift.any()
    }
    sources = {STATISTICS: math.sqrt(sums.variances.sum()), **sources}
    error = math.hypot(*sources.values())
    return FakeRate(float(sums.values.sum()), error, error), Breakdown(by_bin, {}, sources)


def weights(
    events: EventsLike,
    *,
    efficiencies: EfficienciesLike,
    selection: str,
    method: str = "matrix",
    process: str | None = None,
    layout: LayoutLike = None,
    prompt: EventsLike = None,
    histograms: Mapping[str, Sequence[float]] | None = None,
    output: PathLike | None = None,
    variations: bool = True,
    keep: bool = True,
    drop_invalid: bool = False,
    workers: int | None = None,
    progress: Progress | None = None,
) -> WeightsResult:
    """Event weights of the matrix method (A) or the ``"fake-factor"`` method, and their sum.

    ``selection`` and ``process`` are in FakeBkgTools' notation. ``prompt`` is simulation to subtract.
    ``histograms`` gives edges by expression. ``output`` gets one row for each event, in the order of the input.
    """
    method = "matrix" if method == "A" else method
    check_choice("method", method, DEFAULT_PROCESS)
    process = process or DEFAULT_PROCESS[method]
    if method == "fake-factor" and parse_process(process) != parse_process(DEFAULT_PROCESS[method]):
        raise InputError("the fake-factor method estimates only the process >=1F[T]")
    check_output(output, events, prompt)
    maps, plan = load_efficiencies(efficiencies), Layout(layout)
    formula = Formula(
        Categories(maps, method == "fake-factor"), EventSelection(selection), parse_process(process)
    )
    binned = {text: [float(edge) for edge in edges] for text, edges in (histograms or {}).items()}
    for text, edges in binned.items():
        next(boxes({text: edges}, "histogram"))
    reader = Reader(
        plan, formula.selection, formula.categories, workers, progress, any(map(has_index, binned))
    )
    sums = [
        _Sums.empty(n, len(formula.categories.items))
        for n in (plan.bin_count, *(len(e) + 1 for e in binned.values()))
    ]
    varied, findings, kept, files = (
        column_names(formula.categories.users if variations else ()),
        Findings(),
        [],
        0,
    )
    with ExitStack() as stack:
        append = None if output is None else stack.enter_context(weight_file(output))
        for source, sample, sign in [
            (events, None, 1.0),
            *([] if prompt is None else [(prompt, "prompt", -1.0)]),
        ]:
            earlier = files
            for chunk in reader.map(partial(_Weighted, formula, binned), source, findings, sample):
                for total, part in zip(sums, chunk.sums):
                    total.add(part, sign)
                kept += [sign * chunk.nominal()] if keep else []
                files = earlier + chunk.file + 1
                for columns in chunk.columns(varied, files - 1, sign) if append else ():
                    append(columns)  # type: ignore[misc]
        warnings = [*maps.warnings, *findings.conclude(drop_invalid)]
    rate, breakdown = _totals(formula, sums[0], plan.edges)
    if rate.value < -1e-12:
        warnings.append(f"the fake rate is negative ({rate.value:.4g})")
    if not sums[0].variances.any():
        warnings.append(
            "no event has a weight, and 0 +- 0 is no upper bound; check the cuts, or use build and fit"
        )
    if (prompt is None) == (method == "fake-factor"):
        warnings.append(
            "real objects that fail the tight cut count as fakes; subtract them with --prompt"
            if prompt is None
            else "the matrix method removes real objects itself, so the prompt simulation should sum to 0"
        )
    found = {
        text: _histogram(formula, total, edges) for (text, edges), total in zip(binned.items(), sums[1:])
    }
    per_event = np.concatenate([np.zeros(0), *kept]) if keep else None
    counts = findings.read, findings.used
    return announce(
        WeightsResult(method, selection, process, *counts, rate, breakdown, found, tuple(warnings), per_event)
    )
