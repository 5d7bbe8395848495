"""Run the named benchmarks; by default, those of speed."""

import importlib
import logging
import os
import platform
import sys
from importlib.metadata import version

SPEED = {
    "toys": "toys",
    "limits": "toys",
    "large": "large",
    "startup": "startup",
    "ntuples": "ntuples",
    "counting": "counting",
}
SECTIONS = SPEED | {
    "first_command": "startup",
    "peers": "peers",
    "sizes": "peers",
    "scaling": "large",
    "reliability": "reliability",
    "closure": "closure",
    "closure_of_shapes": "closure",
    "figures": "figures",
    "discoveries": "discoveries",
    "sparse": "sparse",
    "gains": "gains",
    "collections": "inputs",
    "histograms": "inputs",
    "unfolding": "measurements",
    "measurements": "measurements",
    "recipes": "recipes",
    "systematics": "systematics",
    "grid": "grid",
    "full_size": "full_size",
    "full_size_pulls": "full_size",
    "second_runs": "full_size",
    "minima": "minima",
    "published": "minima",
    "pythia": "pythia",
    "pulls": "pulls",
    "analysis_limit": "pulls",
    "handover": "handover",
    "random_analyses": "random_analyses.benchmark",
}

if __name__ == "__main__":
    if not set(sys.argv[1:]) <= set(SECTIONS):
        sys.exit(f"usage: python -m benchmarks [{' | '.join(SECTIONS)}]...")
    logging.disable()
    if {"peers", "sizes"} & set(sys.argv):  # idle threads of BLAS would count as CPU time
        os.environ["OMP_NUM_THREADS"] = "1"
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "numba", "pyhf", "jax", "uproot"))
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}, {libraries}")
    for section in sys.argv[1:] or SPEED:
        getattr(importlib.import_module(f"benchmarks.{SECTIONS[section]}"), section)()
