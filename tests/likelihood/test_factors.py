"""Free factors that multiply each other, and that the data push to 0."""

import itertools

import numpy as np
import pytest
from scipy.optimize import minimize

import fakemodel as fm
from fakemodel.inference.calculators.statistic import Statistic
from fakemodel.likelihood.minimisers.fitter import pinned
from tests.helpers import model_of


def _factors(*names, kind="normfactor"):
    return [{"name": name, "type": kind, "data": None} for name in names]


def _two_bins(seed, *names):
    rng = np.random.default_rng(seed)
    main = rng.uniform(5, 40, 2)
    error = {"name": "error", "type": "shapesys", "data": 0.3 * main}
    components = [
        fm.Signal(yields=rng.uniform(1, 9, 2)),
        fm.Background(yields=main, name="main", modifiers=[error]),
        fm.Background(yields=rng.uniform(1, 9, 2), name="free", modifiers=_factors(*names)),
    ]
    return fm.Workspace.build(channels=[fm.Channel("SR", components, rng.poisson(0.8 * main).tolist())])


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("calculator", ["asymptotic", "toys"])
def test_a_product_of_factors_is_one_factor(seed, calculator):
    options = {"mu": 1.5, "calculator": calculator, "workers": 1} | (
        {"toys": 200} if calculator == "toys" else {}
    )
    one, *more = (fm.cls(_two_bins(seed, *names), **options) for names in ("a", "ab", "abc"))
    for result in more:
        assert (result.q, result.failed_toys) == (pytest.approx(one.q, abs=1e-4), 0)
        assert result.CLs == pytest.approx(one.CLs, abs=0.01 if calculator == "toys" else 1e-4)


@pytest.mark.parametrize("seed", range(15))
def test_abcd_with_empty_control_regions_against_a_grid_of_starts(seed):
    rng, channels = np.random.default_rng(seed), []
    for name, factors in zip("ABCD", ("nbc", "nb", "nc", "n")):
        other = float(rng.integers(2, 20))
        components = [
            fm.Signal(yields=[5.0 if name == "A" else 0.2]),
            fm.Background(yields=[other], stat=[0.2 * other], name="other"),
            fm.Background(yields=[1.0], modifiers=_factors(*factors), name="jets"),
        ]
        channels.append(fm.Channel(name, components, [int(rng.poisson(other + 1))]))
    limits = [{"name": name, "bounds": [[0, 100]]} for name in "nbc"]
    model = model_of(fm.Workspace.build(channels=channels, parameters=limits))
    statistic = Statistic(model, model.observed, "newton")
    bounds, lowest = list(zip(*pinned(statistic.bounds, model.poi, 1.0))), np.inf

    def objective(x):
        nll, gradient = statistic.fitter.slope(x)
        return (nll, gradient.copy()) if nll < np.inf else (1e4, 0 * x)

    for corner in itertools.product((0.02, 1, 50), repeat=3):
        start = model.inits.copy()
        start[[model.first[name] for name in "nbc"]] = corner
        lowest = min(lowest, minimize(objective, start, jac=True, bounds=bounds).fun)
    assert statistic.conditional(1.0).nll < lowest + 0.005


def test_the_lopsided_factors_of_a_published_workspace_are_named(public):
    result = fm.fit(
        public / "atlas_sleptons_bkg.json.gz", patch=public / "atlas_sleptons_patch.json", gof_toys=0
    )
    assert any("EG_RESOLUTION_ALL" in text and "many minima" in text for text in result.warnings)
