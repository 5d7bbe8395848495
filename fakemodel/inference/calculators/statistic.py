"""The profile likelihood ratio of one data set."""

import math

from fakemodel.likelihood.graph.builder import Parameters
from fakemodel.likelihood.minimisers.fitter import Fitter, Minimum, pinned
from fakemodel.likelihood.model import CompiledModel, Dataset

CLOSE = 0.01  # of mu. A fit so near another one ends in the same minimum, or in one as good.


class Statistic:
    """For a limit, the POI's own bounds do not enter: its best fit is at least 0 for q-tilde, and free for q. An
    interval is ``within_bounds``."""

    def __init__(
        self,
        model: CompiledModel,
        dataset: Dataset,
        minimizer: str,
        tilde: bool = True,
        truth: Parameters | None = None,
        within_bounds: bool = False,
    ) -> None:
        """For Asimov data, ``truth`` is the point they were made at, and so their best fit."""
        self.model, self.tilde = model, tilde
        self.poi = model.require_poi()
        self.bounds = pinned((model.lower, model.upper), self.poi, 0.0 if tilde else -math.inf, math.inf)
        if within_bounds:
            self.bounds = model.lower, model.upper
        self.fitter = Fitter(model, dataset, minimizer, self.bounds)
        self.free = self.fitter.minimise() if truth is None else Minimum(truth, self.fitter.slope(truth)[0])
        # Asimov data pull no parameter far, so those of a large model are spared the search for other minima.
        self._is_smooth = truth is not None and self.fitter.has_large_histograms
        self._fits: dict[float, Minimum] = {}

    @property
    def mu_hat(self) -> float:
        return float(self.free.x[self.poi])

    def conditional(self, mu: float) -> Minimum:
        """The best fit at fixed mu. Its NLL is infinite at mu = 0 if only the signal explains some event."""
        if mu not in self._fits:
            known = [self.free, *(fit for fit in self._fits.values() if fit.nll < math.inf)]
            near = min(known, key=lambda fit: abs(fit.x[self.poi] - mu))
            bounds, is_close = pinned(self.bounds, self.poi, mu), abs(near.x[self.poi] - mu) < CLOSE * mu
            if (
                self.fitter.minimizer == "newton"
                and (is_close or self._is_smooth)
                and not len(self.model.curved)
            ):
                found = self.fitter.nearest(near.x, bounds)
            else:
                found = self.fitter.attempt(bounds, [near.x])
            if found.nll == math.inf:
                x = self.fitter.minimise(
                    pinned(self.bounds, self.poi, mu + 1e-6 / self.model.signal_yield), [near.x]
                ).x
                x[self.poi] = mu
                found = Minimum(x, math.inf)
            if found.nll < self.free.nll - 1e-7:
                self.free = self.fitter.minimise(near=[found.x])
            self._fits[mu] = found
        return self._fits[mu]

    def rise(self, mu: float) -> float:
        """-2 log of the likelihood ratio."""
        conditional = self.conditional(mu).nll
        return max(2 * (conditional - self.free.nll), 0.0)

    def q(self, mu: float) -> float:
        return 0.0 if mu <= self.mu_hat else self.rise(mu)

    def rough_q(self, mu: float) -> float:
        """Without the search for lower minima, and so perhaps too high."""
        if mu <= self.mu_hat:
            return 0.0
        nearest = self.fitter.nearest(self.free.x, pinned(self.bounds, self.poi, mu))
        return max(2 * (nearest.nll - self.free.nll), 0.0)

    def q0(self) -> float:
        return 0.0 if self.mu_hat <= 0 else self.rise(0.0)
