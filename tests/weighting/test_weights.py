"""Event weights against a plain loop that inverts each event's matrix."""

import itertools
import math

import awkward as ak
import numpy as np
import pyarrow.csv
import pyarrow.parquet
import pytest
import uproot

import fakemodel as fm
from fakemodel.ntuples.formats import columnar
from tests.small_ntuples import NANO_LAYOUT, csv_text, loop_weight, nano, random_events, rows, write_tree

EVENTS = random_events(0)


def has_pair(event, tight, sign):
    charges = [item["charge"] for item, t in zip(event, tight) if t]
    return any(a * b == sign for a, b in itertools.combinations(charges, 2))


SELECTIONS = {
    ">=2T": lambda event, tight: sum(tight) >= 2,
    "=1T, 0!T": lambda event, tight: tight == [True],
    "1-2T,<2!T": lambda event, tight: 1 <= sum(tight) <= 2 and tight.count(False) < 2,
    "SS": lambda event, tight: has_pair(event, tight, 1),
    "2T,OS": lambda event, tight: sum(tight) == 2 and has_pair(event, tight, -1),
    "TT + T!T": lambda event, tight: len(tight) == 2 and tight[0],
    "TTT+!TTT, SS": lambda event, tight: tight[1:] == [True, True] and has_pair(event, tight, 1),
}
PROCESSES = {
    ">=1F[L]": lambda tight, fake: any(fake),
    ">=1F": lambda tight, fake: any(t and f for t, f in zip(tight, fake)),
    "0R[L]": lambda tight, fake: all(fake),
    "0-1R, 1F[!T]": lambda tight, fake: (
        sum(t and not f for t, f in zip(tight, fake)) <= 1
        and sum(f and not t for t, f in zip(tight, fake)) == 1
    ),
}


def two_tight(tight, fake):
    return sum(tight) >= 2 and any(fake)


@pytest.mark.parametrize("process", PROCESSES)
@pytest.mark.parametrize("selection", SELECTIONS)
def test_notation(selection, process, table):
    result = fm.weights(
        nano(EVENTS), efficiencies=table, selection=selection, process=process, layout=NANO_LAYOUT
    )
    expected = [
        loop_weight(
            event, lambda t, f, event=event: SELECTIONS[selection](event, t) and PROCESSES[process](t, f)
        )
        for event in EVENTS
    ]
    assert result.weights == pytest.approx(expected, abs=1e-12)
    assert result.fake_rate.value == pytest.approx(sum(expected), abs=1e-10)


@pytest.mark.parametrize("text", ["2X", "TT+T", ">=7T", "", "2T,3T"])
def test_bad_selections(text, table):
    with pytest.raises(fm.InputError, match=r"cannot read|one length|can pass"):
        fm.weights(rows(EVENTS), efficiencies=table, selection=text)


def test_every_input_format_gives_the_same_weights(tmp_path, table, monkeypatch):
    monkeypatch.setattr(columnar, "CHUNK_EVENTS", 40)
    (tmp_path / "rows.csv").write_text(csv_text(EVENTS))
    pyarrow.parquet.write_table(pyarrow.table(rows(EVENTS)), tmp_path / "rows.parquet", row_group_size=50)
    columns = nano(EVENTS)
    nested = ak.Array(
        {n: ak.zip({k: columns[f"{n}_{k}"] for k in ("pt", "tight")}) for n in ("Electron", "Muon")}
    )
    ak.to_parquet(nested, tmp_path / "nested.parquet", row_group_size=30)
    with uproot.recreate(tmp_path / "rntuple.root") as file:
        file.mkrntuple("Events", columns)
    numeric = rows(EVENTS) | {"flavour": np.where(rows(EVENTS)["flavour"] == "el", 11, -13)}
    halves = [write_tree(tmp_path / f"half{i}.root", nano(EVENTS[75 * i : 75 * i + 75])) for i in (0, 1)]
    plain = [
        tmp_path / "rows.csv",
        tmp_path / "rows.parquet",
        rows(EVENTS),
        ak.Array(EVENTS),
        write_tree(tmp_path / "flat.root", {k: ak.Array(v) for k, v in numeric.items()}),
    ]
    laid_out = [
        write_tree(tmp_path / "nano.root", columns, 7),
        halves,
        str(tmp_path / "half*.root"),
        tmp_path / "rntuple.root",
        tmp_path / "nested.parquet",
        nested,
        columns,
    ]
    expected = [loop_weight(event, two_tight) for event in EVENTS]
    for layout, inputs in ((None, plain), (NANO_LAYOUT, laid_out)):
        for events, workers in itertools.product(inputs, (1, 2)):
            found = fm.weights(events, efficiencies=table, selection=">=2T", layout=layout, workers=workers)
            assert found.weights == pytest.approx(expected, abs=1e-12), events


