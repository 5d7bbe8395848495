"""The truth behind toy data sets, which may be another workspace than the one that is fitted."""

from collections.abc import Mapping

import numpy as np

from fakemodel.errors import InputError
from fakemodel.inference.settings import check_count, check_mu
from fakemodel.likelihood.model import CompiledModel, Dataset
from fakemodel.likelihood.sampling import Sampler, asimov, draw_aux
from fakemodel.model.setup import Setup
from fakemodel.objects.cells import Cells, Counts, tally
from fakemodel.objects.selection import MAX_OBJECTS
from fakemodel.studies.unstated_fakes import with_stated_fakes
from fakemodel.studies.weighted_truth import expected_weighted, with_same_passing_fakes
from fakemodel.support.arrays import Array
from fakemodel.support.wording import listing, quote, suggest

STREAM = 2000  # of the random numbers of data sets


def _renumbering(truth: Setup, fitted: Setup) -> tuple[Array, Array]:
    """The fitted workspace's number for each bin and each category of the truth, matched by name."""
    regions = {region.name: region for region in fitted.regions}
    if set(regions) != {region.name for region in truth.regions}:
        raise InputError(f"the truth needs the channels of the workspace ({listing(regions)}) and no others")
    for region in truth.regions:
        other, where = regions[region.name], f"channel {quote(region.name)}"
        if len(other.bins) != len(region.bins):
            raise InputError(f"{where} has {len(region.bins)} bins in the truth, and {len(other.bins)} here")
        if not other.by_weights and (missing := region.multiplicities - other.multiplicities):
            raise InputError(
                f"{where}: the truth has events of {min(missing)} objects, and no shape here has"
            )
        sizes = sorted(region.multiplicities) or range(1, MAX_OBJECTS + 1)
        ours, theirs = (
            r.selection and (r.selection.signs, [r.selection.by_tight(m).tolist() for m in sizes])
            for r in (region, other)
        )
        if ours != theirs:
            raise InputError(f"{where} has another selection in the truth; make them equal")
    index = {name: k for k, name in enumerate(fitted.categories)}
    used = truth.categories if truth.has_objects else []
    for name in used:
        if name not in index:
            raise InputError(
                f"the truth's category {quote(name)} is not in the workspace{suggest(name, index)}"
            )
    bins = [b for region in truth.regions for b in regions[region.name].bins]
    return np.array(bins), np.array([index[name] for name in used], int)


def _point(model: CompiledModel, mu: float | None, at: Mapping[str, float] | None) -> Array:
    start = (
        model.inits if at is None else np.array([at.get(*pair) for pair in zip(model.labels, model.inits)])
    )
    x = start.copy()
    if mu is not None and model.poi is not None:
        x[model.poi] = mu
    return with_same_passing_fakes(model, start, x)


