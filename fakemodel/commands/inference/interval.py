"""The ``interval`` command."""

from collections.abc import Mapping

from fakemodel.commands.job import Job
from fakemodel.inference.intervals.profiles import profile_interval
from fakemodel.inference.intervals.unified import UnifiedInterval
from fakemodel.inference.results import IntervalResult
from fakemodel.inference.settings import Settings
from fakemodel.methods.estimate import METHODS
from fakemodel.support.api.public import public
from fakemodel.support.records import Progress, announce
from fakemodel.support.wording import check_choice
from fakemodel.support.workers import Pool
from fakemodel.workspace.loading import MeasurementChoice, PatchLike, WorkspaceLike, open_workspace


@public
def interval(
    workspace: WorkspaceLike,
    parameter: str | None = None,
    *,
    method: str = "B",
    cl: float = 0.6827,
    calculator: str = "asymptotic",
    toys: int | None = None,
    seed: int = 0,
    workers: int | None = None,
    minimizer: str = "newton",
    gof_toys: int | None = None,
    fixed: Mapping[str, float] | None = None,
    poi: str | None = None,
    measurement: str | None = None,
    patch: PatchLike = None,
    patch_name: str | None = None,
    progress: Progress | None = None,
) -> IntervalResult:
    """The profile likelihood interval of any parameter.

    Args:
        calculator: "asymptotic", which is where the NLL has risen by half the quantile of a chi-square; or "toys" for
            the interval of Feldman and Cousins, of a free factor.

    Example:
        >>> found = fm.interval(fm.example("simple"), "fake_rate")
        >>> found.low < found.value < found.high
        True
    """
    check_choice("method", method, METHODS)
    check_choice("calculator", calculator, ["asymptotic", "toys"])
    if calculator == "toys" and parameter is not None:
        poi = parameter
    with Job(Settings(cl=cl, minimizer=minimizer, toys=toys, seed=seed), Pool(workers), gof_toys) as job:
        experiment = job.experiment(
            open_workspace(workspace, patch, patch_name), MeasurementChoice(measurement, poi, fixed)
        )
        profiled = job.profiled(experiment, method, parameter)
        by_toys = None
        if calculator == "toys":
            by_toys = UnifiedInterval(profiled.experiment, job.settings, job.pool, progress)
        return announce(
            profile_interval(profiled.experiment, profiled.parameter, cl, profiled.warnings, by_toys)
        )
