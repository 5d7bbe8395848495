"""Timing, memory, and the lines of the output."""

import math
import statistics
import subprocess
import sys
import time
from pathlib import Path

ROOT = Path(__file__).parent.parent
PUBLIC = ROOT.parent / "shared" / "public"
_PEAK = "print(next(line for line in open('/proc/self/status') if 'VmHWM' in line).split()[1])"


def seconds(function):
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def typical(*functions, rounds=3):
    """The median time of each. They take turns, so that a slow spell of the machine hits all alike."""
    times = [[seconds(function) for function in functions] for _ in range(rounds)]
    return [statistics.median(column) for column in zip(*times)]


def cpu_times(*functions, rounds=5):
    """The least CPU time of each, and its result. They take turns, and a slow one runs once."""
    times, results = [math.inf] * len(functions), [None] * len(functions)
    for _ in range(rounds):
        for i, function in enumerate(functions):
            if not 1.5 < times[i] < math.inf:
                start = time.process_time()
                results[i] = function()
                times[i] = min(times[i], time.process_time() - start)
    return times, results


def python(*arguments, **options):
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, check=True, capture_output=True, text=True, cwd=ROOT, **options).stdout


def peak_megabytes(code):
    """Of a new process that runs the code. Linux only."""
    return int(python("-c", f"import fakemodel as fm\n{code}\n{_PEAK}").split()[-1]) / 1024


def line(work, detail, ratio=None, at_least=None, at_most=None):
    verdict = ""
    if at_least or at_most:
        met = ratio >= at_least if at_least else ratio <= at_most
        verdict = f"{'>=' if at_least else '<='} {at_least or at_most:.4g} {'met' if met else 'MISSED'}"
    shown = (
        ""
        if ratio is None
        else f"{ratio:,.0f}"
        if ratio >= 100
        else f"{ratio:.2g}"
        if ratio < 1
        else f"{ratio:.2f}"
    )
    print(f"{work:<50}{shown:>7}  {verdict:<16}{detail}", flush=True)
