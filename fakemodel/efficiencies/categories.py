"""The categories that efficiency maps define, with each one's efficiencies and nuisance parameters."""

import dataclasses
import hashlib
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fakemodel.efficiencies.functions import Binning, value_bins
from fakemodel.efficiencies.grid import Grid
from fakemodel.efficiencies.maps import KINDS, MAX_CATEGORIES, Bin, Efficiencies, Map, Ranges
from fakemodel.errors import InputError
from fakemodel.objects.categories import Category, Efficiency, Measured, Shifts
from fakemodel.support.arrays import Array
from fakemodel.support.wording import check_choice

BAD_BINS = ("error", "nearest")


@dataclass(frozen=True)
class MapCategory:
    """With ``is_factor``, ``fake`` is a fake factor F, and the fake efficiency is F / (1 + F)."""

    name: str
    flavour: str
    ranges: Ranges
    real: Measured
    fake: Measured
    is_factor: bool

    @property
    def fake_efficiency(self) -> float:
        value = self.fake.value
        return value / (1 + value) if self.is_factor and value >= 0 else value

    @cached_property
    def fault(self) -> str | None:
        """Why no object may fall into it. Maps often have such corners, which is harmless while they stay empty."""
        sizes = [size for part in (self.real, self.fake) for shift in part.shifts.values() for size in shift]
        for name, value in (("real", self.real.value), ("fake", self.fake_efficiency)):
            if math.isnan(value):
                return f"the {name} efficiency is empty"
            if value < 0:
                return f"the {name} efficiency is negative ({value:g})"
            if value > 1:
                return f"the {name} efficiency is {value:g}; it must be from 0 to 1, not in percent"
        if not all(map(math.isfinite, sizes)):
            return "an uncertainty of the efficiencies is not a finite number"
        if self.real.value < self.fake_efficiency + 1e-9:
            return (
                f"the real efficiency ({self.real.value:g}) is not above the fake one ({self.fake_efficiency:g}); "
                "are the maps swapped?"
            )
        return None


def _like_neighbour(bad: MapCategory, good: MapCategory, parameter: str) -> MapCategory:
    """The neighbour's fake efficiency with a further error of 100%, and its real one if the own one will not do."""
    fake = Measured(good.fake.value, good.fake.shifts | {parameter: (good.fake.value, -good.fake.value)})
    mended = dataclasses.replace(bad, fake=fake)
    return dataclasses.replace(mended, real=good.real) if mended.fault else mended


def _name(flavour: str, ranges: Ranges) -> str:
    parts = [flavour]
    for variable, (low, high) in ranges.items():
        if math.isfinite(low) or math.isfinite(high):
            span = (
                f"<{high:g}"
                if low == -math.inf
                else f">{low:g}"
                if high == math.inf
                else f"{low:g}to{high:g}"
            )
            parts.append(variable.replace("|eta|", "abseta").strip("<>") + span)
    return "_".join("_".join(parts).split())


def _product(bins: Sequence[tuple[Bin, str]]) -> Measured:
    """A central value times its corrections, from each bin and the name of its statistical parameter."""
    shifts: Shifts = {}
    for i, (entry, stat) in enumerate(bins):
        others = math.prod(other.value for j, (other, _) in enumerate(bins) if j != i)
        for name, (hi, lo) in {stat: entry.stat, **entry.syst}.items():
            if hi or lo:
                before = shifts.get(name, (0.0, 0.0))
                shifts[name] = before[0] + others * hi, before[1] + others * lo
    return Measured(math.prod(entry.value for entry, _ in bins), shifts)


def _digests(maps: Sequence[Map]) -> dict[str, str]:
    """By source, a digest of all the values that it gave. It tells two measurements apart in another workspace."""
    contents: dict[str, list[object]] = {}
    for item in maps:
        bins = [(entry.ranges, entry.value, entry.stat) for entry in item.bins]
        contents.setdefault(item.source, []).append((item.flavour, item.kind, bins))
    return {source: hashlib.sha256(repr(own).encode()).hexdigest()[:12] for source, own in contents.items()}


