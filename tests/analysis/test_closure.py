"""Method B on events drawn from kinematics, and its checks of itself."""

import numpy as np
import pytest

import fakemodel as fm
from benchmarks import closure
from fakemodel.analysis.shapes.real_objects import with_floor
from tests.small_ntuples import rows


@pytest.mark.parametrize("name", ["multijet_300", "top_50_any_signal"])
def test_the_default_closes(name):
    assert closure.missed(closure.measure(closure.CELLS[name], datasets=60)) == []


@pytest.mark.parametrize(
    ("name", "shape", "warning"),
    [("multijet_300", "grouped", "is biased"), ("top_50", "tree", "A and B disagree")],
)
def test_a_fit_warns_of_a_shape_that_does_not_suit(name, shape, warning, tmp_path):
    def warned(shape):
        rng = np.random.default_rng(0)
        fits = [fm.fit(closure.CELLS[name].build(rng, tmp_path, shape), gof_toys=99) for _ in range(5)]
        return sum(any(warning in text for text in fit.warnings) for fit in fits)

    assert warned(shape) >= 4
    assert warned("pooled") <= 1


def lepton(pt, tight):
    return {"flavour": "el", "pt": pt, "tight": tight}


@pytest.mark.parametrize("weights", [[], [1, -1.5]], ids=["no event", "negative weights"])
def test_tight_events_where_a_small_simulation_has_none_are_not_fakes(weights, table):
    """Six tight pairs of soft leptons, with no loose ones beside them, cannot be fakes."""
    data = [[lepton(20, 1), lepton(15, 1)]] * 6 + [[lepton(50, 1), lepton(40, 1)]] * 14
    data += [[lepton(50, 1), lepton(40, 0)]] * 10
    simulated = [[lepton(50, 1), lepton(40, 1)]] * 10 + [[lepton(20, 1), lepton(15, 1)]] * len(weights)
    simulation = rows(simulated) | {"weight": np.repeat([2.0] * 10 + weights, 2)}
    workspace = fm.build(
        rows(data), efficiencies=table, selection="2T", signal=simulation, backgrounds={"prompt": simulation}
    )
    matrix, fit = (fm.fit(workspace, method, gof_toys=0).fake_rate for method in "AB")
    assert fit.value == pytest.approx(matrix.value, abs=1.5 * matrix.up)
    assert fit.value < 2


def test_a_sparse_simulation_cannot_take_any_shape():
    """Two events, a pair that cancels, a negative one, and twenty empty categories."""
    sums, squares = np.array([[2.0, 0, -1] + [0] * 20, [2.0, 2, 1] + [0] * 20])
    values, errors = with_floor(sums, squares, 1.0)
    assert values == pytest.approx([2, 0.5**0.5, 0.5] + [0.1] * 20)
    assert values * np.exp(errors) == pytest.approx([2 + 2**0.5, 3 * 0.5**0.5, 1.5] + [0.3] * 20)


def test_merged_events_count_whatever_their_categories():
    def nll_ratio(tight):
        components = [
            fm.Signal(fm.Tree(2, beta=[0.9, 0.1])),
            fm.Fakes(fm.Composition(["RF", "FF"], [0.5, 0.5])),
        ]
        observed = {"a:T a:L": 9, "a:T b:L": 7, "a:L b:L": 12, "b:L b:L": 3} | tight
        categories = [fm.Category("a", 0.8, 0.1), fm.Category("b", 0.9, 0.2)]
        channel = fm.Channel("SR", components, observed, "2T", merge_tight=True)
        return fm.cls(
            fm.Workspace.build(categories=categories, channels=[channel]), mu=9, calculator="asymptotic"
        ).q

    assert nll_ratio({"a:T a:T": 5}) == pytest.approx(nll_ratio({"b:T b:T": 3, "a:T b:T": 2}), abs=1e-7)
    assert nll_ratio({"a:T a:T": 5}) > nll_ratio({"a:T a:T": 6}) > 0
