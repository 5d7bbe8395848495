"""The ``validate`` command."""

import os
from collections.abc import Iterator
from dataclasses import dataclass

from fakemodel.documents import Json
from fakemodel.errors import InputError, Problem, ValidationError
from fakemodel.files import source_name
from fakemodel.records import Record
from fakemodel.text import quote
from fakemodel.workspace.analysis import Analysis
from fakemodel.workspace.loading import PatchLike, WorkspaceLike, points, spec_of


@dataclass(frozen=True)
class ValidationResult(Record):
    valid: bool
    errors: tuple[Problem, ...]
    warnings: tuple[str, ...]

    def __str__(self) -> str:
        return "\n".join(map(str, self.errors)) or "valid"


def _warnings(spec: Json) -> Iterator[str]:
    for measurement in spec["measurements"]:
        analysis = Analysis(spec, measurement["name"])
        yield from analysis.warnings
        if analysis.poi not in analysis.parameters:
            yield f"no sample carries the parameter of interest {quote(analysis.poi)}, so there can be no limit"


def validate(
    *workspaces: WorkspaceLike, patch: PatchLike = None, patch_name: str | None = None
) -> ValidationResult:
    """Check workspaces, and report every error of each. With a patch set, checks all its points."""
    errors: list[Problem] = []
    warnings: list[str] = []
    for workspace in workspaces:
        is_named = len(workspaces) > 1 and isinstance(workspace, str | os.PathLike)
        prefix = f"{source_name(workspace)}: " if is_named else ""  # type: ignore[arg-type]
        try:
            for point in points(workspace, patch, patch_name):
                warnings += [prefix + text for text in _warnings(spec_of(point.workspace))]
        except ValidationError as error:
            errors += error.problems
        except InputError as error:
            errors.append(Problem("", str(error)))
    return ValidationResult(not errors, tuple(errors), tuple(dict.fromkeys(warnings)))
