"""Warnings about a likelihood fit, and the pulls and impacts of its parameters."""

import math
from collections.abc import Iterator

import numpy as np

from fakemodel.inference.diagnostics.goodness_of_fit import goodness_of_fit
from fakemodel.inference.diagnostics.sparse_bins import unpooled_warnings
from fakemodel.inference.results import GoodnessOfFit, Pull
from fakemodel.likelihood.graph.bends import rugged_warnings
from fakemodel.likelihood.minimisers.covariance import covariance
from fakemodel.likelihood.minimisers.fitter import Fitter
from fakemodel.likelihood.minimisers.starts import interior
from fakemodel.likelihood.sampling import asimov, has_asimov
from fakemodel.methods.experiment import Experiment
from fakemodel.methods.fit import Fit
from fakemodel.methods.likelihood_fit import LikelihoodFit
from fakemodel.model.parameters import FREE_KINDS, Kind
from fakemodel.support.arrays import Array, correlation
from fakemodel.support.wording import listing, plural, quote
from fakemodel.support.workers import Pool

INSEPARABLE = 0.9


def _expected_information(fit: LikelihoodFit) -> tuple[Fitter, Array]:
    """A fitter and a point whose Hessian shows what data like these can tell apart.

    The observed Hessian is blind to a sample that is fitted as 0, so Asimov data serve where they are cheap.
    """
    is_cheap = has_asimov(fit.model) and fit.model.cell_count <= 20_000
    if not (is_cheap and fit.fitter.dataset.counts.values.any()):
        return fit.fitter, fit.best.x
    x = interior(fit.model, fit.best.x, 1e-3)
    return Fitter(fit.model, asimov(fit.model, x)), x


def _separation(fit: LikelihoodFit) -> list[str]:
    model = fit.model
    if model.poi is None or not fit.bins or model.lower[model.poi] == model.upper[model.poi]:
        return []
    if model.declared.has_weights:  # only a non-closure can tie the two together there, and it is meant to
        return []
    fitter, x = _expected_information(fit)
    # A parameter that the fit holds on a bound cannot help one sample imitate another, unless it is a rate.
    on_bound = ((fit.best.x <= model.lower) | (fit.best.x >= model.upper)) & model.has_kind(
        Kind.SHARES, Kind.PI
    )
    if fitter is not fit.fitter:
        fitter.bounds = np.where(on_bound, x, model.lower), np.where(on_bound, x, model.upper)
    gradients = fitter.jacobian(x, [model.poi, model.fake_node])
    rho = correlation(gradients @ covariance(fitter, x, np.arange(model.size) == model.poi) @ gradients.T)[
        0, 1
    ]
    if abs(rho) < INSEPARABLE:
        return []
    return [
        f"signal and fakes can hardly be told apart (correlation {rho:+.2f}), so the split between them rests "
        "on bounds; fix more of the shapes, or add a control region"
    ]


def _flat_directions(fit: Fit) -> Iterator[str]:
    if fit.unconstrained:
        yield f"no count of the fit depends on {listing(map(quote, fit.unconstrained))}, so that is not measured"
    if names := [name for name in fit.inseparable if name not in fit.unconstrained]:
        yield (
            f"the data cannot tell {listing(map(quote, names))} apart, so only a combination of them is measured, and "
            "their errors and those of their samples mean nothing; fix one, or add a bin that separates them"
        )


def _negative_totals(fit: LikelihoodFit) -> Iterator[str]:
    """A bin with events turns the fit back before that. An empty one cannot."""
    model = fit.model
    if not (len(model.curved) or (model.lower[model.has_kind(*FREE_KINDS)] < 0).any()):
        return
    totals = model.bin_yields(fit.values)
    if (is_negative := totals < -1e-3).any():
        yield (
            f"the best fit expects a negative number of events in {plural(int(is_negative.sum()), 'empty bin')} "
            f"({model.declared.describe_bin(int(totals.argmin()))}: {totals.min():.3g}), which the likelihood takes "
            "as 0; merge bins, or narrow the bounds"
        )


def _rival_minima(fit: LikelihoodFit) -> Iterator[str]:
    if len(fit.model.curved) and len(branches := fit.branches(2.0)) > 1:
        best, rival = (branch.minimum for branch in branches[:2])
        curved = sorted(fit.model.curved.tolist(), key=lambda p: -abs(rival.x[p] - best.x[p]))
        place = listing((f"{fit.model.labels[p]} = {rival.x[p]:.3g}" for p in curved), 3)
        yield (
            f"the likelihood has another minimum at {place}, whose NLL is only {max(rival.nll - best.nll, 0):.2g} "
            "higher; errors from the covariance describe the first alone"
        )


def _bounds_reached(fit: LikelihoodFit) -> list[str]:
    model, x = fit.model, fit.best.x
    watched = (model.lower < model.upper) & ~model.has_kind(Kind.SHARES, Kind.PI)
    slack = 1e-6 * (1 + np.abs(x))
    reached = watched & (
        (x >= model.upper - slack) | ((x <= model.lower + slack) & (np.abs(model.lower) > 1e-9))
    )
    return [
        f"{quote(model.labels[p])} is fitted on its bound, {x[p]:.4g}; is the bound too tight?"
        for p in np.flatnonzero(reached)
    ]


def diagnose(
    experiment: Experiment, seed: int, gof_toys: int | None, pool: Pool
) -> tuple[GoodnessOfFit | None, list[str]]:
    fit, goodness, warnings = experiment.maximum, None, list[str]()
    if gof_toys != 0 and not experiment.setup.description.has_weighted_data:
        goodness, warnings = goodness_of_fit(experiment.unpooled_maximum, seed, gof_toys, pool)
    return goodness, [
        *warnings,
        *_separation(fit),
        *_flat_directions(fit),
        *_negative_totals(fit),
        *_rival_minima(fit),
        *unpooled_warnings(experiment.setup),
        *_bounds_reached(fit),
        *rugged_warnings(fit.model.bends, fit.model.labels),
    ]


def pulls(fit: Fit) -> list[Pull]:
    """The constrained parameters, ranked by their impact on the fake yield, or on mu where there are no fakes."""
    model, widths = fit.model, fit.prior_widths
    measured = model.auxdata_of(fit.fitter.dataset)
    measured[model.poisson] /= model.widths[model.poisson]
    on_rate, on_mu = fit.impacts(model.fake_node), np.zeros(model.size)
    if model.poi is not None:
        on_mu = fit.impacts(model.poi, fit.covariance_with_mu)
    found = [
        Pull(
            model.labels[p],
            float((fit.best.x[p] - measured[p]) / widths[p]),
            math.sqrt(fit.covariance[p, p]) / float(widths[p]),
            float(on_rate[p]),
            float(on_mu[p]),
        )
        for p in np.flatnonzero((widths > 0) & (model.lower < model.upper))
    ]
    return sorted(found, key=lambda pull: (-abs(pull.fake_rate_impact), -abs(pull.mu_impact)))
