"""Workspaces that several test files use."""

import json
from pathlib import Path

import pytest

import fakemodel as fm
from fakemodel.examples.analysis import write_analysis
from fakemodel.likelihood.model import CompiledModel
from fakemodel.workspace.loading import open_setup

ROOT = Path(__file__).parent.parent
REFERENCE = ROOT / "tests" / "reference"
EXPECTED = json.loads((REFERENCE / "expected.json").read_text())
SINGLE_BINS = EXPECTED.pop("single_bin")


def reference(name):
    return json.loads((REFERENCE / f"{name}.json").read_text())


def close(expected):
    """The tolerance of the reference values."""
    return pytest.approx(expected, rel=0.002, abs=0.002)


def model_of(workspace):
    return CompiledModel(open_setup(workspace))


def modifier(name, kind, data=None):
    return {"name": name, "type": kind, "data": data}


def sample(name, data, *modifiers):
    return {"name": name, "data": list(data), "modifiers": list(modifiers)}


def plain(signal, backgrounds, observed, parameters=()):
    """A pyhf workspace with one channel."""
    samples = [sample("signal", signal, modifier("mu", "normfactor")), *backgrounds]
    return {
        "version": "1.0.0",
        "channels": [{"name": "SR", "samples": samples}],
        "observations": [{"name": "SR", "data": list(observed)}],
        "measurements": [{"name": "m", "config": {"poi": "mu", "parameters": list(parameters)}}],
    }


def single_bin(n, b, sigma, signal=1.0):
    """Poisson(n | mu * signal + b) Gauss(b, sigma), in the form that ``reduce`` writes."""
    if sigma == 0:
        return plain([signal], [sample("fakes", [b])], [n])
    settings = {
        "name": "b",
        "auxdata": [b],
        "inits": [max(b, 0.1)],
        "bounds": [[0, 2 * (n + abs(b)) + 20 * sigma]],
    }
    return plain([signal], [sample("fakes", [1.0], modifier("b", "staterror", [sigma]))], [n], [settings])


def dilepton(observed, real=(0.8, 0.9), fake=(0.1, 0.2), fakes=None, selection=">=2T"):
    return fm.Workspace.build(
        categories=[fm.Category(name, r, f) for name, r, f in zip("ab", real, fake)],
        selection=selection,
        components=[fm.Signal(fm.Tree(2, beta=[0.6, 0.4])), fakes or fm.Fakes(fm.Tree(2))],
        observed=observed,
    )


SAVED_ANALYSIS = ROOT / "tests" / "formats" / "analysis-1.yaml"


def write_saved_analysis(folder):
    """The example's events, with the analysis file of the first release: one signal, and plain weights."""
    write_analysis(folder)
    (folder / "signal_400_100.root").rename(folder / "signal.root")
    (folder / "analysis.yaml").write_text(SAVED_ANALYSIS.read_text())
