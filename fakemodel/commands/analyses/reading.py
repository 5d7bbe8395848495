"""Reading the events of an analysis, after measuring its maps if it asks for that."""

import dataclasses
from dataclasses import dataclass
from typing import Any, NamedTuple

from fakemodel.analysis.counting.cache import Cache, default_folder
from fakemodel.analysis.counting.counts import Tally
from fakemodel.analysis.counting.files import check_names, count_all
from fakemodel.analysis.file.document import Document
from fakemodel.analysis.file.maps import MeasuredMaps
from fakemodel.analysis.file.planning import plan_of, with_lines
from fakemodel.analysis.gathering.measured_maps import measured_maps, measuring_plan
from fakemodel.analysis.plan import Files, Plan
from fakemodel.efficiencies.maps import Efficiencies, Map
from fakemodel.ntuples.reader import reading_workers
from fakemodel.support.files import PathLike
from fakemodel.support.records import Progress
from fakemodel.support.wording import safe_names
from fakemodel.support.workers import Pool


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

    def with_measured_maps(self, plan: Plan) -> Planned:
        if not plan.measurements:
            return Planned(plan, {})
        with with_lines(self.document):
            for files in plan.all_files:
                check_names(plan, files)
        first = measuring_plan(plan)
        tallies = self.count(first)
        maps, warnings = measured_maps(first, tallies, self.document.spec.get("bad_bins", "error"))
        used = {
            files.sample
            for files, tally in tallies.items()
            if any(own.any() for own in tally.varied.values())
        }
        plan = plan_of(self.document, maps)
        plan = dataclasses.replace(plan, warnings=[*plan.warnings, *warnings], subtracted=used)
        return Planned(plan, _by_file(maps))
