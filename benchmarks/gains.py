"""What Method B gains over Method A on the same data sets, which hold no signal: the table of docs/validation.md."""

import tempfile

import numpy as np

import fakemodel as fm
from benchmarks.closure import MULTIJET, TOP, Cell

CELLS = {
    "top pairs, 3 loose events": (Cell(TOP, 3), 0),
    "top pairs, 10": (Cell(TOP, 10), 0),
    "top pairs, 50": (Cell(TOP, 50), 0),
    "top pairs, 1,000": (Cell(TOP, 1000), 0),
    "the same, with a 30% non-closure": (Cell(TOP, 1000), 0.3),
    "multijet, 50": (Cell(MULTIJET, 50), 0),
    "multijet, 1,000": (Cell(MULTIJET, 1000), 0),
}


def _row(workspace, method, truth, with_limit):
    rate, limit = fm.fit(workspace, method, gof_toys=0, workers=1).fake_rate, np.nan
    if with_limit:
        options = {"calculator": "asymptotic"} if truth > 15 else {"toys": 300}
        limit = fm.limit(workspace, method, gof_toys=0, workers=1, **options).CLs.observed
    covers = rate.value - rate.down <= truth <= rate.value + rate.up
    return (rate.value - truth) ** 2, covers, rate.value < 0 or rate.up == 0, limit


def gains(datasets=500, limits=100):
    """The mean observed limit of data without a signal is the expected one."""
    print(
        "| Sample | True fakes | RMS, B over A | Mean limit, B over A | Covers, B (A) | A is negative or 0 +- 0 |"
    )
    for name, (cell, nonclosure) in CELLS.items():
        rng, rows = np.random.default_rng(0), []
        with tempfile.TemporaryDirectory() as folder:
            for index in range(datasets):
                workspace = cell.build(rng, folder, nonclosure=nonclosure)
                rows.append([_row(workspace, method, cell.truth, index < limits) for method in "BA"])
        (b_square, b_covers, _, b_limit), (a_square, a_covers, useless, a_limit) = np.nanmean(rows, axis=0)
        ratios = f"{(b_square / a_square) ** 0.5:.2f} | {b_limit / a_limit:.2f}"
        print(
            f"| {name} | {cell.truth:.3g} | {ratios} | {b_covers:.0%} ({a_covers:.0%}) | {useless:.0%} |",
            flush=True,
        )
