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
    fitter, block = Fitter(model, model.observed), model.step_work().block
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
