"""Draws the figures of the tutorial, the README, docs/likelihood.md and docs/measurements.md."""

import tempfile
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import fakemodel as fm
from benchmarks.measuring import ROOT
from fakemodel.examples.analysis import write_analysis
from fakemodel.examples.measurement import write_measurement
from fakemodel.examples.ntuples import write_tutorial

FOLDER = ROOT / "docs" / "figures"
FAKES, PROMPT, SIGNAL = "#ffa90e", "#3f90da", "#bd1f01"


def _method():
    """The worked example: 40.7 tight events of real leptons, whose efficiency is 0.9."""
    figure = Figure((7, 3.8), layout="constrained")
    axes, names = figure.subplots(), ["both tight", "one loose", "both loose"]
    of_real = np.array([1, 2 / 9, 1 / 81])
    prompt, signal = 30 * of_real, 10.7 * of_real
    axes.bar(
        names, [70, 130, 16] - prompt - signal, 0.5, prompt + signal, color=FAKES, label="with a fake lepton"
    )
    axes.bar(names, signal, 0.5, prompt, color=SIGNAL, label="signal")
    axes.bar(names, prompt, 0.5, color=PROMPT, label="real leptons, simulated")
    for start, end, bend in (((0.85, 133), (-0.05, 72), 0.35), ((2, 19), (0.27, 55), 0.15)):
        axes.annotate(
            "", end, start, arrowprops={"arrowstyle": "->", "lw": 1.6, "connectionstyle": f"arc3,rad={bend}"}
        )
    axes.text(0.05, 128, r"$\times F$", fontsize=14)
    axes.text(1.6, 48, r"$\times (-F^2)$", fontsize=14)
    axes.set(ylabel="events", ylim=(0, 155))
    axes.legend(frameon=False, loc="upper right")
    figure.savefig(FOLDER / "method.png", dpi=110)


def _sparse_bins(folder):
    keys = fm.Analysis.load(folder / "analysis.yaml").to_dict()
    edges = keys["regions"][0]["bins"]["edges"] = [200, 240, 280, 320, 360, 400, 450, 500, 600]
    figure = Figure((6.4, 3.6), layout="constrained")
    axes, centres = figure.subplots(), np.convolve(edges, [0.5, 0.5], "valid")
    for method, label, offset in (("A", "A: matrix method", -4), ("B", "B: likelihood", 4)):
        result = fm.run(
            fm.Analysis(keys, folder=folder), method=method, limits=False, gof_toys=0, cache=False
        )
        fakes = result.regions["SR"].samples["fakes"].prefit
        down = np.minimum(fakes.error, fakes.value) if method == "B" else fakes.error
        axes.errorbar(centres + offset, fakes.value, [down, fakes.error], fmt="o", label=label)
    axes.axhline(0, color="k", lw=0.8)
    axes.set(xlabel="missing transverse momentum [GeV]", ylabel="fakes per bin")
    axes.legend(frameon=False)
    figure.savefig(FOLDER / "templates.png", dpi=110)


def _one_region(folder):
    common, bins = {"layout": folder / "layout.json"}, {"pt": [10, 20, 40, np.inf]}
    real = fm.measure(folder / "z_probes.root", kind="real", bins=bins, **common)
    subtracted = {"prompt": folder / "control_prompt.root", "prompt_uncertainty": 0.1}
    fake = fm.measure(folder / "control.root", bins=bins, **subtracted, **common)
    simulated = {"signal": folder / "signal.root", "backgrounds": {"diboson": folder / "diboson.root"}}
    workspace = fm.build(
        folder / "data.root", efficiencies=[real, fake], selection="2T,SS", **simulated, **common
    )
    print(fm.fit(workspace).fake_rate)
    fm.plots.cls_scan(fm.limit(workspace), FOLDER / "tutorial_limit.png")


def figures():
    _method()
    with tempfile.TemporaryDirectory() as name:
        search, region = Path(name, "search"), Path(name, "region")
        write_analysis(search)
        write_tutorial(region)
        result = fm.run(search / "analysis.yaml", calculator="asymptotic", cache=False)
        fm.plots.summary(result, FOLDER / "analysis_summary.png", style="ATLAS")
        fm.plots.exclusion(result, FOLDER / "exclusion.png")
        _sparse_bins(search)
        _one_region(region)
        write_measurement(Path(name, "measurement"))
        result = fm.run(Path(name, "measurement", "analysis.yaml"), cache=False)
        fm.plots.unfolded(result, FOLDER / "unfolded.png")
