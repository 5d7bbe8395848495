"""Flips beside cuts on charges and blind regions, eras, and dropped events, on leptons with one real and one fake
efficiency."""

import awkward as ak
import numpy as np
import pytest

import fakemodel as fm

REAL, FAKE, FLIP = 0.9, 0.2, 0.02
LAYOUT = {"objects": [{"prefix": "Lepton_", "flavour_from": "pdgId", "tight": "isTight"}]}
DATA = {"name": "data", "role": "data", "files": "data.parquet"}
REGION = {"name": "SR", "selection": "2T,SS"}


def _write(path, events, objects, seed=0, efficiency=REAL):
    rng, shape = np.random.default_rng(seed), (events, objects)
    charge = rng.choice([-1, 1], shape)
    leptons = {
        "pt": rng.uniform(10, 100, shape),
        "charge": charge,
        "pdgId": -charge * rng.choice([11, 13], shape),
        "isTight": rng.random(shape) < efficiency,
    }
    columns = {f"Lepton_{name}": ak.from_regular(values) for name, values in leptons.items()}
    ak.to_parquet(
        ak.Array(columns | {"Lepton_ptCopy": columns["Lepton_pt"], "weight": np.ones(events)}), path
    )
    return leptons


def _maps(path, fake=FAKE, low=10):
    rows = [
        f"{flavour},{kind},{low},inf,{value},0.02"
        for flavour in ("el", "mu")
        for kind, value in (("real", REAL), ("fake", fake))
    ]
    path.write_text("\n".join(["flavour,kind,pt_low,pt_high,value,stat", *rows]))


def _run(folder, method="A", output=None, export=(), **keys):
    if not (folder / "maps.csv").exists():
        _maps(folder / "maps.csv")
    spec = {
        "fakemodel_analysis": 1,
        "layout": LAYOUT,
        "efficiencies": "maps.csv",
        "samples": [DATA],
        "regions": [REGION],
    }
    analysis = fm.Analysis(spec | keys, folder=folder)
    return fm.run(analysis, output, method, export=export, limits=False, gof_toys=0, cache=False)


def _flips(folder, *regions):
    return (
        _run(folder, regions=list(regions), flips={"efficiencies": FLIP})
        .regions["SR"]
        .samples["flips"]
        .prefit.value
    )


def test_cuts_and_bins_see_the_flipped_charge(tmp_path):
    leptons = _write(tmp_path / "data.parquet", 2000, 2)
    rate = FLIP * (abs(leptons["pdgId"]) == 11)
    alone = rate * (1 - rate[:, ::-1])
    all_real = (REAL * (leptons["isTight"] - FAKE) / (REAL - FAKE)).prod(axis=1)
    weights = alone * ((leptons["charge"].sum(axis=1) == 0) * all_real / (1 - alone.sum(axis=1)))[:, None]
    minus, plus = (weights[leptons["charge"] == sign].sum() for sign in (1, -1))
    assert _flips(tmp_path, REGION | {"cut": "sum(charge) > 0"}) == pytest.approx([plus])
    assert _flips(tmp_path, REGION | {"cut": "pdgId[0] * pdgId[1] > 0"}) == pytest.approx([plus + minus])
    bins = {"variable": "sum(Lepton_charge)", "edges": [-3, 0, 3]}
    assert _flips(tmp_path, REGION | {"bins": bins}) == pytest.approx([minus, plus])
    options = {"efficiencies": tmp_path / "maps.csv", "selection": "2T,SS", "flips": FLIP}
    data = tmp_path / "data.parquet"
    found = fm.weights(data, layout=LAYOUT | {"cut": "sum(charge) > 0"}, **options).flips
    assert (found.rate.value, found.weights.sum()) == pytest.approx((plus, plus))
    found = fm.weights(data, layout=LAYOUT, histograms={"sum(charge)": [-3, 0, 3]}, **options).flips
    assert found.histograms["sum(charge)"].values == pytest.approx([minus, plus])
    fm.weights(tmp_path / "data.parquet", layout=LAYOUT | {"cut": "abs(pdgId[0]) == 11"}, **options)


