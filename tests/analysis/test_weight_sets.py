"""Sets of weights, by the rules of LHAPDF and PDF4LHC. Every event has the same factors, so the sides are known."""

import numpy as np
import pytest

import fakemodel as fm
from tests.analysis.small_analyses import (
    WZ,
    analysis,
    events,
    in_empty_folder,
    root,
    run,
    runs,
    scaled,
    sides,
    simulation,
    told,
)

pytestmark = in_empty_folder
NOMINAL = scaled(WZ)
DIRECTIONS = np.random.default_rng(0).normal(0, 0.005, 40)
TOTAL = np.linalg.norm(DIRECTIONS)
PAIRS = np.outer(DIRECTIONS, [1, -0.8]).ravel()


def with_set(factors, sums=(1.0,), entry=None, **keys):
    members = np.broadcast_to(factors, (300, np.shape(factors)[-1])).tolist()
    stored = {"genEventSumw": np.array([400.0, 600.0]), "ratios": [list(sums), [1.0] * len(sums)]}
    root("wz.root", Events=WZ | {"members": members}, Runs=stored)
    systematic = {"name": "x", "set": {"factors": "members", "combine": "hessian"} | keys} | (entry or {})
    return run(analysis(simulation(), systematics=[systematic]))


def has_shifts(result, up, down):
    assert sides(result) == pytest.approx(np.outer([1 + up, 1 - down], NOMINAL), rel=1e-4)
    assert not told(result, "the set of")


def test_pairs_are_the_two_sides_of_one_direction():
    rises, falls = (
        np.where(DIRECTIONS > 0, 1, 0.8) * DIRECTIONS,
        np.where(DIRECTIONS > 0, 0.8, 1) * DIRECTIONS,
    )
    result = with_set(1 + np.r_[0, PAIRS], combine="hessian_pairs", central=0)
    has_shifts(result, np.linalg.norm(rises), np.linalg.norm(falls))


def test_members_are_ratios_to_the_central_one_and_alpha_s_counts_once():
    result = with_set(0.9 * (1 + np.r_[0, DIRECTIONS, -0.03, 0.05]), central=0, alpha_s=[41, 42])
    has_shifts(result, np.hypot(TOTAL, 0.04), np.hypot(TOTAL, 0.04))


def test_members_at_90_percent_are_scaled_to_one_sigma():
    has_shifts(with_set(1 + DIRECTIONS, cl=0.9), TOTAL / 1.644854, TOTAL / 1.644854)


def test_relative_sums_are_weighted_with_the_nominal_ones():
    total = {"tree": "Runs", "branch": "ratios", "relative": True}
    result = with_set([1, 1.2, 0.9], (1, 1.25, 1.0), combine="envelope", members=[2, 1], sum_of_weights=total)
    has_shifts(result, 1.2 / 1.1 - 1, 0.1)


@pytest.mark.parametrize("relative", [True, False])
def test_the_relative_sum_of_a_side(relative):
    root("wz.root", Events=WZ, Runs=runs() | {"ratios": [[1.0, 0.8]]})
    total = {"tree": "Runs", "branch": "ratios[1]"} | ({"relative": True} if relative else {})
    result = run(
        analysis(simulation(), systematics=[{"name": "x", "up": {"factor": 0.9, "sum_of_weights": total}}])
    )
    assert told(result, "relative: true") != relative
    assert sides(result)[0] == pytest.approx(NOMINAL * 0.9 / 0.8 * (1 if relative else 1000))


@pytest.mark.parametrize(
    ("factors", "words"),
    [
        (1 + np.r_[0, PAIRS], "hessian_pairs"),
        (0.97 * (1 + DIRECTIONS), "central: 0"),
        (1 + np.r_[0, DIRECTIONS, -0.03, 0.03], "alpha_s"),
        (1900 * (1 + DIRECTIONS), "times as large"),
    ],
)
def test_a_missing_key_is_seen_from_the_numbers(factors, words):
    assert told(with_set(factors), words)


def test_shape_only_scales_each_member():
    tilt = np.where(WZ["met"] < 100, 1.0, -1.0)
    result = with_set(1.3 * (1 + np.outer(tilt, [0.04, 0.03])), entry={"shape_only": True})
    assert sides(result) == pytest.approx(np.outer([1.05, 0.95], NOMINAL))


def test_eras_may_have_sets_of_different_sizes():
    for era, size in ((2016, 16), (2017, 4)):
        root(f"wz_{era}.root", Events=WZ | {"members": [[1 + 0.04 / size**0.5] * size] * 300}, Runs=runs())
        root(f"data_{era}.root", Events=events(200, 1000 * era, 6))
    keys = {"luminosity": None, "eras": [{"name": era, "luminosity": 100} for era in (2016, 2017)]}
    entry = {"name": "x", "set": {"factors": "members", "combine": "hessian"}}
    path = analysis(simulation(files="wz_{era}.root"), data=["data_{era}.root"], systematics=[entry], **keys)
    assert sides(run(path))[0] == pytest.approx(2 * 1.04 * NOMINAL)


@pytest.mark.parametrize(
    ("keys", "words"), [({"combine": "hessian_pairs"}, "cannot be pairs"), ({"central": 7}, "no member 7")]
)
def test_members_that_do_not_fit_are_refused(keys, words):
    with pytest.raises(fm.InputError, match=f'(?s)line .*"x".*{words}'):
        with_set([1, 1.1, 0.9], **keys)
