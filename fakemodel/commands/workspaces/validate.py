"""The ``validate`` command."""

import os
from collections.abc import Iterator
from dataclasses import dataclass

from fakemodel.errors import InputError, Problem, ValidationError
from fakemodel.likelihood.model import check_size
from fakemodel.support.files import source_name
from fakemodel.support.json_documents import Json
from fakemodel.support.records import Record
from fakemodel.support.wording import quote
from fakemodel.workspace.loading import PatchLike, WorkspaceLike, points, spec_of
from fakemodel.workspace.setup import Setup


@dataclass(frozen=True)
class ValidationResult(Record):
    valid: bool
    errors: tuple[Problem, ...]
    warnings: tuple[str, ...]
    each_valid: tuple[bool, ...] = ()  # for each workspace, in the order given

    def __str__(self) -> str:
        return "\n".join(map(str, self.errors)) or "valid"


def _warnings(spec: Json) -> Iterator[str]:
    for measurement in spec["measurements"]:
        setup = Setup(spec, measurement["name"])
        check_size(setup)
        yield from setup.warnings
        if setup.poi not in setup.parameters:
            yield f"no sample carries the parameter of interest {quote(setup.poi)}, so there can be no limit"


def validate(
    *workspaces: WorkspaceLike, patch: PatchLike = None, patch_name: str | None = None
) -> ValidationResult:
    """Check workspaces, and report every error of each. With a patch set, checks all its points."""
    errors: list[Problem] = []
    warnings: list[str] = []
    each_valid = []
    for workspace in workspaces:
        source = source_name(workspace) if isinstance(workspace, str | os.PathLike) else ""
        prefix, before = f"{source}: " if source and len(workspaces) > 1 else "", len(errors)
        try:
            for point in points(workspace, patch, patch_name):
                try:
                    warnings += [prefix + text for text in _warnings(spec_of(point.workspace))]
                except InputError as error:
                    errors.append(Problem("", str(error), source))
        except ValidationError as error:
            errors += error.problems
        except InputError as error:
            errors.append(Problem("", str(error)))
        each_valid.append(len(errors) == before)
    return ValidationResult(
        not errors, tuple(dict.fromkeys(errors)), tuple(dict.fromkeys(warnings)), tuple(each_valid)
    )
