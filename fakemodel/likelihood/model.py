"""The likelihood of a setup: its graph, and the events that it predicts."""

import copy
import dataclasses
import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fakemodel.errors import InputError
from fakemodel.likelihood.graph.bends import find_bends, one_sided_names
from fakemodel.likelihood.graph.builder import (
    GraphBuilder,
    Handles,
    NodeValues,
    Parameters,
    poly,
    total,
)
from fakemodel.likelihood.graph.cell_rates import NO_CELLS, cell_table
from fakemodel.likelihood.graph.modifiers import Modifiers, Nodes
from fakemodel.likelihood.graph.rates import Rates, never_tight
from fakemodel.likelihood.graph.scratch import node_work
from fakemodel.likelihood.graph.shapes import ShapeNodes
from fakemodel.likelihood.graph.structure import HessianStructure
from fakemodel.likelihood.kernels.layout import INDEX, Bends, Polynomials
from fakemodel.likelihood.parameter_vector import ParameterVector
from fakemodel.model.by_weights.histogram_form import HistogramForm
from fakemodel.model.by_weights.pooling import Target
from fakemodel.model.parameters import FREE_KINDS, Kind
from fakemodel.model.setup import ByBin, Setup
from fakemodel.objects.cells import ABSENT, Cells, Counts, all_cells, count_event_categories
from fakemodel.support.arrays import Array
from fakemodel.support.language.formulas import formula_value
from fakemodel.support.wording import listing, quote, suggest

MAX_HUBS = 16000


class Dataset(NamedTuple):
    """Counts, those of the Poisson constraints included (in bins past the last), and Gaussian aux data."""

    counts: Counts
    aux: Array


