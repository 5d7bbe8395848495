"""A signal in many bins with few loose events, against closed forms, pyhf and a known truth."""

import dataclasses

import numpy as np
import pytest
from pytest import approx
from scipy.stats import poisson

import fakemodel as fm
from benchmarks.sparse_searches import Data, SparseSearch
from fakemodel.inference.calculators.few_events import limit_shortfall
from fakemodel.model.by_weights.pilot import Neighbours

QUICK = {"calculator": "asymptotic", "gof_toys": 0, "workers": 1}
SEARCH = SparseSearch(40, 0.5, (0.5,))
WITH_SYSTEMATICS = SparseSearch(24, 1, (0.1, 0.5), has_systematics=True)
ONE_LEPTON = fm.Tree(1, beta=[1.0])


def drawn(search, seed=0, mu=1, **options):
    return search.workspace(search.draw(np.random.default_rng(seed), mu), **options)


def limit(workspace, method="B"):
    return fm.limit(workspace, method, **QUICK)


def mixed(seed):
    """Dense and sparse bins in one channel, with a simulation's statistical error and an uncertain efficiency."""
    rng, fakes = np.random.default_rng(seed), np.geomspace(30, 0.05, 14)
    prompt, signal = fakes / 2 + 0.2, np.linspace(0, 1, 14)
    tight, loose = rng.poisson(fakes + prompt + signal), rng.poisson(3 * fakes + (prompt + signal) / 9)
    samples = [
        fm.Signal(ONE_LEPTON, signal),
        fm.Background(ONE_LEPTON, prompt, name="prompt", stat=0.2 * prompt),
        fm.Fakes(nonclosure={"closure": 0.2}),
    ]
    observed = [{"l:T": n, "l:L": m} for n, m in zip(tight.tolist(), loose.tolist())]
    return fm.Workspace.build(
        categories=[fm.Category("l", 0.9, fm.Efficiency(0.25, stat=0.02))],
        channels=[fm.Channel("SR", samples, observed, "1T", categories="loose")],
    )


def test_the_kernel_sums_are_those_of_a_double_loop():
    rng = np.random.default_rng(0)
    group, place, values = rng.integers(3, size=30), rng.permutation(30), rng.poisson(1, 30) * 0.3
    found = Neighbours(group, place).sums(values)
    is_neighbour = (group[:, None] == group) & ~np.eye(30, dtype=bool)
    for row, width in zip(found, 2.0 ** np.arange(-1, 9)):
        kernel = is_neighbour * np.exp(-np.abs(place[:, None] - place) / width)
        assert row == approx(kernel @ values + kernel.sum(axis=1) / 29 * values, abs=1e-9)


@pytest.mark.parametrize("in_small_regions", [False, True])
def test_a_signal_is_found_and_the_fakes_are_unbiased(in_small_regions):
    """Free fakes in each bin would give a mean mu of 0.4."""
    search = dataclasses.replace(SEARCH, in_small_regions=in_small_regions)
    fits = [fm.fit(drawn(search, seed), gof_toys=0) for seed in range(30)]
    for values, truth in (
        ([fit.mu_hat for fit in fits], 1),
        ([fit.fake_rate.value for fit in fits], search.truth.fakes.sum()),
    ):
        assert np.mean(values) == approx(truth, abs=3 * np.std(values) / len(fits) ** 0.5)


@pytest.mark.parametrize("shape", [{"bump": 4}, {"bump": -0.8}, {"roughness": 1}, {"spike_every": 5}])
def test_no_spectrum_of_fakes_biases_the_expected_data(shape):
    """The expected counts stand for the mean of many data sets, as the pooled estimate is nearly linear."""
    search = SparseSearch(60, 0.5, signal_width=0.1, **shape)
    truth = search.truth
    for mu in (0, 1):
        real = mu * truth.signal + truth.prompt
        data = Data(real + truth.fakes, (real / 9 + truth.fakes / 0.3)[None], {})
        assert fm.fit(search.workspace(data), gof_toys=0).mu_hat == approx(mu, abs=0.03)


def test_equal_sparse_bins_act_as_one_bin():
    """With equal loose counts, only the sum of the tight ones can matter."""
    tight, loose = np.random.default_rng(1).poisson(0.8, 20), np.ones(20, int)

    def workspace(bins):
        size = 20 // bins
        samples = [
            fm.Signal(ONE_LEPTON, [0.3 * size] * bins),
            fm.Background(ONE_LEPTON, [0.2 * size] * bins, name="prompt"),
            fm.Fakes(),
        ]
        counts = zip(*(counts.reshape(bins, -1).sum(axis=1).tolist() for counts in (tight, loose)))
        channel = fm.Channel(
            "SR", samples, [{"l:T": n, "l:L": m} for n, m in counts], "1T", categories="loose"
        )
        return fm.Workspace.build(categories=[fm.Category("l", 0.9, 0.25)], channels=[channel])

    many, one = limit(workspace(20)), limit(workspace(1))
    assert many.CLs.observed == approx(one.CLs.observed, rel=1e-3)
    assert many.fake_rate.value == approx(one.fake_rate.value, rel=0.02)
    assert many.fake_rate.up == approx(one.fake_rate.up, rel=0.1)


