"""Reading the events of an analysis, after measuring its maps if it asks for that."""

import dataclasses
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from fakemodel.analysis.counting.cache import Cache, default_folder
from fakemodel.analysis.counting.counts import Tally
from fakemodel.analysis.counting.files import check_names, count_all
from fakemodel.analysis.file.document import Document
from fakemodel.analysis.file.maps import MeasuredMaps
from fakemodel.analysis.file.planning import plan_of, with_lines
from fakemodel.analysis.gathering.measured_maps import (
    Normalisation,
    free_subtracted_samples,
    measured_maps,
    measuring_plan,
)
from fakemodel.analysis.gathering.regions import gather
from fakemodel.analysis.plan import Files, Plan
from fakemodel.analysis.predictions.normalisations import fitted_normalisations
from fakemodel.analysis.predictions.predictor import Predictor
from fakemodel.efficiencies.maps import Efficiencies, Map
from fakemodel.errors import FitError
from fakemodel.ntuples.reader import reading_workers
from fakemodel.support.files import PathLike
from fakemodel.support.records import Progress
from fakemodel.support.wording import listing, quote, safe_names
from fakemodel.support.workers import Pool

MOST_TURNS = 12
SETTLED = 0.1  # of the error of a normalisation


class Planned(NamedTuple):
    plan: Plan
    measured_maps: dict[str, Efficiencies]  # by the name of their file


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

    def count(self, plan: Plan) -> dict[Files, Tally]:
        kept = Cache(default_folder() if self.cache is True else self.cache or None)
        workers = self.workers if self.scheduler else reading_workers(self.workers)
        with with_lines(self.document), Pool(workers, self.scheduler) as pool:
            return count_all(plan, pool, kept, self.progress, check_first=True)

    def _with_maps(
        self, measuring: Plan, tallies: Mapping[Files, Tally], normalisations: Mapping[str, Normalisation]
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

    def _normalisations(self, plan: Plan, names: Collection[str]) -> dict[str, Normalisation]:
        """By Method B, so that all methods get the same maps."""
        samples = [sample for sample in plan.samples if sample.role != "closure"]
        plan = dataclasses.replace(plan, samples=samples)
        tallies = self.count(plan)
        with with_lines(self.document):
            return fitted_normalisations(Predictor(plan, gather(plan, tallies), "B"), names)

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
        names = {str(sample.normfactor) for sample in free_subtracted_samples(measuring, tallies)}
        assumed: dict[str, Normalisation] = {}
        for _ in range(MOST_TURNS):
            planned = self._with_maps(measuring, tallies, assumed)
            fitted = self._normalisations(planned.plan, names) if names else {}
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
