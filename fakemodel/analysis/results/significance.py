"""How far the data lie above the background: for the signal, and for any signal in each signal region."""

import dataclasses
import math
from dataclasses import dataclass

from fakemodel.analysis.compiling import compile_plan
from fakemodel.analysis.gathering.merging import with_single_bins
from fakemodel.analysis.gathering.records import RegionCounts
from fakemodel.analysis.predictions.regions import Predictions
from fakemodel.analysis.results.regions import Yield
from fakemodel.inference.calculators.protocol import Curve
from fakemodel.inference.calculators.statistic import Statistic
from fakemodel.inference.hypothesis_tests import CLS_CURVES, Tester
from fakemodel.inference.settings import Settings
from fakemodel.likelihood.sampling import asimov, has_asimov
from fakemodel.methods.experiment import Experiment
from fakemodel.support.workers import Pool
from fakemodel.workspace.setup import Setup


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
    """On one of so many likelihoods ``alike``. They are asymptotic, unless toys were asked for or few events
    decide."""

    def __init__(self, experiment: Experiment, settings: Settings, pool: Pool, alike: int = 1) -> None:
        calculator = "toys" if settings.calculator == "toys" else "asymptotic"
        settings = dataclasses.replace(settings.by_events(alike), calculator=calculator)
        self._of_excess, self._of_limit = (Tester(experiment, settings, pool) for _ in range(2))

    @property
    def warnings(self) -> list[str]:
        return list(dict.fromkeys([*self._of_excess.warnings, *self._of_limit.warnings]))

    def observed(self) -> tuple[float, float]:
        """The significance and p0, which is at most 0.5."""
        _, p0, sigmas, _ = self._of_excess.discovery()
        return sigmas, min(p0, 0.5)

    def expected(self) -> float | None:
        """That of the Asimov data of the fit at mu = 1."""
        statistic = self._of_excess.statistic
        if not has_asimov(statistic.model):
            return None
        truth = statistic.conditional(1.0).x
        data = asimov(statistic.model, truth)
        return math.sqrt(Statistic(statistic.model, data, statistic.fitter.minimizer, truth=truth).rise(0.0))

    def limit(self) -> AnyLimit:
        tester = self._of_limit
        tester.statistic = self._of_excess.statistic
        values = tester.limits(CLS_CURVES).values
        if tester.is_interrupted:
            raise KeyboardInterrupt
        expected = sorted(values[Curve("CLs", band)] for band in range(5))
        return AnyLimit(values[Curve("CLs", None)], tuple(expected))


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
        signal_regions = {region.plan.name for region in regions if region.plan.role == "signal"}
        gathered = with_single_bins(dataclasses.replace(gathered, regions=regions), signal_regions)
        plan = dataclasses.replace(
            plan,
            samples=plan.with_role("data", "background"),
            regions=[region.plan for region in gathered.regions],
        )
        self._compiled = compile_plan(plan, gathered, any_signal=True)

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
