"""The examples that ship with the package."""

from pathlib import Path
from typing import Any

from fakemodel.errors import InputError
from fakemodel.support.api.public import public
from fakemodel.support.files import PathLike, shipped
from fakemodel.support.wording import quote, suggest
from fakemodel.workspace.document import Workspace

FOLDERS = ("ntuples", "analysis", "measurement")


def example_names() -> list[str]:
    return [*sorted(path.stem for path in shipped("workspaces").glob("*.json")), *FOLDERS]


@public
def example(name: str, *, output: PathLike | None = None) -> Any:
    """An example workspace. "analysis", "measurement" and "ntuples" are files of events, and return their folder.

    Args:
        name: "simple", "harder", "one_lepton", "dilepton", "analysis", "measurement" or "ntuples".
        output: The file to write, or for events the folder.

    Example:
        >>> fm.example("harder", output="harder.json")
        <Workspace: 8 categories; channels SR>
    """
    if name not in example_names():
        raise InputError(f"unknown example {quote(name)}{suggest(name, example_names())}")
    if name in FOLDERS:
        from fakemodel.examples.analysis import write_analysis
        from fakemodel.examples.measurement import write_measurement
        from fakemodel.examples.ntuples import write_tutorial

        if output is None:
            raise InputError(f"the example {name} needs a folder as its output")
        {"ntuples": write_tutorial, "analysis": write_analysis, "measurement": write_measurement}[name](
            output
        )
        return Path(output)
    workspace = Workspace.load(shipped("workspaces") / f"{name}.json")
    if output is not None:
        workspace.save(output)
    return workspace
