"""The ``closure`` command."""

import dataclasses
from pathlib import Path
from typing import Any

from fakemodel.analysis.closure_result import ClosureResult, RegionClosure
from fakemodel.analysis.file.document import AnalysisLike, open_analysis
from fakemodel.analysis.file.planning import plan_of
from fakemodel.analysis.histograms.regions import gather
from fakemodel.analysis.plan import Plan, SamplePlan
from fakemodel.analysis.steps.nonclosures import closure_in
from fakemodel.commands.analyses.reading import Reader
from fakemodel.errors import InputError
from fakemodel.plots.analyses.checks import closure as closure_figure
from fakemodel.results.style import STYLES
from fakemodel.support.api.public import public
from fakemodel.support.files import (
    PathLike,
    all_or_nothing,
    check_writable,
    keeps_inputs,
    make_folder,
    write_text,
)
from fakemodel.support.json_documents import dumps
from fakemodel.support.records import Progress, announce
from fakemodel.support.tables import Table, latex_text
from fakemodel.support.wording import check_choice, quote, safe_names


def _chosen(plan: Plan, name: str | None) -> SamplePlan:
    if not plan.has_fakes:
        raise InputError("a closure test needs efficiencies, and this analysis has none")
    if name is None and len(marked := plan.with_role("closure")) == 1:
        return marked[0]
    simulated = {sample.name: sample for sample in plan.with_role("closure", "background", "signal")}
    if name is None:
        raise InputError('name the simulation to test with --sample, or give one sample "role: closure"')
    check_choice("sample", name, simulated)
    return simulated[name]


def _only(plan: Plan, sample: SamplePlan) -> Plan:
    parts = [dataclasses.replace(files, variations={}, factors={}, others={}) for files in sample.parts]
    return dataclasses.replace(plan, samples=[SamplePlan(sample.name, "closure", parts)], systematics=[])


def _write(folder: Path, result: ClosureResult, style: str) -> None:
    write_text(folder / "closure.json", dumps(result.to_dict()) + "\n")
    write_text(folder / "closure.csv", Table(result.rows()).csv(result.warnings))
    write_text(folder / "closure.tex", latex_text(result.tables(), result.warnings))
    for name, stem in safe_names(result.regions).items():
        closure_figure(result, name, folder / f"closure_{stem}.pdf", style=style)


@public
@keeps_inputs
def closure(
    analysis: AnalysisLike,
    output: PathLike | None = None,
    *,
    sample: str | None = None,
    style: str = "plain",
    cache: PathLike | bool = True,
    workers: int | None = None,
    scheduler: Any = None,
    progress: Progress | None = None,
) -> ClosureResult:
    """The closure test: in each region, a simulation's events whose objects are all tight, against what the fake
    factors predict from its other events.

    Args:
        analysis: An analysis, or the path of its file.
        output: The folder for the tables and figures.
        sample: The simulation; by default that with the role "closure". Its events should each have a fake object,
            since no prompt events are subtracted.

    Example:
        >>> events = {"event": [1, 2, 3, 4], "flavour": ["el"] * 4, "pt": [20, 30, 40, 50], "tight": [1, 0, 0, 0]}
        >>> samples = [{"name": role, "role": role, "files": dict(events)} for role in ("data", "closure")]
        >>> regions = [{"name": "SR", "selection": "1T"}]
        >>> result = fm.closure(fm.Analysis(efficiencies={"factor.el": 0.25}, samples=samples, regions=regions))
        >>> result.regions["SR"].predicted.sum
        0.75
    """
    check_choice("style", style, STYLES)
    document = open_analysis(analysis)
    plan, reader = plan_of(document), Reader(document, cache, workers, scheduler, progress)
    name = _chosen(plan, sample).name
    if output is not None:
        make_folder(output)
        check_writable(output)
    plan = reader.with_measured_maps(plan).plan
    if any(region.merge for region in plan.regions):
        merged, _ = reader.count_in_final_bins(plan)
        plan = dataclasses.replace(plan, regions=merged.regions)
    plan = _only(plan, _chosen(plan, name))
    histograms = gather(plan, reader.count(plan))
    regions = {
        own.plan.name: RegionClosure.of(own.plan, closure_in(own, name, histograms))
        for own in histograms.regions
    }
    empty = [
        f"{quote(name)} predicts no fakes in region {quote(key)}"
        for key, own in regions.items()
        if own.predicted.sum <= 0
    ]
    result = announce(ClosureResult(name, regions, (*histograms.warnings, *empty)))
    if output is not None:
        with all_or_nothing(output) as scratch:
            _write(scratch, result, style)
    return result
