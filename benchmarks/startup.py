"""Start-up and first-run compilation, in imports of pyhf."""

import os
import tempfile
from functools import partial
from statistics import median

from benchmarks.measuring import line, python, seconds, typical


def startup():
    command = partial(python, "-m", "fakemodel")
    importing = partial(python, "-c", "import pyhf")
    for arguments in (
        ["--help"],
        ["validate", "workspaces/harder.json"],
        ["fit", "workspaces/harder.json", "--method", "A"],
    ):
        ours, theirs = typical(partial(command, *arguments), importing, rounds=5)
        line(
            f"{arguments[0]}, in imports of pyhf",
            f"{ours:.2f} s against {theirs:.2f} s",
            ours / theirs,
            at_most=1,
        )
    job, rounds = ["limit", "workspaces/harder.json", "--method", "all", "--toys", "100"], []
    for _ in range(3):
        with tempfile.TemporaryDirectory() as cache:
            run = partial(command, *job, env=os.environ | {"NUMBA_CACHE_DIR": cache})
            rounds.append([seconds(run), seconds(run), *typical(importing)])
    cold, warm, theirs = map(median, zip(*rounds))
    line(
        "compilation, in imports of pyhf",
        f"first run {cold:.1f} s, later {warm:.1f} s",
        (cold - warm) / theirs,
        at_most=15,
    )


def _cpu_seconds(function):
    """Of the processes that it starts."""
    before = os.times()
    function()
    after = os.times()
    return after.children_user + after.children_system - before.children_user - before.children_system


def first_command():
    """That of the README, after pip. It took 47 imports of pyhf at commit 1fed412."""
    with tempfile.TemporaryDirectory() as folder:
        command = partial(
            python, "-m", "fakemodel", env=os.environ | {"NUMBA_CACHE_DIR": f"{folder}/kernels"}
        )
        steps = (
            ["example", "analysis", "-o", f"{folder}/search"],
            [
                "run",
                f"{folder}/search/analysis.yaml",
                "-o",
                f"{folder}/results",
                "--no-cache",
                "--calculator=asymptotic",
            ],
        )
        ours = sum(_cpu_seconds(partial(command, *step)) for step in steps)
    theirs = median(_cpu_seconds(partial(python, "-c", "import pyhf")) for _ in range(5))
    line(
        "the first command, in imports of pyhf",
        f"{ours:.1f} s against {theirs:.2f} s",
        ours / theirs,
        at_most=23.5,
    )
