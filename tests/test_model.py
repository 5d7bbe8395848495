"""The model as users hold it, against pyhf and Minuit."""

import dataclasses
import json
from pathlib import Path

import awkward as ak
import hist
import numpy as np
import pandas as pd
import pytest
from iminuit import Minuit
from pytest import approx
from scipy.stats import norm

import fakemodel as fm
from benchmarks.searches import CLOSURE, THEORY, Search, draw, region
from benchmarks.sparse_searches import SparseSearch
from fakemodel.methods.experiment import Experiment
from fakemodel.model.modifier import Scaling
from fakemodel.model.parameters import Kind
from fakemodel.workspace.loading import open_setup

QUICK = {"calculator": "asymptotic", "gof_toys": 0, "workers": 1}


def plain():
    wz = {"name": "wz", "normfactor": "mu_wz"}
    top = {"name": "top", "normsys": {"theory": {"hi": 1.25, "lo": 0.8}}}
    shifted = fm.Background([15, 5], histosys={"jes": ([17, 4], [13.5, 6])}, stat=[2, 1], **top)
    channels = [
        fm.Channel("SR", [fm.Signal([6, 12]), fm.Background([20, 8], **wz), shifted], [47, 29]),
        fm.Channel("CR", [fm.Background(200, **wz), fm.Background(40, **top)], 270),
    ]
    spec = fm.Workspace.build(channels=channels).to_dict()
    del spec["fakemodel"]
    return spec


def with_fakes(selection="2T", **keys):
    """The manual's worked example: 29.3 fakes, and 10.7 signal events."""
    samples = [
        fm.Signal(),
        fm.Background(yields=30, name="prompt", normsys={"theory": 0.1}),
        fm.Fakes(**keys),
    ]
    observed = {"lepton:T lepton:T": 70, "lepton:T lepton:L": 130, "lepton:L lepton:L": 16}
    channel = fm.Channel("SR", samples, observed, selection, categories="loose")
    return fm.Workspace.build(categories=[fm.Category("lepton", 0.9, 0.2)], channels=[channel])


def by_minuit(pyhf, spec, **fixed):
    stock = pyhf.Workspace(spec)
    model = stock.model()
    data = stock.data(model)
    fit = Minuit(
        lambda x: -model.logpdf(x, data)[0], model.config.suggested_init(), name=model.config.par_names
    )
    fit.limits, fit.errordef, fit.tol = model.config.suggested_bounds(), Minuit.LIKELIHOOD, 1e-4
    for name, value in fixed.items():
        fit.fixto(name, value)
    return fit.migrad().hesse()


def test_the_likelihood_and_the_yields_are_those_of_pyhf(pyhf):
    reference, model = by_minuit(pyhf, plain()), fm.Model(plain())
    x = [reference.values[name] for name in model.names]
    assert model.nll(model.initial) - model.nll(x) == approx(
        reference.fcn([p.value for p in reference.init_params]) - reference.fval
    )
    assert np.abs(model.gradient(x)).max() < 0.01
    assert np.linalg.inv(model.hessian(x)).diagonal() == approx(
        [reference.errors[n] ** 2 for n in model.names], rel=0.02
    )
    assert model.expected(x)["CR"]["wz"] == approx(200 * reference.values["mu_wz"])
    with pytest.raises(fm.InputError, match="6 numbers"):
        model.nll([1, 2])


@pytest.mark.parametrize("method", "ABC")
@pytest.mark.parametrize("selection", ["2T", "2T,SS"])
def test_minuit_finds_the_worked_example_without_shapes_or_charges(method, selection):
    model = fm.Model(with_fakes(selection), method)
    fit = Minuit(model.nll, model.initial, grad=model.gradient, name=model.names)
    fit.limits, fit.errordef = model.bounds, Minuit.LIKELIHOOD
    yields = model.expected(fit.migrad().values)["SR"]
    assert [yields["signal"][0], yields["fakes"][0]] == approx([10.7, 29.3], abs=0.2)


