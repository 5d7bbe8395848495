"""How often mismodelling gives a false signal, or excludes a true one: the table of docs/validation.md.

The analysis has three signal bins and a control bin, a 30% non-closure, a 10% error on the prompt yield, and a
systematic on the prompt spectrum. `run` counts its simulations once. Each data set then replaces the observations.
"""

from collections import Counter
from dataclasses import dataclass, field
from functools import partial

import numpy as np

import fakemodel as fm
from benchmarks import searches
from benchmarks.searches import CLOSURE, FAKE, MODELLING, REAL, THEORY, Search, draw, region

# Loose events in each bin of x. The last bin is the control region.
PROMPT, FAKES, SIGNAL = np.array([[1500, 500, 100, 1500], [3000, 600, 100, 1500], [30, 60, 60, 0]])
SIMULATED = 100_000  # events in each bin


@dataclass(frozen=True)
class Kind:
    """How the data are drawn. The events fall into ``parts``, such as eras, each with its own maps."""

    prompt: dict = field(default_factory=dict)
    fakes: dict = field(default_factory=dict)
    simulation: dict = field(default_factory=dict)
    parts: tuple = ((REAL, FAKE),)
    axis: str = ""  # what tells the parts apart: the "era", or the "pileup" of an event
    shares: dict = field(default_factory=dict)  # of the parts, by process; equal by default
    fake_factors: float | tuple = 1.0  # the true fake efficiencies over those of the maps, by pT
    missing: float = 0.0  # a hard process that is not simulated, as a share of the prompt events
    size: float = 1.0


TWO_MAPS = ((REAL, FAKE * 1.3), (REAL - 0.08, FAKE * 0.7))
BOOST = {"together": 0.5}
KINDS = {
    "nothing": Kind(),
    "prompt spectrum at +1 sigma": Kind(prompt={"pt": 44}),
    "prompt spectrum at -1 sigma": Kind(prompt={"pt": 36}),
    "the same at +1 sigma, with fake efficiencies near 0.5": Kind({"pt": 44}, parts=((REAL, FAKE + 0.3),)),
    "leptons share a boost": Kind(prompt=BOOST, fakes=BOOST, simulation=BOOST),
    "the same, and the simulation lacks it": Kind(prompt=BOOST, fakes=BOOST),
    "leptons share a pile-up axis": Kind(
        parts=TWO_MAPS,
        axis="pileup",
        shares={"fakes": (0.8, 0.2), "signal": (0.2, 0.8), "prompt": (0.4, 0.6)},
    ),
    "non-closure of -20% to +30% along pT": Kind(fake_factors=(0.8, 1, 1.2, 1.3)),
    "non-closure of +30%": Kind(fake_factors=1.3),
    "eras with other shares than simulated": Kind(parts=TWO_MAPS, axis="era", shares={"prompt": (0.4, 0.6)}),
    "a missing process of 2%": Kind(missing=0.02),
    "spectrum at +1 sigma, with a twentieth of the events": Kind(prompt={"pt": 44}, size=0.05),
}


def _data(rng, kind, signal):
    """By part, its events."""
    for i, (real, fake) in enumerate(kind.parts):
        processes = [
            ("prompt", PROMPT, "RR", kind.prompt),
            ("prompt", kind.missing * PROMPT, "RR", {"pt": 100}),
            ("signal", signal * SIGNAL, "RR", {"pt": 100}),
            ("fakes", 0.8 * FAKES, "RF", kind.fakes),
            ("fakes", 0.2 * FAKES, "FF", kind.fakes),
        ]
        maps, found = {"real": real, "fake": fake * np.array(kind.fake_factors)}, []
        for name, means, natures, options in processes:
            share = kind.shares[name][i] if name in kind.shares else 1 / len(kind.parts)
            for b, n in enumerate(rng.poisson(kind.size * share * means)):
                found.append(draw(rng, n, natures, x=(b, b + 1), **maps, **options))
        yield {key: np.concatenate([events[key] for events in found]) for key in found[0]}