class CompiledModel(ParameterVector):
    """``declared`` is the workspace as it was written, and ``setup`` the form of it that is fitted. Each bin has its
    own fakes, unless its sparse bins are ``pooled_for`` a target."""

    def __init__(self, declared: Setup, check_values: bool = True, pooled_for: Target | None = None) -> None:
        self.declared, self.form = declared, HistogramForm(declared, pooled_for)
        setup = self.form.setup
        super().__init__(setup)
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
        rates = Rates(setup, self.shapes, modifiers)
        self.sources, self.yields, self._has_merged = rates.sources, rates.yields, bool(rates.merged)
        plain = rates.plain + [builder.parameter(p) * self.widths[p] for p in self.poisson.tolist()]
        # By bin, then by Poisson constraint: the rate of the cell without objects.
        self.plain_rates = builder.handles(
            (rates.merged.get(b, rate) for b, rate in enumerate(plain)), hub=True
        )
        self.fake_node = builder.index(total(rates.fakes))
        self.fake_nodes = [builder.index(fakes) for fakes in rates.fakes]
        self.region_fake_nodes = {
            region.name: builder.index(total(rates.fakes[b] for b in region.bins))
            for region in declared.regions
        }
        self.fake_factor = total(rates.fakes).terms  # to see whether the fake yield is one parameter
        sums = builder.handles(
            (total(map(builder.parameter, block.tolist())) for block in self.blocks), hub=True
        )
        of_formulas = Nodes(modifiers, setup.regions[0])
        # The nodes on which the measurement's constraints act.
        self.constrained = np.array(
            [builder.index(poly(formula_value(term.formula, of_formulas))) for term in setup.constraints], int
        )
        self.constraint_widths = np.array([term.sigma for term in setup.constraints], float)
        self.graph = builder.finish(total(rates.totals + plain))
        if len(self.graph.links.hub_node) > MAX_HUBS:
            raise InputError(
                f"the model has more than {MAX_HUBS:,} rates and shares; merge bins or categories"
            )
        # The Gaussians: constraints of parameters and of formulas, the sums of shares, and a spare one for profiles.
        self.gauss_node = np.concatenate([self.gauss, self.constrained, sums.node, [0]]).astype(INDEX)
        self.gauss_widths = np.append(self.widths[self.gauss], self.constraint_widths)  # of the constraints
        if check_values:
            self._check_nominal()

    def _check_nominal(self) -> None:
        background = self.inits.copy()
        if self.poi is not None and self.kinds[self.poi] in FREE_KINDS and not self.setup.is_measurement:
            background[self.poi] = 0
        values = self.values(background)
        for region, sample in self.setup.samples() if self.setup.in_formulas else ():
            if sample.functions and not np.isfinite(self.yields[sample].at(values)).all():
                point = listing(f"{name} = {background[self.first[name]]:g}" for name in sample.free_names)
                raise InputError(
                    f"channel {quote(region.name)}, sample {quote(sample.name)}: its formula has no finite value at "
                    f"{point}; change it, or the initial values"
                )
        for source in self.sources:
            if not np.isfinite(source.rates.at(values)).all():
                raise never_tight(source.region, source.sample)
        for region in self.setup.regions:
            yields = np.array([self.yields[sample].at(values) for sample in region.samples])
            for b in np.flatnonzero(yields.sum(axis=0) < -1e-12 * np.abs(yields).sum(axis=0)):
                names = listing(quote(s.name) for s, y in zip(region.samples, yields[:, b]) if y < 0)
                raise InputError(
                    f"{self.setup.describe_bin(region.bins[b])}: sample {names} makes the total background "
                    f"negative ({yields[:, b].sum():.4g}), and no count has a negative mean; merge bins"
                )

    def aux_at(self, x: Parameters) -> Array:
        """The centres of all Gaussians, with the constraints centred on x."""
        of_formulas = self.values(x)[self.constrained] if len(self.constrained) else []
        return np.concatenate([x[self.gauss], of_formulas, np.ones(len(self.blocks)), [0.0]])

    def gauss_weights(self, events: float) -> Array:
        stiffness = 10.0 * (events + 10.0)  # well above the likelihood's own curvature in the shares
        return np.concatenate([self.gauss_widths**-2.0, np.full(len(self.blocks), stiffness), [0.0]])

    @cached_property
    def unpooled(self) -> "CompiledModel":
        """The model in which each bin has its own fakes."""
        return CompiledModel(self.declared) if self.form.is_pooled else self

    def require_poi(self) -> int:
        """The POI's place in the vector, for a hypothesis test."""
        name = self.setup.poi
        if name not in self.first:
            factors = [label for label, kind in zip(self.labels, self.kinds) if kind == Kind.NORMFACTOR]
            raise InputError(
                f"no sample carries the parameter of interest {quote(name)}; add a signal, "
                f"for instance with --patch{suggest(name, factors)}"
            )
        if self.poi is None or self.kinds[self.poi] not in FREE_KINDS:
            raise InputError(f"the parameter of interest {quote(name)} must be a normfactor")
        if self.lower[self.poi] == self.upper[self.poi]:
            raise InputError(f"the parameter of interest {quote(name)} is fixed; free it in the measurement")
        if not 0 < self.signal_yield < math.inf:
            raise InputError(
                f"the signal (what {quote(name)} scales) has no positive yield, so it cannot be tested"
            )
        return self.poi

    def with_negative_poi(self) -> "CompiledModel":
        """The model with no lower bound on the POI. The mean of a bin is then cut at 0."""
        setup = copy.copy(self.setup)
        unbounded = dataclasses.replace(setup.parameters[setup.poi], lower=np.array([-math.inf]))
        setup.parameters = setup.parameters | {setup.poi: unbounded}
        return CompiledModel(setup)

    @cached_property
    def signal_yield(self) -> float:
        """Tight signal events per unit of the POI, in the bins where the signal adds events. Through a formula,
        those that it takes away count too."""
        points = np.array([self.inits, self.inits])
        points[:, self.poi] = 0, 1
        without, with_signal = self.bin_yields(self.values(points))
        change = with_signal - without
        total = (np.abs(change) if self.poi in self.curved else np.maximum(change, 0)).sum()
        return float(total) if total > 1e-12 * np.abs(without).sum() else 0.0

    def bin_yields(self, values: NodeValues) -> ByBin:
        """The tight yield of all samples in each bin of the declared channels, from node values."""
        by_channel = []
        for region in self.declared.regions:
            samples = [sample for part in self.setup.tight_parts(region.name) for sample in part.samples]
            by_channel.append(sum(self.yields[sample].at(values) for sample in samples))
        return np.concatenate(by_channel, axis=-1)

    def parts_of(self, channel: str, sample: str) -> list[Handles]:
        """The tight yields of a declared sample, which the histogram form may hold in two channels."""
        first, *passing = self.setup.tight_parts(channel)
        found = [own for own in first.samples if (own.part_of or own.name) == sample]
        for region in passing:  # there, the last sample holds the fakes, less the real samples
            is_fakes = region.samples[-1].name == sample
            found += [own for own in region.samples if (own.is_fake if is_fakes else own.name == sample)]
        return [self.yields[own] for own in found]

    def tight_yields(self, channel: str, sample: str, values: NodeValues) -> Array:
        return np.asarray(sum(part.at(values) for part in self.parts_of(channel, sample)))

    @cached_property
    def bends(self) -> Bends:
        one_sided = [self.first[name] for name in one_sided_names(self.setup) if name in self.first]
        return find_bends(self.graph, self.lower < self.upper, one_sided)

    @cached_property
    def structure(self) -> HessianStructure:
        return HessianStructure(self, self.graph, self.plain_rates, self.sources, self.constrained)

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
        return np.array([*ordinary, *range(self.setup.bins, len(self.plain_rates.node))], int)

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
            cell_table(cells, self.sources, self.plain_rates, self.graph.links.hub)
            if self._has_merged
            else table
        )

    def expected_counts(self, x: Parameters) -> Array:
        """The mean number of events in each cell of ``dense``."""
        return np.maximum(self.predict(x, self._unmerged_table)[1], 0)

    @cached_property
    def observed(self) -> Dataset:
        counts, measured = self.setup.counts, self.auxdata[self.poisson]
        cells = Cells.plain(self.setup.bins + np.flatnonzero(measured > 0))
        both = Counts(
            Cells.joined([counts.cells, cells]), np.concatenate([counts.values, measured[measured > 0]])
        )
        means = [term.mean for term in self.setup.constraints]
        return Dataset(
            both, np.concatenate([self.auxdata[self.gauss], means, np.ones(len(self.blocks)), [0.0]])
        )

    def auxdata_of(self, dataset: Dataset) -> Array:
        """The auxiliary measurement of each parameter in a data set."""
        auxdata = self.auxdata.copy()
        auxdata[self.gauss] = dataset.aux[: len(self.gauss)]
        auxdata[self.poisson] = 0
        bins = dataset.counts.cells.bin - self.setup.bins
        auxdata[self.poisson[bins[bins >= 0]]] = dataset.counts.values[bins >= 0]
        return auxdata


def check_size(setup: Setup) -> None:
    """Refuse a model that is too large to fit, without evaluating it."""
    model = CompiledModel(setup, check_values=False)
    model.table(model.setup.counts.cells)
