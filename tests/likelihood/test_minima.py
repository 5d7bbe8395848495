"""Likelihoods with several minima, against grids and brute force."""

import numpy as np
import pytest

import fakemodel as fm
from benchmarks import minima
from tests.helpers import modifier, plain, sample

THETA = np.linspace(-5, 5, 401)[:, None]


class Grid:
    """A signal, and a background with one histosys, minimised on a grid of its parameter."""

    def __init__(self, *lists):
        self.lists = lists
        self.signal, b, hi, lo = np.array(lists, float)
        smooth = (
            THETA * (hi - lo) / 2 + THETA**2 * (15 - 10 * THETA**2 + 3 * THETA**4) * (hi + lo - 2 * b) / 16
        )
        self.background = b + np.where(
            THETA > 1, THETA * (hi - b), np.where(THETA < -1, THETA * (b - lo), smooth)
        )

    def workspace(self, observed):
        signal, background, hi, lo = self.lists
        shift = modifier("shape", "histosys", {"hi_data": hi, "lo_data": lo})
        return plain(signal, [sample("background", background, shift)], observed)

    def nll(self, mu, n, measured):
        rates = np.maximum(np.asarray(mu)[..., None] * self.signal + self.background, 1e-9)
        return (rates - n[:, None] * np.log(rates)).sum(axis=-1) + (THETA.T - measured[:, None]) ** 2 / 2

    def q(self, n, measured):
        """At mu = 1. For each theta, Newton's method rises to the best mu."""
        least = np.maximum(((1 - self.background) / self.signal).max(axis=1), 0)
        best = np.tile(least, (len(n), 1))
        for _ in range(12):
            share = self.signal / (best[..., None] * self.signal + self.background)
            slope = (self.signal - n[:, None] * share).sum(axis=-1)
            best = np.maximum(best - slope / (n[:, None] * share**2 + 1e-12).sum(axis=-1), least)
        free = self.nll(best, n, measured)
        mu_hat = best[np.arange(len(n)), free.argmin(axis=1)]
        return np.where(mu_hat < 1, 2 * (self.nll(1, n, measured).min(axis=1) - free.min(axis=1)), 0)


@pytest.mark.parametrize("minimizer", ["newton", "minuit"])
def test_data_with_two_minima(minimizer):
    grid, observed = Grid([28, 14], [168, 125], [156, 130], [196, 150]), [127, 105]
    q = fm.cls(grid.workspace(observed), calculator="asymptotic", minimizer=minimizer).q
    assert q == pytest.approx(grid.q(np.array([observed]), np.zeros(1))[0], abs=0.02)


def test_toys_with_two_minima():
    grid, observed = Grid([20, 5], [100, 100], [80, 110], [80, 90]), np.array([[85, 100]])
    rng, tails = np.random.default_rng(1), []
    for mu in (1, 0):
        at = grid.nll(mu, observed, np.zeros(1)).argmin()
        n = rng.poisson(mu * grid.signal + grid.background[at], (3000, 2))
        tails.append(
            np.mean(grid.q(n, rng.normal(THETA[at], 1, 3000)) >= grid.q(observed, np.zeros(1)) - 1e-6)
        )
    error = np.sqrt(tails[0] / 3000) / tails[1]
    assert fm.cls(grid.workspace([85, 100])).CLs == pytest.approx(tails[0] / tails[1], abs=4 * error)


@pytest.mark.parametrize("first", range(0, 120, 30))
def test_random_models_end_in_the_global_minimum(first):
    assert [seed for seed in range(first, first + 30) if not max(minima.excess(seed)) <= minima.MISS] == []


@pytest.mark.parametrize("seed", [3158, 9874])
def test_a_minimum_behind_a_ridge_that_lies_close_to_the_restart(seed):
    assert minima.excess(seed)[0] <= minima.MISS


@pytest.mark.parametrize("seed", [3930, 4464])
def test_a_minimum_that_needs_two_parameters_on_their_other_side(seed):
    assert minima.excess(seed)[0] <= minima.MISS
