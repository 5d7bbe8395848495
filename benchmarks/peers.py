"""Other HistFactory engines beside ours, on the same inputs and on one core. Each runs only if it is installed."""

import json
import tempfile
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pyhf
from matplotlib.figure import Figure

import fakemodel as fm
from benchmarks.measuring import PUBLIC, ROOT, cpu_times, line
from fakemodel.workspace.loading import open_workspace

PUBLISHED = {"same-sign": "ss3l_rpc2l0b", "three-lepton": "3l_onshell", "sleptons": "sleptons"}
BINS = (4, 12, 40, 120, 400, 1200)
SLOW = 4  # seconds, after which an engine sits out the larger models


def _our_cls(text):
    return fm.cls(json.loads(text), mu=1, calculator="asymptotic", workers=1).CLs


def _pyhf_cls(text):
    workspace = pyhf.Workspace(json.loads(text))
    model = workspace.model()
    return float(pyhf.infer.hypotest(1.0, workspace.data(model), model))


def _nextstat():
    import nextstat

    nextstat.set_threads(1)
    return nextstat


def _published(name, workspace):
    text = json.dumps(workspace.to_dict())
    loads = (lambda: fm.Workspace(json.loads(text)), lambda: pyhf.Workspace(json.loads(text)).model())
    (ours, theirs), _ = cpu_times(*loads)
    line(
        f"{name}: load, times as fast as pyhf",
        f"{ours:.3g} s against {theirs:.3g} s",
        theirs / ours,
        at_least=10,
    )
    if not find_spec("nextstat"):
        return
    peer = _nextstat()
    model, toys = peer.from_pyhf(text), {"same-sign": 400, "three-lepton": 100, "sleptons": 4}[name]
    fm.fit(workspace, gof_toys=0)
    # Each engine has its model already; ours is built by the first command on a workspace.
    (ours, fit), _ = cpu_times(partial(fm.fit, workspace, gof_toys=0), partial(peer.fit, model))
    line("  fit, times as fast as nextstat", f"{ours:.3g} s against {fit:.3g} s", fit / ours, at_least=1)
    (ours, theirs), found = cpu_times(
        partial(_our_cls, text), lambda: peer.hypotest(1.0, peer.from_pyhf(text))
    )
    detail = f"{ours:.3g} s against {theirs:.3g} s; CLs {found[0]:.5f} and {found[1]:.5f}"
    line("  text to asymptotic CLs", detail, theirs / ours, at_least=1)
    assert abs(found[0] - found[1]) < 1e-3
    mu = 3.0 if name == "same-sign" else 1.0
    few, many = cpu_times(
        *(partial(fm.cls, workspace, mu=mu, toys=n * toys, gof_toys=0, workers=1) for n in (1, 3)), rounds=2
    )[0]
    ours = (many - few) / (4 * toys)
    line("  one toy, in nextstat's fits", f"{ours * 1e3:.3g} ms", ours / fit, at_most=1)
    if name == "same-sign":
        theirs = cpu_times(partial(peer.hypotest_toys, mu, model, n_toys=100))[0][0] / 200
        line(
            "  one toy, times as fast as nextstat",
            f"against {theirs * 1e3:.3g} ms",
            theirs / ours,
            at_least=25,
        )


def synthetic(bins):
    """Two backgrounds with eight systematics, and a statistical error in each bin."""
    rng, samples = np.random.default_rng(0), []
    for name in ("a", "b"):
        nominal = rng.uniform(20, 60, bins)
        modifiers = [{"name": "stat", "type": "staterror", "data": (0.05 * nominal).tolist()}]
        for i in range(8):
            shift = nominal * rng.normal(0.02, 0.03, bins)
            sides = {"hi_data": (nominal + shift).tolist(), "lo_data": (nominal - 0.9 * shift).tolist()}
            modifiers.append({"name": f"syst{i}", "type": "histosys", "data": sides})
        samples.append({"name": name, "data": nominal.tolist(), "modifiers": modifiers})
    counts = rng.poisson(np.add(samples[0]["data"], samples[1]["data"])).tolist()
    signal = (rng.exponential(20 / bins**0.5, bins)).tolist()
    samples.append(
        {"name": "s", "data": signal, "modifiers": [{"name": "mu", "type": "normfactor", "data": None}]}
    )
    return {
        "version": "1.0.0",
        "channels": [{"name": "SR", "samples": samples}],
        "observations": [{"name": "SR", "data": counts}],
        "measurements": [{"name": "m", "config": {"poi": "mu", "parameters": []}}],
    }


def _roofit_cls(path):
    import ROOT as root

    root.RooMsgService.instance().setGlobalKillBelow(root.RooFit.FATAL)
    workspace = root.RooWorkspace("w")
    root.RooJSONFactoryWSTool(workspace).importJSON(str(path))
    signal = workspace.obj("ModelConfig")
    background, poi = signal.Clone("b"), signal.GetParametersOfInterest().first()
    for config, mu in ((background, 0), (signal, 1)):
        poi.setVal(mu)
        config.SetSnapshot(root.RooArgSet(poi))
    root.RooStats.AsymptoticCalculator.SetPrintLevel(-1)
    calculator = root.RooStats.AsymptoticCalculator(workspace.data("obsData"), background, signal)
    calculator.SetOneSided(True)
    result = calculator.GetHypoTest()
    result.SetBackgroundAsAlt(True)
    return result.CLs()


def _engines(spec, folder):
    text = json.dumps(spec)
    engines = {"fakemodel": partial(_our_cls, text), "pyhf": partial(_pyhf_cls, text)}
    if find_spec("nextstat"):
        engines["nextstat"] = lambda: _nextstat().hypotest(1.0, _nextstat().from_pyhf(text))
    if find_spec("ROOT"):
        fm.reduce(spec, format="hs3", output=folder / "model.json")
        engines["RooFit"] = partial(_roofit_cls, folder / "model.json")
    return engines


def sizes():
    """Also draws the figure of the docs."""
    curves = {}
    with tempfile.TemporaryDirectory() as folder:
        for function in _engines(synthetic(2), Path(folder)).values():
            function()
        for bins in BINS:
            engines = _engines(synthetic(bins), Path(folder))
            engines = {k: f for k, f in engines.items() if k not in curves or curves[k][-1][1] < SLOW}
            times, found = cpu_times(*engines.values(), rounds=9)
            for name, seconds, cls in zip(engines, times, found):
                line(f"{bins + 9} parameters, {name}", f"{seconds:.3g} s; CLs {cls:.5f}")
                assert abs(cls - found[0]) < 0.02 * found[0] + 1e-4
                curves.setdefault(name, []).append((bins + 9, seconds))
            if "nextstat" in engines:
                line("  times as fast as nextstat", "", curves["nextstat"][-1][1] / times[0], at_least=1)
    figure = Figure((6, 3.8), layout="constrained")
    axes = figure.subplots()
    for (name, points), marker in zip(curves.items(), "os^d"):
        axes.loglog(*zip(*points), marker=marker, label=name)
    axes.set(xlabel="parameters", ylabel="CPU seconds, from JSON to asymptotic CLs")
    axes.legend(frameon=False)
    figure.savefig(ROOT / "docs" / "figures" / "engines.png", dpi=110)


def peers():
    for name, stem in PUBLISHED.items() if PUBLIC.is_dir() else ():
        _published(
            name, open_workspace(PUBLIC / f"atlas_{stem}_bkg.json.gz", PUBLIC / f"atlas_{stem}_patch.json")
        )
