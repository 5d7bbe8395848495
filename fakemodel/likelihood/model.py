"""The likelihood of a setup: its parameters as one vector, and its graph."""

import copy
import dataclasses
import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fakemodel.errors import InputError
from fakemodel.likelihood.graph.bends import find_bends, one_sided_names
from fakemodel.likelihood.graph.blocks import (
    FEW_PARAMETERS,
    find_blocks,
    hub_blocks,
    inputs_of,
    spans_of,
    with_tie,
)
from fakemodel.likelihood.graph.builder import (
    GraphBuilder,
    Handles,
    NodeValues,
    Parameters,
    Poly,
    poly,
    total,
)
from fakemodel.likelihood.graph.cell_rates import NO_CELLS, Source, cell_table
from fakemodel.likelihood.graph.modifiers import Modifiers
from fakemodel.likelihood.graph.scratch import Structure, node_work, step_work_for, work_for
from fakemodel.likelihood.graph.shapes import ShapeNodes
from fakemodel.likelihood.kernels.layout import INDEX, Bends, Polynomials, StepWork, Work
from fakemodel.objects.cells import ABSENT, Cells, Counts, all_cells, count_event_categories
from fakemodel.support.arrays import Array, offsets
from fakemodel.support.wording import listing, quote, suggest
from fakemodel.workspace.by_weights.histogram_form import histogram_form
from fakemodel.workspace.parameters import FREE_TYPES
from fakemodel.workspace.setup import ByBin, Region, Sample, Setup

MAX_PARAMETERS = 6000
MAX_HUBS = 16000


class Dataset(NamedTuple):
    """Counts, those of the Poisson constraints included (in bins past the last), and Gaussian aux data."""

    counts: Counts
    aux: Array


