"""The prediction for one channel, made without fitting its tight events."""

import math
from collections.abc import Collection
from functools import cached_property

import numpy as np

from fakemodel.likelihood.minimisers.fitter import Fitter
from fakemodel.likelihood.mixture import Mixture
from fakemodel.likelihood.model import CompiledModel
from fakemodel.likelihood.parameter_vector import ParameterVector
from fakemodel.likelihood.sampling import has_asimov
from fakemodel.methods.estimate import STATISTICS
from fakemodel.methods.fit import Fit
from fakemodel.methods.likelihood_fit import LikelihoodFit
from fakemodel.methods.matrix import MatrixMethod
from fakemodel.methods.sparse_fit import with_own_fakes
from fakemodel.model.channels import NO_EVENTS, Observation, Region
from fakemodel.model.modifiers.staterror import StatError
from fakemodel.model.parameters import Kind
from fakemodel.model.setup import Setup
from fakemodel.objects.cells import Cells, Counts, tally
from fakemodel.results.outline import Outline
from fakemodel.results.predictions.shared import Shared, yield_gradients
from fakemodel.results.predictions.yields import Yields, square_root, statistics_of
from fakemodel.support.arrays import Array, correlation, ratio

DRAWN_EVENTS = 20_000


class OneChannel:
    """What the predictions of a channel share, whatever the values of the parameters."""

    def __init__(self, setup: Setup, outline: Outline, check_values: bool = True) -> None:
        self.setup, self.outline, self._check_values = setup, outline, check_values
        (self.region,) = self.setup.regions

    @cached_property
    def model(self) -> CompiledModel:
        """Without its tight events."""
        return CompiledModel(self.setup.without_tight([self.region.name]), self._check_values)

    @cached_property
    def simulated(self) -> "OneChannel | None":
        """Its samples of real objects as an ordinary channel, which they are in Method A's likelihood."""
        if not self.region.estimates_fakes:
            return self
        real = [sample.as_ordinary() for sample in self.region.samples if not sample.is_fake]
        ordinary = Region(self.region.name, real, Observation(NO_EVENTS))
        return (
            OneChannel(self.setup.derived([ordinary], {}), self.outline, check_values=False) if real else None
        )


