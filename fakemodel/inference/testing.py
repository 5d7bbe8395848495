"""The ``cls`` and ``significance`` commands."""

import dataclasses
from collections.abc import Sequence
from typing import Any

from fakemodel.errors import InputError, Interrupted
from fakemodel.inference.results import ClsResult, SignificanceResult
from fakemodel.inference.settings import Settings, check_mu
from fakemodel.inference.tester import Tester
from fakemodel.methods.estimate import METHODS
from fakemodel.methods.experiment import Experiment
from fakemodel.parallel import Pool
from fakemodel.records import Progress, R, announce
from fakemodel.text import check_choice
from fakemodel.workspace.loading import PatchLike, WorkspaceLike, open_analysis


def tester_for(
    experiment: Experiment, method: str, settings: Settings, pool: Pool, progress: Progress | None
) -> Tester:
    check_choice("method", method, METHODS)
    if settings.negative_background and (method == "B" or not experiment.analysis.has_objects):
        raise InputError("a negative background is an option for the fake rate of Methods A and C")
    tester = Tester(experiment.for_test(method, settings.negative_background), settings, pool, progress)
    if method == "A" and experiment.analysis.has_objects:
        tester.warnings += experiment.matrix.warnings()
    return tester


def settings_for(method: str, settings: Settings, methods: Sequence[str]) -> Settings:
    """Among several methods, the options that only A and C have leave B as it is."""
    if method != "B" or len(methods) == 1:
        return settings
    calculator = None if settings.calculator == "exact" else settings.calculator
    return dataclasses.replace(settings, statistic="qtilde", negative_background=False, calculator=calculator)


def provenance(experiment: Experiment, method: str, tester: Tester, *warnings: str) -> dict[str, Any]:
    """The fields that all test results share."""
    ensemble = tester.ensemble
    return {
        "method": method,
        "calculator": tester.calculator,
        "engine": tester.settings.engine,
        "toys": ensemble.toys if ensemble else None,
        "seed": tester.settings.seed if ensemble else None,
        "failed_toys": ensemble.failed if ensemble else 0,
        "warnings": tuple(dict.fromkeys([*experiment.analysis.warnings, *warnings, *tester.warnings])),
    }


def concluded(result: R, tester: Tester) -> R:
    if tester.is_interrupted:
        raise Interrupted(announce(result))
    return announce(result)


def cls(
    workspace: WorkspaceLike,
    method: str = "B",
    *,
    mu: float = 1.0,
    calculator: str | None = None,
    toys: int | None = None,
    seed: int = 0,
    statistic: str = "qtilde",
    negative_background: bool = False,
    engine: str = "native",
    minimizer: str = "newton",
    workers: int | None = None,
    scheduler: Any = None,
    measurement: str | None = None,
    patch: PatchLike = None,
    patch_name: str | None = None,
    progress: Progress | None = None,
) -> ClsResult:
    """Test the signal strength ``mu``: q, CLs+b, CLb and CLs. The options are those of ``limit``."""
    check_mu(mu)
    settings = Settings(
        calculator,
        toys,
        seed,
        engine=engine,
        minimizer=minimizer,
        statistic=statistic,
        negative_background=negative_background,
    )
    experiment = Experiment(open_analysis(workspace, measurement, patch, patch_name), minimizer)
    with Pool(workers, scheduler) as pool:
        tester = tester_for(experiment, method, settings, pool, progress)
        pvalues, expected, errors = tester.test(float(mu))
    shared = provenance(experiment, method, tester)
    result = ClsResult(mu=float(mu), **pvalues._asdict(), expected=tuple(expected), mc_error=errors, **shared)
    return concluded(result, tester)


def significance(
    workspace: WorkspaceLike,
    method: str = "B",
    *,
    calculator: str | None = None,
    toys: int | None = None,
    seed: int = 0,
    engine: str = "native",
    minimizer: str = "newton",
    workers: int | None = None,
    scheduler: Any = None,
    measurement: str | None = None,
    patch: PatchLike = None,
    patch_name: str | None = None,
    progress: Progress | None = None,
) -> SignificanceResult:
    """Test the background alone: q0, p0 and the significance, by ``"toys"`` (default) or ``"asymptotic"``."""
    check_choice("calculator", calculator or "toys", ("toys", "asymptotic"))
    settings = Settings(calculator or "toys", toys, seed, engine=engine, minimizer=minimizer)
    experiment = Experiment(open_analysis(workspace, measurement, patch, patch_name), minimizer)
    with Pool(workers, scheduler) as pool:
        tester = tester_for(experiment, method, settings, pool, progress)
        q0, p0, sigmas, error = tester.discovery()
    shared = provenance(experiment, method, tester)
    mu_hat = tester.statistic.mu_hat
    return concluded(
        SignificanceResult(mu_hat=mu_hat, q0=q0, p0=p0, significance=sigmas, mc_error=error, **shared), tester
    )
