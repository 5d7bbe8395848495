"""The ways to estimate fakes, against the textbook formulae and the generator's truth."""

import json

import numpy as np
import pytest
import uproot
from pytest import approx

import fakemodel as fm
from benchmarks.searches import (
    EDGES,
    FAKE,
    LAYOUT,
    REAL,
    THEORY,
    Search,
    draw,
    efficiencies,
    fakes,
    region,
    steady,
    take,
    tight,
)
from fakemodel.model.by_weights.histogram_form import HistogramForm


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def matrix_method(parts, fake=FAKE):
    """The tight events, less those whose objects are all real."""
    total = 0
    for events in parts:
        r, f, t = efficiencies(events, REAL), efficiencies(events, fake), events["lep_tight"]
        total += t.all(axis=1).sum() - (r * (t - f) / (r - f)).prod(axis=1).sum()
    return total


def factor_weights(events):
    f, t = efficiencies(events, FAKE), events["lep_tight"]
    return np.where(t.all(axis=1), 0, -np.where(t, 1, -f / (1 - f)).prod(axis=1))


def estimate(result, name="SR"):
    return result.regions[name].samples["fakes"]


def covers(found, truth):
    return abs(found.sum - truth) <= found.sum_error


@pytest.mark.parametrize("method", ["A", "B", "C"])
@pytest.mark.parametrize("real", [None, 1 + 0 * REAL], ids=["no real map", "a real map of 1"])
def test_fake_factors_less_the_simulation(rng, method, real):
    search, own, prompt, simulated = Search(real), fakes(rng, 2500), steady(rng, 4000), draw(rng, 100_000)
    search.data(prompt, *own)
    search.simulation("prompt", (simulated, 4000))
    found = estimate(search.run([region("SR")], [THEORY], method))
    data, subtracted = (
        sum(factor_weights(part).sum() for part in (prompt, *own)),
        4000 * factor_weights(simulated).mean(),
    )
    assert found.prefit.sum == approx(data - subtracted, rel=0.002)
    assert found.variations["theory"].up[0] == approx(data - 1.1 * subtracted, rel=0.01)
    assert covers(found.postfit, tight(own))


def test_fitted_fake_factors_are_never_negative(rng):
    search = Search(None)
    search.data(steady(rng, 300))
    search.simulation("prompt", (draw(rng, 20_000), 400))
    matrix, fitted = (estimate(search.run([region("SR")], [], method)).prefit for method in "AB")
    assert matrix.sum < 0 <= fitted.sum < fitted.sum_error


@pytest.mark.parametrize("method", ["A", "B", "C"])
def test_the_subtraction_follows_a_free_normalisation(rng, method):
    """The data have 1.5 times the simulated prompt events."""
    search, own = Search(None), fakes(rng, 2500, x=(1, 2))
    search.data(steady(rng, 45), *fakes(rng, 400), steady(rng, 6000, x=(1, 2)), *own)
    search.simulation(
        "prompt", (draw(rng, 20_000), 30), (draw(rng, 100_000, x=(1, 2)), 4000), normfactor="mu_prompt"
    )
    result = search.run([region("SR"), region("CR", 1, role="control")], [], method)
    assert estimate(result, "CR").postfit.sum == approx(tight(own), rel=0.08)
    assert result.parameters["mu_prompt"].value == approx(1.5, rel=0.02)


def leading(events, size):
    order = np.argsort(-events["lep_pt"], axis=1)[:, :size]
    return {
        key: np.take_along_axis(own, order, axis=1) if own.ndim == 2 else own for key, own in events.items()
    }


@pytest.mark.parametrize("size", [2, 3])
def test_leading_objects(rng, size):
    search, parts = Search(), [draw(rng, 2000, natures) for natures in ("F", "RF", "RRF", "RFF", "RRFF")]
    search.data(*parts)
    used = [leading(part, size) for part in parts if part["lep_pt"].shape[1] >= size]
    result = search.run([region("SR", objects=size, selection=f"{size}T")], [], "A")
    assert result.regions["SR"].data == (tight(used),)
    assert estimate(result).prefit.sum == approx(matrix_method(used))


