"""Every value of reference/expected.json, which comes from an independent dense implementation."""

import math

import pytest

import fakemodel as fm
from tests.helpers import EXPECTED, SINGLE_BINS, close, reference, single_bin


def cases(key, methods="ABC"):
    return [(name, m) for name, entry in EXPECTED.items() for m in methods if key in entry.get(m, ())]


@pytest.mark.parametrize("minimizer", ["newton", "minuit"])
@pytest.mark.parametrize(("name", "method"), cases("fake_rate"))
def test_fake_rate(name, method, minimizer):
    result = fm.fit(reference(name), method, minimizer=minimizer, gof_toys=0)
    expected = EXPECTED[name][method]
    assert result.fake_rate.to_dict() == close(expected["fake_rate"])
    if "mu_hat" in expected:
        assert result.mu_hat == close(expected["mu_hat"])
    if "n_tight" in EXPECTED[name]:
        assert result.n_tight == EXPECTED[name]["n_tight"]


@pytest.mark.parametrize("options", [{}, {"minimizer": "minuit"}, {"engine": "pyhf"}], ids=str)
@pytest.mark.parametrize("name", EXPECTED)
def test_q(name, options):
    for mu, q in EXPECTED[name]["B"]["q"].items():
        assert fm.cls(reference(name), mu=float(mu), calculator="asymptotic", **options).q == close(q)


@pytest.mark.parametrize(("name", "method"), cases("limit"))
def test_limits_of_the_reduced_methods(name, method):
    result = fm.limit(reference(name), method, gof_toys=0)
    assert result.calculator == "exact"
    assert {"CLs": result.CLs.observed, "CLsb": result.CLsb.observed} == close(
        EXPECTED[name][method]["limit"]
    )


@pytest.mark.parametrize(("name", "method"), cases("toys_at_mu_3"))
def test_toy_pvalues(name, method):
    expected, toys = EXPECTED[name][method]["toys_at_mu_3"], 30_000
    result = fm.cls(reference(name), method, mu=3, toys=toys)
    assert result.failed_toys == 0
    for key in ("CLsb", "CLb"):
        p = expected[key]
        assert abs(getattr(result, key) - p) < 4 * math.sqrt(p * (1 - p) * (1 / toys + 1 / expected["toys"]))


@pytest.mark.parametrize("case", SINGLE_BINS, ids=lambda case: f"n={case['n']},b={case['b']}")
def test_single_bin(case):
    workspace = single_bin(case["n"], case["b"], case["sigma"])
    test, limit = fm.cls(workspace, mu=3), fm.limit(workspace, gof_toys=0)
    assert test.calculator == limit.calculator == "exact"
    assert {"q": test.q, "CLsb": test.CLsb, "CLb": test.CLb} == close(case["at_mu_3"])
    assert {"CLs": limit.CLs.observed, "CLsb": limit.CLsb.observed} == close(case["limit"])
    assert any("excludes every mu" in text for text in limit.warnings) == (case["limit"]["CLsb"] == 0)
