"""The expected events of every sample, as nodes of the graph."""

import numpy as np

from fakemodel.errors import InputError
from fakemodel.likelihood.graph.builder import (
    GraphBuilder,
    Handles,
    Poly,
    poly,
    total,
)
from fakemodel.likelihood.graph.cell_rates import Source
from fakemodel.likelihood.graph.modifiers import Modifiers
from fakemodel.likelihood.graph.shapes import ShapeNodes
from fakemodel.model.channels import Region, Sample
from fakemodel.model.setup import Setup
from fakemodel.support.wording import quote


def never_tight(region: Region, sample: Sample) -> InputError:
    return InputError(
        f"channel {quote(region.name)}, sample {quote(sample.name)}: with these efficiencies and this shape, "
        "no event is ever tight, so a tight yield cannot describe the sample"
    )


class Rates:
    def __init__(self, setup: Setup, shapes: dict[str, ShapeNodes], modifiers: Modifiers) -> None:
        self.setup, self.shapes = setup, shapes
        self.sources: list[Source] = []  # the samples of object channels
        self.yields: dict[Sample, Handles] = {}  # tight
        self.fakes = [poly(0)] * setup.bins
        self.plain = [poly(0)] * setup.bins  # the rate of each ordinary bin
        self.merged: dict[int, Poly] = {}  # by bin, the rate of the merged events
        self.totals = [self._add_region(region, modifiers) for region in setup.regions]

    def _add_region(self, region: Region, modifiers: Modifiers) -> Poly:
        """Returns what the region adds to the total rate, beside the rates of ordinary bins."""
        if region.selection:
            return total([self._add_source(region, sample, modifiers) for sample in region.samples])
        builder, signed = modifiers.builder, np.zeros(len(region.bins), bool)
        for sample in region.samples:
            yields, negative = modifiers.yields(region, sample)
            signed |= negative
            for b, y in zip(region.bins, self._record(region, sample, yields, builder)):
                self.plain[b] += y
        for b, clip in zip(region.bins, signed):
            self.plain[b] = modifiers.at_least_zero(self.plain[b]) if clip else builder.node(self.plain[b])
        return -1 * total(self.plain[b] for b in region.bins) if region.hides_tight else poly(0)

    def _record(
        self, region: Region, sample: Sample, yields: list[Poly], builder: GraphBuilder
    ) -> list[Poly]:
        """Keep a sample's tight yields, and return them as nodes."""
        yields = [builder.node(y) for y in yields]
        events = [y * unit for y, unit in zip(yields, region.unit)] if region.unit else yields
        self.yields[sample] = builder.handles(events)
        if sample.is_fake:
            for b, y in zip(self.setup.region(region.part_of or region.name).bins, events):
                self.fakes[b] += y
        return yields

    def _add_source(self, region: Region, sample: Sample, modifiers: Modifiers) -> Poly:
        """A sample of an object channel. Returns its number of events."""
        assert sample.shape and region.selection
        builder, nodes = modifiers.builder, self.shapes[sample.shape.name]
        closing = [
            builder.node(modifiers.at_least_zero(y) if clip else y)
            for y, clip in zip(*modifiers.yields(region, sample))
        ]
        yields = [y * factor for y, factor in zip(closing, modifiers.nonclosure(sample))]
        yields = self._record(region, sample, yields, builder)
        tight = nodes.tight_events(region.selection)
        if sum(abs(c) for c in tight.terms.values()) < 1e-100:
            raise never_tight(region, sample)
        rates = [builder.node(y * builder.reciprocal(tight)) for y in closing]
        tight_rates = [builder.node(y * builder.reciprocal(tight)) for y in yields]
        if region.merged:
            merged = builder.node(nodes.tight_events(region.merged), hub=True)
            for b, rate in zip(region.bins, tight_rates):
                self.merged[b] = rate * merged + self.merged.get(b, 0)
        self.sources.append(
            Source(
                region,
                sample,
                nodes,
                builder.handles(rates, hub=True),
                builder.handles(tight_rates, hub=True),
            )
        )
        not_tight = total(rates) * nodes.all_events + -1 * total(closing)
        return not_tight if region.hides_tight else not_tight + total(yields)
