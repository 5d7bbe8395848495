import json
import math
import os
import signal
import subprocess
import sys
import time
from functools import partial

import numpy as np
import pytest

import fakemodel as fm
from fakemodel.studies import trials
from tests.helpers import ROOT, dilepton, modifier, reference, sample
from tests.random_workspaces import random_plain

QUICK = {"mu": 0.7056, "events": 100, "limits": False, "gof_toys": 0, "workers": 1}


def total(workspace):
    return sum(workspace["observations"][0]["data"][0].values())


def test_generate_fixes_or_fluctuates_the_total():
    assert total(fm.generate(reference("simple"), mu=0.7056, events=100)) == 100
    totals = [total(fm.generate(reference("simple"), mu=0.7056, seed=seed)) for seed in range(100)]
    assert np.mean(totals) == pytest.approx(100, abs=4)
    assert np.std(totals) == pytest.approx(10, abs=3)
    assert fm.generate(reference("simple"), seed=3) == fm.generate(reference("simple"), seed=3)


@pytest.mark.parametrize(
    "workspace", [reference("bins_and_control_region"), fm.example("dilepton"), random_plain(2)], ids=range(3)
)
def test_asimov_data_return_the_truth(workspace):
    result = fm.fit(fm.generate(workspace, mu=2.5, asimov=True), gof_toys=0)
    fakes = sum(sum(s["data"]) for c in workspace["channels"] for s in c["samples"] if "role" in s)
    assert (result.mu_hat, result.fake_rate.value) == pytest.approx((2.5, fakes), rel=1e-4)


def test_efficiency_measurements_fluctuate_and_reach_the_matrix_method():
    workspace = dilepton({}, fake=(fm.Efficiency(0.1, 0.02), 0.2), fakes=fm.Fakes(fm.Composition("RF"), 2000))
    drawn = [fm.generate(workspace, seed=seed) for seed in range(100)]
    thetas = [w["measurements"][0]["config"]["parameters"][0]["auxdata"][0] for w in drawn]
    assert np.std(thetas) == pytest.approx(1, abs=0.3)
    assert np.corrcoef(thetas, [fm.fit(w, "A").fake_rate.value for w in drawn])[0, 1] > 0.9


def test_a_truth_is_matched_by_name():
    workspace = reference("simple")
    truth = fm.Workspace.build(
        categories=[fm.Category("w2", 0.9, 0.2), fm.Category("w1", 0.8, 0.1)],
        selection="2T",
        components=[fm.Signal(fm.Tree(2, [0.4, 0.6]), 2.0), fm.Fakes(fm.Tree(2, [0.4, 0.6]), 1.9404)],
        observed={},
    )
    ours, theirs = (
        fm.generate(workspace, asimov=True, **o)["observations"][0]["data"][0]
        for o in ({"mu": 2}, {"mu": 1, "truth": truth})
    )
    assert dict(theirs) == pytest.approx(dict(ours))
    assert fm.study(
        workspace, truth=truth, mu=1, datasets=2, limits=False, workers=1
    ).truth.mu == pytest.approx(2)
    with pytest.raises(fm.InputError, match='category "w3" is not in the workspace'):
        fm.generate(workspace, truth=reference("harder"))


def test_a_row_is_what_the_commands_give_on_that_data_set():
    workspace = reference("uncertain_efficiencies")
    row = fm.study(workspace, mu=2, datasets=3, methods="AC", calculator="asymptotic", workers=1).rows[-2:]
    data = fm.generate(workspace, mu=2, dataset=2)
    for entry in row:
        limit = fm.limit(data, entry["method"], calculator="asymptotic", gof_toys=0)
        assert (entry["fake_rate"], entry["limit_CLs"]) == pytest.approx(
            (limit.fake_rate.value, limit.CLs.observed), rel=1e-4
        )
        assert entry["CLsb"] == pytest.approx(
            fm.cls(data, entry["method"], mu=2, calculator="asymptotic").CLsb, rel=1e-4
        )


def test_the_simple_scenario_has_the_known_figures():
    count = 500
    found = fm.study(reference("simple"), datasets=count, **QUICK)
    assert (found.truth.mu, found.truth.fake_rate) == pytest.approx((0.7056, 1.9404), rel=1e-3)
    for method, mean, spread, coverage in (
        ("A", 1.94, 0.94, 0.988),
        ("B", 1.93, 0.105, 0.953),
        ("C", 1.93, 0.105, 1),
    ):
        summary = found.methods[method]
        assert summary.fake_rate.mean == pytest.approx(mean, abs=4 * spread / math.sqrt(count))
        assert summary.fake_rate.std == pytest.approx(spread, rel=4 / math.sqrt(2 * count))
        assert summary.coverage.CLsb == pytest.approx(
            coverage, abs=4 * math.sqrt(coverage * (1 - coverage) / count)
        )
        rows = found.rows[found.rows["method"] == method]
        assert summary.fake_rate.slope == pytest.approx(np.polyfit(rows["n_tight"], rows["fake_rate"], 1)[0])


