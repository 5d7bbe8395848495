"""The default likelihood on data that differ from the simulation. They hardly fluctuate, so 1 sigma is ample."""

import numpy as np
import pytest

import fakemodel as fm
from benchmarks import discoveries
from benchmarks.searches import (
    CLOSURE,
    EDGES,
    FAKE,
    FLAVOURS,
    MODELLING,
    REAL,
    THEORY,
    Search,
    draw,
    fakes,
    region,
    steady,
    take,
    tight,
    with_spectra,
)

MEASURED = {"name": "closure", "samples": ["fakes"], "measured_in": "VR"}


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def search_with(rng, data, prompt, events, signal=100, **maps):
    search = Search(**maps)
    search.data(*data)
    search.simulation("prompt", (prompt, events))
    search.simulation("signal", (draw(rng, 20_000, pt=100, x=(0, prompt["x"].max())), signal), role="signal")
    return search


def sigmas(result):
    return fm.significance(result.workspace, calculator="asymptotic", gof_toys=0).significance


def covers(found, truth, errors=1):
    return abs(found.sum - truth) <= errors * found.sum_error


def told(result, words):
    return any(words in text for text in result.warnings)


@pytest.mark.parametrize("categories", ["loose", "all"])
def test_a_spectrum_at_one_sigma_is_no_signal_and_hides_none(rng, categories):
    simulated, regions = with_spectra(draw(rng, 100_000)), [region("SR", categories=categories)]
    harder = search_with(rng, [steady(rng, 3000, pt=44), *fakes(rng, 6000)], simulated, 3000, 300)
    assert sigmas(harder.run(regions, [CLOSURE, THEORY, MODELLING])) < 1.2
    data = [steady(rng, 3000, pt=36), steady(rng, 120, pt=100), *fakes(rng, 6000)]
    softer = search_with(rng, data, simulated, 3000, 120).run(regions, [CLOSURE, THEORY, MODELLING])
    assert fm.cls(softer.workspace, mu=1, calculator="asymptotic", gof_toys=0).CLs > 0.1


def test_a_systematic_moves_the_subtracted_loose_events(rng):
    """With large fake efficiencies, softer prompt leptons add many events that look like fakes."""
    maps = {"fake": FAKE + 0.3}
    own = fakes(rng, 1000, **maps)
    simulated = with_spectra(draw(rng, 200_000, **maps), 50, 30)
    search = search_with(rng, [steady(rng, 20_000, pt=30, **maps), *own], simulated, 20_000, **maps)
    found = search.run([region("SR")], [MODELLING]).regions["SR"].samples["fakes"]
    assert found.prefit.sum > 1.5 * tight(own)
    assert found.variations["modelling"].down[0] == pytest.approx(tight(own), rel=0.15)


def test_leptons_that_share_a_boost_are_no_signal(rng):
    data = [steady(rng, 1000, together=0.5), *fakes(rng, 2000)]
    search = search_with(rng, data, draw(rng, 100_000, together=0.5), 1000)
    assert sigmas(search.run([region("SR")], [CLOSURE, THEORY])) < 0.3


def test_the_categories_of_tight_events_change_nothing(rng):
    events = draw(rng, 600, "RF")
    is_tight = events["lep_tight"].all(axis=1, keepdims=True)
    other = events | {"lep_pt": np.where(is_tight, 100, events["lep_pt"])}
    search, limits = search_with(rng, [events], draw(rng, 1000), 10), []
    for data in (events, other):
        search.data(data)
        limits.append(search.run([region("SR")], [CLOSURE], limits=True).limit.CLs.observed)
    assert limits[0] == pytest.approx(limits[1], rel=1e-5)


def test_splitting_the_maps_changes_nothing(rng):
    """Along the number of jets, which the leptons of an event share."""

    def with_jets(events, mean):
        return events | {"jets": rng.poisson(mean, len(events["x"]))}

    search = Search()
    search.data(with_jets(draw(rng, 300), 2), with_jets(draw(rng, 900, "RF"), 1))
    search.simulation("prompt", (with_jets(draw(rng, 5000), 2), 300))
    search.simulation("signal", (with_jets(draw(rng, 5000), 4), 30), role="signal")
    rows = ["flavour,kind,pt_low,pt_high,jets_low,jets_high,value"]
    for kind, table in (("real", REAL), ("fake", FAKE)):
        for (flavour, b), value in np.ndenumerate(table):
            rows += [
                f"{FLAVOURS[flavour]},{kind},{EDGES[b]},{EDGES[b + 1]},{j},{value}" for j in ("0,2", "2,99")
            ]
    (search.folder / "split.csv").write_text("\n".join(rows))
    found = []
    for name in ("maps.csv", "split.csv"):
        search.maps = str(search.folder / name)
        limit = search.run([region("SR")], [CLOSURE, THEORY], limits=True).limit
        found.append([limit.CLs.observed, *limit.CLs.expected, limit.fake_rate.value])
    assert found[0] == pytest.approx(found[1], rel=1e-4)