@pytest.mark.parametrize("selection", ["2T,SS", ">=2T,SS"])
def test_blinding_keeps_the_flips_of_three_real_leptons(tmp_path, selection):
    _write(tmp_path / "data.parquet", 60_000, 3)
    seen, blind = (
        _flips(tmp_path, REGION | {"selection": selection, "blind": flag}) for flag in (False, True)
    )
    assert blind == pytest.approx(seen, rel=0.04)


def test_flips_need_their_opposite_sign_events(tmp_path):
    _write(tmp_path / "data.parquet", 500, 2)
    with pytest.raises(fm.InputError, match='blind region "OS" hides'):
        _flips(tmp_path, REGION, {"name": "OS", "selection": "2T,OS", "blind": True})
    events = ak.from_parquet(tmp_path / "data.parquet")
    ak.to_parquet(events[ak.sum(events.Lepton_charge, axis=1) != 0], tmp_path / "data.parquet")
    assert "has no flips" in " ".join(_run(tmp_path, flips={"efficiencies": FLIP}).warnings)


def test_a_map_has_one_statistical_error_in_all_its_eras(tmp_path):
    for seed, era in enumerate("ab"):
        _write(tmp_path / f"data_{era}.parquet", 1000, 2, seed, 0.5)
    _maps(tmp_path / "other.csv", FAKE + 1e-6)
    keys = {"eras": [{"name": "a"}, {"name": "b"}], "samples": [DATA | {"files": "data_{era}.parquet"}]}
    tiny = {"name": "tiny", "eras": ["b"], "up": {"efficiencies": "other.csv"}}
    plain, split = (
        _run(tmp_path, **keys, **more).regions["SR"].samples["fakes"]
        for more in ({}, {"systematics": [tiny]})
    )
    assert split.prefit.error == pytest.approx(plain.prefit.error, rel=1e-6)
    with pytest.raises(fm.InputError, match='no data sample has files for the era "b"'):
        _run(tmp_path, **keys | {"samples": [DATA | {"files": {"a": "data_a.parquet"}}]})
    keys["samples"].append({"name": "mc", "files": {"a": "data_a.parquet"}})
    assert 'no events, in the era "b"' in " ".join(_run(tmp_path, **keys).warnings)


def test_dropped_events_are_dropped_from_the_variations_too(tmp_path):
    _write(tmp_path / "data.parquet", 500, 2, 0, 0.5)
    _write(tmp_path / "mc.parquet", 200, 2, 1)
    _maps(tmp_path / "maps.csv", low=30)
    same = [
        {"name": "column", "up": {"columns": {"Lepton_pt": "Lepton_ptCopy"}}},
        {"name": "file", "up": {"files": "mc.parquet"}},
        {"name": "huge", "up": {"weight": "5"}},
    ]
    samples = [DATA, {"name": "mc", "files": "mc.parquet", "cut": "pt[0] > 0"}]
    sample = _run(tmp_path, samples=samples, systematics=same, drop_invalid=True).regions["SR"].samples["mc"]
    assert sample.variations["column"].up == sample.variations["file"].up == sample.prefit.value
    assert sample.variations["huge"].down == (0,)


def test_data_samples_cannot_share_a_file(tmp_path):
    _write(tmp_path / "data.parquet", 50, 2)
    with pytest.raises(fm.InputError, match="would count twice"):
        _run(tmp_path, samples=[DATA, DATA | {"name": "hard", "cut": "pt[0] > 50"}])


def test_an_export_warns_of_a_far_normalisation_and_goes_with_the_next_run(tmp_path):
    _write(tmp_path / "data.parquet", 4000, 2)
    _write(tmp_path / "mc.parquet", 2000, 2, 1)
    samples = [DATA, {"name": "mc", "files": "mc.parquet", "normfactor": "k"}]
    exported = _run(tmp_path, "B", tmp_path / "out", ["hs3"], samples=samples)
    assert 'the fit has "k" at' in " ".join(exported.warnings)
    assert (tmp_path / "out" / "hs3.json").exists()
    _run(tmp_path, "B", tmp_path / "out", samples=samples)
    assert not (tmp_path / "out" / "hs3.json").exists()