def test_coverage_by_one_pvalue_is_coverage_by_limits():
    found = fm.study(reference("harder"), mu=6, datasets=100, methods="A", statistic="q", workers=1)
    assert found.methods["A"].coverage.CLsb == np.mean(found.rows["limit_CLsb"] > 6) < 1


def test_a_failed_data_set_is_counted(monkeypatch):
    fill = trials.Trial.fill

    def flaky(self, row):
        if row["dataset"] == 3:
            raise fm.FitError("no luck")
        fill(self, row)

    monkeypatch.setattr(trials.Trial, "fill", flaky)
    found = fm.study(reference("simple"), datasets=5, methods="A", **QUICK)
    assert found.methods["A"].failed == 1
    assert "failed on 1 of 5 data sets" in found.warnings[0]
    assert math.isfinite(found.methods["A"].fake_rate.mean)


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_a_stopped_study_resumes_to_the_same_result(stop, tmp_path, cli):
    arguments = [
        "study",
        ROOT / "workspaces" / "simple.json",
        "--mu",
        1,
        "--datasets",
        200,
        "--no-limits",
        "--methods",
        "A,C",
        "--gof-toys",
        0,
    ]
    command = [sys.executable, "-m", "fakemodel", *map(str, arguments), "--workers", "2", "-o", "stopped"]
    listen = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)  # a background job would inherit "ignore"
    with subprocess.Popen(
        command, stderr=subprocess.PIPE, text=True, start_new_session=True, preexec_fn=listen
    ) as process:
        while not list(tmp_path.glob("stopped/chunks/*.csv")) and process.poll() is None:
            time.sleep(0.01)
        os.killpg(process.pid, stop)
        assert "Traceback" not in process.communicate()[1]
    assert "unfinished" in fm.load_study("stopped").warnings[0]
    first = min(tmp_path.glob("stopped/chunks/*.csv"))
    written = first.stat().st_mtime_ns
    resumed, whole = (cli(*arguments, "--workers", 1, "-o", name, "--json") for name in ("stopped", "whole"))
    assert (
        resumed
        == whole
        == fm.load_study("whole").to_dict()
        == json.loads((tmp_path / "whole/summary.json").read_text())
    )
    assert (tmp_path / "stopped/results.csv").read_text() == (tmp_path / "whole/results.csv").read_text()
    assert first.stat().st_mtime_ns == written


def test_another_study_or_other_files_are_not_overwritten(tmp_path):
    options = QUICK | {"datasets": 3, "methods": "A", "output": tmp_path / "study"}
    fm.study(reference("simple"), **options)
    before = {path: path.read_bytes() for path in tmp_path.rglob("*.*")}
    for workspace, change, message in (
        ("harder", {}, "another workspace"),
        ("simple", {"seed": 1}, "seed 0, not 1"),
        ("simple", {"datasets": 4}, "datasets 3, not 4"),
        ("simple", {"output": tmp_path}, "holds other files"),
    ):
        with pytest.raises(fm.InputError, match=message):
            fm.study(reference(workspace), **options | change)
    assert {path: path.read_bytes() for path in tmp_path.rglob("*.*")} == before
    chunk = tmp_path / "study/chunks/00000001.csv"
    chunk.write_text(chunk.read_text()[:-20])
    with pytest.raises(fm.InputError, match=r"00000001\.csv: damaged"):
        fm.load_study(tmp_path / "study")


def test_format_1_opens_whole():
    folder = ROOT / "tests" / "formats" / "study-1"
    assert fm.load_study(folder).to_dict() == json.loads((folder / "summary.json").read_text())


def test_fakes_in_an_ordinary_channel_are_not_scaled_and_not_method_a():
    spec = reference("simple")
    fakes = sample("other", [20.0], modifier("k", "normfactor")) | {"role": "fake"}
    spec["channels"].append({"name": "CR", "samples": [fakes]})
    spec["observations"].append({"name": "CR", "data": [20]})
    found = fm.study(
        spec, **QUICK | {"events": 200, "datasets": 40, "methods": "AB", "calculator": "asymptotic"}
    )
    assert (found.truth.fake_rate, found.truth.matrix_fake_rate) == pytest.approx((23.88, 3.88), abs=0.01)
    for summary in found.methods.values():
        assert abs(summary.fake_rate.bias) < 4 * summary.fake_rate.mean_error
