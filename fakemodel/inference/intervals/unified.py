"""The intervals of Feldman and Cousins (arXiv:physics/9711021), with the other parameters at their conditional fits.

A value is inside if more than 1 - cl of its toys have a likelihood ratio as bad as the data's. Each end is looked for
in a window about the asymptotic one, which narrows as toys are added.
"""

import math
from typing import NamedTuple

import numpy as np

from fakemodel.errors import FitError
from fakemodel.inference.calculators.statistic import Statistic
from fakemodel.inference.calculators.time_left import Watch
from fakemodel.inference.calculators.toys import NativeEnsemble, NativeToys, Question, failure_warnings
from fakemodel.inference.settings import Settings, check_counts
from fakemodel.likelihood.minimisers.branches import Span
from fakemodel.methods.experiment import Experiment
from fakemodel.support.arrays import Array
from fakemodel.support.records import Progress
from fakemodel.support.workers import Pool

DEFAULT_TOYS = 4000  # per hypothesis, in the last window


class Stage(NamedTuple):
    """A window about the last estimate of an end."""

    half_width: float  # in errors
    hypotheses: int
    share_of_toys: float


STAGES = (Stage(0.6, 5, 1 / 10), Stage(0.18, 4, 1 / 3), Stage(0.04, 3, 1.0))
MOST_MOVES = 30


class UnifiedInterval:
    def __init__(
        self, experiment: Experiment, settings: Settings, pool: Pool, progress: Progress | None
    ) -> None:
        check_counts(experiment.setup, "toys")
        self._statistic = Statistic(
            experiment.model, experiment.dataset, settings.minimizer, within_bounds=True
        )
        self._settings, self._pool, self._watch = settings, pool, Watch(progress)
        affordable = NativeToys(self._statistic, settings.seed, pool).affordable(STAGES[0].hypotheses)
        self.toys = settings.toys or min(max(DEFAULT_TOYS, round(200 / (1 - settings.cl))), affordable)
        self.made = self.failed = self._windows = 0

    def _pvalues(self, mus: Array, toys: int) -> Array:
        self._windows += 1
        ensemble = NativeEnsemble(
            self._statistic,
            mus.tolist(),
            self._settings.seed,
            self._windows,
            self._pool,
            False,
            Question.INTERVAL,
        )
        ensemble.grow(toys, self._watch)
        self.made, self.failed = self.made + ensemble.made, self.failed + ensemble.failed
        return np.array([tally.observed()["CLsb"][0] for tally in ensemble.tallies])

    def _outermost_crossing(self, centre: float, error: float, stage: Stage) -> tuple[float, bool]:
        """``error`` has the sign of this end. Also returns whether the end is a bound beyond doubt."""
        outwards, toys = stage.half_width * error, max(round(stage.share_of_toys * self.toys), 50)
        statistic, alpha = self._statistic, 1 - self._settings.cl
        low, high = (float(bound[statistic.poi]) for bound in statistic.bounds)
        bound = high if outwards > 0 else low
        for _ in range(MOST_MOVES):
            mus = np.unique(np.clip(centre + outwards * np.linspace(-1, 1, stage.hypotheses), low, high))
            mus = np.array(
                [mu for mu in mus if statistic.conditional(mu).nll < math.inf] or [statistic.mu_hat]
            )
            pvalues = self._pvalues(mus, toys)
            if outwards < 0:
                mus, pvalues = mus[::-1], pvalues[::-1]
            inside = np.flatnonzero(pvalues > alpha)
            if not len(inside):
                centre = mus[0] - 0.5 * outwards
            elif inside[-1] < len(mus) - 1:
                last = inside[-1]
                return float(np.interp(alpha, pvalues[[last + 1, last]], mus[[last + 1, last]])), False
            elif mus[-1] == bound or mus[-1] != np.clip(centre + outwards, low, high):
                return float(mus[-1]), mus[-1] == bound and pvalues[-1] > alpha + 4 * math.sqrt(alpha / toys)
            else:
                centre = mus[-1] + 0.5 * outwards
        raise FitError("the toys found no end to the interval; use more toys, or the asymptotic calculator")

    def span(self, asymptotic: Span, sigmas: float) -> Span:
        """From the ``asymptotic`` one, which reaches so many ``sigmas``."""
        if not all(map(math.isfinite, asymptotic)):
            raise FitError("the interval has no end; give the parameter bounds")
        error = max((asymptotic[1] - asymptotic[0]) / 2 / sigmas, 1e-9)
        ends = []
        for end, sign in zip(asymptotic, (-1, 1)):
            for stage in STAGES:
                end, is_settled = self._outermost_crossing(end, sign * error, stage)
                if is_settled:
                    break
            ends.append(end)
        return ends[0], ends[1]

    def warnings(self) -> list[str]:
        found = failure_warnings(self.failed, self.made)
        if self.toys * (1 - self._settings.cl) < 25:
            found.append(
                f"with {self.toys:,} toys per hypothesis the ends are rough; ask for more with --toys"
            )
        return found
