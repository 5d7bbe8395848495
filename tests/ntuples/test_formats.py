"""Events as uproot, awkward, pandas and pyarrow write them."""

import decimal
import os
from pathlib import Path

import awkward as ak
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import fakemodel as fm
from fakemodel.ntuples.formats import columnar
from tests.six_objects import ELECTRONS, FLAT, PT, TIGHT, assert_weights, each, lists, table, weights
from tests.small_ntuples import histogram, write_histograms, write_tree

ODD_COLUMNS = {
    "decimal": pa.array([decimal.Decimal("139.25")] * 6),
    "map": pa.array([[("trigger", 1)]] * 6, pa.map_(pa.string(), pa.int32())),
    "time": pa.array(np.arange(6), pa.timestamp("s")),
    "deep": pa.array([[[1.0]]] * 6),
}


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def tree(path="events.root", **more):
    return write_tree(path, {"Electron": lists()} | more)


def parquet(columns, path="events.parquet", **options):
    pq.write_table(pa.table(columns), path, **options)
    return path


def folder():
    os.makedirs("data/more")
    parquet(pa.table(table()).slice(0, 3), "data/a.parquet")
    parquet(pa.table(table()).slice(3), "data/more/b.parquet")
    Path("data/_SUCCESS").touch()
    return "data"


def saved(save, path="events.parquet"):
    save(path)
    return path


def csv(pt, units=""):
    rows = "".join(f"{i},el,{x},{tight}\n" for i, (x, tight) in enumerate(zip(pt, TIGHT)))
    return saved(lambda path: Path(path).write_text(f"event,flavour,pt,tight\n{units}{rows}"), "events.csv")


def frame():
    odd = {"tight": pd.array(TIGHT, "Int8"), "flavour": pd.Categorical(["el"] * 6), "note": [object()] * 6}
    return pd.DataFrame(table() | odd)


TABLES = {
    "odd columns": lambda: parquet(table() | ODD_COLUMNS),
    "arrow table": lambda: pa.table(table() | ODD_COLUMNS),
    "categorical": lambda: saved(frame().drop(columns="note").to_parquet),
    "frame": frame,
    "frame with an index": lambda: frame().set_index("event"),
    "records": lambda: pa.table(table()).to_pylist(),
    "folder": folder,
    "row of units": lambda: csv(PT, ",,[GeV],\n"),
}
LISTS = {
    "tree after a colon": lambda: tree() + ":Events",
    "url": lambda: Path(tree()).absolute().as_uri(),
    "extension types": lambda: parquet(ak.to_arrow_table(ak.Array({"Electron": lists()}))),
    "to_parquet": lambda: saved(lambda path: ak.to_parquet(ak.Array({"Electron": lists()}), path)),
    "nested frame": lambda: ak.to_dataframe(ak.Array({"Electron": lists()})),
    "nested records": lambda: [{"run": 1, "Electron": row} for row in lists().tolist()],
}


@pytest.mark.parametrize("name", TABLES | LISTS)
def test_every_form_gives_the_same_weights(name):
    assert_weights(weights(events=(TABLES | LISTS)[name](), layout=ELECTRONS if name in LISTS else None), 0.2)


@pytest.mark.parametrize("in_file", [False, True])
def test_a_list_of_records_at_the_top(in_file):
    events = saved(lambda path: ak.to_parquet(lists(), path)) if in_file else lists()
    assert_weights(weights(events=events, layout={"objects": [{"flavour": "el"}]}), 0.2)


@pytest.mark.parametrize("in_file", [False, True])
def test_the_index_of_a_frame_groups_its_rows(in_file):
    array = ak.zip({"Electron_pt": PT.reshape(3, 2).tolist(), "Electron_tight": TIGHT.reshape(3, 2).tolist()})
    events = saved(ak.to_dataframe(array).to_parquet) if in_file else ak.to_dataframe(array)
    assert weights(events=events, layout=ELECTRONS).weights == pytest.approx(
        weights(events=array, layout=ELECTRONS).weights
    )


