"""The ``weights`` command."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from functools import partial

import numpy as np

from fakemodel.efficiencies.categories import Categories
from fakemodel.efficiencies.loading import EfficienciesLike, load_efficiencies
from fakemodel.efficiencies.maps import check_edges
from fakemodel.errors import InputError
from fakemodel.ntuples.expressions import has_index
from fakemodel.ntuples.findings import Findings
from fakemodel.ntuples.inputs import EventsLike, check_output, inputs_of
from fakemodel.ntuples.layout import Layout, LayoutLike
from fakemodel.ntuples.reader import Reader
from fakemodel.ntuples.selected_events import Request
from fakemodel.objects.charges_and_patterns import EventSelection, parse_process
from fakemodel.support.files import PathLike, keeps_inputs
from fakemodel.support.records import Progress, announce
from fakemodel.support.wording import check_choice, quote
from fakemodel.weighting.chunk_sums import Sums, Weighted
from fakemodel.weighting.formula import Formula
from fakemodel.weighting.output_files import column_names, weight_file
from fakemodel.weighting.results import WeightsResult, histogram_of, totals_of

DEFAULT_PROCESS = {"matrix": ">=1F[L]", "fake-factor": ">=1F[T]"}


@keeps_inputs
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
    bad_bins: str = "error",
    workers: int | None = None,
    progress: Progress | None = None,
) -> WeightsResult:
    """Event weights of the matrix method (A) or the ``"fake-factor"`` method, and their sum.

    ``selection`` and ``process`` are in FakeBkgTools' notation. ``prompt`` is simulation to subtract.
    ``histograms`` gives edges by expression. ``output`` gets one row for each event, in the order of the input.
    With ``bad_bins="nearest"``, a bin of a map that is empty, negative or has f >= r takes a neighbour's values.
    """
    method = "matrix" if method == "A" else method
    check_choice("method", method, DEFAULT_PROCESS)
    process = process or DEFAULT_PROCESS[method]
    if method == "fake-factor" and parse_process(process) != parse_process(DEFAULT_PROCESS[method]):
        raise InputError("the fake-factor method estimates only the process >=1F[T]")
    maps, plan = load_efficiencies(efficiencies), Layout(layout)
    check_output(output, events, prompt)
    formula = Formula(
        Categories(maps, method == "fake-factor", bad_bins), EventSelection(selection), parse_process(process)
    )
    binned = {text: [float(edge) for edge in edges] for text, edges in (histograms or {}).items()}
    check_edges(binned, "histogram")
    reader = Reader(
        Request(plan, formula.selection, formula.categories, any(map(has_index, binned))), workers, progress
    )
    sums = [
        Sums.empty(n, len(formula.parameters))
        for n in (plan.bin_count, *(len(e) + 1 for e in binned.values()))
    ]
    varied = column_names(formula.parameters if variations else ())
    findings, kept = Findings(), [np.zeros(0)]
    sources: list[tuple[EventsLike, str | None, float, int]] = [(events, None, 1.0, 0)]
    if prompt is not None:
        sources.append((prompt, "prompt", -1.0, len(inputs_of(events))))
    with ExitStack() as stack:
        append = None if output is None else stack.enter_context(weight_file(output))
        for source, sample, sign, first_file in sources:
            for chunk in reader.map(partial(Weighted, formula, binned), source, findings, sample):
                for total, part in zip(sums, chunk.sums):
                    total.add(part, sign)
                if keep:
                    kept.append(sign * chunk.nominal())
                if append:
                    for columns in chunk.columns(varied, first_file + chunk.file, sign):
                        append(columns)
        warnings = [*maps.warnings, *findings.conclude(drop_invalid)]
    rate, breakdown = totals_of(formula, sums[0], plan.edges)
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
    found = {text: histogram_of(total, edges) for (text, edges), total in zip(binned.items(), sums[1:])}
    for text, histogram in found.items():
        if abs(histogram.underflow) + abs(histogram.overflow) > sum(map(abs, histogram.values)):
            warnings.append(
                f"most of the histogram of {quote(text)} lies outside its edges, which are in the events' unit"
            )
    per_event = np.concatenate(kept) if keep else None
    counts = findings.read, findings.used
    return announce(
        WeightsResult(method, selection, process, *counts, rate, breakdown, found, tuple(warnings), per_event)
    )
