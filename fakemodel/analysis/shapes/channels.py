"""The channels of one region in the paper's likelihood, where each sample has a shape."""

import dataclasses
import math

import numpy as np

from fakemodel.analysis.channels import Channels, rise
from fakemodel.analysis.counting.counts import Counted
from fakemodel.analysis.histograms.records import Histograms, RegionHistograms
from fakemodel.analysis.plan import POI, SIGNAL
from fakemodel.analysis.shapes.fakes import FakeShapes
from fakemodel.analysis.shapes.grouping import bins_differ, sides
from fakemodel.analysis.shapes.real_objects import RealShapes
from fakemodel.errors import InputError
from fakemodel.model import made_up
from fakemodel.model.channels import Region, Sample
from fakemodel.model.description import FAKES
from fakemodel.model.modifier import Modifier, read_modifier
from fakemodel.model.modifiers.histosys import HistoSys
from fakemodel.model.modifiers.normfactor import NormFactor
from fakemodel.model.modifiers.staterror import StatError
from fakemodel.objects.cells import Cells
from fakemodel.objects.selection import MAX_OBJECTS
from fakemodel.support.json_documents import normalise
from fakemodel.workspace.building.shape_components import AnyShape, shape_modifier


class ShapedChannels(Channels):
    """Their shapes know only the categories that the region has."""

    def __init__(self, region: RegionHistograms, histograms: Histograms, kind: str) -> None:
        """``kind`` is that of the fakes' shape."""
        super().__init__(region, histograms)
        self.kind = kind
        cells = Cells.joined([counted.cells for counted in region.all_events()])
        used = np.unique(cells.category[cells.is_present]).tolist()
        if not used or kind not in ("auto", "pooled"):  # only groups can leave categories out
            used = [
                k for k, family in enumerate(histograms.families) if used or family == histograms.families[0]
            ]
        numbers = np.searchsorted(used, np.arange(len(histograms.items)))
        own = region.with_events(lambda counted: counted._replace(cells=counted.cells.renumbered(numbers)))
        self.data, self.samples, self.categories = own.data, own.samples, [histograms.items[k] for k in used]
        self.selection = dataclasses.replace(
            region.selection, negative=tuple(region.selection.negative[k] for k in used)
        )
        if self.selection.signs and kind in ("tree", "composition"):
            raise InputError(f"among three or more objects, SS and OS need groups; leave out --shape {kind}")
        self._counted = [self.data, *(sample.events for sample in self.samples.values())]
        side = [
            histograms.families[k] + label for k, label in zip(used, sides(self.categories, self._counted))
        ]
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

    def _shape(self, shape: AnyShape, is_fake: bool = False) -> Modifier:
        names = [item.name for item in self._histograms.items]
        return read_modifier(normalise(shape_modifier(shape, "", is_fake, names), ""), names)

    def _simulated(self, name: str, title: str, bins: range) -> Sample | None:
        sample = self.samples[name]
        yields = (sample.yields + rise(sample))[bins]
        modifiers = self._modifiers(sample, bins)
        if not yields.any() and not any(isinstance(modifier, HistoSys) for modifier in modifiers):
            return None
        events = self._possible_signal(bins) if sample.role == "signal" else yields.sum()
        varied = {
            key: (up.in_bins(bins), down.in_bins(bins)) for key, (up, down) in sample.varied_events.items()
        }
        shape = self._real_shapes.simulated(
            sample.events.in_bins(bins), varied, events, made_up.SHAPE.name(title, name)
        )
        errors = StatError(made_up.STATISTICS.name(title, name), np.where(yields > 0, sample.errors[bins], 0))
        modifiers.insert(len(sample.factors) + (sample.role == "signal"), errors)
        return Sample(name, yields, [*modifiers, self._shape(shape)])

    def _fakes(self, data: Counted, title: str, bins: range) -> Sample:
        fakes = super()._fakes(data, title, bins)
        shape = self._fake_shapes.shape(self.kind, data, made_up.SHAPE.name(title, FAKES))
        return fakes.with_modifiers([*fakes.modifiers, self._shape(shape, is_fake=True)])

    def signal_warnings(self, name: str) -> list[str]:
        return []

    def with_any_signal(self, channel: Region, bins: range) -> Region:
        data = self.data.in_bins(bins)
        shape = self._real_shapes.any_signal(
            data.where(data.cells.n_loose == 0), made_up.SHAPE.name(channel.name, SIGNAL)
        )
        signal = Sample(SIGNAL, np.ones(1), [NormFactor(POI), self._shape(shape)])
        return dataclasses.replace(channel, samples=[signal, *channel.samples], merges_tight=True)
