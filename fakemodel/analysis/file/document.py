"""The ``Analysis`` class."""

import dataclasses
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from fakemodel.analysis.file.checks import analysis_faults
from fakemodel.analysis.file.in_memory import InMemory
from fakemodel.analysis.file.regions import with_edges_listed
from fakemodel.analysis.file.systematic_checks import with_patterns_matched
from fakemodel.analysis.measurements.checks import parameter_faults
from fakemodel.errors import InputError, Problem, ValidationError
from fakemodel.support.api.public import public
from fakemodel.support.files import PathLike, relative_to, source_name, write_text
from fakemodel.support.json_documents import Json, Place, describe, dumps, normalise
from fakemodel.support.schema import UNKNOWN_KEY, schema_faults, version_problems
from fakemodel.support.wording import listing
from fakemodel.support.yaml_documents import Lines, read_yaml, yaml_text

ANALYSIS_KEY = "fakemodel_analysis"


@dataclass(frozen=True)
class Document:
    """The keys of an analysis, and where they stand."""

    spec: Json
    folder: str  # that its paths are relative to
    source: str
    lines: Lines
    in_memory: InMemory = field(default_factory=InMemory)
    as_written: Json = field(default_factory=dict)  # once it is checked, ``spec`` has its patterns matched

    def checked(self) -> "Document":
        if newer := version_problems(self.spec, ANALYSIS_KEY, self.source):
            raise ValidationError(newer)
        if faults := schema_faults(self.spec, "analysis"):
            raise self.error(*faults)
        spec = with_edges_listed(with_patterns_matched(self.spec))
        if faults := list(analysis_faults(spec)) or list(parameter_faults(spec)):
            raise self.error(*faults)
        return dataclasses.replace(self, spec=spec, as_written=self.spec)

    @property
    def eras(self) -> dict[str, Json]:
        """By name. An analysis without eras has one, whose name is empty."""
        whole = {key: self.spec[key] for key in ("luminosity",) if key in self.spec}
        return {str(era["name"]): era for era in self.spec.get("eras", ())} or {"": whole}

    @property
    def luminosity(self) -> float | None:
        parts = [era.get("luminosity", 0) for era in self.eras.values()]
        return sum(parts) if all(parts) else None

    @property
    def systematics(self) -> list[Json]:
        return list(self.spec.get("systematics", ()))

    def path(self, text: str, era: str = "") -> str:
        return relative_to(self.folder, text.replace("{era}", era))

    @contextmanager
    def at(self, *place: str | int) -> Iterator[None]:
        """An ``InputError`` within it gets the line of this entry."""
        try:
            yield
        except InputError as error:
            raise self.error((place, str(error))) from None

    def _line(self, place: Place) -> int | None:
        """That of the entry, or else of the nearest one that holds it."""
        while place and place not in self.lines:
            place = place[:-1]
        return self.lines.get(place)

    def error(self, *faults: tuple[Place, str]) -> ValidationError:
        problems = []
        for place, message in faults:
            unknown = re.match(rf'{UNKNOWN_KEY} "(.*?)"', message)
            line = self._line((*place, unknown[1]) if unknown else place)
            path = ": ".join(filter(None, [f"line {line}" if line else "", describe(self.spec, place)]))
            problems.append(Problem(path, message, self.source))
        return ValidationError(problems)


@public
class Analysis:
    """A valid analysis: samples, regions and systematics, with the keys of the analysis file.

    ``files`` may be paths, or events in memory as ``build`` takes them. Maps may be ``Efficiencies``, DataFrames or
    ``hist`` objects. Raises ``ValidationError`` with every fault; files are first opened by ``validate`` or ``run``.

    Args:
        spec: The keys as a mapping.
        folder: What its paths are relative to.
        keys: The keys as keywords.

    Example:
        >>> events = {"event": [1, 2, 3], "flavour": ["el"] * 3, "pt": [20, 30, 40], "tight": [1, 0, 0]}
        >>> analysis = fm.Analysis(
        ...     efficiencies={"real.el": 0.9, "fake.el": 0.2},
        ...     samples=[{"name": "data", "role": "data", "files": events}],
        ...     regions=[{"name": "SR", "selection": "1T"}],
        ... )
        >>> fm.build(analysis)
        <Workspace: 1 category; channels SR>
    """

    def __init__(self, spec: Mapping[str, Any] | None = None, *, folder: PathLike = ".", **keys: Any) -> None:
        given, in_memory = {ANALYSIS_KEY: 1, **(spec or {}), **keys}, InMemory()
        eras = given["eras"] if isinstance(given.get("eras"), list | tuple) else ()
        names = {str(era.get("name")) for era in eras if isinstance(era, Mapping)}
        plain = normalise(in_memory.taken_from(given, names), "")
        self._document = Document(plain, os.fspath(folder), "", {}, in_memory).checked()

    @classmethod
    def load(cls, path: PathLike) -> "Analysis":
        """Read a YAML or JSON file."""
        spec, lines = read_yaml(path)
        analysis = cls.__new__(cls)
        analysis._document = Document(spec, os.path.dirname(path), source_name(path), lines).checked()
        return analysis

    def to_dict(self) -> Json:
        """A copy that can be edited."""
        return dict(self._document.in_memory.put_back(self._document.as_written))

    def save(self, path: PathLike) -> None:
        """Write it atomically: as JSON if the name ends in ``.json``, else as YAML. Paths stay as they are."""
        if self._document.in_memory:
            raise InputError(
                "this analysis has events or maps in memory, which a file cannot hold; give their paths"
            )
        write_text(
            path,
            dumps(self._document.as_written) + "\n"
            if os.fspath(path).endswith(".json")
            else yaml_text(self._document.as_written),
        )

    def __repr__(self) -> str:
        samples, regions = (
            listing(entry["name"] for entry in self._document.spec[key]) for key in ("samples", "regions")
        )
        return f"<Analysis: samples {samples}; regions {regions}>"


AnalysisLike = Analysis | Mapping[str, Any] | PathLike


def open_analysis(given: AnalysisLike) -> Document:
    if not isinstance(given, Analysis):
        given = Analysis(given) if isinstance(given, Mapping) else Analysis.load(given)
    return given._document