class Truth:
    """Counts come from the nominal values of ``source``, and auxiliary measurements from those of ``model``. ``at``
    has other values, by label.

    ``mu`` and ``fake_rate`` are what a fit of ``model`` should find. A fixed number of ``events`` scales both.
    """

    def __init__(
        self,
        model: CompiledModel,
        source: CompiledModel | None,
        mu: float | None,
        events: int | None,
        at: Mapping[str, float] | None = None,
    ) -> None:
        self.model, self.events = model, events
        source = source or model
        self._source = source = with_stated_fakes(source) if at is None else source
        if mu and source.poi is None:
            source.require_poi()
        self._bins, self._categories = _renumbering(source.declared, model.declared)
        self._x, self._measured = _point(source, mu, at), _point(model, mu, at)
        self._sampler = Sampler(source, self._x)
        values, regions = self._sampler.values, source.declared.regions
        self._weighted = expected_weighted(source, values)
        self._is_weighted = np.array([r.by_weights for r in regions for _ in r.bins])
        self.expected = self._sampler.events + float(self._weighted.values.sum())
        if not source.declared.has_objects:
            self.expected = float(source.bin_yields(values).sum())
        if events is not None and not self.expected > 0:
            raise InputError("a fixed number of events needs a workspace that expects some")
        self.scale = 1.0 if events is None else events / self.expected
        fakes = values[source.fake_nodes][: source.declared.bins]
        in_objects = np.array([bool(r.selection) for r in regions for _ in r.bins])
        fakes *= np.where(in_objects | (not source.declared.has_objects), self.scale, 1)
        self.fake_rate, self.matrix_fake_rate = float(fakes.sum()), float(fakes[in_objects].sum())
        self.mu = 0.0 if source.poi is None else self.scale * float(self._x[source.poi])
        if self.mu and source is not model and model.poi is not None and model.signal_yield > 0:
            self.mu *= source.signal_yield / model.signal_yield

    def warnings(self) -> list[str]:
        if abs(self.scale - 1) < 0.01:
            return []
        mixed = len({region.selection is None for region in self.model.declared.regions}) > 1
        return [
            f"the truth expects {self.expected:.4g} events, so fixing {self.events:,} scales its rates by "
            f"{self.scale:.4g}{', except in the ordinary channels' * mixed}: the true mu is {self.mu:.4g}, and the "
            f"true fake yield {self.fake_rate:.4g}"
        ]

    def _dataset(self, counts: Counts, weighted: Array, measured: Array, aux: Array) -> Dataset:
        """The ``counts`` of the sampler, with the ``weighted`` events in the place of their histogram form."""
        kept = np.isin(counts.cells.bin, np.flatnonzero(~self._is_weighted))
        cells = Cells.joined([counts.cells[kept], self._weighted.cells])
        cells = cells.renumbered(self._categories).moved_to(self._bins[cells.bin])
        constraints = Cells.plain(self.model.setup.bins + np.arange(len(measured)))
        values = np.concatenate([counts.values[kept], weighted, measured])
        return Dataset(tally(Cells.joined([cells, constraints]), values), aux)

    @property
    def _constraint_means(self) -> Array:
        return np.asarray((self._measured * self.model.widths)[self.model.poisson])

    def _draw_weighted(self, rng: np.random.Generator) -> tuple[Array, int | None]:
        """The events of the channels that go by weights, and how many of a fixed number are left for the others."""
        means = self._weighted.values
        if self.events is None or not len(means):
            return rng.poisson(means), self.events
        *own, left = rng.multinomial(self.events, np.append(means, self._sampler.events) / self.expected)
        return np.array(own), int(left) if self._source.sources else None

    def draw(self, rng: np.random.Generator) -> Dataset:
        weighted, events = self._draw_weighted(rng)
        counts = self._sampler.draw(rng, 1, events).dataset(0).counts
        aux = draw_aux(self.model, self._measured, rng, 1)[0]
        return self._dataset(counts, weighted, rng.poisson(self._constraint_means), aux)

    def asimov(self) -> Dataset:
        cells, values = asimov(self._source, self._x).counts
        is_scaled = cells.has_objects if self._source.declared.has_objects else self._sampler.counted(cells)
        counts = Counts(cells, np.where(is_scaled, self.scale, 1.0) * values)
        weighted = self.scale * self._weighted.values
        return self._dataset(counts, weighted, self._constraint_means, self.model.aux_at(self._measured))

    def setup(self, data: Dataset) -> Setup:
        """The fitted model, with these observations and auxiliary measurements."""
        setup = self.model.declared
        measured = self.model.by_name(self.model.auxdata_of(data))
        changed = {
            name: values
            for name, values in measured.items()
            if name in setup.parameters and (values != setup.parameters[name].auxdata).any()
        }
        return setup.with_counts(data.counts).with_auxdata(changed)


def check_truth(mu: float | None, seed: int, events: int | None) -> None:
    if mu is not None:
        check_mu(mu)
    check_count("seed", seed, 0, required=True)
    check_count("events", events, 0)
