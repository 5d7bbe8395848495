"""The kernels that stand in for a library's function give its results."""

import math

import numba
import numpy as np
import pytest

import fakemodel as fm
from fakemodel.likelihood.kernels.logarithms import logarithm, poisson_sum
from fakemodel.likelihood.model import CompiledModel
from fakemodel.likelihood.sampling import Sampler
from fakemodel.workspace.loading import open_setup


def test_logarithms_are_those_of_the_c_library():
    rng = np.random.default_rng(0)
    edges = [1.0, np.nextafter(1, 0), np.nextafter(1, 2), 0.5, 2.0, math.sqrt(0.5), math.sqrt(2)]
    values = [
        *edges,
        *10 ** rng.uniform(-299, 299, 3000),
        *rng.uniform(0.5, 2, 3000),
        *rng.normal(1, 1e-8, 99),
    ]
    ours = numba.njit(lambda x: logarithm(x))
    np.testing.assert_allclose(list(map(ours, values)), np.log(values), rtol=5e-16, atol=0)


@pytest.mark.parametrize("bad", [0.0, -1.0, math.inf, math.nan])
def test_one_impossible_rate_among_many_makes_the_sum_infinite(bad):
    ours, rng = numba.njit(lambda counts, ratios: poisson_sum(counts, ratios)), np.random.default_rng(0)
    counts, ratios = rng.uniform(0.1, 9, (2, 37))
    assert ours(counts, ratios) == pytest.approx(counts @ (np.log(ratios) - 1), rel=1e-13)
    for place in range(len(counts)):
        assert ours(counts, np.where(np.arange(len(counts)) == place, bad, ratios)) == math.inf


@pytest.mark.parametrize("fakes", [0.0, 1.0])
def test_a_seed_gives_the_toys_that_numpy_gives(fakes):
    model = CompiledModel(open_setup(fm.example("harder")))
    x = model.inits.copy()
    x[model.first["fake_norm"]] = fakes
    x[model.poi] = 1 - fakes / 2
    ours, theirs = np.random.default_rng(3), np.random.default_rng(3)
    batch = Sampler(model, x).draw(ours, 300)
    np.testing.assert_array_equal(
        batch.counts().toarray(), theirs.poisson(model.expected_counts(x), (300, 136))
    )
    assert ours.random() == theirs.random()