def test_a_control_region_leaves_the_fakes_alone(rng):
    search, own = Search(), fakes(rng, 400)
    search.data(
        steady(rng, 30, pt=38), *own, steady(rng, 20_000, x=(1, 2), pt=38), *fakes(rng, 7000, x=(1, 2))
    )
    parts = (draw(rng, 20_000), 30), (draw(rng, 200_000, x=(1, 2)), 20_000)
    search.simulation(
        "prompt", *((with_spectra(events, 42, 38), n) for events, n in parts), normfactor="norm"
    )
    result = search.run([region("SR", blind=True), region("CR", 1, role="control")], [CLOSURE, MODELLING])
    found = result.regions["SR"].samples["fakes"].postfit
    assert covers(found, tight(own))
    assert found.sum_error > 0.25 * found.sum


def test_a_nonclosure_that_varies_with_pt_keeps_its_size(rng):
    own = fakes(rng, 14_000, fake=FAKE * [0.8, 1, 1.2, 1.3])
    result = search_with(rng, [steady(rng, 2000), *own], draw(rng, 50_000), 2000).run(
        [region("SR")], [CLOSURE, THEORY]
    )
    assert covers(result.regions["SR"].samples["fakes"].postfit, tight(own))
    assert result.fit.uncertainties["closure"] > 0.3


@pytest.mark.parametrize("method", "ABC")
def test_the_fitted_nonclosure_reaches_validation_and_blind_regions(rng, method):
    parts = [
        [steady(rng, 100, x=(k, k + 1)), *fakes(rng, n, x=(k, k + 1), fake=FAKE * 1.22)]
        for k, n in enumerate((2000, 8000, 2000))
    ]
    search = search_with(rng, [events for own in parts for events in own], draw(rng, 30_000, x=(0, 3)), 300)
    regions = [region("SR", blind=True), region("CR", 1, role="control"), region("VR", 2, role="validation")]
    result = search.run(regions, [CLOSURE], method)
    for name, own in (("SR", parts[0]), ("VR", parts[2])):
        found = result.regions[name].background.postfit
        assert covers(found, tight(own))
        assert found.sum_error < 25


def measured_size(result):
    own = result.regions["SR"].samples["fakes"]
    return own.variations["closure"].up[0] / own.prefit.sum - 1


@pytest.mark.parametrize("method", "AB")
def test_a_measured_nonclosure_sees_each_bin(rng, method):
    search = Search()
    wrong = [*fakes(rng, 20_000, x=(1, 2), fake=FAKE * 0.75), *fakes(rng, 20_000, x=(2, 3), fake=FAKE * 1.25)]
    search.data(steady(rng, 100), *fakes(rng, 2000), *wrong)
    search.simulation("prompt", (draw(rng, 5000), 100))
    result = search.run([region("SR"), region("VR", 1, 2, role="validation")], [MEASURED], method)
    assert measured_size(result) == pytest.approx(0.3, abs=0.04)
    assert told(result, "from bin to bin")
    assert "closure_SR_bin0" in str(result.workspace["channels"][0]["samples"][-1])


@pytest.mark.parametrize(("simulated", "systematics"), [(200, []), (50_000, [THEORY])])
def test_a_measured_nonclosure_knows_the_error_of_the_prompt_events(rng, simulated, systematics):
    """They are known to 8% or worse, which is 27% of the fakes."""
    search = Search()
    search.data(steady(rng, 30), *fakes(rng, 400), steady(rng, 5000, x=(1, 2)), *fakes(rng, 10_000, x=(1, 2)))
    search.simulation("prompt", (draw(rng, 5000), 30), (steady(rng, simulated, x=(1, 2)), 5000))
    result = search.run([region("SR"), region("VR", 1, role="validation")], [MEASURED, *systematics])
    assert 0.25 < measured_size(result) < 0.45


def test_the_prefit_fakes_take_the_fitted_normalisation(rng):
    search, own = Search(), fakes(rng, 3500, x=(1, 2))
    search.data(steady(rng, 39), *fakes(rng, 400), steady(rng, 26_000, x=(1, 2)), *own)
    search.simulation(
        "prompt", (draw(rng, 5000), 30), (draw(rng, 200_000, x=(1, 2)), 20_000), normfactor="norm"
    )
    found = search.run([region("SR"), region("CR", 1, role="control")]).regions["CR"]
    assert covers(found.samples["fakes"].prefit, tight(own))
    assert found.background.uncertainties["norm"] > 0


