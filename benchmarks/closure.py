"""The table of docs/validation.md: each data set is drawn from kinematics, and built and fitted anew.

python -m benchmarks.closure [--datasets 1000] [--seed 0] [--shape pooled] [--checks] [CELL...]
"""

import argparse
import logging
import tempfile
import time
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

import fakemodel as fm
from benchmarks.collisions import Detector, Process, Recorded
from benchmarks.measuring import PUBLIC

PYTHIA_TOP = PUBLIC.parent / "closure" / "pythia_ttbar.parquet"
TOP = Process((0, 0.85, 0.15))
MULTIJET = Process((0, 0, 1), fake_pt=12)
DIBOSON = Process((1, 0, 0), real_pt=16)
HARD_SIGNAL = Process((1, 0, 0), real_pt=40, spread=0.7)
SOFT_SIGNAL = Process((1, 0, 0), real_pt=6, spread=0.7, flavours="same")
USUAL_MAPS = Detector()
FINE_MAPS = Detector((10, 12, 15, 20, 25, 30, 40, 50, 70, 100), (0, 0.5, 1, 1.5, 2))
THREE_LEPTONS = {
    "prompt": Process((1, 0, 0, 0), real_pt=16),
    "signal": Process((1, 0, 0, 0), real_pt=40, spread=0.7),
    "needed": 3,
}


@dataclass(frozen=True)
class Cell:
    """``loose`` events with a fake lepton are expected, as many tight prompt events as tight fakes, and
    ``signal_events`` tight ones of signal. An event is tight with at least ``needed`` tight leptons."""

    fakes: Process | Recorded
    loose: float
    prompt: Process = DIBOSON
    signal: Process = HARD_SIGNAL
    detector: Detector = USUAL_MAPS
    needed: int = 2
    signal_events: float = 0
    map_error: float = 0
    simulated: int = 2000
    any_signal: bool = False
    toys: int = 0  # to test the true signal

    @cached_property
    def truth(self):
        return self.loose * self.detector.tight_share(self.fakes, self.needed)

    @cached_property
    def _prompt_events(self):
        return self.truth / self.detector.tight_share(self.prompt, self.needed)

    @cached_property
    def _signal_unit(self):
        return 1 / self.detector.tight_share(self.signal, self.needed)

    def build(self, rng, folder, shape="auto", nonclosure=0.0):
        maps, ntuple = Path(folder, "maps.csv"), self.detector.ntuple
        maps.write_text(self.detector.maps_csv(rng, self.map_error))
        means = (self.loose, self._prompt_events, self.signal_events * self._signal_unit)
        data = ntuple(rng, *zip((self.fakes, self.prompt, self.signal), rng.poisson(means)))
        signal = ntuple(rng, (self.signal, self.simulated), weight=self._signal_unit / self.simulated)
        prompt = ntuple(rng, (self.prompt, self.simulated), weight=self._prompt_events / self.simulated)
        return fm.build(
            data,
            efficiencies=maps,
            selection=f">={self.needed}T",
            signal=None if self.any_signal else signal,
            backgrounds={"prompt": prompt},
            shape=shape,
            nonclosure=nonclosure,
            workers=1,
        )


CELLS = {
    "top_10": Cell(TOP, 10),
    "top_50": Cell(TOP, 50),
    "top_300": Cell(TOP, 300),
    "top_50_fine_maps": Cell(TOP, 50, detector=FINE_MAPS),
    "top_50_measured_maps": Cell(TOP, 50, map_error=0.25),
    "top_50_few_simulated": Cell(TOP, 50, simulated=60, signal_events=3),
    "top_50_ten_simulated": Cell(TOP, 50, simulated=10, signal_events=3),
    "top_50_any_signal": Cell(TOP, 50, any_signal=True, signal_events=3),
    "pythia_50": Cell(Recorded(PYTHIA_TOP), 50),
    "pythia_1000": Cell(Recorded(PYTHIA_TOP), 1000),
    "multijet_50": Cell(MULTIJET, 50),
    "multijet_300": Cell(MULTIJET, 300),
    "multijet_300_measured_maps": Cell(MULTIJET, 300, map_error=0.25),
    "mixed_100_e_mu": Cell(Process((0, 0.3, 0.7), fake_muons=0.15, flavours="mixed"), 100),
    "soft_real_100": Cell(Process((0, 0.6, 0.4), real_pt=5, fake_pt=25), 100, detector=Detector(leading=10)),
    "top_100_rising_maps": Cell(TOP, 100, detector=Detector(leading=40, fake_rise=0.2)),
    "three_top_50": Cell(Process((0, 0.8, 0.17, 0.03)), 50, **THREE_LEPTONS),
    "three_multijet_300": Cell(Process((0, 0, 0.3, 0.7), fake_pt=12), 300, **THREE_LEPTONS),
    "three_pythia_200": Cell(Recorded(PYTHIA_TOP, 3), 200, **THREE_LEPTONS),
    "limit_top_50_soft_signal": Cell(TOP, 50, signal=SOFT_SIGNAL, signal_events=6, toys=100),
    "limit_top_50_few_simulated": Cell(TOP, 50, simulated=60, signal_events=6, toys=100),
    "limit_multijet_300_soft_signal": Cell(MULTIJET, 300, signal=SOFT_SIGNAL, signal_events=6, toys=100),
    "limit_top_50_any_signal": Cell(TOP, 50, signal=SOFT_SIGNAL, any_signal=True, signal_events=6, toys=100),
}


