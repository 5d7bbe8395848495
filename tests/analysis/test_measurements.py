"""Unfolding, EFT samples and declared parameters, from ntuples."""

import json
from pathlib import Path

import awkward as ak
import numpy as np
import pytest

import fakemodel as fm
from tests.analysis.small_analyses import (
    DATA,
    EDGES,
    TT,
    WZ,
    analysis,
    electron,
    events,
    in_empty_folder,
    prefit,
    region,
    root,
    run,
    scaled,
    sides,
    simulation,
    tight,
)
from tests.inference.test_measurements import assert_agrees, by_minuit

pytestmark = in_empty_folder
SEEN = [0, 50, 100, 150, 200]
SMEARED = events(
    4000,
    5000,
    true_met=np.clip(0.5 + (5000 + np.arange(4000)) * 47 % 199 + np.arange(4000) % 41 - 20, 1, 199),
)


def unfolded_signal(table=SMEARED, **keys):
    return simulation(
        "w", table, role="signal", cross_section=0.2, truth={"variable": "true_met", "edges": EDGES}, **keys
    )


@pytest.mark.parametrize("method", "ABC")
def test_an_unfolding_with_fakes(method):
    data = events(900, 0, 4)
    path = analysis(
        unfolded_signal(),
        data=[root("data.root", Events=data)],
        regions=[region(edges=SEEN)],
        efficiencies={"factor.el": 0.25},
    )
    found = run(path, method=method).unfolded["w"]

    def counts(table, is_tight, *axes):
        chosen = electron(table, "tight") == is_tight
        return np.histogramdd([table[name][chosen] for name, _ in axes], [edges for _, edges in axes])[0]

    response, loose_response = (
        0.04 * counts(SMEARED, own, ("met", SEEN), ("true_met", EDGES)) for own in (1, 0)
    )

    def expected(a, b, *fakes):
        return np.r_[response @ [a, b] + fakes, loose_response @ [a, b] + 4 * np.array(fakes)]

    observed = np.r_[counts(data, 1, ("met", SEEN)), counts(data, 0, ("met", SEEN))]
    wanted = by_minuit(expected, observed, a=1, b=1, **{f"f{i}": 30 for i in range(4)})
    total = 0.04 * np.histogram(SMEARED["true_met"], EDGES)[0]
    assert found.predicted == pytest.approx(total)
    assert found.value == pytest.approx(total * wanted.values[:2], rel=0.02)
    assert found.up == pytest.approx(total * wanted.errors[:2], rel=0.1)
    assert found.fb.value == pytest.approx(10 * np.array(found.value))
    assert sum(found.normalised.value) == pytest.approx(1)


def test_a_variation_of_the_acceptance_keeps_the_yield_of_the_truth():
    factor = 1 + SMEARED["met"] / 400
    systematic = {"name": "x", "up": {"factor": "1 + met / 400"}, "acceptance_only": True}
    result = run(analysis(unfolded_signal(), systematics=[systematic]))
    inside = SMEARED["true_met"] < 100
    assert sides(result, sample="w_0")[0] == pytest.approx(
        0.2 * scaled(SMEARED, factor * inside) / factor[inside].mean()
    )


def eft_sample(amplitudes):
    """Each weight is the square of 1 + c a."""
    terms = np.column_stack([np.ones(len(amplitudes)), 2 * amplitudes, amplitudes**2])
    table = WZ | {"terms": ak.from_regular(terms)}
    return simulation("ttz", table, role="signal", eft={"coefficients": "terms", "parameters": ["c"]})


def test_an_eft_sample_has_the_error_of_its_summed_weights():
    amplitudes = np.linspace(-1.5, 1, 300)
    path = analysis(eft_sample(amplitudes), parameters=[{"name": "c", "value": 0.8, "bounds": [-3, 3]}])
    shown = run(path).regions["SR"].samples["ttz"].prefit
    weights = 0.2 * (1 + 0.8 * amplitudes) ** 2
    assert shown.value == pytest.approx(tight(WZ, weights), rel=1e-5)
    assert shown.error == pytest.approx(tight(WZ, weights**2) ** 0.5, rel=1e-4)


def test_an_eft_sample_follows_its_coupling():
    amplitudes = np.linspace(-1.5, 1, 300)
    model = fm.Model(fm.build(analysis(eft_sample(amplitudes)), cache=False))
    x = np.where(np.array(model.names) == "c", -1.7, model.initial)
    assert model.expected(x)["SR"]["ttz"] == pytest.approx(scaled(WZ, (1 - 1.7 * amplitudes) ** 2), rel=1e-5)


def test_asimov_data_need_no_data_sample():
    large = [
        events(20_000, first, met=np.linspace(*span, 20_000))
        for first, span in ((0, (1, 199)), (0, (90, 199)))
    ]
    samples = [
        simulation("wz", large[0], cross_section=0.1, normfactor="k"),
        simulation("signal", large[1], cross_section=0.02, role="signal"),
    ]
    result = run(analysis(*samples, data=[], efficiencies=None, asimov={"mu": 2, "k": 0.5}))
    assert [result.parameters[name].value for name in ("mu", "k")] == pytest.approx([2, 0.5], abs=1e-3)
    assert result.is_asimov


