import math

import pytest

import fakemodel as fm
from tests.helpers import dilepton, reference

# With no event, Method B also sees that there is no loose signal event, and excludes 2.996 of any kind.
LOWEST_LIMIT = -math.log(0.05) * (0.6 * 0.8 + 0.4 * 0.9) ** 2
CASES = {
    "no events": dilepton({}),
    "no tight events": dilepton({"a:L a:L": 20, "a:L b:L": 30, "a:T b:L": 4}),
    "only tight events": dilepton({"a:T a:T": 3, "a:T b:T": 2}),
    "an empty category": dilepton({"a:L a:L": 40, "a:T a:L": 9, "a:T a:T": 1}),
    "real efficiency 1": dilepton({"a:L b:L": 40, "a:T b:L": 9, "a:T b:T": 2}, real=(1.0, 1.0)),
    "efficiency on its edge": dilepton(
        {"a:L b:L": 40, "a:T b:L": 9, "a:T b:T": 6},
        real=(fm.Efficiency(1.0, 0.05), fm.Efficiency(0.99, 0.05)),
    ),
    "one fake efficiency 0": dilepton({"a:L b:L": 40, "b:T b:L": 9, "b:T b:T": 2}, fake=(0.0, 0.2)),
}


@pytest.mark.parametrize("name", CASES)
def test_every_method_gives_ordered_finite_limits(name):
    for result in fm.limit(CASES[name], "all", toys=500).methods.values():
        assert result.failed_toys == 0
        assert 0.95 * LOWEST_LIMIT < result.CLs.observed < 15
        assert (
            0.95 * LOWEST_LIMIT
            < result.CLs.expected[0]
            <= result.CLs.expected[2]
            <= result.CLs.expected[4]
            < 20
        )
        assert all(map(math.isfinite, result.fake_rate.to_dict().values()))


def test_no_events_give_the_poisson_limit():
    results = fm.limit(CASES["no events"], "all")
    assert results["A"].fake_rate == fm.FakeRate(0, 0, 0)
    assert "no upper bound" in results["A"].warnings[0]
    assert results["B"].fake_rate.value == 0 < results["B"].fake_rate.up
    assert [results[m].CLs.observed for m in "AC"] == pytest.approx([-math.log(0.05)] * 2, rel=1e-4)
    limit = results["B"].CLs
    assert abs(limit.observed - LOWEST_LIMIT) < 4 * limit.observed_error + 1e-3


def test_only_tight_events_are_signal():
    result = fm.fit(CASES["only tight events"])
    assert result.fake_rate.value == 0
    assert result.mu_hat == pytest.approx(5 * (0.6 * 0.8 + 0.4 * 0.9) ** 2)


def test_an_empty_category_gets_a_share_of_zero():
    assert fm.fit(CASES["an empty category"]).parameters["fakes_shape.beta[b]"] == 0


def test_fakes_that_are_never_tight_are_explained():
    workspace = dilepton({"a:L b:L": 5}, fake=(0.0, 0.0))
    assert fm.fit(workspace, "A").fake_rate.value == 0
    with pytest.raises(fm.InputError, match=r'"fakes".*no event is ever tight'):
        fm.fit(workspace)


def test_impossible_events_are_named():
    workspace = dilepton({"b:L b:L": 2}, real=(1.0, 1.0), fakes=fm.Fakes(fm.Tree(2, beta=[1, 0])))
    with pytest.raises(fm.InputError, match=r'"b:L b:L": 2 events observed, but no sample'):
        fm.fit(workspace)


def test_a_million_events():
    spec = reference("harder")
    counts = fm.generate(spec, mu=0, events=1_000_000, seed=1)
    results = fm.limit(counts, "all", toys=500)
    for result in results.methods.values():
        assert abs(result.fake_rate.value - 1e6 * 2.7743 / 99) < 4 * result.fake_rate.up
        assert 50 < result.CLs.observed < 1500
    asymptotic = fm.limit(counts, calculator="asymptotic", gof_toys=0)
    assert abs(results["B"].CLs.observed - asymptotic.CLs.observed) < 4 * results["B"].CLs.observed_error
