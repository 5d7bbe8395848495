"""The Newton step uses blocks of the Hessian, and must be that of the whole matrix."""

import numpy as np
import pytest
from scipy.optimize import minimize

import fakemodel as fm
from fakemodel.likelihood.graph.blocks import SHARED
from fakemodel.likelihood.minimisers.fitter import Fitter
from tests.helpers import model_of


def _many_channels(seed):
    rng, names = np.random.default_rng(seed), "abcd"
    categories = [fm.Category(name, 0.9, fm.Efficiency(0.1 + 0.05 * i, 0.02)) for i, name in enumerate(names)]
    channels = [
        fm.Channel("plain", [fm.Background(None, [9, 5], stat=[1, 1], normsys={"x": 0.2}, name="b")], [8, 7])
    ]
    for i in range(4):
        observed = {
            f"{a}:{s} {b}:L": int(rng.poisson(2))
            for a in names[:3]
            for b in names[:3]
            if a <= b
            for s in "TL"
        }
        prompt = fm.Background(
            fm.Tree(2, [0.25] * 4, name=f"p{i}"), 3, stat=0.5, normsys={"x": 0.1}, name="prompt"
        )
        fakes = fm.Fakes(fm.Composition(["RF", "FF"], [0.25] * 4, name=f"f{i}"))
        channels.append(fm.Channel(f"R{i}", [prompt, fakes], observed | {"a:T b:T": 4}, "2T"))
    return model_of(fm.Workspace.build(categories=categories, channels=channels))


@pytest.mark.parametrize("seed", range(3))
def test_blocks_do_not_touch_and_the_minimum_is_scipys(seed):
    model = _many_channels(seed)
    fitter, block = Fitter(model, model.observed), model.structure.step_work().block
    apart = (block[:, None] != block) & (block[:, None] != SHARED) & (block != SHARED)
    assert apart.mean() > 0.4
    assert not fitter.objective(fitter.starts[-1])[2][apart].any()

    def objective(x):
        nll, gradient, _ = fitter.objective(x)
        return nll, gradient.copy()

    best, bounds = (
        fitter.minimise(),
        list(zip(np.maximum(model.lower, 1e-9 - 9 * (model.lower < 0)), model.upper)),
    )
    found = minimize(
        objective, fitter.starts[0], jac=True, bounds=bounds, method="L-BFGS-B", options={"ftol": 1e-14}
    )
    assert found.fun - 1e-3 < best.nll < found.fun + 1e-8


def _many_bins(seed):
    """Some bins have one bare factor as their rate, and others a product of the same factors."""
    rng, channels = np.random.default_rng(seed), []
    factors = [{"name": name, "type": "normfactor", "data": None} for name in ("mu", "a", "b")]
    for i, own in enumerate([factors[:1], factors[1:2], factors[:2], factors[1:], factors]):
        modifiers = [*own, *[{"name": f"s{i}", "type": "shapesys", "data": [1.0] * 20}] * (i > 1)]
        samples = [
            {"name": "x", "data": rng.uniform(3, 9, 20 if i > 1 else 1).tolist(), "modifiers": modifiers}
        ]
        channels.append({"name": f"c{i}", "samples": samples})
    observations = [
        {"name": c["name"], "data": rng.poisson(c["samples"][0]["data"]).tolist()} for c in channels
    ]
    measurements = [{"name": "m", "config": {"poi": "mu", "parameters": []}}]
    return model_of(
        {"version": "1.0.0", "channels": channels, "observations": observations, "measurements": measurements}
    )


@pytest.mark.parametrize("make", [_many_channels, _many_bins])
@pytest.mark.parametrize("seed", range(3))
def test_the_hessian_in_blocks_is_the_slope_of_the_gradient(make, seed):
    """Also where a share is exactly 0, for which the gradient alone has its own formula."""
    model = make(seed)
    fitter = Fitter(model, model.observed)
    x = fitter.starts[-1] * np.random.default_rng(seed).uniform(0.9, 1.1, model.size)
    x[np.array(model.labels) == "f0.beta_fake[d]"] = 0
    fitter.objective(fitter.starts[0])
    nll, gradient = (np.copy(part) for part in fitter.slope(x))
    expected = np.array(
        [fitter.slope(x + step)[1].copy() - fitter.slope(x - step)[1] for step in 1e-6 * np.eye(model.size)]
    )
    found = fitter.objective(x)
    assert (found[0], found[1]) == (pytest.approx(nll), pytest.approx(gradient))
    assert found[2] == pytest.approx(expected / 2e-6, rel=1e-5, abs=1e-4)
