"""The ``significance`` command."""

from collections.abc import Mapping
from typing import Any

from fakemodel.commands.job import Job
from fakemodel.errors import FakemodelError
from fakemodel.inference.hypothesis_tests import concluded, provenance
from fakemodel.inference.results import SignificanceResult
from fakemodel.inference.settings import Settings
from fakemodel.support.api.public import public
from fakemodel.support.records import Progress
from fakemodel.support.wording import check_choice
from fakemodel.support.workers import Pool
from fakemodel.workspace.loading import MeasurementChoice, PatchLike, WorkspaceLike, open_workspace


@public
def significance(
    workspace: WorkspaceLike,
    method: str = "B",
    *,
    calculator: str | None = None,
    toys: int | None = None,
    seed: int = 0,
    engine: str = "native",
    minimizer: str = "newton",
    gof_toys: int | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    fixed: Mapping[str, float] | None = None,
    poi: str | None = None,
    measurement: str | None = None,
    patch: PatchLike = None,
    patch_name: str | None = None,
    progress: Progress | None = None,
) -> SignificanceResult:
    """Test the background alone: q0, p0, and the observed and the expected significance.

    Args:
        calculator: "toys", which is the default, or "asymptotic".

    Example:
        >>> found = fm.significance(fm.example("simple"), calculator="asymptotic")
        >>> observed, expected = found.significance, found.expected
    """
    calculator = calculator or "toys"
    check_choice("calculator", calculator, ("toys", "asymptotic"))
    settings = Settings(calculator=calculator, toys=toys, seed=seed, engine=engine, minimizer=minimizer)
    with Job(settings, Pool(workers, scheduler), gof_toys, progress) as job:
        experiment = job.experiment(
            open_workspace(workspace, patch, patch_name), MeasurementChoice(measurement, poi, fixed)
        )
        tester = job.tester(experiment, method)
        q0, p0, sigmas, error = tester.discovery()
        warnings = [] if tester.is_interrupted else job.diagnosis(experiment).warnings(method)
    expected = None
    try:
        expected = tester.expected_significance()
    except FakemodelError as failure:
        warnings.append(f"there is no expected significance: {failure}")
    result = SignificanceResult(
        mu_hat=tester.statistic.mu_hat,
        q0=q0,
        p0=p0,
        significance=sigmas,
        mc_error=error,
        expected=expected,
        **provenance(experiment, method, tester, *warnings),
    )
    return concluded(result, tester)
