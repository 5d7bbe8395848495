"""A whole analysis, against sums made with Awkward alone."""

import json
import runpy
import shutil

import awkward as ak
import numpy as np
import pyhf
import pytest
import uproot

import fakemodel as fm
from fakemodel.analysis.counting import files as counted_files
from fakemodel.examples import analysis as example
from fakemodel.examples.ntuples import EDGES, FAKE, REAL, write_trees
from tests.helpers import SAVED_ANALYSIS, write_saved_analysis

QUICK = {"limits": False, "gof_toys": 0, "cache": False}
SR_EDGES = [100, 140, 200, np.inf]


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("analysis")
    write_saved_analysis(folder)
    return folder


@pytest.fixture
def folder(original, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    return shutil.copytree(original, tmp_path / "analysis")


@pytest.fixture(scope="module")
def by_matrix(original):
    return fm.run(original / "analysis.yaml", method="A", **QUICK)


def _spec(folder):
    """Without the measured non-closure."""
    spec = fm.Analysis.load(folder / "analysis.yaml").to_dict()
    spec["systematics"][-1] = {"name": "nonclosure", "samples": ["fakes"], "up": 1.2}
    return spec


def _run(spec, folder, **options):
    return fm.run(fm.Analysis(spec, folder=folder), **QUICK | options)


def _events(folder, *names):
    return ak.concatenate([uproot.open(folder / f"{name}.root")["Events"].arrays() for name in names])


def _leptons(events, key):
    return ak.concatenate([events[f"Electron_{key}"], events[f"Muon_{key}"]], axis=1)


def _in_sr(events, weights, met="MET_pt", same_sign=True):
    charge = _leptons(events, "charge")
    chosen = (ak.num(charge) == 2) & ((ak.sum(charge, axis=1) != 0) == same_sign)
    return np.histogram(events[met].to_numpy(), SR_EDGES, weights=ak.to_numpy(weights * chosen * 1.0))[0]


def _all_tight(events):
    return ak.all(_leptons(events, "isTight"), axis=1)


def _all_real(events):
    """The matrix method's weight for tight events of real leptons."""
    weight = 1
    for i, name in enumerate(("Electron", "Muon")):
        pt, tight = (ak.flatten(events[f"{name}_{key}"]).to_numpy() for key in ("pt", "isTight"))
        r, f = REAL[i, np.digitize(pt, EDGES)], FAKE[i, np.digitize(pt, EDGES)]
        weight = weight * ak.prod(
            ak.unflatten(r * (tight - f) / (r - f), ak.num(events[f"{name}_pt"])), axis=1
        )
    return weight


def test_simulated_yields_and_their_variations(original, by_matrix):
    events, sample = _events(original, "ttw"), by_matrix.regions["SR"].samples["ttW"]
    weights = events.genWeight * _all_tight(events) * 0.0008 * example.LUMINOSITY / ak.sum(events.genWeight)
    nominal, up = _in_sr(events, weights), _in_sr(events, weights * events.puUp)
    sides = {
        "luminosity": (1.017 * nominal, 0.983 * nominal),
        "ttW_theory": (1.2 * nominal, 0.85 * nominal),
        "pileup": (up, 2 * nominal - up),
        "met_scale": (_in_sr(events, weights, "MET_pt_up"), _in_sr(events, weights, "MET_pt_down")),
    }
    assert sample.prefit.value == pytest.approx(nominal)
    for name, (hi, lo) in sides.items():
        assert (*sample.variations[name].up, *sample.variations[name].down) == pytest.approx([*hi, *lo])
    variance = _in_sr(events, weights**2) + sum(((hi - lo) / 2) ** 2 for hi, lo in sides.values())
    assert sample.prefit.error == pytest.approx(np.sqrt(variance), rel=0.02)


def test_data_matrix_fakes_and_flips(original, by_matrix):
    data, region = _events(original, "data_1", "data_2"), by_matrix.regions["SR"]
    assert region.data == tuple(_in_sr(data, _all_tight(data)))
    assert region.samples["fakes"].prefit.value == pytest.approx(
        _in_sr(data, _all_tight(data) - _all_real(data))
    )
    electrons, rate = ak.num(data.Electron_pt), example.FLIP_RATE
    p = electrons * rate * (1 - rate) ** np.maximum(electrons - 1, 0)
    flips = _in_sr(data, _all_real(data) * p / (1 - p), same_sign=False)
    assert region.samples["flips"].prefit.value == pytest.approx(flips)


def test_the_command_writes_everything_and_its_fit_is_that_of_the_workspace(folder, cli):
    options = "--calculator asymptotic --gof-toys 0 --json --style CMS --export combine"
    result = cli("run", folder / "analysis.yaml", "-o", "out", *options.split())
    out = folder.parent / "out"
    assert json.loads((out / "results.json").read_text()) == result
    assert {"yields.csv", "yields.tex", "report.html", "SR_prefit.pdf", "summary.pdf", "datacard.txt"} <= {
        path.name for path in out.iterdir()
    }
    assert result["fit"] == cli("fit", out / "workspace.json", "--gof-toys", 0, "--json")
    assert result["limit"] == cli(
        "limit", out / "workspace.json", "--calculator", "asymptotic", "--gof-toys", 0, "--json"
    )
    fit, control = result["fit"], result["regions"]["CR"]
    assert abs(fit["parameters"]["mu_WZ"] - example.WZ_EXCESS) < 3 * fit["uncertainties"]["mu_WZ"]
    fakes = result["regions"]["SR"]["samples"]["fakes"]["postfit"]
    assert fakes["sum"] + control["samples"]["fakes"]["postfit"]["sum"] == pytest.approx(
        fit["fake_rate"]["value"]
    )
    # A free normalisation makes the control region's background follow its count.
    assert control["background"]["postfit"]["sum_error"] == pytest.approx(control["data"][0] ** 0.5, rel=0.07)


def test_a_validation_region_does_not_pull_the_fit(folder):
    spec = _spec(folder)
    with_it = _run(spec, folder)
    del spec["regions"][1]
    assert _run(spec, folder).fit.parameters == pytest.approx(with_it.fit.parameters, abs=1e-5)


@pytest.mark.parametrize("method", ["A", "B"])
def test_nothing_depends_on_the_tight_events_of_a_blind_region(folder, cli, method):
    path, outputs = folder / "analysis.yaml", []
    path.write_text(path.read_text().replace("blind: false", "blind: true"))
    for _ in range(2):
        printed = cli(
            "run",
            path,
            "-o",
            "out",
            "--method",
            method,
            "--calculator",
            "asymptotic",
            "--gof-toys",
            0,
            "--no-cache",
        ).output
        files = {file.name: file.read_bytes() for file in (folder.parent / "out").iterdir()}
        outputs.append(files | {"printed": printed[printed.index('note: "nonclosure') :]})
        data = _events(folder, "data_1")
        hidden = _all_tight(data) & (data.MET_pt > 100) & (abs(ak.sum(_leptons(data, "charge"), axis=1)) == 2)
        data = ak.concatenate([data[hidden], data, data[hidden]])
        write_trees(folder / "data_1.root", Events={key: data[key] for key in data.fields if key[0] != "n"})
    assert [name for name in outputs[0] if outputs[0][name] != outputs[1][name]] == []
    result = json.loads(outputs[0]["results.json"])
    assert (
        result["regions"]["SR"]["data"]
        is result["limit"]["CLs"]["observed"]
        is result["fit"]["n_tight"]
        is None
    )
    if method == "B":
        counts = json.loads(outputs[0]["workspace.json"])["observations"][0]["data"]
        tight = [sum(n for label, n in own.items() if ":L" not in label) for own in counts]
        assert tight == pytest.approx(result["regions"]["SR"]["background"]["postfit"]["value"], rel=1e-4)


def test_fakes_are_never_negative_and_an_empty_bin_has_an_upper_error(folder):
    spec = _spec(folder)
    spec["regions"][0]["bins"]["edges"] = [100, 250, 300, 350, 400, 450, 500, 600, 3000, 4000]
    matrix, fitted = (_run(spec, folder, method=method).regions["SR"].samples["fakes"] for method in "AB")
    assert min(matrix.prefit.value) < 0 == matrix.prefit.error[-1]
    for stage in (fitted.prefit, fitted.postfit):
        assert min(stage.value) >= 0
        assert min(stage.error) > 0.5 * 1.84 * FAKE.min()


def test_counts_are_cached_until_a_file_or_a_cut_changes(folder, monkeypatch):
    spec, read, count_file = _spec(folder), [], counted_files._count_file
    monkeypatch.setattr(
        counted_files, "_count_file", lambda n, task: read.append(task.given.path) or count_file(n, task)
    )

    def files_read():
        read.clear()
        result = _run(spec, folder, method="A", cache=True)
        return len(read), result

    (first, fresh), (second, cached) = files_read(), files_read()
    assert (first, second, fresh.to_dict()) == (5, 0, cached.to_dict())
    shutil.copyfile(folder / "data_2.root", folder / "data_1.root")
    assert files_read()[0] == 1
    spec["regions"][0]["cut"] += " and pt[0] > 20"
    assert files_read()[0] == 5


def test_eras_and_other_files_add_up(folder):
    spec = _spec(folder)
    whole = _run(spec, folder, method="A").regions["SR"]
    shutil.copyfile(folder / "maps.csv", folder / "maps_2.csv")
    for name in ("wz", "ttw", "signal"):
        for era in "12":
            shutil.copyfile(folder / f"{name}.root", folder / f"{name}_{era}.root")
    for sample in spec["samples"]:
        sample["files"] = sample["files"].replace("_*", "").replace(".root", "_{era}.root")
    del spec["luminosity"]
    spec["eras"] = [
        {"name": "1", "luminosity": 40_000},
        {"name": "2", "luminosity": 100_000, "efficiencies": "maps_2.csv"},
    ]
    spec["systematics"] += [
        {"name": "late", "eras": ["2"], "up": 1.14},
        {"name": "generator", "samples": ["ttW"], "up": {"files": "signal_{era}.root"}},
    ]
    split = _run(spec, folder, method="A").regions["SR"]
    for name, sample in whole.samples.items():
        assert split.samples[name].prefit.value == pytest.approx(sample.prefit.value)
    variations = split.samples["ttW"].variations
    assert variations["late"].up == pytest.approx(1.1 * np.array(whole.samples["ttW"].prefit.value))
    assert variations["generator"].up == pytest.approx(2 * np.array(whole.samples["signal"].prefit.value))


def test_each_signal_gets_the_limit_of_its_patch(folder):
    spec = _spec(folder)
    spec["samples"].append(spec["samples"][-1] | {"name": "double", "cross_section": 0.0008})
    result = _run(spec, folder, output=folder / "out", limits=True, method="C", calculator="asymptotic")
    single, double = (point.limit.CLs.observed for point in result.limit.points)
    assert single == pytest.approx(2 * double, rel=0.01)
    patches = folder / "out" / "patchset.json"
    assert len(pyhf.PatchSet(json.loads(patches.read_text()))) == 2
    again = fm.limit(
        folder / "out" / "workspace.json", "C", patch=patches, calculator="asymptotic", gof_toys=0
    )
    assert [point.limit.CLs.observed for point in again.points] == pytest.approx([single, double])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("normfactor: mu_WZ", "normfacter: mu_WZ", "normfactor"),
        ("samples: [ttW]", "samples: [ttw]", "ttW"),
        ("genWeight * puUp", "genWeight * puUP", "puUp"),
        ("MET_pt: MET_pt_up", "MET_pt: MET_pt_Up", "MET_pt_up"),
        ("data_*.root", "dato_*.root", "no file"),
        ("selection: 3T, cut: count() == 3", "selection: 2T", "share events"),
        ("cross_section: 0.0008", "cross_section: !!python/object/apply:os.getcwd []", "tag"),
    ],
)
def test_a_slip_is_reported_with_its_line(folder, cli, old, new, message):
    path = folder / "analysis.yaml"
    text = path.read_text()
    line = text[: text.index(old)].count("\n") + 1
    path.write_text(text.replace(old, new))
    for command in (["run", path, "-o", "out"], ["validate", path]):
        error = cli(*command, status=1).stderr
        assert f"line {line}" in error
        assert message in error


