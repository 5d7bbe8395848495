"""Whether fits end in the global minimum: small random models against a brute-force search, and the toys of the
published workspaces against many random starts."""

import itertools
import time

import numpy as np
from scipy.optimize import minimize

import fakemodel as fm
from benchmarks.measuring import PUBLIC
from fakemodel.inference.calculators.statistic import Statistic
from fakemodel.likelihood.minimisers.fitter import newton, pinned
from fakemodel.likelihood.minimisers.toy_fitter import ToyFitter
from fakemodel.likelihood.model import CompiledModel
from fakemodel.workspace.loading import open_setup

MISS = 0.01  # in q
SOURCES = ("one", "two", "three")


def _modifier(name, kind, data=None):
    return {"name": name, "type": kind, "data": data}


def _variations(rng, nominal, most):
    """Histosys and normsys whose two sides are drawn apart, so that half of them are one-sided."""
    found = []
    for name in rng.choice(SOURCES, rng.integers(1, most + 1), replace=False).tolist():
        size = rng.choice([0.1, 0.3, 0.5])
        if rng.random() < 0.7:
            hi, lo = nominal * rng.uniform(1 - size, 1 + size, (2, len(nominal)))
            found.append(_modifier(name, "histosys", {"hi_data": hi, "lo_data": lo}))
        if rng.random() < 0.5:
            found.append(
                _modifier(name, "normsys", dict(zip(("hi", "lo"), rng.uniform(1 - size, 1 + size, 2))))
            )
    return found


def _ordinary_channel(rng):
    bins = rng.integers(1, 4)
    main = rng.uniform(0.3, 1, bins) * rng.choice([2, 20, 200])
    other = main * rng.uniform(0.1, 0.6, bins) * (rng.random(bins) < 0.85)
    extras = [
        _modifier("lumi", "lumi"),
        _modifier("stat", "staterror", 0.1 * other),
        _modifier("each", "shapesys", 0.3 * other),
        _modifier("free", "shapefactor") if bins == 1 else _modifier("rate", "normfactor"),
    ]
    signal = np.sqrt(main + 1) * rng.uniform(0.5, 2.5, bins)
    on_signal = _variations(rng, signal, 1) if rng.random() < 0.3 else []
    components = [
        fm.Signal(yields=signal, modifiers=on_signal),
        fm.Background(yields=main, name="main", modifiers=_variations(rng, main, 3)),
        fm.Background(
            yields=other,
            name="other",
            modifiers=[*_variations(rng, other, 1), *(m for m in extras if rng.random() < 0.3)],
        ),
    ]
    return fm.Channel("plain", components, rng.poisson((main + other) * rng.uniform(0.6, 1.3, bins)).tolist())


def _object_channel(rng):
    components = [fm.Signal(fm.Tree(1, [0.6, 0.4]), 8.0), fm.Fakes(fm.Tree(1), 30.0)]
    counts = rng.poisson(np.array([20, 100, 30, 100]) * rng.uniform(0.5, 1.3, 4) * rng.choice([0.1, 1]))
    return fm.Channel("objects", components, dict(zip(("a:T", "a:L", "b:T", "b:L"), counts.tolist())), "1T")


def random_model(seed):
    """All seven modifiers occur, and so do empty bins and object channels with one-sided efficiencies."""
    rng = np.random.default_rng(seed)
    kind = rng.choice(["ordinary", "objects", "both"], p=[0.7, 0.15, 0.15])
    channels = [_ordinary_channel(rng)] if kind != "objects" else []
    categories = []
    if kind != "ordinary":
        channels.append(_object_channel(rng))
        for name, value in (("a", 0.17), ("b", 0.23)):
            sides = {
                s: dict(zip(("hi", "lo"), rng.uniform(-0.06, 0.06, 2))) for s in SOURCES[: rng.integers(1, 3)]
            }
            categories.append(fm.Category(name, 0.9, fm.Efficiency(value, syst=sides)))
    lumi = {"name": "lumi", "auxdata": [1.0], "sigmas": [0.05], "inits": [1.0], "bounds": [[0.5, 1.5]]}
    return fm.Workspace.build(categories=categories, channels=channels, parameters=[lumi])


