"""The fakes of each of many sparse bins, after a fit has given the signal and the other shared parameters.

The pooled fakes are right only on average, and a free fit of each bin can err only upwards. So each bin's fakes are
the weighted mean of its two unbiased measurements: its tight count, and its weights, each less the real events. What
comes out below 0 is taken from the other bins, so that each region and their sum stay unbiased.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fakemodel.likelihood.graph.builder import Handles, Parameters
from fakemodel.likelihood.minimisers.fitter import Fitter, Minimum
from fakemodel.methods.estimate import FakeRate
from fakemodel.methods.fit import EVENTS_ABOVE_NONE, Fit
from fakemodel.methods.likelihood_fit import LikelihoodFit
from fakemodel.model.by_weights.sparse_bins import ENOUGH_LOOSE_EVENTS
from fakemodel.model.channels import Region
from fakemodel.support.arrays import Array, ratio

MOST_CLOSURE = 100  # tight fakes for each unit of their weights
SKEW = 1 / 3  # events, by which both ends of the likelihood interval of a count n lie above n +- sqrt(n)


class _Linear(NamedTuple):
    """Quantities (n,) with their gradients (n, P)."""

    values: Array
    gradients: Array

    def summed(self, groups: Sequence[Array]) -> "_Linear":
        return _Linear(*(np.array([part[rows].sum(axis=0) for rows in groups]) for part in self))

    def chosen(self, rows: Array | Sequence[int]) -> "_Linear":
        return _Linear(self.values[rows], self.gradients[rows])

    def scaled(self, factors: Array) -> "_Linear":
        return _Linear(factors * self.values, factors[:, None] * self.gradients)


def _without_negatives(parts: _Linear, errors: Array, total: _Linear) -> _Linear:
    """Parts of at least 0 that add up to the ``total``. All give up the same number of their ``errors``."""
    if total.values[0] <= 0:
        return parts.scaled(np.zeros(len(errors)))
    order = np.argsort(-parts.values / errors)
    sigmas = ((parts.values[order].cumsum() - total.values[0]) / errors[order].cumsum()).max()
    is_left = parts.values > sigmas * errors
    sigmas_gradient = (parts.gradients[is_left].sum(axis=0) - total.gradients[0]) / errors[is_left].sum()
    lowered = _Linear(parts.values - sigmas * errors, parts.gradients - np.outer(errors, sigmas_gradient))
    return lowered.scaled(1.0 * is_left)


class _Estimate(NamedTuple):
    """``x`` has the factors of the sparse bins. The others have a row for each of those bins."""

    x: Parameters
    slopes: Array  # (sparse bins, P) of each factor by the other parameters
    per_factor: Array  # the fakes at a factor of 1
    variances: Array  # of the fakes, from the bin's own events
    per_event: Array  # what one more loose event would add to the fakes


class SparseFit(Fit):
    """On the model in which each bin has its own fakes. All other parameters come from the fit ``shared``."""

    def __init__(self, shared: LikelihoodFit) -> None:
        self.shared, self.bins = shared, shared.bins
        self.model = model = shared.model.unpooled
        assert model.form.sparse and model.form.sums
        self._sparse, self._sums = model.form.sparse, model.form.sums
        self._regions = [region for region in model.declared.regions if len(self._sparse.rows_in(region))]
        self._factors = np.array([model.first[name] + entry for name, entry in self._sparse.factors])
        self._of_negative_weights = self._negative_weight_parameters()

        # The places of the shared parameters, in this model and in that of the fit.
        place_there = {label: p for p, label in enumerate(shared.model.labels)}
        is_shared = np.array([label in place_there for label in model.labels])
        is_shared[self._factors] = is_shared[self._of_negative_weights] = False
        self._here = np.flatnonzero(is_shared)
        self._there = np.array([place_there[model.labels[p]] for p in self._here], int)

        lower, upper = model.lower.copy(), model.upper.copy()
        lower[self._here], upper[self._here] = (bound[self._there] for bound in shared.fitter.bounds)
        self.fitter = Fitter(model, model.observed, shared.fitter.minimizer, (lower, upper))
        self._found = self._estimate(shared.best.x)
        self.best = Minimum(self._found.x, self.fitter.slope(self._found.x)[0])
        self.values = model.values(self.best.x)

    def _negative_weight_parameters(self) -> Array:
        """Those of the sparse bins. They stay at their measurements."""
        model, found = self.model, list[int]()
        for region in self._regions:
            if name := model.form.negative_weights.get(region.name):
                entries = self._sparse.bins[self._sparse.rows_in(region)] - region.bins.start
                found += (model.first[name] + entries).tolist()
        return np.array(found, int)

    def _in_sparse_bins(self, x: Parameters, by_region: Sequence[Handles]) -> _Linear:
        bins = np.concatenate([region.bins for region in self._regions])
        joined = Handles(*map(np.concatenate, zip(*by_region))).chosen(np.isin(bins, self._sparse.bins))
        gradients = self.fitter.gradients_of(x, joined)
        gradients[:, self._factors] = 0
        return _Linear(joined.at(self.model.values(x)), gradients)

    def _expectations(self, x: Parameters, parts: Sequence[Region]) -> tuple[_Linear, _Linear]:
        """Of one count of each sparse bin, in events or weights: that of all samples, and that of the fakes."""
        model, every, fakes = self.model, [], []
        for region, part in zip(self._regions, parts):
            rates = model.plain_rates.chosen(part.bins)
            every.append(rates._replace(scale=rates.scale * (part.unit or 1.0)))
            name = region.fakes[0].name
            fakes.append(next(model.yields[sample] for sample in part.samples if sample.name == name))
        return self._in_sparse_bins(x, every), self._in_sparse_bins(x, fakes)

    def _estimate(self, fitted: Parameters) -> _Estimate:
        setup, sparse, sums, x = self.model.setup, self._sparse, self._sums, self.model.inits.copy()
        x[self._here], x[self._factors] = fitted[self._there], 1.0
        tight, tight_fakes = self._expectations(x, [setup.region(region.name) for region in self._regions])
        loose, loose_fakes = self._expectations(
            x, [setup.loose_part(region.name) for region in self._regions]
        )
        tight_count, weights = sums.all_tight[sparse.bins], sums.positive[sparse.bins]

        # Each count weighs by its expected variance, which must not know the bin's own events.
        # Several efficiencies together can pull the weights of the fakes below 0. Then the tight count decides.
        closure = ratio(tight_fakes.values, np.maximum(loose_fakes.values, tight_fakes.values / MOST_CLOSURE))
        tight_variance = np.maximum(tight.values - tight_fakes.values, 0) + closure * sparse.fakes
        loose_variance = sparse.unit * sparse.weights
        is_seen = np.array([not region.hides_tight for region in setup.regions for _ in region.bins])
        by_tight, by_loose = is_seen[sparse.bins] * ratio(closure, tight_variance), 1 / loose_variance
        per_factor = by_tight * tight_fakes.values + by_loose * loose_fakes.values
        by_tight, by_loose = by_tight / per_factor, by_loose / per_factor

        def mean(of_tight: Array, of_loose: Array) -> Array:
            return np.asarray(by_tight * of_tight.T + by_loose * of_loose.T).T

        factors = 1 + mean(tight_count - tight.values, weights - loose.values)
        slopes = -mean(tight.gradients, loose.gradients)
        slopes -= (factors - 1)[:, None] * mean(tight_fakes.gradients, loose_fakes.gradients)
        fakes = _Linear(
            factors * tight_fakes.values,
            tight_fakes.values[:, None] * slopes + factors[:, None] * tight_fakes.gradients,
        )
        by_tight, by_loose = by_tight * tight_fakes.values, by_loose * tight_fakes.values
        expected_errors = np.sqrt(by_tight**2 * tight_variance + by_loose**2 * loose_variance) + 1e-12
        fakes = self._raised_to_zero(fakes, expected_errors)

        x[self._factors] = ratio(fakes.values, tight_fakes.values)
        slopes = fakes.gradients - x[self._factors, None] * tight_fakes.gradients
        squares = (sums.positive_squares + sums.simulation_variance)[sparse.bins]
        return _Estimate(
            x,
            slopes=ratio(slopes, tight_fakes.values[:, None]),
            per_factor=tight_fakes.values,
            variances=by_tight**2 * tight_count + by_loose**2 * squares,
            per_event=by_loose * sums.unit[sparse.bins],
        )

    def _raised_to_zero(self, fakes: _Linear, errors: Array) -> _Linear:
        """First the regions keep the sum of all, and then the bins that of their region."""
        groups = [self._sparse.rows_in(region) for region in self._regions]
        region_errors = np.array([np.linalg.norm(errors[rows]) for rows in groups])
        regions = _without_negatives(
            fakes.summed(groups), region_errors, fakes.summed([np.concatenate(groups)])
        )
        bins = [
            _without_negatives(fakes.chosen(rows), errors[rows], regions.chosen([number]))
            for number, rows in enumerate(groups)
        ]
        return _Linear(*map(np.concatenate, zip(*bins)))

    def _with_sparse_bins(self, of_shared: Array) -> Array:
        """The covariance of this model's parameters, from that of the ``shared`` fit."""
        lower, upper = self.fitter.bounds
        found, factors, slopes = (
            np.diag((lower < upper) * self.prior_widths**2),
            self._factors,
            self._found.slopes,
        )
        found[np.ix_(self._here, self._here)] = of_shared[np.ix_(self._there, self._there)]
        acting = np.flatnonzero(slopes.any(axis=0))
        found[factors] = slopes[:, acting] @ found[acting]
        found[:, factors] = found[:, acting] @ slopes[:, acting].T
        found[factors, factors] += ratio(self._found.variances, self._found.per_factor**2)
        return found

    @cached_property
    def covariance(self) -> Array:
        return self._with_sparse_bins(self.shared.covariance)

    @cached_property
    def covariance_with_mu(self) -> Array:
        return self._with_sparse_bins(self.shared.covariance_with_mu)

    def interval_of(self, parameter: str) -> FakeRate:
        return self.shared.interval_of(parameter)

    def following(self, gradients: Array) -> Array:
        direct = gradients + gradients[:, self._factors] @ self._found.slopes
        there = np.zeros((len(gradients), self.shared.model.size))
        there[:, self._there] = direct[:, self._here]
        direct[:, self._here] = self.shared.following(there)[:, self._there]
        return np.asarray(direct)

    def refitted(self, parameter: str, value: float) -> Parameters:
        return self._estimate(self.shared.refitted(parameter, value)).x

    def _counted_interval(self, value: float, error: float, rows: Array) -> FakeRate:
        """Of the fakes of some sparse bins. The part of their ``error`` from their own events is that of a count."""
        own_error = math.sqrt(self._found.variances[rows].sum())
        other_variance, bins = max(error**2 - own_error**2, 0), self._sparse.bins[rows]
        one_event = float(self._found.per_event[rows].max())
        if not self._sums.positive[bins].any():
            one_event = max(one_event, self.model.form.passing_unit[bins].max())
            return FakeRate(
                value, min(error, max(value, 0)), math.hypot(error, EVENTS_ABOVE_NONE * one_event)
            )
        down = math.sqrt(max(own_error - SKEW * one_event, 0) ** 2 + other_variance)
        up = math.sqrt((own_error + SKEW * one_event) ** 2 + other_variance)
        return FakeRate(value, min(down, max(value, 0)), up)

    @cached_property
    def by_bin(self) -> dict[int, FakeRate]:
        sparse = self._sparse.bins.tolist()
        found = self.shared.intervals_of_bins(sorted(set(self.bins) - set(sparse)))
        nodes = [self.model.fake_nodes[b] for b in sparse]
        errors = self.errors(self.fitter.jacobian(self.best.x, nodes))
        for row, (b, value, error) in enumerate(zip(sparse, self.values[nodes].tolist(), errors.tolist())):
            found[b] = self._counted_interval(value, error, np.array([row]))
        return {b: found[b] for b in self.bins}

    def _of_regions(self, regions: Sequence[Region]) -> FakeRate:
        """One region, or all. Among enough events, the profile of the pooled fakes gives the interval its two sides."""
        shared, rows = self.shared, np.concatenate([self._sparse.rows_in(region) for region in regions])
        node, node_there = (
            model.region_fake_nodes[regions[0].name] if len(regions) == 1 else model.fake_node
            for model in (self.model, shared.model)
        )
        value, error = float(self.values[node]), self.errors(self.fitter.jacobian(self.best.x, [node])).item()
        events = sum(self._sums.loose_events[region.bins].sum() for region in regions)
        if shared.model.form.is_pooled and events >= ENOUGH_LOOSE_EVENTS:
            pooled_error = shared.errors(shared.fitter.jacobian(shared.best.x, [node_there])).item()
            if 0.5 * error < pooled_error < 2 * error:
                pooled, scale = shared.interval_of_sum(node_there), error / pooled_error
                return FakeRate(value, min(scale * pooled.down, max(value, 0)), scale * pooled.up)
        return self._counted_interval(value, error, rows)

    @cached_property
    def by_region(self) -> dict[str, FakeRate]:
        return {
            region.name: self._of_regions([region])
            if region in self._regions
            else self.shared.interval_of_region(region)
            for region in self.model.declared.regions
            if region.has_fakes
        }

    @cached_property
    def rate(self) -> FakeRate:
        regions = [region for region in self.model.declared.regions if region.has_fakes]
        return self._with_shared_events(self._of_regions(regions))


def with_own_fakes(fit: LikelihoodFit) -> Fit:
    """The fit itself, unless it has many sparse bins."""
    return SparseFit(fit) if fit.model.form.sparse else fit