def test_guessed_objects_get_a_warning_where_they_matter():
    def warnings(prompt):
        samples = [fm.Background(yields=prompt, name="prompt"), fm.Fakes()]
        channel = fm.Channel("SR", samples, {"soft:T": prompt, "soft:L": 400}, "1T", categories="loose")
        categories = [fm.Category("soft", 0.7, 0.3), fm.Category("hard", 0.98, 0.1)]
        return fm.validate(fm.Workspace.build(categories=categories, channels=[channel])).warnings

    assert [any("taken to be like" in text for text in warnings(prompt)) for prompt in (5, 1000)] == [
        False,
        True,
    ]


def test_fixed_parameters_and_another_poi(pyhf):
    free, held = by_minuit(pyhf, plain()), by_minuit(pyhf, plain(), mu=0, **{"top_SR_stat[1]": 1.1})
    fits = [fm.fit(plain(), gof_toys=0, fixed=fixed) for fixed in (None, {"mu": 0, "top_SR_stat[1]": 1.1})]
    assert fits[1].nll - fits[0].nll == approx(held.fval - free.fval, rel=1e-3)
    assert pd.DataFrame(fits[0].covariance).loc["mu", "mu_wz"] == approx(
        free.covariance["mu", "mu_wz"], rel=0.03
    )
    assert fits[0].to_pandas().loc["mu_wz", "value"] == fm.fit(plain(), gof_toys=0, poi="mu_wz").mu_hat
    for keys, message in (
        ({"fixed": {"mu_w": 1}}, "mu_wz"),
        ({"fixed": {"mu": -1}}, "bounds"),
        ({"poi": "jes"}, "free"),
    ):
        with pytest.raises(fm.InputError, match=message):
            fm.fit(plain(), **keys)


def test_fixing_mu_keeps_the_pool_of_sparse_bins():
    search = SparseSearch(40, 0.5)
    workspace = search.workspace(search.draw(np.random.default_rng(0), 1))
    rise = fm.fit(workspace, gof_toys=0, fixed={"mu": 0}).nll - fm.fit(workspace, gof_toys=0).nll
    assert 2 * rise == approx(fm.significance(workspace, **QUICK).q0, rel=1e-4)


@pytest.mark.parametrize("method", "AC")
def test_a_fixed_systematic_is_one_that_is_not_there(method):
    fixed = fm.limit(with_fakes(), method, fixed={"theory": 0}, **QUICK)
    reduced = fm.reduce(with_fakes(), method, fixed={"theory": 0})
    wanted = fm.limit(fm.prune(with_fakes(), modifiers="theory"), method, **QUICK).CLs.observed
    assert [fixed.CLs.observed, fm.limit(reduced, **QUICK).CLs.observed] == approx([wanted] * 2, rel=1e-3)


@pytest.mark.parametrize("name", ["mu_wz", "theory", "jes", "top_SR_stat[0]"])
@pytest.mark.parametrize("cl", [0.6827, 0.9])
def test_an_interval_is_that_of_minos(pyhf, name, cl):
    reference = by_minuit(pyhf, plain()).minos(name, cl=cl)
    found, errors = fm.interval(plain(), name, cl=cl, gof_toys=0), reference.merrors[name]
    assert [found.low - found.value, found.high - found.value] == approx(
        [errors.lower, errors.upper], rel=0.01
    )


def test_the_expected_significance_is_that_of_pyhf(pyhf):
    model, data = fm.to_pyhf(plain())
    wanted = norm.isf(pyhf.infer.hypotest(0, data, model, test_stat="q0", return_expected=True)[1])
    assert fm.significance(plain(), **QUICK).expected == approx(wanted, rel=0.01)


def test_asimov_data_take_the_fakes_of_a_fit_or_of_the_loose_events():
    def fakes(workspace, **keys):
        return fm.fit(fm.generate(workspace, asimov=True, **keys), gof_toys=0).fake_rate.value

    assert fakes(with_fakes(), mu=20) == approx(31.5 - 30 * 0.0548, rel=0.01)
    assert fakes(with_fakes(yields=1)) == approx(1, abs=0.01)
    assert fakes(with_fakes(), at=fm.fit(with_fakes(), gof_toys=0)) == approx(29.3, abs=0.05)


