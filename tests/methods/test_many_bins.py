"""The default likelihood with many sparse bins, on Poisson counts of events whose truth is known."""

import numpy as np
import pytest

import fakemodel as fm
from fakemodel.likelihood.minimisers import fitter
from fakemodel.methods import likelihood_fit

REAL, FAKE = 0.8, 0.2
REAL_PAIR = fm.Tree(2, beta=[1.0])


def outcomes(first, second):
    """The chances of two, one and no tight object."""
    return np.array([first * second, first + second - 2 * first * second, (1 - first) * (1 - second)])


def search(rng, prompt, fakes, signal=None, mu=0):
    """These are tight yields by bin. The maps have an error of 15%, and the fakes a non-closure of 20%."""
    signal = 0 * prompt + 0.1 if signal is None else signal
    means = np.outer(prompt + mu * signal, outcomes(REAL, REAL) / REAL**2)
    means += np.outer(fakes, outcomes(REAL, FAKE) / (REAL * FAKE))
    observed = [dict(zip(["a:T a:T", "a:T a:L", "a:L a:L"], row)) for row in rng.poisson(means).tolist()]
    samples = [
        fm.Signal(REAL_PAIR, signal.tolist()),
        fm.Background(REAL_PAIR, prompt.tolist(), name="prompt", normsys={"theory": 0.2}),
        fm.Fakes(yields=fakes.tolist(), nonclosure={"closure": 0.2}),
    ]
    return fm.Workspace.build(
        categories=[fm.Category("a", REAL, fm.Efficiency(FAKE, syst={"source": 0.03}))],
        channels=[fm.Channel("SR", samples, observed, "2T", categories="loose")],
    )


@pytest.mark.parametrize("method", ["A", "B"])
def test_the_fluctuations_of_many_bins_do_not_pull_the_fakes(method):
    rng, pulls = np.random.default_rng(0), []
    for _ in range(20):
        workspace = search(rng, np.full(150, 12.0), rng.uniform(2, 5, 150))
        fitted = fm.fit(workspace if method == "B" else fm.reduce(workspace, "A"), gof_toys=0).parameters
        pulls.append([fitted["closure"], fitted["source"]])
    assert np.abs(np.mean(pulls, axis=0)).max() < 0.5


def test_the_errors_of_many_bins_are_near_their_profile_intervals(monkeypatch):
    fakes = np.append([0.02, 0.1, 0.5], np.geomspace(12, 30, 37))  # too few sparse bins to be pooled
    spec = search(np.random.default_rng(1), np.full(40, 2.0), fakes).to_dict()
    quick = fm.fit(spec, gof_toys=0).breakdown.by_bin
    monkeypatch.setattr(likelihood_fit, "MOST_PROFILES", 40)
    exact = fm.fit(spec, gof_toys=0).breakdown.by_bin
    assert min(rate.value for rate in exact.values()) == 0
    for name, rate in exact.items():
        wanted = rate.up if rate.value <= quick[name].down else (rate.down + rate.up) / 2
        assert quick[name].up == pytest.approx(wanted, rel=0.1)


def test_a_large_model_takes_short_cuts_to_the_same_results(monkeypatch):
    spec = search(
        np.random.default_rng(2), np.full(60, 12.0), np.geomspace(1, 30, 60), np.linspace(0, 2, 60), 1
    ).to_dict()

    def results():
        found = fm.limit(spec, calculator="asymptotic", gof_toys=0)
        return [
            found.CLs.observed,
            *found.CLs.expected,
            found.fake_rate.value,
            found.fake_rate.down,
            found.fake_rate.up,
        ]

    exact = results()
    monkeypatch.setattr(fitter, "LARGE_HISTOGRAMS", 10)
    assert results() == pytest.approx(exact, rel=2e-3)