@pytest.mark.parametrize("suffix", ["root", "parquet", "csv"])
def test_weight_files_with_variations(suffix, tmp_path, table):
    path = tmp_path / f"weights.{suffix}"
    fm.weights(rows(EVENTS), efficiencies=table, selection=">=2T", output=path)
    if suffix == "root":
        found = uproot.open(path)["weights"].arrays(library="np")
    else:
        found = (pyarrow.csv.read_csv if suffix == "csv" else pyarrow.parquet.read_table)(path).to_pydict()
    assert list(found["event"]) == list(range(100, 250))
    for name, shift in (("weight", 0), ("weight_Bias_up", 0.02), ("weight_Bias_down", -0.02)):
        assert found[name] == pytest.approx(
            [loop_weight(event, two_tight, shift) for event in EVENTS], abs=1e-12
        )
    assert sum(name.endswith("_up") for name in found) == 9  # 8 measured bins, and the systematic


def test_fake_factors(tmp_path):
    (tmp_path / "f.csv").write_text("flavour,kind,value,stat\nel,factor,0.25,0.05\nmu,fake,0.2,0\n")
    events = [event for event in EVENTS if len(event) == 2]
    options = {"efficiencies": tmp_path / "f.csv", "selection": "2T", "method": "fake-factor"}
    result = fm.weights(rows(events), **options)
    loose = [sum(not item["tight"] for item in event) for event in events]
    assert result.weights == pytest.approx([(0, 0.25, -0.0625)[n] for n in loose])
    assert "--prompt" in result.warnings[0]
    less = fm.weights(rows(events), prompt=rows(events), layout={"simulation": {"scale": 0.25}}, **options)
    assert less.fake_rate.value == pytest.approx(0.75 * result.fake_rate.value)
    electron = fm.weights(rows([[{"flavour": "e", "tight": 0}]]), **options | {"selection": "1T"})
    assert electron.fake_rate.up == pytest.approx(math.hypot(0.25, 0.05))
    with pytest.raises(fm.InputError, match="only the process"):
        fm.weights(rows(events), process="0R", **options)


def test_histograms(table):
    edges = [15, 30, 60]
    result = fm.weights(
        rows(EVENTS), efficiencies=table, selection=">=2T", histograms={"pt[0]": edges, "pt": edges}
    )
    for name, objects in (("pt[0]", 1), ("pt", 6)):
        fills = np.array(
            [np.histogram([item["pt"] for item in e[:objects]], [0, *edges, 1e9])[0] for e in EVENTS]
        )
        found = result.histograms[name]
        assert [found.underflow, *found.values, found.overflow] == pytest.approx(result.weights @ fills)
        assert found.stat == pytest.approx(np.sqrt(result.weights**2 @ fills**2)[1:-1])
        assert all(np.greater(found.errors, found.stat))


