"""A multilepton search of the size of arXiv:2307.15761. ``make.py`` beside the checkout writes each data set."""

import json
import runpy
import sys
import tempfile
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np

import fakemodel as fm
from benchmarks.measuring import PUBLIC, cpu_times, line, peak_megabytes

MAKER = PUBLIC.parent / "large" / "make.py"
OPTIONS = {"calculator": "asymptotic", "workers": 1}


def _make(folder, **options):
    runpy.run_path(str(MAKER))["make"](folder, **options)
    return folder / "analysis.yaml"


def _pull(fitted, truth):
    return (fitted.value - truth) / (fitted.down if fitted.value > truth else fitted.up)


def _pulls(path, method):
    truth = json.loads(path.with_name("truth.json").read_text())
    result = fm.run(path, method=method, limits=False, gof_toys=0, cache=path.with_name("cache"), **OPTIONS)
    found = {
        name: _pull(result.parameters[name], x)
        for name, x in ({"mu": truth["mu"]} | truth["normalisations"]).items()
    }
    found["postfit fakes"] = _pull(result.postfit_fakes, sum(map(sum, truth["fakes"].values())))
    return found


def full_size_pulls(seeds=range(30)):
    rows = {"A": [], "B": []}
    for seed in seeds:
        with tempfile.TemporaryDirectory() as folder:
            path = _make(Path(folder), seed=seed)
            for method, own in rows.items():
                own.append(_pulls(path, method))
                print(seed, method, own[-1], file=sys.stderr)
    for method, own in rows.items():
        for name in own[0]:
            values = np.array([row[name] for row in own])
            print(f"| {method} | {name} | {values.mean():+.2f} | {values.std(ddof=1):.2f} |")


def _our_limit(text, method):
    return fm.limit(json.loads(text), method, gof_toys=0, **OPTIONS).CLs.observed


def _nextstat_limit(text, highest):
    import nextstat

    nextstat.set_threads(1)
    return nextstat.upper_limit(nextstat.from_pyhf(text), hi=highest)


def full_size():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        full, quarter = _make(folder / "full"), _make(folder / "quarter", quarter=True)
        run = partial(fm.run, output=folder / "results", cache=False, **OPTIONS)
        jobs = (
            partial(run, quarter),
            partial(run, full, method="A"),
            partial(run, full, method="C"),
            partial(run, full),
        )
        fm.fit(fm.example("simple"))  # compiles
        (small, a, c, b), (*_, result) = cpu_times(*jobs)
        memory = peak_megabytes(
            f"fm.run({str(full)!r}, {str(folder / 'results')!r}, cache=False, **{OPTIONS})"
        )
    line(
        "run under B, over A", f"{b:.0f} s against {a:.0f} s; C {c:.0f} s; {memory:.0f} MB", b / a, at_most=3
    )
    line("run under B, over the quarter size", f"against {small:.0f} s", b / small, at_most=6)
    if find_spec("nextstat"):
        text, plain = json.dumps(result.workspace), json.dumps(fm.reduce(result.workspace, "A"))
        limits = partial(_our_limit, text, "A"), partial(_our_limit, text, "B")
        (a, b, theirs), found = cpu_times(
            *limits, partial(_nextstat_limit, plain, 3 * result.limit.CLs.observed)
        )
        line(
            "limit under A, over nextstat",
            f"{a:.1f} s against {theirs:.1f} s; {found}",
            a / theirs,
            at_most=1 / 3,
        )
        line("limit under B, over nextstat", f"{b:.1f} s", b / theirs, at_most=1)
