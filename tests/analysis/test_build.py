import math
from collections import Counter

import numpy as np
import pytest
import uproot

import fakemodel as fm
from tests import truths
from tests.small_ntuples import NANO_LAYOUT, nano, random_events, rows


def shape_of(workspace, sample=-1):
    return workspace["channels"][0]["samples"][sample]["modifiers"][-1]


@pytest.mark.parametrize(
    ("sizes", "selection"),
    [
        ((1,), "1T"),
        ((2,), "2T"),
        ((3,), ">=2T"),
        ((4,), "3T"),
        ((1, 2, 3, 4), ">=2T"),
        ((2,), "SS"),
        ((2, 3), "3T,OS"),
        ((2, 3), "2T,SS"),
        ((2, 3, 4), ">=2T,OS"),
        ((2, 3), "TT+T!T+!TT"),
    ],
    ids=str,
)
def test_summed_weights_equal_method_a(sizes, selection, table):
    options = {"efficiencies": table, "selection": selection}
    events = rows(random_events(2, 200, sizes))
    summed, fitted = fm.weights(events, **options), fm.fit(fm.build(events, **options), "A")
    assert summed.fake_rate.value != 0
    assert fitted.fake_rate.to_dict() == pytest.approx(summed.fake_rate.to_dict(), rel=1e-10)


@pytest.mark.parametrize(("selection", "cause"), [("TT+T!T", "their order")])
def test_what_the_likelihood_cannot_express(selection, cause, table):
    with pytest.raises(fm.InputError, match=rf"cannot express.*\d+ events.*{cause}.*use weights"):
        fm.build(rows(random_events(2)), efficiencies=table, selection=selection)


def test_simulation_gives_yields_errors_and_shapes(table, caplog):
    events = random_events(3, 300, (2,))
    w = np.random.default_rng(0).uniform(-0.1, 1, 300)
    met = np.arange(300) % 3 * 50.0
    layout = NANO_LAYOUT | {
        "simulation": {"weight": "w", "scale": {"signal": 0.1, "wz": 2}},
        "bins": {"variable": "met", "edges": [0, 50, "inf"]},
    }
    columns = nano(events) | {"met": met}
    workspace = fm.build(
        columns,
        efficiencies=table,
        selection="2T",
        layout=layout,
        signal=columns | {"w": w},
        backgrounds={"wz": columns | {"w": w}},
        categories="all",
    )
    signal, wz, _ = workspace["channels"][0]["samples"]
    tight = np.array([all(item["tight"] for item in event) for event in events])
    bins = [tight & (met < 50), tight & (met >= 50)]
    assert signal["data"] == pytest.approx([0.1 * w[b].sum() for b in bins])
    assert wz["modifiers"][0]["data"] == pytest.approx([2 * np.linalg.norm(w[b]) for b in bins])
    soft = sum(x * sum(item["flavour"] == "el" and item["pt"] < 25 for item in e) for x, e in zip(w, events))
    assert shape_of(workspace, 1)["data"]["beta_real"]["el_pt10to25"] == pytest.approx(soft / (2 * w.sum()))
    assert [sum(counts.values()) for counts in workspace["observations"][0]["data"]] == [100, 200]
    assert "of its objects are tight, but the real efficiencies give" in caplog.text


def test_bins_with_different_categories_get_their_own_shapes(table):
    events = rows(random_events(3, 300, (2,)))
    options = {
        "efficiencies": table,
        "selection": "2T",
        "layout": {"bins": {"variable": "max(pt)", "edges": [0, 25, "inf"]}},
    }
    workspace = fm.build(events, signal=events, categories="all", **options)
    assert [channel["name"] for channel in workspace["channels"]] == ["SR_bin0", "SR_bin1"]
    by_bin = [
        [rate.value for rate in r.breakdown.by_bin.values()]
        for r in (fm.fit(workspace, "A"), fm.weights(events, **options))
    ]
    assert by_bin[0] == pytest.approx(by_bin[1])


def test_weighted_data_are_refused(table):
    events = rows(random_events(3))
    with pytest.raises(fm.InputError, match="the likelihood needs counts"):
        fm.build(events | {"weight": events["event"] / 100}, efficiencies=table, selection="2T")


def test_no_event_still_gives_a_workspace(table, caplog):
    workspace = fm.build(
        rows(random_events(3)), efficiencies=table, selection="2T", layout={"cut": "sum(pt) < 0"}
    )
    assert fm.limit(workspace, "C").CLs.observed == pytest.approx(-math.log(0.05), rel=1e-4)
    assert "none of 150 events" in caplog.text