def _simulation(rng, kind, part, means, options):
    real, fake = kind.parts[part]
    for b, mean in enumerate(kind.size * means / len(kind.parts)):
        events = searches.with_spectra(draw(rng, SIMULATED, x=(b, b + 1), real=real, fake=fake, **options))
        yield events | {"w": np.full(SIMULATED, mean / SIMULATED), "pileup": np.full(SIMULATED, part)}


def _workspace(rng, kind):
    search, parts = Search(), range(len(kind.parts))
    contents = {
        "data": [
            [events | {"pileup": np.full(len(events["x"]), i)}]
            for i, events in enumerate(_data(rng, kind, 0))
        ],
        "prompt": [list(_simulation(rng, kind, i, PROMPT, kind.simulation)) for i in parts],
        "signal": [list(_simulation(rng, kind, i, SIGNAL, {"pt": 100})) for i in parts],
    }
    for name, by_part in contents.items():
        files = [search.write(f"{name}_{i}", *events) for i, events in enumerate(by_part)]
        keys = {"weight": "w"} if name != "data" else {}
        keys["files"] = {f"era{i}": files[i] for i in parts} if kind.axis == "era" else files
        search.samples[name] = {"name": name, "role": name if name != "prompt" else "background", **keys}
    maps, more = [search.map_file(f"maps_{i}", *kind.parts[i]) for i in parts], {}
    search.maps = maps[0]
    if kind.axis == "era":
        more = {"eras": [{"name": f"era{i}", "efficiencies": maps[i]} for i in parts]}
    elif kind.axis:
        tables = [(search.folder / f"maps_{i}.csv").read_text().splitlines() for i in parts]
        rows = [f"{row},{i},{i + 1}" for i in parts for row in tables[i][1:]]
        (search.folder / "maps_0.csv").write_text(
            "\n".join([tables[0][0] + ",pileup_low,pileup_high", *rows])
        )
    regions = [region("SR", 0, 3), region("CR", 3, role="control")]
    return search.run(regions, [CLOSURE, THEORY, MODELLING], more=more).workspace


def _category(kind, part, muon, b):
    name = searches.category_name(muon, b)
    return {"": name, "era": f"era{part}_{name}", "pileup": f"{name}_pileup{part}to{part + 1}"}[kind.axis]


def _observations(rng, kind, signal):
    bins = [Counter() for _ in PROMPT]
    for part, events in enumerate(_data(rng, kind, signal)):
        for b, counts in enumerate(bins):
            inside = searches.take(events, events["x"].astype(int) == b)
            counts += searches.observed_counts(inside, partial(_category, kind, part))
    return [{"name": "SR", "data": bins[:3]}, {"name": "CR", "data": bins[3:]}]


def rates(kind, datasets, methods="BA", seed=0):
    """By method, the shares of data sets above 2 and 3 sigma without a signal, and that exclude a true signal."""
    rng = np.random.default_rng(seed)
    spec, found = _workspace(rng, kind).to_dict(), {method: [] for method in methods}
    options = {"calculator": "asymptotic", "gof_toys": 0, "workers": 1}
    for _ in range(datasets):
        without, with_signal = (
            fm.Workspace(spec | {"observations": _observations(rng, kind, mu)}) for mu in (0, 1)
        )
        for method, rows in found.items():
            sigmas = fm.significance(without, method, **options).significance
            rows.append((sigmas > 2, sigmas > 3, fm.cls(with_signal, method, mu=1, **options).CLs < 0.05))
    return {method: np.mean(rows, axis=0) for method, rows in found.items()}


def discoveries(datasets=500):
    print("| The data differ by | Above 2 sigma, B (A) | Above 3 sigma | True signal excluded |")
    for name, kind in KINDS.items():
        found = rates(kind, datasets)
        print(f"| {name} |", *(f"{b:.1%} ({a:.1%}) |" for b, a in zip(found["B"], found["A"])), flush=True)