class Categories:
    """With ``fake_factor`` the real efficiency is 1, and a fake factor is preferred to a fake efficiency.

    Where a map is a function, it multiplies the category's value for each object. Given a
    ``binning``, the categories also follow its values, so that ``settle`` can give each one their mean.
    """

    def __init__(
        self,
        efficiencies: Efficiencies,
        fake_factor: bool = False,
        bad_bins: str = "error",
        binning: Binning | None = None,
    ) -> None:
        check_choice("bad_bins", bad_bins, BAD_BINS)
        self.binning, self.fake_factor = binning, fake_factor
        self.maps: dict[str, list[Map]] = {}  # by flavour
        self.functions: dict[str, dict[int, Map]] = {}  # by flavour and nature
        self.mended: dict[int, str] = {}  # by category, what was wrong with it
        self.grids: dict[str, Grid] = {}
        self.first: dict[str, int] = {}
        self.lacking: dict[str, str] = {}  # by flavour, the map that it has not got
        self.items: list[MapCategory] = []
        self.statistics: dict[str, str] = {}  # the parameters that are statistical errors, with their labels
        self.sources: dict[str, str] = {}  # and the digest of the file that each comes from
        self._digests = _digests(efficiencies.maps)
        for flavour in sorted({item.flavour for item in efficiencies.maps}):
            own = {
                kind: [m for m in efficiencies.maps if (m.flavour, m.kind) == (flavour, kind)]
                for kind in KINDS
            }
            central = [kind for kind, maps in own.items() if any(not item.correction for item in maps)]
            fake = "factor" if "factor" in central and (fake_factor or "fake" not in central) else "fake"
            if lone := [
                maps[0]
                for kind, maps in own.items()
                if maps and kind not in central and kind != "real" and fake in central
            ]:
                raise InputError(
                    f"{lone[0].source}: it corrects the {KINDS[lone[0].kind]} of {flavour}, but the central map is a "
                    f"{KINDS[fake]}; give both as one kind"
                )
            if missing := {fake, *([] if fake_factor else ["real"])} - set(central):
                self.lacking[flavour] = KINDS[min(missing)]
            else:
                self._add(flavour, [[] if fake_factor else own["real"], own[fake]], fake == "factor")
                if bad_bins == "nearest" and flavour not in self.functions:
                    self._mend(flavour)

    def _mend(self, flavour: str) -> None:
        grid, first = self.grids[flavour], self.first[flavour]
        is_good = np.array([not item.fault for item in self.items[first:]])
        # Of two that are as near, the one along pT wins, and then the lower one.
        places = grid.centres()[: len(is_good)] * [0.9 if name == "pt" else 1 for name in grid.edges]
        for k in np.flatnonzero(~is_good).tolist() if is_good.any() else ():
            nearest = np.where(is_good, np.abs(places - places[k]).sum(axis=1), math.inf).argmin()
            bad = self.items[first + k]
            self.mended[first + k] = str(bad.fault)
            self.items[first + k] = _like_neighbour(bad, self.items[first + nearest], f"{flavour}_bad_bin{k}")

    @cached_property
    def axes(self) -> dict[str, dict[str, list[tuple[str, list[tuple[float, float]]]]]]:
        """By flavour and variable: the source and the bins of each map that has this axis."""
        found: dict[str, Any] = {flavour: {} for flavour in self.maps}
        for flavour, maps in self.maps.items():
            by_source: dict[tuple[str, str, str], set[tuple[float, float]]] = {}
            for item in maps:
                for entry in item.bins:
                    for name, span in entry.ranges.items():
                        by_source.setdefault((name, item.source, item.kind), set()).add(span)
            for (name, source, _), spans in by_source.items():
                found[flavour].setdefault(name, []).append((source, sorted(spans)))
        return found

    @cached_property
    def is_bad(self) -> Array:
        """By category: whether it has a fault, or had one."""
        judged = [item.flavour not in self.functions for item in self.items]
        return np.array(
            [
                j and bool(item.fault or k in self.mended)
                for k, (item, j) in enumerate(zip(self.items, judged))
            ]
        )

    @cached_property
    def values(self) -> Array:
        """(categories, nature), as the maps give them: an efficiency, or a fake factor."""
        return np.array([(item.real.value, item.fake.value) for item in self.items]).reshape(-1, 2)

    @cached_property
    def function_parameters(self) -> list[str]:
        maps = [item for by_nature in self.functions.values() for item in by_nature.values()]
        return list(dict.fromkeys(name for item in maps for name in item.variations))

    def settle(self, means: Mapping[int, Array]) -> None:
        """Multiply categories by the mean of their objects' functions: (value and each shift, nature)."""
        for k, mean in means.items():
            parts = []
            for nature, part in enumerate((self.items[k].real, self.items[k].fake)):
                factor, *changes = mean[:, nature].tolist()
                shifts = {name: (factor * hi, factor * lo) for name, (hi, lo) in part.shifts.items()}
                for name, hi, lo in zip(self.function_parameters, changes[::2], changes[1::2]):
                    if hi or lo:
                        before = shifts.get(name, (0.0, 0.0))
                        shifts[name] = before[0] + part.value * hi, before[1] + part.value * lo
                parts.append(Measured(part.value * factor, shifts))
            self.items[k] = dataclasses.replace(self.items[k], real=parts[0], fake=parts[1])

    def _add(self, flavour: str, layers: list[list[Map]], is_factor: bool) -> None:
        self.maps[flavour] = [item for layer in layers for item in layer]
        functions = {nature: item for nature, layer in enumerate(layers) for item in layer if item.function}
        if functions:
            self.functions[flavour] = functions
            if self.binning:
                layers = [layers[0], [*layers[1], *value_bins(flavour, functions, self.binning)]]
        grid = self.grids[flavour] = Grid(layers)
        self.first[flavour] = len(self.items)
        if len(self.items) + len(grid.bins) > MAX_CATEGORIES:
            raise InputError(f"the maps define more than {MAX_CATEGORIES:,} categories; merge bins")
        named, numbers = [], Counter[int]()
        for layer, bins in grid.factors:
            stats = [
                m.global_stat or f"{flavour}_{m.kind}_stat{numbers[layer] + i}"
                for i, (m, _) in enumerate(bins)
            ]
            for i, ((item, _), name) in enumerate(zip(bins, stats), numbers[layer]):
                self.statistics[name] = f"{item.kind} map of {flavour}" + (
                    "" if item.global_stat else f", bin {i}"
                )
                self.sources[name] = self._digests.get(item.source, "")
            numbers[layer] += len(bins)
            named.append((layer, [(entry, stat) for (_, entry), stat in zip(bins, stats)]))
        taken = Counter[str]()
        for category, row in enumerate(grid.bins.tolist()):
            real, fake = (
                _product([bins[i] for (own, bins), i in zip(named, row) if own == layer and i >= 0])
                for layer in (0, 1)
            )
            ranges = grid.category_ranges(category)
            name = _name(flavour, ranges)
            taken[name] += 1
            name += f"_{taken[name]}" if taken[name] > 1 else ""
            self.items.append(MapCategory(name, flavour, ranges, real, fake, is_factor))

    @cached_property
    def users(self) -> dict[str, np.ndarray]:
        """By parameter, rows of the efficiency that it moves (2 * category + nature), and the shifts up and down."""
        rows: dict[str, list[tuple[float, ...]]] = {}
        for k, item in enumerate(self.items):
            for nature, measured in enumerate((item.real, item.fake)):
                for name, shift in measured.shifts.items():
                    rows.setdefault(name, []).append((2 * k + nature, *shift))
        return {name: np.array(found) for name, found in rows.items()}

    def _efficiency(
        self, measured: Measured, value: float, slope: float, prefix: str, is_alone: bool
    ) -> Efficiency:
        """A measured bin that serves one category alone is its ``stat``; one that spans several keeps a name."""
        stat, syst = 0.0, dict[str, Any]()
        for name, (hi, lo) in measured.shifts.items():
            is_symmetric = math.isclose(hi, -lo, rel_tol=1e-9)
            if (
                name in self.statistics
                and is_symmetric
                and is_alone
                and len(self.users[name]) == 1
                and not stat
            ):
                stat = abs(hi * slope)
            else:
                shift = hi * slope if is_symmetric else {"hi": hi * slope, "lo": lo * slope}
                syst[prefix + name if name in self.statistics else name] = shift
        return Efficiency(value, stat, syst)

    def for_workspace(
        self,
        k: int,
        prefix: str = "",
        is_alone: bool = True,
        shared: Mapping[tuple[str, int], str] | None = None,
    ) -> Category:
        """``prefix`` goes before its name and those of its statistical errors. It is not alone if it has a twin of
        the other charge. ``shared`` has another prefix, by flavour and nature, for maps that also serve elsewhere."""
        item, shared = self.items[k], shared or {}
        slope = (1 + item.fake.value) ** -2 if item.is_factor else 1.0
        parts = (item.real, item.real.value, 1.0), (item.fake, item.fake_efficiency, slope)
        real, fake = (
            self._efficiency(*part, shared.get(key, prefix), is_alone and key not in shared)
            for part, key in zip(parts, ((item.flavour, 0), (item.flavour, 1)))
        )
        return Category(prefix + item.name, real, fake)
