"""The ``rename`` command."""

from collections.abc import Mapping

from fakemodel.commands.workspaces.saving import finished
from fakemodel.errors import InputError
from fakemodel.support.api.public import public
from fakemodel.support.files import PathLike, keeps_inputs
from fakemodel.workspace.annex import with_annex_like
from fakemodel.workspace.document import Workspace, spec_of
from fakemodel.workspace.editing import edited
from fakemodel.workspace.loading import WorkspaceLike, open_workspace


@public
@keeps_inputs
def rename(
    workspace: WorkspaceLike,
    *,
    channels: Mapping[str, str] | None = None,
    samples: Mapping[str, str] | None = None,
    modifiers: Mapping[str, str] | None = None,
    output: PathLike | None = None,
) -> Workspace:
    """The workspace with other names. A parameter that is named after a channel or a sample follows it.

    Args:
        channels: The new name of each, by its old one.
        samples: Likewise.
        modifiers: Likewise. Two that get one name become one parameter.

    Example:
        >>> fm.rename(fm.example("simple"), channels={"SR": "low_mass"})
        <Workspace: 2 categories; channels low_mass>
    """
    names = [dict(given.items()) if given else {} for given in (channels, samples, modifiers)]
    if not all(isinstance(new, str) and new for of_kind in names for new in of_kind.values()):
        raise InputError("each new name must be text; prune takes parts out")
    document = open_workspace(workspace)
    return finished(with_annex_like(edited(spec_of(document), *names), document), [], output)
