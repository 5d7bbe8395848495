"""Several POIs, formulas and constraints in a workspace, against likelihoods that are written out for Minuit."""

from functools import partial

import numpy as np
import pytest
from iminuit import Minuit
from scipy.stats import chi2, poisson

import fakemodel as fm

QUICK = {"limits": False, "gof_toys": 0, "workers": 1, "calculator": "asymptotic"}
FIRST, SECOND, REST = np.array([[5, 30, 6.0], [1, 4, 18.0], [200, 20, 8.0]])


def by_minuit(expected, observed, penalty=lambda *_: 0, **start):
    def nll(x):
        return -poisson.logpmf(observed, np.maximum(expected(*x), 1e-9)).sum() + penalty(*x)

    fit = Minuit(nll, list(start.values()), name=list(start))
    fit.errordef, fit.tol = Minuit.LIKELIHOOD, 1e-4
    return fit.migrad().minos()


def assert_agrees(intervals, fit):
    for name, errors in fit.merrors.items():
        found = intervals[name]
        wanted = [fit.values[name], -errors.lower, errors.upper]
        assert [found.value, found.down, found.up] == pytest.approx(wanted, rel=0.01, abs=0.002)


def sample(name, yields, factor=None):
    """``factor`` is a name or a formula."""
    modifiers = []
    if factor and factor.isidentifier():
        modifiers = [{"name": factor, "type": "normfactor", "data": None}]
    elif factor:
        modifiers = [{"name": f"of_{name}", "type": "formula", "data": factor}]
    return {"name": name, "data": list(map(float, yields)), "modifiers": modifiers}


def workspace(samples, observed, **config):
    bounds = config.pop("bounds", {})
    parameters = [{"name": name, "bounds": [span]} for name, span in bounds.items()]
    return {
        "version": "1.0.0",
        "fakemodel": 1,
        "channels": [{"name": "SR", "samples": samples}],
        "observations": [{"name": "SR", "data": list(observed)}],
        "measurements": [{"name": "fit", "config": {"poi": "mu", "parameters": parameters} | config}],
    }


def two_signals(observed=(230, 60, 7), **config):
    samples = [sample("first", FIRST, "a"), sample("second", SECOND, "b"), sample("rest", REST, "k")]
    return workspace(
        samples, observed, poi="a", pois=["a", "b"], bounds={"a": [-9, 9], "b": [-9, 9]}, **config
    )


def two_signal_yields(a, b, k):
    return a * FIRST + b * SECOND + k * REST


def with_interference():
    samples = [
        sample("pure", FIRST, "mu"),
        sample("between", [-2, -12, -1], "sqrt(mu) * k"),
        sample("rest", REST, "k"),
    ]
    return workspace(samples, [205, 66, 31], bounds={"mu": [0, 20]})


def test_two_pois_of_which_one_is_negative():
    result = fm.run(two_signals(), **QUICK)
    assert result.parameters["b"].value < 0
    assert_agrees(result.parameters, by_minuit(two_signal_yields, [230, 60, 7], a=1, b=0, k=1))


def test_a_constraint_is_a_gaussian_term():
    result = fm.run(two_signals(constraints=[{"formula": "a - 2 * b", "mean": 0.5, "sigma": 0.2}]), **QUICK)
    wanted = by_minuit(
        two_signal_yields, [230, 60, 7], lambda a, b, k: (a - 2 * b - 0.5) ** 2 / 0.08, a=1, b=0, k=1
    )
    assert_agrees(result.parameters, wanted)


@pytest.mark.parametrize(
    "formula, function",
    [
        ("a * b / k", lambda a, b, k: a * b / k),
        ("sqrt(a) - b**3", lambda a, b, k: a**0.5 - b**3),
        ("exp(-a) * log(1 + b)", lambda a, b, k: np.exp(-a) * np.log(1 + b)),
        ("abs(a - 3 * b) + cos(k)", lambda a, b, k: abs(a - 3 * b) + np.cos(k)),
        ("a**b + sin(pi * k)", lambda a, b, k: a**b + np.sin(np.pi * k)),
    ],
)
def test_a_formula_has_its_value_and_exact_derivatives(formula, function):
    spec = two_signals()
    spec["channels"][0]["samples"].append(sample("more", [3, 2, 1], formula))
    model, rng = fm.Model(spec), np.random.default_rng(1)
    for x in rng.uniform(0.5, 1.5, (5, 3)):
        assert model.expected(x)["SR"]["more"][2] == pytest.approx(function(**dict(zip(model.names, x))))
        steps = 1e-5 * np.eye(3)
        assert model.gradient(x) == pytest.approx(
            [(model.nll(x + h) - model.nll(x - h)) / 2e-5 for h in steps], abs=1e-5
        )
        slopes = [(model.gradient(x + h) - model.gradient(x - h)) / 2e-5 for h in steps]
        assert model.hessian(x) == pytest.approx(np.array(slopes), abs=1e-4)


def test_an_interference_may_be_negative():
    wanted = by_minuit(
        lambda mu, k: mu * FIRST + abs(mu) ** 0.5 * k * np.array([-2, -12, -1]) + k * REST,
        [205, 66, 31],
        mu=1,
        k=1,
    )
    assert_agrees(fm.run(with_interference(), **QUICK).parameters, wanted)


