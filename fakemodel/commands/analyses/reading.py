"""From the events of an analysis to its model."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from fakemodel.analysis.compiling import compile_plan
from fakemodel.analysis.counting.cache import Cache
from fakemodel.analysis.counting.counts import FileCounts
from fakemodel.analysis.counting.files import check_names, count_all
from fakemodel.analysis.file.document import Document
from fakemodel.analysis.file.maps import MeasuredMaps
from fakemodel.analysis.file.planning import plan_of, with_lines
from fakemodel.analysis.file.size import size_warnings
from fakemodel.analysis.histograms.records import Histograms
from fakemodel.analysis.histograms.regions import gather
from fakemodel.analysis.plan import Files, Plan
from fakemodel.analysis.review import cut_flows
from fakemodel.analysis.steps.blinding import with_asimov_data, with_expected_data, with_hidden_passing
from fakemodel.analysis.steps.measured_maps import (
    Normalisation,
    free_subtracted_samples,
    measured_maps,
    measuring_plan,
)
from fakemodel.analysis.steps.merged_bins import with_merged_bins
from fakemodel.analysis.steps.nonclosures import MeasuredNonclosures
from fakemodel.analysis.steps.normalisations import fitted_normalisations
from fakemodel.commands.analyses.best_regions import with_best_regions
from fakemodel.efficiencies.maps import Efficiencies, Map
from fakemodel.errors import FitError
from fakemodel.model.modifier import Scaling
from fakemodel.model.setup import Setup
from fakemodel.ntuples.reader import reading_workers
from fakemodel.results.of_events import CutFlow
from fakemodel.results.predictions.predictor import Predictor
from fakemodel.results.tables import cut_flow_rows
from fakemodel.support.files import PathLike
from fakemodel.support.keeping.store import Store
from fakemodel.support.records import Progress, log
from fakemodel.support.tables import Table
from fakemodel.support.wording import listing, quote, safe_names
from fakemodel.support.workers import Pool

MOST_TURNS = 12
SETTLED = 0.1  # of the error of a normalisation


class Planned(NamedTuple):
    plan: Plan
    measured_maps: dict[str, Efficiencies]  # by the name of their file


class Built(NamedTuple):
    """The model of an analysis, and what it was made from."""

    setup: Setup
    plan: Plan
    histograms: Histograms
    cut_flows: tuple[CutFlow, ...]
    measured_maps: dict[str, Efficiencies]


def map_texts(measured: Mapping[str, Efficiencies]) -> dict[str, str]:
    return {f"{name}.csv": maps.csv_text() for name, maps in measured.items()}


def _without_unused_closures(plan: Plan) -> Plan:
    used = {entry.measured_in for entry in plan.systematics}
    samples = [sample for sample in plan.samples if sample.role != "closure" or sample.name in used]
    return dataclasses.replace(plan, samples=samples)


def _by_file(measured: MeasuredMaps) -> dict[str, Efficiencies]:
    """One for each era. A further map of one flavour and kind goes into a further file."""
    files: dict[str, list[Map]] = {}
    for (era, _), item in measured.items():
        name = "_".join(filter(None, ["measured_maps", era]))
        while any((own.flavour, own.kind) == (item.flavour, item.kind) for own in files.get(name, ())):
            name += "_next"
        files.setdefault(name, []).append(item)
    return {safe: Efficiencies(tuple(files[name])) for name, safe in safe_names(files).items()}


@dataclass(frozen=True)
class Reader:
    document: Document
    cache: PathLike | bool
    workers: int | None
    scheduler: Any
    progress: Progress | None

    @cached_property
    def store(self) -> Store:
        return Store(self.cache)

    def count(self, plan: Plan) -> dict[Files, FileCounts]:
        kept = Cache(self.store)
        workers = self.workers if self.scheduler else reading_workers(self.workers)
        with with_lines(self.document), Pool(workers, self.scheduler) as pool:
            return count_all(plan, pool, kept, self.progress, check_first=True)

    def count_in_final_bins(self, plan: Plan) -> tuple[Plan, dict[Files, FileCounts]]:
        counts = self.count(plan)
        with with_lines(self.document):
            return with_merged_bins(plan, counts)

    def _with_maps(
        self,
        measuring: Plan,
        tallies: Mapping[Files, FileCounts],
        normalisations: Mapping[str, Normalisation],
    ) -> Planned:
        bad_bins = self.document.spec.get("bad_bins", "error")
        maps, warnings = measured_maps(measuring, tallies, bad_bins, normalisations)
        used = {
            files.sample
            for files, tally in tallies.items()
            if any(own.any() for own in tally.varied.values())
        }
        plan = plan_of(self.document, maps)
        plan = dataclasses.replace(plan, warnings=[*plan.warnings, *warnings], subtracted=used)
        return Planned(plan, _by_file(maps))

    def _normalisations(self, plan: Plan, factors: Sequence[Scaling]) -> dict[str, Normalisation]:
        """By Method B, so that all methods get the same maps."""
        samples = [sample for sample in plan.samples if sample.role != "closure"]
        plan = dataclasses.replace(plan, samples=samples)
        plan, tallies = self.count_in_final_bins(plan)
        with with_lines(self.document):
            return fitted_normalisations(Predictor(compile_plan(plan, gather(plan, tallies)), "B"), factors)

    def model(self, plan: Plan, method: str, known: dict[str, Any]) -> Built:
        """From ntuples to histograms to the model. ``known`` gets the text of each file that is ready on the way."""
        for warning in size_warnings(plan):  # not for the result, as there is none if it comes true
            log.warning(warning)
        plan, maps = self.with_measured_maps(plan)
        known |= map_texts(maps)
        plan = _without_unused_closures(plan)
        plan, counts = self.count_in_final_bins(plan)
        flows = cut_flows(counts)
        known["cut_flow.csv"] = Table(cut_flow_rows(flows)).csv()
        with with_lines(self.document):
            histograms = with_hidden_passing(gather(plan, counts))
            histograms = MeasuredNonclosures(plan, histograms, method).histograms
            setup = compile_plan(plan, histograms)
            if overlapping := [
                region.name for region in plan.regions if region.may_overlap and not region.parent
            ]:
                setup = with_best_regions(setup, histograms, overlapping, method, self.workers)
            if plan.asimov is None:
                setup = with_expected_data(setup, histograms, method)
            else:
                setup = with_asimov_data(setup, histograms, plan.asimov)
        return Built(setup, plan, histograms, flows, maps)

    def with_measured_maps(self, plan: Plan) -> Planned:
        """A map that subtracts a sample with a free normalisation needs a fit, and the fit needs the map. So the two
        take turns until they agree."""
        if not plan.measurements:
            return Planned(plan, {})
        with with_lines(self.document):
            for files in plan.all_files:
                check_names(plan, files)
        measuring = measuring_plan(plan)
        tallies = self.count(measuring)
        factors = [factor for _, factor in free_subtracted_samples(measuring, tallies)]
        assumed: dict[str, Normalisation] = {}
        for _ in range(MOST_TURNS):
            planned = self._with_maps(measuring, tallies, assumed)
            fitted = self._normalisations(planned.plan, factors) if factors else {}
            moved = [
                name
                for name, (value, error) in fitted.items()
                if name not in assumed or abs(value - assumed[name].value) > SETTLED * error
            ]
            if not moved:
                return planned
            assumed |= fitted
        raise FitError(
            f"the measured maps and the normalisation {listing(map(quote, moved))} depend on each other too much to "
            "settle; measure the maps where that sample is small, or add a control region with few fakes"
        )
