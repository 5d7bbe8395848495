"""A multilepton search of the size of arXiv:2307.15761. ``make.py`` beside the checkout writes each data set."""

import json
import runpy
import sys
import tempfile
import time
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np

import fakemodel as fm
from benchmarks.measuring import PUBLIC, cpu_times, line, peak_megabytes
from fakemodel.analysis.file.document import open_analysis
from fakemodel.analysis.file.planning import plan_of
from fakemodel.commands.analyses.reading import Reader
from fakemodel.methods.experiment import Experiment
from fakemodel.results.predictions.predictor import Predictor
from fakemodel.results.predictions.shared import yield_gradients

MAKER = PUBLIC.parent / "large" / "make.py"
OPTIONS = {"calculator": "asymptotic", "workers": 1}


def make_search(folder, **options):
    runpy.run_path(str(MAKER))["make"](folder, **options)
    return folder / "analysis.yaml"


def _pull(fitted, truth):
    return (fitted.value - truth) / (fitted.down if fitted.value > truth else fitted.up)


def _postfit_fakes(fit):
    """Their sum over all regions."""
    fakes = [(region.name, "fakes") for region in fit.model.declared.regions]
    value = sum(fit.model.tight_yields(*key, fit.values).sum() for key in fakes)
    gradient = sum(yield_gradients(fit.fitter, fit.best.x, *key).sum(axis=0) for key in fakes)
    error = float(gradient @ fit.covariance @ gradient) ** 0.5
    return fm.FakeRate(value, error, error)


def _pulls(path):
    """By method."""
    truth, document = json.loads(path.with_name("truth.json").read_text()), open_analysis(path)
    plan = plan_of(document)
    predictor = Predictor(Reader(document, False, 1, None, None).model(plan, "B", {}).setup, "B")
    experiment, found = Experiment(predictor.outline.model_of()), {}
    for method in "AB":
        fit, parameters = experiment.with_names(method).fit, {"mu": truth["mu"]} | truth["normalisations"]
        found[method] = {name: _pull(fit.interval_of(name), x) for name, x in parameters.items()}
        fakes = _postfit_fakes(fit)
        found[method]["postfit fakes"] = _pull(fakes, sum(map(sum, truth["fakes"].values())))
    return found


def search_is_missing():
    if not MAKER.exists():
        print(f"skipped: no {MAKER.name} beside the checkout")
    return not MAKER.exists()


def full_size_pulls(seeds=range(30)):
    if search_is_missing():
        return
    rows = {"A": [], "B": []}
    for seed in seeds:
        with tempfile.TemporaryDirectory() as folder:
            for method, pulls in _pulls(make_search(Path(folder), seed=seed)).items():
                rows[method].append(pulls)
                print(seed, method, np.round(list(pulls.values()), 2), file=sys.stderr)
    for method, own in rows.items():
        for name in own[0]:
            values = np.array([row[name] for row in own])
            print(f"| {method} | {name} | {values.mean():+.2f} | {values.std(ddof=1):.2f} |")


def _our_limit(text, method):
    return fm.limit(json.loads(text), method, gof_toys=0, **OPTIONS).CLs.observed


def _nextstat_test(text, mu):
    """One value of CLs, of which a limit needs many."""
    import nextstat

    nextstat.set_threads(1)
    return nextstat.hypotest(mu, nextstat.from_pyhf(text))


def full_size():
    if search_is_missing():
        return
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        full, quarter = make_search(folder / "full"), make_search(folder / "quarter", quarter=True)
        run = partial(fm.run, output=folder / "results", cache=False, **OPTIONS)
        jobs = (
            partial(run, full, method="A"),
            partial(run, full, method="C"),
            partial(run, quarter),
            partial(run, full),
            partial(run, quarter),  # on both sides, as the machine's speed drifts
        )
        fm.fit(fm.example("simple"))  # compiles
        (a, c, before, b, after), (*_, result, _) = cpu_times(*jobs)
        small = (before + after) / 2
        memory = peak_megabytes(
            f"fm.run({str(full)!r}, {str(folder / 'results')!r}, cache=False, **{OPTIONS})"
        )
    line(
        "run under B, over A", f"{b:.0f} s against {a:.0f} s; C {c:.0f} s; {memory:.0f} MB", b / a, at_most=3
    )
    line("run under B, over the quarter size", f"against {small:.0f} s", b / small, at_most=6)
    if find_spec("nextstat"):
        _against_nextstat(result.workspace, result.limit.CLs.observed)


def _relabelled(keys):
    keys["samples"][2]["label"] = "another label"


def _with_merged_bins(keys):
    del keys["regions"][0]["bins"]["edges"][1]


def second_runs():
    """Of the quarter size, each after one more edit."""
    if search_is_missing():
        return
    fm.fit(fm.example("simple"))  # compiles
    with tempfile.TemporaryDirectory() as name:
        path = make_search(Path(name), quarter=True)
        keys = fm.Analysis.load(path).to_dict()

        def seconds():
            start = time.process_time()
            fm.run(
                fm.Analysis(keys, folder=path.parent),
                Path(name, "results"),
                cache=Path(name, "kept"),
                **OPTIONS,
            )
            return time.process_time() - start

        first = seconds()
        line("a second run, over the first", f"of {first:.0f} s", seconds() / first, at_most=0.15)
        _relabelled(keys)
        line("  with a new label of a sample", "", seconds() / first, at_most=0.15)
        _with_merged_bins(keys)
        line("  with two bins merged", "", seconds() / first)


def _plain_export(workspace):
    """The default likelihood, without the keys that only we read."""
    exported = fm.export(workspace).to_dict()
    for channel in exported["channels"]:
        channel["samples"] = [
            {key: own[key] for key in ("name", "data", "modifiers")} for own in channel["samples"]
        ]
    return {key: exported[key] for key in ("version", "channels", "observations", "measurements")}


def _against_nextstat(workspace, mu):
    text, plain = json.dumps(workspace), json.dumps(_plain_export(workspace))
    limits = partial(_our_limit, text, "A"), partial(_our_limit, text, "B")
    (a, b, theirs), (*_, cls) = cpu_times(*limits, partial(_nextstat_test, plain, mu))
    line(
        "limit under A, over one test by nextstat",
        f"{a:.1f} s against {theirs:.1f} s",
        a / theirs,
        at_most=1 / 3,
    )
    line(
        "limit under B, over that test",
        f"{b:.1f} s; its CLs at our limit is {cls:.4f}",
        b / theirs,
        at_most=1,
    )
