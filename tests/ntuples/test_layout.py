"""Layout files and their expressions."""

import math
import sys

import numpy as np
import pytest

import fakemodel as fm
from fakemodel.ntuples.chunks import Column
from fakemodel.ntuples.expressions import evaluate
from tests.small_ntuples import NANO_LAYOUT, nano, random_events

COUNTS = np.array([2, 0, 1])
COLUMNS = {
    "pt": Column(np.array([40.0, 20.0, 15.0]), COUNTS),
    "eta": Column(np.array([1.0, -0.5, 0.0]), COUNTS),
    "phi": Column(np.array([0.0, 2.0, 1.0]), COUNTS),
    "bits": Column(np.array([1, 2, 7], np.uint8)),
    "met": Column(np.array([30.0, np.nan, 10.0])),
}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("sum(pt) + 1", [61, 1, 16]),
        ("count(pt > met)", [1, 0, 1]),
        ("pt[1] > 10", [1, 0, 0]),
        ("all(10 < pt < 30)", [0, 1, 1]),
        ("any(abs(eta) > 0.7) || bits == 7", [1, 0, 1]),
        ("bits - 2", [-1, 0, 5]),
        ("bits & 2 != 0", [0, 1, 1]),
        ("~(bits > 1) | (bits > 5)", [1, 0, 1]),
        ("met > 20", [1, math.nan, 0]),
        ("not met > 20", [0, math.nan, 1]),
        ("met > 20 or bits == 2", [1, 1, 0]),
        ("where(isnan(met), -1, met)", [30, -1, 10]),
        ("mass(pt, eta, phi)", [math.sqrt(1600 * (math.cosh(1.5) - math.cos(2))), 0, 0]),
    ],
)
def test_expressions(text, expected):
    assert evaluate(text, lambda name, text: COLUMNS[name]).values.astype(float) == pytest.approx(
        expected, nan_ok=True, abs=1e-6
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"cut": "__import__('os')"}, 'cut: unknown function "__import__"'),
        ({"cut": "pt.real"}, "there is no collection"),
        ({"cut": "[x for x in pt]"}, "ListComp is not allowed"),
        ({"cut": "pt >"}, "not an expression"),
        ({"cut": "sum(pt) ^ 2"}, "power"),
        ({"cut": "count() > 1 & count() < 3"}, "add brackets"),
        ({"cut": "pt > 20"}, "differs between the objects of an event"),
        ({"cut": "any(Muon_pt > Electron_pt)"}, "mixes lists"),
        ({"cut": "any(Muon_pT > 1)"}, 'no column "Muon_pT"; did you mean "Muon_pt"'),
        ({"cut": "sum(pt) > 'a'"}, "mixes text and numbers"),
        ({"cut": "a", "variables": {"a": "b", "b": "a"}}, "refers to itself"),
        ({"cuts": "1"}, 'unknown key "cuts"; did you mean "cut"'),
        ({"units": "TeV"}, "must be one of GeV, MeV"),
        ({"bins": {"variable": "sum(pt)", "edges": [5, 1]}}, "rising"),
        ({"fakemodel_layout": 2}, "upgrade fakemodel"),
    ],
    ids=str,
)
def test_bad_layouts(change, message, table):
    with pytest.raises(fm.InputError, match=message):
        fm.weights(
            nano(random_events(0, 20)), efficiencies=table, selection="2T", layout=NANO_LAYOUT | change
        )


def test_one_event_per_row(table):
    columns = {
        "event": [7, 7],
        "l1_pt": [30, 40],
        "l1_id": [11, 13],
        "l1_ok": [1, 0],
        "l2_pt": [12, 0],
        "l2_id": [-13, 0],
        "l2_ok": [0, 0],
    }
    objects = [
        {"prefix": prefix, "flavour_from": "id", "loose": "pt > 10", "tight": "ok"}
        for prefix in ("l1_", "l2_")
    ]
    found = fm.weights(
        columns, efficiencies=table, selection="1T,0!T", layout={"objects": objects, "event": None}
    )
    assert found.weights == pytest.approx([0, 0.95 * 0.3 / 0.65])


def test_a_missing_extra_says_what_to_install(monkeypatch, table):
    monkeypatch.setitem(sys.modules, "awkward", None)
    with pytest.raises(fm.InputError, match=r'pip install "\.\[events\]"'):
        fm.weights({"pt": [1]}, efficiencies=table, selection="1T")