def test_nulls_stay_in_their_rows_when_a_row_group_is_cut(monkeypatch):
    monkeypatch.setattr(columnar, "LARGEST_CHUNK", 70)
    missing = np.random.default_rng(0).random(300) < 0.2
    path = parquet({"tight": np.zeros(300, bool), "met": pa.array(np.ones(300, "i4"), mask=missing)})
    layout = {"event": None, "objects": [{"flavour": "el"}], "cut": "isnan(met)"}
    assert weights(events=path, layout=layout).weights == pytest.approx(missing * each(0.2, tight=0))


def test_a_column_of_another_type_is_not_called_damaged():
    with pytest.raises(fm.InputError, match='column "time" has the type timestamp'):
        weights(events=parquet(table() | ODD_COLUMNS), layout={"cut": "time > 0"})


@pytest.mark.parametrize(
    ("expression", "flags"),
    [
        ("~flags & 1", np.where(TIGHT, 6, 5)),
        ("~flags & ~(pt < 0)", 1 - TIGHT),
        ("(flags & (2**60 + 1)) == 2**60 + 1", 2**60 + TIGHT),
        ("flags & (1 << 63) != 0 and flags % 2 == 1", np.uint64(2**63) + TIGHT.astype(np.uint64)),
    ],
)
def test_bits(expression, flags):
    layout = {"objects": [ELECTRONS["objects"][0] | {"tight": expression}]}
    assert_weights(weights(events=tree(Electron=lists(flags=flags)), layout=layout), 0.2)


def test_an_index_from_another_branch():
    tags, index = [[0.1, 0.9]] * 3 + [[0.8, 0.2]] * 3, np.array([0, 1, -1, 1, 1, 0])
    layout = {"objects": [ELECTRONS["objects"][0] | {"loose": "Jet_btag[jetIdx] < 0.5"}]}
    result = weights(events=tree(Electron=lists(jetIdx=index), Jet=ak.zip({"btag": tags})), layout=layout)
    assert result.weights == pytest.approx(each(0.2) * [1, 0, 1, 1, 1, 0])


def test_thousands_and_units_in_csv():
    maps = ["real.el=0.9", {"fake.el": histogram([0.1, 0.3], 0.01, pt=[10, 30, 100])}]
    path = csv([f'"{1000 * pt:,.1f}"' for pt in PT], ",,MeV,\n")
    assert_weights(weights(*maps, events=path, layout={"units": "MeV"}), np.where(PT < 30, 0.1, 0.3))
    with pytest.raises(fm.InputError, match="pt is in MeV"):
        weights(*maps, events=path)


def test_a_file_without_events_is_named():
    Path("empty.csv").write_text("event,flavour,pt,eta,tight\n")
    assert "empty.csv" in weights(events=[csv(PT), "empty.csv"]).warnings[0]


def test_an_event_in_two_files_is_refused():
    rows = pa.table(table(event=[0, 1, 2, 2, 3, 4]))
    with pytest.raises(fm.InputError, match=r"event 2 also ends a.parquet"):
        weights(events=[parquet(rows.slice(0, 3), "a.parquet"), parquet(rows.slice(3), "b.parquet")])


def other_names(path):
    os.link(path, "hard.root")
    os.symlink(path, "soft.root")
    return [Path(path).absolute().as_uri(), "hard.root", "soft.root", f"./{path}:Events"]


def test_no_input_counts_twice():
    for other in other_names(tree()):
        with pytest.raises(fm.InputError, match="count twice"):
            weights(events=["events.root", other], layout=ELECTRONS)


def test_no_output_replaces_an_input():
    write_histograms("maps.root", rate=histogram([0.2], 0.01, pt=[10, 100]))
    element = '<electron type="fake-efficiency" input="central-value"><TH1 X="pt">rate</TH1></electron>'
    Path("maps.xml").write_text(f'<ROOT source="maps.root">{element}</ROOT>')
    cases = [(name, FLAT[1], "events.root") for name in other_names(tree())]
    for maps in ("fake.el=maps.root:rate:pt", "maps.xml", fm.load_efficiencies("maps.xml")):
        cases.append(("events.root", maps, "maps.root"))
    for events, maps, output in cases:
        before = Path(output).read_bytes()
        with pytest.raises(fm.InputError, match="is an input"):
            weights(FLAT[0], maps, events=events, layout=ELECTRONS, output=output)
        assert Path(output).read_bytes() == before
