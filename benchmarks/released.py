"""Large models, against an earlier commit of this repository."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.large import workspace
from benchmarks.measuring import ROOT, line

COMMIT = "7737f33"
JOBS = {
    "fit, 480 categories": (480, "fm.fit(path, gof_toys=0).fake_rate"),
    "toy limit, 48 categories": (48, "fm.limit(path, gof_toys=0, toys=32).CLs.observed"),
}
_TIMED = """
import sys, time, fakemodel as fm
path = sys.argv[1]
fm.fit(fm.example("harder"), gof_toys=0)
start = time.perf_counter()
result = {}
print(time.perf_counter() - start, result)
"""


def _timed(checkout, job, path):
    command = [sys.executable, "-c", _TIMED.format(job), path]
    environment = os.environ | {"PYTHONPATH": str(checkout)}
    done = subprocess.run(command, cwd=checkout, env=environment, check=True, capture_output=True, text=True)
    seconds, result = done.stdout.strip().split(" ", 1)
    return float(seconds), result


def released():
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.run(["git", "archive", COMMIT], cwd=ROOT, check=True, capture_output=True).stdout
        subprocess.run(["tar", "x", "-C", folder], input=archive, check=True)
        for name, (categories, job) in JOBS.items():
            path = Path(folder, "large.json")
            workspace(categories, 100_000).save(path)
            (then, before), (now, after) = (_timed(checkout, job, path) for checkout in (folder, ROOT))
            detail = f"{now:.1f} s against {then:.1f} s; {after} and {before}"
            line(f"{name}: times as fast", detail, then / now, at_least=5)
