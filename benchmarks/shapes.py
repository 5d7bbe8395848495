"""The table of docs/shapes.md: each truth, fitted with the shape that ``build`` picks and with others."""

import tempfile
from pathlib import Path

import fakemodel as fm
from benchmarks.truths import SIGNAL, all_fake_tree, built, truth


def _row(name, title, workspace, datasets, **options):
    found = fm.study(
        workspace, truth=truth(name), mu=SIGNAL, datasets=datasets, methods="AB", limits=False, **options
    )
    matrix, fit = found.methods["A"].fake_rate, found.methods["B"]
    rate, true = fit.fake_rate, found.truth.fake_rate
    kind = workspace["channels"][0]["samples"][-1]["modifiers"][-1]["type"]
    entries = [
        name,
        f"`{kind}`{title}",
        f"{datasets - fit.failed:,}",
        f"{rate.bias / true:+.1%} ± {100 * rate.mean_error / true:.1f}",
        f"{rate.interval_coverage:.1%}",
        f"{fit.coverage.CLsb:.1%} ± {100 * fit.coverage.CLsb_error:.1f}",
        f"{rate.std:.2f} ({matrix.std:.2f})",
        f"{fit.bad_fit_fraction:.1%}",
    ]
    print(f"| {' | '.join(entries)} |", flush=True)


def shapes():
    print(
        "| Truth | Shape | Data sets | Bias | Interval covers | CLs+b covers | Spread (Method A) | Flagged |"
    )
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for name in "abcde":
            _row(name, ", picked", built(name, folder), 2000)
        for name in "ab":
            _row(name, ", all fake", all_fake_tree(), 1000)
        for name in "cd":
            _row(name, "", built(name, folder, "composition"), 1000)
        for name in "ab":
            _row(name, "", built(name, folder, "free"), 1000, toys=200)
        for name in "ab":
            _row(name, ", any signal", built(name, folder, signal=False), 1000, toys=100, gof_toys=39)
