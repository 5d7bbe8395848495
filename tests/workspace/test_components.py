import copy
import json
import pickle

import pytest

import fakemodel as fm
from tests.helpers import EXPECTED, ROOT, close, dilepton, reference
from tests.random_workspaces import SHAPES, random_objects


def test_components_compile_into_the_reference_model():
    workspace = fm.Workspace.build(
        categories=[fm.Category("w1", real=0.8, fake=0.1), fm.Category("w2", real=0.9, fake=0.2)],
        selection=">=2T",
        components=[fm.Signal(fm.Tree(objects=2, beta=[0.6, 0.4])), fm.Fakes(fm.Tree(objects=2))],
        observed=reference("simple")["observations"][0]["data"][0],
    )
    assert fm.fit(workspace).fake_rate.to_dict() == close(EXPECTED["simple"]["B"]["fake_rate"])


@pytest.mark.parametrize("name", ["ws.json", "ws.json.gz"])
def test_the_round_trip_loses_nothing(name, tmp_path):
    for spec in (*map(reference, EXPECTED), *(random_objects(0, kind).to_dict() for kind in SHAPES)):
        fm.Workspace(spec).save(tmp_path / name)
        assert fm.Workspace.load(tmp_path / name).to_dict() == spec


def test_format_1_opens_whole():
    for path in (ROOT / "tests" / "formats").glob("*-1.json"):
        assert fm.Workspace.load(path) == json.loads(path.read_text())
        assert fm.fit(path, gof_toys=0).fake_rate.up > 0


def test_a_workspace_refuses_edits_that_would_skip_validation():
    workspace = dilepton({"a:T b:T": 1})
    with pytest.raises(TypeError, match="to_dict"):
        workspace["channels"][0]["samples"][0]["data"][0] = 5
    copy.deepcopy(workspace)["channels"].clear()
    assert pickle.loads(pickle.dumps(workspace)) == workspace == json.loads(json.dumps(workspace))  # noqa: S301


def test_a_tree_is_a_composition_with_binomial_weights():
    counts = {"a:L b:L": 10, "a:T b:L": 19, "a:T a:T": 6, "b:T b:L": 7}
    tree = fm.Tree(2, beta=[0.3, 0.7], pi=0.6)
    composition = fm.Composition({"RR": 0.16, "FR": 0.48, "FF": 0.36}, [0.3, 0.7], [0.3, 0.7])
    first, second = (
        fm.fit(dilepton(counts, fakes=fm.Fakes(shape)), gof_toys=0) for shape in (tree, composition)
    )
    assert first.fake_rate.to_dict() == pytest.approx(second.fake_rate.to_dict())


def test_the_free_shape_equals_the_matrix_method_on_plenty_of_data():
    truth = dilepton({}, fakes=fm.Fakes(fm.Composition(["RF", "FF"], [0.3, 0.7], [0.6, 0.4]), 5000))
    signal = fm.Signal(fm.Grouped({"a": ["a"], "b": ["b"]}, ["a:R a:R", "a:R b:R", "b:R b:R"]))
    free = fm.Workspace.build(
        categories=[fm.Category("a", 0.8, 0.1), fm.Category("b", 0.9, 0.2)],
        selection=">=2T",
        components=[signal, fm.Fakes(fm.Free(2))],
        observed={},
    )
    matrix, fitted = (
        fm.fit(fm.generate(free, truth=truth, mu=1000), method, gof_toys=0).fake_rate for method in "AB"
    )
    assert (fitted.value, (fitted.up + fitted.down) / 2) == pytest.approx((matrix.value, matrix.up), rel=1e-4)


def test_a_warning_when_signal_and_fakes_look_alike():
    counts = {"a:L b:L": 1, "a:T b:L": 12, "a:T b:T": 20, "a:T a:T": 10, "b:T b:T": 8}
    alike = fm.Fakes(fm.Tree(2, pi=0.1, floating=["beta", "pi"]))
    assert any("told apart" in text for text in fm.limit(dilepton(counts, fakes=alike), "C").warnings)
    assert not fm.fit(reference("harder")).warnings
