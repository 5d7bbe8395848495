"""Analyses of one electron in each event, whose right yields are sums of weights."""

import json
from pathlib import Path

import awkward as ak
import numpy as np
import pytest
import uproot

import fakemodel as fm

EDGES = [0, 100, 200]
RUNS = {"tree": "Runs", "branch": "genEventSumw"}
QUICK = {"limits": False, "gof_toys": 0, "cache": False, "workers": 1, "calculator": "asymptotic"}
in_empty_folder = pytest.mark.usefixtures("cli")


def events(size, first=0, share=9, **branches):
    """``share`` of 10 electrons are tight. ``met`` fills both bins, and every event has its own number."""
    i = first + np.arange(size)
    electron = {"pt": 20.0 + i % 61, "eta": (i % 37 - 18) / 10, "tight": (i % 10 < share).astype("i4")}
    return {
        "Electron": ak.zip(
            {name: ak.unflatten(column, np.ones(size, int)) for name, column in electron.items()}
        ),
        "run": np.ones(size, "u4"),
        "luminosityBlock": np.ones(size, "u4"),
        "event": (i + 1).astype("u8"),
        "met": 0.5 + i * 47 % 199,
        "genWeight": np.full(size, 2.0),
    } | branches


DATA, WZ, TT = events(200, 0, 6), events(300, 1000), events(200, 2000)


def electron(table, key):
    return ak.to_numpy(ak.flatten(table["Electron"][key]))


def tight(table, weight=1.0):
    """The weights of the tight events in each bin."""
    return np.histogram(table["met"], EDGES, weights=weight * electron(table, "tight") * 1.0)[0]


def scaled(table, factor=1.0):
    """The yields of a ``simulation`` of these events."""
    return 0.1 * tight(table, table["genWeight"] * factor)


def runs(total=1000):
    return {"genEventSumw": np.array([float(total)])}


def root(path, tree_weight=1.0, **objects):
    """A dict becomes a TTree."""
    Path(path).parent.mkdir(exist_ok=True)
    with uproot.recreate(path) as file:
        for name, content in objects.items():
            if not isinstance(content, dict):
                file[name] = content
                continue
            arrays = {key: ak.Array(value) for key, value in content.items()}
            tree = file.mktree(name, {key: array.type.content for key, array in arrays.items()})
            if tree_weight != 1:
                tree._cascading._metadata["fWeight"] = tree_weight  # as TTree::SetWeight does
            tree.extend(arrays)
    return path


def simulation(name="wz", table=None, **keys):
    """With a sum of weights of 1000, its scale is 0.1. A ``table`` is written as its file."""
    if table is not None:
        root(f"{name}.root", Events=table, Runs=runs())
    entry = {"name": name, "files": f"{name}.root", "weight": "genWeight"}
    return entry | {"cross_section": 1.0, "sum_of_weights": RUNS} | keys


def region(name="SR", edges=EDGES, **keys):
    return {"name": name, "selection": "1T", "bins": {"variable": "met", "edges": edges}} | keys


def layout(**keys):
    return {"tree": "Events", "objects": [{"flavour": "el", "prefix": "Electron_"}]} | keys


def analysis(*samples, data=None, path="analysis.yaml", **keys):
    """``data`` are the files of each stream. A key that is None is left out."""
    if data is None:
        data = [root(Path(path).with_name("data.root"), Events=DATA).name]
    streams = [{"name": f"data{i}", "role": "data", "files": files} for i, files in enumerate(data)]
    document = {
        "fakemodel_analysis": 1,
        "luminosity": 100,
        "layout": layout(),
        "efficiencies": {"real.el": 0.9, "fake.el": 0.2},
        "samples": [*streams, *samples],
        "regions": [region()],
    } | keys
    Path(path).write_text(
        json.dumps({key: own for key, own in document.items() if own is not None}, indent=1)
    )
    return path


def run(path, **options):
    return fm.run(path, **QUICK | options)


def prefit(result, sample="wz", name="SR"):
    return result.regions[name].samples[sample].prefit.value


def sides(result, systematic="x", sample="wz", name="SR"):
    own = result.regions[name].samples[sample].variations[systematic]
    return np.array([own.up, own.down])


def told(result, words):
    return any(words in text for text in result.warnings)


def write_correction(path, name, edges, **values):
    """A correctionlib file of pT and a variation."""
    binned = {"nodetype": "binning", "input": "pt", "edges": edges, "flow": "clamp"}
    content = [{"key": key, "value": binned | {"content": own}} for key, own in values.items()]
    body = {
        "name": name,
        "version": 1,
        "inputs": [{"name": "pt", "type": "real"}, {"name": "variation", "type": "string"}],
        "output": {"name": "value", "type": "real"},
        "data": {"nodetype": "category", "input": "variation", "content": content},
    }
    Path(path).write_text(json.dumps({"schema_version": 2, "corrections": [body]}))