def test_a_normalisation_by_region_and_as_a_formula():
    regions = [region(name, EDGES[i : i + 2]) for i, name in enumerate(("CR_low", "SR"))]
    parameters = [{"name": "k"}, {"name": "ratio"}, {"name": "k_high", "formula": "k * ratio"}]
    wz = simulation("wz", events(30_000), cross_section=0.01, normfactor={"CR*": "k", "SR": "k_high"})
    result = run(analysis(wz, regions=regions, efficiencies=None, parameters=parameters))
    yields = 0.01 * scaled(events(30_000))
    assert_agrees(result.parameters, by_minuit(lambda k, r: yields * [k, k * r], tight(DATA), k=1, ratio=1))


def test_measured_maps_subtract_a_signal_that_is_measured():
    def measured(role, **keys):
        regions = [region(cut="met > 100"), {"name": "MR", "role": "measurement", "cut": "met < 100"}]
        maps = {"real.el": 0.9, "fake.el": {"measured_in": "MR", "bins": {"pt": [0, 100]}}}
        path = analysis(
            simulation("w", TT, role=role, normfactor="k"), regions=regions, efficiencies=maps, **keys
        )
        return run(path).to_dict()["measured_maps"]["measured_maps"]["bins"][0]["value"]

    assert measured("signal", parameters=[{"name": "k", "poi": True}]) == pytest.approx(
        measured("background"), rel=1e-3
    )


@pytest.mark.parametrize(
    "parameters, factor, words, culprit",
    [
        ([{"name": "a", "poi": True}], "a * typo", 'unknown name "typo"', "a * typo"),
        ([{"name": "a", "formula": "b + 1"}, {"name": "b", "formula": "a"}], "mu * a", "circle", '"a"'),
        ([{"name": "a", "poi": True}, {"name": "idle", "poi": True}], "a", "acts on nothing", "idle"),
    ],
)
def test_a_fault_of_the_parameters_names_its_line(parameters, factor, words, culprit):
    path = analysis(simulation("w", TT, role="signal", normfactor=factor), parameters=parameters)
    with pytest.raises(fm.InputError, match=words) as caught:
        run(path)
    line = int(str(caught.value).split("line ")[1].split()[0].strip(":,)"))
    assert culprit in " ".join(Path(path).read_text().splitlines()[line - 1 : line + 1])


def test_a_measurement_reaches_the_figures_hepdata_and_its_workspace():
    path = analysis(unfolded_signal(), regions=[region(edges=SEEN)], contours=[["mu_w_0", "mu_w_1"]])
    result = run(path, output="out", hepdata=True, export=["combine", "hs3"])
    written = {file.name for file in Path("out").iterdir()}
    assert written >= {
        "unfolded_w.pdf",
        "migration_w.pdf",
        "pois.pdf",
        "contours_mu_w_0_mu_w_1.pdf",
        "unfolded.tex",
    }
    assert "nfolded" in Path("out/hepdata/submission.yaml").read_text()
    again = fm.run(json.loads(Path("out/workspace.json").read_text()), limits=False, gof_toys=0)
    assert again.unfolded["w"].value == pytest.approx(result.unfolded["w"].value, rel=1e-5)
    assert np.sum(again.unfolded["w"].migration, axis=1) == pytest.approx(0.9, abs=0.02)
    assert prefit(result, "w_0")[0] > 0


@pytest.mark.parametrize("unit", [1, 0.01])
@pytest.mark.parametrize("linear, quadratic", [(0.2, "peaks"), ("peaks", 0.1)])
def test_pooled_fakes_give_no_false_coupling(unit, linear, quadratic):
    """The fakes of 30 sparse bins peak where a term of the coupling does, and the tight counts are as expected."""
    is_peak, met = np.arange(30) % 3 == 0, np.arange(30) + 0.5
    fakes, peaks = np.where(is_peak, 4, 1), np.where(is_peak, 1, 0.02)
    is_tight = np.repeat([1, 0], [(fakes + 1).sum(), fakes.sum()])
    data = events(len(is_tight), met=np.repeat(np.tile(met, 2), [*(fakes + 1), *fakes]))
    data["Electron"] = ak.with_field(data["Electron"], ak.unflatten(is_tight.astype("i4"), 1), "tight")
    terms = [1, *(peaks if term == "peaks" else term for term in (linear, quadratic))]
    terms = np.column_stack(np.broadcast_arrays(*terms)) * unit ** np.arange(3)
    table = events(3000, share=10, met=np.repeat(met, 100), C=ak.from_regular(np.repeat(terms, 100, axis=0)))
    eft = {"coefficients": "C", "parameters": ["c"]}
    path = analysis(
        simulation("w", table, role="signal", cross_section=0.05, eft=eft),
        data=[root("data.root", Events=data)],
        regions=[region(edges=list(range(31)))],
        efficiencies={"real.el": 1, "fake.el": 0.5},
    )
    assert run(path).parameters["c"].value * unit == pytest.approx(0, abs=0.05)
