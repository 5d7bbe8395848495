"""Methods B and C: the fake yield at the maximum of the full likelihood."""

import math
from collections.abc import Iterable
from functools import cached_property

import numpy as np

from fakemodel.errors import FitError
from fakemodel.likelihood.minimisers.covariance import covariance
from fakemodel.likelihood.minimisers.fitter import Bounds, Fitter, Minimum
from fakemodel.likelihood.minimisers.lone_factors import rising_errors
from fakemodel.likelihood.minimisers.minuit import migrad, minos
from fakemodel.likelihood.minimisers.profile import LowerMinimum, Profile
from fakemodel.likelihood.mixture import Mixture
from fakemodel.likelihood.model import Dataset, Model
from fakemodel.methods.estimate import STATISTICS, BinEstimates, FakeRate, makeup_label
from fakemodel.support.arrays import Array, correlation, ratio
from fakemodel.workspace.parameters import FREE_TYPES
from fakemodel.workspace.setup import Region

# With no event, the likelihood falls by 1/2 at half an event, but the 68% Poisson interval ends at 1.84.
EMPTY_BIN = 1.841 / 0.5
MOST_PROFILES = 30  # bins
NEAR_ZERO = 1.0
HARMLESS_DROP = 0.1  # of the NLL. Noisy variations give a large model many minima that close.


