"""The channels of one region, from its counted data and samples."""

import dataclasses
import math
from collections.abc import Mapping

import numpy as np

from fakemodel.analysis.counting.counts import Counted
from fakemodel.analysis.gathering import Gathered, RegionCounts, SampleCounts
from fakemodel.analysis.plan import ANY_SIGNAL, FAKES
from fakemodel.analysis.shapes.fakes import FakeShapes, matrix_weights
from fakemodel.analysis.shapes.grouping import bins_differ, sides
from fakemodel.analysis.shapes.real_objects import RealShapes
from fakemodel.errors import InputError
from fakemodel.objects.cells import Cells, labels
from fakemodel.objects.selection import MAX_OBJECTS
from fakemodel.support.arrays import Array
from fakemodel.support.json_documents import Json
from fakemodel.support.wording import quote
from fakemodel.workspace.components import Background, Channel, Component, Fakes, Signal

Factors = Mapping[str, Mapping[str, tuple[float, float]]]
"""By sample and systematic, the factors at +1 and -1 sigma."""

LEAST_YIELD = 0.2  # of its statistical error. The error scales the yield, so a yield of 0 would lose it.


def _rise(sample: SampleCounts) -> Array:
    """What a bin needs whose negative weights cancel the others."""
    return np.maximum(LEAST_YIELD * sample.errors - sample.yields, 0)


