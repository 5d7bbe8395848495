"""Fitting batches of toys that were drawn at a known point."""

import math
from functools import cached_property

import numpy as np

from fakemodel.errors import FitError
from fakemodel.likelihood.graph.builder import Parameters
from fakemodel.likelihood.kernels.layout import HESSIAN, Likelihood, Search
from fakemodel.likelihood.kernels.nll import evaluate
from fakemodel.likelihood.minimisers import starts
from fakemodel.likelihood.minimisers.fitter import (
    MANY_EVENTS,
    NO_MUS,
    QUICK_TOLERANCE,
    TOY_TOLERANCE,
    Bounds,
    Fitter,
    Minimum,
    newton,
    pinned,
    plain_search,
)
from fakemodel.likelihood.model import CompiledModel
from fakemodel.likelihood.sampling import Batch, Push, Sampler, asimov, has_asimov
from fakemodel.support.arrays import Array

RIVAL = 20.0  # a minimum of Asimov data that lies further above the lowest is the lowest of no toy


class ToyFitter:
    def __init__(
        self,
        model: CompiledModel,
        truth: Parameters,
        bounds: Bounds,
        minimizer: str = "newton",
        push: Push | None = None,
    ) -> None:
        self.model, self.truth, self.bounds, self.minimizer = model, truth, bounds, minimizer
        self.sampler = Sampler(model, truth, push)

    @cached_property
    def search(self) -> Search:
        model, truth = self.model, self.truth
        search = plain_search(model, self.bounds, self.sampler.events, is_toy=True)
        if self.sampler.listed and not self.sampler.push:
            expected = self.sampler.expected()
            work = model.structure.work(expected.table)
            if (
                evaluate(Likelihood(model.graph, expected.table, expected.data, work), 0, truth, HESSIAN)
                < math.inf
            ):
                search = search._replace(information=work.half)
        others = starts.alternatives(model, truth) if self.sampler.events < MANY_EVENTS else []
        if len(model.curved) and has_asimov(model):
            fitter = Fitter(model, asimov(model, truth), bounds=self.bounds)
            rivals = fitter.minima_around(Minimum(truth, fitter.slope(truth)[0]), reach=RIVAL)
            others += [
                rival.x for rival in rivals if rival.x is not truth and rival.nll < rivals[0].nll + RIVAL
            ]
        points = np.clip(
            [truth, *others, starts.interior(model, truth), *starts.jittered(model, truth, 2)], *self.bounds
        )
        return search._replace(starts=points, always=2 + len(others) if others else 1)

    def search_at(self, mus: Array, side: float = 1.0) -> Search:
        """A test needs only the NLL, and not the best fit itself, to full precision."""
        tolerance = QUICK_TOLERANCE if len(mus) and self.search.always == 1 else TOY_TOLERANCE
        return self.search._replace(mus=np.array(mus, float), side=side, tolerance=tolerance)

    def fit(self, batch: Batch, mus: Array = NO_MUS, side: float = 1.0) -> tuple[Array, Array]:
        """The best fit of each toy, and its NLL there and at each mu. NaN marks a toy that failed."""
        search = self.search_at(mus, side)
        if self.minimizer == "newton":
            best, nlls = newton(self.model, batch, search)
        else:
            count = len(batch.data.aux)
            best, nlls = np.zeros((count, self.model.size)), np.full((count, 1 + len(mus)), math.nan)
        for index in np.flatnonzero(np.isnan(nlls).any(axis=1) | np.isinf(nlls[:, 0])).tolist():
            try:
                best[index], nlls[index] = self._with_minuit(batch, index, search)
            except FitError:
                nlls[index] = math.nan
        return best, nlls

    def _with_minuit(self, batch: Batch, index: int, search: Search) -> tuple[Array, list[float]]:
        fitter = Fitter(self.model, batch.dataset(index), "minuit", self.bounds)
        near = list(search.starts[: search.always])
        free = fitter.attempt(near=near, thorough=False)
        nlls = [free.nll if free.nll < math.inf else math.nan]
        for mu in search.mus:
            skip = search.side != 0 and search.side * (mu - free.x[search.poi]) <= 0
            bounds = pinned(self.bounds, search.poi, mu)
            nlls.append(nlls[0] if skip else fitter.attempt(bounds, [free.x, *near[1:]], thorough=False).nll)
        return free.x, nlls
