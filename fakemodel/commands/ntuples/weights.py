"""The ``weights`` command."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from typing import Any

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
from fakemodel.ntuples.selected_events import Request, Selected
from fakemodel.objects.charges_and_patterns import EventSelection, parse_process
from fakemodel.support.files import PathLike, keeps_inputs
from fakemodel.support.records import Progress, announce
from fakemodel.support.wording import check_choice, quote
from fakemodel.weighting.chunk_sums import Sums, Weighted
from fakemodel.weighting.flips import ALL_REAL, load_flips
from fakemodel.weighting.formula import Formula
from fakemodel.weighting.output_files import column_names, weight_file
from fakemodel.weighting.results import WeightsResult, flips_of, histogram_of, totals_of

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
    """Event weights of the matrix method (A) or the ``"fake-factor"`` method, and their sum.

    ``selection`` and ``process`` are in FakeBkgTools' notation. ``prompt`` is simulation to subtract.
    ``flips`` is a map of wrong charges, which gives the charge flips too, with a relative ``flip_uncertainty``.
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
    flip_map, flip_warnings = _flip_map(flips, flip_uncertainty, formula.selection, method, bad_bins)
    formulae = [formula]
    if flip_map:
        formulae.append(Formula(formula.categories, formula.selection, parse_process(ALL_REAL)))
    request = Request(plan, formula.selection, formula.categories, any(map(has_index, binned)), flip_map)
    sizes = (plan.bin_count, *(len(edges) + 1 for edges in binned.values()))
    all_sums = [[Sums.empty(n, len(formula.parameters)) for n in sizes] for _ in formulae]
    sums, varied = all_sums[0], column_names(formula.parameters if variations else ())
    findings, kept, kept_flips = Findings(), [np.zeros(0)], [np.zeros(0)]
    sources: list[tuple[EventsLike, str | None, float, int]] = [(events, None, 1.0, 0)]
    if prompt is not None:
        sources.append((prompt, "prompt", -1.0, len(inputs_of(events))))

    def weigh(selected: Selected) -> list[Weighted]:
        return [Weighted(own, binned, selected, flipped=own is not formula) for own in formulae]

    with ExitStack() as stack:
        append = None if output is None else stack.enter_context(weight_file(output))
        for source, sample, sign, first_file in sources:
            for chunk, *flipped in Reader(request, workers, progress).map(weigh, source, findings, sample):
                is_data = sample is None  # the flips come from the data alone
                for totals, part, factor in zip(all_sums, (chunk, *flipped), (sign, is_data)):
                    for total, own in zip(totals, part.sums) if factor else ():
                        total.add(own, factor)
                flip_weights = is_data * flipped[0].nominal() if flipped else None
                if keep:
                    kept.append(sign * chunk.nominal())
                    kept_flips += [] if flip_weights is None else [flip_weights]
                for columns in (
                    chunk.columns(varied, first_file + chunk.file, sign, flip_weights) if append else ()
                ):
                    assert append
                    append(columns)
        warnings = [*maps.warnings, *flip_warnings, *findings.conclude(drop_invalid)]
    rate, breakdown = totals_of(formula.parameters, sums[0], plan.edges)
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
    per_event, counts = np.concatenate(kept) if keep else None, (findings.read, findings.used)
    charge_flips = None
    if flip_map:
        flip_weights = np.concatenate(kept_flips) if keep else None
        charge_flips = flips_of(formulae[1], all_sums[1], plan.edges, binned, flip_uncertainty, flip_weights)
    return announce(
        WeightsResult(
            method,
            selection,
            process,
            *counts,
            rate,
            breakdown,
            found,
            tuple(warnings),
            per_event,
            charge_flips,
        )
    )