def test_a_broken_file_stops_the_run_by_name(folder, cli):
    (folder / "data_2.root").write_bytes((folder / "data_2.root").read_bytes()[:9000])
    assert "data_2.root" in cli("run", folder / "analysis.yaml", "-o", "out", status=1).stderr


def test_dask_gives_the_same_result(folder):
    from distributed import Client

    with Client(processes=False, n_workers=1, threads_per_worker=2, dashboard_address=None) as client:
        spread = _run(_spec(folder), folder, method="A", scheduler=client)
    assert spread.to_dict() == _run(_spec(folder), folder, method="A").to_dict()


def test_the_saved_format_opens(original):
    spec = fm.Analysis.load(SAVED_ANALYSIS).to_dict()
    assert fm.validate(fm.Analysis(spec, folder=original)).valid


@pytest.mark.parametrize("method", ["A", "B"])
def test_pythia_events(public, tmp_path, method):
    expected = runpy.run_path(str(public.parent / "analysis" / "make.py"))["make"](tmp_path)
    result = fm.run(tmp_path / "analysis.yaml", method=method, **QUICK)
    for name, region in result.regions.items():
        assert region.data == tuple(expected["data"][name])
        for key in ("WZ", "signal"):
            sample, sides = region.samples[key], region.samples[key].variations
            found = sample.prefit.value, sides["pileup"].up, sides["jes"].up, sides["jes"].down
            assert np.array(found) == pytest.approx(np.array([own[name] for own in expected[key].values()]))
        assert region.samples["flips"].prefit.value == pytest.approx(expected["flips"][name])
        fakes = region.samples["fakes"]
        if method == "A":
            assert fakes.prefit.value == pytest.approx(expected["matrix_fakes"][name])
        for stage in (fakes.prefit, fakes.postfit):
            assert (
                abs(np.subtract(stage.value, expected["true_fakes"][name])) < 2 * np.array(stage.error)
            ).all()


