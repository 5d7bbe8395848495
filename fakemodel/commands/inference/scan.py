"""The ``scan`` command."""

from collections.abc import Mapping, Sequence
from typing import Any

from fakemodel.commands.job import Job
from fakemodel.errors import InputError
from fakemodel.inference.intervals.profiles import scan_experiment, scan_in_plane
from fakemodel.inference.settings import Settings, check_count
from fakemodel.methods.estimate import METHODS
from fakemodel.support.api.public import public
from fakemodel.support.records import announce
from fakemodel.support.wording import check_choice
from fakemodel.support.workers import Pool
from fakemodel.workspace.loading import MeasurementChoice, PatchLike, WorkspaceLike, open_workspace


@public
def scan(
    workspace: WorkspaceLike,
    method: str = "B",
    *,
    parameter: str | Sequence[str] | None = None,
    values: Sequence[float] | None = None,
    points: int = 31,
    minimizer: str = "newton",
    gof_toys: int | None = None,
    fixed: Mapping[str, float] | None = None,
    poi: str | None = None,
    measurement: str | None = None,
    patch: PatchLike = None,
    patch_name: str | None = None,
) -> Any:
    """The profile likelihood of a parameter, or of the fake yield. Methods A and C scan their reduced likelihood. The
    fake yield is scanned on the full one, so not with Method A.

    Returns a ``ScanResult``; or for two parameters a ``ContourResult``, with their 68% and 95% contours.

    Args:
        parameter: Its name, "fake_rate" for the fake yield, or two names; by default the POI.
        values: Where to scan; by default around the best fit.
        points: How many values that default has, along each axis.

    Example:
        >>> len(fm.scan(fm.example("simple"), parameter="fake_rate", points=11).delta_nll)
        11
    """
    check_choice("method", method, METHODS)
    check_count("points", points, 2)
    with Job(Settings(minimizer=minimizer), Pool(), gof_toys) as job:
        experiment = job.experiment(
            open_workspace(workspace, patch, patch_name), MeasurementChoice(measurement, poi, fixed)
        )
        if not isinstance(parameter, str | None):
            if values is not None:
                raise InputError("contours take no values; they find their own range")
            profiled = job.profiled(experiment, method, next(iter(parameter), None))
            return announce(
                scan_in_plane(experiment.with_names(method), parameter, max(points, 9), profiled.warnings)
            )
        profiled = job.profiled(experiment, method, parameter)
    return announce(
        scan_experiment(profiled.experiment, profiled.parameter, values, points, profiled.warnings)
    )
