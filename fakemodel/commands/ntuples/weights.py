"""The ``weights`` command."""

from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from typing import Any

import numpy as np

from fakemodel.efficiencies.categories import Categories
from fakemodel.efficiencies.loading import EfficienciesLike, load_efficiencies
from fakemodel.efficiencies.maps import check_edges
from fakemodel.errors import InputError
from fakemodel.ntuples.findings import Findings
from fakemodel.ntuples.inputs import EventsLike, check_output
from fakemodel.ntuples.layout import Layout, LayoutLike
from fakemodel.ntuples.reader import read_events
from fakemodel.ntuples.selecting.flips import ALL_REAL, load_flips
from fakemodel.ntuples.selecting.identities import Repeats, counting_once, stop_at_repeats
from fakemodel.ntuples.selecting.request import Request, region_of, sources_of
from fakemodel.objects.charges_and_patterns import EventSelection, parse_process
from fakemodel.support.api.public import public
from fakemodel.support.files import PathLike, keeps_inputs
from fakemodel.support.records import Progress, announce
from fakemodel.support.wording import check_choice, quote
from fakemodel.weighting.chunk_sums import WeightTotals
from fakemodel.weighting.formula import WeightFormula
from fakemodel.weighting.output_files import column_names, weight_file
from fakemodel.weighting.results import Histogram, WeightsResult, flips_of, histogram_of, totals_of
from fakemodel.weighting.totals import Totals, Weigher

DEFAULT_PROCESS = {"matrix": ">=1F[L]", "fake-factor": ">=1F[T]"}


def _flip_map(
    source: Any, uncertainty: float, selection: EventSelection, method: str, bad_bins: str
) -> tuple[Categories | None, list[str]]:
    if not 0 <= uncertainty < 1 or (uncertainty and source is None):
        raise InputError(
            f"flip_uncertainty needs flips, and must be from 0 to below 1 (0.3 for 30%), not {uncertainty}"
        )
    if source is None:
        return None, []
    if "SS" not in selection.signs or method != "matrix":
        raise InputError("flips need a selection with SS, and the matrix method")
    return load_flips(source, bad_bins)


def _doubts(
    sums: WeightTotals, histograms: Mapping[str, Histogram], method: str, has_prompt: bool
) -> list[str]:
    warnings = []
    if sums.values.sum() < -1e-12:
        warnings.append(f"the fake yield is negative ({sums.values.sum():.4g})")
    if not sums.variances.any():
        warnings.append(
            "no event has a weight, and 0 +- 0 is no upper bound; check the cuts, or use build and fit"
        )
    if method == "fake-factor" and not has_prompt:
        warnings.append("real objects that fail the tight cut count as fakes; subtract them with --prompt")
    if method == "matrix" and has_prompt:
        warnings.append(
            "the matrix method removes real objects itself, so the prompt simulation should sum to 0"
        )
    for text, histogram in histograms.items():
        if abs(histogram.underflow) + abs(histogram.overflow) > sum(map(abs, histogram.values)):
            warnings.append(
                f"most of the histogram of {quote(text)} lies outside its edges, which are in the events' unit"
            )
    return warnings