class Prediction:
    """By Methods B and C. The channel's own parameters are fitted to the events that are not tight, while the shared
    ones stay where they are known to be."""

    def __init__(self, channel: OneChannel, shared: Shared) -> None:
        self.setup, self.region, self.shared = channel.setup, channel.region, shared
        self.model = model = channel.model
        self._outline, self._fakes = channel.outline, channel.outline.fakes
        self._simulated = [s for s in self.region.samples if not (s.is_fake and self.region.selection)]
        outer = {name for sample in self._simulated for name in sample.parameter_names}
        self._is_outer = model.kinds == Kind.THETA
        for name in outer & set(model.first):
            model.by_name(self._is_outer)[name][:] = True
        self._known = shared.point(model)
        self._bounds = tuple(
            np.where(self._is_outer, self._known, bound) for bound in (model.lower, model.upper)
        )

    @cached_property
    def fit(self) -> Fit:
        return with_own_fakes(LikelihoodFit(self.model, bounds=(self._bounds[0], self._bounds[1])))

    def _fakes_at(self, x: Array) -> Array:
        values = self.model.values(x)
        return np.sum(
            [self.model.tight_yields(self.region.name, s.name, values) for s in self.region.fakes], axis=0
        )

    def _by_shared(self, gradients: Array, without: Collection[str] = ()) -> Array:
        is_kept = np.array([label not in without for label in self.model.labels], bool)
        return np.asarray(gradients * (self._is_outer & is_kept))

    def add_simulated(self, yields: Yields, bins: range) -> None:
        fitter, values = Fitter(self.model, self.model.observed), self.model.values(self._known)
        for sample in self._simulated:
            title = self._outline.title_of(sample)
            yields.add(title, bins, self.model.tight_yields(self.region.name, sample.name, values))
            gradients = yield_gradients(fitter, self._known, self.region.name, sample.name)
            self.shared.propagate(yields, title, bins, self._by_shared(gradients), self.model)

    def expected_events(self) -> Array:
        """Of a channel without fakes."""
        return np.maximum(self.model.bin_yields(self.model.values(self._known)), 0)

    def _add_statistics_of_fakes(self, yields: Yields, bins: range, gradients: Array) -> None:
        """Each bin has the larger side of its interval. In the sum of many sparse bins, those would be too much."""
        fit, sparse = self.fit, self.model.form.sparse
        rho = correlation(gradients @ fit.covariance @ gradients.T)
        np.fill_diagonal(rho, 1)
        errors = fit.upper_errors(fit.bins)
        adding_up = errors.copy()
        if sparse:
            adding_up[sparse.bins] = fit.errors(gradients[sparse.bins])
        yields.shift((STATISTICS, self.region.name), self._fakes, bins, adding_up[:, None] * square_root(rho))
        if sparse:
            yields.widen(self._fakes, bins, errors, fit.by_region[self.region.name].larger_side)

    def _split_among_simulations(self, yields: Yields, bins: range, gradients: Array) -> Array:
        """A simulation that fluctuates upwards takes more from the fakes, so the two errors have one cause. Returns
        the fakes' ``gradients`` by all other parameters."""
        by_parameter: dict[str, list[tuple[str, Array, Array]]] = {}
        for sample in filter(self.setup.shares_statistics, self.region.samples):
            assert sample.loose_events
            for modifier in (m for m in sample.of_class(StatError) if m.kind is Kind.STATERROR):
                relative_error = ratio(modifier.errors, sample.data)
                of_sample = sample.name, sample.loose_events.nominal.weighted, relative_error
                by_parameter.setdefault(modifier.name, []).append(of_sample)
        others = gradients.copy()
        for name, samples in by_parameter.items():
            columns = self.model.first[name] + np.arange(len(bins))
            all_weights = sum(weights for _, weights, _ in samples)
            for title, weights, relative_error in samples:
                shifts = gradients[:, columns] * ratio(weights, all_weights) * relative_error
                yields.shift(statistics_of(title, self._outline.role_of(title)), self._fakes, bins, shifts)
            others[:, columns] = 0
        return others

    def add_fakes(self, yields: Yields, bins: range, varied: Collection[str] | None) -> None:
        """Before any fit, the ``varied`` systematics are fitted again at +-1 sigma, and each simulation has its own
        statistical error. After one, that is None."""
        fit, x = self.fit, self.fit.best.x
        values = self._fakes_at(x)
        yields.add(self._fakes, bins, values)
        fakes = [sample.name for sample in self.region.fakes]
        yields.closing_fakes[bins] = sum(self.in_likelihood()[name] for name in fakes)
        gradients = np.sum([yield_gradients(fit.fitter, x, self.region.name, name) for name in fakes], axis=0)
        self._add_statistics_of_fakes(yields, bins, gradients)
        by_shared = self._by_shared(fit.following(gradients), varied or ())
        if varied is not None:
            by_shared = self._split_among_simulations(yields, bins, by_shared)
        self.shared.propagate(yields, self._fakes, bins, by_shared, self.model)
        for name in filter(self.model.first.__contains__, varied or ()):
            up, down = (self._fakes_at(fit.refitted(name, theta)) for theta in (1, -1))
            yields.vary(name, self._fakes, bins, up - values, down - values)

    def in_likelihood(self) -> dict[str, Array]:
        """By sample, the fitted yields of the tight events that the likelihood leaves out."""
        samples = self.model.setup.regions[0].samples
        return {sample.name: self.model.yields[sample].at(self.fit.values) for sample in samples}

    def _drawn_tight(self) -> Counts:
        """Where the event categories are too many to list, a fixed draw stands for their expectation."""
        rng, cells, weights = np.random.default_rng(0), [], []
        for source in self.model.sources:
            mixture = Mixture(self.model, source, self.fit.values[None])
            for b, expected in enumerate(self.model.yields[source.sample].at(self.fit.values)):
                if expected > 0:
                    drawn = mixture.draw(rng, DRAWN_EVENTS, b).moved_to(b)
                    cells.append(drawn[self.region.is_tight(drawn)])
                    weights.append(np.full(len(cells[-1]), expected / max(len(cells[-1]), 1)))
        return tally(Cells.joined(cells), np.concatenate([np.zeros(0), *weights]))

    def expected_tight(self) -> Counts:
        """By event category, in the paper's likelihood."""
        if not has_asimov(self.model):
            return self._drawn_tight()
        cells, rates = self.model.dense[0], self.model.expected_counts(self.fit.best.x)
        kept = self.region.is_tight(cells) & (rates > 1e-9 * math.fsum(rates))
        return Counts(cells[kept], rates[kept])


class MatrixPrediction:
    """By Method A, which uses the tight events too."""

    def __init__(self, channel: OneChannel, shared: Shared) -> None:
        self._channel, self.setup, self.region, self.shared = channel, channel.setup, channel.region, shared
        self._fakes = channel.outline.fakes

    def add_simulated(self, yields: Yields, bins: range) -> None:
        if self._channel.simulated:
            Prediction(self._channel.simulated, self.shared).add_simulated(yields, bins)

    def add_fakes(self, yields: Yields, bins: range, varied: Collection[str] | None) -> None:
        """The ``varied`` systematics are worked out at +-1 sigma."""
        varied = varied or ()
        parameters = ParameterVector(self.setup)
        thetas = parameters.by_name(self.shared.point(parameters))
        matrix = MatrixMethod(self.setup, auxdata=thetas)
        yields.add(self._fakes, bins, matrix.values)
        yields.closing_fakes[bins] = matrix.values
        yields.shift((STATISTICS, self.region.name), self._fakes, bins, np.diag(np.sqrt(matrix.variances)))
        gradients = np.zeros((len(bins), parameters.size))
        for name, shift in (matrix.shifts | matrix.by_normfactor).items():
            if name in parameters.first and name not in varied:
                gradients[:, parameters.first[name]] = shift
        self.shared.propagate(yields, self._fakes, bins, gradients, parameters)
        for name in filter(matrix.shifts.__contains__, varied):
            up, down = (MatrixMethod(self.setup, auxdata=thetas | {name: np.array([t])}) for t in (1.0, -1.0))
            yields.vary(name, self._fakes, bins, up.values - matrix.values, down.values - matrix.values)
