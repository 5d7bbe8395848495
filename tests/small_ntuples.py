"""Small ntuples and efficiency files, written in every format from one list of events."""

import awkward as ak
import hist
import numpy as np
import uproot

from tests.brute_force import matrix_weight

EDGES = [10, 25, 1000]
VALUES = {
    ("el", "real"): [0.8, 0.9],
    ("el", "fake"): [0.1, 0.15],
    ("mu", "real"): [0.9, 0.95],
    ("mu", "fake"): [0.2, 0.3],
}
TABLE = "flavour,kind,pt_low,pt_high,value,stat,syst_Bias\n" + "".join(
    f"{flavour},{kind},{EDGES[i]},{EDGES[i + 1]},{value},0.01,{0.02 * (kind == 'fake')}\n"
    for (flavour, kind), values in VALUES.items()
    for i, value in enumerate(values)
)
NANO_LAYOUT = {
    "objects": [
        {"flavour": "el", "prefix": "Electron_", "tight": "tight"},
        {"flavour": "mu", "prefix": "Muon_", "tight": "tight"},
    ]
}


def random_events(seed, count=150, sizes=(1, 2, 3)):
    """Lists of objects, each a dict, falling in pT."""
    rng = np.random.default_rng(seed)
    return [
        [
            {
                "flavour": str(rng.choice(["el", "mu"])),
                "pt": round(float(pt), 3),
                "eta": round(rng.uniform(-2.4, 2.4), 3),
                "charge": int(rng.choice([-1, 1])),
                "tight": int(rng.random() < 0.4),
            }
            for pt in sorted(10.01 + rng.exponential(20, rng.choice(sizes)), reverse=True)
        ]
        for _ in range(count)
    ]


def rows(events):
    flat = [{"event": 100 + i, **item} for i, event in enumerate(events) for item in event]
    return {key: np.array([row[key] for row in flat]) for key in flat[0]}


def csv_text(events):
    table = rows(events)
    return "\n".join([",".join(table), *(",".join(map(str, row)) for row in zip(*table.values()))]) + "\n"


def nano(events):
    return {
        f"{name}_{key}": ak.Array(
            [[item[key] for item in event if item["flavour"] == flavour] for event in events]
        )
        for name, flavour in (("Electron", "el"), ("Muon", "mu"))
        for key in ("pt", "eta", "charge", "tight")
    }


def write_tree(path, columns, baskets=1):
    with uproot.recreate(path) as file:
        tree = file.mktree("Events", {key: ak.type(values).content for key, values in columns.items()})
        for part in np.array_split(np.arange(len(next(iter(columns.values())))), baskets):
            tree.extend({key: values[part] for key, values in columns.items()})
    return path


def histogram(values, errors, **axes):
    made = hist.Hist(
        *(hist.axis.Variable(edges, name=name) for name, edges in axes.items()), storage="weight"
    )
    made.view().value, made.view().variance = values, np.square(np.broadcast_to(errors, np.shape(values)))
    return made


def write_histograms(path, **histograms):
    with uproot.recreate(path) as file:
        for name, made in histograms.items():
            file[name] = made
    return path


def loop_weight(event, counted, fake_shift=0.0):
    real, fake = (
        [VALUES[item["flavour"], kind][item["pt"] >= 25] for item in event] for kind in ("real", "fake")
    )
    return matrix_weight(real, np.add(fake, fake_shift), [item["tight"] for item in event], counted)
