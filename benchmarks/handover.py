"""The coverage of a limit from the reduced workspace, with the fakes from all events and from the loose ones."""

import tempfile

import numpy as np

import fakemodel as fm
from benchmarks.closure import MULTIJET, SOFT_SIGNAL, TOP, Cell

CELLS = {
    "top pairs, 10 events": Cell(TOP, 10, signal_events=4),
    "top pairs, 50 events": Cell(TOP, 50, signal_events=8),
    "top pairs, 50 events, soft signal": Cell(TOP, 50, signal=SOFT_SIGNAL, signal_events=8),
    "multijet, 300 events": Cell(MULTIJET, 300, signal_events=8),
}


def _not_excluded(workspace, mu, seed):
    """By CLs+b and by CLs, for each way."""
    models = [fm.reduce(workspace, fakes_from=events) for events in ("all", "loose")]
    tests = [fm.cls(model, mu=mu, toys=1000, seed=seed, gof_toys=0, workers=1) for model in models]
    return [[test.CLsb > 0.05, test.CLs > 0.05] for test in tests]


def handover(datasets=500):
    for name, cell in CELLS.items():
        rng = np.random.default_rng(0)
        with tempfile.TemporaryDirectory() as folder:
            rows = [
                _not_excluded(cell.build(rng, folder, "auto"), cell.signal_events, i) for i in range(datasets)
            ]
        print(
            f"| {name} | " + " | ".join(f"{sb:.1%} / {s:.1%}" for sb, s in np.mean(rows, axis=0)) + " |",
            flush=True,
        )
