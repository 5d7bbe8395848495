"""Toy and Asimov data sets."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from fakemodel.errors import InputError
from fakemodel.likelihood.graph.builder import Parameters
from fakemodel.likelihood.kernels.drawing import SMALL_RATE, draw_small_counts
from fakemodel.likelihood.kernels.layout import INDEX, Data, Polynomials
from fakemodel.likelihood.mixture import Mixture
from fakemodel.likelihood.model import CompiledModel, Dataset
from fakemodel.objects.cells import Cells, Counts
from fakemodel.support.arrays import Array, offsets, unique_rows

MAX_LISTED_CELLS = 300_000
MAX_DRAWN_EVENTS = 2e7
MAX_RATE = 1e15
MANY_COUNTS = 10_000  # for fewer, no kernel is worth compiling

Occupied = tuple[Array, Array, Array]
"""The ``first``, ``cell`` and ``events`` of a ``Data``."""


class Batch(NamedTuple):
    """Data sets that share a list of cells."""

    cells: Cells
    table: Polynomials
    data: Data

    def counts(self) -> csr_array:
        """(data sets, cells)."""
        data = self.data
        return csr_array(
            (data.events, data.cell.astype(np.int64), data.first), (len(data.aux), len(self.cells))
        )

    def dataset(self, index: int) -> Dataset:
        rows = slice(self.data.first[index], self.data.first[index + 1])
        return Dataset(
            Counts(self.cells[self.data.cell[rows]], self.data.events[rows]), self.data.aux[index].copy()
        )


class Push(NamedTuple):
    """A change of the means about which toys are drawn."""

    factors: Array  # (bins and Poisson constraints, 2) on the tight events, and on the others
    aux: Array  # (Gaussian constraints,) added to their centres


def part_of(model: CompiledModel, cells: Cells) -> tuple[Array, Array]:
    """Each cell's place in an array like ``Push.factors``."""
    is_other = np.zeros(len(cells), bool)
    for region in model.setup.regions:
        if region.selection:
            is_other |= region.holds(cells) & ~region.is_tight(cells)
    return cells.bin, is_other.astype(int)


def bin_totals(model: CompiledModel, x: Parameters) -> Array:
    """The mean numbers of events at x, as an array like ``Push.factors``."""
    values = model.values(x)
    totals = np.zeros((len(model.plain_rates.node), 2))
    totals[model.plain_bins, 0] = model.plain_rates.at(values)[model.plain_bins]
    for source in model.sources:
        tight = model.yields[source.sample].at(values)
        events = Mixture(model, source, values[None]).patterns()[0].sum(axis=(1, 2))
        totals[source.region.bins] += np.stack([tight, events - tight], axis=1)
    return np.maximum(totals, 0)


def _events(model: CompiledModel, cells: Cells, counts: Array) -> float:
    return float(counts[cells.has_objects].sum())


def single(model: CompiledModel, dataset: Dataset) -> Batch:
    cells, counts = dataset.counts
    data = Data(
        offsets([len(counts)]), np.arange(len(counts), dtype=INDEX), np.array(counts, float),
        np.array([dataset.aux]), model.gauss_node.copy(), model.gauss_weights(_events(model, cells, counts)),
    )  # fmt: skip
    return Batch(cells, model.table(cells), data)


def has_asimov(model: CompiledModel) -> bool:
    return model.cell_count <= MAX_LISTED_CELLS


def asimov(model: CompiledModel, x: Parameters) -> Dataset:
    """The data set in which every count and auxiliary measurement equals its expectation at x."""
    if not has_asimov(model):
        raise InputError(
            f"Asimov data need all {model.cell_count:,} event categories; the limit is {MAX_LISTED_CELLS:,}"
        )
    cells, rates = model.dense[0], model.expected_counts(x)
    return Dataset(Counts(cells[rates > 1e-100], rates[rates > 1e-100]), model.aux_at(x))


def draw_aux(model: CompiledModel, x: Parameters, rng: np.random.Generator, toys: int) -> Array:
    aux, size = np.tile(model.aux_at(x), (toys, 1)), len(model.gauss_widths)
    aux[:, :size] += model.gauss_widths * rng.standard_normal((toys, size))
    return aux


def _by_toy(toys: int, toy: Array, cell: Array, count: Array) -> Occupied:
    """From the occupied cells of all toys, in the order of the toys."""
    return np.searchsorted(toy, np.arange(toys + 1)), cell.astype(INDEX), count.astype(float)