def test_event_weights_cuts_and_units(table):
    columns = nano(EVENTS) | {"w": np.linspace(-1, 2, len(EVENTS)), "Jet_pt": ak.Array([[50, 20], [10]] * 75)}
    columns |= {name: columns[name] * 1000 for name in ("Electron_pt", "Muon_pt")}
    layout = NANO_LAYOUT | {
        "units": "MeV",
        "weight": "w",
        "variables": {"jets": "count(Jet_pt > 30)"},
        "cut": "jets >= 1 && max(pt) > 20000 and any(flavour == 'mu')",
    }
    expected = [
        w
        * loop_weight(e, two_tight)
        * (i % 2 == 0 and e[0]["pt"] > 20 and any(x["flavour"] == "mu" for x in e))
        for i, (e, w) in enumerate(zip(EVENTS, columns["w"]))
    ]
    found = fm.weights(columns, efficiencies=table, selection=">=2T", layout=layout)
    assert found.weights == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("pt", 5, r"3 (el|mu) objects outside every bin.*event \d+, pt 5"),
        ("pt", np.nan, r"3 (el|mu) objects whose pt is NaN"),
        ("eta", np.nan, r"3 (el|mu) objects whose eta is NaN"),
        ("tight", 2, r"3 (el|mu) objects with a tight or loose flag"),
        ("flavour", "ph", r"3 ph objects without any map"),
    ],
)
def test_bad_objects_are_counted_and_nothing_is_written(column, value, message, table, tmp_path):
    columns = rows(EVENTS)
    columns[column] = columns[column].astype(object if column == "flavour" else float)
    chosen = np.flatnonzero(columns["flavour"] == "mu")[[0, 20, 40]]
    columns[column][chosen] = value
    options = {"efficiencies": table, "selection": ">=1T"}
    with pytest.raises(fm.InputError, match=message):
        fm.weights(columns, output=tmp_path / "w.csv", **options)
    assert [path.name for path in tmp_path.iterdir()] == ["efficiencies.csv"]
    expected = fm.weights(rows(EVENTS), **options).weights
    expected[columns["event"][chosen] - 100] = 0
    dropped = fm.weights(columns, drop_invalid=True, **options)
    assert dropped.weights == pytest.approx(expected)
    assert "dropped 3 of 150 events" in dropped.warnings[1]


def test_a_nan_does_not_just_fail_a_cut(table):
    columns = nano(EVENTS) | {"met": np.where(np.arange(150) < 4, np.nan, 50)}
    options = {"efficiencies": table, "selection": ">=1T"}
    with pytest.raises(fm.InputError, match="4 events with a NaN in the cut"):
        fm.weights(columns, layout=NANO_LAYOUT | {"cut": "met > 20"}, **options)
    assert (
        fm.weights(
            columns, layout=NANO_LAYOUT | {"cut": "not isnan(met) and met > 20"}, **options
        ).events_used
        == 146
    )


def test_mev_against_gev_is_reported(table):
    columns = rows(EVENTS)
    with pytest.raises(fm.InputError, match=r'\d+ of \d+ el objects.*events in MeV.*"units": "MeV"'):
        fm.weights(
            columns | {"pt": columns["pt"] * 1000}, efficiencies=table, selection="2T", drop_invalid=True
        )
    table.write_text(
        table.read_text().replace(",1000,", ",inf,").replace(",10,", ",10000,").replace(",25,", ",25000,")
    )
    with pytest.raises(fm.InputError, match="edges in MeV"):
        fm.weights(columns, efficiencies=table, selection="2T")
    found = fm.weights(columns, efficiencies=table, selection=">=2T", layout={"efficiency_units": "MeV"})
    assert found.weights == pytest.approx([loop_weight(event, two_tight) for event in EVENTS], abs=1e-12)


def test_an_input_is_not_overwritten_or_counted_twice(tmp_path, table):
    path = tmp_path / "rows.csv"
    path.write_text(csv_text(EVENTS))
    with pytest.raises(fm.InputError, match="is an input"):
        fm.weights(path, efficiencies=table, selection="2T", output=path)
    with pytest.raises(fm.InputError, match="given twice"):
        fm.weights([path, path], efficiencies=table, selection="2T")


@pytest.mark.parametrize("suffix", ["root", "parquet"])
def test_a_truncated_file_is_named(suffix, tmp_path, table):
    path = tmp_path / f"cut.{suffix}"
    write_tree(path, nano(EVENTS)) if suffix == "root" else ak.to_parquet(ak.Array(nano(EVENTS)), path)
    path.write_bytes(path.read_bytes()[:900])
    with pytest.raises(fm.InputError, match=f"cut.{suffix}: cannot read"):
        fm.weights(path, efficiencies=table, selection="2T", layout=NANO_LAYOUT)
