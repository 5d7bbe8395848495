"""The calculators against each other, closed forms and pyhf's toys."""

import math

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import xlogy
from scipy.stats import norm, poisson

import fakemodel as fm
from tests.helpers import EXPECTED, close, modifier, plain, reference, sample, single_bin


@pytest.mark.parametrize("options", [{}, {"statistic": "q"}], ids=str)
@pytest.mark.parametrize(
    ("n", "b", "sigma"), [(0, 1.9, 0.5), (3, 1.9, 0.5), (2, -0.5, 0.9), (28, 28, 5), (4, 3, 0)]
)
def test_exact_equals_toys(n, b, sigma, options):
    workspace, count = single_bin(n, b, sigma), 20_000
    exact = fm.cls(workspace, mu=5, **options)
    toys = fm.cls(workspace, mu=5, calculator="toys", toys=count, **options)
    assert toys.q == pytest.approx(exact.q, abs=1e-5)
    for key in ("CLsb", "CLb"):
        p = getattr(exact, key)
        assert abs(getattr(toys, key) - p) <= 4 * math.sqrt(p * (1 - p) / count)


@pytest.mark.parametrize("method", "AC")
def test_exact_equals_pyhf_toys(method):
    count = 250
    exact = fm.cls(reference("harder"), method, mu=2)
    toys = fm.cls(reference("harder"), method, mu=2, engine="pyhf", toys=count)
    assert (toys.engine, toys.calculator) == ("pyhf", "toys")
    for key in ("CLsb", "CLb"):
        p = getattr(exact, key)
        assert abs(getattr(toys, key) - p) <= 4 * math.sqrt(p * (1 - p) / count)


def test_exact_with_a_negative_background_equals_toys():
    options = {"mu": 9, "negative_background": True}
    exact = fm.cls(reference("one_object"), "A", **options)
    toys = fm.cls(reference("one_object"), "A", calculator="toys", toys=20_000, **options)
    assert abs(toys.CLsb - exact.CLsb) < 4 * toys.mc_error["CLsb"]
    assert abs(exact.CLsb - fm.cls(reference("one_object"), "A", mu=9).CLsb) > 8 * toys.mc_error["CLsb"]


@pytest.mark.parametrize(("n", "b"), [(0, 0.5), (3, 3.0), (10, 4.2)])
def test_known_background_has_a_closed_form(n, b):
    def limit(count):
        return brentq(lambda s: poisson.cdf(count, s + b) / poisson.cdf(count, b) - 0.05, 1, 100)

    result = fm.limit(single_bin(n, b, 0), gof_toys=0)
    assert result.CLs.observed == pytest.approx(limit(n), rel=1e-5)
    assert result.CLs.expected == pytest.approx(
        [limit(k) for k in poisson.ppf(norm.cdf(range(-2, 3)), b)], rel=1e-4
    )


def test_toy_limits_scatter_about_the_exact_one_as_their_errors_say():
    workspace = single_bin(5, 4.0, 1.5)
    exact = fm.limit(workspace, gof_toys=0).CLs
    found = [
        fm.limit(workspace, calculator="toys", toys=1000, seed=seed, gof_toys=0).CLs for seed in range(20)
    ]
    observed = [(x.observed - exact.observed) / x.observed_error for x in found]
    median = [(x.expected[2] - exact.expected[2]) / x.expected_errors[2] for x in found]
    for pulls in (observed, median):
        assert abs(np.mean(pulls)) < 4 / math.sqrt(20)
        assert 0.5 < np.std(pulls) < 1.6


@pytest.mark.parametrize("calculator", ["exact", "toys", "asymptotic"])
def test_the_search_finds_its_own_range(calculator):
    def limit(signal):
        return fm.limit(
            single_bin(3, 1.9, 0.5, signal), calculator=calculator, toys=1000, gof_toys=0
        ).CLs.observed

    assert [limit(signal) * signal for signal in (1e4, 1e-6)] == pytest.approx([limit(1)] * 2, rel=2e-3)


@pytest.mark.parametrize(
    "background",
    [
        sample("b", [4.0], modifier("x", "staterror", [0.5])),
        sample("b", [4.0], modifier("x", "histosys", {"hi_data": [4.5], "lo_data": [3.5]})),
    ],
    ids=["staterror", "histosys"],
)
def test_exact_is_the_default_however_the_model_is_written(background):
    result = fm.cls(plain([1], [background], [5]), mu=4)
    assert result.calculator == "exact"
    assert result.CLs == pytest.approx(fm.cls(single_bin(5, 4.0, 0.5), mu=4).CLs, rel=1e-4)


