"""From the counts of each file to the samples of each region, in the categories of the workspace."""

import dataclasses
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from fakemodel.analysis.counting.counts import NOTHING, Counted, Tally, added, varied_name
from fakemodel.analysis.counting.tight_sums import PARTS
from fakemodel.analysis.plan import FLIPS, OWN, Files, Plan, RegionPlan, SamplePlan, Side
from fakemodel.efficiencies.categories import MapCategory
from fakemodel.efficiencies.functions import BINNING_NOTE, mean_values
from fakemodel.efficiencies.maps import mirrored
from fakemodel.errors import InputError
from fakemodel.ntuples.findings import Findings
from fakemodel.objects.categories import Category, category_to_json
from fakemodel.objects.cells import ABSENT, Cells
from fakemodel.objects.charges_and_patterns import EventSelection
from fakemodel.objects.fake_factors import by_object
from fakemodel.objects.selection import Selection, outcome_of
from fakemodel.support.arrays import Array, offsets, ratio
from fakemodel.support.records import log
from fakemodel.support.wording import quote

OPPOSITE = "_opposite"


@dataclass(frozen=True)
class SampleCounts:
    """A simulated sample, or the flips, in one region."""

    role: str
    events: Counted
    yields: Array  # (bins,) tight
    errors: Array  # (bins,) statistical
    varied: Mapping[str, tuple[Array, Array]] = field(default_factory=dict)  # the yields at +1 and -1 sigma
    normfactor: str | None = None
    # By systematic: (up or down, passing or weighted, bins), how it changes the sample's events with a loose object.
    loose_changes: Mapping[str, Array] = field(default_factory=dict)
    varied_events: Mapping[str, tuple[Counted, Counted]] = field(default_factory=dict)  # for its shape


@dataclass(frozen=True)
class RegionCounts:
    plan: RegionPlan
    selection: Selection
    data: Counted
    samples: dict[str, SampleCounts]

    def all_events(self) -> Iterator[Counted]:
        yield self.data
        for sample in self.samples.values():
            yield sample.events
            for sides in sample.varied_events.values():
                yield from sides

    def with_events(self, change: Callable[[Counted], Counted]) -> "RegionCounts":
        samples = {}
        for name, sample in self.samples.items():
            varied = {key: (change(up), change(down)) for key, (up, down) in sample.varied_events.items()}
            samples[name] = dataclasses.replace(sample, events=change(sample.events), varied_events=varied)
        return RegionCounts(self.plan, self.selection, change(self.data), samples)


@dataclass(frozen=True)
class Gathered:
    regions: list[RegionCounts]
    categories: list[Category]
    items: list[MapCategory]  # the same, as the maps have them
    families: list[str]  # by category: its era and its charge, which no shape's group may mix
    warnings: list[str]
    events_read: int


def _scale(files: Files, tally: Tally) -> float:
    if files.sum_of_weights and not 0 < tally.sum_of_weights < np.inf:
        raise InputError(
            f"sample {quote(files.sample)}: its files give a sum of weights of {tally.sum_of_weights:g}"
        )
    return files.scale / tally.sum_of_weights if files.sum_of_weights else files.scale


def _needs_charges(selection: EventSelection, counted: list[Counted]) -> bool:
    """Whether it matters for some event which of its objects are tight, and not only how many."""
    for _, cells in Cells.joined([own.cells for own in counted]).by_multiplicity() if selection.signs else ():
        passes = selection.table(cells.positions)[np.unique(outcome_of(cells.category % 2))]
        if (passes != selection.counts.by_outcome(np.zeros((1, cells.positions), bool))).any():
            return True
    return False