@pytest.mark.parametrize("method", ["A", "B"])
def test_regions_share_their_loose_events(rng, method):
    search, parts = Search(), [steady(rng, 3000, "RF"), steady(rng, 2000, "RRF"), steady(rng, 1000, "RFF")]
    search.data(*parts)
    result = search.run([region("SR"), region("three", role="control", selection="3T")], [], method)
    for name, size in (("SR", 2), ("three", 3)):
        truth = sum((part["lep_tight"].sum(axis=1) == size).sum() for part in parts)
        assert covers(estimate(result, name).postfit, truth)
    with pytest.raises(fm.InputError, match="tight in both"):
        search.run([region("SR", selection=">=2T"), region("three", role="control", selection="3T")])


def test_the_maps_of_one_region(rng):
    search, first, second = Search(), fakes(rng, 2000), fakes(rng, 2000, x=(1, 2), fake=1.4 * FAKE)
    search.data(*first, *second)
    other = search.map_file("other", real=None, fake=1.4 * FAKE)
    result = search.run([region("SR"), region("CR", 1, role="control", efficiencies=other)], [], "A")
    assert estimate(result).prefit.sum == approx(matrix_method(first))
    assert estimate(result, "CR").prefit.sum == approx(matrix_method(second, 1.4 * FAKE))


def test_the_fake_factors_of_two_sources(rng):
    search, events = Search(), draw(rng, 5000, "F")
    multijet, wjets, share = (
        np.array([0.1, 0.12, 0.15, 0.2]),
        np.array([0.3, 0.25, 0.22, 0.2]),
        np.array([0.8, 0.3]),
    )
    with uproot.recreate(search.folder / "factors.root") as file:
        file["multijet"], file["wjets"] = (
            (values, np.array([10.0, 20, 35, 60, 100])) for values in (multijet, wjets)
        )
        file["share"] = share, np.array([0, 0.5, 1])
    search.data(events)
    b, own = np.digitize(events["lep_pt"][:, 0], EDGES) - 1, share[(events["x"] >= 0.5).astype(int)]
    expected = ((own * multijet[b] + (1 - own) * wjets[b]) * (1 - events["lep_tight"][:, 0])).sum()
    mixed = "column:share(x) * multijet(pt) + (1 - share(x)) * wjets(pt)"
    corrections = {name: f"{search.folder}/factors.root:{name}" for name in ("multijet", "wjets", "share")}
    more = {
        "layout": LAYOUT | {"corrections": corrections},
        "efficiencies": {"factor.el": mixed, "factor.mu": mixed},
    }
    assert estimate(search.run([region("SR", selection="1T")], [], "A", more)).prefit.sum == approx(
        expected, rel=0.002
    )


def test_the_template_method_is_plain_pyhf(rng, pyhf):
    search, real, own = Search(), steady(rng, 500), steady(rng, 14_000, "RF", x=(0, 2))
    search.data(real, own)
    search.simulation("prompt", (draw(rng, 100_000), 500))
    search.simulation("heavy_flavour", (draw(rng, 200_000, "RF", x=(0, 2)), 10_000), normfactor="mu_hf")
    search.simulation("signal", (draw(rng, 20_000), 30), role="signal")
    result = search.run(
        [region("SR"), region("CR", 1, role="control")], [THEORY], more={"efficiencies": None}
    )
    assert "fakes" not in result.regions["SR"].samples
    workspace = pyhf.Workspace(json.loads(json.dumps(result.workspace)))
    model = workspace.model()
    best = pyhf.infer.mle.fit(workspace.data(model), model)
    assert result.parameters["mu_hf"].value == approx(best[model.config.par_slice("mu_hf")][0], rel=0.002)
    assert result.parameters["mu_hf"].value == approx(1.4, rel=0.03)


@pytest.mark.parametrize("method", ["A", "B"])
def test_maps_that_are_measured_in_the_same_file(rng, method):
    """Events with one lepton measure the fake efficiency. Some are prompt, and simulated."""
    search, own = Search(fake=None), fakes(rng, 4000)
    single, prompt = steady(rng, 100_000, "F"), steady(rng, 3000, "R", pt=12)
    search.data(*own, steady(rng, 200), single, prompt)
    search.simulation("prompt", (draw(rng, 20_000), 200), (prompt, 3000))
    measured = {"measured_in": "MR", "bins": {"pt": [10, 20, 35, 60, "inf"]}}
    maps = {"fake.el": measured, "fake.mu": measured, "real.el": search.maps, "real.mu": search.maps}
    regions = [region("SR", cut="count() == 2"), {"name": "MR", "role": "measurement", "cut": "count() == 1"}]
    result = search.run(regions, [THEORY], method, {"efficiencies": maps})
    soft = take(single, ((single["lep_pt"] < 20) & (single["lep_pdg"] == 11))[:, 0])
    assert result.measured_maps["measured_maps"].maps[0].bins[0].value == approx(soft["lep_tight"].mean())
    assert estimate(result).prefit.sum == approx(tight(own), rel=0.04)
    assert estimate(result).variations["theory"].up[0] < 0.99 * estimate(result).prefit.sum


