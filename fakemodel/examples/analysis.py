"""The example analysis: a simulated same-sign search, with a known truth."""

from pathlib import Path
from typing import Any

import numpy as np

from fakemodel.examples.ntuples import EDGES, FAKE, REAL, new_folder, simulate, write_trees
from fakemodel.support.extras import require
from fakemodel.support.files import PathLike, write_text

FLIP_RATE = 0.005
LUMINOSITY = 140_000
WZ_EXCESS = 1.15  # the data have so much more of it than its cross-section says

ANALYSIS = f"""\
# A same-sign dilepton search. Paths are relative to this file.
fakemodel_analysis: 1
luminosity: {LUMINOSITY}  # 1/pb
layout:
  tree: Events
  objects:
    - {{flavour: el, prefix: Electron_, loose: pt > 10 and abs(eta) < 2.5, tight: isTight}}
    - {{flavour: mu, prefix: Muon_, loose: pt > 10 and abs(eta) < 2.5, tight: isTight}}
efficiencies: maps.csv
flips: {{efficiencies: flips.csv, uncertainty: 0.25}}

samples:
  - {{name: data, role: data, files: data_*.root}}
  - name: WZ
    files: wz.root
    weight: genWeight
    cross_section: 0.005  # pb
    sum_of_weights: &runs {{tree: Runs, branch: genEventSumw}}
    normfactor: mu_WZ
  - {{name: ttW, files: ttw.root, weight: genWeight, cross_section: 0.0008, sum_of_weights: *runs}}
  - {{name: signal, role: signal, files: signal.root, weight: genWeight, cross_section: 0.0004, sum_of_weights: *runs}}

regions:
  - name: SR
    selection: 2T,SS
    cut: count() == 2 and MET_pt > 100
    bins: {{variable: MET_pt, edges: [100, 140, 200, inf]}}
    blind: false
  - name: VR
    role: validation
    selection: 2T,SS
    cut: count() == 2 and MET_pt <= 100
    bins: {{variable: MET_pt, edges: [0, 20, 40, 70, 100]}}
  - {{name: CR, role: control, selection: 3T, cut: count() == 3}}

systematics:
  - {{name: luminosity, up: 1.017}}
  - {{name: ttW_theory, samples: [ttW], up: 1.2, down: 0.85}}
  - {{name: pileup, up: {{weight: genWeight * puUp}}}}
  - {{name: met_scale, up: {{columns: {{MET_pt: MET_pt_up}}}}, down: {{columns: {{MET_pt: MET_pt_down}}}}}}
  - {{name: nonclosure, samples: [fakes], measured_in: VR}}
"""

# Processes of (events in the data, the nature of each lepton, the mean pT of a real one above 10 GeV, mean MET).
FAKES = [(2600, "RF", 30, 45), (700, "FF", 30, 35), (250, "RRF", 30, 45)]
SIMULATED = {
    "wz": [(350, "RR", 30, 55), (350, "RRR", 30, 55)],
    "ttw": [(112, "RR", 45, 90)],
    "signal": [(56, "RR", 70, 220)],
}
OPPOSITE_SIGN = (9000, "RR", 35, 30)
SIMULATED_EVENTS = 8000


def _maps() -> str:
    rows, edges = ["flavour,kind,pt_low,pt_high,value,stat"], [10, *EDGES, np.inf]
    for kind, table, error in (("real", REAL, 0), ("fake", FAKE, 0.008)):
        for flavour, values in zip(("el", "mu"), table):
            rows += [
                f"{flavour},{kind},{edges[b]:g},{edges[b + 1]:g},{x:g},{error}" for b, x in enumerate(values)
            ]
    return "\n".join(rows) + "\n"


def _columns(events: Any) -> dict[str, Any]:
    return {key: events[key] for key in events.fields}


def write_analysis(folder: PathLike, seed: int = 0) -> None:
    ak, rng = require("awkward", "events"), np.random.default_rng(seed)
    texts = {"analysis.yaml": ANALYSIS, "maps.csv": _maps(), "flips.csv": f"flavour,value\nel,{FLIP_RATE}\n"}
    new_folder(folder, [*texts, *(f"{name}.root" for name in ("data_1", "data_2", *SIMULATED))])
    parts = [
        simulate(rng, rng.poisson(scale * events), natures, pt, met)
        for scale, processes in ((1, FAKES), (1, SIMULATED["ttw"]), (WZ_EXCESS, SIMULATED["wz"]))
        for events, natures, pt, met in processes
    ]
    data = ak.concatenate([*parts, simulate(rng, *OPPOSITE_SIGN, flips=FLIP_RATE)])
    for half in (0, 1):
        write_trees(Path(folder, f"data_{half + 1}.root"), Events=_columns(data[half::2]))
    for name, processes in SIMULATED.items():
        events = ak.concatenate([simulate(rng, SIMULATED_EVENTS, *process[1:]) for process in processes])
        weights, met = np.where(rng.random(len(events)) < 0.05, -1.0, 1.0), np.asarray(events["MET_pt"])
        more = {"genWeight": weights, "puUp": rng.normal(1.02, 0.05, len(events))}
        more |= {"MET_pt_up": 1.03 * met, "MET_pt_down": 0.97 * met}
        runs = {"genEventSumw": np.array([weights.sum()])}
        write_trees(Path(folder, f"{name}.root"), Events=_columns(events) | more, Runs=runs)
    for name, text in texts.items():
        write_text(Path(folder, name), text)