def test_pruning_is_that_of_pyhf(pyhf):
    parts = {"channels": ["CR"], "modifiers": ["jes"], "samples": ["wz"]}
    assert fm.prune(plain(), **parts) == dict(pyhf.Workspace(plain()).prune(**parts))
    with pytest.raises(fm.InputError, match="did you mean"):
        fm.prune(plain(), modifiers=["theroy"])


def test_a_renamed_copy_is_an_independent_measurement():
    other = fm.rename(with_fakes(), channels={"SR": "other"}, modifiers={"theory": "other_theory"})
    both, one = (fm.fit(w, gof_toys=0).uncertainties["mu"] for w in (fm.combine(with_fakes(), other), other))
    assert both == approx(one / 2**0.5, rel=1e-3)


def test_an_export_is_plain_pyhf_and_keeps_all_that_is_ours(pyhf):
    spec = with_fakes().to_dict() | {"warnings": ["a doubt"]}
    stock = pyhf.Workspace(json.loads(json.dumps(fm.export(spec))))
    cls = pyhf.infer.hypotest(25, stock.data(stock.model()), stock.model())
    assert cls == approx(fm.cls(spec, mu=25, **QUICK).CLs, rel=0.01)
    assert fm.fit(dict(stock), "A").fake_rate == fm.fit(spec, "A").fake_rate
    assert "a doubt" in fm.fit(dict(stock.prune(modifiers=["theory"])), gof_toys=0).warnings


@pytest.mark.usefixtures("cli")
def test_all_results_of_a_plain_workspace(pyhf):
    result, reference = fm.run(plain(), "results", **QUICK), by_minuit(pyhf, plain())
    assert result.regions["SR"].samples["wz"].postfit.value == approx(
        reference.values["mu_wz"] * np.array([20, 8]), rel=1e-3
    )
    assert result.regions["SR"].samples["top"].prefit.error[0] == approx(
        np.linalg.norm([2, 1.75, 15 * 0.225])
    )
    assert result.regions["CR"].role == "control"
    merged = fm.Workspace.build(
        channels=[
            fm.Channel(
                "SR",
                [
                    fm.Signal(),
                    fm.Background(28, name="wz", normfactor="k"),
                    fm.Background(
                        20,
                        name="top",
                        stat=5**0.5,
                        normsys={"theory": (1.25, 0.8)},
                        histosys={"jes": (21, 19.5)},
                    ),
                ],
                76,
            ),
            fm.Channel(
                "CR",
                [
                    fm.Background(200, name="wz", normfactor="k"),
                    fm.Background(40, name="top", normsys={"theory": (1.25, 0.8)}),
                ],
                270,
            ),
        ]
    )
    assert result.discovery["SR"].limit.observed == approx(fm.limit(merged, **QUICK).CLs.observed, rel=1e-3)
    assert Path("results/SR_postfit.pdf").exists()


def search():
    rng, made = np.random.default_rng(0), Search()
    made.data(draw(rng, 300, x=(0, 4)), draw(rng, 900, "RF", x=(0, 4)))
    made.simulation("prompt", (draw(rng, 3000, x=(0, 4)), 200), label="Dibosons")
    for name in ("light", "heavy"):
        made.simulation(name, (draw(rng, 1000, x=(0, 4)), 30), role="signal")
    return made


@pytest.mark.parametrize(("method", "blind"), [("A", False), ("B", False), ("B", True), ("C", False)])
def test_a_saved_workspace_gives_the_results_again(method, blind):
    regions = [region("SR", bins=2, blind=blind), region("VR", 3, role="validation")]
    first = search().run(regions, [CLOSURE, THEORY | {"group": "modelling"}], method, limits=True)
    second = fm.run(json.loads(json.dumps(first.workspace)), None, method, **QUICK)
    for name in ("SR", "VR"):
        before, after = (result.regions[name] for result in (first, second))
        assert (after.edges, after.role, after.data) == (before.edges, before.role, before.data)
        assert after.samples["prompt"].label == "Dibosons"
        assert after.background.postfit.error == approx(before.background.postfit.error, rel=1e-4)
    assert second.impacts == approx(first.impacts, rel=1e-3)
    assert second.limit.CLs.expected == approx(first.limit.points[0].limit.CLs.expected, rel=1e-4)
    assert second.discovery.keys() == first.discovery.keys()

    renamed = fm.rename(first.workspace, channels={"VR": "check"}, samples={"prompt": "wz"})
    pruned = fm.prune(renamed, modifiers=[THEORY["name"]])
    found = fm.run(pruned, None, method, limits=False, **QUICK)
    assert found.regions["check"].samples["wz"].label == "Dibosons"
    assert "modelling" not in found.impacts