class Channels:
    """Their shapes know only the categories that the region has."""

    def __init__(self, region: RegionCounts, gathered: Gathered, factors: Factors, kind: str) -> None:
        """``kind`` is that of the fakes' shape."""
        self.name, self.plan, self.factors, self.kind = region.plan.name, region.plan, factors, kind
        cells = Cells.joined(
            [region.data.cells, *(sample.events.cells for sample in region.samples.values())]
        )
        used = np.unique(cells.category[cells.is_present]).tolist()
        if not used or kind not in ("auto", "pooled"):  # only groups can leave categories out
            used = [k for k, family in enumerate(gathered.families) if used or family == gathered.families[0]]
        numbers = np.searchsorted(used, np.arange(len(gathered.items)))

        def own(counted: Counted) -> Counted:
            return counted._replace(cells=counted.cells.renumbered(numbers))

        self.data, self.categories = own(region.data), [gathered.items[k] for k in used]
        self.samples = {
            name: dataclasses.replace(s, events=own(s.events)) for name, s in region.samples.items()
        }
        self.selection = dataclasses.replace(
            region.selection, negative=tuple(region.selection.negative[k] for k in used)
        )
        if self.selection.signs and kind in ("tree", "composition"):
            raise InputError(f"among three or more objects, SS and OS need groups; leave out --shape {kind}")
        self._counted = [self.data, *(sample.events for sample in self.samples.values())]
        side = [gathered.families[k] + label for k, label in zip(used, sides(self.categories, self._counted))]
        fewest = next(m for m in range(1, MAX_OBJECTS + 1) if self.selection.by_tight(m).any())
        self._fake_shapes = FakeShapes(self.categories, side, self._counted, fewest)
        self._real_shapes = RealShapes(self.categories, side, self._counted, fewest)

    def bins(self) -> dict[str, range]:
        """Those of each channel. Each bin is a channel of its own if the bins differ in their objects."""
        how, size = self.plan.shapes, self.plan.size
        if size > 1 and (how == "separate" or (how == "auto" and any(map(bins_differ, self._counted)))):
            return {f"{self.name}_bin{b}": range(b, b + 1) for b in range(size)}
        return {self.name: range(size)}

    def check(self, name: str) -> list[str]:
        """Warnings about a simulation. The model takes its objects to be real, and tight at the real efficiency."""
        sample, found = self.samples[name].events, []
        cells, real = sample.cells, np.array([item.real.value for item in self.categories])
        excess = cells.n_tight - (real[cells.category] * cells.is_present).sum(axis=1)
        shares, miss = sample.by_category(len(real)), sample.weights @ excess
        if shares.sum() > 0 and abs(miss) > max(
            0.02 * shares.sum(), 3 * math.sqrt(sample.squares @ excess**2)
        ):
            expected = shares @ real / shares.sum()
            found.append(
                f"{expected + miss / shares.sum():.1%} of its objects are tight, but the real efficiencies give "
                f"{expected:.1%}; check them, and keep fake objects out with simulation > cut in the layout"
            )
        yields, errors = self.samples[name].yields, self.samples[name].errors
        for b in np.flatnonzero(_rise(self.samples[name])).tolist():
            if yields[b] < -3 * errors[b]:
                where = f"region {quote(self.name)}, sample {quote(name)}, bin {b}"
                raise InputError(
                    f"{where}: its weights sum to {yields[b]:.3g}; check them, or merge bins or samples"
                )
            found.append(
                f"its weights in bin {b} sum to {yields[b]:.3g} +- {errors[b]:.3g}, so the workspace has "
                f"{LEAST_YIELD * errors[b]:.3g} with that error; merge bins or samples"
            )
        return found

    def _possible_signal(self, bins: range) -> float:
        """The fit may scale the signal to an excess, and a limit to what the data can hide."""
        data = self.data.in_bins(bins)
        prompt = sum(sample.yields[bins].sum() for sample in self.samples.values() if sample.role != "signal")
        observed = max(data.events @ data.cells.passes(self.selection), prompt if self.plan.blind else 0)
        return float(max(observed - prompt, 3 + 2 * math.sqrt(observed)))

    def _modifiers(self, sample: SampleCounts, bins: range) -> list[Json]:
        modifiers: list[Json] = []
        if sample.normfactor:
            modifiers.append({"name": sample.normfactor, "type": "normfactor", "data": None})
        for name, pair in sample.varied.items():
            nominal, hi, lo = (np.maximum(side + _rise(sample), 0)[bins] for side in (sample.yields, *pair))
            if not np.allclose([hi, lo], nominal, rtol=1e-12, atol=0):
                modifiers.append({"name": name, "type": "histosys", "data": {"hi_data": hi, "lo_data": lo}})
        return modifiers

    def _simulated(self, name: str, title: str, bins: range) -> list[Component]:
        sample = self.samples[name]
        yields, modifiers = (sample.yields + _rise(sample))[bins], self._modifiers(sample, bins)
        if not yields.any() and not any(modifier["type"] == "histosys" for modifier in modifiers):
            return []
        kind = Signal if sample.role == "signal" else Background
        events = self._possible_signal(bins) if kind is Signal else yields.sum()
        shape = self._real_shapes.simulated(sample.events.in_bins(bins), events, f"{name}_{title}_shape")
        errors = np.where(yields > 0, sample.errors[bins], 0).tolist()
        return [
            kind(
                shape,
                yields.tolist(),
                stat=errors,
                normsys=self.factors.get(name),
                modifiers=modifiers,
                name=name,
            )
        ]

    def _fakes(self, data: Counted, title: str, bins: range) -> Fakes:
        """The nominal rate is that of the matrix method, but at least half an event."""
        weights = matrix_weights(data, self.categories, lambda fakes, objects: fakes > 0, self.selection)
        nominal = np.bincount(data.cells.bin - bins.start, data.events * weights, len(bins))
        nonclosure = {name: {"hi": hi, "lo": lo} for name, (hi, lo) in self.factors.get(FAKES, {}).items()}
        shape = self._fake_shapes.shape(self.kind, data, f"{FAKES}_{title}_shape")
        return Fakes(shape, np.maximum(nominal, 0.5).tolist(), nonclosure=nonclosure)

    def channel(self, title: str, bins: range, any_signal: bool) -> Channel:
        data = self.data.in_bins(bins)
        names = sorted(self.samples, key=lambda name: self.samples[name].role != "signal")
        components = [component for name in names for component in self._simulated(name, title, bins)]
        if any_signal:
            tight = data.where(data.cells.n_loose == 0)
            components.insert(0, Signal(self._real_shapes.any_signal(tight, f"{ANY_SIGNAL}_{title}_shape")))
        observed: list[dict[str, float]] = [{} for _ in bins]
        names = labels(data.cells, (item.name for item in self.categories))
        for b, label, n in zip(data.cells.bin.tolist(), names, data.events.tolist()):
            observed[b - bins.start][label] = int(n)
        return Channel(
            title, [*components, self._fakes(data, title, bins)], observed, self.selection.text, any_signal
        )
