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