@pytest.mark.parametrize(
    ("name", "groups"), [("a", None), ("b", None), ("c", ["el", "mu"]), ("d", ["hard", "soft"]), ("e", None)]
)
def test_the_shape_suits_the_events(name, groups, tmp_path):
    workspace = truths.built(name, tmp_path)
    data = shape_of(workspace)["data"]
    assert list(data["groups"]) == (groups or ["all"])
    assert ("beta_real" in shape_of(truths.built(name, tmp_path, "grouped"))["data"]["float"]) == (
        name != "a"
    )
    assert workspace["channels"][0]["samples"][-1]["data"] == [
        pytest.approx(fm.fit(workspace, "A").fake_rate.value)
    ]
    asimov = fm.generate(workspace, truth=truths.truth(name), mu=3, asimov=True)
    assert fm.fit(asimov, gof_toys=0).fake_rate.value == pytest.approx(10, rel=0.01)


def test_a_wrong_shape_is_flagged_and_a_right_one_is_not(tmp_path):
    options = {
        "truth": truths.truth("b"),
        "mu": 3,
        "datasets": 60,
        "methods": "B",
        "limits": False,
        "toys": 1,
        "workers": 1,
    }
    assert fm.study(truths.all_fake_tree(), **options).methods["B"].bad_fit_fraction >= 0.95
    assert fm.study(truths.built("b", tmp_path), **options).methods[
        "B"
    ].bad_fit_fraction < 0.05 + 4 * math.sqrt(0.05 / 60)


def observed(workspace):
    return {tuple(sorted(label.split())): n for label, n in workspace["observations"][0]["data"][0].items()}


def test_hzz(public, table):
    variables = {"pt": "hypot(Px, Py)"}
    collections = [
        {
            "flavour": flavour,
            "prefix": prefix,
            "variables": variables,
            "loose": "pt > 10",
            "tight": "Iso / pt < 0.05",
        }
        for flavour, prefix in (("el", "Electron_"), ("mu", "Muon_"))
    ]
    workspace = fm.build(
        public / "uproot-HZZ.root", efficiencies=table, selection=">=2T", layout={"objects": collections}
    )
    expected = Counter()
    for event in (
        uproot.open(public / "uproot-HZZ.root")["events"]
        .arrays(filter_name=["Muon_*", "Electron_*"])
        .tolist()
    ):
        words = [
            f"{flavour}_pt{'10to25' if pt < 25 else '25to1000'}:{'T' if iso / pt < 0.05 else 'L'}"
            for flavour, name in (("el", "Electron"), ("mu", "Muon"))
            for px, py, iso in zip(*(event[f"{name}_{key}"] for key in ("Px", "Py", "Iso")))
            if (pt := math.hypot(px, py)) > 10
        ]
        expected[tuple(sorted(words))] += len(words) >= 2
    assert observed(workspace) == +expected
    for result in fm.limit(workspace, "all", calculator="asymptotic", gof_toys=0).methods.values():
        assert result.fake_rate.value + result.CLs.observed > result.n_tight > 500


def test_nanoaod(public, table):
    path = public / "nanoAOD_2015_CMS_Open_Data_ttbar.root"
    collections = [
        {
            "flavour": "el",
            "prefix": "Electron_",
            "loose": "pt > 10 and abs(eta) < 2.5",
            "tight": "cutBased >= 3",
        },
        {
            "flavour": "mu",
            "prefix": "Muon_",
            "loose": "pt > 10",
            "tight": "tightId and pfRelIso04_all < 0.15",
        },
    ]
    workspace = fm.build(path, efficiencies=table, selection=">=1T", layout={"objects": collections})
    names = [
        "Electron_pt",
        "Electron_eta",
        "Electron_cutBased",
        "Muon_pt",
        "Muon_tightId",
        "Muon_pfRelIso04_all",
    ]
    expected = Counter()
    for event in uproot.open(path)["Events"].arrays(names).tolist():
        columns = [event[name] for name in names]
        objects = [("el", pt, quality >= 3) for pt, eta, quality in zip(*columns[:3]) if abs(eta) < 2.5]
        objects += [("mu", pt, good and iso < 0.15) for pt, good, iso in zip(*columns[3:])]
        words = [f"{f}_pt{'10to25' if pt < 25 else '25to1000'}:{'LT'[t]}" for f, pt, t in objects if pt > 10]
        expected[tuple(sorted(words))] += bool(words)
    assert observed(workspace) == +expected
    for result in fm.limit(workspace, "all", toys=100, gof_toys=0).methods.values():
        assert result.fake_rate.value + result.CLs.observed > result.n_tight > 10
