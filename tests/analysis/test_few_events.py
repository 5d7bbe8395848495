"""Whole analyses with few events in each bin, or with events that count twice."""

import numpy as np
import pytest
from pytest import approx

import fakemodel as fm
from benchmarks.searches import CLOSURE, FAKE, THEORY, Search, draw, fakes, region, steady, tight


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def sparse_search(rng, bins, signals=("signal",)):
    """A bin has about one loose event. Some events have three leptons, which gives the third count."""
    search, x = Search(), (0, bins)
    search.maps = search.map_file("maps", fake=2 * FAKE, fake_error=0.1)
    kinds = ((0.5, "RR"), (1, "RF"), (0.2, "FF"), (0.2, "RRF"))
    search.data(*(draw(rng, share * bins, natures, x=x, fake=2 * FAKE) for share, natures in kinds))
    search.simulation("prompt", (draw(rng, 5000, x=x), 0.5 * bins))
    for number, name in enumerate(signals):
        events = draw(rng, 5000, x=(number * bins / 2, (number + 1) * bins / 2), pt=100)
        search.simulation(name, (events, 10), role="signal")
    return search


@pytest.mark.parametrize("method", ["A", "B"])
def test_the_error_of_two_regions_is_that_of_one_with_the_events_of_both(rng, method):
    search = Search()
    search.data(draw(rng, 1500, "RRF"), draw(rng, 1500, "RFF"))
    search.simulation("signal", (draw(rng, 2000), 30), role="signal")
    apart = search.run([region("SR"), region("three", role="control", selection="3T")], [], method)
    together = search.run([region("SR", selection="2-3T")], [], method)
    assert apart.fit.fake_rate.up == approx(together.fit.fake_rate.up, rel=0.04)
    assert fm.fit(apart.workspace, method, gof_toys=0).fake_rate == apart.fit.fake_rate

    spec = apart.workspace.to_dict()
    spec["observations"][0]["shared"][0]["bins"] = [0, 3]
    with pytest.raises(fm.ValidationError, match="shared"):
        fm.Workspace(spec)


def test_a_measured_map_follows_a_free_normalisation(rng):
    """The data have 1.3 times the simulated prompt events, in the measurement region too."""
    search, of_fakes = Search(fake=None), fakes(rng, 4000)
    measuring = steady(rng, 3900, "R", x=(2, 3)), steady(rng, 40_000, "F", x=(2, 3))
    search.data(*of_fakes, steady(rng, 13_000, x=(1, 2)), *measuring)
    parts = (draw(rng, 50_000, x=(1, 2)), 10_000), (draw(rng, 50_000, "R", x=(2, 3)), 3000)
    search.simulation("prompt", *parts, normfactor="mu_prompt")
    measured = {"measured_in": "MR", "bins": {"pt": [10, 20, 35, 60, "inf"]}}
    maps = {"fake.el": measured, "fake.mu": measured, "real.el": search.maps, "real.mu": search.maps}
    regions = [
        region("SR", blind=True),
        region("CR", 1, role="control"),
        {"name": "MR", "role": "measurement", "cut": "x >= 2"},
    ]
    found = search.run(regions, more={"efficiencies": maps}).regions["SR"].samples["fakes"].postfit
    assert abs(found.sum - tight(of_fakes)) < found.sum_error < 0.06 * tight(of_fakes)


@pytest.mark.parametrize("bins", [2, 12])
def test_the_fakes_of_a_bin_have_one_error_in_all_outputs(rng, bins):
    search = sparse_search(rng, bins - 1)  # the last bin is empty
    result = search.run([region("SR", bins=bins)], [CLOSURE])
    by_bin, postfit = result.fit.breakdown.by_bin.values(), result.regions["SR"].samples["fakes"].postfit
    assert postfit.value == approx([rate.value for rate in by_bin], abs=1e-6)
    assert postfit.error == approx([max(rate.down, rate.up) for rate in by_bin], rel=0.02)


def test_each_signal_of_a_grid_gets_its_own_pool(rng):
    search, regions = sparse_search(rng, 16, ("low", "high")), [region("SR", bins=16)]
    grid = search.run(regions, [CLOSURE, THEORY], limits=True).limit
    del search.samples["low"]
    alone = search.run(regions, [CLOSURE, THEORY], limits=True).limit
    assert grid.points[1].limit.CLs.observed == approx(alone.CLs.observed, rel=1e-4)


def test_sparse_bins_in_a_blind_region(rng):
    search = sparse_search(rng, 16)
    found = [
        search.run([region("SR", bins=16, blind=is_blind, objects=2)], [CLOSURE, THEORY], limits=True)
        for is_blind in (True, False)
    ]
    blind, opened = (result.regions["SR"].samples["fakes"].prefit for result in found)
    assert blind.value == approx(opened.value, abs=1e-6)
    assert found[0].limit.CLs.expected[2] == approx(found[1].limit.CLs.expected[2], rel=0.25)


@pytest.mark.parametrize(("events", "calculator"), [(3, "toys"), (300, "asymptotic")])
def test_few_events_decide_for_toys(rng, events, calculator):
    search = Search()
    search.data(draw(rng, events, x=(0, 2)), draw(rng, 2 * events, "RF", x=(0, 2)))
    search.simulation("prompt", (draw(rng, 2000, x=(0, 2)), events))
    search.simulation("signal", (draw(rng, 2000, x=(0, 2)), 10), role="signal")
    result = search.run([region("SR", bins=2)], limits=True, calculator=None, precision=0.1)
    assert result.limit.calculator == calculator
    assert not any("too low" in text for text in result.limit.warnings)


def test_toys_that_would_take_too_long_give_way_with_a_warning(rng, monkeypatch):
    monkeypatch.setattr("fakemodel.inference.hypothesis_tests.USEFUL_TOYS", 10**12)
    result = sparse_search(rng, 4).run([region("SR", bins=4)], limits=True, calculator=None)
    assert result.limit.calculator == "asymptotic"
    assert any("take too long" in text for text in result.warnings)
    assert any("a limit may be" in text for text in result.warnings)
