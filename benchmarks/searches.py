"""Small searches whose truth is known, for the benchmarks and the tests of mismodelling."""

import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import fakemodel as fm

EDGES = np.array([10, 20, 35, 60, np.inf])
REAL = np.array([[0.75, 0.85, 0.92, 0.95], [0.85, 0.92, 0.96, 0.98]])  # by flavour and pT
FAKE = np.array([[0.10, 0.12, 0.15, 0.18], [0.20, 0.18, 0.22, 0.25]])
FLAVOURS = ("el", "mu")
LAYOUT = {"objects": [{"prefix": "lep_", "flavour_from": "pdg", "tight": "tight"}]}

CLOSURE = {"name": "closure", "samples": ["fakes"], "up": 1.3, "down": 0.7}
THEORY = {"name": "theory", "samples": ["prompt"], "up": 1.1, "down": 0.9}
MODELLING = {
    "name": "modelling",
    "samples": ["prompt"],
    "up": {"weight": "w * up"},
    "down": {"weight": "w * down"},
}


def draw(rng, n, natures="RR", pt=40, x=(0, 1), together=0, real=REAL, fake=FAKE, signs=None):
    """Events with loose leptons, and a variable x that is flat within a range. ``pt`` is the mean of a real lepton
    above 10 GeV, and ``together`` the width of a log-normal scale that an event's leptons share."""
    is_real, shape = np.array([letter == "R" for letter in natures]), (int(n), len(natures))
    scale = np.exp(together * rng.normal(size=(shape[0], 1)))
    momenta = 10 + scale * np.where(is_real, pt / 2 * rng.gamma(2, size=shape), rng.exponential(12, shape))
    events = {"lep_pt": momenta, "lep_pdg": rng.choice([11, 13], shape)}
    tight = rng.random(shape) < np.where(is_real, efficiencies(events, real), efficiencies(events, fake))
    charge = rng.choice([-1, 1], (shape[0], 1)) * np.array(signs or [1] * shape[1])
    return events | {"lep_tight": tight.astype(int), "lep_charge": charge, "x": rng.uniform(*x, shape[0])}


def efficiencies(events, table):
    return table[(events["lep_pdg"] == 13).astype(int), np.digitize(events["lep_pt"], EDGES) - 1]


def take(events, rows):
    return {key: values[rows] for key, values in events.items()}


def steady(rng, n, *arguments, **options):
    """About ``n`` events with hardly any fluctuation: every k-th of a sorted sample that is k times as large."""
    k = int(np.clip(3e5 / n, 1, 200))
    events = draw(rng, n * k, *arguments, **options)
    kinds = np.digitize(events["lep_pt"], EDGES) * 100 + events["lep_pdg"] + 1000 * events["lep_tight"]
    keys = [events["x"], *np.sort(kinds, axis=1).T, events["lep_tight"].sum(axis=1), np.floor(events["x"])]
    return take(events, np.lexsort(keys)[k // 2 :: k])


def fakes(rng, n, **options):
    return [steady(rng, 0.8 * n, "RF", **options), steady(rng, 0.2 * n, "FF", **options)]


def tight(parts):
    return sum(int(events["lep_tight"].all(axis=1).sum()) for events in parts)


def category_name(muon, b):
    return f"{FLAVOURS[muon]}_pt" + (f"{EDGES[b]:g}to{EDGES[b + 1]:g}" if b < 3 else f">{EDGES[b]:g}")


def observed_counts(events, name=category_name):
    """By event category, as a workspace has them."""
    names = [f"{name(muon, b)}:{state}" for muon, b in np.ndindex(2, 4) for state in "LT"]
    objects = (
        8 * (events["lep_pdg"] == 13) + 2 * np.digitize(events["lep_pt"], EDGES[1:]) + events["lep_tight"]
    )
    rows, counts = np.unique(np.sort(objects, axis=1), axis=0, return_counts=True)
    return Counter({" ".join(names[code] for code in row): int(n) for row, n in zip(rows, counts)})


def with_spectra(events, up=44, down=36):
    """With the weights that take the leptons' mean pT above 10 GeV from 40 to ``up`` and to ``down``."""
    above = events["lep_pt"] - 10
    for key, mean in (("up", up), ("down", down)):
        events = events | {key: ((40 / mean) ** 2 * np.exp(above / 20 - 2 * above / mean)).prod(axis=1)}
    return events


def region(name, first=0, bins=1, **keys):
    """The events with x from ``first`` on, in bins of width 1."""
    found = {"name": name, "selection": "2T", "cut": f"x >= {first} and x < {first + bins}"}
    if bins > 1:
        found["bins"] = {"variable": "x", "edges": list(range(first, first + bins + 1))}
    return found | keys


def _column(values):
    if values.ndim == 1:
        return pa.array(values)
    return pa.ListArray.from_arrays(np.arange(len(values) + 1, dtype="i4") * values.shape[1], values.ravel())


class Search:
    """The files of an analysis, in a folder that lasts as long as this object."""

    def __init__(self, real=REAL, fake=FAKE):
        self._scratch = tempfile.TemporaryDirectory()
        self.folder, self.samples = Path(self._scratch.name), {}
        self.maps = self.map_file("maps", real, fake)

    def map_file(self, name, real=REAL, fake=FAKE, fake_error=0.0):
        """A table may be None, which leaves it out."""
        rows = ["flavour,kind,pt_low,pt_high,value,stat"]
        for kind, table, error in (("real", real, 0), ("fake", fake, fake_error)):
            for (flavour, b), value in () if table is None else np.ndenumerate(table):
                rows.append(f"{FLAVOURS[flavour]},{kind},{EDGES[b]},{EDGES[b + 1]},{value},{error * value}")
        path = self.folder / f"{name}.csv"
        path.write_text("\n".join(rows) + "\n")
        return str(path)

    def write(self, name, *parts):
        tables = [pa.table({key: _column(values) for key, values in part.items()}) for part in parts]
        pq.write_table(pa.concat_tables(tables), self.folder / f"{name}.parquet")
        return str(self.folder / f"{name}.parquet")

    def data(self, *parts):
        self.samples["data"] = {"name": "data", "role": "data", "files": self.write("data", *parts)}

    def simulation(self, name, *parts, **keys):
        """Each part is its events, and the number of loose events that they stand for."""
        weighted = [events | {"w": np.full(len(events["x"]), n / len(events["x"]))} for events, n in parts]
        self.samples[name] = {"name": name, "files": self.write(name, *weighted), "weight": "w", **keys}

    def analysis(self, regions, systematics=(), **more):
        keys = {"layout": LAYOUT, "efficiencies": self.maps, "samples": list(self.samples.values())}
        keys |= {"regions": regions, "systematics": list(systematics), **more}
        return fm.Analysis({key: value for key, value in keys.items() if value is not None})

    def run(self, regions, systematics=(), method="B", more=None, **options):
        defaults = {"limits": False, "calculator": "asymptotic", "cache": False, "workers": 1, "gof_toys": 0}
        return fm.run(
            self.analysis(regions, systematics, **(more or {})), method=method, **defaults | options
        )
