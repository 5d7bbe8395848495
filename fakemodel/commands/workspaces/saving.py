"""The end of every command that makes a workspace."""

from fakemodel.support.files import PathLike
from fakemodel.support.json_documents import Json
from fakemodel.support.records import log
from fakemodel.workspace.document import Workspace


def finished(spec: Json, warnings: list[str], output: PathLike | None) -> Workspace:
    workspace = spec if isinstance(spec, Workspace) else Workspace(spec)
    for warning in warnings:
        log.warning(warning)
    if output is not None:
        workspace.save(output)
    return workspace
