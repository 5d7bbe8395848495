"""The bias and the coverage of Method B with fake factors, and with regions that share their loose events."""

import itertools
from collections import Counter

import numpy as np

import fakemodel as fm
from benchmarks.searches import FAKE, REAL, Search, draw, efficiencies, observed_counts, region

# The loose events of each make-up, at a size of 1.
FAKE_FACTORS = {"RF": 800, "FF": 200, "RR": 1000}
SHARED = {"RF": 500, "RRF": 350, "RFF": 150, "RR": 200, "RRR": 200}
RECIPES = {
    "fake factors": (FAKE_FACTORS, None, {"SR": 2}),
    "shared events": (SHARED, REAL, {"SR": 2, "three": 3}),
}
SIZES = {"few": 0.04, "many": 4}
EVENTS_FOR_TRUTH = SIMULATED = 10**6


def _true_fakes(rng, means, tight_objects):
    """From each event's chance to have so many tight objects."""
    total = 0.0
    for natures in (own for own in means if "F" in own):
        events, is_real = draw(rng, EVENTS_FOR_TRUTH, natures), [letter == "R" for letter in natures]
        chances = np.where(is_real, efficiencies(events, REAL), efficiencies(events, FAKE))
        for is_tight in itertools.product((True, False), repeat=len(natures)):
            if sum(is_tight) == tight_objects:
                total += means[natures] * np.where(is_tight, chances, 1 - chances).prod(axis=1).mean()
    return total


def _workspace(rng, means, real, regions):
    """Its data only show the categories."""
    search = Search(real)
    search.data(*(draw(rng, 2000, natures) for natures in means))
    prompt = [(draw(rng, SIMULATED, natures), mean) for natures, mean in means.items() if "F" not in natures]
    search.simulation("prompt", *prompt)
    entries = [region(name, selection=f"{size}T") for name, size in regions.items()]
    return search.run(entries).workspace.to_dict()


def _data(rng, means, regions):
    parts = [draw(rng, rng.poisson(mean), natures) for natures, mean in means.items()]
    observations = []
    for name, size in regions.items():
        counts = sum((observed_counts(part) for part in parts if part["lep_pt"].shape[1] >= size), Counter())
        observations.append({"name": name, "data": [counts]})
    return observations


def measure(means, real, regions, datasets, seed=0):
    """By region, and for their sum: the truth, the bias over the spread, and how often the interval covers."""
    rng = np.random.default_rng(seed)
    truths = {name: _true_fakes(rng, means, size) for name, size in regions.items()}
    if len(regions) > 1:
        truths["both"] = sum(truths.values())
    spec, rows = _workspace(rng, means, real, regions), {name: [] for name in truths}
    for _ in range(datasets):
        fit = fm.fit(spec | {"observations": _data(rng, means, regions)}, gof_toys=0, workers=1)
        for name, truth in truths.items():
            rate = fit.by_region.get(name, fit.fake_rate)
            rows[name].append((rate.value - truth, rate.value - rate.down <= truth <= rate.value + rate.up))
    found = {}
    for name, own in rows.items():
        misses, covers = np.transpose(own)
        found[name] = truths[name], misses.mean() / misses.std(), covers.mean()
    return found


def recipes(datasets=500):
    print("| Recipe | Region | True fakes | Bias, in errors | 68% interval covers |")
    for name, (means, real, regions) in RECIPES.items():
        for events, size in SIZES.items():
            scaled = {natures: size * mean for natures, mean in means.items()}
            for own, (truth, bias, covers) in measure(scaled, real, regions, datasets).items():
                print(
                    f"| {name}, {events} events | {own} | {truth:.3g} | {bias:+.2f} | {covers:.1%} |",
                    flush=True,
                )
