"""The ``limit`` command."""

from collections.abc import Mapping
from typing import Any

from fakemodel.commands.job import Job
from fakemodel.errors import FakemodelError, Interrupted
from fakemodel.inference.limit_summary import grid_result, limit_experiment
from fakemodel.inference.results import Comparison, GridPoint, LimitResult
from fakemodel.inference.settings import Settings
from fakemodel.methods.estimate import METHODS
from fakemodel.methods.experiment import Experiment
from fakemodel.support.api.public import public
from fakemodel.support.records import Progress, announce
from fakemodel.support.wording import check_choice
from fakemodel.support.workers import Pool
from fakemodel.workspace.loading import MeasurementChoice, PatchLike, WorkspaceLike, points


def _limits(
    job: Job, experiment: Experiment, method: str, progress: Progress | None
) -> LimitResult | Comparison:
    methods = METHODS if method == "all" else [method]
    diagnosis = job.diagnosis(experiment)
    try:
        found = limit_experiment(
            experiment, methods, job.settings, diagnosis, job.pool, progress, job.make_engine
        )
    except Interrupted as stop:
        raise Interrupted(stop.result if method == "all" else stop.result[method]) from None
    return found if method == "all" else found[method]


@public
def limit(
    workspace: WorkspaceLike,
    method: str = "B",
    *,
    cl: float = 0.95,
    calculator: str | None = None,
    toys: int | None = None,
    precision: float = 0.01,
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
) -> Any:
    """Observed and expected CLs and CLs+b upper limits on the parameter of interest.

    Returns a ``LimitResult``; a ``Comparison`` for all methods; and a ``GridResult`` of either when ``patch`` is a
    patch set and no ``patch_name`` picks one of its points.

    Args:
        method: "A", "B", "C" or "all".

    Example:
        >>> limits = fm.limit(fm.example("simple"), calculator="asymptotic").CLs
        >>> observed, median = limits.observed, limits.expected[2]
    """
    check_choice("method", method, (*METHODS, "all"))
    settings = Settings(
        calculator=calculator,
        toys=toys,
        seed=seed,
        cl=cl,
        precision=precision,
        engine=engine,
        minimizer=minimizer,
        statistic=statistic,
        negative_background=negative_background,
    )
    job = Job(settings, Pool(workers, scheduler), gof_toys, progress)
    choice = MeasurementChoice(measurement, poi, fixed)
    grid: list[GridPoint] = []
    try:
        with job:
            for point in points(workspace, patch, patch_name):
                if point.name is None or patch_name is not None:
                    return announce(_limits(job, job.experiment(point.workspace, choice), method, progress))
                if progress:
                    progress("signal grid", len(grid), point.count)
                try:
                    found = _limits(job, job.experiment(point.workspace, choice), method, None)
                    grid.append(GridPoint(point.name, point.values, found, None))
                except FakemodelError as error:
                    grid.append(GridPoint(point.name, point.values, None, str(error)))
    except KeyboardInterrupt as stop:
        if grid:
            raise Interrupted(announce(grid_result(grid))) from None
        announce(getattr(stop, "result", None))
        raise
    return announce(grid_result(grid))
