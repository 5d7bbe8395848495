"""The ``prune`` command."""

from collections.abc import Sequence

from fakemodel.commands.workspaces.saving import finished
from fakemodel.support.api.public import public
from fakemodel.support.files import PathLike, keeps_inputs
from fakemodel.workspace.annex import with_annex_like
from fakemodel.workspace.document import Workspace, spec_of
from fakemodel.workspace.editing import edited
from fakemodel.workspace.loading import WorkspaceLike, open_workspace


@public
@keeps_inputs
def prune(
    workspace: WorkspaceLike,
    *,
    channels: str | Sequence[str] = (),
    samples: str | Sequence[str] = (),
    modifiers: str | Sequence[str] = (),
    output: PathLike | None = None,
) -> Workspace:
    """The workspace without some of its parts, and without all that belongs to those.

    Args:
        channels: The names of the channels to take out.
        samples: Those of samples, in every channel.
        modifiers: Those of modifiers, and of the systematics of efficiencies.

    Example:
        >>> fm.prune(fm.example("simple"), samples=["signal"])
        <Workspace: 2 categories; channels SR>
    """
    gone = [
        dict.fromkeys([names] if isinstance(names, str) else names or ())
        for names in (channels, samples, modifiers)
    ]
    document = open_workspace(workspace)
    return finished(with_annex_like(edited(spec_of(document), *gone), document), [], output)
