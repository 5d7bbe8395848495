"""Inputs that could be misread without a word. Each is read right, or refused."""

import json

import awkward as ak
import hist
import numpy as np
import pandas as pd
import pytest
import uproot

import fakemodel as fm

PT, TIGHT = np.array([12.0, 15, 25, 35, 60, 80]), np.array([0, 1, 0, 0, 1, 0])
FLAT = ["real.el=0.9", "fake.el=0.2"]
LISTS = {"objects": [{"flavour": "el", "prefix": "Electron_"}]}


def expected(fake=0.2, tight=TIGHT):
    return float(np.sum(fake * (0.9 - tight) / (0.9 - fake)))


def table(**more):
    return pd.DataFrame({"event": np.arange(6), "flavour": "el", "pt": PT, "tight": TIGHT} | more)


def weights(events, maps=FLAT, **layout):
    return fm.weights(events, efficiencies=maps, selection="1T", layout=layout or None, workers=1)


def rate(*arguments, **layout):
    return weights(*arguments, **layout).fake_rate.value


def correction(path, data, **inputs):
    inputs = [{"name": name, "type": kind} for name, kind in inputs.items()]
    entry = {
        "name": "r",
        "version": 1,
        "inputs": inputs,
        "output": {"name": "r", "type": "real"},
        "data": data,
    }
    path.write_text(json.dumps({"schema_version": 2, "corrections": [entry]}))
    return ["real.el=0.9", f"fake.el={path}:r"]


def category(name, content):
    return {
        "nodetype": "category",
        "input": name,
        "content": [{"key": k, "value": v} for k, v in content.items()],
    }


def test_a_linked_folder_is_read_once(tmp_path):
    for name in ("data/a", "store"):
        (tmp_path / name).mkdir(parents=True)
        table().to_parquet(tmp_path / name / "x.parquet")
    (tmp_path / "data" / "b").symlink_to(tmp_path / "store")
    assert rate(tmp_path / "data") == pytest.approx(2 * expected())
    (tmp_path / "store" / "up").symlink_to(tmp_path / "data")
    with pytest.raises(fm.InputError, match="count twice"):
        rate(tmp_path / "data")


def test_parquet_as_pandas_writes_it(tmp_path):
    table().set_index("event").to_parquet(tmp_path / "range.parquet")
    assert rate(tmp_path / "range.parquet") == pytest.approx(expected())
    table(run=[1, 1, 1, 2, 2, 2]).to_parquet(tmp_path / "runs", partition_cols=["run"])
    assert rate(tmp_path / "runs", cut="run == 1") == pytest.approx(expected(tight=TIGHT[:3]))
    nested = ak.to_dataframe(
        ak.Array({"Electron": ak.zip({"pt": PT[:, None].tolist(), "tight": TIGHT[:, None].tolist()})})
    )
    nested.to_parquet(tmp_path / "nested.parquet")
    assert rate(tmp_path / "nested.parquet", **LISTS) == pytest.approx(expected())
    with pytest.raises(fm.InputError, match="come twice"):
        rate(pd.concat([nested, nested]), **LISTS)
    nested.rename_axis([None, None]).to_parquet(tmp_path / "unnamed.parquet")
    with pytest.raises(fm.InputError, match="without names"):
        rate(tmp_path / "unnamed.parquet", **LISTS)
    table(event=[0, 0, 1, 1, 2, 2], part=[0, 1] * 3).to_parquet(tmp_path / "cut", partition_cols=["part"])
    with pytest.raises(fm.InputError, match="objects of one event"):
        rate(tmp_path / "cut")


@pytest.mark.skipif(np.finfo(np.longdouble).nmant < 63, reason="such masks are refused here")
@pytest.mark.parametrize("tight", ["flags == 2**60 + 1", "flags & 1", "flags % 2 == 1"])
def test_a_null_leaves_the_bits_of_a_mask(tight, tmp_path):
    flags = [[2**60 + int(flag)] for flag in TIGHT]
    events = ak.Array({"pt": [[pt] for pt in (*PT, 1.0)], "flags": [*flags, [None]]})
    ak.to_parquet(events, tmp_path / "x.parquet")
    for source in (events, tmp_path / "x.parquet"):
        assert rate(source, objects=[{"flavour": "el", "loose": "pt > 5", "tight": tight}]) == pytest.approx(
            expected()
        )


