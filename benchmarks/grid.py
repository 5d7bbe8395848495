"""A grid of 200 signals against one signal: the whole ``run`` on one core, with asymptotic limits."""

import itertools
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

import fakemodel as fm
from benchmarks.measuring import cpu_times, line
from fakemodel.examples.analysis import write_analysis

SIGNALS = list(itertools.product(range(20), range(10)))


def _with_signals(folder, points):
    """Each has other events of one simulated signal, and its own cross-section."""
    spec = fm.Analysis.load(folder / "analysis.yaml").to_dict()
    signal = next(sample for sample in spec["samples"] if sample.get("role") == "signal")
    spec["samples"] = [sample for sample in spec["samples"] if sample.get("role") != "signal"]
    for x, y in points:
        own = {"name": f"m{x}_{y}", "point": [x, y], "cut": f"MET_pt < {900 - 70 * y}"}
        spec["samples"].append(signal | own | {"cross_section": 0.002 * np.exp(-x / 7)})
    return fm.Analysis(spec, folder=folder)


def grid():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_analysis(folder)
        run = partial(fm.run, calculator="asymptotic", cache=False, workers=1)
        one, many = (_with_signals(folder, points) for points in (SIGNALS[:1], SIGNALS))
        run(one, folder / "results")
        for work, output in (("with its files", folder / "results"), ("without files", None)):
            (single, whole), (_, result) = cpu_times(partial(run, one, output), partial(run, many, output))
            assert not result.exclusion.failed
            line(
                f"200 signals over one, {work}",
                f"{whole:.1f} s against {single:.2f} s",
                whole / single,
                at_most=60,
            )
