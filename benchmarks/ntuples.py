"""``build`` and ``weights`` on ROOT files, against uproot reading the same branches and doing nothing."""

import tempfile
from functools import partial
from pathlib import Path

import awkward as ak
import numpy as np
import uproot

import fakemodel as fm
from benchmarks.measuring import line, peak_megabytes, typical
from fakemodel.examples.ntuples import LAYOUT, simulate

BRANCHES = [f"{name}_{key}" for name in ("Electron", "Muon") for key in ("pt", "eta", "isTight")]
BASKET = 100_000


def _write(path, events):
    rng = np.random.default_rng(0)
    with uproot.recreate(path) as file:  # zlib, level 1
        for first in range(0, events, BASKET):
            parts = [
                simulate(rng, int(share * BASKET), natures, 30, 40)
                for share, natures in ((0.2, "F"), (0.7, "RF"), (0.1, "RFF"))
            ]
            basket = ak.concatenate(parts)[rng.permutation(BASKET)]
            columns = {key: ak.to_packed(basket[key]) for key in basket.fields}
            if not first:
                file.mktree("Events", {key: ak.type(values).content for key, values in columns.items()})
            file["Events"].extend(columns)


def _read(path):
    for _ in uproot.iterate({path: "Events"}, BRANCHES, step_size=2 * BASKET):
        pass


def write_table(table):
    rows = [
        f"{flavour},{kind},{pt},{eta},{value},0.01"
        for flavour in ("el", "mu")
        for kind, value in (("real", 0.9), ("fake", 0.15))
        for pt in ("10,15", "15,20", "20,40", "40,inf")
        for eta in ("0,0.8", "0.8,1.5", "1.5,2.5")
    ]
    table.write_text("\n".join(["flavour,kind,pt_low,pt_high,abseta_low,abseta_high,value,stat", *rows]))


def ntuples():
    with tempfile.TemporaryDirectory() as folder:
        table = Path(folder, "efficiencies.csv")
        write_table(table)
        for events in (10**6, 10**7):
            path = str(Path(folder, f"{events}.root"))
            _write(path, events)
            for name, more in (("build", {}), ("weights", {"keep": False})):
                options = {"efficiencies": str(table), "selection": ">=2T", "layout": LAYOUT, **more}
                run = partial(getattr(fm, name), path, **options)
                reading, one, every = typical(partial(_read, path), partial(run, workers=1), run)
                memory = peak_megabytes(f"fm.{name}({path!r}, **{options!r})")
                detail = f"{every:.2f} s against {reading:.2f} s, {memory:.0f} MB; "
                detail += f"on one core {one:.2f} s ({one / reading:.2f})"
                line(
                    f"{name}, {events:,} events, in uproot's reads",
                    detail,
                    every / reading,
                    at_most=2 if events == 10**7 else None,
                )
