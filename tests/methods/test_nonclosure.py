"""The non-closure modifier against closed forms, and the modifiers that a free rate absorbs."""

import math

import numpy as np
import pytest
from scipy.optimize import minimize

import fakemodel as fm
from tests.helpers import modifier, plain, reference, sample


def one_lepton(nonclosure, observed=({"a:T": 60, "a:L": 200},)):
    return fm.Workspace.build(
        categories=[fm.Category("a", 1.0, 0.2)],
        selection="1T",
        components=[
            fm.Signal(fm.Tree(1, [1.0]), [1.0] * len(observed)),
            fm.Fakes(fm.Tree(1, [1.0]), nonclosure=nonclosure),
        ],
        observed=observed,
    )


def test_the_matrix_method_adds_it_in_quadrature():
    result = fm.fit(one_lepton({"closure": 0.3}), "A")
    assert result.fake_rate.value == pytest.approx(50)
    assert result.fake_rate.up == pytest.approx(math.hypot(200**0.5 / 4, 15))
    assert result.breakdown.by_source["closure"] == pytest.approx(15)
    assert result.warnings == ()


def test_it_scales_the_tight_fakes_and_not_the_loose_ones():
    def least(mu):
        def nll(x):
            loose, theta, signal = x[0], x[1], x[2] if mu is None else mu
            tight = signal + loose / 4 * 1.3**theta
            return loose - 200 * math.log(loose) + tight - 60 * math.log(tight) + theta**2 / 2

        return minimize(nll, [200, 0, 10], method="Nelder-Mead", options={"xatol": 1e-7, "fatol": 1e-11}).fun

    workspace = one_lepton({"closure": {"hi": 1.3, "lo": 1 / 1.3}})
    assert fm.cls(workspace, mu=40, calculator="asymptotic").q == pytest.approx(
        2 * (least(40) - least(None)), abs=2e-3
    )


@pytest.mark.parametrize("method", "ABC")
def test_it_weakens_the_limit(method):
    without, within = (
        fm.limit(one_lepton(given), method, calculator="asymptotic", gof_toys=0).CLs.observed
        for given in (None, {"closure": 0.3})
    )
    assert within > 1.2 * without


@pytest.mark.parametrize("method", "AB")
def test_it_can_act_on_one_bin(method):
    observed = ({"a:T": 500, "a:L": 200}, {"a:T": 500, "a:L": 200})
    spec = one_lepton({"closure": [0.0, 0.4]}, observed).to_dict()
    spec["channels"][0]["samples"][0]["modifiers"].append(modifier("free", "shapefactor"))
    first, second = fm.fit(spec, method, gof_toys=0).breakdown.by_bin.values()
    assert first.up == pytest.approx(200**0.5 / 4, rel=0.05)
    assert second.up == pytest.approx(math.hypot(200**0.5 / 4, 20), rel=0.05)


def test_build_takes_it(table):
    events = {"event": np.arange(40), "flavour": ["el"] * 40, "pt": [20.0] * 40, "tight": [0] * 36 + [1] * 4}
    workspace = fm.build(events, efficiencies=table, selection="1T", nonclosure=0.25)
    result = fm.fit(workspace, "A")
    assert result.breakdown.by_source["nonclosure"] == pytest.approx(0.25 * result.fake_rate.value)


@pytest.mark.parametrize(
    ("index", "data", "cause"),
    [(0, {"hi": 1.2, "lo": 0.8}, "use a normsys"), (1, {"hi": [1.2, 1.2], "lo": 0.8}, "2 values for 1 bin")],
)
def test_a_misplaced_one_is_refused(index, data, cause):
    spec = one_lepton(None).to_dict()
    spec["channels"][0]["samples"][index]["modifiers"].append(modifier("closure", "nonclosure", data))
    assert cause in str(fm.validate(spec))


@pytest.mark.parametrize(
    "added",
    [
        modifier("extra", "normsys", {"hi": 1.5, "lo": 0.5}),
        modifier("extra", "histosys", {"hi_data": [3.0], "lo_data": [0.2]}),
        modifier("extra", "staterror", [0.3]),
        modifier("extra", "shapesys", [0.3]),
    ],
    ids=lambda added: added["type"],
)
def test_what_the_free_fakes_absorb_is_named(added):
    spec = reference("simple")
    before = fm.fit(spec, gof_toys=0)
    spec["channels"][0]["samples"][-1]["modifiers"].append(added)
    after = fm.fit(spec, gof_toys=0)
    assert after.fake_rate.to_dict() == pytest.approx(before.fake_rate.to_dict(), rel=2e-3)
    assert [text for text in after.warnings if '"extra"' in text and "nonclosure" in text]


@pytest.mark.parametrize(("hi", "is_absorbed"), [([11.0, 22.0], True), ([11.0, 19.0], False)])
def test_only_a_change_of_the_rate_is_absorbed(hi, is_absorbed):
    shift = modifier("shift", "histosys", {"hi_data": hi, "lo_data": [9.0, 18.0]})
    spec = plain([3, 1], [sample("top", [10, 20], modifier("rate", "normfactor"), shift)], [12, 20])
    assert any('"shift"' in text for text in fm.validate(spec).warnings) == is_absorbed
