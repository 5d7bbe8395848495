"""The ``fit`` command."""

from collections.abc import Mapping

from fakemodel.commands.job import Job
from fakemodel.inference.fit_summary import fit_experiment
from fakemodel.inference.results import FitResult
from fakemodel.inference.settings import Settings
from fakemodel.methods.estimate import METHODS
from fakemodel.support.api.public import public
from fakemodel.support.records import announce
from fakemodel.support.wording import check_choice
from fakemodel.support.workers import Pool
from fakemodel.workspace.loading import MeasurementChoice, PatchLike, WorkspaceLike, open_workspace


@public
def fit(
    workspace: WorkspaceLike,
    method: str = "B",
    *,
    minimizer: str = "newton",
    gof_toys: int | None = None,
    seed: int = 0,
    workers: int | None = None,
    fixed: Mapping[str, float] | None = None,
    poi: str | None = None,
    measurement: str | None = None,
    patch: PatchLike = None,
    patch_name: str | None = None,
) -> FitResult:
    """The fake yield with its 68% interval: by the matrix method (A), or by maximum likelihood (B, C).

    Args:
        gof_toys: Toys for the goodness of fit: as many as it needs by default, and none for 0.

    Example:
        >>> workspace = fm.example("simple")
        >>> free, null = fm.fit(workspace), fm.fit(workspace, fixed={"mu": 0})
        >>> null.nll >= free.nll
        True
    """
    check_choice("method", method, METHODS)
    settings = Settings(seed=seed, minimizer=minimizer)
    with Job(settings, Pool(workers), gof_toys) as job:
        experiment = job.experiment(
            open_workspace(workspace, patch, patch_name), MeasurementChoice(measurement, poi, fixed)
        )
        return announce(fit_experiment(experiment, method, job.diagnosis(experiment)))
