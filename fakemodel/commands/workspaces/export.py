"""The ``export`` command."""

from fakemodel.commands.workspaces.saving import finished
from fakemodel.frameworks.pyhf.exporting import exported_spec
from fakemodel.support.api.public import public
from fakemodel.support.files import PathLike, keeps_inputs
from fakemodel.workspace.annex import as_plain_pyhf
from fakemodel.workspace.document import Workspace
from fakemodel.workspace.loading import PatchLike, WorkspaceLike, open_setup


@public
@keeps_inputs
def export(
    workspace: WorkspaceLike,
    *,
    output: PathLike | None = None,
    measurement: str | None = None,
    patch: PatchLike = None,
    patch_name: str | None = None,
) -> Workspace:
    """The full likelihood for pyhf. The default likelihood is plain pyhf. The paper's has one bin per event category,
    and needs our ``modifier_set()``.

    Example:
        >>> exported = fm.export(fm.example("simple"), output="export.json")
    """
    setup = open_setup(workspace, measurement, patch, patch_name).in_histfactory()
    spec = exported_spec(setup)
    needs_our_modifiers = any(region.selection and not region.by_weights for region in setup.regions)
    return finished(spec if needs_our_modifiers else as_plain_pyhf(spec), setup.warnings, output)
