"""Fits of toys on every reference workspace: none may fail, and none may end above Minuit's minimum."""

import numpy as np

from benchmarks.measuring import ROOT, line
from fakemodel.inference.calculators.statistic import Statistic
from fakemodel.likelihood.minimisers.fitter import Fitter, newton, pinned
from fakemodel.likelihood.minimisers.minuit import migrad
from fakemodel.likelihood.minimisers.starts import interior
from fakemodel.likelihood.minimisers.toy_fitter import ToyFitter
from fakemodel.likelihood.model import CompiledModel
from fakemodel.support.workers import Pool
from fakemodel.workspace.loading import open_setup

MU, TOYS, CHECKED, RANDOM_STARTS = 3.0, 5600, 112, 3  # for each workspace and hypothesis


def _starts(model, truth, rng):
    yield interior(model, truth)
    for _ in range(RANDOM_STARTS):
        x = interior(model, truth)
        x[np.isin(model.kinds, ("normfactor", "shapefactor"))] *= rng.uniform(0.5, 2)
        x[model.kinds == "pi"] = rng.uniform(0.1, 0.9, (model.kinds == "pi").sum())
        for block in model.blocks:
            x[block] = rng.dirichlet(np.ones(len(block)))
        yield x


def _check(_, task):
    """The number of failures of Newton alone, and how far each checked fit lies above Minuit's."""
    path, mu = task
    model, rng = CompiledModel(open_setup(path)), np.random.default_rng(0)
    statistic = Statistic(model, model.observed, "newton")
    source = ToyFitter(model, statistic.conditional(mu).x, statistic.bounds)
    batch = source.sampler.draw(rng, TOYS)
    best, nlls = newton(model, batch, source.search_at([MU]))
    excess = []
    for i in range(CHECKED):
        fitter = Fitter(model, batch.dataset(i))
        fits = [
            statistic.bounds,
            *([pinned(statistic.bounds, model.poi, MU)] if best[i, model.poi] < MU else []),
        ]
        minima = [
            np.nanmin(
                [migrad(fitter, np.clip(x, *bounds), *bounds)[1] for x in _starts(model, source.truth, rng)]
            )
            for bounds in fits
        ]
        excess.append(np.max(nlls[i, : len(fits)] - minima))
    return int((~np.isfinite(nlls)).any(axis=1).sum()), excess


def reliability():
    paths = sorted(path for path in (ROOT / "tests" / "reference").glob("*.json") if path.stem != "expected")
    with Pool(processes=True) as pool:
        failed, excess = zip(*pool.map(_check, None, [(path, mu) for path in paths for mu in (0, MU)]))
    excess = np.concatenate(excess)
    line("failed fits, before any fall-back to Minuit", f"{sum(failed)} of {TOYS * len(failed):,} toys")
    above = int((~(excess <= 1e-4)).sum())
    line(
        "NLL more than 1e-4 above Minuit's",
        f"{above} of {len(excess):,} toys; at most {excess.max():.1g} above",
    )
