"""The files for Combine, ROOT and cabinetry give our results. Three checks are optional: that in ROOT, that with
``combine`` on the PATH, and that with its parser alone, for which COMBINE_SOURCE names a checkout."""

import importlib
import os
import runpy
import shutil
import subprocess
import sys
import types
from pathlib import Path

import numpy as np
import pyhf
import pytest
import uproot

import fakemodel as fm
from tests.frameworks.datacard import Datacard
from tests.helpers import write_saved_analysis

TESTS = Path(__file__).parent.parent
SHARED = TESTS.parent.parent / "shared"
REFERENCES = sorted(path.stem for path in (TESTS / "reference").glob("*.json") if path.stem != "expected")
CASES = [*REFERENCES, "modifiers", "empty", "example", "pythia", "rpc2l0b", "rpc3lss1b"]


def _modifier(name, kind, data=None):
    return {"name": name, "type": kind, "data": data}


def _plain(channels, parameters=()):
    """``channels`` are by name: the counts, and by sample its yields and modifiers."""
    return {
        "version": "1.0.0",
        "channels": [
            {
                "name": name,
                "samples": [{"name": k, "data": y, "modifiers": m} for k, (y, m) in samples.items()],
            }
            for name, (_, samples) in channels.items()
        ],
        "observations": [{"name": name, "data": counts} for name, (counts, _) in channels.items()],
        "measurements": [{"name": "m", "config": {"poi": "mu", "parameters": list(parameters)}}],
    }


def _all_modifiers():
    lumi, free = _modifier("lumi", "lumi"), _modifier("shape", "shapefactor")
    jes = _modifier("jes", "histosys", {"hi_data": [33, 21], "lo_data": [28, 19.5]})
    signal = [_modifier("mu", "normfactor"), lumi, _modifier("own", "staterror", [0.3, 0.8])]
    top = [jes, _modifier("jes", "normsys", {"hi": 1.05, "lo": 0.9}), _modifier("held", "normfactor"), lumi]
    samples = {
        "s": ([4, 9], signal),
        "top": ([30, 20], [*top, _modifier("mc", "shapesys", [2, 2])]),
        "qcd": ([5, 5], [free]),
    }
    settings = [
        {"name": "lumi", "auxdata": [1], "sigmas": [0.03], "inits": [1], "bounds": [[0.5, 1.5]]},
        {"name": "held", "fixed": True, "inits": [1.2]},
    ]
    return _plain({"SR": ([44, 27], samples), "CR": ([61, 38], {"qcd": ([50, 50], [free])})}, settings)


def _empty_bin():
    category = fm.Category("mu", 0.9, 0.3)
    parts = [
        fm.Signal(fm.Tree(1), [1, 2]),
        fm.Background(fm.Tree(1), [3, 1e-3], name="prompt"),
        fm.Fakes(fm.Tree(1), nonclosure={"closure": 0.2}),
    ]
    observed = [{"mu:T": 14, "mu:L": 25}, {"mu:T": 1}]
    return fm.Workspace.build(categories=[category], selection="1T", components=parts, observed=observed)


@pytest.fixture(scope="module", params=CASES)
def case(request, tmp_path_factory):
    """The arguments of ``reduce``."""
    name, folder = request.param, tmp_path_factory.mktemp("case")
    if name in REFERENCES:
        return {"workspace": TESTS / "reference" / f"{name}.json"}
    if name in ("modifiers", "empty"):
        return {"workspace": _all_modifiers() if name == "modifiers" else _empty_bin()}
    if name == "example":
        write_saved_analysis(folder)
    elif not SHARED.exists():
        pytest.skip("needs ../shared")
    elif name == "pythia":
        runpy.run_path(str(SHARED / "analysis" / "make.py"))["make"](folder)
    else:
        stem = SHARED / "public" / f"atlas_ss3l_{name}"
        return {"workspace": f"{stem}_bkg.json.gz", "patch": f"{stem}_patch.json"}
    return {"workspace": fm.run(folder / "analysis.yaml", limits=False, gof_toys=0, cache=False).workspace}


