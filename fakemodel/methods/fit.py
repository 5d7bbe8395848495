"""What Methods B and C know after a fit: the parameters with their covariance, and the fakes with their intervals."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np

from fakemodel.likelihood.graph.builder import NodeValues, Parameters
from fakemodel.likelihood.minimisers.covariance import inseparable
from fakemodel.likelihood.minimisers.fitter import Fitter, Minimum
from fakemodel.likelihood.mixture import Mixture
from fakemodel.likelihood.model import CompiledModel
from fakemodel.methods.estimate import STATISTICS, BinEstimates, FakeRate, makeup_label
from fakemodel.model.by_weights.sparse_bins import ENOUGH_LOOSE_EVENTS
from fakemodel.model.parameters import Kind
from fakemodel.model.setup import ByBin
from fakemodel.support.arrays import Array, correlation, ratio

# With no event, the likelihood falls by 1/2 at half an event, but the 68% Poisson interval ends at 1.84.
EVENTS_ABOVE_NONE = 1.841


class Fit(ABC):
    """``best`` is a point of the ``model``, and ``values`` are its nodes there. ``bins`` are those with fakes."""

    model: CompiledModel
    fitter: Fitter
    best: Minimum
    values: NodeValues
    bins: list[int]

    @property
    @abstractmethod
    def covariance(self) -> Array: ...

    @property
    @abstractmethod
    def covariance_with_mu(self) -> Array:
        """A signal strength that ends on its bound still has its uncertainty here."""

    @property
    @abstractmethod
    def rate(self) -> FakeRate:
        """The fakes of all bins together."""

    @property
    @abstractmethod
    def by_bin(self) -> dict[int, FakeRate]: ...

    @property
    @abstractmethod
    def by_region(self) -> dict[str, FakeRate]: ...

    @abstractmethod
    def interval_of(self, parameter: str) -> FakeRate: ...

    @abstractmethod
    def following(self, gradients: Array) -> Array:
        """These ``gradients`` (quantities, P), if the fit follows each parameter that it holds fixed."""

    @abstractmethod
    def refitted(self, parameter: str, value: float) -> Parameters:
        """The best fit with another value of a parameter that it holds fixed."""

    def errors(self, gradients: Array) -> Array:
        return np.asarray(np.sqrt(np.maximum(((gradients @ self.covariance) * gradients).sum(axis=1), 0)))

    @cached_property
    def inseparable(self) -> list[str]:
        """The free normalisations, the POI among them, that the data cannot tell apart."""
        is_free = self.model.is_normalisation
        return [self.model.labels[p] for p in inseparable(self.covariance_with_mu, is_free)]

    @cached_property
    def unconstrained(self) -> list[str]:
        """The free normalisations, the POI among them, that change no count of the likelihood."""
        model, (lower, upper) = self.model, self.fitter.bounds
        is_free = model.is_normalisation & (lower < upper)
        places = np.flatnonzero(is_free & model.has_kind(Kind.NORMFACTOR)).tolist()
        best = self.fitter.slope(self.best.x)[0]

        def changes_nothing(place: int, step: float) -> bool:
            moved = self.best.x.copy()
            moved[place] += step * (1 + abs(moved[place]))
            return abs(self.fitter.slope(moved)[0] - best) < 1e-12 * (1 + abs(best))

        # Two steps, since a formula may come back to its value at one.
        return [model.labels[p] for p in places if all(changes_nothing(p, step) for step in (1, 0.37))]

    @cached_property
    def has_few_events(self) -> ByBin:
        """Whether a bin's interval is far from symmetric, so that its larger side must stand for it."""
        sums, found = (
            self.model.form.sums,
            self.values[self.model.fake_nodes][: self.model.declared.bins] <= 1e-9,
        )
        for region in self.model.declared.regions:
            if sums and region.by_weights:
                found[region.bins] |= sums.loose_events[region.bins] < ENOUGH_LOOSE_EVENTS
        return found

    def upper_errors(self, bins: Iterable[int]) -> Array:
        """The larger side of each bin's interval."""
        return np.array([self.by_bin[b].larger_side for b in bins])

    def shared_covariance(self, nodes: Sequence[int]) -> Array:
        """What loose events that count in two channels add to the covariance of these nodes. The likelihood takes all
        its counts as independent, so this comes from how each count moves the fit."""
        model, shared = self.model, self.model.form.shared_counts
        if shared is None:
            return np.zeros((len(nodes), len(nodes)))
        rates = model.plain_rates.chosen(shared.bins)
        scores = ratio(self.fitter.gradients_of(self.best.x, rates), rates.at(self.values)[:, None])
        influences = self.fitter.jacobian(self.best.x, nodes) @ self.covariance @ scores.T
        return np.asarray(influences @ shared.covariance @ influences.T)

    def _with_shared_events(self, rate: FakeRate) -> FakeRate:
        """From the interval of all fakes, if the channels had no event in common."""
        added = self.shared_covariance([self.model.fake_node]).item()
        if not added:
            return rate
        down, up = (math.sqrt(max(side**2 + added, 0)) for side in (rate.down, rate.up))
        return FakeRate(rate.value, min(down, max(rate.value, rate.down)), up)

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
        node = self.model.fake_node
        gradient = self.fitter.jacobian(self.best.x, [node])[0]
        variance = float(gradient @ self.covariance @ gradient) + self.shared_covariance([node]).item()
        # The Hessian says nothing on a bound or a flat.
        if self.rate.down == 0 or variance > 9 * self.rate.up**2:
            variance = self.rate.up**2
        impacts = self.impacts(node)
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

    def estimates(self) -> BinEstimates:
        """Each bin's sigma is the larger side of its interval; correlations come from the Hessian."""
        model, sigma = self.model, self.upper_errors(self.bins)
        acting = {name for pair in model.setup.efficiencies for measured in pair for name in measured.shifts}
        acting |= {
            name for region in model.declared.regions for s in region.fakes for name in s.parameter_names
        }
        sets = model.setup.parameters
        names = [
            name for name, item in sets.items() if name in acting and item.kind in (Kind.THETA, Kind.LUMI)
        ]
        nodes, size = [model.fake_nodes[b] for b in self.bins], len(self.bins)
        gradients = self.fitter.jacobian(self.best.x, nodes + [model.first[n] for n in names])
        covariance = gradients @ self.covariance @ gradients.T
        covariance[:size, :size] += self.shared_covariance(nodes)
        rho = correlation(covariance)
        shifts = {name: sigma * rho[:size, size + i] for i, name in enumerate(names)}
        values = np.array([self.by_bin[b].value for b in self.bins])
        return BinEstimates(self.bins, values, rho[:size, :size] * np.outer(sigma, sigma), None, shifts)
