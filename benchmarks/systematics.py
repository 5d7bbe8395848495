"""Counting with 100 factors, a set of 100 members and two corrections, against uproot and correctionlib alone."""

import shutil
import tempfile
from functools import partial
from pathlib import Path

import awkward as ak
import correctionlib
import numpy as np
import uproot

import fakemodel as fm
from benchmarks.counting import count, regions_along_met
from benchmarks.measuring import cpu_times, line, peak_megabytes
from benchmarks.ntuples import BASKET, write_table
from fakemodel.examples.analysis import scale_factors
from fakemodel.examples.ntuples import LAYOUT, simulate

FACTORS, MEMBERS = [f"factor{i}" for i in range(100)], 100
EVENTS_PER_FILE = 10**6


def _near_one(rng, *shape):
    """With the 10 bits that NanoAOD keeps."""
    return (np.round(1024 * rng.normal(1, 0.05, shape)) / 1024).astype(np.float32)


def _write(path, events, is_data=False):
    rng = np.random.default_rng(0)
    parts = [simulate(rng, BASKET // 2, natures, 30, 60) for natures in ("RR", "RRR")]
    basket = ak.concatenate(parts)[rng.permutation(BASKET)]
    columns = {key: ak.to_packed(basket[key]) for key in basket.fields}
    if not is_data:
        columns |= {name: _near_one(rng, BASKET) for name in ("genWeight", *FACTORS)}
        columns["pdf"] = ak.from_regular(_near_one(rng, BASKET, MEMBERS))
    with uproot.recreate(path) as file:  # zlib, level 1
        file.mktree("Events", {key: ak.type(values).content for key, values in columns.items()})
        for _ in range(events // BASKET):
            file["Events"].extend(columns)


def _analysis(files):
    weight = "genWeight * prod(el_sf('nominal', Electron_pt)) * prod(mu_sf('up', Muon_pt))"
    systematics = [{"name": name, "up": {"factor": name}} for name in FACTORS]
    return fm.Analysis(
        layout=LAYOUT | {"corrections": dict.fromkeys(("el_sf", "mu_sf"), "sf.json:electron_id")},
        efficiencies="maps.csv",
        samples=[
            {"name": "data", "role": "data", "files": "data.root"},
            {"name": "WZ", "files": files, "weight": weight},
        ],
        regions=regions_along_met(40),
        systematics=[*systematics, {"name": "pdf", "set": {"factors": "pdf", "combine": "rms"}}],
    )


def _read_and_correct(folder, files):
    correction = correctionlib.CorrectionSet.from_file(str(folder / "sf.json"))["electron_id"]
    for name in files:
        for events in uproot.iterate({folder / name: "Events"}, filter_name="/^[^n]/", step_size=BASKET):
            for key, variation in (("Electron_pt", "nominal"), ("Muon_pt", "up")):
                correction.evaluate(variation, ak.flatten(events[key]).to_numpy())


def systematics():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_table(folder / "maps.csv")
        (folder / "sf.json").write_text(scale_factors())
        _write(folder / "data.root", BASKET, is_data=True)
        files = [f"wz{i}.root" for i in range(10)]
        _write(folder / files[0], EVENTS_PER_FILE)
        for copy in files[1:]:
            shutil.copyfile(folder / files[0], folder / copy)
        for used in (files[:2], files):
            path = folder / "analysis.yaml"
            _analysis(used).save(path)
            (theirs, ours), _ = cpu_times(partial(_read_and_correct, folder, used), partial(count, path, 1))
            memory = peak_megabytes(f"from benchmarks.counting import count\ncount({str(path)!r}, 1)")
            work = f"{len(used) * EVENTS_PER_FILE:,} events, in reads and corrections"
            line(work, f"{ours:.1f} s against {theirs:.1f} s, {memory:.0f} MB", ours / theirs, at_most=3)
