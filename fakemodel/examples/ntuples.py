"""Example ntuples: a simulated dilepton search, with a known truth."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from fakemodel.errors import InputError
from fakemodel.support.extras import require
from fakemodel.support.files import PathLike, atomic, make_folder, source_name
from fakemodel.support.json_documents import write_json

EDGES = [20.0, 40.0]  # of pT, within which the efficiencies are constant
REAL = np.array([[0.80, 0.88, 0.94], [0.86, 0.93, 0.97]])  # (flavour, pT bin)
FAKE = np.array([[0.10, 0.13, 0.17], [0.16, 0.13, 0.20]])
LAYOUT = {
    "tree": "Events",
    "objects": [
        {"flavour": "el", "prefix": "Electron_", "loose": "pt > 10 and abs(eta) < 2.5", "tight": "isTight"},
        {"flavour": "mu", "prefix": "Muon_", "loose": "pt > 10 and abs(eta) < 2.5", "tight": "isTight"},
    ],
    "simulation": {"weight": "genWeight"},
}
# By file: processes of (events, the nature of each lepton, the mean pT of a real one above 10 GeV, mean MET).
_FILES = {
    "data": [(60, "RR", 30, 60), (240, "RF", 30, 40), (100, "FF", 30, 30)],
    "signal": [(4000, "RR", 70, 150)],
    "diboson": [(6000, "RR", 30, 60)],
    "control": [(20_000, "F", 30, 20), (600, "R", 30, 40)],
    "control_prompt": [(6000, "R", 30, 40)],
    "z_probes": [(20_000, "R", 30, 20)],
    "ttbar": [(20_000, "RF", 30, 40)],
}
_WEIGHTS = {"signal": 0.005, "diboson": 0.01, "control_prompt": 0.1, "ttbar": 0.012}


def simulate(
    rng: np.random.Generator,
    events: int,
    natures: str,
    hardness: float,
    met: float,
    flips: float | None = None,
) -> Any:
    """Charges are random; with ``flips`` they are opposite, and an electron's is wrong with that probability."""
    ak, shape = require("awkward", "events"), (events, len(natures))
    fake, muon = np.array([letter == "F" for letter in natures]), rng.integers(0, 2, shape)
    pt = (10 + rng.exponential(np.where(fake, 10, hardness), shape)).astype(np.float32)
    tight = rng.random(shape) < np.where(
        fake, *(table[muon, np.digitize(pt, EDGES)] for table in (FAKE, REAL))
    )
    charge = rng.choice(np.array([-1, 1], np.int8), shape)
    if flips is not None:
        charge[:, 1] = -charge[:, 0]
        charge[(muon == 0) & (rng.random(shape) < flips)] *= -1
    fields = {
        "pt": pt,
        "eta": rng.uniform(-2.4, 2.4, shape).astype(np.float32),
        "charge": charge,
        "isTight": tight,
    }
    columns = {
        name: ak.unflatten(
            ak.zip({key: values[muon == i] for key, values in fields.items()}), (muon == i).sum(axis=1)
        )
        for i, name in enumerate(("Electron", "Muon"))
    }
    return ak.Array(columns | {"MET_pt": rng.exponential(met, events).astype(np.float32)})


def new_folder(folder: PathLike, names: Iterable[str]) -> None:
    make_folder(folder)
    if taken := [name for name in names if Path(folder, name).exists()]:
        raise InputError(f"{source_name(Path(folder, taken[0]))} exists; choose a new folder for the example")


def write_trees(path: Path, **trees: dict[str, Any]) -> None:
    uproot, ak = require("uproot", "events"), require("awkward", "events")
    with atomic(path) as scratch, uproot.recreate(scratch) as file:
        for name, columns in trees.items():
            file.mktree(name, {key: ak.type(values).content for key, values in columns.items()}).extend(
                columns
            )


def write_tutorial(folder: PathLike) -> None:
    ak, rng = require("awkward", "events"), np.random.default_rng(0)
    new_folder(folder, [*(f"{name}.root" for name in _FILES), "layout.json"])
    for name, processes in _FILES.items():
        events = ak.concatenate([simulate(rng, *process) for process in processes])
        columns = {key: events[key] for key in events.fields}
        columns |= {"genWeight": np.full(len(events), _WEIGHTS[name])} if name in _WEIGHTS else {}
        write_trees(Path(folder, f"{name}.root"), Events=columns)
    write_json(Path(folder, "layout.json"), LAYOUT)