def test_negative_weights_that_cancel_keep_their_error(folder):
    events, spec = _events(folder, "ttw"), _spec(folder)
    is_last = events.MET_pt.to_numpy() > 200
    signs = np.resize([1.0, -1.0], len(events))
    weights = np.where(is_last, -signs if _in_sr(events, signs * _all_tight(events))[2] > 0 else signs, 1)
    columns = {key: events[key] for key in events.fields if key[0] != "n"}
    write_trees(
        folder / "ttw.root", Events=columns | {"genWeight": weights}, Runs={"genEventSumw": np.array([8e3])}
    )
    result = _run(spec, folder)
    assert result.regions["SR"].samples["ttW"].prefit.value[2] <= 0
    assert any("its weights in bin 2 sum to" in text for text in result.warnings)
    assert result.regions["SR"].background.postfit.error[2] > 0.2
    (ttw,) = (own for own in result.workspace["channels"][0]["samples"] if own["name"] == "ttW")
    assert ttw["modifiers"][-1]["data"][2] > 0.2


def test_event_weights_give_the_same_flips(folder, by_matrix):
    layout = _spec(folder)["layout"] | {"cut": "count() == 2"}
    result = fm.weights(
        str(folder / "data_*.root"), efficiencies=folder / "maps.csv", selection="2T,SS", layout=layout,
        flips=folder / "flips.csv", histograms={"MET_pt": SR_EDGES},
    )  # fmt: skip
    assert result.flips.histograms["MET_pt"].values == pytest.approx(
        by_matrix.regions["SR"].samples["flips"].prefit.value
    )
