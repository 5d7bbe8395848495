"""Adding up the files of each sample, region by region."""

import dataclasses
from collections.abc import Mapping, Sequence

import numpy as np

from fakemodel.analysis.counting.counts import NOTHING, Counted, FileCounts, added, varied_name
from fakemodel.analysis.counting.sums import PASSING, SQUARES, TIGHT, WEIGHTED
from fakemodel.analysis.histograms.changes import changes_of, factors_of, set_warnings
from fakemodel.analysis.histograms.nonclosures import nonclosures_by_event
from fakemodel.analysis.histograms.numbering import Numbering
from fakemodel.analysis.histograms.oddities import absurd_variations, eras_without_data, mixed_ids
from fakemodel.analysis.histograms.pruning import pruned
from fakemodel.analysis.histograms.records import Histograms, Pruned, RegionHistograms, SampleHistograms
from fakemodel.analysis.histograms.scaled import Scaled, counted_in
from fakemodel.analysis.histograms.stand_ins import StandIns
from fakemodel.analysis.plan import DOWN, EFT, POI, UP, Files, Plan, RegionPlan, SamplePlan, Side
from fakemodel.model.description import FAKES, FLIPS
from fakemodel.model.modifier import Function, Scaling
from fakemodel.model.modifiers.normfactor import NormFactor
from fakemodel.model.modifiers.quadratic import Quadratic
from fakemodel.objects.cells import ABSENT, Cells, SharedEvents
from fakemodel.objects.charges_and_patterns import EventSelection
from fakemodel.objects.fake_factors import by_object, passes_if_tight
from fakemodel.objects.selection import outcome_of
from fakemodel.support.arrays import Array, ratio
from fakemodel.support.wording import quote


def _needs_charges(selection: EventSelection, counted: list[Counted]) -> bool:
    """Whether it matters for some event which of its objects are tight, and not only how many."""
    for _, cells in Cells.joined([own.cells for own in counted]).by_multiplicity() if selection.signs else ():
        passes = selection.table(cells.positions)[np.unique(outcome_of(cells.category % 2))]
        if (passes != selection.counts.by_outcome(np.zeros((1, cells.positions), bool))).any():
            return True
    return False


