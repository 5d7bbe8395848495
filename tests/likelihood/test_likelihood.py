"""The compiled likelihood against enumeration, finite differences and Minuit."""

import numpy as np
import pytest
from scipy.stats import chi2

import fakemodel as fm
from fakemodel.inference.diagnostics.margins import margins
from fakemodel.likelihood.minimisers import fitter as fitting
from fakemodel.likelihood.minimisers import toy_fitter as toy_fits
from fakemodel.likelihood.minimisers.fitter import Fitter
from fakemodel.likelihood.minimisers.toy_fitter import ToyFitter
from fakemodel.likelihood.sampling import Sampler
from fakemodel.objects.cells import labels
from tests import brute_force
from tests.helpers import EXPECTED, close, model_of, reference
from tests.random_workspaces import SHAPES, random_analysis, random_objects, random_plain, random_point


@pytest.mark.parametrize(
    ("kind", "sizes", "categories"),
    [
        *((kind, (1, 2, 3), 3) for kind in SHAPES),
        ("tree", (4, 6), 2),
        ("composition", (5, 6), 2),
        ("grouped", (4,), 2),
        ("pooled", (4, 5), 2),
    ],
)
def test_rates_equal_enumeration(kind, sizes, categories):
    workspace = random_objects(1, kind, sizes, categories, bins=1, selection="1-2T")
    model = model_of(workspace)
    cells, table = model.dense
    names = [tuple(sorted(label.split())) for label in labels(cells, model.setup.categories)]
    values, rates = model.predict(model.inits, table)
    expected = brute_force.rates(workspace.to_dict(), lambda tight: 1 <= tight <= 2)
    assert rates == pytest.approx([expected[name] for name in names], rel=1e-9)
    assert values[-1] == pytest.approx(sum(expected.values()), rel=1e-9)


MODELS = (
    {name: lambda name=name: reference(name) for name in EXPECTED}
    | {kind: lambda kind=kind: random_objects(2, kind) for kind in SHAPES}
    | {"nonclosure": lambda: random_analysis(2, False), "merged": lambda: random_analysis(2, True)}
    | {"plain": lambda: random_plain(0), "dilepton": lambda: fm.example("dilepton")}
)


@pytest.mark.parametrize("name", MODELS)
def test_derivatives_equal_finite_differences(name):
    model = model_of(MODELS[name]())
    fitter = Fitter(model, model.observed)
    x = random_point(model, np.random.default_rng(3))
    _, gradient, hessian = (np.copy(part) for part in fitter.objective(x))
    scale = np.sqrt(np.abs(np.diag(hessian)) + 1)
    for p in range(model.size):
        step = np.eye(model.size)[p] * 1e-4 / scale[p]
        above, below = ([np.copy(part) for part in fitter.objective(x + sign * step)] for sign in (1, -1))
        assert (above[0] - below[0]) / 2e-4 == pytest.approx(gradient[p] / scale[p], abs=1e-6, rel=1e-6)
        assert (above[1] - below[1]) / 2e-4 / scale == pytest.approx(hessian[p] / scale / scale[p], abs=1e-6)


@pytest.mark.parametrize("name", EXPECTED)
def test_newton_is_as_good_as_minuit_on_toys(name):
    model = model_of(reference(name))
    bounds, mus = (model.lower, model.upper), np.array([4.0])
    newton, minuit = (ToyFitter(model, model.inits, bounds, kind) for kind in ("newton", "minuit"))
    batch = newton.sampler.draw(np.random.default_rng(4), 15)
    ours, theirs = newton.fit(batch, mus)[1], minuit.fit(batch, mus)[1]
    assert (ours < theirs + 1e-4).all()
    assert np.median(np.abs(ours - theirs)) < 1e-4


@pytest.mark.parametrize("listed", [True, False], ids=["by cell", "by event"])
@pytest.mark.parametrize("kind", [*SHAPES, "nonclosure", "merged"])
def test_toys_and_margins_follow_the_rates(kind, listed):
    model = model_of(random_objects(5, kind) if kind in SHAPES else random_analysis(5, kind == "merged"))
    rng, toys = np.random.default_rng(6), 400
    x = random_point(model, rng)
    sampler = Sampler(model, x)
    sampler.listed = listed
    batch = sampler.draw(rng, toys)
    observed = np.bincount(batch.data.cell, batch.data.events, len(batch.cells))
    every = model.dense[0]
    rates = dict(zip(zip(every.bin, map(bytes, every.objects)), model.expected_counts(x)))
    expected = toys * np.array([rates[key] for key in zip(batch.cells.bin, map(bytes, batch.cells.objects))])
    assert expected.sum() == pytest.approx(toys * sampler.events, rel=1e-3)
    assert chi2.sf(((observed - expected) ** 2 / expected).sum(), len(expected)) > 1e-4
    pulls = (batch.data.aux[:, : len(model.gauss)] - x[model.gauss]) / model.widths[model.gauss]
    assert chi2.cdf((pulls**2).sum(), pulls.size) == pytest.approx(0.5, abs=0.4999)
    for family in margins(model, sampler.expected(), x[None]):
        assert family.observed == pytest.approx(family.expected, rel=1e-9)


def broken_newton(model, batch, search, scratch=None):
    count = len(batch.data.aux)
    return np.zeros((count, model.size)), np.full((count, 1 + len(search.mus)), np.nan)


def test_minuit_takes_over_when_newton_fails(monkeypatch):
    monkeypatch.setattr(fitting, "newton", broken_newton)
    result = fm.fit(reference("simple"), gof_toys=0)
    assert result.fake_rate.to_dict() == close(EXPECTED["simple"]["B"]["fake_rate"])


def test_a_fit_that_fails_twice_is_an_error(monkeypatch):
    monkeypatch.setattr(fitting, "newton", broken_newton)
    monkeypatch.setattr(fitting, "migrad", lambda objective, start, lower, upper: (start, np.nan, None))
    with pytest.raises(fm.FitError, match="did not converge"):
        fm.fit(reference("simple"))


@pytest.mark.parametrize("every", [500, 10])
def test_failed_toys_are_counted(monkeypatch, every):
    def flaky(model, batch, search):
        best, nlls = fitting.newton(model, batch, search)
        nlls[::every] = np.nan
        return best, nlls

    def fail(*arguments):
        raise fm.FitError

    monkeypatch.setattr(toy_fits, "newton", flaky)
    monkeypatch.setattr(ToyFitter, "_with_minuit", fail)
    if every == 10:
        with pytest.raises(fm.FitError, match="200 of 2,000 toys failed"):
            fm.cls(reference("simple"), mu=3, toys=1000)
    else:
        result = fm.cls(reference("simple"), mu=3, toys=1000)
        assert result.failed_toys == 4
        assert "4 of 2,000 toys failed" in result.warnings[0]


def test_bounds_inits_and_fixed_flags_are_kept():
    spec = reference("simple")
    settings = [
        {"name": "fake_norm", "inits": [1.5], "fixed": True},
        {"name": "mu", "inits": [3], "bounds": [[2.5, 9]]},
    ]
    spec["measurements"][0]["config"]["parameters"] = settings
    result = fm.fit(spec, gof_toys=0)
    assert (result.mu_hat, result.parameters["fake_norm"]) == (2.5, 1.5)
    assert result.fake_rate.up == result.fake_rate.down == 0
    assert any("on its bound" in text for text in result.warnings)
