"""Layout files and their expressions."""

import math
import sys

import numpy as np
import pytest

import fakemodel as fm
from fakemodel.events.columns import Column
from fakemodel.events.expressions import evaluate
from tests.ntuples import NANO_LAYOUT, nano, random_events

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
        ({"cut": "pt.real"}, "Attribute is not allowed"),
        ({"cut": "[x for x in pt]"}, "ListComp is not allowed"),
        ({"cut": "pt >"}, "not an expression"),
        ({"cut": "sum(pt) ^ 2"}, "power"),
        ({"cut": "count() > 1 & count() < 3"}, "add brackets"),
        ({"cut": "pt > 20"}, "differs between the objects of an event"),
        ({"cut": "any(Muon_pt > Electron_pt)"}, "mixes lists"),
        ({"cut": "count(tight) > 0"}, "belongs in the selection"),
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
    found = fm.weights(columns, efficiencies=table, selection="1T,0!T", layout={"objects": objects})
    assert found.weights == pytest.approx([0, 0.95 * 0.3 / 0.65])


def test_a_missing_extra_says_what_to_install(monkeypatch, table):
    monkeypatch.setitem(sys.modules, "awkward", None)
    with pytest.raises(fm.InputError, match=r'pip install "\.\[events\]"'):
        fm.weights({"pt": [1]}, efficiencies=table, selection="1T")