def brute_force(fitter, bounds):
    """The lowest NLL that SciPy reaches from a grid over all systematic parameters."""

    def objective(x):
        nll, gradient = fitter.slope(x)
        return (nll, gradient.copy()) if nll < np.inf else (1e4, np.zeros(len(x)))

    thetas, lowest = np.flatnonzero(fitter.model.kinds == "theta"), np.inf
    for corner in itertools.product((-1.5, 0.1, 1.5), repeat=len(thetas)):
        start = np.clip(fitter.model.inits, *bounds)
        start[thetas] = corner
        options = {"ftol": 1e-9, "gtol": 1e-4}
        lowest = min(
            lowest, minimize(objective, start, jac=True, bounds=list(zip(*bounds)), options=options).fun
        )
    return lowest


def excess(seed):
    """By how much -2 NLL lies above the brute-force search, at worst: fitted as data, and fitted as a toy."""
    model = CompiledModel(open_setup(random_model(seed)))
    statistic = Statistic(model, model.observed, "newton")
    fitter, at_one = statistic.fitter, statistic.conditional(1.0).nll
    lowest = [
        brute_force(fitter, bounds) for bounds in (statistic.bounds, pinned(statistic.bounds, model.poi, 1.0))
    ]
    as_toy = ToyFitter(model, model.inits, statistic.bounds).fit(fitter.batch, np.array([1.0]))[1][0]
    return [2 * max(np.subtract(nlls, lowest)) for nlls in ((statistic.free.nll, at_one), as_toy)]


def minima(models=5000):
    found = np.array([excess(seed) for seed in range(models)])
    for name, column in zip(("as data", "as toys"), found.T):
        missed = np.flatnonzero(~(column <= MISS)).tolist()
        print(f"{models:,} random models, fitted {name}: {len(missed)} missed {missed[:20]}", flush=True)


def _with_random_starts(source, batch, mu, starts, rng):
    """The lowest NLLs, free and at mu, from the usual search and from random starts."""
    model, search = source.model, source.search_at(np.array([mu]))
    points = np.tile(source.truth, (starts, 1))
    points[:, model.bends.parameter] += rng.normal(0, 0.7, (starts, len(model.bends.parameter)))
    points = np.vstack([source.truth, np.clip(points, *source.bounds)])
    return newton(model, batch, search._replace(starts=points, always=len(points)))[1]


def published():
    cases = [("ss3l_rpc2l0b", 7.5, 1000, 30), ("ss3l_rpc3lss1b", 6.0, 1000, 30), ("3l_onshell", 1.0, 500, 20)]
    for name, mu, toys, starts in [*cases, ("sleptons", 1.0, 50, 10)]:
        model = CompiledModel(
            open_setup(PUBLIC / f"atlas_{name}_bkg.json.gz", patch=PUBLIC / f"atlas_{name}_patch.json")
        )
        statistic, rng, q, seconds = (
            Statistic(model, model.observed, "newton"),
            np.random.default_rng(0),
            [],
            0.0,
        )
        for truth in (mu, 0.0):
            source = ToyFitter(model, statistic.conditional(truth).x, statistic.bounds)
            batch, start = source.sampler.draw(rng, toys), time.process_time()
            ours = source.fit(batch, np.array([mu]))[1]
            seconds += time.process_time() - start
            best = np.fmin(ours, _with_random_starts(source, batch, mu, starts, rng))
            q.append([2 * (nlls[:, 1] - nlls[:, 0]) for nlls in (ours, best)])
        q = np.array(q)  # (hypothesis, ours or best, toy)
        tails = (q >= statistic.q(mu)).mean(axis=2)
        errors = np.abs(q[:, 0] - q[:, 1])
        print(
            f"{name}: {np.mean(errors > MISS):.2%} of {errors.size} toys off by more than {MISS} against "
            f"{starts} random "
            f"starts (RMS {np.sqrt(np.mean(errors**2)):.2g}); CLs {tails[0, 0] / tails[1, 0]:.4f} for "
            f"{tails[0, 1] / tails[1, 1]:.4f}; {1e3 * seconds / errors.size:.3g} ms a toy",
            flush=True,
        )
