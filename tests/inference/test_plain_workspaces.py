"""Plain pyhf workspaces in our engine: random ones, published ones, and cases that trouble pyhf users."""

import json
import math

import numpy as np
import pytest

import fakemodel as fm
from tests.helpers import modifier, plain, sample, single_bin
from tests.random_workspaces import random_plain


def asymptotic(workspace, **options):
    return fm.limit(workspace, calculator="asymptotic", gof_toys=0, **options).CLs


@pytest.mark.parametrize("seed", range(8))
def test_asymptotic_cls_equals_pyhf(seed, pyhf):
    workspace, mu = pyhf.Workspace(random_plain(seed)), 1 + seed / 3
    model = workspace.model()
    observed, expected = pyhf.infer.hypotest(mu, workspace.data(model), model, return_expected_set=True)
    ours = fm.cls(dict(workspace), mu=mu, calculator="asymptotic")
    assert [ours.CLs, *ours.expected] == pytest.approx([float(observed), *map(float, expected)], abs=1e-3)


@pytest.mark.parametrize(
    ("name", "observed", "expected"), [("rpc2l0b", 7.552, 6.172), ("rpc3lss1b", 6.050, 5.532)]
)
def test_atlas_same_sign_limits(name, observed, expected, public, cli):
    files = [public / f"atlas_ss3l_{name}_bkg.json.gz", "--patch", public / f"atlas_ss3l_{name}_patch.json"]
    limit = cli("limit", *files, "--calculator", "asymptotic", "--json")["CLs"]
    assert [limit["observed"], limit["expected"][2]] == pytest.approx([observed, expected], rel=0.002)
    toys = cli("limit", *files, "--toys", 500, "--json")
    assert toys["failed_toys"] == 0
    assert toys["CLs"]["observed"] == pytest.approx(observed, rel=0.15)


def test_atlas_background_only_fit(public):
    result = fm.fit(public / "atlas_3l_onshell_bkg.json.gz", gof_toys=0)
    found = [result.parameters[f"mu_ON_WZSF_{region}"] for region in ("0j", "LowHT", "HighHT")]
    assert found == pytest.approx([1.072, 0.949, 0.848], abs=0.001)
    assert (len(result.parameters), result.mu_hat) == (114, None)


def test_a_background_only_workspace_fits_but_has_no_limit():
    spec = plain([1], [sample("b", [10], modifier("k", "normfactor"))], [12])
    del spec["channels"][0]["samples"][0]
    assert fm.fit(spec).parameters == pytest.approx({"k": 1.2})
    with pytest.raises(fm.InputError, match="no sample carries"):
        fm.limit(spec)


def test_zero_yield_with_a_staterror():
    def workspace(errors):
        return plain([1, 1], [sample("top", [5, 0], modifier("stat", "staterror", errors))], [5, 0])

    result = fm.limit(workspace([1, 0.5]), calculator="asymptotic")
    assert result.CLs == asymptotic(workspace([1, 0]))
    assert 'sample "top", bin 1' in result.warnings[0]


@pytest.mark.parametrize("calculator", ["exact", "toys"])
def test_signal_only_with_no_event(calculator):
    limit = fm.limit(plain([1], [], [0]), calculator=calculator).CLs
    assert abs(limit.observed + math.log(0.05)) < 1e-4 + 4 * (limit.observed_error or 0)


def test_normsys_with_lo_zero():
    spec = plain([1], [sample("top", [5], modifier("x", "normsys", {"hi": 2, "lo": 0}))], [5])
    with pytest.raises(fm.ValidationError, match=r'"top".*lo: a factor of 0 in every bin'):
        fm.limit(spec)


@pytest.mark.parametrize("kind", ["staterror", "shapesys"])
def test_a_negative_sample_keeps_its_uncertainty(kind):
    spec = plain([1], [sample("big", [500]), sample("negative", [-50], modifier("x", kind, [10]))], [450])
    limit, gaussian = asymptotic(spec).observed, asymptotic(single_bin(450, 450, 10)).observed
    assert limit == pytest.approx(gaussian, rel=1e-4) if kind == "staterror" else limit > gaussian  # skewed
    assert asymptotic(spec).observed > 1.08 * asymptotic(single_bin(450, 450, 0)).observed


def test_a_negative_total_is_named():
    spec = plain([1, 1], [sample("big", [5, 5]), sample("negative", [-1, -8])], [4, 0])
    with pytest.raises(fm.InputError, match='bin 1: sample "negative" makes the total background negative'):
        fm.limit(spec)


@pytest.mark.parametrize("calculator", ["exact", "toys", "asymptotic"])
def test_a_tiny_signal_is_not_excluded(calculator):
    assert 0.99 < fm.cls(single_bin(28, 28, 5, signal=0.005), calculator=calculator).CLs <= 1


def test_a_limit_far_above_ten(pyhf):
    spec = single_bin(10, 10, 1, signal=0.1)
    limit = asymptotic(spec).observed
    spec["measurements"][0]["config"]["parameters"].append({"name": "mu", "bounds": [[0, 500]]})
    workspace = pyhf.Workspace(spec)
    model = workspace.model()
    assert limit > 70
    assert pyhf.infer.hypotest(limit, workspace.data(model), model) == pytest.approx(0.05, abs=1e-4)


@pytest.mark.parametrize("calculator", ["exact", "toys", "asymptotic"])
def test_large_counts(calculator):
    spec = plain([1], [sample("b", [40000], modifier("x", "staterror", [1000]))], [40000])
    limit = fm.limit(spec, calculator=calculator, gof_toys=0).CLs
    assert abs(limit.observed - 1999) < 1 + 4 * (limit.observed_error or 0)


def test_a_huge_signal():
    spec = single_bin(10, 10, 1, signal=5000)
    assert fm.limit(spec).CLs.observed == pytest.approx(fm.limit(single_bin(10, 10, 1)).CLs.observed / 5000)
    for calculator in ("exact", "toys", "asymptotic"):
        assert 0 <= fm.cls(spec, mu=0.1, calculator=calculator).CLs < 1e-10


def test_toy_bands_with_no_events_are_ordered():
    spec = plain([10, 0.2], [sample("b", [0.62, 1.94], modifier("x", "shapesys", [0.31, 0.97]))], [0, 0])
    test, limit = fm.cls(spec, mu=0.3), fm.limit(spec).CLs
    assert list(test.expected) == sorted(test.expected)
    assert test.expected[0] < test.expected[4] < 0.9
    assert abs(limit.observed + math.log(0.05) / 10.2) < 4 * limit.observed_error + 0.003
    assert limit.expected[0] < limit.expected[3] < limit.expected[4]
    assert np.isfinite(limit.expected).all()
    json.dumps(test.to_dict(), allow_nan=False)