@pytest.mark.parametrize("levels", [(1, 1), (1, 0.5)])
def test_equal_bins_are_not_sorted_by_their_own_loose_events(levels):
    """Only the two levels of the signal tell the bins apart. Fakes that followed each bin's loose events would leave
    the tight events of the emptiest bins to the signal, at 3 sigma."""
    rng, signal = np.random.default_rng(0), np.repeat(levels, 50) * 0.45
    tight, loose = rng.poisson(1.3, 100), rng.poisson(2, 100)

    def significance(size):
        signals, tights, looses = (x.reshape(-1, size).sum(axis=1) for x in (signal, tight, loose))
        samples = [
            fm.Signal(ONE_LEPTON, signals),
            fm.Background(ONE_LEPTON, [0.3 * size] * len(signals), name="prompt"),
            fm.Fakes(),
        ]
        observed = [{"l:T": n, "l:L": m} for n, m in zip(tights.tolist(), looses.tolist())]
        channel = fm.Channel("SR", samples, observed, "1T", categories="loose")
        workspace = fm.Workspace.build(categories=[fm.Category("l", 0.9, 1 / 3)], channels=[channel])
        return fm.significance(workspace, **QUICK).significance

    assert significance(1) == approx(significance(50), abs=0.3)


def test_loose_events_of_prompt_leptons_do_not_make_a_bin_dense():
    """Each bin has about 20 of them, and 2 loose fakes. Free fakes would give a mean mu of 0.8."""
    search = SparseSearch(40, 2, prompt_per_fake=300)
    fits = [fm.fit(drawn(search, seed), gof_toys=0) for seed in range(40)]
    fakes = [fit.fake_rate.value for fit in fits]
    assert np.mean(fakes) == approx(search.truth.fakes.sum(), abs=3 * np.std(fakes) / len(fits) ** 0.5)
    assert any("not to be used" in text for text in limit(drawn(search), "A").warnings)


def test_the_order_and_the_names_of_the_regions_change_nothing():
    spec = drawn(dataclasses.replace(WITH_SYSTEMATICS, in_small_regions=True)).to_dict()
    before = limit(spec)
    for number, (channel, observation) in enumerate(zip(spec["channels"], spec["observations"])):
        channel["name"] = observation["name"] = f"region{7 * number % 12}"
    spec["channels"].reverse()
    after = limit(spec)
    assert after.CLs.observed == approx(before.CLs.observed, rel=1e-4)
    assert after.fake_rate.value == approx(before.fake_rate.value, rel=1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_the_bins_add_up_and_keep_an_upper_error(seed):
    for workspace in (mixed(seed), drawn(dataclasses.replace(SEARCH, in_small_regions=True), seed)):
        fit = fm.fit(workspace, gof_toys=0)
        for rates in (fit.breakdown.by_bin.values(), fit.by_region.values()):
            assert sum(rate.value for rate in rates) == approx(fit.fake_rate.value)
            assert all(0 <= rate.down <= rate.value + 1e-12 and rate.up > 0.05 for rate in rates)


@pytest.mark.parametrize("workspace", [mixed(0), drawn(WITH_SYSTEMATICS)], ids=["mixed", "sparse"])
def test_pyhf_gets_our_limit_from_the_export(workspace, pyhf):
    model, data = fm.to_pyhf(workspace)
    assert float(pyhf.infer.hypotest(limit(workspace).CLs.observed, data, model)) == approx(0.05, rel=0.02)


def test_an_export_reads_back_with_its_pool():
    assert limit(fm.export(mixed(1))).CLs == limit(mixed(1)).CLs


def test_toys_agree_with_the_formulae():
    workspace = drawn(SparseSearch(60, 2), mu=0)
    by_toys = fm.limit(workspace, toys=1000, gof_toys=0, workers=1)
    assert by_toys.CLs.observed == approx(limit(workspace).CLs.observed, rel=0.12)


def test_no_loose_event_in_any_bin():
    data = Data(np.arange(40) % 7 == 0, np.zeros((1, 40), int), {})
    found = limit(SEARCH.workspace(data._replace(tight=data.tight.astype(int))))
    assert found.fake_rate.value < found.fake_rate.up
    assert 0 < found.CLs.observed < 2


@pytest.mark.parametrize("method", ["A", "B", "C"])
def test_gaussian_fakes_in_sparse_bins_are_not_to_be_used(method):
    def is_told(workspace):
        return any("not to be used" in text for text in limit(workspace, method).warnings)

    assert is_told(drawn(SEARCH)) == (method != "B")
    assert not is_told(drawn(SparseSearch(10, 300)))
    assert not is_told(drawn(SparseSearch(1, 0.5)))


def test_a_simulations_statistical_error_enters_once():
    """One parameter moves its tight and its loose events. So it is a systematic of that size on the whole sample."""

    def error_of_mu(**uncertainty):
        samples = [fm.Signal(ONE_LEPTON), fm.Background(ONE_LEPTON, 1e4, name="b", **uncertainty), fm.Fakes()]
        channel = fm.Channel("SR", samples, {"l:T": 11_500, "l:L": 8000}, "1T", categories="loose")
        workspace = fm.Workspace.build(categories=[fm.Category("l", 0.6, 0.4)], channels=[channel])
        return fm.fit(workspace, gof_toys=0).uncertainties["mu"]

    assert error_of_mu(stat=200) == approx(error_of_mu(normsys={"size": 0.02}), rel=0.005)


def test_the_shortfall_of_the_formulae_without_background():
    """The exact limit is 3.00 events. The asymptotic one solves 2 mu = 1.96^2."""
    assert poisson.cdf(0, 2.996) == approx(0.05, rel=1e-3)
    assert limit_shortfall(0.0) == approx(1 - 1.92 / 2.996, abs=0.01)
    assert limit_shortfall(100) < 0.04
