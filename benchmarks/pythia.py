"""The main job on Pythia events with their own isolation flags: measure, build, fit and limit, against ``is_fake``.

Each trial splits the events at random. Half of the top pairs give the efficiencies, and the rest of them are data,
with 3% of the WZ events. The other WZ events simulate that background.
"""

import numpy as np
import pyarrow.parquet as pq

import fakemodel as fm
from benchmarks.closure import PYTHIA_TOP

BINS = {"pt": [10, 15, 20, 30, 50, np.inf]}
WZ_IN_DATA = 0.03


def _read(path, first_event):
    table = pq.read_table(path)
    columns = {name: table[name].to_numpy() for name in table.column_names}
    return columns | {"event": columns["event"] + first_event}


def _split(rng, columns, share):
    chosen = (rng.random(columns["event"].max() + 1) < share)[columns["event"]]
    return ({name: values[rows] for name, values in columns.items()} for rows in (chosen, ~chosen))


def _tight_fakes(columns, needed):
    tight, fake = (np.bincount(columns["event"], columns[name]) for name in ("tight", "is_fake"))
    return int(((tight >= needed) & (fake > 0)).sum())


def trial(rng, top, wz, needed):
    control, fakes = _split(rng, top, 0.5)
    prompt, simulated = _split(rng, wz, WZ_IN_DATA)
    maps = [
        fm.measure(control, kind="fake", bins=BINS, probe="is_fake == 1"),
        fm.measure(control, kind="real", bins=BINS, probe="is_fake == 0"),
    ]
    data = {name: np.concatenate([fakes[name], prompt[name]]) for name in fakes}
    simulated["weight"] = np.full(len(simulated["event"]), WZ_IN_DATA / (1 - WZ_IN_DATA))
    workspace = fm.build(data, efficiencies=maps, selection=f">={needed}T", backgrounds={"WZ": simulated})
    return workspace, _tight_fakes(fakes, needed)


def _compare(top, wz, needed, trials):
    rng, truths, rates = np.random.default_rng(0), [], {"A": [], "B": []}
    for _ in range(trials):
        workspace, true_fakes = trial(rng, top, wz, needed)
        truths.append(true_fakes)
        for method, found in rates.items():
            rate = fm.fit(workspace, method, gof_toys=0).fake_rate
            found.append((rate.value, (rate.up + rate.down) / 2))
    print(
        f">={needed}T, {trials} trials: {np.mean(truths):.1f} +- {np.std(truths):.1f} tight events with a fake lepton"
    )
    for method, found in rates.items():
        values, errors = np.array(found).T
        print(
            f"Method {method}: mean {values.mean():.1f}, spread {values.std():.1f}, stated error {errors.mean():.1f}"
        )
    limits = fm.limit(workspace, "all", precision=0.05)
    print(f"The last trial, with {true_fakes}:", limits, *limits.warnings, sep="\n")


def pythia(trials=100):
    if not PYTHIA_TOP.exists():
        print(f"skipped: no {PYTHIA_TOP.name}")
        return
    top, wz = _read(PYTHIA_TOP, 0), _read(PYTHIA_TOP.with_name("pythia_wz.parquet"), 100_000)
    for needed in (2, 3):
        _compare(top, wz, needed, trials)
