"""The example workspaces that ship with the package."""

from fakemodel.errors import InputError
from fakemodel.support.files import PathLike, shipped
from fakemodel.support.wording import quote, suggest
from fakemodel.workspace.document import Workspace


def example_names() -> list[str]:
    return sorted(path.stem for path in shipped("workspaces").glob("*.json"))


def example(name: str, *, output: PathLike | None = None) -> Workspace:
    """An example workspace, such as ``"harder"``."""
    if name not in example_names():
        raise InputError(f"unknown example {quote(name)}{suggest(name, example_names())}")
    workspace = Workspace.load(shipped("workspaces") / f"{name}.json")
    if output is not None:
        workspace.save(output)
    return workspace