def _our_limit(reduced):
    return fm.limit(reduced, calculator="asymptotic", gof_toys=0).CLs.observed


def test_the_card_gives_our_limit(case, tmp_path):
    ours = _our_limit(fm.reduce(**case, format="combine", output=tmp_path / "card.txt"))
    theirs = Datacard(tmp_path / "card.txt").limit(ours)
    print(f"combine {theirs / ours - 1:+.2%}")
    assert theirs == pytest.approx(ours, rel=0.03)


@pytest.mark.skipif(not shutil.which("combine"), reason="needs Combine")
def test_combine_gives_our_limit(case, tmp_path):
    reduced = fm.reduce(**case, format="combine", output=tmp_path / "card.txt")
    ours = fm.limit(reduced, calculator="asymptotic", gof_toys=0).CLs
    # Without strict bounds, Combine 10.6 sets r outside its range, which ROOT 6.40 refuses.
    bounds = ["--strictBounds", "--rMax", str(2 * max(ours.observed, *ours.expected))]
    subprocess.run(["combine", "-M", "AsymptoticLimits", "card.txt", *bounds], cwd=tmp_path, check=True)
    with uproot.open(next(tmp_path.glob("higgsCombine*.root"))) as file:
        limits = dict(zip(*file["limit"].arrays(["quantileExpected", "limit"], library="np", how=tuple)))
    observed, median = limits[-1], limits[0.5]
    print(f"Combine {observed / ours.observed - 1:+.2%}, median {median / ours.expected[2] - 1:+.2%}")
    assert [observed, median] == pytest.approx([ours.observed, ours.expected[2]], rel=0.03)


@pytest.mark.skipif("COMBINE_SOURCE" not in os.environ, reason="needs a checkout of Combine")
def test_combine_parses_the_card(case, tmp_path, monkeypatch):
    package = types.ModuleType("HiggsAnalysis.CombinedLimit")
    package.__path__ = [str(Path(os.environ["COMBINE_SOURCE"], "python"))]
    monkeypatch.setitem(sys.modules, "HiggsAnalysis", types.ModuleType("HiggsAnalysis"))
    monkeypatch.setitem(sys.modules, package.__name__, package)
    parser = importlib.import_module(f"{package.__name__}.DatacardParser")
    fm.reduce(**case, format="combine", output=tmp_path / "card.txt")
    flags = dict.fromkeys(
        ("stat", "noJMax", "allowNoSignal", "allowNoBackground", "verbose", "nuisancesToExclude")
    )
    with open(tmp_path / "card.txt") as stream:
        card = parser.parseCard(stream, types.SimpleNamespace(bin=True, **flags))
    ours = Datacard(tmp_path / "card.txt")
    assert [(b, p) for b, p, _ in card.keyline] == [(c["bin"], c["name"]) for c in ours.columns]
    assert {entry[0] for entry in card.systs} == set(ours.constraints)


def test_cabinetry_gives_our_limit(case, tmp_path):
    cabinetry = pytest.importorskip("cabinetry")
    reduced = fm.reduce(**case, format="histograms", output=tmp_path / "templates.root")
    configuration = cabinetry.configuration.load(tmp_path / "templates.yml")
    cabinetry.templates.collect(configuration)
    cabinetry.templates.postprocess(configuration)
    model, data = cabinetry.model_utils.model_and_data(cabinetry.workspace.build(configuration))
    ours, bounds = _our_limit(reduced), model.config.suggested_bounds()
    bounds[model.config.poi_index] = (0, 3 * ours)
    start = model.config.suggested_init()
    start[model.config.poi_index] = ours / 2
    below, above = (float(pyhf.infer.hypotest(f * ours, data, model, start, bounds)) for f in (0.98, 1.02))
    print(f"cabinetry {-0.02 + 0.04 * np.log(below / 0.05) / np.log(below / above):+.2%}")
    assert below > 0.05 > above


