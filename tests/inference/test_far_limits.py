"""Limits that do not exist, data far from the background, and toys that are cut short."""

import json
import logging
import math

import numpy as np
import pytest

import fakemodel as fm
from fakemodel.inference.calculators import time_left as watch
from tests.helpers import modifier, plain, sample, single_bin


def uncertain_signal(size):
    spec = plain([10], [sample("background", [20])], [20])
    shift = modifier("acceptance", "histosys", {"hi_data": [10 + 10 * size], "lo_data": [10 - 10 * size]})
    spec["channels"][0]["samples"][0]["modifiers"].append(shift)
    return spec


@pytest.mark.parametrize(("size", "open_bands"), [(0.2, 0), (0.3, 1), (0.4, 2), (0.6, 3)])
def test_a_band_exists_if_the_signal_vanishes_beyond_it(size, open_bands):
    """The Asimov q cannot pass 1 / size^2, and the bands need 1.1, 2.0, 3.8, 7.4 and 13.4."""
    result = fm.limit(uncertain_signal(size), calculator="asymptotic")
    assert [math.isinf(mu) for mu in result.CLs.expected] == [False] * (5 - open_bands) + [True] * open_bands
    assert (
        json.loads(json.dumps(result.to_dict(), allow_nan=False))["CLs"]["expected"].count(None) == open_bands
    )
    named = [text for text in result.warnings if '"acceptance"' in text and "vanishes" in text]
    assert len(named) == bool(open_bands)
    assert fm.plots.cls_scan(result).axes[0].get_xlim()[1] < 100


def test_toys_give_the_limits_that_exist(pyhf):
    stock = pyhf.Workspace(uncertain_signal(0.3))
    result = fm.report(uncertain_signal(0.3)).limits["B"]
    assert pyhf.infer.hypotest(
        result.CLs.observed, stock.data(stock.model()), stock.model()
    ) == pytest.approx(0.05, rel=0.2)
    assert math.isinf(result.CLs.expected[4])
    assert result.CLs.expected[3] < 3


@pytest.mark.parametrize(
    ("n", "b", "sigma"), [(50, 2, 0.4), (5000, 2, 0.4), (5, 30, 1), (0, 15, 1), (800, 1000, 20), (0, 12, 0)]
)
def test_toy_limits_far_from_the_background_have_true_errors(n, b, sigma):
    exact = fm.limit(single_bin(n, b, sigma)).CLs.observed
    found = [
        fm.limit(single_bin(n, b, sigma), calculator="toys", precision=0.03, seed=seed).CLs
        for seed in range(4)
    ]
    pulls = [(limit.observed - exact) / limit.observed_error for limit in found]
    assert 0.2 < np.sqrt(np.mean(np.square(pulls))) < 3
    assert max(limit.observed_error for limit in found) < 0.05 * exact


@pytest.mark.parametrize("listed", [True, False], ids=["by cell", "by event"])
def test_a_deficit_in_an_object_channel(listed, monkeypatch):
    """With no tight event, and so many loose ones that the fakes are known, CLs is exp(-signal)."""
    if not listed:
        monkeypatch.setattr("fakemodel.likelihood.sampling.MAX_LISTED_CELLS", 0)
    workspace = fm.Workspace.build(
        categories=[fm.Category("a", 1.0, 0.01)],
        selection="1T",
        components=[fm.Signal(fm.Tree(1, [1.0])), fm.Fakes(fm.Tree(1, [1.0]))],
        observed={"a:L": 1500},
    )
    result = fm.cls(workspace, mu=3, toys=1500)
    assert result.CLb < 1e-6
    assert result.CLs == pytest.approx(math.exp(-3), rel=0.1)


def stop_after(calls):
    left = iter(range(calls))

    def progress(label, done, total):
        if next(left, None) is None:
            raise KeyboardInterrupt

    return progress


@pytest.mark.parametrize("command", [fm.limit, fm.cls])
def test_ctrl_c_gives_what_the_toys_so_far_give(command):
    options = {"mu": 3} if command is fm.cls else {"gof_toys": 0}
    with pytest.raises(KeyboardInterrupt) as stop:
        command(fm.example("harder"), toys=10**6, progress=stop_after(40), **options)
    partial, whole = stop.value.result, command(fm.example("harder"), **options)
    assert partial.toys < 10**5
    assert any("interrupted" in text for text in partial.warnings)
    if command is fm.cls:
        assert partial.CLs == pytest.approx(
            whole.CLs, abs=4 * math.hypot(partial.mc_error["CLs"], whole.mc_error["CLs"])
        )
    else:
        error = math.hypot(partial.CLs.observed_error, whole.CLs.observed_error)
        assert partial.CLs.observed == pytest.approx(whole.CLs.observed, abs=4 * error)


def test_a_long_run_says_once_how_long(monkeypatch, caplog):
    clock = iter(range(0, 1000, 10))
    monkeypatch.setattr(watch.time, "monotonic", lambda: next(clock))
    watching = watch.Watch(None)
    with caplog.at_level(logging.WARNING):
        for done in (10, 20, 30):
            watching.update("toys", 10, done, 620, later=600)
    assert caplog.text.count("about 20 minutes more") == 1
    assert "asymptotic" in caplog.text


@pytest.mark.parametrize("name", fm.plots.__all__)
def test_a_figure_refuses_the_wrong_result(name, tmp_path):
    with pytest.raises(fm.InputError, match="this figure draws"):
        names = {"variation": ("jes", "wz", "SR")}.get(name, ())
        getattr(fm.plots, name)(fm.validate(fm.example("simple")), *names, tmp_path / "figure.png")