@pytest.mark.parametrize("method", ["A", "B"])
def test_cuts_and_bins_on_the_tight_objects(rng, method):
    """Two of two or three leptons are tight, and the softer of those decides the bin."""
    search, parts = Search(), [steady(rng, 20_000, "RF"), steady(rng, 10_000, "RFF")]
    search.data(*parts)
    softer = []
    for part in (take(part, part["lep_tight"].sum(axis=1) == 2) for part in parts):
        softer += np.where(part["lep_tight"], part["lep_pt"], np.inf).min(axis=1).tolist()
    bins = {"variable": "pt[tight][1]", "edges": [12, 20, 35, "inf"]}
    found = search.run([region("SR", cut="min(pt[tight]) >= 12") | {"bins": bins}], [], method).regions["SR"]
    truth, own = np.histogram(softer, [12, 20, 35, np.inf])[0], found.samples["fakes"].prefit
    assert found.data == tuple(truth)
    assert (np.abs(own.value - truth) < np.array(own.error)).all()


def test_the_closure_test_and_its_nonclosure(rng, cli):
    """The simulated fakes are tight 1.2 times as often as the maps say."""
    search, simulated = Search(), draw(rng, 100_000, "RF", real=1 + 0 * REAL, fake=1.2 * FAKE)
    search.data(*fakes(rng, 2000))
    search.simulation("ttbar", (simulated, 1000), role="closure")
    analysis = search.analysis([region("SR")], [{"name": "closure", "measured_in": "ttbar"}])
    analysis.save("analysis.yaml")
    ratio = tight([simulated]) / factor_weights(simulated).sum()
    assert cli("closure", "analysis.yaml", "-o", "out", "--json")["regions"]["SR"]["ratio"]["sum"] == approx(
        ratio
    )
    found = estimate(fm.run(analysis, limits=False, gof_toys=0, cache=False))
    assert found.variations["closure"].up[0] == approx(ratio * found.prefit.sum)


def test_maps_from_same_sign_collisions_agree_with_the_given_ones(public):
    folder = public.parent / "real"
    keys = fm.Analysis.load(folder / "one.yaml").to_dict()
    measured = {"measured_in": "SS", "bins": {"pt": [17, 25, 30, "inf"]}}
    own = keys | {"efficiencies": {"real.mu": "maps/real.csv", "fake.mu": measured}}
    own["regions"] = [
        *keys["regions"],
        {"name": "SS", "role": "measurement", "cut": "Muon_charge == Tau_charge"},
    ]
    given, found = (
        estimate(fm.run(fm.Analysis(spec, folder=folder), limits=False, gof_toys=0, cache=False))
        for spec in (keys, own)
    )
    print(given, found)
    assert covers(found.prefit, given.prefit.sum)
    assert covers(found.postfit, given.postfit.sum)


def test_method_a_never_builds_the_likelihood_of_method_b(rng, monkeypatch):
    def only_histograms(setup, pooled_for):
        assert not setup.has_objects
        return HistogramForm(setup, pooled_for)

    monkeypatch.setattr("fakemodel.likelihood.model.HistogramForm", only_histograms)
    search, own = Search(None), fakes(rng, 2500, x=(1, 2))
    search.data(steady(rng, 30), *fakes(rng, 400), steady(rng, 4000, x=(1, 2)), *own)
    search.simulation("prompt", (draw(rng, 20_000), 30), (draw(rng, 100_000, x=(1, 2)), 4000))
    result = search.run([region("SR"), region("VR", 1, role="validation")], [THEORY], "A")
    assert covers(estimate(result, "VR").postfit, tight(own))
    prompt, (theory,) = (
        result.regions["VR"].samples["prompt"],
        [x for x in result.ranking if x.name == "theory"],
    )
    assert prompt.postfit.sum == approx(prompt.prefit.sum * (1 + 0.1 * theory.pull), rel=0.005)
    assert prompt.postfit.sum_error == approx(0.1 * prompt.prefit.sum, rel=0.15)
