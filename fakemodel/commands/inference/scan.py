"""The ``scan`` command."""

from collections.abc import Sequence

from fakemodel.commands.job import Job
from fakemodel.errors import InputError
from fakemodel.inference.likelihood_scan import FAKE_RATE, scan_experiment
from fakemodel.inference.results import ScanResult
from fakemodel.inference.settings import Settings, check_count
from fakemodel.methods.estimate import METHODS
from fakemodel.support.records import announce
from fakemodel.support.wording import check_choice
from fakemodel.support.workers import Pool
from fakemodel.workspace.loading import PatchLike, WorkspaceLike, open_workspace


def scan(
    workspace: WorkspaceLike,
    method: str = "B",
    *,
    parameter: str | None = None,
    values: Sequence[float] | None = None,
    points: int = 31,
    minimizer: str = "newton",
    gof_toys: int | None = None,
    measurement: str | None = None,
    patch: PatchLike = None,
    patch_name: str | None = None,
) -> ScanResult:
    """The profile likelihood of the POI (default), of ``"fake_rate"``, or of another parameter.

    Without ``values``, it takes ``points`` values around the best fit. Methods A and C scan their reduced
    likelihood; the fake yield is scanned on the full one, so not with Method A.
    """
    check_choice("method", method, METHODS)
    check_count("points", points, 2)
    settings = Settings(minimizer=minimizer)
    job = Job(settings, Pool(), gof_toys)
    if parameter == FAKE_RATE and method == "A":
        raise InputError("the matrix method has no likelihood for the fake yield; use Method B")
    with job:
        experiment = job.experiment(open_workspace(workspace, patch, patch_name), measurement)
        warnings = [*experiment.setup.warnings, *job.diagnosis(experiment).warnings(method)]
    if method == "A" and experiment.setup.has_objects:
        warnings += experiment.matrix.warnings()
    if parameter != FAKE_RATE:
        experiment = experiment.for_test(method)
    if parameter is None:
        parameter = experiment.model.labels[experiment.model.require_poi()]
    return announce(scan_experiment(experiment, parameter, values, points, warnings))