def _relative_charges(cells: Cells, matter: bool) -> Cells:
    """With the charge of the minority of each event as the negative one; or with no charges at all."""
    negative = cells.is_present & (cells.category % 2 == 1)
    negative = (negative ^ (2 * negative.sum(axis=1) > cells.multiplicity)[:, None]) & matter
    category = np.where(cells.is_present, cells.category // 2 * 2 + negative, ABSENT)
    return Cells.from_parts(cells.bin, category, cells.is_loose)


def _without_negative_bins(sample: SampleHistograms, name: str) -> SampleHistograms:
    """A sample with a formula may be negative, as an interference is. Its signs then become a factor of that ``name``,
    since all that follows takes a yield to be positive."""
    if not any(isinstance(factor, Function) for factor in sample.free_factors) or sample.yields.min() >= 0:
        return sample
    signs = np.where(sample.yields < 0, -1.0, 1.0)
    factors = [*sample.free_factors, Quadratic(name, (), signs[:, None])]
    return dataclasses.replace(sample.with_signs(signs), free_factors=factors)


class _Gatherer:
    def __init__(self, plan: Plan, tallies: Mapping[Files, FileCounts]) -> None:
        self.plan, self.tallies, self.scaled = plan, tallies, Scaled(tallies)
        self.warnings = [*plan.warnings, *self.scaled.warnings(plan)]
        self.numbering = Numbering(plan, tallies)
        self.data = [part for sample in plan.with_role("data") for part in sample.parts]
        self._charges_matter: dict[str, bool] = {}  # by region

    def _events(
        self, parts: Sequence[Files], region: RegionPlan, kind: str = "events", row: int = 0
    ) -> Counted:
        key, found = varied_name(region.name, row) if row else region.name, []
        if kind == "events" and any(files.given is not None for files in parts):
            return self._stand_ins(parts, region)
        for files in parts:
            counted = getattr(self.tallies[files], kind).get(key, NOTHING)
            cells = self.numbering.renumbered(counted.cells, files, region)
            found.append(counted._replace(cells=cells).scaled(self.scaled.scale(files, row)))
        return added(found)

    def _given(self, parts: Sequence[Files], region: RegionPlan) -> Array:
        """The ``sums`` of their ``Given``s."""
        scales = [
            (self.scaled.scale(files), self.tallies[files].given.get(region.name, 0)) for files in parts
        ]
        return sum(
            (np.array([[scale], [scale], [scale**2]]) * sums for scale, sums in scales),
            np.zeros((3, region.size)),
        )

    def _stand_ins(self, parts: Sequence[Files], region: RegionPlan) -> Counted:
        stand_ins = StandIns(region, self.numbering.sound_categories()[0] // 2)
        tight, weights, squares = self._given(parts, region)
        if parts[0].is_data:
            return added([stand_ins.tight(tight, tight), stand_ins.observed_loose(weights, squares)])
        variances = np.sum([self.scaled.nominal(files, region)[SQUARES] for files in parts], axis=0)
        if self.plan.map_sets:
            data, selection = self._events(self.data, region), region.selection.counts
            like = data.where(passes_if_tight(data.cells, selection) & ~data.cells.passes(selection))
            return stand_ins.tight(tight, variances, NOTHING if region.selection.signs else like)
        rung = stand_ins.usual_rung(*self._given(self.data, region)[1:])
        return added([stand_ins.tight(tight, variances), stand_ins.simulated_loose(weights, squares, rung)])

    def _side_events(self, files: Files, region: RegionPlan, side: Side, nominal: Counted) -> Counted | None:
        if side in files.factors:
            return nominal.scaled(files.factors[side])
        place = counted_in(files, side)
        if not place or varied_name(region.name, place[1]) not in self.tallies[place[0]].events:
            return None
        varied = self._events([place[0]], region, row=place[1])
        return varied.where(by_object(varied.cells, self.numbering.is_faulty).sum(axis=1) == 0)

    def _varied_events(self, files: Files, region: RegionPlan, name: str) -> tuple[Counted, Counted]:
        """A missing side mirrors the other."""
        nominal = self._events([files], region)
        for index, entry in enumerate(self.plan.systematics):
            if entry.name == name and entry.acts_on(files.sample, region):
                up, down = (self._side_events(files, region, (index, side), nominal) for side in (UP, DOWN))
                if given := up or down:
                    image = added([nominal.scaled(2), given.scaled(-1)])
                    return up or image, down or image
        return nominal, nominal

    def _simulated(self, sample: SamplePlan, region: RegionPlan) -> SampleHistograms:
        sums = np.sum([self.scaled.nominal(files, region) for files in sample.parts], axis=0)
        changes, varied_events = changes_of(self.plan, self.scaled, sample.parts, region), {}
        for name in changes if region.categories == "all" else ():
            ups, downs = zip(*(self._varied_events(files, region, name) for files in sample.parts))
            varied_events[name] = added(ups), added(downs)
        found = SampleHistograms(
            sample.role,
            self._events(sample.parts, region),
            yields=sums[TIGHT],
            errors=np.sqrt(sums[SQUARES]),
            free_factors=self._free_factors(sample, region, sums[TIGHT]),
            part_of=sample.part_of,
            factors=factors_of(self.plan, sample.name, region),
            changes=changes,
            varied_events=varied_events,
            weights_only=self._events(sample.parts, region, "weights_only"),
            weighted=sums[WEIGHTED],
            passing=sums[PASSING],
            is_given=sample.parts[0].given is not None,
        )
        return _without_negative_bins(found, f"{sample.name}_{region.name}_signs")

    def _free_factors(self, sample: SamplePlan, region: RegionPlan, yields: Array) -> list[Scaling]:
        found: list[Scaling] = [NormFactor(POI)] if sample.is_scaled_by_mu else []
        if factor := sample.normfactors.get(region.declared_name):
            found.append(factor)
        by_era = (self.scaled.members(files, region, EFT) for files in sample.parts if sample.couplings)
        if terms := [members[:, TIGHT] for members in by_era if members is not None]:
            coefficients = ratio(np.sum(terms, axis=0), yields).T
            found.append(Quadratic(f"{sample.name}_{region.name}_eft", sample.couplings, coefficients))
        return found

    def _flips(self, region: RegionPlan) -> SampleHistograms:
        sums = (self.tallies[files].flip_yields.get(region.name, 0) for files in self.data)
        yields, variances = np.zeros((2, region.size)) + sum(sums)
        events = self._events(self.data, region, "flips")
        if "SS" in region.selection.signs and not len(events.cells) and not region.parent:
            self.warnings.append(
                f"region {quote(region.name)} has no flips, since no opposite-sign event with an object in their "
                "map passes its cuts; does a cut on the event, or a skim, ask for the same sign?"
            )
        factors = factors_of(self.plan, FLIPS, region)
        return SampleHistograms(FLIPS, events, np.maximum(yields, 0), np.sqrt(variances), factors=factors)

    def _region(self, region: RegionPlan) -> RegionHistograms:
        plan = self.plan
        samples = {own.name: self._simulated(own, region) for own in plan.with_role("signal", "background")}
        if any(files.era.flips for files in self.data):
            samples[FLIPS] = self._flips(region)
        maps = plan.all_files[0].era.maps.get(region.declared_name)
        lacks_real_maps = maps.categories.fake_factor if maps else plan.has_fakes
        marked = {name for tally in self.tallies.values() for name in tally.needs_factors}
        found = RegionHistograms(
            region,
            region.selection.counts,
            self._events(self.data, region),
            samples,
            nonclosures=factors_of(plan, FAKES, region) | nonclosures_by_event(plan, self.scaled, region),
            closure_samples={own.name: self._simulated(own, region) for own in plan.with_role("closure")},
            weights_only=self._events(self.data, region, "weights_only"),
            lacks_real_maps=lacks_real_maps,
            by_factors=lacks_real_maps or bool({region.name, region.declared_name} & marked),
        )
        matter = _needs_charges(region.selection, list(found.all_events()))
        if matter:
            found = dataclasses.replace(found, selection=region.selection.with_signs)
        self._charges_matter[region.name] = matter
        return found.with_events(
            lambda counted: counted._replace(cells=_relative_charges(counted.cells, matter))
        )

    def _shared_events(self, numbers: Array) -> dict[tuple[str, str], SharedEvents]:
        """``numbers`` has the final number of each category."""
        regions = {region.name: region for region in self.plan.regions}

        def in_region(cells: Cells, files: Files, name: str) -> Cells:
            cells = self.numbering.renumbered(cells, files, regions[name])
            return _relative_charges(cells, self._charges_matter[name]).renumbered(numbers)

        parts: dict[tuple[str, str], list[SharedEvents]] = {}
        for files in self.data:
            for pair, shared in self.tallies[files].shared.items():
                first, second = (
                    in_region(shared.first, files, pair[0]),
                    in_region(shared.second, files, pair[1]),
                )
                parts.setdefault(pair, []).append(SharedEvents(first, second, shared.events))
        return {pair: SharedEvents.joined(of_pair) for pair, of_pair in parts.items()}

    def gather(self) -> Histograms:
        regions, left_out = [self._region(region) for region in self.plan.regions], list[Pruned]()
        self.warnings += [
            *eras_without_data(self.plan, self.tallies),
            *mixed_ids(self.tallies),
            *set_warnings(self.plan, self.scaled),
            *absurd_variations(self.plan, regions),
        ]
        for i, region in enumerate(regions if self.plan.prune else ()):
            regions[i], own = pruned(region, self.plan.prune)
            left_out += own
        cells = Cells.joined([counted.cells for region in regions for counted in region.all_events()])
        used = np.unique(cells.category[cells.is_present]).tolist() or self.numbering.sound_categories()
        categories, items, families = self.numbering.describe(
            used, any(own.selection.signs for own in regions)
        )
        numbers = np.searchsorted(used, np.arange(max(used) + 1))

        def renumbered(counted: Counted) -> Counted:
            return added([counted._replace(cells=counted.cells.renumbered(numbers))])

        for i, region in enumerate(regions):
            selection = region.selection.with_charges(categories)
            regions[i] = dataclasses.replace(region.with_events(renumbered), selection=selection)
        read = sum(self.tallies[files].findings.read for files in self.data)
        categories = categories if self.plan.has_fakes else []
        shared, notes = self._shared_events(numbers), self.numbering.notes(categories)
        truth_yields = {
            sample.name: sum(map(self.scaled.truth, sample.parts))
            for sample in self.plan.samples
            if sample.part_of
        }
        return Histograms(
            regions, categories, items, families, self.warnings, read, left_out, shared, notes, truth_yields
        )


def gather(plan: Plan, tallies: Mapping[Files, FileCounts]) -> Histograms:
    return _Gatherer(plan, tallies).gather()