@pytest.mark.parametrize(("factor", "fails"), [(1.6, True), (1.0, False)])
def test_a_failing_validation_region_is_told_in_every_output(rng, factor, fails, tmp_path):
    search = Search()
    search.data(steady(rng, 100), *fakes(rng, 2000), *fakes(rng, 5000, x=(1, 2), fake=FAKE * factor))
    search.simulation("prompt", (draw(rng, 5000), 100))
    result = search.run(
        [region("SR"), region("VR", 1, role="validation")], output=tmp_path if fails else None
    )
    words = "the validation region"
    assert told(result, words) == told(fm.cls(result.workspace, calculator="asymptotic"), words) == fails
    assert (words in fm.plots.summary(result).get_supxlabel()) == fails
    for name in (
        ("yields.csv", "yields.tex", "uncertainties.csv", "workspace.json", "report.html") if fails else ()
    ):
        assert words in (tmp_path / name).read_text()


@pytest.mark.parametrize("method", "AB")
def test_every_command_tells_of_a_bad_fit(rng, method):
    """The data have twice the background in one bin, and half of it in the next."""
    data = [steady(rng, 1000), steady(rng, 250, x=(1, 2)), *fakes(rng, 1000, x=(0, 2))]
    search = search_with(rng, data, draw(rng, 20_000, x=(0, 2)), 1000)
    result = search.run([region("SR", bins=2)], [CLOSURE, THEORY], method, gof_toys=None)
    results = [result, fm.scan(result.workspace, method, points=3)]
    for command in (fm.significance, fm.cls, fm.limit):
        results.append(command(result.workspace, method, calculator="asymptotic"))
    assert all(told(own, "fits the data badly") for own in results)


@pytest.mark.parametrize("selection", ["2T", ">=2T", "2T,SS", "1T"])
def test_tight_events_with_a_loose_object(rng, selection):
    own = [steady(rng, 3000, "RF"), steady(rng, 2000, "RRF", signs=[1, -1, 1]), steady(rng, 1000, "RFF")]
    search = Search()
    search.data(*own, steady(rng, 500), steady(rng, 500, "RRR", signs=[1, 1, -1]))
    search.simulation("prompt", (draw(rng, 30_000), 500), (draw(rng, 30_000, "RRR", signs=[1, 1, -1]), 500))
    truth = 0
    for events in own:
        plus, minus = ((events["lep_tight"] * (events["lep_charge"] == sign)).sum(axis=1) for sign in (1, -1))
        passes = {"2T": plus + minus == 2, ">=2T": plus + minus >= 2, "1T": plus + minus == 1}
        truth += passes.get(selection, (plus + minus == 2) & (plus != 1)).sum()
    found = search.run([region("SR", selection=selection)]).regions["SR"].samples["fakes"]
    assert covers(found.prefit, truth)
    assert covers(found.postfit, truth)
    blind = search.run([region("SR", selection=selection, blind=True)])
    if selection != ">=2T":  # which hides too much to tell events with one fake object from those with two
        assert blind.regions["SR"].samples["fakes"].prefit.sum == pytest.approx(truth, rel=0.5)
    assert told(blind, "have a loose object too")


def test_a_simulation_needs_only_its_tight_events(rng):
    simulated, found = draw(rng, 5000), []
    simulated["w"] = np.full(5000, 0.1)
    search = Search()
    search.data(draw(rng, 500), draw(rng, 500, "RF"))
    for events in (simulated, take(simulated, simulated["lep_tight"].all(axis=1))):
        search.samples["prompt"] = {"name": "prompt", "files": search.write("prompt", events), "weight": "w"}
        found.append(search.run([region("SR")]).fit.fake_rate.value)
    assert found[0] == pytest.approx(found[1], rel=1e-6)


@pytest.mark.parametrize("name", ["leptons share a pile-up axis", "eras with other shares than simulated"])
def test_few_data_sets_show_a_false_signal(name):
    above_two, above_three, excluded = discoveries.rates(discoveries.KINDS[name], 25, "B")["B"]
    assert max(above_two, excluded) <= 0.2
    assert above_three == 0


def test_too_few_tight_events_with_a_loose_object_are_no_signal(rng):
    """The simulation has twice as many three-lepton events as the data, and its error covers that in no way."""
    search = Search()
    search.data(steady(rng, 1000), steady(rng, 1000, "RRR"), *fakes(rng, 500))
    search.simulation("prompt", (draw(rng, 50_000), 1000), (draw(rng, 50_000, "RRR"), 2000))
    search.simulation("signal", (draw(rng, 20_000, pt=100), 100), role="signal")
    assert sigmas(search.run([region("SR")], [THEORY])) < 1.2
