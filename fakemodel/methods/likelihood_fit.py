"""Methods B and C: the fake yield at the maximum of the full likelihood."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from fakemodel.errors import FitError
from fakemodel.likelihood.graph.builder import Parameters
from fakemodel.likelihood.minimisers.branches import Branch, Span, branches_of, span_with, spans_within
from fakemodel.likelihood.minimisers.covariance import covariance
from fakemodel.likelihood.minimisers.fitter import Fitter, Minimum, pinned
from fakemodel.likelihood.minimisers.lone_factors import rising_errors
from fakemodel.likelihood.minimisers.minuit import migrad, minos
from fakemodel.likelihood.minimisers.other_minima import Bounds
from fakemodel.likelihood.minimisers.profile import LowerMinimum, Profile
from fakemodel.likelihood.model import CompiledModel, Dataset
from fakemodel.methods.estimate import FakeRate
from fakemodel.methods.fit import EVENTS_ABOVE_NONE, Fit
from fakemodel.model.channels import Region
from fakemodel.model.parameters import FREE_KINDS
from fakemodel.model.setup import ByBin
from fakemodel.support.arrays import Array, ratio

MOST_PROFILES = 30  # bins
NEAR_ZERO = 1.0
HARMLESS_DROP = 0.1  # of the NLL. Noisy variations give a large model many minima that close.


class LikelihoodFit(Fit):
    def __init__(
        self,
        model: CompiledModel,
        dataset: Dataset | None = None,
        minimizer: str = "newton",
        bounds: Bounds | None = None,
        lowest: Minimum | None = None,
    ) -> None:
        """``lowest`` is the best fit within bounds that are at least as wide, if that is known."""
        self.model = model
        self.fitter = Fitter(model, dataset or model.observed, minimizer, bounds)
        self.bins = [b for region in model.declared.regions if self._estimates(region) for b in region.bins]
        self._move_to(lowest if lowest and lowest.is_within(self.fitter.bounds) else self.fitter.minimise())
        self._of_bins: dict[int, FakeRate] = {}
        if bounds is None or not self.fitter.has_large_histograms:
            # This profile is also a search for lower minima.
            self._of_all_fakes = self.interval_at_lowest(model.fake_node, math.inf)

    def _move_to(self, best: Minimum) -> None:
        self.best, self.values = best, self.model.values(best.x)
        self._branches: tuple[float, list[Branch]] = 0.0, []
        self._spans: dict[tuple[int, float], list[Span]] = {}

    @property
    def covariance(self) -> Array:
        return covariance(self.fitter, self.best.x)

    @property
    def covariance_with_mu(self) -> Array:
        return covariance(self.fitter, self.best.x, self.model.is_poi)

    def following(self, gradients: Array) -> Array:
        return np.asarray(gradients - gradients @ self.covariance @ self.fitter.objective(self.best.x)[2])

    def refitted(self, parameter: str, value: float) -> Parameters:
        bounds = pinned(self.fitter.bounds, self.model.first[parameter], value)
        return self.fitter.minimise(bounds, [self.best.x], thorough=False).x

    def interval_at_lowest(self, node: int, most_drop: float, sigmas: float = 1.0) -> FakeRate:
        """If the profile meets a lower minimum, the fit moves there, unless it lies more than ``most_drop`` below."""
        for _ in range(5):
            try:
                return self._interval(node, sigmas)
            except LowerMinimum as lower:
                best = self.fitter.minimise(near=[lower.x])
                if best.nll < self.best.nll - most_drop:
                    break
                self._move_to(best)
        advice = (
            "float fewer groups"
            if self.model.sources
            else "smooth or symmetrise one-sided variations, or merge bins"
        )
        raise FitError(f"the likelihood has many minima, and no fit found the lowest; {advice}")

    @cached_property
    def _of_all_fakes(self) -> FakeRate:
        return self.interval_at_lowest(self.model.fake_node, HARMLESS_DROP)

    @property
    def rate(self) -> FakeRate:
        return self._with_shared_events(self._for_no_event(self._of_all_fakes, self.bins))

    @cached_property
    def _largest_event(self) -> ByBin:
        """The most that one event can add to a bin's fakes. It is 0 in the paper's likelihood, whose interval stays
        as the paper has it, and unknown where that lacks its tight events."""
        form, found = self.model.form, np.zeros(self.model.declared.bins)
        for region in self.model.declared.regions:
            if form.sums and region.by_weights:
                found[region.bins] = np.maximum(form.sums.unit, form.passing_unit)[region.bins]
            elif region.hides_tight:
                found[region.bins] = math.inf
        return found

    def _for_no_event(self, rate: FakeRate, bins: Sequence[int]) -> FakeRate:
        """Fakes that end at 0 for want of events get the upper error of a Poisson count of 0."""
        if not rate.value < 1e-3 * rate.up:
            return rate
        most = EVENTS_ABOVE_NONE * float(self._largest_event[bins].max(initial=0))
        return FakeRate(rate.value, rate.down, min(EVENTS_ABOVE_NONE / 0.5 * rate.up, max(rate.up, most)))

    def _estimates(self, region: Region) -> bool:
        return region.has_fakes

    def profile(self, node: int, sigmas: float = 1.0) -> Profile:
        gradient = self.fitter.jacobian(self.best.x, [node])[0]
        sigma, rough = math.sqrt(max(gradient @ self.covariance @ gradient, 0)), abs(self.values[node]) + 1
        scale = min(sigma, rough) if sigma > 1e-6 * rough else 0.1 * rough
        return Profile(self.fitter, self.best, node, sigmas * scale, sigmas)

    def _interval(self, node: int, sigmas: float = 1.0) -> FakeRate:
        value = float(self.values[node])
        links, (lower, upper) = self.model.graph.links, self.fitter.bounds
        if not (lower < upper)[links.input[links.first_input[node] : links.first_input[node + 1]]].any():
            return FakeRate(value, 0.0, 0.0)
        by_minos = self.fitter.minimizer == "minuit" and node == self.model.fake_node and sigmas == 1
        if by_minos and (errors := self._minos()):
            return FakeRate(value, *errors)
        return FakeRate(value, *(float(self.profile(node, sigmas).distance(sign)) for sign in (-1, +1)))

    def interval_of(self, parameter: str) -> FakeRate:
        """If it is in several parts, that of the best fit."""
        place = self.model.first[parameter]
        if not len(self.model.curved):
            return self._profiled(place)
        value = float(self.best.x[place])
        low, high = span_with(value, self.spans_of(place))
        return FakeRate(value, value - low, high - value)

    def branches(self, sigmas: float = 1.0) -> list[Branch]:
        """Of the minima that the formulas give, within so many sigma of the best fit."""
        if sigmas > self._branches[0]:
            self._branches = sigmas, branches_of(self.fitter, self.best, sigmas**2 / 2)
        return self._branches[1]

    def spans_of(self, place: int, sigmas: float = 1.0) -> list[Span]:
        """The parts of the interval of a parameter."""
        if (place, sigmas) not in self._spans:
            if len(self.model.curved):
                spans = spans_within(self.branches(sigmas), place, sigmas**2 / 2)
            else:
                found = self.interval_at_lowest(place, math.inf, sigmas)
                spans = [(found.value - found.down, found.value + found.up)]
            self._spans[place, sigmas] = spans
        return self._spans[place, sigmas]

    def _minos(self) -> tuple[float, float] | None:
        """MINOS needs a parameter, so it serves where the fake yield is a multiple of one."""
        (nodes, scale), *others = self.model.fake_factor.items()
        if others or len(nodes) != 1 or nodes[0] >= self.model.size or scale <= 0:
            return None
        errors = minos(migrad(self.fitter, self.best.x, *self.fitter.bounds)[2], nodes[0])
        return errors and (scale * errors[0], scale * errors[1])

    def _profiled(self, node: int) -> FakeRate:
        if node == self.model.fake_node:
            return self._of_all_fakes
        return self.interval_at_lowest(node, HARMLESS_DROP if self.fitter.has_large_histograms else 0.0)

    def _errors_near_zero(self, gradients: Array, chosen: Array) -> Array:
        """The upper errors of the ``chosen`` bins that have one free factor of their own; NaN for all others."""
        lower, upper = self.fitter.bounds
        is_free = self.model.has_kind(*FREE_KINDS) & (lower < upper)
        is_own = (gradients > 0) & is_free & (np.count_nonzero(gradients, axis=0) == 1)
        rows = np.flatnonzero(chosen & (is_own.sum(axis=1) == 1) & (not self.model.sources))
        found = np.full(len(gradients), math.nan)
        if len(rows):
            factors = is_own[rows].argmax(axis=1)
            events, curvature = (
                gradients[rows, factors],
                np.diag(self.fitter.objective(self.best.x)[2])[factors],
            )
            of_others = np.maximum(self.errors(gradients[rows]) ** 2 - ratio(events**2, curvature), 0)
            found[rows] = np.sqrt(rising_errors(self.fitter, self.best.x, factors, events) ** 2 + of_others)
        return found

    @property
    def _profiles_each_bin(self) -> bool:
        return len(self.bins) <= MOST_PROFILES and not self.fitter.has_large_histograms

    def _intervals(self, nodes: list[int]) -> list[FakeRate]:
        """A profile costs several fits, so many bins take their errors from the covariance. That fails within
        ``NEAR_ZERO`` errors of 0, where the interval is far from symmetric."""
        if self._profiles_each_bin:
            return list(map(self._profiled, nodes))
        gradients, values = self.fitter.jacobian(self.best.x, nodes), self.values[nodes]
        errors = self.errors(gradients)
        is_near_zero = (errors == 0) | (values <= NEAR_ZERO * errors)
        ups = np.where(is_near_zero, self._errors_near_zero(gradients, is_near_zero), errors)
        return [
            self._profiled(node) if math.isnan(up) else FakeRate(value, min(error, max(value, 0)), up)
            for node, value, error, up in zip(nodes, values.tolist(), errors.tolist(), ups.tolist())
        ]

    def intervals_of_bins(self, bins: Sequence[int]) -> dict[int, FakeRate]:
        if new := [b for b in bins if b not in self._of_bins]:
            for b, rate in zip(new, self._intervals([self.model.fake_nodes[b] for b in new])):
                self._of_bins[b] = self._for_no_event(rate, [b])
        return {b: self._of_bins[b] for b in bins}

    @cached_property
    def by_bin(self) -> dict[int, FakeRate]:
        return self.intervals_of_bins(self.bins)

    def interval_of_sum(self, node: int) -> FakeRate:
        """Of a sum of fakes that is far from 0. Among many bins, only that of all is a profile."""
        if self._profiles_each_bin or node == self.model.fake_node:
            return self._profiled(node)
        value, error = float(self.values[node]), self.errors(self.fitter.jacobian(self.best.x, [node])).item()
        return FakeRate(value, min(error, max(value, 0)), error)

    def interval_of_region(self, region: Region) -> FakeRate:
        """Among many bins, a region has the error of the covariance, and what its bins near 0 can add to that."""
        node = self.model.region_fake_nodes[region.name]
        if self._profiles_each_bin:
            return self._for_no_event(self._profiled(node), region.bins)
        nodes = [node, *(self.model.fake_nodes[b] for b in region.bins)]
        error, *errors_of_bins = self.errors(self.fitter.jacobian(self.best.x, nodes)).tolist()
        by_bin, value = self.intervals_of_bins(region.bins).values(), float(self.values[node])
        beyond = max(rate.up**2 - of_bin**2 for rate, of_bin in zip(by_bin, errors_of_bins))
        return FakeRate(value, min(error, max(value, 0)), math.sqrt(error**2 + max(beyond, 0)))

    @cached_property
    def by_region(self) -> dict[str, FakeRate]:
        regions = [region for region in self.model.declared.regions if self._estimates(region)]
        if not self._profiles_each_bin:
            self.intervals_of_bins(self.bins)  # all at once, which is quicker
        return {region.name: self.interval_of_region(region) for region in regions}
