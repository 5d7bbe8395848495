"""Seeded random workspaces for property tests."""

import itertools

import numpy as np

import fakemodel as fm
from tests.helpers import modifier, sample

SHAPES = ("tree", "composition", "grouped", "free", "pooled")


def random_plain(seed):
    """Two channels that use all seven HistFactory modifiers."""
    rng = np.random.default_rng(seed)
    channels, observations = [], []
    bins = int(rng.integers(2, 4))
    for name in ("one", "two"):

        def vary(nominal, low, high):
            return (nominal * rng.uniform(low, high, bins)).tolist()

        def normsys(name):
            return modifier(name, "normsys", {"hi": rng.uniform(1.02, 1.2), "lo": rng.uniform(0.8, 0.98)})

        s, top, rare, free = (rng.uniform(0.5, 1.5, bins) * size for size in (6, 60, 25, 15))
        shape = modifier(
            "jes", "histosys", {"hi_data": vary(top, 1.01, 1.15), "lo_data": vary(top, 0.88, 0.99)}
        )
        lumi = modifier("lumi", "lumi")
        samples = [
            sample("signal", s * (1 if name == "one" else 0.05), modifier("mu", "normfactor"), lumi, normsys("theory")),
            sample("top", top, shape, normsys("jes"), normsys("xsec"), normsys("theory"), lumi,
                   modifier(f"stat_{name}", "staterror", vary(top, 0.02, 0.1))),
            sample("rare", rare, modifier(f"rare_{name}", "shapesys", vary(rare, 0.05, 0.2))),
            sample("free", free * (1 if name == "one" else 10), modifier("free", "shapefactor")),
        ]  # fmt: skip
        channels.append({"name": name, "samples": samples})
        mean = np.sum([entry["data"] for entry in samples[1:]], axis=0)
        observations.append({"name": name, "data": rng.poisson(mean).tolist()})
    settings = [{"name": "lumi", "auxdata": [1.0], "sigmas": [0.03], "inits": [1.0], "bounds": [[0.7, 1.3]]}]
    spec = {"version": "1.0.0", "channels": channels, "observations": observations}
    return fm.Workspace(
        spec | {"measurements": [{"name": "m", "config": {"poi": "mu", "parameters": settings}}]}
    ).to_dict()


def _shape(rng, kind, names, sizes):
    def shares(keys):
        return dict(zip(keys, rng.dirichlet(np.full(len(keys), 4)).tolist()))

    if kind == "tree":
        pi = rng.uniform(0.4, 0.9, len(names)).tolist()
        return fm.Tree(shares(sizes), shares(names), pi, floating=["alpha", "beta", "pi"])
    if kind == "free":
        return fm.Free(sizes)
    groups = {"x": names[:-1], "y": names[-1:]}
    if kind == "pooled":
        patterns = [" ".join(c) for m in sizes for c in itertools.combinations_with_replacement(groups, m)]
        makeup = {}
        for m in sizes:
            makeup |= shares(["R" * (m - n) + "F" * n for n in range(1, m + 1)])
        log_odds, *tilts = rng.normal(0, 0.5, (3, len(names)))
        floating = ["patterns", "makeup", "beta"]
        return fm.Pooled(
            groups,
            shares(patterns),
            makeup,
            shares(names),
            log_odds,
            dict(zip("uv", tilts)),
            floating=floating,
        )
    betas, floating = (shares(names), shares(names)), ["weights", "beta_real", "beta_fake"]
    if kind == "composition":
        keys = ["R" * (m - n) + "F" * n for m in sizes for n in range(1, m + 1)]
        return fm.Composition(shares(keys), *betas, floating=floating)
    slots = ["x:R", "x:F", "y:R", "y:F"]
    keys = [" ".join(c) for m in sizes for c in itertools.combinations_with_replacement(slots, m)]
    return fm.Grouped(groups, shares([key for key in keys if "F" in key]), *betas, floating=floating)


def random_objects(seed, kind, sizes=(2, 3), categories=3, bins=2, selection=">=2T"):
    """An object channel with uncertain efficiencies and floating fakes, and random counts."""
    rng = np.random.default_rng(seed)
    names = [f"c{k}" for k in range(categories)]
    real = [fm.Efficiency(rng.uniform(0.7, 0.9), 0.01, {"shared": 0.005}) for _ in names]
    fake = [fm.Efficiency(rng.uniform(0.15, 0.3), 0.01, {"shared": {"hi": 0.02, "lo": -0.01}}) for _ in names]
    prompt = fm.Tree({m: 1 / len(sizes) for m in sizes}, rng.dirichlet(np.full(categories, 4)))
    observed = [{} for _ in range(bins)]
    for counts in observed:
        for m in rng.choice(sizes, 80):
            label = " ".join(f"{rng.choice(names)}:{'T' if rng.random() < 0.4 else 'L'}" for _ in range(m))
            counts[label] = counts.get(label, 0) + 1
    return fm.Workspace.build(
        categories=[fm.Category(*entry) for entry in zip(names, real, fake)],
        selection=selection,
        components=[
            fm.Signal(prompt, rng.uniform(1, 3, bins)),
            fm.Background(
                prompt, rng.uniform(2, 5, bins), name="prompt", normsys={"shared": 0.1}, stat=[0.3] * bins
            ),
            fm.Fakes(_shape(rng, kind, names, list(sizes)), rng.uniform(10, 20, bins)),
        ],
        observed=observed,
    )


def random_analysis(seed, merge_tight):
    """Pooled fakes with two non-closures, and a background whose shape has statistical errors."""
    spec = random_objects(seed, "pooled").to_dict()
    channel = spec["channels"][0]
    channel["merge_tight"] = merge_tight
    _, prompt, fakes = channel["samples"]
    stat = {"weights": {"RR": 0.2, "RRR": 0.4}, "beta_real": [0.3, 0, 1.0]}
    shape = {"weights": {"RR": 0.7, "RRR": 0.3}, "beta_real": [0.5, 0.3, 0.2], "stat": stat}
    prompt["modifiers"][-1] = modifier("prompt_shape", "composition", shape)
    fakes["modifiers"][:0] = [
        modifier("closure", "nonclosure", {"hi": 1.6, "lo": 0.5}),
        modifier("shared", "nonclosure", {"hi": [1.0, 1.4], "lo": [1.0, 0.8]}),
    ]
    return fm.Workspace(spec)


def random_point(model, rng):
    """A point well inside the bounds, with shares that sum to 1."""
    x = model.inits + 0.8 * np.minimum(model.widths, 1) * rng.uniform(-2, 2, model.size) * np.isin(
        np.arange(model.size), model.gauss
    )
    scaled = np.isin(model.kinds, ("normfactor", "shapefactor", "shapesys"))
    x[scaled] *= rng.uniform(0.8, 1.25, scaled.sum())
    x[model.kinds == "pi"] = rng.uniform(0.2, 0.8, (model.kinds == "pi").sum())
    for block in model.blocks:
        x[block] = rng.dirichlet(np.full(len(block), 5))
    return np.clip(x, model.lower, model.upper)