def test_an_open_tree_and_a_record_array(tmp_path):
    with uproot.recreate(tmp_path / "x.root") as file:
        file.mktree("in/Events", {"Electron_pt": float, "Electron_tight": int}).extend(
            {"Electron_pt": PT, "Electron_tight": TIGHT}
        )
    assert rate(uproot.open(tmp_path / "x.root")["in/Events"], **LISTS) == pytest.approx(expected())
    assert rate(table().to_records(), {"real.el": np.float32(0.9), "fake.el": 0.2}) == pytest.approx(
        expected()
    )


def test_the_units_of_a_formula_are_checked(tmp_path):
    formula = {"nodetype": "formula", "expression": "0.1+0.001*x", "parser": "TFormula", "variables": ["pt"]}
    real, fake = correction(tmp_path / "f.json", formula, pt="real")
    events, renamed = table(pt=1000 * PT, conept=1000 * PT), [real, f"{fake}:pt=conept"]
    with pytest.raises(fm.InputError, match="momenta"):
        rate(events, renamed, units="MeV")
    assert rate(events, renamed, units="MeV", momenta=["conept"]) == pytest.approx(expected(0.1 + 0.001 * PT))
    binned = {
        "nodetype": "binning",
        "input": "pt",
        "edges": [1e4, 5e4, 2e5],
        "content": [formula, 0.1],
        "flow": "clamp",
    }
    with pytest.raises(fm.InputError, match="edges in MeV"):
        rate(table(), correction(tmp_path / "g.json", binned, pt="real"))


def test_variations_belong_to_their_own_keys(tmp_path):
    points = category("wp", {"Loose": 0.2, "Loose_up": 0.4, "Tight": 0.1, "Tight_up": 0.11})
    real, fake = correction(tmp_path / "a.json", points, wp="string")
    assert set(weights(table(), [real, f"{fake}:wp=Tight"]).breakdown.by_source) == {
        "data statistics",
        "Tight",
    }
    modes = category(
        "dm",
        {0: category("syst", {"nom": 0.2, "x_up": 0.21, "x_down": 0.19}), 1: category("syst", {"nom": 0.2})},
    )
    result = weights(
        table(dm=[0, 0, 0, 1, 1, 1]), correction(tmp_path / "b.json", modes, syst="string", dm="int")
    )
    shift = (expected(0.21, TIGHT[:3]) - expected(0.19, TIGHT[:3])) / 2
    assert (result.fake_rate.value, result.breakdown.by_source["x"]) == pytest.approx(
        (expected(), shift), rel=1e-3
    )
    with pytest.raises(fm.InputError, match="varied efficiency"):
        rate(table(f=0.2, up=-999.0), ["real.el=0.9", "fake.el=column:f", "fake.el.x_up=column:up"])


@pytest.mark.parametrize("name", ["el/rate", "/el/rate", "el/rate;1"])
def test_root_variations_are_used_or_named(name, tmp_path):
    with uproot.recreate(tmp_path / "maps.root") as file:
        for key, value in {"rate": 0.2, "rate__JES__1up": 0.25, "rate_up_pdf": 0.3}.items():
            histogram = hist.Hist.new.Variable([10, 100]).Weight()
            histogram[0] = value, 1e-4
            file[f"el/{key}"] = histogram
    result = weights(table(), ["real.el=0.9", f"fake.el={tmp_path}/maps.root:{name}:pt"])
    assert "JES" in result.breakdown.by_source
    assert "el/rate_up_pdf may vary" in " ".join(result.warnings)


def test_a_correction_is_applied_once_and_to_its_own_kind(tmp_path):
    path = tmp_path / "c.xml"
    path.write_text(
        '<electron type="fake-efficiency" input="correction" stat="none"><bin>1.5</bin></electron>'
    )
    assert rate(table(), [*FLAT, path]) == pytest.approx(expected(0.3))
    with pytest.raises(fm.InputError, match="given twice"):
        rate(table(), [*FLAT, path, f"{tmp_path}/./c.xml"])
    with pytest.raises(fm.InputError, match="central map is a fake factor"):
        rate(table(), ["real.el=0.9", "factor.el=0.25", path])