TWO_EVENTS = {
    "event": [1, 1, 2, 2],
    "flavour": ["e", "e", "e", "mu"],
    "pt": [30.0, 25, 40, 22],
    "tight": [1, 0, 1, 0],
    "met": [50.0, 50, 70, 70],
}


def test_an_event_variable_is_filled_once(table):
    flat = {
        "l1_pt": [30.0],
        "l2_pt": [25.0],
        "l1_ok": [1],
        "l2_ok": [0],
        "met": [50.0],
        "jet_pt": [[40, 35, 31]],
    }
    objects = [
        {"flavour": "el", "variables": {"pt": f"{name}_pt"}, "tight": f"{name}_ok"} for name in ("l1", "l2")
    ]
    for events, layout in (
        (TWO_EVENTS, None),
        (flat, {"objects": objects, "cut": "count(jet_pt > 30) == 3"}),
    ):
        edges = dict.fromkeys(("met", "pt"), (0, 100))
        found = fm.weights(events, efficiencies=table, selection="2T", layout=layout, histograms=edges)
        assert found.fake_rate.value > 0
        assert found.histograms["met"].values[0] == pytest.approx(found.fake_rate.value)
        assert found.histograms["pt"].values[0] == pytest.approx(2 * found.fake_rate.value)


def test_jets_are_not_cut_like_leptons(table):
    events = {"flavour": [[11] * 3], "pt": [[30, 25, 5]], "tight": [[1, 0, 0]], "jet_pt": [[50, 40, 35]]}
    layout = {"objects": [{"loose": "pt > 10"}], "cut": "count(jet_pt > 30) == 3"}
    assert fm.weights(events, efficiencies=table, selection="2T", layout=layout).events_used == 1


@pytest.mark.parametrize(
    "cut", ["count(flavour == 'e') < 2", "flavour[0] != flavour[1]", "any(flavour == 13)"]
)
def test_flavours_match_in_any_spelling(cut, table):
    found = fm.weights(TWO_EVENTS, efficiencies=table, selection="2T", layout={"cut": cut})
    assert (found.weights != 0).tolist() == [False, True]


def test_repeated_event_numbers_must_be_explained(table):
    events = {key if key == "event" else f"lep_{key}": values for key, values in TWO_EVENTS.items()}
    options, layout = {"efficiencies": table, "selection": ">=1T"}, {"objects": [{"prefix": "lep_"}]}
    with pytest.raises(fm.InputError, match='"event" repeats'):
        fm.weights(events, layout=layout, **options)
    assert fm.weights(events, layout=layout | {"event": "event"}, **options) == fm.weights(
        TWO_EVENTS, **options
    )


def test_a_weight_column_counts_and_a_missing_one_is_reported(table, caplog):
    options = {"efficiencies": table, "selection": "2T", "layout": {"objects": [{"loose": "pt > 10"}]}}
    signal = TWO_EVENTS | {"tight": [1] * 4}
    built = fm.build(TWO_EVENTS, signal=signal | {"weight": [0.01] * 4}, **options)
    assert built["channels"][0]["samples"][0]["data"] == [0.02]
    assert "no weight" not in caplog.text
    fm.build(TWO_EVENTS, signal=signal, **options)
    assert "2 events of simulation counted as 1 each" in caplog.text


def test_units_with_one_edge_a_heavy_signal_and_a_measurement(table):
    maps = ["real.el=0.9", "real.mu=0.9", "fake.mu=0.1", table]
    table.write_text("flavour,kind,pt_low,pt_high,value\nel,fake,0,20000,0.05\nel,fake,20000,,0.3")
    with pytest.raises(fm.InputError, match="edges in MeV"):
        fm.weights(TWO_EVENTS, efficiencies=maps, selection="2T")
    table.write_text(table.read_text().replace("20000", "20"))
    heavy = TWO_EVENTS | {"pt": [2900, 2700, 2400, 1500]}
    assert fm.weights(heavy, efficiencies=maps, selection="2T", layout={"units": "GeV"}).events_used == 2
    with pytest.raises(fm.InputError, match="events in MeV"):
        fm.measure(TWO_EVENTS | {"pt": [30e3] * 4}, bins={"pt": [20, 40, math.inf]})


def test_the_likelihood_of_all_categories_refuses_a_cut_on_tight_objects(table):
    layout = NANO_LAYOUT | {"cut": "count(tight) > 0"}
    with pytest.raises(fm.InputError, match="use the tight objects"):
        fm.build(
            nano(random_events(0, 20)), efficiencies=table, selection="2T", layout=layout, categories="all"
        )