class Sampler:
    """Draws data sets at the point x: cell by cell where cells are few, else event by event."""

    def __init__(self, model: CompiledModel, x: Parameters, push: Push | None = None) -> None:
        self.model, self.x, self.push = model, x, push
        self.values = model.values(x)
        self.plain = model.plain_rates.at(self.values)[model.plain_bins]
        if not 0 <= self.values[-1] < MAX_RATE:
            raise InputError(f"cannot generate toy data with {self.values[-1]:.3g} expected events")
        self.events = max(0.0, float(self.values[-1] - self.plain.sum()))
        if push:
            self.plain = self.plain * push.factors[model.plain_bins, 0]
        self.listed = has_asimov(model) and model.cell_count - len(self.plain) <= 3000 + 10 * self.events
        if not self.listed and self.events > MAX_DRAWN_EVENTS:
            raise InputError(
                f"cannot generate {self.events:.3g} events in so many event categories; merge categories"
            )
        self.cost = model.cell_count if self.listed else 20 * self.events + len(self.plain)

    @cached_property
    def _rates(self) -> Array:
        return self.model.expected_counts(self.x) * self._factors(self.model.dense[0])

    def _factors(self, cells: Cells) -> Array | float:
        return self.push.factors[part_of(self.model, cells)] if self.push else 1.0

    @cached_property
    def _total(self) -> float:
        if self.push:
            return float((bin_totals(self.model, self.x) * self.push.factors).sum())
        return float(self.values[-1])

    def log_probability(self, batch: Batch, counts: csr_array) -> Array:
        """Of drawing each data set of the batch, whose ``counts`` are given, up to a constant."""
        model = self.model
        rates = np.maximum(model.predict(self.x, batch.table)[1], 0) * self._factors(batch.cells)
        centres = np.append(
            self.x[model.gauss] + (self.push.aux if self.push else 0), self.values[model.constrained]
        )
        pulls = (batch.data.aux[:, : len(centres)] - centres) / model.gauss_widths
        with np.errstate(divide="ignore"):
            return np.asarray(counts @ np.log(rates) - self._total - 0.5 * (pulls**2).sum(axis=1))

    @cached_property
    def _sources(self) -> list[tuple[Mixture, range, int, float]]:
        """For each sample and bin of the object channels: its shape, the channel's bins, the bin, and its mean
        number of events."""
        found = []
        for source in self.model.sources:
            mixture, bins = Mixture(self.model, source, self.values[None]), source.region.bins
            if self.push:
                mixture.scale(*self.push.factors[bins].T)
            found += [
                (mixture, bins, b, mean) for b, mean in zip(bins, mixture.patterns()[0].sum(axis=(1, 2)))
            ]
        return found

    def expected(self) -> Batch:
        """Asimov data on the list of all cells."""
        model, cell = self.model, np.flatnonzero(self._rates > 1e-100).astype(INDEX)
        weights = model.gauss_weights(self.events)
        data = Data(
            offsets([len(cell)]),
            cell,
            self._rates[cell],
            model.aux_at(self.x)[None],
            model.gauss_node,
            weights,
        )
        return Batch(*model.dense, data)

    def _numbers(
        self, rng: np.random.Generator, means: Array, counted: Array, toys: int, events: int | None
    ) -> Array:
        """Poisson numbers (toys, means); with ``events``, the ``counted`` ones add up to that."""
        numbers = rng.poisson(means, (toys, len(means)))
        if events is not None:
            if not means[counted].sum() > 0:
                raise InputError("a fixed number of events needs a workspace that expects some")
            numbers[:, counted] = rng.multinomial(events, means[counted] / means[counted].sum(), toys)
        return numbers

    def counted(self, cells: Cells) -> Array:
        """A fixed number of events covers the object channels, or the ordinary bins if there are none."""
        return cells.has_objects if self.model.sources else cells.bin < self.model.setup.bins

    def _draw_events(self, rng: np.random.Generator, toys: int, events: int | None) -> tuple[Cells, Occupied]:
        means = np.array([mean for *_, mean in self._sources])
        numbers = self._numbers(rng, means, np.ones(len(means), bool), toys, events)
        plain = rng.poisson(self.plain, (toys, len(self.plain)))
        toy, column = np.nonzero(plain)
        blocks, owners, weights = [Cells.plain(self.model.plain_bins[column])], [toy], [plain[toy, column]]
        for (mixture, bins, b, _), drawn in zip(self._sources, numbers.T):
            if drawn.any():
                blocks.append(mixture.draw(rng, drawn.sum(), b - bins.start).moved_to(b))
                owners.append(np.repeat(np.arange(toys), drawn))
                weights.append(np.ones(drawn.sum()))
        cells, cell = Cells.joined(blocks).distinct()
        pairs, inverse = unique_rows(np.stack([np.concatenate(owners), cell], axis=1))
        counts = np.bincount(inverse, np.concatenate(weights), len(pairs))
        return cells, _by_toy(toys, pairs[:, 0], pairs[:, 1], counts)

    def _draw_listed(self, rng: np.random.Generator, toys: int, events: int | None) -> Occupied:
        cells, rates = self.model.dense[0], self._rates
        if events is None and rates.max() < SMALL_RATE and toys * len(cells) > MANY_COUNTS:
            first, size = np.zeros(toys + 1, np.int64), toys * len(cells)
            cell, count = np.empty(size, INDEX), np.empty(size)
            draw_small_counts(rng, np.where(rates > 0, np.exp(-rates), 2.0), first, cell, count)
            return first, cell[: first[-1]].copy(), count[: first[-1]].copy()
        numbers = self._numbers(rng, rates, self.counted(cells), toys, events)
        occupied = np.flatnonzero(numbers != 0)
        toy = occupied // len(cells)
        return _by_toy(toys, toy, occupied - toy * len(cells), numbers.ravel()[occupied])

    def draw(self, rng: np.random.Generator, toys: int, events: int | None = None) -> Batch:
        model = self.model
        if self.listed:
            cells, table = model.dense
            occupied = self._draw_listed(rng, toys, events)
        else:
            if (events or 0) > MAX_DRAWN_EVENTS:
                raise InputError(
                    f"cannot generate {events:,} events in so many event categories; merge categories"
                )
            cells, occupied = self._draw_events(rng, toys, events)
            table = model.table(cells)
        aux = draw_aux(model, self.x, rng, toys)
        if self.push:
            aux[:, : len(model.gauss)] += self.push.aux
        return Batch(cells, table, Data(*occupied, aux, model.gauss_node, model.gauss_weights(self.events)))
