"""The channels of one region in the paper's likelihood, where each sample has a shape."""

import dataclasses
import math

import numpy as np

from fakemodel.analysis.channels import Channels, rise
from fakemodel.analysis.counting.counts import Counted
from fakemodel.analysis.gathering.records import Gathered, RegionCounts
from fakemodel.analysis.plan import ANY_SIGNAL, FAKES
from fakemodel.analysis.shapes.fakes import FakeShapes
from fakemodel.analysis.shapes.grouping import bins_differ, sides
from fakemodel.analysis.shapes.real_objects import RealShapes
from fakemodel.errors import InputError
from fakemodel.objects.cells import Cells
from fakemodel.objects.selection import MAX_OBJECTS
from fakemodel.workspace.components import Background, Channel, Component, Fakes, Signal


class ShapedChannels(Channels):
    """Their shapes know only the categories that the region has."""

    def __init__(self, region: RegionCounts, gathered: Gathered, kind: str) -> None:
        """``kind`` is that of the fakes' shape."""
        super().__init__(region, gathered)
        self.kind = kind
        cells = Cells.joined([counted.cells for counted in region.all_events()])
        used = np.unique(cells.category[cells.is_present]).tolist()
        if not used or kind not in ("auto", "pooled"):  # only groups can leave categories out
            used = [k for k, family in enumerate(gathered.families) if used or family == gathered.families[0]]
        numbers = np.searchsorted(used, np.arange(len(gathered.items)))
        own = region.with_events(lambda counted: counted._replace(cells=counted.cells.renumbered(numbers)))
        self.data, self.samples, self.categories = own.data, own.samples, [gathered.items[k] for k in used]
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
        """Each bin is a channel of its own if the bins differ in their objects."""
        how, size = self.plan.shapes, self.plan.size
        if size > 1 and (how == "separate" or (how == "auto" and any(map(bins_differ, self._counted)))):
            return {f"{self.name}_bin{b}": range(b, b + 1) for b in range(size)}
        return super().bins()

    def _possible_signal(self, bins: range) -> float:
        """The fit may scale the signal to an excess, and a limit to what the data can hide."""
        data = self.data.in_bins(bins)
        prompt = sum(sample.yields[bins].sum() for sample in self.samples.values() if sample.role != "signal")
        observed = max(data.events @ data.cells.passes(self.selection), prompt if self.plan.blind else 0)
        return float(max(observed - prompt, 3 + 2 * math.sqrt(observed)))

    def _simulated(self, name: str, title: str, bins: range) -> list[Component]:
        sample = self.samples[name]
        yields, modifiers = (sample.yields + rise(sample))[bins], self._modifiers(sample, bins)
        if not yields.any() and not any(modifier["type"] == "histosys" for modifier in modifiers):
            return []
        kind = Signal if sample.role == "signal" else Background
        events = self._possible_signal(bins) if kind is Signal else yields.sum()
        varied = {
            key: (up.in_bins(bins), down.in_bins(bins)) for key, (up, down) in sample.varied_events.items()
        }
        shape = self._real_shapes.simulated(
            sample.events.in_bins(bins), varied, events, f"{name}_{title}_shape"
        )
        errors = np.where(yields > 0, sample.errors[bins], 0).tolist()
        return [
            kind(shape, yields.tolist(), stat=errors, normsys=sample.factors, modifiers=modifiers, name=name)
        ]

    def _any_signal(self, data: Counted, title: str) -> Signal:
        tight = data.where(data.cells.n_loose == 0)
        return Signal(self._real_shapes.any_signal(tight, f"{ANY_SIGNAL}_{title}_shape"))

    def _fakes(self, data: Counted, title: str, bins: range) -> Fakes:
        shape = self._fake_shapes.shape(self.kind, data, f"{FAKES}_{title}_shape")
        return dataclasses.replace(super()._fakes(data, title, bins), shape=shape)

    def signal_warnings(self, name: str) -> list[str]:
        return []

    def channel(self, title: str, bins: range, any_signal: bool) -> Channel:
        return dataclasses.replace(super().channel(title, bins, any_signal), merge_tight=any_signal)