@pytest.mark.filterwarnings("ignore")
def test_root_gives_our_q(case, tmp_path):
    root = pytest.importorskip("ROOT")
    root.RooMsgService.instance().setGlobalKillBelow(root.RooFit.FATAL)
    reduced = fm.reduce(**case, format="hs3", output=tmp_path / "model.json")
    workspace = root.RooWorkspace("w")
    assert root.RooJSONFactoryWSTool(workspace).importJSON(str(tmp_path / "model.json"))
    config, data = workspace.obj("ModelConfig"), workspace.data("obsData")
    nll = config.GetPdf().createNLL(data, GlobalObservables=config.GetGlobalObservables() or root.RooArgSet())
    poi, mu = config.GetParametersOfInterest().first(), _our_limit(reduced)
    poi.setRange(0, 3 * mu)

    def lowest():
        minimizer = root.RooMinimizer(nll)
        minimizer.setPrintLevel(-1)
        minimizer.setEps(0.01)
        minimizer.minimize("Minuit2", "Migrad")
        return nll.getVal()

    poi.setVal(mu)
    poi.setConstant(True)
    fixed = lowest()
    poi.setConstant(False)
    q, ours = 2 * (fixed - lowest()), fm.cls(reduced, mu=mu, calculator="asymptotic").q
    print(f"ROOT {q / ours - 1:+.3%}")
    assert q == pytest.approx(ours, rel=0.01)
    nuisances = config.GetNuisanceParameters() or ()
    assert not any(parameter.GetName().startswith("nom_") for parameter in nuisances)
    assert len(config.GetGlobalObservables() or ()) > 0


@pytest.mark.parametrize("kind", ["combine", "histograms"])
def test_names_cannot_break_a_card_or_collapse(kind, tmp_path):
    def shape(name, size):
        return _modifier(name, "histosys", {"hi_data": [10 + size], "lo_data": [10 - size]})

    samples = {
        "sig\nrate 1": ([5], [_modifier("mu", "normfactor")]),
        "t t": ([10], [shape("1 jes", 1), shape("r", 2)]),
        "t_t": ([10], [shape("1_jes", 3), shape("a_b", 2)]),
        "t_t_a": ([10], [shape("b", 1)]),
        "data_obs": ([10], []),
    }
    spec = _plain({"2 l/#": ([41], samples), "2_l_": ([44], samples)})
    ours = _our_limit(fm.reduce(spec, format=kind, output=tmp_path / "out"))
    with uproot.open(next(tmp_path.glob("*.root"), tmp_path / "out")) as file:
        assert len(set(file.keys(cycle=False, filter_classname="TH1D"))) == 2 * (6 + 2 * 5)
    if kind == "combine":
        assert Datacard(tmp_path / "out").limit(ours) == pytest.approx(ours, rel=0.03)


def test_the_loose_fakes_are_the_closed_form_whatever_is_tight():
    """One object: the loose count less the prompt ones, times f / (1 - f); and 1.84 of them for an empty bin."""
    spec = _empty_bin().to_dict()
    for tight in (0, 14, 90):
        spec["observations"][0]["data"][0]["mu:T"] = tight
        settings = fm.reduce(spec, fakes_from="loose")["measurements"][0]["config"]["parameters"]
        (rate,) = (entry for entry in settings if entry["name"] == "fake_rate_SR")
        assert rate["auxdata"] == pytest.approx([(25 - 3 / 9) * 3 / 7, 0], abs=1e-4)
    fakes = fm.reduce(spec, fakes_from="loose")["channels"][0]["samples"][2]
    assert fakes["modifiers"][0]["data"][1] == pytest.approx(1.841 * 3 / 7, rel=0.005)
    assert fakes["modifiers"][1] == _modifier("closure", "normsys", {"hi": 1.2, "lo": 0.8})


def test_a_format_says_what_it_cannot_hold(tmp_path, caplog):
    negative = _plain(
        {
            "SR": (
                [9, 9],
                {"s": ([1, 1], [_modifier("mu", "normfactor")]), "a": ([9, 9], []), "b": ([-1, 2], [])},
            )
        }
    )
    fm.reduce(negative, format="combine", output=tmp_path)
    assert 'negative yields are set to 0: "b" in "SR"' in caplog.text
    with pytest.raises(fm.InputError, match="needs an output file"):
        fm.reduce(negative, format="combine")