def test_a_formula_that_is_the_poi_gives_its_limit():
    plain, squared = (
        workspace([sample("signal", [3], factor), sample("rest", [4])], [5], bounds={"mu": [0, 20]})
        for factor in ("mu", "mu * mu")
    )
    for options in ({"calculator": "asymptotic"}, {"calculator": "toys", "seed": 1, "workers": 1}):
        linear, root = (fm.limit(spec, gof_toys=0, **options).CLs.observed for spec in (plain, squared))
        assert root**2 == pytest.approx(linear, rel=0.08 if "seed" in options else 0.003)


def test_two_minima_give_an_interval_in_two_parts():
    spec = workspace(
        [sample("signal", [100], "(1 + mu)**2"), sample("rest", [50])], [275], bounds={"mu": [-9, 9]}
    )
    found = fm.interval(spec, "mu", calculator="asymptotic")
    rate = by_minuit(lambda s: np.array([100 * s + 50]), [275], s=2)
    low, high = np.sqrt(rate.values["s"] + np.array([rate.merrors["s"].lower, rate.merrors["s"].upper]))
    assert np.ravel(found.parts) == pytest.approx([-1 - high, -1 - low, low - 1, high - 1], abs=2e-3)
    assert "2 parts" in " ".join(found.warnings)


def test_parameters_that_the_data_cannot_tell_apart_are_named():
    spec = workspace(
        [sample("first", FIRST, "a"), sample("twin", 2 * FIRST, "b")], [9, 70, 14], poi="a", pois=["a", "b"]
    )
    assert any('"a"' in text and '"b"' in text for text in fm.run(spec, **QUICK).warnings)


def test_contours_lie_where_the_likelihood_has_risen_by_their_level():
    best = by_minuit(two_signal_yields, [230, 60, 41], a=1, b=1, k=1).fval
    found = fm.scan(two_signals([230, 60, 41]), parameter=["a", "b"], gof_toys=0)
    for level, lines in (("68", found.contours["68"]), ("95", found.contours["95"])):
        for a, b in np.concatenate(lines)[::15]:
            rise = by_minuit(partial(two_signal_yields, a, b), [230, 60, 41], k=1).fval - best
            assert rise == pytest.approx(chi2.ppf({"68": 0.6827, "95": 0.95}[level], 2) / 2, rel=0.03)


@pytest.mark.parametrize("observed, background, wanted", [(10, 3, [2.63, 13.50]), (6, 0.5, [1.90, 10.97])])
def test_the_intervals_of_feldman_and_cousins(observed, background, wanted):
    """Their Table IV."""
    spec = workspace(
        [sample("signal", [1], "mu"), sample("rest", [background])], [observed], bounds={"mu": [0, 50]}
    )
    found = fm.interval(spec, "mu", cl=0.9, calculator="toys", seed=1, workers=1)
    assert [found.low, found.high] == pytest.approx(wanted, rel=0.03, abs=0.1)


def test_refitted_impacts_and_the_saturated_model():
    observed, samples = [230, 60, 41], [sample("signal", SECOND, "mu"), sample("rest", REST, "k")]
    best = by_minuit(lambda mu, k: mu * SECOND + k * REST, observed, mu=1, k=1)
    result = fm.run(workspace(samples, observed), **QUICK)
    held = best.values["k"] + best.errors["k"]
    shift = by_minuit(lambda mu: mu * SECOND + held * REST, observed, mu=1).values["mu"] - best.values["mu"]
    assert result.ranking[0].impact.postfit_up == pytest.approx(shift, rel=0.02)
    assert result.saturated.p == pytest.approx(
        chi2.sf(2 * (best.fval + poisson.logpmf(observed, observed).sum()), 1), 0.01
    )


@pytest.mark.parametrize(
    "formula, words",
    [
        ("mu +", "formula|syntax"),
        ("open(mu)", "no function"),
        ("mu.real", "not allowed"),
        ("of_between * 2", "circle|itself"),
    ],
)
def test_a_bad_formula_is_refused_at_its_place(formula, words):
    spec = with_interference()
    spec["channels"][0]["samples"][1]["modifiers"][0]["data"] = formula
    with pytest.raises(fm.ValidationError, match=words) as caught:
        fm.fit(spec)
    assert "between" in str(caught.value) or "samples[1]" in str(caught.value)


def test_renaming_reaches_into_formulas():
    renamed = fm.rename(with_interference(), modifiers={"k": "k_rest"})
    before, after = (fm.fit(spec, gof_toys=0) for spec in (with_interference(), renamed))
    assert after.parameters["k_rest"] == pytest.approx(before.parameters["k"])


def test_pyhf_evaluates_formulas_with_our_modifiers():
    model, data = fm.to_pyhf(with_interference())
    ours = fm.Model(with_interference())
    points = [{"mu": 2.0, "k": 1.1}, {"mu": 0.7, "k": 0.9}]
    theirs = [-float(model.logpdf([own[name] for name in model.config.par_order], data)[0]) for own in points]
    wanted = [ours.nll(np.array([own[name] for name in ours.names])) for own in points]
    assert theirs[0] - theirs[1] == pytest.approx(wanted[0] - wanted[1])


def test_plain_pyhf_cannot_hold_a_formula():
    with pytest.raises(fm.InputError, match="formula"):
        fm.reduce(with_interference())


def test_a_formula_that_comes_back_to_its_value_is_measured():
    samples = [sample("b", [50, 50]), sample("s", [30, 5], "f * (1 - f)")]
    result = fm.run(
        workspace(
            samples, [45, 50], poi="f", parameters=[{"name": "f", "bounds": [[0, 0.5]], "inits": [0.1]}]
        ),
        **QUICK,
    )
    assert result.parameters["f"].value == pytest.approx(0, abs=1e-6)
    assert not any("not measured" in text for text in result.warnings)
