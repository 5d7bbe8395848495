"""The ``Analysis`` class."""

import copy
import os
import re
from collections.abc import Mapping
from typing import Any

from fakemodel.analysis.file.checks import analysis_faults
from fakemodel.errors import Problem, ValidationError
from fakemodel.support.files import PathLike, source_name, write_text
from fakemodel.support.json_documents import Json, Place, describe, dumps, normalise
from fakemodel.support.schema import UNKNOWN_KEY, schema_faults, version_problems
from fakemodel.support.wording import listing
from fakemodel.support.yaml_documents import Lines, read_yaml, yaml_text

ANALYSIS_KEY = "fakemodel_analysis"


class Analysis:
    """A valid analysis: samples, regions and systematics, with the keys of the analysis file.

    They may be given as a mapping or as keywords. Paths are relative to ``folder``. Raises ``ValidationError``
    with every fault; the files of events and maps are first opened by ``validate`` or ``run``.
    """

    def __init__(self, spec: Mapping[str, Any] | None = None, *, folder: PathLike = ".", **keys: Any) -> None:
        self._adopt(normalise({ANALYSIS_KEY: 1, **(spec or {}), **keys}, ""), folder, "", {})

    @classmethod
    def load(cls, path: PathLike) -> "Analysis":
        """Read a YAML or JSON file."""
        analysis, (spec, lines) = cls.__new__(cls), read_yaml(path)
        analysis._adopt(spec, os.path.dirname(path), source_name(path), lines)
        return analysis

    def _adopt(self, spec: Any, folder: PathLike, source: str, lines: Lines) -> None:
        self._spec: Json = spec
        self._folder, self._source, self._lines = os.fspath(folder), source, lines
        if newer := version_problems(spec, ANALYSIS_KEY, source):
            raise ValidationError(newer)
        if faults := schema_faults(spec, "analysis") or list(analysis_faults(spec)):
            raise self._error(*faults)

    def _error(self, *faults: tuple[Place, str]) -> ValidationError:
        problems = []
        for place, message in faults:
            unknown = re.match(rf'{UNKNOWN_KEY} "(.*?)"', message)
            exact = (*place, unknown[1]) if unknown else place
            line = next(
                (self._lines[exact[:n]] for n in range(len(exact), -1, -1) if exact[:n] in self._lines), None
            )
            path = ": ".join(filter(None, [f"line {line}" if line else "", describe(self._spec, place)]))
            problems.append(Problem(path, message, self._source))
        return ValidationError(problems)

    def to_dict(self) -> Json:
        """A copy that can be edited."""
        return copy.deepcopy(self._spec)

    def save(self, path: PathLike) -> None:
        """Write it atomically: as JSON if the name ends in ``.json``, else as YAML. Paths stay as they are."""
        write_text(
            path, dumps(self._spec) + "\n" if os.fspath(path).endswith(".json") else yaml_text(self._spec)
        )

    def __repr__(self) -> str:
        samples, regions = (
            listing(entry["name"] for entry in self._spec[key]) for key in ("samples", "regions")
        )
        return f"<Analysis: samples {samples}; regions {regions}>"


AnalysisLike = Analysis | Mapping[str, Any] | PathLike


def open_analysis(given: AnalysisLike) -> Analysis:
    if isinstance(given, Analysis):
        return given
    return Analysis(given) if isinstance(given, Mapping) else Analysis.load(given)
