"""The example measurement: the spectrum of the leading lepton's pT in same-sign pairs, with a known truth."""

from pathlib import Path
from typing import Any

import numpy as np

from fakemodel.examples.analysis import maps_text
from fakemodel.examples.ntuples import new_folder, simulate, write_trees
from fakemodel.support.extras import require
from fakemodel.support.files import PathLike, write_text

LUMINOSITY = 140_000
CROSS_SECTION = 0.012  # pb
HARDNESS = {
    "simulation": 40,
    "data": 47,
}  # the mean pT above 10 GeV, so the true spectrum is not the simulated one
RESOLUTION = 0.1
FOUND = 0.85  # the share of the signal's events whose leptons are reconstructed
SIMULATED_EVENTS = 40_000

ANALYSIS = f"""\
# A differential cross-section of lepton pairs, with fakes. Paths are relative to this file.
fakemodel_analysis: 1
luminosity: {LUMINOSITY}  # 1/pb
layout:
  tree: Events
  objects:
    - {{flavour: el, prefix: Electron_, loose: pt > 10 and abs(eta) < 2.5, tight: isTight}}
    - {{flavour: mu, prefix: Muon_, loose: pt > 10 and abs(eta) < 2.5, tight: isTight}}
  simulation: {{weight: genWeight}}
efficiencies: maps.csv
samples:
  - {{name: data, role: data, files: data.root}}
  - name: WW
    label: '$W^\\pm W^\\pm$'
    role: signal
    files: ww.root
    cross_section: {CROSS_SECTION}  # pb
    sum_of_weights: &runs {{tree: Runs, branch: genEventSumw}}
    truth:
      variable: true_pt
      edges: [20, 40, 60, 90, 130, 250]
      label: 'leading $p_T$ [GeV]'
  - {{name: WZ, files: wz.root, cross_section: 0.006, sum_of_weights: *runs, normfactor: mu_WZ}}
regions:
  - name: SR
    selection: 2T
    cut: count() == 2 and pt[0] > 20
    bins: {{variable: 'pt[0]', edges: [20, 30, 40, 50, 60, 75, 90, 110, 130, inf], label: 'leading $p_T$ [GeV]'}}
  - {{name: CR, role: control, selection: 3T, cut: count() == 3}}
systematics:
  - {{name: luminosity, up: 1.017}}
  - {{name: electron_scale, up: {{columns: {{Electron_pt: Electron_pt * 1.01}}}}, smooth: true}}
  - {{name: scales, samples: [WW], set: {{factors: LHEScaleWeight, combine: envelope}}, acceptance_only: true}}
  - {{name: nonclosure, samples: [fakes], up: 1.2}}
"""
WZ = [(420, "RR", 30, 55), (420, "RRR", 30, 55)]
FAKES = [(3000, "RF", 30, 45), (600, "FF", 30, 35), (200, "RRF", 30, 45)]


def _signal(rng: np.random.Generator, events: int, hardness: float) -> dict[str, Any]:
    """Some events lose their leptons, and the others see their pT smeared."""
    ak, found = require("awkward", "events"), {}
    true = simulate(rng, events, "RR", hardness, 60)
    true_pt = ak.max(ak.concatenate([true.Electron.pt, true.Muon.pt], axis=1), axis=1, mask_identity=False)
    is_found, smearing = rng.random(events) < FOUND, rng.normal(1, RESOLUTION, events).astype(np.float32)
    for name in ("Electron", "Muon"):
        leptons = ak.with_field(true[name], true[name].pt * smearing, "pt")
        found[name] = leptons[ak.broadcast_arrays(is_found, leptons.pt)[0]]
    return found | {"MET_pt": true.MET_pt, "true_pt": true_pt}


def write_measurement(folder: PathLike, seed: int = 0) -> None:
    ak, rng = require("awkward", "events"), np.random.default_rng(seed)
    new_folder(folder, ["analysis.yaml", "maps.csv", "data.root", "ww.root", "wz.root"])

    signal = _signal(rng, SIMULATED_EVENTS, HARDNESS["simulation"])
    scales = 1.0 + np.outer(np.sqrt(np.asarray(signal["true_pt"]) / 60), [-0.08, 0.1]).astype(np.float32)
    simulations = {"ww.root": signal | {"LHEScaleWeight": ak.from_regular(scales)}}
    wz = ak.concatenate([simulate(rng, SIMULATED_EVENTS // 4, *process[1:]) for process in WZ])
    simulations["wz.root"] = {name: wz[name] for name in wz.fields}
    for name, columns in simulations.items():
        weights = np.ones(len(columns["MET_pt"]))
        write_trees(
            Path(folder, name),
            Events=columns | {"genWeight": weights},
            Runs={"genEventSumw": np.array([weights.sum()])},
        )

    seen = _signal(rng, rng.poisson(CROSS_SECTION * LUMINOSITY), HARDNESS["data"])
    others = [simulate(rng, rng.poisson(process[0]), *process[1:]) for process in (*WZ, *FAKES)]
    data = {name: ak.concatenate([seen[name], *(part[name] for part in others)]) for name in wz.fields}
    write_trees(Path(folder, "data.root"), Events=data)
    write_text(Path(folder, "maps.csv"), maps_text())
    write_text(Path(folder, "analysis.yaml"), ANALYSIS)
