"""The example analysis: a simulated same-sign search, with a known truth."""

import itertools
from pathlib import Path
from typing import Any

import numpy as np

from fakemodel.examples.ntuples import EDGES, FAKE, REAL, new_folder, simulate, write_trees
from fakemodel.support.extras import require
from fakemodel.support.files import PathLike, write_text
from fakemodel.support.json_documents import dumps

FLIP_RATE = 0.005
LUMINOSITY = 140_000
WZ_EXCESS = 1.15  # the data have so much more of it than its cross-section says

# The signal is a heavy particle that decays to leptons and to a lighter, invisible one.
CROSS_SECTIONS = {400: 0.0004, 300: 0.0016, 500: 0.00013}  # in pb, by the heavy mass
POINTS = list(itertools.product(CROSS_SECTIONS, (100, 0, 200)))
_SIGNALS = "\n".join(
    f"  - {{<<: *signal, name: m{x}_{y}, label: 'signal ({x}, {y})', files: signal_{x}_{y}.root, "
    f"point: [{x}, {y}], cross_section: {CROSS_SECTIONS[x]:g}}}"
    for x, y in POINTS[1:]
)

ANALYSIS = f"""\
# A same-sign dilepton search. Paths are relative to this file.
fakemodel_analysis: 1
luminosity: {LUMINOSITY}  # 1/pb
layout:
  tree: Events
  objects:
    - {{flavour: el, prefix: Electron_, loose: pt > 10 and abs(eta) < 2.5, tight: isTight}}
    - {{flavour: mu, prefix: Muon_, loose: pt > 10 and abs(eta) < 2.5, tight: isTight}}
  corrections: {{electron_sf: 'scale_factors.json:electron_id'}}
  simulation:
    weight: genWeight * prod(electron_sf('nominal', Electron_pt))
efficiencies: maps.csv
flips: {{efficiencies: flips.csv, uncertainty: 0.25}}

samples:
  - {{name: data, role: data, files: data_*.root}}
  - name: WZ
    files: wz.root
    cross_section: 0.005  # pb
    sum_of_weights: &runs {{tree: Runs, branch: genEventSumw}}
    normfactor: mu_WZ
  - {{name: ttW, label: '$t\\bar{{t}}W$', files: ttw.root, cross_section: 0.0008, sum_of_weights: *runs}}
  # The first signal is the one in the fit. Each gets a limit.
  - &signal
    name: m400_100
    label: signal (400, 100)
    role: signal
    files: signal_400_100.root
    point: [400, 100]
    cross_section: 0.0004
    sum_of_weights: *runs
{_SIGNALS}
point_labels: ['$m_1$ [GeV]', '$m_2$ [GeV]']

regions:
  - name: SR
    selection: 2T,SS
    cut: count() == 2 and MET_pt > 100
    bins: {{variable: MET_pt, edges: [100, 140, 200, inf], label: &met '$p_T^{{miss}}$ [GeV]'}}
    blind: false
  - name: VR
    role: validation
    selection: 2T,SS
    cut: count() == 2 and MET_pt <= 100
    bins: {{variable: MET_pt, edges: [0, 20, 40, 70, 100], label: *met}}
    distributions:
      - {{name: leading_pt, variable: 'pt[0]', edges: [10, 30, 50, 80, 120, inf], label: 'leading $p_T$ [GeV]'}}
  - {{name: CR, role: control, selection: 3T, cut: count() == 3}}

systematics:
  - {{name: luminosity, up: 1.017}}
  - {{name: ttW_norm, samples: [ttW], up: 1.2, down: 0.85, group: theory}}
  - {{name: ttW_scales, samples: [ttW], set: {{factors: LHEScaleWeight, combine: envelope}}, group: theory}}
  - {{name: pileup, up: {{factor: puUp}}}}
  - name: electron_id
    up:
      factor: prod(electron_sf('up', Electron_pt) / electron_sf('nominal', Electron_pt))
  - {{name: met_scale, up: {{columns: {{MET_pt: MET_pt_up}}}}, down: {{columns: {{MET_pt: MET_pt_down}}}}}}
  - {{name: nonclosure, samples: [fakes], measured_in: VR}}
"""