def test_exact_refuses_other_models():
    workspace = plain([1], [sample("b", [4.0], modifier("x", "normsys", {"hi": 1.2, "lo": 0.8}))], [5])
    assert fm.cls(workspace, toys=100).calculator == "toys"
    with pytest.raises(fm.InputError, match="one Poisson count"):
        fm.cls(workspace, calculator="exact")


def test_one_seed_gives_one_limit_on_any_number_of_workers():
    one, two, other = (
        fm.limit(reference("harder"), toys=400, seed=seed, workers=workers)
        for seed, workers in ((1, 1), (1, 2), (2, 2))
    )
    assert one == two
    assert one.CLs.observed != other.CLs.observed
    assert (one.seed, one.toys) == (1, 400)


def test_the_default_limit_reaches_its_precision_and_sits_on_the_crossing():
    result = fm.limit(reference("simple"))
    assert 0 < result.CLs.observed_error < 0.01 * result.CLs.observed
    assert fm.cls(reference("simple"), mu=result.CLs.observed, toys=20_000, seed=5).CLs == pytest.approx(
        0.05, abs=0.008
    )


def test_asymptotic_limits_warn_of_low_counts():
    low = fm.limit(single_bin(0, 0.11, 0.05), calculator="asymptotic", gof_toys=0)
    assert low.CLs.observed == pytest.approx(2.03, abs=0.005)
    assert "too low" in low.warnings[0]
    assert not fm.limit(single_bin(28, 28, 5), calculator="asymptotic", gof_toys=0).warnings


def test_discovery_by_toys_equals_the_poisson_tail():
    result = fm.significance(single_bin(14, 3.0, 0))
    assert abs(result.p0 - poisson.sf(13, 3.0)) < 4 * result.mc_error < 0.3 * result.p0
    assert result.significance == pytest.approx(norm.isf(result.p0))
    assert fm.significance(single_bin(2, 3.0, 0)).significance == 0


@pytest.mark.parametrize("engine", ["native", "pyhf"])
def test_asymptotic_discovery_has_a_closed_form(engine):
    result = fm.significance(single_bin(140, 100.0, 0, signal=10), calculator="asymptotic", engine=engine)
    assert result.significance == pytest.approx(math.sqrt(2 * (140 * math.log(1.4) - 40)), rel=1e-5)


def test_scans_pass_through_the_reference_points():
    for name, expected in EXPECTED.items():
        rate = expected["B"]["fake_rate"]
        ends = [rate["value"] + rate["up"], *([rate["value"] - rate["down"]] if rate["down"] else [])]
        assert fm.scan(reference(name), parameter="fake_rate", values=ends).delta_nll == close(
            [0.5] * len(ends)
        )
        assert 2 * fm.scan(reference(name), values=[15]).delta_nll[0] == close(expected["B"]["q"]["15.0"])
        for parameter in ("fake_rate", None):
            curve = fm.scan(reference(name), parameter=parameter, points=9)
            assert np.isfinite(curve.delta_nll).all()
            assert curve.delta_nll[-1] > 1.5


@pytest.mark.parametrize(
    ("n", "b", "sigma", "mu"), [(7, -0.2, 0.32, 2.5), (3, 1.94, 0.94, 3.6), (4, 4, 0.3, 4), (2, 3.3, 1.7, 4)]
)
def test_exact_bands_equal_brute_force_where_cls_turns(n, b, sigma, mu):
    def deviance(n, a, s):
        p = s + a - sigma**2
        background = np.maximum((p + np.sqrt(p * p + 4 * n * sigma**2)) / 2 - s, 0)
        return 2 * (s + background - xlogy(n, s + background)) + ((background - a) / sigma) ** 2, background

    counts, a = np.meshgrid(np.arange(40.0), np.linspace(-12, 16, 28_001))
    best = np.maximum(counts - np.maximum(a, 0), 0)
    q = np.round(np.where(best < mu, deviance(counts, a, mu)[0] - deviance(counts, a, best)[0], 0), 8).ravel()
    place = np.unique(-q, return_inverse=True)[1]
    weights = [
        (poisson.pmf(counts, s + centre) * norm.pdf(a, centre, sigma)).ravel()
        for s in (mu, 0)
        for centre in [deviance(n, b, s)[1]]
    ]
    signal, background = (np.bincount(place, w / w.sum()) for w in weights)
    cls = np.cumsum(signal) / np.maximum(np.cumsum(background), 1e-300)
    expected = np.quantile(cls, norm.cdf(range(-2, 3)), weights=background, method="inverted_cdf")
    assert fm.cls(single_bin(n, b, sigma), mu=mu).expected == pytest.approx(expected, rel=0.005)


def test_asymptotics_warn_of_a_floating_signal_shape():
    for name, warns in (("floating_signal", True), ("simple", False)):
        found = fm.significance(reference(name), calculator="asymptotic").warnings
        assert any("the signal's shape floats" in text for text in found) == warns
