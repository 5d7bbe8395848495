"""A model of the size of a real setup, and how its cost grows."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np

import fakemodel as fm
from benchmarks.measuring import line, peak_megabytes, seconds
from benchmarks.toys import contest
from fakemodel.likelihood.model import CompiledModel
from fakemodel.objects.cells import count_event_categories
from fakemodel.studies.truth import Truth
from fakemodel.workspace.loading import open_setup


def workspace(categories, events):
    """Two to four objects, a floating composition, and uncertain efficiencies."""
    rng = np.random.default_rng(0)
    real, fake = rng.dirichlet(np.full(categories, 3), 2)
    prompt = fm.Tree({2: 0.8, 3: 0.15, 4: 0.05}, real)
    weights = {
        "RF": 0.45,
        "FF": 0.35,
        "RRF": 0.04,
        "RFF": 0.06,
        "FFF": 0.05,
        "RRRF": 0.005,
        "RRFF": 0.01,
        "RFFF": 0.015,
        "FFFF": 0.02,
    }
    shape = fm.Composition(weights, real, fake, floating=["weights", "beta_real", "beta_fake"])
    truth = fm.Workspace.build(
        categories=[
            fm.Category(
                f"c{k}",
                fm.Efficiency(rng.uniform(0.8, 0.95), 0.005, {"real": 0.005}),
                fm.Efficiency(rng.uniform(0.1, 0.3), 0.01, {"fake": 0.01}),
            )
            for k in range(categories)
        ],
        selection=">=2T",
        components=[
            fm.Signal(fm.Tree({2: 0.8, 3: 0.15, 4: 0.05}, rng.dirichlet(np.full(categories, 3)))),
            fm.Background(prompt, 1.0, name="prompt", normsys={"prompt": 0.05}),
            fm.Fakes(shape, 3.0),
        ],
        observed={},
    )
    spec = truth.to_dict()
    scale = events / Truth(CompiledModel(open_setup(truth)), None, 0, None).expected
    for sample in spec["channels"][0]["samples"][1:]:
        sample["data"][0] *= scale
    return fm.generate(spec, mu=0, events=events)


def _fit(categories, events):
    """A description, the time of a fit with its interval in seconds and in pyhf toys, and its memory."""
    with tempfile.TemporaryDirectory() as folder:
        data, path = workspace(categories, events), Path(folder, "large.json")
        data.save(path)
        memory = peak_megabytes(f"fm.fit({str(path)!r}, gof_toys=0)")
        time, toys = contest("harder").in_pyhf_toys(
            partial(fm.fit, path, gof_toys=0), 3 if categories * events < 5e6 else 1
        )
    occupied, possible = (
        len(data["observations"][0]["data"][0]),
        count_event_categories(categories, (2, 3, 4)),
    )
    return (
        f"{time:.2f} s, {memory:.0f} MB; {occupied:,} of {possible:.2g} event categories occupied",
        toys,
        memory,
    )


def large():
    detail, toys, memory = _fit(48, 100_000)
    line("48 categories, 100,000 events: fit, in pyhf toys", detail, toys, at_most=100)
    line("  memory, MB", "", memory, at_most=1000)
    data = workspace(48, 100_000)
    line("  with goodness of fit, all cores", f"{seconds(partial(fm.fit, data)):.1f} s")
    found = []
    time = seconds(lambda: found.append(fm.limit(data, gof_toys=0)))
    limit = found[0].CLs
    line(
        "  toy limit, all cores",
        f"{time:.0f} s; {limit.observed:.1f} +- {limit.observed_error:.1f} from {found[0].toys} toys",
    )
    line("  asymptotic limit", f"{fm.limit(data, calculator='asymptotic', gof_toys=0).CLs.observed:.1f}")


def scaling():
    for categories, events in ((48, 10**4), (48, 10**5), (48, 10**6), (5, 10**5), (160, 10**5), (480, 10**5)):
        detail, toys, _ = _fit(categories, events)
        line(f"{categories} categories, {events:,} events, in pyhf toys", detail, toys)
