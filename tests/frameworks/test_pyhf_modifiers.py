"""Our shapes as pyhf modifiers, and the export."""

import json
import pickle

import jsonschema
import numpy as np
import pytest

import fakemodel as fm
from fakemodel.frameworks.pyhf.models import pyhf_parameters
from fakemodel.likelihood.minimisers.fitter import Fitter
from fakemodel.workspace.annex import with_annex_opened
from tests.helpers import EXPECTED, ROOT, close, model_of, reference
from tests.random_workspaces import SHAPES, random_analysis, random_objects, random_plain, random_point

WORKSPACES = (
    {name: reference(name) for name in EXPECTED}
    | {kind: random_objects(8, kind) for kind in SHAPES}
    | {"nonclosure": random_analysis(8, False), "merged": random_analysis(8, True)}
    | {"plain": random_plain(1), "dilepton": fm.example("dilepton")}
)


@pytest.mark.parametrize("backend", ["numpy", "jax"])
@pytest.mark.parametrize("name", WORKSPACES)
def test_nll_differences_agree(name, backend, pyhf):
    pyhf.set_backend(backend)
    ours, rng = model_of(WORKSPACES[name]), np.random.default_rng(9)
    fitter = Fitter(ours, ours.observed)
    points = [random_point(ours, rng) for _ in range(4)]
    expected = np.array([fitter.objective(x)[0] for x in points])
    batched, data = fm.to_pyhf(WORKSPACES[name], batch_size=4)
    rows = np.array([pyhf_parameters(ours.setup, batched, ours.by_name(x)) for x in points])
    if backend == "jax":
        import jax

        found = -np.ravel(jax.jit(lambda rows: batched.logpdf(rows, np.array([data] * 4)))(rows))
    else:
        found = -np.ravel(batched.logpdf(rows, [data] * 4))
        single = fm.to_pyhf(WORKSPACES[name])[0]
        assert [-single.logpdf(row, data)[0] for row in rows] == pytest.approx(found, abs=1e-9)
    assert np.ptp(expected) > 0.1
    assert found - found[0] == pytest.approx(expected - expected[0], abs=1e-8)


def test_pyhf_fits_with_jax_gradients(pyhf):
    pyhf.set_backend("jax", pyhf.optimize.scipy_optimizer(tolerance=1e-12))
    model, data = fm.to_pyhf(reference("simple"))
    assert float(pyhf.infer.mle.fit(data, model)[model.config.poi_index]) == close(
        EXPECTED["simple"]["B"]["mu_hat"]
    )


def test_cabinetry_fits_and_ranks(pyhf):
    import cabinetry

    model, data = fm.to_pyhf(reference("uncertain_efficiencies"))
    ours = fm.fit(reference("uncertain_efficiencies"), gof_toys=0)
    fitted = cabinetry.fit.fit(model, data)
    assert fitted.bestfit[model.config.poi_index] == pytest.approx(ours.mu_hat, rel=0.02)
    ranking = cabinetry.fit.ranking(model, data, fit_results=fitted)
    impacts = dict(zip(ranking.labels, (ranking.postfit_up - ranking.postfit_down) / 2))
    largest = max(ours.pulls, key=lambda pull: abs(pull.mu_impact))
    assert impacts[largest.name] == pytest.approx(largest.mu_impact / largest.error, rel=0.1)


@pytest.mark.parametrize("name", WORKSPACES)
def test_an_export_reads_back(name, tmp_path):
    fm.export(WORKSPACES[name], output=tmp_path / "export.json")
    schema = json.loads((ROOT / "schemas" / "export.schema.json").read_text())
    jsonschema.validate(with_annex_opened(json.loads((tmp_path / "export.json").read_text()), ""), schema)
    assert fm.validate(tmp_path / "export.json").valid
    before, after = (fm.fit(w, gof_toys=0) for w in (WORKSPACES[name], tmp_path / "export.json"))
    assert after.fake_rate.to_dict() == pytest.approx(before.fake_rate.to_dict(), rel=1e-3)
    assert after.mu_hat == pytest.approx(before.mu_hat, abs=1e-3)


def test_an_export_needs_only_pyhf_and_the_modifier_set(pyhf):
    spec = fm.export(reference("harder")).to_dict()
    workspace = pyhf.Workspace(spec, validate=False)
    model = pickle.loads(pickle.dumps(workspace.model(modifier_set=fm.modifier_set(), validate=False)))  # noqa: S301
    q = pyhf.infer.test_statistics.qmu_tilde(
        3.0,
        workspace.data(model),
        model,
        model.config.suggested_init(),
        model.config.suggested_bounds(),
        model.config.suggested_fixed(),
    )
    assert q == close(EXPECTED["harder"]["B"]["q"]["3.0"])


def test_an_edited_export_is_refused():
    spec = fm.export(reference("simple")).to_dict()
    spec["channels"][0]["samples"][0]["data"][3] = 7
    assert "must repeat each bin's tight yield" in fm.validate(spec).errors[0].message


def test_too_many_dense_bins_are_refused():
    with pytest.raises(fm.InputError, match=r"pyhf would need [\d,]+ bins.*native engine"):
        fm.to_pyhf(random_objects(0, "tree", sizes=(4,), categories=48))
