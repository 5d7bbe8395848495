"""All the counts of one chunk of events."""

import dataclasses
import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fakemodel.analysis.counting.counts import FileCounts, category_key
from fakemodel.analysis.counting.cut_flow import blind_events, cut_flow
from fakemodel.analysis.counting.event_categories import events_by_region, function_sums, moved_weights
from fakemodel.analysis.counting.flips import count_flips
from fakemodel.analysis.counting.guards import (
    check_expressible,
    check_sharing,
    check_unweighted,
    depends_on_tight_objects,
)
from fakemodel.analysis.counting.shared_events import shared_events
from fakemodel.analysis.counting.sums import Summing
from fakemodel.analysis.counting.variations import VariedSums
from fakemodel.analysis.measurements.truth_sums import truth_sums
from fakemodel.analysis.plan import Files, MapSet, RegionPlan
from fakemodel.ntuples.chunks import Chunk
from fakemodel.ntuples.findings import Findings
from fakemodel.ntuples.selecting.identities import Repeats, note_seen
from fakemodel.ntuples.selecting.request import Request
from fakemodel.ntuples.selecting.selected import Selected
from fakemodel.support.arrays import Array


class View(NamedTuple):
    """Regions that see the same objects with the same maps, and so share one selection."""

    request: Request
    maps: MapSet | None


@dataclass(frozen=True)
class ChunkCounter:
    """Counts chunks of the ``files``. Their scale is left for later."""

    regions: Sequence[RegionPlan]
    files: Files
    drop_invalid: bool
    has_fakes: bool
    varies_fakes: bool  # whether a systematic needs the data's sums, in any era
    of_other_pass: Sequence[RegionPlan] = ()  # with measured maps, the events are read twice
    repeats: Repeats = field(default_factory=dict)

    @cached_property
    def views(self) -> list[View]:
        files, alike = self.files, dict[tuple[MapSet | None, int | None, bool], list[RegionPlan]]()
        for region in self.regions:
            maps = files.era.maps.get(region.declared_name)
            alike.setdefault((maps, region.objects, bool(region.measurement)), []).append(region)
        further = [text for variation in files.variations.values() for text in variation.texts]
        further += [
            own.measurement.probe for own in self.regions if own.measurement and own.measurement.probe
        ]
        common = Request(
            files.era.layout,
            (),
            is_data=files.is_data,
            cut=files.cut,
            weight=files.weight,
            factor=files.factor,
            is_scaled=files.is_scaled,
            further=further,
            is_count=True,
            good_runs=files.good_runs,
            repeats=self.repeats,
        )
        views = []
        for (maps, objects, is_measurement), regions in alike.items():
            request = dataclasses.replace(
                common,
                regions=regions,
                categories=maps.categories if maps else None,
                flips=files.era.flips if files.is_data and not is_measurement else None,
                objects=objects,
                is_measurement=is_measurement,
            )
            views.append(View(request, maps))
        return views

    def _select(self, chunk: Chunk, dropped: Array | None) -> list[Selected]:
        """An event that a blind region of one view hides is hidden from all. So is a tight event beyond the edges of
        such a region, unless an open one uses it."""
        chunk.is_blind = self.files.is_data and any(region.blind for region in self.regions)
        selections = [Selected(view.request, chunk, dropped=dropped) for view in self.views]
        hidden = np.any([selected.hidden for selected in selections], axis=0)
        hidden |= blind_events(selections) & ~np.any(
            [selected.in_open_regions for selected in selections], axis=0
        )
        return [
            selected
            if np.array_equal(selected.hidden, hidden)
            else Selected(selected.request, chunk, hidden, dropped)
            for selected in selections
        ]

    def _check_shifts(self, chunk: Chunk, varied: Sequence[VariedSums]) -> None:
        """Some region must read a column that a systematic replaces. That may be one of the other pass."""
        for shifts in zip(*(sums.shifts for sums in varied)):
            if not chunk.size or any(shift.is_used for shift in shifts):
                continue
            for view in dataclasses.replace(self, regions=self.of_other_pass).views:
                Summing(Selected(view.request, shifts[0].chunk))
            shifts[0].check_used()

    def _count_events(self, view: View, selected: Selected, weights: Array | None, tally: FileCounts) -> None:
        tally.events |= events_by_region(selected, selected.members, weights, only_tight=not self.has_fakes)
        for members in selected.members:
            name = members.region.name
            if members.can_flip is not None:
                tally.flips[name], tally.flip_yields[name] = count_flips(selected, members)
            if self.has_fakes and depends_on_tight_objects(selected, members):
                tally.weights_only[name] = moved_weights(selected, members, weights)
                tally.needs_factors[name] = np.ones(1)
        if view.maps:
            sums = function_sums(selected)
            for k, own in sums.items():
                key = category_key(view.maps.name, k)
                tally.function_sums[key] = tally.function_sums.get(key, 0) + own

    def _count(self, chunk: Chunk, dropped: Array | None = None) -> tuple[FileCounts, Findings, Array]:
        """Also returns which events are faulty, in any region and under any variation."""
        files, tally, findings = self.files, FileCounts(), Findings()
        selections = [] if files.yields_only else self._select(chunk, dropped)
        weights = [selected.weights() for selected in selections]
        for selected, weight in zip(selections, weights):
            if self.has_fakes:
                check_expressible(selected)
            if files.is_data:
                check_unweighted(selected, weight)
        varied, of_variations = [], Findings()
        for view, nominal, weight in itertools.zip_longest(self.views, selections, weights):
            if not files.is_data or self.varies_fakes or view.request.is_measurement:
                varied.append(
                    VariedSums(files, view.request, self.drop_invalid, view is self.views[-1], dropped)
                )
                of_variations.overlay(varied[-1].count(chunk, nominal, weight, tally))
        self._check_shifts(chunk, varied)
        if selections:
            self._count_nominal(selections, weights, tally)
        if files.is_data:
            note_seen(findings, chunk, files.era.layout, np.any([own.keep for own in selections], axis=0))
        is_faulty = np.any(
            [selected.faulty for selected in selections] + [sums.faulty for sums in varied], axis=0
        )
        for selected in selections:
            findings.overlay(selected.close())
        findings.merge(of_variations)
        findings.invalid = int(is_faulty.sum())
        return tally, findings, is_faulty

    def _count_nominal(
        self, selections: Sequence[Selected], weights: Sequence[Array | None], tally: FileCounts
    ) -> None:
        for name in check_sharing(selections, self.has_fakes):
            tally.needs_factors[name] = np.ones(1)
        for view, selected, weight in zip(self.views, selections, weights):
            if not view.request.is_measurement:
                self._count_events(view, selected, weight, tally)
        if self.files.is_data and self.has_fakes:
            tally.shared = shared_events(selections)
        tally.cut_flow = cut_flow(selections, weights)

    def __call__(self, chunk: Chunk) -> tuple[FileCounts, Findings]:
        """An event that is faulty anywhere is dropped everywhere, or its loss would look like a variation. That takes
        a second count."""
        tally, findings, is_faulty = self._count(chunk)
        if self.drop_invalid and is_faulty.any():
            tally, _, _ = self._count(chunk, is_faulty)
        if self.files.truth:
            tally.truth = truth_sums(self.files, chunk)
        return tally, findings
