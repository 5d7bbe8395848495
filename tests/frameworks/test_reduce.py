import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import fakemodel as fm
from fakemodel.methods.experiment import Experiment
from fakemodel.workspace.loading import open_setup
from tests.helpers import EXPECTED, close, reference
from tests.random_workspaces import random_objects


def test_the_single_bin_form():
    spec = fm.reduce(reference("one_object"), "A").to_dict()
    fakes, setting = spec["channels"][0]["samples"][1], spec["measurements"][0]["config"]["parameters"]
    (stat,) = fakes["modifiers"]
    (entry,) = (entry for entry in setting if entry["name"] == stat["name"])
    assert (fakes["data"], stat["type"], spec["observations"][0]["data"]) == ([1.0], "staterror", [7])
    assert (stat["data"], entry["auxdata"], entry["bounds"][0][0]) == (close([0.319722]), close([-0.2]), 0)


def test_stock_pyhf_cls_accepts_it(tmp_path):
    fm.reduce(reference("harder"), output=tmp_path / "reduced.json")
    command = [Path(sys.executable).with_name("pyhf"), "cls", tmp_path / "reduced.json", "--test-poi", "3"]
    found = json.loads(subprocess.run(command, check=True, capture_output=True).stdout)
    assert found["CLs_obs"] == close(fm.cls(reference("harder"), "C", mu=3, calculator="asymptotic").CLs)


@pytest.mark.parametrize("method", "AC")
@pytest.mark.parametrize("name", EXPECTED)
def test_pyhf_gives_our_cls(name, method, pyhf):
    workspace = pyhf.Workspace(fm.reduce(reference(name), method))
    model = workspace.model()
    ours, engine = (
        fm.cls(reference(name), method, mu=8, calculator="asymptotic", engine=e).CLs
        for e in ("native", "pyhf")
    )
    assert [pyhf.infer.hypotest(8, workspace.data(model), model), engine] == pytest.approx(
        [ours] * 2, abs=1e-3
    )


def fakes_response(pyhf, spec):
    """The fakes of each bin at the auxiliary data, and their shift by 1 sigma of each parameter."""
    model = pyhf.Workspace(spec).model()
    rows = [i for i, name in enumerate(model.config.samples) if name.startswith("fakes")]
    centre, widths = np.array(model.config.suggested_init()), np.zeros(model.config.npars)
    for name in model.config.auxdata_order:
        where, item = model.config.par_slice(name), model.config.param_set(name)
        centre[where], widths[where] = item.auxdata, item.width()

    def fakes(x):
        return model.main_model.expected_data(x, return_by_sample=True)[rows].sum(axis=0)

    return fakes(centre), {
        n: fakes(centre + step) - fakes(centre) for n, step in zip(model.config.par_names, np.diag(widths))
    }


@pytest.mark.parametrize("method", "AC")
def test_several_bins_carry_the_covariance_and_count_a_shared_source_once(method, pyhf):
    workspace = random_objects(11, "composition", bins=3)
    experiment = Experiment(open_setup(workspace))
    estimates = (experiment.matrix if method == "A" else experiment.fit).estimates()
    values, shifts = fakes_response(pyhf, fm.reduce(workspace, method))
    assert values == pytest.approx(
        [rate.value for rate in fm.fit(workspace, method, gof_toys=0).breakdown.by_bin.values()]
    )
    assert sum(np.outer(shift, shift) for shift in shifts.values()) == pytest.approx(
        estimates.covariance, abs=1e-8
    )
    assert np.abs(estimates.covariance[0, 1]) > 0.01
    assert shifts["shared"] == pytest.approx(estimates.shifts["shared"])


def test_the_shared_shift_is_what_moving_the_efficiencies_does(pyhf):
    spec = random_objects(11, "composition", bins=1).to_dict()
    shift = fakes_response(pyhf, fm.reduce(spec, "A"))[1]["shared"][0]
    nominal = fm.fit(spec, "A").fake_rate.value
    spec["measurements"][0]["config"]["parameters"] = [{"name": "shared", "inits": [1e-4], "fixed": True}]
    assert (fm.fit(spec, "A").fake_rate.value - nominal) / 1e-4 == pytest.approx(shift, rel=1e-3)
