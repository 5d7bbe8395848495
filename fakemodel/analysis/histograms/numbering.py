"""The categories of all sets of maps in one list, each with both charges."""

import dataclasses
from collections.abc import Mapping, Sequence

import numpy as np

from fakemodel.analysis.counting.counts import FileCounts, category_key, summed
from fakemodel.analysis.histograms.stand_ins import ladder_categories
from fakemodel.analysis.plan import Files, Plan, RegionPlan
from fakemodel.efficiencies.categories import MapCategory
from fakemodel.efficiencies.functions import mean_values
from fakemodel.model.parameters import Note, Origin
from fakemodel.objects.categories import Category, Efficiency, Measured
from fakemodel.objects.cells import Cells
from fakemodel.support.arrays import offsets
from fakemodel.support.records import log

OPPOSITE = "_opposite"
ANY_OBJECT = MapCategory(
    "object", "", {}, Measured(1.0, {}), Measured(0.0, {}), False
)  # of the template method


def _prefix(maps: str) -> str:
    return f"{maps}_" if maps else ""


class Numbering:
    """A signed category is 2 * its place in the list + whether its charge is negative."""

    def __init__(self, plan: Plan, tallies: Mapping[Files, FileCounts]) -> None:
        self._sets = plan.map_sets
        self._settle_functions(plan, tallies)
        without_maps = [ANY_OBJECT, *(ladder_categories() if plan.has_fakes else ())]
        self._items = {name: own.categories.items for name, own in self._sets.items()} or {"": without_maps}
        starts = offsets([2 * len(items) for items in self._items.values()])
        self._first = dict(zip(self._items, starts.tolist()))
        # Only a variation can have objects in a faulty category, and those are left out of its shape.
        self.is_faulty = np.repeat([bool(item.fault) for items in self._items.values() for item in items], 2)

    def _settle_functions(self, plan: Plan, tallies: Mapping[Files, FileCounts]) -> None:
        """A category takes the mean of the data's objects; or if it has none, that of the backgrounds'."""
        by_role = [
            summed(
                [tallies[files].function_sums for sample in plan.with_role(*roles) for files in sample.parts]
            )
            for roles in (["data"], ["background"], ["signal", "closure"])
        ]
        by_role.append(summed([counts.function_sums for counts in tallies.values()]))
        for name, own in self._sets.items():
            if own.categories.functions:
                keys = {k: category_key(name, k) for k in range(len(own.categories.items))}
                tiers = [{k: sums[key] for k, key in keys.items() if key in sums} for sums in by_role]
                own.categories.settle(mean_values(*tiers))
                log.info(str(own.categories.binning))

    def renumbered(self, cells: Cells, files: Files, region: RegionPlan) -> Cells:
        """From the numbers of its own maps."""
        name = files.era.maps[region.declared_name].name if files.era.maps else ""
        return cells.renumbered(self._first[name] + np.arange(2 * len(self._items[name])))

    def sound_categories(self) -> list[int]:
        """Those of the first maps, for an analysis without any event."""
        return [2 * k for k, item in enumerate(next(iter(self._items.values()))) if not item.fault]

    def describe(
        self, used: list[int], with_charges: bool
    ) -> tuple[list[Category], list[MapCategory], list[str]]:
        """The fields of ``Histograms`` for these signed categories."""
        categories, items, families, is_used = [], [], [], set(used)
        for signed in used:
            maps = [name for name, first in self._first.items() if first <= signed][-1]
            k, is_negative = divmod(signed - self._first[maps], 2)
            item = self._items[maps][k]
            prefix, category = _prefix(maps), Category(item.name, 1.0, item.fake_efficiency)
            if self._sets:
                shared = {key: _prefix(owner) for key, owner in self._sets[maps].shared_maps.items()}
                category = self._sets[maps].categories.for_workspace(
                    k, prefix, signed ^ 1 not in is_used, shared
                )
            name = category.name + OPPOSITE if is_negative else category.name
            charge = 1 - 2 * is_negative if with_charges else None
            categories.append(dataclasses.replace(category, name=name, charge=charge))
            items.append(dataclasses.replace(item, name=name))
            families.append(f"{prefix}opposite_" if is_negative else prefix)
        return categories, items, families

    def notes(self, categories: Sequence[Category]) -> dict[str, Note]:
        """Of the statistical errors of the maps' bins that serve several of these categories."""
        efficiencies = (given for category in categories for given in (category.real, category.fake))
        used = {name for given in efficiencies if isinstance(given, Efficiency) for name in given.syst}
        return {
            _prefix(maps) + name: Note(
                Origin.EFFICIENCIES,
                label + (f", in {maps}" if maps else ""),
                source=map_set.categories.sources[name],
            )
            for maps, map_set in self._sets.items()
            for name, label in map_set.categories.statistics.items()
            if _prefix(maps) + name in used
        }
