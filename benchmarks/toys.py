"""Toys and limits, against the fastest pyhf set-up on the same toys."""

import itertools
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from functools import cache, partial

import numpy as np
import pyhf

import fakemodel as fm
from benchmarks.measuring import PUBLIC, line, peak_megabytes, seconds, typical
from fakemodel.frameworks.pyhf.models import model_of, pyhf_parameters
from fakemodel.inference.calculators.statistic import Statistic
from fakemodel.likelihood.minimisers.starts import interior
from fakemodel.likelihood.minimisers.toy_fitter import ToyFitter
from fakemodel.likelihood.model import CompiledModel
from fakemodel.workspace.loading import open_setup
from fakemodel.workspace.writing import workspace_json

MU, PYHF_TOYS, OUR_TOYS = 3.0, 40, 2000
ATLAS = {
    "workspace": PUBLIC / "atlas_ss3l_rpc2l0b_bkg.json.gz",
    "patch": PUBLIC / "atlas_ss3l_rpc2l0b_patch.json",
}


class Contest:
    """Toys of both hypotheses. We draw and fit them; pyhf only fits them, from the point they were drawn at."""

    def __init__(self, **source):
        self.setup, self.rng = open_setup(**source), np.random.default_rng(1)
        self.model = model = CompiledModel(self.setup)
        statistic = Statistic(model, model.observed, "newton")
        self.fitters = [ToyFitter(model, statistic.conditional(mu).x, statistic.bounds) for mu in (0, MU)]
        self.batches = [f.sampler.draw(np.random.default_rng(0), PYHF_TOYS // 2) for f in self.fitters]
        nlls = np.concatenate([f.fit(batch, [MU])[1] for f, batch in zip(self.fitters, self.batches)])
        self.q = 2 * (nlls[:, 1] - nlls[:, 0])
        trials = {}
        for way in itertools.product(("jax", "numpy"), ("scipy", "minuit")):
            run = self.prepared(*way)
            if way[0] == "jax":
                run(0, 1)  # compiles
            trials[way] = seconds(partial(run, 0, 1))
            if trials[way] < 5 * min(trials.values()):
                trials[way] = seconds(run) / PYHF_TOYS
        self.fastest = min(trials, key=trials.get)
        self.pyhf = self.prepared(*self.fastest)
        self.difference = np.abs(self.pyhf() - self.q)

    def prepared(self, backend, optimizer):
        pyhf.set_backend(backend, optimizer)
        pdf = model_of(self.setup)[0]
        bounds, fixed, toys = pdf.config.suggested_bounds(), pdf.config.suggested_fixed(), []
        for fitter, batch in zip(self.fitters, self.batches):
            start = pyhf_parameters(
                self.setup, pdf, self.model.by_name(interior(self.model, fitter.truth, 0.01))
            )
            toys += [(self.data(pdf, batch.dataset(i)), start.tolist()) for i in range(PYHF_TOYS // 2)]

        def run(first=0, count=PYHF_TOYS):
            if (pyhf.tensorlib.name, pyhf.optimizer.name) != (backend, optimizer):
                pyhf.set_backend(backend, optimizer)
            q = np.full(count, np.nan)
            for i, (data, start) in enumerate(toys[first % PYHF_TOYS :][:count]):
                with suppress(pyhf.exceptions.FailedMinimization):
                    q[i] = pyhf.infer.test_statistics.qmu_tilde(MU, data, pdf, start, bounds, fixed)
            return q

        return run

    def data(self, pdf, dataset):
        spec = workspace_json(self.setup.with_counts(dataset.counts))
        auxdata = self.model.by_name(self.model.auxdata_of(dataset))
        counts = fm.to_pyhf(spec)[1][: pdf.config.nmaindata]
        return [*counts, *(value for name in pdf.config.auxdata_order for value in auxdata[name])]

    def ours(self):
        for fitter in self.fitters:
            fitter.fit(fitter.sampler.draw(self.rng, OUR_TOYS // 2), [MU])

    def race(self):
        """As ``in_pyhf_toys`` for our toys, from the total of many short turns."""
        turns = [
            (seconds(self.ours), seconds(partial(self.pyhf, first, 4)))
            for first in range(0, 10 * PYHF_TOYS, 4)
        ]
        ours, theirs = np.mean(turns, axis=0)
        return ours, ours / theirs * 4

    def in_pyhf_toys(self, function, rounds=5):
        """The time of a function, and that time in pyhf toys."""
        ours, theirs = typical(function, self.pyhf, rounds=rounds)
        return ours, ours / theirs * PYHF_TOYS


@cache
def contest(name):
    return Contest(**ATLAS) if name == "ATLAS" else Contest(workspace=fm.example(name))


def toys():
    for name, target in (("harder", 1500), ("simple", 1000), ("ATLAS", 50)):
        if name == "ATLAS" and not PUBLIC.is_dir():
            line("toys, ATLAS", f"skipped: no {PUBLIC}")
            continue
        found = contest(name)
        time, count = found.race()
        detail = (
            f"{time / OUR_TOYS * 1e6:.1f} us against {time / count * 1e3:.1f} ms ({', '.join(found.fastest)})"
        )
        line(f"toys, {name}: times as fast as pyhf", detail, OUR_TOYS / count, at_least=target)
        detail = (
            f"median {np.nanmedian(found.difference):.0e}; pyhf failed on {np.isnan(found.difference).sum()}"
        )
        line(
            f"  largest difference in q, {PYHF_TOYS} toys", detail, np.nanmax(found.difference), at_most=0.01
        )


def limits():
    workspace, harder = fm.example("harder"), contest("harder")
    source = harder.fitters[1]
    kernel = partial(source.fit, source.sampler.draw(np.random.default_rng(0), 20_000), [MU])
    with ThreadPoolExecutor(2) as threads:
        one, two, alone, together = typical(
            *(partial(fm.cls, workspace, mu=MU, toys=40_000, gof_toys=0, workers=n) for n in (1, 2)),
            kernel,
            lambda: wait([threads.submit(kernel) for _ in range(2)]),
            rounds=9,
        )
    detail = (
        f"{two:.2f} s against {one:.2f} s; two bare kernels side by side reach {2 * alone / together:.2f}"
    )
    line("two workers: times as fast as one", detail, one / two, at_least=1.8)
    time, count = harder.in_pyhf_toys(partial(fm.limit, workspace, workers=1))
    limit = fm.limit(workspace).CLs
    error = max(np.divide([limit.observed_error, *limit.expected_errors], [limit.observed, *limit.expected]))
    line(
        "Method B limit with bands, in pyhf toys",
        f"{time:.2f} s on one core; errors up to {error:.2%}",
        count,
        at_most=200,
    )
    time, count = harder.in_pyhf_toys(partial(fm.limit, workspace, "C", workers=1), 11)
    line(
        "Method C limit with bands, in pyhf toys",
        f"{time * 1e3:.0f} ms with fit and goodness of fit",
        count,
        at_most=3,
    )
    for count in (10_000, 1_000_000):
        memory = peak_megabytes(f"fm.cls(fm.example('harder'), mu=3, toys={count})")
        line(f"memory with {count:,} toys per hypothesis, MB", "", memory, at_most=500)
    for count in (500, 5000):
        study = f"fm.study(fm.example('harder'), datasets={count}, methods='A', limits=False, workers=1)"
        line(f"memory of a study of {count:,} data sets, MB", "", peak_megabytes(study), at_most=500)