def _relative_charges(counted: Counted, matter: bool) -> Counted:
    """With the charge of the minority of each event as the negative one; or with no charges at all."""
    cells = counted.cells
    negative = cells.is_present & (cells.category % 2 == 1)
    negative = (negative ^ (2 * negative.sum(axis=1) > cells.multiplicity)[:, None]) & matter
    return counted._replace(
        cells=Cells.from_parts(
            cells.bin, np.where(cells.is_present, cells.category // 2 * 2 + negative, ABSENT), cells.is_loose
        )
    )


class _Gatherer:
    def __init__(self, plan: Plan, tallies: Mapping[Files, Tally]) -> None:
        self.plan, self.tallies = plan, tallies
        self.warnings: list[str] = []
        self.data = [part for sample in plan.samples if sample.role == "data" for part in sample.parts]
        self.eras = {files.era.name: files.era.categories for files in plan.all_files}
        self.shared_maps = {files.era.name: files.era.shared_maps for files in plan.all_files}
        starts = offsets([2 * len(categories.items) for categories in self.eras.values()])
        self.first = dict(zip(self.eras, starts.tolist()))  # of each era's signed categories

    @cached_property
    def _is_faulty(self) -> Array:
        """By signed category. Only a variation can have objects there, and those are left out of its shape."""
        return np.repeat([bool(item.fault) for own in self.eras.values() for item in own.items], 2)

    def _events(self, parts: Sequence[Files], region: str, kind: str = "events") -> Counted:
        found = []
        for files in parts:
            counted = getattr(self.tallies[files], kind).get(region, NOTHING)
            numbers = self.first[files.era.name] + np.arange(2 * len(files.era.categories.items))
            found.append(
                counted._replace(cells=counted.cells.renumbered(numbers)).scaled(
                    _scale(files, self.tallies[files])
                )
            )
        return added(found)

    @staticmethod
    def _tight(region: RegionPlan, counted: Counted) -> Array:
        """(2, bins): the tight yield and its variance."""
        sums = np.zeros((2, region.size))
        for rows, cells in counted.cells.by_multiplicity():
            tight = region.selection.with_signs.accepts(
                ~cells.is_loose, cells.is_loose, cells.category % 2 == 1
            )
            sums += [
                np.bincount(cells.bin, tight * x[rows], region.size)
                for x in (counted.weights, counted.squares)
            ]
        return sums

    @staticmethod
    def _counted_in(files: Files, side: Side) -> tuple[Files, int] | None:
        """The files and the row of their sums that hold a variation."""
        if side in files.others:
            files, side = files.others[side], OWN
        return (files, 1 + list(files.variations).index(side)) if side in files.variations else None

    def _sums(self, files: Files, region: RegionPlan, row: int) -> Array:
        sums = self.tallies[files].varied.get(region.name)
        return (
            np.zeros((PARTS, region.size)) if sums is None else _scale(files, self.tallies[files]) * sums[row]
        )

    def _varied_sums(self, files: Files, region: RegionPlan, side: Side, nominal: Array) -> Array | None:
        if side in files.factors:
            return files.factors[side] * nominal
        if not (place := self._counted_in(files, side)):
            return None
        sums = self._sums(place[0], region, place[1])
        return np.where(np.isnan(sums), nominal * ratio(sums[0], nominal[0]), sums)

    def _changes(self, files: Files, region: RegionPlan) -> Iterator[tuple[str, Array]]:
        """Each systematic that acts on the files, and how it changes their sums: (up or down, 3, bins)."""
        nominal = self._sums(files, region, 0)
        for name in dict.fromkeys(name for name, _ in (*files.factors, *files.variations, *files.others)):
            up, down = (self._varied_sums(files, region, (name, is_up), nominal) for is_up in (True, False))
            changes = np.array(mirrored(nominal, up, down))
            if up is None or down is None:  # a mirror image cannot take away more than there is
                image = changes[int(down is None)]
                np.maximum(image, -nominal, out=image, where=nominal >= 0)
            yield name, changes

    def _varied_events(self, files: Files, region: RegionPlan, name: str) -> tuple[Counted, Counted]:
        nominal = self._events([files], region.name)
        sides: list[Counted | None] = []
        for side in ((name, True), (name, False)):
            place = self._counted_in(files, side)
            if side in files.factors:
                sides.append(nominal.scaled(files.factors[side]))
            elif place and varied_name(region.name, place[1]) in self.tallies[place[0]].events:
                varied = self._events([place[0]], varied_name(region.name, place[1]))
                sides.append(varied.where(by_object(varied.cells, self._is_faulty).sum(axis=1) == 0))
            else:
                sides.append(None)
        up, down = (
            own or (added([nominal.scaled(2), other.scaled(-1)]) if other else nominal)
            for own, other in (sides, sides[::-1])
        )
        return up, down

    def _simulated(self, sample: SamplePlan, region: RegionPlan) -> SampleCounts:
        events = self._events(sample.parts, region.name)
        yields, variances = self._tight(region, events)
        sums: dict[str, Array] = {}
        for files in sample.parts:
            for name, own in self._changes(files, region):
                sums[name] = sums.get(name, 0) + own
        changes = {name: sums[name] for name in self.plan.systematics if name in sums}
        varied_events = {}
        for name in changes if region.categories == "all" else ():
            ups, downs = zip(*(self._varied_events(files, region, name) for files in sample.parts))
            varied_events[name] = added(ups), added(downs)
        return SampleCounts(
            sample.role,
            events,
            yields,
            np.sqrt(variances),
            {name: (yields + up[0], yields + down[0]) for name, (up, down) in changes.items()},
            sample.normfactor,
            {name: own[:, 1:] for name, own in changes.items()},
            varied_events,
        )

    def _region(self, region: RegionPlan) -> RegionCounts:
        samples = {s.name: self._simulated(s, region) for s in self.plan.samples if s.role != "data"}
        if any(files.era.flips for files in self.data):
            sums = (self.tallies[files].flip_yields.get(region.name, 0) for files in self.data)
            yields, variances = np.zeros((2, region.size)) + sum(sums)
            events = self._events(self.data, region.name, "flips")
            samples[FLIPS] = SampleCounts(FLIPS, events, np.maximum(yields, 0), np.sqrt(variances))
            if "SS" in region.selection.signs and not len(events.cells):
                self.warnings.append(
                    f"region {quote(region.name)} has no flips, since no opposite-sign event with an object in their "
                    "map passes its cuts; does a cut on the event, or a skim, ask for the same sign?"
                )
        data = self._events(self.data, region.name)
        matter = _needs_charges(region.selection, [data, *(sample.events for sample in samples.values())])
        selection = region.selection.with_signs if matter else region.selection.counts
        found = RegionCounts(region, selection, data, samples)
        return found.with_events(lambda counted: _relative_charges(counted, matter))

    def _settle_functions(self) -> None:
        for name, categories in self.eras.items():
            if categories.functions:
                own = sorted(
                    (f for f in self.tallies if f.era.name == name), key=lambda files: not files.is_data
                )
                categories.settle(mean_values(*(self.tallies[files].function_sums for files in own)))
                log.info(BINNING_NOTE)

    def _categories(
        self, used: list[int], with_charges: bool
    ) -> tuple[list[Category], list[MapCategory], list[str]]:
        categories, items, families = [], [], []
        for signed in used:
            era = [name for name, first in self.first.items() if first <= signed][-1]
            k, is_negative = divmod(signed - self.first[era], 2)
            prefix = f"{era}_" if era else ""
            shared = {key: f"{owner}_" for key, owner in self.shared_maps[era].items()}
            category = self.eras[era].for_workspace(k, prefix, signed ^ 1 not in used, shared)
            name = category.name + OPPOSITE if is_negative else category.name
            categories.append(
                dataclasses.replace(category, name=name, charge=1 - 2 * is_negative if with_charges else None)
            )
            items.append(dataclasses.replace(self.eras[era].items[k], name=name))
            families.append(f"{prefix}opposite_" if is_negative else prefix)
        return categories, items, families

    def gather(self) -> Gathered:
        findings = Findings()
        for tally in self.tallies.values():
            tally.findings.ends = None
            findings.merge(tally.findings)
        warnings = [*self.plan.warnings, *findings.conclude(self.plan.drop_invalid, self.plan.is_file)]
        self._settle_functions()
        regions = [self._region(region) for region in self.plan.regions]
        cells = Cells.joined([counted.cells for region in regions for counted in region.all_events()])
        used = np.unique(cells.category[cells.is_present]).tolist()
        if not used:
            categories = next(iter(self.eras.values()))
            used = [2 * k for k, item in enumerate(categories.items) if not item.fault]
        categories_used, items, families = self._categories(
            used, any(region.selection.signs for region in regions)
        )
        numbers = np.searchsorted(used, np.arange(max(used) + 1))

        def renumbered(counted: Counted) -> Counted:
            return added([counted._replace(cells=counted.cells.renumbered(numbers))])

        for i, region in enumerate(regions):
            selection = region.selection.with_charges(map(category_to_json, categories_used))
            regions[i] = dataclasses.replace(region.with_events(renumbered), selection=selection)
        read = sum(self.tallies[files].findings.read for files in self.data)
        return Gathered(regions, categories_used, items, families, warnings + self.warnings, read)


def gather(plan: Plan, tallies: Mapping[Files, Tally]) -> Gathered:
    return _Gatherer(plan, tallies).gather()
