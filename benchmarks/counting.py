"""The counting of an analysis with 20 regions and 20 weight systematics, against uproot reading the same branches."""

import tempfile
from functools import partial
from pathlib import Path

import awkward as ak
import numpy as np
import uproot

import fakemodel as fm
from benchmarks.measuring import line, peak_megabytes, typical
from benchmarks.ntuples import BASKET, write_table
from fakemodel.analysis.counting.cache import Cache
from fakemodel.analysis.counting.files import count_all
from fakemodel.analysis.file.document import open_analysis
from fakemodel.analysis.file.planning import plan_of
from fakemodel.examples.ntuples import LAYOUT, simulate
from fakemodel.support.workers import Pool

WEIGHTS = ["genWeight", *(f"weight{i}" for i in range(20))]


def _write(path, events):
    rng = np.random.default_rng(0)
    parts = [simulate(rng, BASKET // 2, natures, 30, 60) for natures in ("RR", "RRR")]
    basket = ak.concatenate(parts)[rng.permutation(BASKET)]
    columns = {key: ak.to_packed(basket[key]) for key in basket.fields}
    columns |= {name: rng.normal(1, 0.1, BASKET).astype(np.float32) for name in WEIGHTS}
    with uproot.recreate(path) as file:  # zlib, level 1
        file.mktree("Events", {key: ak.type(values).content for key, values in columns.items()})
        for _ in range(events // BASKET):
            file["Events"].extend(columns)


def regions_along_met(step):
    return [
        {
            "name": f"R{selection[0]}_{low}",
            "selection": selection,
            "cut": f"count() == {selection[0]} and MET_pt >= {low} and MET_pt < {low + step}",
            "bins": {"variable": "pt[0]", "edges": [10, 30, 60, 100, "inf"]},
        }
        for selection in ("2T,SS", "3T")
        for low in range(0, 200, step)
    ]


def _analysis(simulation):
    regions = regions_along_met(20)
    samples = [
        {"name": "data", "role": "data", "files": "data.root"},
        {"name": "WZ", "files": simulation, "weight": "genWeight"},
    ]
    systematics = [{"name": name, "up": {"weight": f"genWeight * {name}"}} for name in WEIGHTS[1:]]
    return fm.Analysis(
        layout=LAYOUT, efficiencies="maps.csv", samples=samples, regions=regions, systematics=systematics
    )


def count(path, workers):
    with Pool(workers) as pool:
        count_all(plan_of(open_analysis(path)), pool, Cache(None), None)


def _read(*paths):
    for path in paths:
        for _ in uproot.iterate({path: "Events"}, filter_name="/^[^n]/", step_size=2 * BASKET):
            pass


def counting():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_table(folder / "maps.csv")
        _write(folder / "data.root", BASKET)
        for events in (2 * 10**6, 10**7):
            path, analysis = folder / f"{events}.root", folder / "analysis.yaml"
            _write(path, events)
            _analysis(path.name).save(analysis)
            read = partial(_read, path, folder / "data.root")
            reading, one, two = typical(read, partial(count, analysis, 1), partial(count, analysis, 2))
            memory = peak_megabytes(f"from benchmarks.counting import count\ncount({str(analysis)!r}, 2)")
            detail = f"{two:.1f} s against {reading:.1f} s, {memory:.0f} MB; on one core {one / reading:.2f}"
            line(f"counting {events:,} events, in uproot's reads", detail, two / reading, at_most=3)
