"""How far the data lie above the background: for the signal, and for any signal in each signal region."""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from fakemodel.analysis.compiling import compile_plan
from fakemodel.analysis.gathering.merging import as_one_bin
from fakemodel.analysis.gathering.records import RegionCounts
from fakemodel.analysis.predictions.regions import Predictions
from fakemodel.analysis.results.regions import Yield
from fakemodel.errors import FitError
from fakemodel.inference.calculators.asymptotic import validity_warnings
from fakemodel.inference.calculators.protocol import Curve
from fakemodel.inference.calculators.statistic import Statistic
from fakemodel.inference.hypothesis_tests import CLS_CURVES, Tester
from fakemodel.inference.settings import Settings
from fakemodel.likelihood.sampling import asimov, has_asimov
from fakemodel.methods.experiment import Experiment
from fakemodel.support.workers import Pool
from fakemodel.workspace.setup import Setup

MOST_FOR_TOYS = 100  # parameters
NOTABLE_EXCESS = 1.0  # sigma. Below it, the calculator changes no claim.


@dataclass(frozen=True)
class Significance:
    """In sigma. ``observed`` and its ``p0`` are ``None`` while the fit is blind. ``expected`` is at mu = 1."""

    observed: float | None
    expected: float | None
    p0: float | None


@dataclass(frozen=True)
class AnyLimit:
    """``expected`` runs from -2 to +2 sigma."""

    observed: float
    expected: tuple[float, ...]

    def scaled(self, factor: float) -> "AnyLimit":
        return AnyLimit(factor * self.observed, tuple(factor * limit for limit in self.expected))


@dataclass(frozen=True)
class Discovery:
    """A signal region as one bin. ``limit`` is in events, and ``limit_fb`` is that over the luminosity."""

    events: int
    background: float | None
    background_error: float | None
    p0: float
    significance: float
    limit: AnyLimit
    limit_fb: AnyLimit | None


class Tests:
    """On one likelihood. They are asymptotic, unless toys were asked for, or the counts are too low and the model is
    small enough for toys."""

    def __init__(self, experiment: Experiment, settings: Settings, pool: Pool) -> None:
        self._experiment, self._settings, self._pool = experiment, settings, pool
        self._asymptotic = self._tester("asymptotic")
        self.warnings: list[str] = []

    def _tester(self, calculator: str) -> Tester:
        return Tester(
            self._experiment, dataclasses.replace(self._settings, calculator=calculator), self._pool
        )

    def _needs_toys(self, doubts: list[str]) -> bool:
        if self._settings.calculator in ("asymptotic", "toys"):
            return self._settings.calculator == "toys"
        return bool(doubts) and self._experiment.model.size <= MOST_FOR_TOYS

    def observed(self) -> tuple[float, float]:
        """The significance and p0, which is at most 0.5."""
        _, p0, sigmas, _ = self._asymptotic.discovery()
        statistic = self._asymptotic.statistic
        if not NOTABLE_EXCESS < sigmas < math.inf:
            return sigmas, p0
        doubts = validity_warnings(statistic, statistic.mu_hat)
        if self._needs_toys(doubts):
            try:
                tester = self._tester("toys")
                _, p0, sigmas, _ = tester.discovery()
                doubts = tester.warnings
            except FitError:
                doubts = [
                    *doubts,
                    "too few toys are as extreme as the data, so the significance is asymptotic",
                ]
        self.warnings += doubts
        return sigmas, min(p0, 0.5)

    def expected(self) -> float | None:
        """That of the Asimov data of the fit at mu = 1."""
        statistic, model = self._asymptotic.statistic, self._experiment.model
        if not has_asimov(model):
            return None
        truth = statistic.conditional(1.0).x
        return math.sqrt(
            Statistic(model, asimov(model, truth), self._settings.minimizer, truth=truth).rise(0.0)
        )

    def limit(self) -> AnyLimit:
        tester = self._tester("asymptotic")  # the other one has the warnings of the significance
        tester.statistic = self._asymptotic.statistic
        values = tester.limits(CLS_CURVES).values
        observed = Curve("CLs", None)
        if self._needs_toys(validity_warnings(tester.statistic, min(values[observed], 1e9))):
            tester = self._tester("toys")
            values = tester.limits().values
        if tester.is_interrupted:
            raise KeyboardInterrupt
        self.warnings += tester.warnings
        return AnyLimit(
            values[observed], tuple(np.sort([values[Curve("CLs", band)] for band in range(5)]).tolist())
        )


def _without_signals(region: RegionCounts) -> RegionCounts:
    return dataclasses.replace(
        region, samples={key: own for key, own in region.samples.items() if own.role != "signal"}
    )


class AnySignal:
    """The open signal regions, each as one bin with a signal of one event, and the open control regions."""

    def __init__(self, predictions: Predictions) -> None:
        plan, gathered, self._method = predictions.plan, predictions.gathered, predictions.method
        regions = [
            _without_signals(own) for own in gathered.regions if own.plan.is_fitted and not own.plan.blind
        ]
        regions = [as_one_bin(own, gathered) if own.plan.role == "signal" else own for own in regions]
        plan = dataclasses.replace(
            plan, samples=plan.with_role("data", "background"), regions=[own.plan for own in regions]
        )
        self._compiled = compile_plan(plan, dataclasses.replace(gathered, regions=regions), any_signal=True)

    def experiment(self, region: str) -> Experiment:
        """Without the other signal regions."""
        channels = self._compiled.names(lambda own: own.name == region or own.role == "control")
        return Experiment(Setup(self._compiled.part(channels))).for_test(self._method)


def discovery_in(tests: Tests, events: int, background: Yield | None, luminosity: float | None) -> Discovery:
    """``luminosity`` is in 1/pb."""
    (sigmas, p0), limit = tests.observed(), tests.limit()
    return Discovery(
        events,
        background.sum if background else None,
        background.sum_error if background else None,
        p0,
        sigmas,
        limit,
        limit.scaled(1000 / luminosity) if luminosity else None,
    )