def measure(cell, datasets, seed=0, shape="auto", checks=False):
    """Bias and RMS are relative to the truth. ``checks`` also counts the warnings of the fit's own toys."""
    rng, rows = np.random.default_rng(seed), []
    with tempfile.TemporaryDirectory() as folder:
        for index in range(datasets):
            workspace = cell.build(rng, folder, shape)
            fit = fm.fit(workspace, gof_toys=None if checks else 0, seed=index, workers=1)
            rate, matrix = fit.fake_rate, fm.fit(workspace, "A").fake_rate
            row = {
                "miss": rate.value / cell.truth - 1,
                "matrix_miss": matrix.value / cell.truth - 1,
                "interval": rate.value - rate.down <= cell.truth <= rate.value + rate.up,
            }
            if cell.toys and not checks:
                test = fm.cls(
                    workspace, mu=cell.signal_events, toys=cell.toys, seed=index, gof_toys=0, workers=1
                )
                row["CLsb"] = test.CLsb > 0.05
            if checks:
                row["biased"] = any("is biased" in text for text in fit.warnings)
                row["disagree"] = any("disagree" in text for text in fit.warnings)
                row["bad_fit"] = fit.goodness_of_fit.p_value <= 0.05
            rows.append(row)
    columns = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    miss, matrix_miss = columns.pop("miss"), columns.pop("matrix_miss")
    return {name: column.mean() for name, column in columns.items()} | {
        "datasets": datasets,
        "bias": miss.mean(),
        "bias_error": miss.std() / datasets**0.5,
        "rms": (miss**2).mean() ** 0.5,
        "matrix_rms": (matrix_miss**2).mean() ** 0.5,
    }


def missed(found):
    """The aims that are missed by more than two standard errors."""
    n = found["datasets"]
    aims = {
        "bias": abs(found["bias"]) - 2 * found["bias_error"] <= max(0.05, 0.35 * found["matrix_rms"]),
        "rms": found["rms"] * (1 - 1 / n**0.5) <= 0.9 * found["matrix_rms"],
        "interval": 0.63 - 2 * (0.22 / n) ** 0.5 <= found["interval"] <= 0.82 + 2 * (0.15 / n) ** 0.5,
        "limit": found.get("CLsb", 1) >= 0.94 - 2 * (0.056 / n) ** 0.5,
    }
    return [name for name, met in aims.items() if not met]


def closure(names=(), datasets=1000, **options):
    for name in names or CELLS:
        if isinstance(CELLS[name].fakes, Recorded) and not PYTHIA_TOP.exists():
            print(f"| {name} | skipped: no {PYTHIA_TOP.name} |")
            continue
        start = time.process_time()
        found = measure(CELLS[name], datasets, **options)
        entries = [
            name,
            f"{CELLS[name].truth:.1f}",
            f"{found['bias']:+.1%} ± {100 * found['bias_error']:.1f}",
            f"{found['rms']:.3f} ({found['matrix_rms']:.3f})",
            f"{found['rms'] / found['matrix_rms']:.2f}",
            f"{found['interval']:.1%}",
            *(f"{key} {found[key]:.1%}" for key in ("CLsb", "biased", "disagree", "bad_fit") if key in found),
            f"{(time.process_time() - start) / datasets:.2f} s each",
            *(f"MISSED: {aim}" for aim in missed(found)),
        ]
        print(f"| {' | '.join(entries)} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--datasets", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--shape", default="auto")
    parser.add_argument("--checks", action="store_true")
    logging.disable()
    closure(**vars(parser.parse_args()))


def closure_of_shapes():
    closure(shape="pooled")
