"""The ``Workspace`` class."""

from collections.abc import Mapping, Sequence
from typing import Any

from fakemodel.errors import InputError, ValidationError
from fakemodel.objects.categories import Category
from fakemodel.support.api.public import public
from fakemodel.support.files import PathLike, source_name
from fakemodel.support.json_documents import Json, normalise, read_json, write_json
from fakemodel.support.wording import listing, plural
from fakemodel.workspace.annex import with_annex_opened
from fakemodel.workspace.building.components import Channel, Component, Observed, compile_workspace
from fakemodel.workspace.checks import find_problems
from fakemodel.workspace.exported import EXPORT_KEY, fold_export
from fakemodel.workspace.frozen import FrozenDict, freeze, thaw


@public
class Workspace(FrozenDict):
    """A valid workspace. It is its JSON, as a ``dict`` that cannot be changed. Raises ``ValidationError`` with every
    fault.

    Args:
        spec: A fakemodel workspace, a plain pyhf one, or the output of ``export``.
        source: Its name in error messages.

    Example:
        >>> spec = fm.example("simple").to_dict()
        >>> spec["categories"][0]["fake_efficiency"] = 0.15
        >>> fm.Workspace(spec).save("changed.json")
    """

    def __init__(self, spec: Mapping[str, Any], source: str = "") -> None:
        document = normalise(spec, source)
        self._spec: Json = with_annex_opened(document, source)
        if isinstance(self._spec, dict) and EXPORT_KEY in self._spec:
            self._spec = fold_export(self._spec, source)
        if problems := find_problems(self._spec, source):
            raise ValidationError(problems)
        super().__init__(freeze(document))

    @classmethod
    def load(cls, path: PathLike) -> "Workspace":
        """Read a JSON file, which may be gzipped or ``-`` for standard input."""
        return cls(read_json(path), source_name(path))

    @classmethod
    @public
    def build(
        cls,
        *,
        categories: Sequence[Category] = (),
        selection: str | None = None,
        components: Sequence[Component] = (),
        observed: Observed | None = None,
        name: str = "SR",
        channels: Sequence[Channel] = (),
        poi: str | Sequence[str] = "mu",
        parameters: Sequence[Mapping[str, Any]] = (),
        constraints: Sequence[Mapping[str, Any]] = (),
    ) -> "Workspace":
        """Build a workspace from the parts of one channel, from a list of channels, or from both.

        Args:
            categories: Each a ``Category``.
            components: The samples of that one channel.
            observed: Its counts.
            name: Its name.
            channels: Each a ``Channel``.
            poi: The name of the factor on each ``Signal``. A list of names makes it a measurement, in which a signal
                may have another of them as its ``normfactor``.
            constraints: Gaussian terms, each with a ``formula``, a ``mean`` and a ``sigma``.
            parameters: The measurement's settings, as the JSON has them.

        Example:
            >>> wz = fm.Background(yields=[35, 13], name="WZ", normsys={"theory": 0.2})
            >>> fm.Workspace.build(components=[fm.Signal(yields=[6, 12]), wz], observed=[47, 29])
            <Workspace: 0 categories; channels SR>
        """
        if components or observed is not None or selection is not None:
            if observed is None:
                raise InputError("components need observed counts; give observed={} if there are no events")
            channels = [Channel(name, components, observed, selection), *channels]
        return cls(compile_workspace(categories, channels, poi, parameters, constraints))

    def save(self, path: PathLike) -> None:
        """Write the JSON atomically, gzipped if the name ends in ``.gz``."""
        write_json(path, self)

    def to_dict(self) -> Json:
        """A copy that can be edited."""
        return dict(thaw(self))

    def __repr__(self) -> str:
        categories = plural(len(self._spec.get("categories", ())), "category", "categories")
        return f"<Workspace: {categories}; channels {listing(c['name'] for c in self._spec['channels'])}>"


def spec_of(workspace: Workspace) -> Json:
    """The workspace's JSON, not copied; for an export, that of the workspace it describes."""
    return workspace._spec
