"""Pseudo-experiments at the conditional best fit of each hypothesis.

Every toy serves every hypothesis, weighted by its probability there over its mean probability in all of
them (multiple importance sampling). Background toys thus fill the far tail of the signal's distribution.
"""

import enum
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from fakemodel.errors import FitError
from fakemodel.inference.calculators.statistic import Statistic
from fakemodel.inference.calculators.time_left import Watch
from fakemodel.inference.calculators.toy_histograms import Tally
from fakemodel.likelihood.deficits import pushes
from fakemodel.likelihood.minimisers.fitter import Fitter
from fakemodel.likelihood.minimisers.starts import alternatives
from fakemodel.likelihood.minimisers.toy_fitter import ToyFitter
from fakemodel.likelihood.sampling import Batch
from fakemodel.support.arrays import Array
from fakemodel.support.workers import Pool

MAX_FAILED = 0.01
BUDGET = 2e8  # of work for a default number of toys: a few minutes of one core


def fit_work(fitter: Fitter, minimizer: str | None = None) -> float:
    """Roughly the microseconds for one fit. It sets chunk sizes and defaults, so it must not be a timing."""
    model = fitter.model
    step = (
        0.5
        + 0.01 * len(fitter.batch.table.factor)
        + 0.02 * len(model.graph.links.input)
        + 5e-5 * model.structure.factorising_work
    )
    starts = 1 if fitter.is_large else 1 + len(alternatives(model, model.inits))
    return 4 * step * starts * (1 if (minimizer or fitter.minimizer) == "newton" else 300)


def chunk_size(work: float, toys: ToyFitter) -> int:
    """Toys for about 0.1 s of work, in a few tens of MB. Where each chunk needs its own table, for up to 0.5 s."""
    duration = 1e5 if toys.sampler.listed else np.clip(10 * work, 1e5, 5e5)
    return int(max(1, min(2000, duration / work, 5e5 / (toys.sampler.cost + len(toys.model.graph.function)))))