def test_an_analysis_from_memory_and_its_workspace():
    def events(tight):
        return ak.Array({"Electron": [[{"pt": 30.0, "tight": flag}] for flag in tight]})

    maps = pd.DataFrame({"flavour": "el", "kind": ["real", "fake"], "value": [0.9, 0.2]})
    samples = [
        {"name": "data", "role": "data", "files": events([1] * 30 + [0] * 40)},
        {"name": "wz", "files": [events([1] * 45), events([1] * 45 + [0] * 10)], "weight": 0.1},
    ]
    layout = {"objects": [{"flavour": "el", "prefix": "Electron_"}]}
    analysis = fm.Analysis(
        layout=layout, efficiencies=maps, samples=samples, regions=[{"name": "SR", "selection": "1T"}]
    )
    result = fm.run(fm.Analysis(analysis.to_dict()), limits=False, **QUICK)
    assert result.regions["SR"].samples["fakes"].prefit.sum == approx(0.25 * (40 - 1))
    assert fm.build(analysis) == result.workspace
    with pytest.raises(fm.InputError, match="in memory"):
        analysis.save("analysis.yaml")


def test_a_weighted_histogram_gives_yields_errors_and_edges():
    weighted = hist.Hist.new.Variable([0, 1, 3], label="mass").Weight().fill([0.5, 0.5, 2], weight=[3, 4, 2])
    result = fm.run(
        fm.Workspace.build(components=[fm.Background(weighted, name="wz")], observed=[8, 1]), limits=False
    )
    found = result.regions["SR"]
    assert (found.edges, found.axis_label) == ((0, 1, 3), "mass")
    assert (found.background.prefit.value, found.background.prefit.error) == ((7, 2), (5, 2))


@pytest.mark.parametrize(
    "call",
    [
        lambda: fm.Fakes(nonclosure=0.3),
        lambda: fm.Background(yields=1, name="b", normsys=[0.1]),
        lambda: fm.Channel("SR", fm.Fakes(), 3),
        lambda: fm.Workspace.build(categories={"el": 0.9}, components=[fm.Fakes()], observed=1),
        lambda: fm.limit(with_fakes(), cl="95%"),
        lambda: fm.fit(with_fakes(), fixed=["mu"]),
        lambda: fm.fit(np.arange(5000)),
        lambda: fm.rename(with_fakes(), channels=["SR"]),
        lambda: fm.Analysis(samples=np.arange(5000), regions=[]),
    ],
)
def test_a_wrong_argument_gets_a_short_error(call):
    with pytest.raises(fm.InputError) as caught:
        call()
    assert len(str(caught.value).splitlines()) <= 6


def test_a_new_modifier_needs_only_its_factor():
    """exp(a theta) is a normsys with the factors exp(a) and exp(-a), beyond 1 sigma and nearly so within."""

    @dataclasses.dataclass(frozen=True, eq=False)
    class LogNormal(Scaling):
        type = "lognormal"
        kind = Kind.THETA

        def factor(self, values):
            return values.exp(0.1 * values.parameter(self.name))

    spec = with_fakes().to_dict()
    spec["channels"][0]["samples"][1]["modifiers"][0]["data"] = {"hi": np.exp(0.1), "lo": np.exp(-0.1)}
    spec["channels"][0]["fake_factors"] = True
    usual = open_setup(spec)
    signal, prompt, fakes = usual.regions[0].samples
    new = usual.with_regions(
        [usual.regions[0].with_samples([signal, prompt.with_modifiers([LogNormal("theory")]), fakes])]
    )
    for method in "AB":
        assert Experiment(new).fake_rate(method).up == approx(
            Experiment(usual).fake_rate(method).up, rel=1e-4
        )