@public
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
    flips: EfficienciesLike | float | None = None,
    flip_uncertainty: float = 0.0,
    histograms: Mapping[str, Sequence[float]] | None = None,
    output: PathLike | None = None,
    variations: bool = True,
    keep: bool = True,
    drop_invalid: bool = False,
    bad_bins: str = "error",
    workers: int | None = None,
    progress: Progress | None = None,
) -> WeightsResult:
    """Event weights of the matrix method or of the fake-factor method, and their sum.

    Args:
        events: The data, as ``build`` takes them.
        method: "matrix", which is Method A, or "fake-factor".
        process: What counts as fake, in FakeBkgTools' notation.
        flips: A map of wrong charges, which gives the charge flips too.
        flip_uncertainty: Their relative error.
        histograms: Edges by expression.
        output: A file that gets one row for each event, in the order of the input.
        variations: Whether that has the weights at +-1 sigma of each source too.
        keep: Whether the result holds the weight of each event.

    Example:
        >>> events = {"event": [1, 2, 3, 4], "flavour": ["el"] * 4, "pt": [20, 30, 40, 50], "tight": [1, 0, 0, 0]}
        >>> fm.weights(events, efficiencies={"factor.el": 0.25}, selection="1T", method="fake-factor").fake_rate.value
        0.75
    """
    method = "matrix" if method == "A" else method
    check_choice("method", method, DEFAULT_PROCESS)
    process = process or DEFAULT_PROCESS[method]
    if method == "fake-factor" and parse_process(process) != parse_process(DEFAULT_PROCESS[method]):
        raise InputError("the fake-factor method estimates only the process >=1F[T]")
    maps, plan = load_efficiencies(efficiencies), Layout(layout)
    check_output(output, events, prompt)
    formula = WeightFormula(
        Categories(maps, method == "fake-factor", bad_bins), EventSelection(selection), parse_process(process)
    )
    binned = {text: [float(edge) for edge in edges] for text, edges in (histograms or {}).items()}
    check_edges(binned, "histogram")
    flip_map, flip_warnings = _flip_map(flips, flip_uncertainty, formula.selection, method, bad_bins)
    flip_formula = (
        WeightFormula(formula.categories, formula.selection, parse_process(ALL_REAL)) if flip_map else None
    )
    region = region_of(plan, formula.selection)
    request = Request(plan, [region], formula.categories, flip_map, further=list(binned))
    varied = column_names(formula.parameters if variations else ())

    def read(repeats: Repeats) -> tuple[Totals, Totals, Findings, list[str]]:
        fakes, flipped = (Totals(formula, region.size, binned, keep) for _ in range(2))
        findings, files_before = Findings(), 0
        with nullcontext() if output is None else weight_file(output) as append:
            for source in sources_of(request, events, prompt, repeats):
                is_data, findings.ends = source.request.is_data, None
                sign = 1.0 if is_data else -1.0
                weigher = Weigher(
                    source.request, source.scale, formula, flip_formula if is_data else None, binned
                )
                for chunk, flips_of_chunk in read_events(
                    weigher, source.inputs, plan, findings, workers, progress, source.title
                ):
                    fakes.add(chunk, sign)
                    flip_weights = None
                    if flips_of_chunk:
                        flipped.add(flips_of_chunk, sign)
                        flip_weights = flips_of_chunk.nominal()
                    elif flip_formula:  # the flips come from the data alone
                        flipped.add_nothing(chunk.size)
                        flip_weights = np.zeros(chunk.size)
                    if append:
                        for columns in chunk.columns(varied, files_before + chunk.file, sign, flip_weights):
                            append(columns)
                stop_at_repeats(findings)
                files_before += len(source.inputs)
            return fakes, flipped, findings, findings.conclude(drop_invalid)

    fakes, flipped, findings, of_events = counting_once(read)
    warnings = [*maps.warnings, *flip_warnings, *of_events]
    rate, breakdown = totals_of(formula.parameters, fakes.sums[0], plan.edges)
    found = {text: histogram_of(total, edges) for (text, edges), total in zip(binned.items(), fakes.sums[1:])}
    warnings += _doubts(fakes.sums[0], found, method, prompt is not None)
    charge_flips = None
    if flip_formula:
        charge_flips = flips_of(
            flip_formula, flipped.sums, plan.edges, binned, flip_uncertainty, flipped.per_event
        )
    counts = findings.read, findings.used
    result = WeightsResult(
        method,
        selection,
        process,
        *counts,
        rate,
        breakdown,
        found,
        tuple(warnings),
        fakes.per_event,
        charge_flips,
    )
    return announce(result)
