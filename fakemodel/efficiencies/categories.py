"""The categories that efficiency maps define, with each one's efficiencies and nuisance parameters."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fakemodel.efficiencies.grid import Grid
from fakemodel.efficiencies.maps import KINDS, Bin, Efficiencies, Map, Ranges, describe_ranges
from fakemodel.errors import InputError
from fakemodel.objects.categories import Category, Efficiency, Measured, Shifts

MAX_CATEGORIES = 100_000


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

    def check(self) -> None:
        """Only categories that hold objects are checked, as maps often have empty corners."""
        where = f"{self.flavour}, {describe_ranges(self.ranges)}"
        sizes = [size for part in (self.real, self.fake) for shift in part.shifts.values() for size in shift]
        for name, value in (("real", self.real.value), ("fake", self.fake_efficiency)):
            if not 0 <= value <= 1:
                raise InputError(
                    f"{where}: the {name} efficiency is {value:g}; it must be from 0 to 1, not in percent"
                )
        if not all(map(math.isfinite, sizes)):
            raise InputError(f"{where}: an uncertainty of the efficiencies is not a finite number")
        if self.real.value < self.fake_efficiency + 1e-9:
            raise InputError(
                f"{where}: the real efficiency ({self.real.value:g}) is not above the fake one "
                f"({self.fake_efficiency:g}); is the bin empty, or are the maps swapped?"
            )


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
            parts.append(variable.replace("|eta|", "abseta") + span)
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


class Categories:
    """With ``fake_factor`` the real efficiency is 1, and a fake factor is preferred to a fake efficiency."""

    def __init__(self, efficiencies: Efficiencies, fake_factor: bool = False) -> None:
        self.grids: dict[str, Grid] = {}
        self.first: dict[str, int] = {}
        self.lacking: dict[str, str] = {}  # by flavour, the map that it has not got
        self.items: list[MapCategory] = []
        self._stats: set[str] = set()
        for flavour in sorted({item.flavour for item in efficiencies._maps}):
            own = {
                kind: [m for m in efficiencies._maps if (m.flavour, m.kind) == (flavour, kind)]
                for kind in KINDS
            }
            central = [kind for kind, maps in own.items() if any(not item.correction for item in maps)]
            fake = "factor" if "factor" in central and (fake_factor or "fake" not in central) else "fake"
            if missing := {fake, *([] if fake_factor else ["real"])} - set(central):
                self.lacking[flavour] = KINDS[min(missing)]
            else:
                self._add(flavour, [[] if fake_factor else own["real"], own[fake]], fake == "factor")

    def _add(self, flavour: str, layers: list[list[Map]], is_factor: bool) -> None:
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
            numbers[layer] += len(bins)
            named.append((layer, [(entry, stat) for (_, entry), stat in zip(bins, stats)]))
            self._stats.update(stats)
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

    def _efficiency(self, value: float, shifts: Shifts, slope: float) -> Efficiency:
        """A measured bin that serves one category alone is its ``stat``; one that spans several keeps a name."""
        scaled = {name: (hi * slope, lo * slope) for name, (hi, lo) in shifts.items()}
        symmetric = {name: hi for name, (hi, lo) in scaled.items() if math.isclose(hi, -lo, rel_tol=1e-9)}
        own = [name for name in symmetric if name in self._stats and len(self.users[name]) == 1][:1]
        syst = {n: symmetric.get(n) or {"hi": hi, "lo": lo} for n, (hi, lo) in scaled.items() if n not in own}
        return Efficiency(value, abs(symmetric[own[0]]) if own else 0.0, syst)

    def for_workspace(self, k: int) -> Category:
        item = self.items[k]
        slope = (1 + item.fake.value) ** -2 if item.is_factor else 1.0
        real = self._efficiency(item.real.value, item.real.shifts, 1.0)
        return Category(item.name, real, self._efficiency(item.fake_efficiency, item.fake.shifts, slope))