def generator(seed: int, *key: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


def failure_warnings(failed: int, toys: int) -> list[str]:
    if failed > MAX_FAILED * toys:
        raise FitError(
            f"the fits of {failed:,} of {toys:,} toys failed; look for parameters that the data cannot constrain"
        )
    return (
        [f"the fits of {failed:,} of {toys:,} toys failed; the p-values come from the others"]
        if failed
        else []
    )


def _weights(batch: Batch, hypotheses: Sequence[ToyFitter]) -> Array:
    """(toys, hypotheses), for toys drawn from all hypotheses in equal numbers."""
    counts = batch.counts()
    logs = np.stack([hypothesis.sampler.log_probability(batch, counts) for hypothesis in hypotheses], axis=1)
    likelihood = np.exp(logs - logs.max(axis=1, keepdims=True))
    return np.asarray(likelihood / likelihood.mean(axis=1, keepdims=True))


@dataclass(frozen=True)
class _Job:
    hypotheses: list[ToyFitter]  # background only, then one for each mu, then any that help with a deficit
    tested: Array
    side: float
    seed: int
    stream: int


class _Chunk(NamedTuple):
    hypothesis: int
    first: int
    toys: int


def _run_chunk(job: _Job, chunk: _Chunk) -> tuple[Array, Array]:
    source = job.hypotheses[chunk.hypothesis]
    batch = source.sampler.draw(generator(job.seed, job.stream, chunk.hypothesis, chunk.first), chunk.toys)
    _, nlls = source.fit(batch, job.tested, job.side)
    return np.maximum(2 * (nlls[:, 1:] - nlls[:, :1]), 0), _weights(batch, job.hypotheses)


class Ensemble:
    """Toys for a list of mus, which can be added to. Subclasses say how they are made."""

    tie = 1e-4

    def __init__(self, observed: Sequence[float], bands: bool) -> None:
        self.tallies = [Tally(q, self.tie, bands) for q in observed]
        self.toys = 0  # per hypothesis, in the tallies
        self.made = self.failed = 0

    def _produce(self, target: int) -> Iterator[tuple[int, int]]:
        """Fill the tallies and raise ``toys``, and yield how many toys were made and how many of them failed."""
        raise NotImplementedError

    def grow(self, target: int, watch: Watch | None = None, label: str = "toys", later: int = 0) -> None:
        """Up to ``target`` toys per hypothesis. About so many per hypothesis are expected to follow ``later``."""
        total = self.made + (target - self.toys) * self.hypotheses
        for made, failed in self._produce(target):
            self.made, self.failed = self.made + made, self.failed + failed
            if watch:
                watch.update(label, made, self.made, total, later * self.hypotheses)

    @property
    def hypotheses(self) -> int:
        return len(self.tallies) + 1


class Question(enum.Enum):
    """Each value is the side of the best fit on which a tested mu counts, as ``Search.side`` has it."""

    EXCLUSION = 1.0
    DISCOVERY = -1.0
    INTERVAL = 0.0


class NativeEnsemble(Ensemble):
    """For a test of each of ``mus``; or for discovery, of q0 with the help of toys at those mus."""

    def __init__(
        self, statistic: Statistic, mus: Sequence[float], seed: int, stream: int, pool: Pool, bands: bool,
        question: Question = Question.EXCLUSION,
    ) -> None:  # fmt: skip
        minimizer = statistic.fitter.minimizer
        self.tie = 1e-5 if minimizer == "newton" else 1e-4
        discovery = question is Question.DISCOVERY
        first = mus[len(mus) // 2] if question is Question.INTERVAL else 0.0
        truths = [statistic.conditional(mu).x for mu in (first, *mus)]
        observed = statistic.q if question is Question.EXCLUSION else statistic.rise
        super().__init__([statistic.q0()] if discovery else list(map(observed, mus)), bands)
        fitters = [ToyFitter(statistic.model, truth, statistic.bounds, minimizer) for truth in truths]
        if question is Question.EXCLUSION:
            data, helped = statistic.fitter.dataset, truths[1 + len(mus) // 2]
            for push in pushes(statistic.model, data, truths[0], helped):
                fitters.append(ToyFitter(statistic.model, truths[0], statistic.bounds, minimizer, push))
        self._job = _Job(fitters, np.array([0.0] if discovery else mus), question.value, seed, stream)
        self._pool = pool
        work = fit_work(statistic.fitter) * (1 + len(self.tallies))
        self._size = min(chunk_size(work, fitter) for fitter in fitters)

    @property
    def hypotheses(self) -> int:
        return len(self._job.hypotheses)

    def _produce(self, target: int) -> Iterator[tuple[int, int]]:
        chunks = (
            _Chunk(h, first, min(self._size, target - first))
            for first in range(self.toys, target, self._size)
            for h in range(self.hypotheses)
        )
        waiting = []  # the weights hold only for equal numbers from all hypotheses, even after Ctrl-C
        for q, weights in self._pool.map(_run_chunk, self._job, chunks):
            good = ~np.isnan(q).any(axis=1)
            waiting.append((q[good], weights[good]))
            if len(waiting) == self.hypotheses:
                all_q, all_weights = map(np.concatenate, zip(*waiting))
                for i, tally in enumerate(self.tallies):
                    tally.add(all_q[:, i], all_weights[:, i + 1], all_weights[:, 0])
                self.toys, waiting = self.toys + len(q), []
            yield len(q), len(q) - int(good.sum())


class NativeToys:
    default_toys = 10_000

    def __init__(self, statistic: Statistic, seed: int, pool: Pool) -> None:
        self.statistic, self.seed, self.pool = statistic, seed, pool

    def affordable(self, mus: int) -> int:
        """The most toys per hypothesis that are made without being asked for."""
        return max(64, math.floor(BUDGET / (fit_work(self.statistic.fitter) * (mus + 1) ** 2)))

    def ensemble(self, mus: Sequence[float], stream: int, bands: bool) -> Ensemble:
        return NativeEnsemble(self.statistic, mus, self.seed, stream, self.pool, bands)

    def discovery(self) -> Ensemble:
        mu = max(self.statistic.mu_hat, 1e-6 / self.statistic.model.signal_yield)
        return NativeEnsemble(
            self.statistic, [mu], self.seed, 0, self.pool, bands=False, question=Question.DISCOVERY
        )


class ToySource(Protocol):
    default_toys: int

    def affordable(self, mus: int) -> int: ...

    def ensemble(self, mus: Sequence[float], stream: int, bands: bool) -> Ensemble: ...

    def discovery(self) -> Ensemble: ...
