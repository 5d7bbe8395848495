"""The ``reduce`` command."""

from fakemodel.commands.workspaces.saving import finished
from fakemodel.errors import InputError
from fakemodel.frameworks.pyhf.measurements import pyhf_measurements
from fakemodel.inference.settings import MINIMIZERS
from fakemodel.methods.experiment import Experiment
from fakemodel.support.files import PathLike, keeps_inputs
from fakemodel.support.wording import check_choice
from fakemodel.support.workers import Pool
from fakemodel.workspace.document import Workspace
from fakemodel.workspace.loading import PatchLike, WorkspaceLike, open_setup
from fakemodel.workspace.setup import Setup


@keeps_inputs
def reduce(
    workspace: WorkspaceLike,
    method: str = "C",
    *,
    output: PathLike | None = None,
    negative_background: bool = False,
    minimizer: str = "newton",
    measurement: str | None = None,
    patch: PatchLike = None,
    patch_name: str | None = None,
) -> Workspace:
    """A plain pyhf workspace: the tight count of each bin, and the fakes as Method A or C estimates them."""
    if method == "B":
        raise InputError("Method B keeps the full likelihood and has no reduced form; use A or C, or export")
    check_choice("method", method, ("A", "C"))
    check_choice("minimizer", minimizer, MINIMIZERS)
    experiment = Experiment(open_setup(workspace, measurement, patch, patch_name), minimizer)
    spec = experiment.reduced(method, negative_background)
    warnings = list(experiment.setup.warnings)
    if experiment.setup.has_objects and method == "A":
        warnings += experiment.matrix.warnings()
    elif experiment.setup.has_objects:
        from fakemodel.inference.diagnostics.fit_warnings import diagnose

        warnings += diagnose(experiment.fit, 0, None, Pool(1))[1]
    return finished(spec | {"measurements": pyhf_measurements(Setup(spec))}, warnings, output)
