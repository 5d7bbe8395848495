"""The ``cls`` command."""

from collections.abc import Mapping
from typing import Any

from fakemodel.commands.job import Job
from fakemodel.inference.hypothesis_tests import concluded, provenance
from fakemodel.inference.results import ClsResult
from fakemodel.inference.settings import Settings, check_mu
from fakemodel.support.api.public import public
from fakemodel.support.records import Progress
from fakemodel.support.workers import Pool
from fakemodel.workspace.loading import MeasurementChoice, PatchLike, WorkspaceLike, open_workspace


@public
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
    gof_toys: int | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    fixed: Mapping[str, float] | None = None,
    poi: str | None = None,
    measurement: str | None = None,
    patch: PatchLike = None,
    patch_name: str | None = None,
    progress: Progress | None = None,
) -> ClsResult:
    """Test one signal strength: q, CLs+b, CLb and CLs.

    Args:
        mu: The signal strength to test.

    Example:
        >>> fm.cls(fm.example("simple"), mu=50, calculator="asymptotic").CLs < 0.05
        True
    """
    check_mu(mu)
    settings = Settings(
        calculator=calculator,
        toys=toys,
        seed=seed,
        engine=engine,
        minimizer=minimizer,
        statistic=statistic,
        negative_background=negative_background,
    )
    with Job(settings, Pool(workers, scheduler), gof_toys, progress) as job:
        experiment = job.experiment(
            open_workspace(workspace, patch, patch_name), MeasurementChoice(measurement, poi, fixed)
        )
        tester = job.tester(experiment, method)
        pvalues, expected, errors = tester.test(float(mu))
        warnings = [] if tester.is_interrupted else job.diagnosis(experiment).warnings(method)
    shared = provenance(experiment, method, tester, *warnings)
    result = ClsResult(mu=float(mu), **pvalues._asdict(), expected=tuple(expected), mc_error=errors, **shared)
    return concluded(result, tester)
