"""How far the data lie above the background: for the signal, and for any signal in each signal region."""

import dataclasses
from dataclasses import dataclass

from fakemodel.errors import InputError
from fakemodel.inference.calculators.protocol import Curve
from fakemodel.inference.hypothesis_tests import CLS_CURVES, Tester
from fakemodel.inference.settings import Settings
from fakemodel.methods.experiment import Experiment
from fakemodel.model.any_signal import one_signal_event, with_one_bin
from fakemodel.model.setup import Setup
from fakemodel.results.outline import Outline, RegionOutline
from fakemodel.results.regions import Yield
from fakemodel.support.wording import unused_name
from fakemodel.support.workers import Pool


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

    events: float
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
        return self._of_excess.expected_significance()

    def limit(self) -> AnyLimit:
        tester = self._of_limit
        tester.statistic = self._of_excess.statistic
        values = tester.limits(CLS_CURVES).values
        if tester.is_interrupted:
            raise KeyboardInterrupt
        expected = sorted(values[Curve("CLs", band)] for band in range(5))
        return AnyLimit(values[Curve("CLs", None)], tuple(expected))


def discovery_in(
    tests: Tests, events: float, background: Yield | None, luminosity: float | None
) -> Discovery:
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


def with_control_regions(outline: Outline, region: str) -> Setup:
    """The open ones."""
    return outline.model_of(
        outline.channels(
            lambda other: other.name == region or (other.role == "control" and not other.is_blind)
        )
    )


def any_signal_model(outline: Outline, region: RegionOutline) -> Setup:
    """The region as one bin with a signal of one event, and the open control regions."""
    setup = with_control_regions(outline, region.name)
    if any(setup.region(name).selection and not setup.region(name).by_weights for name in region.channels):
        raise InputError(
            "in the likelihood of all categories, the shapes of one bin must be made from the events"
        )
    if len(region.channels) > 1:
        raise InputError("it is made of several channels")
    (name,) = region.channels
    backgrounds = [
        channel.with_samples([s for s in channel.samples if not setup.carries_poi(s)])
        for channel in setup.regions
    ]
    if not all(channel.samples for channel in backgrounds):
        raise InputError("a channel has no background")
    setup = with_one_bin(setup.with_regions(backgrounds), name, region.description.raised_by)
    channel = setup.region(name)
    title = unused_name("signal", [sample.name for sample in channel.samples])
    signal = one_signal_event(channel, title, setup.poi, setup.nominal_efficiencies)
    regions = [
        other.with_samples([signal, *other.samples]) if other is channel else other for other in setup.regions
    ]
    settings = {key: given for key, given in setup.measurement.settings.items() if key != setup.poi}
    return setup.with_regions(regions).with_measurement(settings=settings)