class LikelihoodFit:
    def __init__(
        self,
        model: Model,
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
        if (
            bounds is None or not self.fitter.has_large_histograms
        ):  # this profile is also a search for lower minima
            self.rate = self._interval_at_lowest(model.fake_node, math.inf)

    def _move_to(self, best: Minimum) -> None:
        self.best, self.values = best, self.model.values(best.x)

    @property
    def covariance(self) -> Array:
        return covariance(self.fitter, self.best.x)

    @property
    def covariance_with_mu(self) -> Array:
        """A signal strength that ends on its bound still has its uncertainty here."""
        return covariance(self.fitter, self.best.x, np.arange(self.model.size) == self.model.poi)

    def _interval_at_lowest(self, node: int, most_drop: float) -> FakeRate:
        """If the profile meets a lower minimum, the fit moves there, unless it lies more than ``most_drop`` below."""
        for _ in range(5):
            try:
                return self._interval(node)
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
    def rate(self) -> FakeRate:
        return self._interval_at_lowest(self.model.fake_node, HARMLESS_DROP)

    def _estimates(self, region: Region) -> bool:
        return region.has_fakes

    def profile(self, node: int) -> Profile:
        gradient = self.fitter.jacobian(self.best.x, [node])[0]
        sigma, rough = math.sqrt(max(gradient @ self.covariance @ gradient, 0)), abs(self.values[node]) + 1
        return Profile(
            self.fitter, self.best, node, min(sigma, rough) if sigma > 1e-6 * rough else 0.1 * rough
        )

    def _interval(self, node: int) -> FakeRate:
        value = float(self.values[node])
        links, (lower, upper) = self.model.graph.links, self.fitter.bounds
        if not (lower < upper)[links.input[links.first_input[node] : links.first_input[node + 1]]].any():
            return FakeRate(value, 0.0, 0.0)
        if self.fitter.minimizer == "minuit" and node == self.model.fake_node and (errors := self._minos()):
            return FakeRate(value, *errors)
        return FakeRate(value, float(self.profile(node).distance(-1)), float(self.profile(node).distance(+1)))

    def interval_of(self, parameter: str) -> FakeRate:
        return self._profiled(self.model.first[parameter])

    def _minos(self) -> tuple[float, float] | None:
        """MINOS needs a parameter, so it serves where the fake yield is a multiple of one."""
        (nodes, scale), *others = self.model.fake_factor.items()
        if others or len(nodes) != 1 or nodes[0] >= self.model.size or scale <= 0:
            return None
        errors = minos(migrad(self.fitter, self.best.x, *self.fitter.bounds)[2], nodes[0])
        return errors and (scale * errors[0], scale * errors[1])

    def _profiled(self, node: int) -> FakeRate:
        if node == self.model.fake_node:
            return self.rate
        return self._interval_at_lowest(node, HARMLESS_DROP if self.fitter.has_large_histograms else 0.0)

    def _errors(self, gradients: Array) -> Array:
        return np.asarray(np.sqrt(np.maximum(((gradients @ self.covariance) * gradients).sum(axis=1), 0)))

    def _errors_near_zero(self, gradients: Array, chosen: Array) -> Array:
        """The upper errors of the ``chosen`` bins that have one free factor of their own; NaN for all others."""
        lower, upper = self.fitter.bounds
        is_free = self.model.has_type(*FREE_TYPES) & (lower < upper)
        is_own = (gradients > 0) & is_free & (np.count_nonzero(gradients, axis=0) == 1)
        rows = np.flatnonzero(chosen & (is_own.sum(axis=1) == 1) & (not self.model.sources))
        found = np.full(len(gradients), math.nan)
        if len(rows):
            factors = is_own[rows].argmax(axis=1)
            events, curvature = (
                gradients[rows, factors],
                np.diag(self.fitter.objective(self.best.x)[2])[factors],
            )
            of_others = np.maximum(self._errors(gradients[rows]) ** 2 - ratio(events**2, curvature), 0)
            found[rows] = np.sqrt(rising_errors(self.fitter, self.best.x, factors, events) ** 2 + of_others)
        return found

    @property
    def _profiles_each_bin(self) -> bool:
        return len(self.bins) <= MOST_PROFILES and not self.fitter.has_large_histograms

    @cached_property
    def by_bin(self) -> dict[int, FakeRate]:
        """A profile costs several fits, so many bins take their errors from the covariance. That fails within
        ``NEAR_ZERO`` errors of 0, where the interval is far from symmetric."""
        nodes = [self.model.fake_nodes[b] for b in self.bins]
        if self._profiles_each_bin:
            return dict(zip(self.bins, map(self._profiled, nodes)))
        gradients, values = self.fitter.jacobian(self.best.x, nodes), self.values[nodes]
        errors = self._errors(gradients)
        is_near_zero = (errors == 0) | (values <= NEAR_ZERO * errors)
        ups, found = np.where(is_near_zero, self._errors_near_zero(gradients, is_near_zero), errors), {}
        for b, node, value, error, up in zip(
            self.bins, nodes, values.tolist(), errors.tolist(), ups.tolist()
        ):
            found[b] = (
                self._profiled(node) if math.isnan(up) else FakeRate(value, min(error, max(value, 0)), up)
            )
        return found

    @cached_property
    def by_region(self) -> dict[str, FakeRate]:
        """Among many bins, a region has the error of the covariance, and what its bins near 0 can add to that."""
        regions = [region for region in self.model.declared.regions if self._estimates(region)]
        nodes = {region.name: self.model.region_fake_nodes[region.name] for region in regions}
        if self._profiles_each_bin:
            return {name: self._profiled(node) for name, node in nodes.items()}
        found = {}
        for region in regions:
            own = [nodes[region.name], *(self.model.fake_nodes[b] for b in region.bins)]
            value, (error, *of_bins) = (
                float(self.values[own[0]]),
                self._errors(self.fitter.jacobian(self.best.x, own)),
            )
            beyond = max(self.by_bin[b].up ** 2 - x**2 for b, x in zip(region.bins, of_bins))
            found[region.name] = FakeRate(
                value, min(float(error), max(value, 0)), math.sqrt(error**2 + max(beyond, 0))
            )
        return found

    @cached_property
    def prior_widths(self) -> Array:
        """The width of each parameter's constraint; 0 where it has none."""
        widths = self.model.widths.copy()
        widths[self.model.poisson] **= -0.5
        return widths

    def impacts(self, node: int, matrix: Array | None = None) -> Array:
        """How far the node moves when each auxiliary measurement moves by 1 sigma, to first order.

        These add in quadrature, and what they leave of the node's variance is that of the counts.
        """
        gradient = self.fitter.jacobian(self.best.x, [node])[0]
        return ratio(gradient @ (self.covariance if matrix is None else matrix), self.prior_widths)

    def by_source(self) -> dict[str, float]:
        gradient = self.fitter.jacobian(self.best.x, [self.model.fake_node])[0]
        variance = float(gradient @ self.covariance @ gradient)
        # The Hessian says nothing on a bound or a flat.
        if self.rate.down == 0 or variance > 9 * self.rate.up**2:
            variance = self.rate.up**2
        impacts = self.impacts(self.model.fake_node)
        sources = {self.model.labels[p]: abs(float(impacts[p])) for p in np.flatnonzero(impacts)}
        return {STATISTICS: math.sqrt(max(variance - impacts @ impacts, 0)), **sources}

    def by_makeup(self) -> dict[str, float]:
        result: dict[str, float] = {}
        for source in self.model.sources:
            if not source.sample.is_fake:
                continue
            mixture = Mixture(self.model, source, self.values[None])
            for m, (slots, _) in mixture.terms.items():
                tight = mixture.tight_yields(m)[0]
                for fakes, value in enumerate(np.bincount((slots % 2).sum(axis=1), tight)):
                    if value > 0:
                        label = makeup_label(m, fakes)
                        result[label] = result.get(label, 0.0) + float(value)
        return result

    def upper_errors(self, bins: Iterable[int]) -> Array:
        """The larger side of each bin's interval; for an empty bin, that of a Poisson count of 0."""
        rates = [self.by_bin[b] for b in bins]
        return np.array([max(r.down, r.up) * (EMPTY_BIN if r.value < 1e-3 * r.up else 1) for r in rates])

    def _sigmas(self) -> Array:
        return np.array([max(rate.down, rate.up) for rate in self.by_bin.values()])

    def estimates(self) -> BinEstimates:
        """Each bin's sigma is the larger side of its interval; correlations come from the Hessian."""
        model, sigma = self.model, self._sigmas()
        acting = {name for pair in model.setup.efficiencies for measured in pair for name in measured.shifts}
        acting |= {
            m["name"] for r in model.declared.regions for s in r.samples if s.is_fake for m in s.modifiers
        }
        names = [
            name
            for name, item in model.setup.parameters.items()
            if name in acting and item.type in ("theta", "lumi")
        ]
        gradients = self.fitter.jacobian(
            self.best.x, [model.fake_nodes[b] for b in self.bins] + [model.first[n] for n in names]
        )
        rho = correlation(gradients @ self.covariance @ gradients.T)
        size = len(self.bins)
        shifts = {name: sigma * rho[:size, size + i] for i, name in enumerate(names)}
        values = np.array([rate.value for rate in self.by_bin.values()])
        return BinEstimates(self.bins, values, rho[:size, :size] * np.outer(sigma, sigma), None, shifts)
