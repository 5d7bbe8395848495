"""Five truths with about 10 tight fakes, and the workspace that ``build`` makes from one data set of each."""

import itertools
import math

import numpy as np

import fakemodel as fm

EDGES = (10.0, 20.0, 40.0, math.inf)
BINS = {
    f"{flavour}_pt{name}": (flavour, low, high)
    for flavour in ("el", "mu")
    for name, (low, high) in zip(("10to20", "20to40", ">40"), itertools.pairwise(EDGES))
}
REAL = (0.80, 0.88, 0.94, 0.86, 0.93, 0.97)
FAKE = (0.10, 0.13, 0.17, 0.16, 0.13, 0.20)
BETA = {"R": [0.10, 0.20, 0.16, 0.12, 0.23, 0.19], "F": [0.26, 0.11, 0.03, 0.40, 0.16, 0.04]}
CATEGORIES = [fm.Category(*entry) for entry in zip(BINS, REAL, FAKE)]
FLAVOURS = {flavour: [name for name in BINS if name.startswith(flavour)] for flavour in ("el", "mu")}
SIDES = {"soft": [n for n in BINS if "10to20" in n], "hard": [n for n in BINS if "10to20" not in n]}
SIGNAL = 3.0


def composition(weights):
    return fm.Composition(weights, BETA["R"], BETA["F"])


def after_cut(weights, groups, passes):
    """The composition that is left after a cut on the objects' groups."""
    terms = {}
    for natures, weight in weights.items():
        for chosen in filter(passes, itertools.product(groups, repeat=len(natures))):
            shares = (
                sum(b for n, b in zip(BINS, BETA[x]) if n in groups[g]) for g, x in zip(chosen, natures)
            )
            terms[" ".join(map(":".join, zip(chosen, natures)))] = weight * math.prod(shares)
    return fm.Grouped(
        groups, {key: w / sum(terms.values()) for key, w in terms.items()}, BETA["R"], BETA["F"]
    )


def _e_mu(weights):
    return after_cut(weights, FLAVOURS, lambda groups: set(groups) == {"el", "mu"})


def _leading(weights):
    return after_cut(weights, SIDES, lambda groups: "hard" in groups)


MIXED = {"RF": 0.7, "FF": 0.3}
# The shapes of the real objects and of the fakes, and the tight yield of a prompt background.
TRUTHS = {
    "a": (composition("RR"), composition("FF"), 0),
    "b": (composition("RR"), composition("RF"), 0),
    "c": (_e_mu({"RR": 1}), _e_mu(MIXED), 0),
    "d": (_leading({"RR": 1}), _leading(MIXED), 0),
    "e": (
        composition({"RR": 0.7, "RRR": 0.3}),
        composition({"RF": 0.55, "FF": 0.33, "RRF": 0.02, "RFF": 0.06, "FFF": 0.04}),
        10,
    ),
}


def _workspace(*components):
    return fm.Workspace.build(categories=CATEGORIES, selection=">=2T", components=components, observed={})


def truth(name):
    real, fakes, prompt = TRUTHS[name]
    backgrounds = [fm.Background(real, prompt, name="prompt")] if prompt else []
    return _workspace(fm.Signal(real), *backgrounds, fm.Fakes(fakes, 10.0))


def all_fake_tree():
    return _workspace(fm.Signal(composition("RR")), fm.Fakes(fm.Tree(2)))


def ntuple(workspace, weight=1.0):
    """One row per object for the workspace's observations, each with a pT in its bin."""
    rng, counts = np.random.default_rng(0), workspace["observations"][0]["data"][0]
    events = [label.split() for label, n in counts.items() for _ in range(n)]
    rows = [(i, *BINS[word[:-2]], word[-1] == "T") for i, event in enumerate(events) for word in event]
    event, flavour, low, high, tight = map(np.array, zip(*rows))
    pt = rng.uniform(low, np.minimum(high, 100))
    return {"event": event, "flavour": flavour, "pt": pt, "tight": tight, "weight": np.full(len(pt), weight)}


def built(name, folder, shape="pooled", signal=True):
    rows = [
        f"{flavour},{kind},{low},{high},{value}"
        for kind, values in (("real", REAL), ("fake", FAKE))
        for (flavour, low, high), value in zip(BINS.values(), values)
    ]
    (folder / "efficiencies.csv").write_text("\n".join(["flavour,kind,pt_low,pt_high,value", *rows]))
    real, _, prompt = TRUTHS[name]
    simulated = fm.generate(_workspace(fm.Signal(real)), mu=1e5)
    return fm.build(
        ntuple(fm.generate(truth(name), mu=SIGNAL)),
        efficiencies=folder / "efficiencies.csv",
        selection=">=2T",
        signal=ntuple(simulated, 1e-5) if signal else None,
        backgrounds={"prompt": ntuple(simulated, prompt * 1e-5)} if prompt else None,
        shape=shape,
    )