class Model:
    """``declared`` is the workspace as it was written, and ``setup`` the form of it that is fitted."""

    def __init__(self, declared: Setup, check_values: bool = True) -> None:
        self.declared = declared
        self.setup = setup = histogram_form(declared)
        self._flatten_parameters()
        self._has_type: dict[tuple[str, ...], Array] = {}
        builder = GraphBuilder(self.size)
        modifiers = Modifiers(builder, setup.parameters, self.first)
        efficiencies = [
            [modifiers.efficiency(m) for m in pair] for pair in setup.efficiencies if setup.shapes
        ]
        # By 2 * category + nature.
        self.efficiencies = builder.handles(e for pair in efficiencies for e in pair)
        self.shapes = {
            name: ShapeNodes(shape, modifiers, efficiencies) for name, shape in setup.shapes.items()
        }
        self.sources: list[Source] = []
        self.yields: dict[Sample, Handles] = {}
        self._fakes = [poly(0)] * setup.bins
        self._plain = [poly(0)] * setup.bins
        self._merged: dict[int, Poly] = {}  # by bin, the rate of the merged events
        rates = [self._add_region(region, modifiers) for region in setup.regions]
        self._plain += [builder.parameter(p) * self.widths[p] for p in self.poisson.tolist()]
        # By bin, then by Poisson constraint: the rate of the cell without objects.
        self.plain_rates = builder.handles(
            (self._merged.get(b, rate) for b, rate in enumerate(self._plain)), hub=True
        )
        self.fake_node = builder.index(total(self._fakes))
        self.fake_nodes = [builder.index(fakes) for fakes in self._fakes]
        self.fake_factor = total(self._fakes).terms  # to see whether the fake rate is one parameter
        sums = builder.handles(
            (total(map(builder.parameter, block.tolist())) for block in self.blocks), hub=True
        )
        self.graph = builder.finish(total(rates + self._plain))
        if len(self.graph.links.hub_node) > MAX_HUBS:
            raise InputError(
                f"the model has more than {MAX_HUBS:,} rates and shares; merge bins or categories"
            )
        # The Gaussians: the constraints, the sums of shares, and a spare one for profiles.
        self.gauss_node = np.concatenate([self.gauss, sums.node, [0]]).astype(INDEX)
        if check_values:
            self._check_nominal()

    def _flatten_parameters(self) -> None:
        sets = list(self.setup.parameters.values())
        starts = offsets([len(item.labels) for item in sets]).tolist()
        if starts[-1] > MAX_PARAMETERS:
            raise InputError(f"the model has {starts[-1]:,} parameters; the limit is {MAX_PARAMETERS:,}")
        self.first = {item.name: start for item, start in zip(sets, starts)}
        self.labels = [label for item in sets for label in item.labels]
        self.size = max(1, len(self.labels))  # a model without parameters gets one that is fixed

        def joined(field: str) -> Array:
            return np.concatenate([getattr(item, field) for item in sets] or [[0.0]]).astype(float)

        self.inits, self.widths, self.auxdata = joined("inits"), joined("widths"), joined("auxdata")
        fixed = joined("fixed") > 0
        self.lower = np.where(fixed, self.inits, joined("lower"))
        self.upper = np.where(fixed, self.inits, joined("upper"))
        self.types = np.array([item.type for item in sets for _ in item.labels] or [""])
        constraint = np.array([item.constraint for item in sets for _ in item.labels] or [""])
        self.gauss = np.flatnonzero((constraint == "gauss") & (self.widths > 0))
        self.poisson = np.flatnonzero((constraint == "poisson") & (self.widths > 0))
        blocks = [self.first[item.name] + block for item in sets for block in item.blocks]
        self.blocks = [block for block in blocks if not fixed[block].any()]
        poi = self.setup.parameters.get(self.setup.poi)
        self.poi = self.first[poi.name] if poi and len(poi.labels) == 1 else None

    def has_type(self, *types: str) -> Array:
        """For each parameter."""
        if types not in self._has_type:
            self._has_type[types] = np.isin(self.types, types)
        return self._has_type[types]

    def _add_region(self, region: Region, modifiers: Modifiers) -> Poly:
        """Returns what the region adds to the total rate, beside the rates of ordinary bins."""
        if region.selection:
            return total([self._add_source(region, sample, modifiers) for sample in region.samples])
        builder, signed = modifiers.builder, np.zeros(len(region.bins), bool)
        for sample in region.samples:
            yields, negative = modifiers.yields(region, sample)
            signed |= negative
            for b, y in zip(region.bins, self._record(region, sample, yields, builder)):
                self._plain[b] += y
        for b, clip in zip(region.bins, signed):
            self._plain[b] = modifiers.at_least_zero(self._plain[b]) if clip else builder.node(self._plain[b])
        return -1 * total(self._plain[b] for b in region.bins) if region.hides_tight else poly(0)

    def _record(
        self, region: Region, sample: Sample, yields: list[Poly], builder: GraphBuilder
    ) -> list[Poly]:
        """Keep a sample's tight yields, and return them as nodes."""
        yields = [builder.node(y) for y in yields]
        events = [y * unit for y, unit in zip(yields, region.unit)] if region.unit else yields
        self.yields[sample] = builder.handles(events)
        if sample.is_fake:
            for b, y in zip(self.setup.region(region.part_of or region.name).bins, events):
                self._fakes[b] += y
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
            raise self._never_tight(region, sample)
        rates = [builder.node(y * builder.reciprocal(tight)) for y in closing]
        tight_rates = [builder.node(y * builder.reciprocal(tight)) for y in yields]
        if region.merged:
            merged = builder.node(nodes.tight_events(region.merged), hub=True)
            for b, rate in zip(region.bins, tight_rates):
                self._merged[b] = rate * merged + self._merged.get(b, 0)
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

    @staticmethod
    def _never_tight(region: Region, sample: Sample) -> InputError:
        return InputError(
            f"channel {quote(region.name)}, sample {quote(sample.name)}: with these efficiencies and this shape, "
            "no event is ever tight, so a tight yield cannot describe the sample"
        )

    def _check_nominal(self) -> None:
        background = self.inits.copy()
        if self.poi is not None and self.types[self.poi] in FREE_TYPES:
            background[self.poi] = 0
        values = self.values(background)
        for source in self.sources:
            if not np.isfinite(source.rates.at(values)).all():
                raise self._never_tight(source.region, source.sample)
        for region in self.setup.regions:
            yields = np.array([self.yields[sample].at(values) for sample in region.samples])
            for b in np.flatnonzero(yields.sum(axis=0) < -1e-12 * np.abs(yields).sum(axis=0)):
                names = listing(quote(s.name) for s, y in zip(region.samples, yields[:, b]) if y < 0)
                raise InputError(
                    f"{self.setup.describe_bin(region.bins[b])}: sample {names} makes the total background "
                    f"negative ({yields[:, b].sum():.4g}), and no count has a negative mean; merge bins"
                )

    def require_poi(self) -> int:
        """The POI's place in the vector, for a hypothesis test."""
        name = self.setup.poi
        if name not in self.first:
            factors = [label for label, kind in zip(self.labels, self.types) if kind == "normfactor"]
            raise InputError(
                f"no sample carries the parameter of interest {quote(name)}; add a signal, "
                f"for instance with --patch{suggest(name, factors)}"
            )
        if self.poi is None or self.types[self.poi] not in FREE_TYPES:
            raise InputError(f"the parameter of interest {quote(name)} must be a normfactor")
        if self.lower[self.poi] == self.upper[self.poi]:
            raise InputError(f"the parameter of interest {quote(name)} is fixed; free it in the measurement")
        if not 0 < self.signal_yield < math.inf:
            raise InputError(
                f"the signal (what {quote(name)} scales) has no positive yield, so it cannot be tested"
            )
        return self.poi

    def with_negative_poi(self) -> "Model":
        """The model with no lower bound on the POI. The mean of a bin is then cut at 0."""
        setup = copy.copy(self.setup)
        unbounded = dataclasses.replace(setup.parameters[setup.poi], lower=np.array([-math.inf]))
        setup.parameters = setup.parameters | {setup.poi: unbounded}
        return Model(setup)

    @cached_property
    def signal_yield(self) -> float:
        """Tight signal events per unit of the POI, in the bins where the signal adds events."""
        points = np.array([self.inits, self.inits])
        points[:, self.poi] = 0, 1
        without, with_signal = self.bin_yields(self.values(points))
        return float(np.maximum(with_signal - without, 0).sum())

    def bin_yields(self, values: NodeValues) -> ByBin:
        """The tight yield of all samples in each bin of the declared channels, from node values."""
        by_channel = []
        for region in self.declared.regions:
            samples = [sample for part in self.setup.tight_parts(region.name) for sample in part.samples]
            by_channel.append(sum(self.yields[sample].at(values) for sample in samples))
        return np.concatenate(by_channel, axis=-1)

    def parts_of(self, channel: str, sample: str) -> list[Handles]:
        """The tight yields of a declared sample, which the histogram form may hold in two channels."""
        regions = self.setup.tight_parts(channel)
        return [self.yields[own] for region in regions for own in region.samples if own.name == sample]

    def tight_yields(self, channel: str, sample: str, values: NodeValues) -> Array:
        return np.asarray(sum(part.at(values) for part in self.parts_of(channel, sample)))

    def work(self, table: Polynomials, pulled: int | None = None) -> Work:
        """Scratch arrays for one thread. ``pulled`` is a node on which the spare Gaussian acts."""
        return work_for(self.graph, table, self._structure_with(pulled))

    @cached_property
    def bends(self) -> Bends:
        one_sided = [self.first[name] for name in one_sided_names(self.setup) if name in self.first]
        return find_bends(self.graph, self.lower < self.upper, one_sided)

    @cached_property
    def _places(self) -> list[list[int]]:
        """The hubs, as nodes, that meet in the cells of each ordinary bin and of each object channel."""
        if self.size <= FEW_PARAMETERS:
            return []
        places: list[list[int]] = [[node] for node in self.plain_rates.node[: self.setup.bins].tolist()]
        for source in self.sources:
            own = places[source.region.bins[0]]
            for handles in (source.rates, source.tight_rates, source.nodes.weights, source.nodes.objects):
                own += handles.node.ravel().tolist()
            for b in source.region.bins[1:]:
                own += places[b]
                places[b] = []
        return [[node for node in place if node >= 0] for place in places]

    @cached_property
    def _structure(self) -> Structure:
        links, places = self.graph.links, self._places
        block = find_blocks(self.size, [inputs_of(links, place) for place in places])
        for shares in self.blocks:
            block = with_tie(block, shares)
        return Structure.of(block, hub_blocks(links, places, block), len(places))

    def _structure_with(self, pulled: int | None) -> Structure:
        if pulled is None:
            return self._structure
        block = with_tie(self._structure.block, inputs_of(self.graph.links, [pulled]))
        return self._structure._replace(block=block, spans=spans_of(block, len(self._places)))

    @cached_property
    def factorising_work(self) -> float:
        """The cube of the number of parameters, or less where the Hessian has blocks."""
        shared, *sizes = np.bincount(self._structure.block + 1).astype(float)
        return float(shared**3 + sum((size + shared) ** 3 - shared**3 for size in sizes))

    def step_work(self, pulled: int | None = None) -> StepWork:
        prior = np.zeros(self.size)
        prior[self.gauss] = self.widths[self.gauss] ** -2.0
        prior[self.poisson] = self.widths[self.poisson]
        return step_work_for(self._structure_with(pulled).block, prior)

    def predict(self, points: Parameters, table: Polynomials) -> tuple[Array, Array]:
        """Node values and cell rates for one point (P,) or several (points, P)."""
        from fakemodel.likelihood.kernels.nll import (
            predict,  # loads Numba, which checking a size does not need
        )

        rows = np.array(points, float, ndmin=2, order="C")
        values = np.empty((len(rows), len(self.graph.function)))
        rates = np.empty((len(rows), len(table.first_term) - 1))
        predict(
            self.graph,
            table,
            rows,
            node_work(self.graph, self.size),
            np.zeros(len(self.graph.links.hub_node)),
            values,
            rates,
        )
        return (values, rates) if np.ndim(points) == 2 else (values[0], rates[0])

    def values(self, points: Parameters) -> NodeValues:
        return self.predict(points, NO_CELLS)[0]

    def table(self, cells: Cells) -> Polynomials:
        """The rates that the likelihood sees. Where events are merged, each of their cells has the rate of
        all together, which gives the likelihood of their sum up to a constant."""
        for region in self.setup.regions:
            if region.merged:
                cells = Cells(cells.bin, np.where(region.is_merged(cells)[:, None], ABSENT, cells.objects))
        return cell_table(cells, self.sources, self.plain_rates, self.graph.links.hub)

    @cached_property
    def plain_bins(self) -> Array:
        """The ordinary bins and those of the Poisson constraints."""
        ordinary = [b for region in self.setup.regions if not region.selection for b in region.bins]
        return np.array([*ordinary, *range(self.setup.bins, len(self._plain))], int)

    @cached_property
    def cell_count(self) -> int:
        size = len(self.setup.categories)
        return len(self.plain_bins) + sum(
            len(region.bins) * count_event_categories(size, region.multiplicities)
            for region in self.setup.regions
        )

    @cached_property
    def dense(self) -> tuple[Cells, Polynomials]:
        """All cells and their table. Only for a model with a modest ``cell_count``."""
        size = len(self.setup.categories)
        blocks = [all_cells(r.bins, size, r.multiplicities) for r in self.setup.regions if r.selection]
        cells = Cells.joined([*blocks, Cells.plain(self.plain_bins)])
        return cells, self.table(cells)

    @cached_property
    def _unmerged_table(self) -> Polynomials:
        cells, table = self.dense
        return (
            cell_table(cells, self.sources, self.plain_rates, self.graph.links.hub) if self._merged else table
        )

    def expected_counts(self, x: Parameters) -> Array:
        """The mean number of events in each cell of ``dense``."""
        return np.maximum(self.predict(x, self._unmerged_table)[1], 0)

    def aux_at(self, x: Parameters) -> Array:
        """The centres of all Gaussians, with the constraints centred on x."""
        return np.concatenate([x[self.gauss], np.ones(len(self.blocks)), [0.0]])

    def gauss_weights(self, events: float) -> Array:
        stiffness = 10.0 * (events + 10.0)  # well above the likelihood's own curvature in the shares
        return np.concatenate([self.widths[self.gauss] ** -2.0, np.full(len(self.blocks), stiffness), [0.0]])

    @cached_property
    def observed(self) -> Dataset:
        counts, measured = self.setup.counts, self.auxdata[self.poisson]
        cells = Cells.plain(self.setup.bins + np.flatnonzero(measured > 0))
        both = Counts(
            Cells.joined([counts.cells, cells]), np.concatenate([counts.values, measured[measured > 0]])
        )
        return Dataset(both, self.aux_at(self.auxdata))

    def auxdata_of(self, dataset: Dataset) -> Array:
        """The auxiliary measurement of each parameter in a data set."""
        auxdata = self.auxdata.copy()
        auxdata[self.gauss] = dataset.aux[: len(self.gauss)]
        auxdata[self.poisson] = 0
        bins = dataset.counts.cells.bin - self.setup.bins
        auxdata[self.poisson[bins[bins >= 0]]] = dataset.counts.values[bins >= 0]
        return auxdata

    def by_name(self, vector: Array) -> dict[str, Array]:
        sets = self.setup.parameters
        return {name: vector[first : first + len(sets[name].labels)] for name, first in self.first.items()}


def check_size(setup: Setup) -> None:
    """Refuse a model that is too large to fit, without evaluating it."""
    model = Model(setup, check_values=False)
    model.table(model.setup.counts.cells)