# Processes of (events in the data, the nature of each lepton, the mean pT of a real one above 10 GeV, mean MET).
FAKES = [(2600, "RF", 30, 45), (700, "FF", 30, 35), (250, "RRF", 30, 45)]
BACKGROUNDS = {"wz": [(350, "RR", 30, 55), (350, "RRR", 30, 55)], "ttw": [(112, "RR", 45, 90)]}
OPPOSITE_SIGN = (9000, "RR", 35, 30)
SIMULATED_EVENTS = 8000
SCALE_FACTORS = {"nominal": [0.99, 1.0, 1.005], "up": [1.02, 1.015, 1.015]}  # by pT
SCALE_SLOPES = [
    -0.04,
    -0.02,
    -0.01,
    0.01,
    0.03,
    0.05,
]  # what each choice of the QCD scales adds at 100 GeV of MET


def maps_text() -> str:
    rows, edges = ["flavour,kind,pt_low,pt_high,value,stat"], [10, *EDGES, np.inf]
    for kind, table, error in (("real", REAL, 0), ("fake", FAKE, 0.008)):
        for flavour, values in zip(("el", "mu"), table):
            rows += [
                f"{flavour},{kind},{edges[b]:g},{edges[b + 1]:g},{x:g},{error}" for b, x in enumerate(values)
            ]
    return "\n".join(rows) + "\n"


def scale_factors() -> str:
    """In correctionlib's format."""
    by_pt = {"nodetype": "binning", "input": "pt", "edges": [10.0, *EDGES, 500.0], "flow": "clamp"}
    sides = [{"key": key, "value": by_pt | {"content": values}} for key, values in SCALE_FACTORS.items()]
    correction = {
        "name": "electron_id",
        "version": 1,
        "inputs": [{"name": "variation", "type": "string"}, {"name": "pt", "type": "real"}],
        "output": {"name": "weight", "type": "real"},
        "data": {"nodetype": "category", "input": "variation", "content": sides},
    }
    return dumps({"schema_version": 2, "corrections": [correction]}) + "\n"


def _columns(events: Any) -> dict[str, Any]:
    return {key: events[key] for key in events.fields}


def _write_simulation(path: Path, processes: list[Any], rng: np.random.Generator) -> None:
    ak = require("awkward", "events")
    events = ak.concatenate([simulate(rng, SIMULATED_EVENTS, *process[1:]) for process in processes])
    weights, met = np.where(rng.random(len(events)) < 0.05, -1.0, 1.0), np.asarray(events["MET_pt"])
    more = {"genWeight": weights, "puUp": rng.normal(1.02, 0.05, len(events))}
    more |= {"MET_pt_up": 1.03 * met, "MET_pt_down": 0.97 * met}
    scales = 1 + np.outer(np.sqrt(met / 100), SCALE_SLOPES).astype(np.float32)
    more["LHEScaleWeight"] = ak.from_regular(scales)
    write_trees(path, Events=_columns(events) | more, Runs={"genEventSumw": np.array([weights.sum()])})


def write_analysis(folder: PathLike, seed: int = 0) -> None:
    ak, rng = require("awkward", "events"), np.random.default_rng(seed)
    texts = {
        "analysis.yaml": ANALYSIS,
        "maps.csv": maps_text(),
        "flips.csv": f"flavour,value\nel,{FLIP_RATE}\n",
        "scale_factors.json": scale_factors(),
    }
    simulated: dict[str, list[Any]] = dict(BACKGROUNDS)
    for heavy, light in POINTS:  # the larger the gap, the harder the leptons and the MET
        gap = (heavy - light) / 300
        simulated[f"signal_{heavy}_{light}"] = [(0, "RR", 70 * gap, 220 * gap**2)]
    new_folder(folder, [*texts, *(f"{name}.root" for name in ("data_1", "data_2", *simulated))])
    parts = [
        simulate(rng, rng.poisson(scale * events), natures, pt, met)
        for scale, processes in ((1, FAKES), (1, BACKGROUNDS["ttw"]), (WZ_EXCESS, BACKGROUNDS["wz"]))
        for events, natures, pt, met in processes
    ]
    data = ak.concatenate([*parts, simulate(rng, *OPPOSITE_SIGN, flips=FLIP_RATE)])
    for half in (0, 1):
        write_trees(Path(folder, f"data_{half + 1}.root"), Events=_columns(data[half::2]))
    for name, processes in simulated.items():
        _write_simulation(Path(folder, f"{name}.root"), processes, rng)
    for name, text in texts.items():
        write_text(Path(folder, name), text)
