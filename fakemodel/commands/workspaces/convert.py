"""The ``convert`` command."""

from collections.abc import Mapping

from fakemodel.commands.workspaces.saving import finished
from fakemodel.errors import InputError
from fakemodel.frameworks.cards.converting import workspace_of_card
from fakemodel.frameworks.histfactory_xml import workspace_of_xml
from fakemodel.support.api.public import public
from fakemodel.support.files import PathLike, keeps_inputs, read_text
from fakemodel.workspace.document import Workspace


@public
@keeps_inputs
def convert(
    path: PathLike,
    *,
    mass: float | str | None = None,
    signals: Mapping[str, str] | None = None,
    keywords: Mapping[str, str] | None = None,
    output: PathLike | None = None,
) -> Workspace:
    """A workspace from a data card of CMS Combine, with Combine's likelihood; or from HistFactory's XML.

    Args:
        path: The card, or the top XML file.
        mass: What $MASS stands for in the card.
        signals: By pattern of processes, such as ggH*, the POI that scales them. By default, r scales all signals.
        keywords: What other words with a $ stand for.

    Example:
        >>> _ = fm.reduce(fm.example("simple"), format="combine", output="card.txt")
        >>> fm.convert("card.txt")["measurements"][0]["config"]["poi"]
        'r'
    """
    if read_text(path).lstrip().startswith("<"):
        if mass is not None or signals or keywords:
            raise InputError("a mass, signals and keywords are for data cards, and this is XML")
        return finished(workspace_of_xml(path), [], output)
    words = {name: str(value) for name, value in (keywords or {}).items()}
    if mass is not None:
        words["MASS"] = str(mass).removesuffix(".0")
    return finished(*workspace_of_card(path, words, signals), output)
