"""The ``validate`` command."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, cast

from fakemodel.commands.inputs import is_analysis
from fakemodel.errors import InputError, Problem, ValidationError
from fakemodel.likelihood.model import check_size
from fakemodel.support.api.public import public
from fakemodel.support.files import source_name
from fakemodel.support.json_documents import Json
from fakemodel.support.records import Record
from fakemodel.support.wording import quote
from fakemodel.workspace.document import spec_of
from fakemodel.workspace.loading import PatchLike, WorkspaceLike, points
from fakemodel.workspace.reading import read_setup

if TYPE_CHECKING:  # checking a workspace must not wait for the readers of ntuples
    from fakemodel.analysis.file.document import Analysis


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
        setup = read_setup(spec, measurement["name"])
        check_size(setup)
        yield from setup.warnings
        if setup.poi not in setup.parameters:
            yield f"no sample carries the parameter of interest {quote(setup.poi)}, so there can be no limit"


def _analysis_warnings(given: Any) -> list[str]:
    """This opens the maps, and reads the start of each sample."""
    from fakemodel.analysis.counting.files import check_names
    from fakemodel.analysis.file.document import open_analysis
    from fakemodel.analysis.file.planning import plan_of, with_lines
    from fakemodel.analysis.file.size import size_warnings
    from fakemodel.analysis.steps.measured_maps import measuring_plan

    analysis = open_analysis(given)
    plan = plan_of(analysis)
    with with_lines(analysis):
        for own in [measuring_plan(plan), plan] if plan.measurements else [plan]:
            for files in own.all_files:
                check_names(own, files, with_events=True)
    return [*plan.warnings, *size_warnings(plan)]


@public
def validate(
    *workspaces: "WorkspaceLike | Analysis", patch: PatchLike = None, patch_name: str | None = None
) -> ValidationResult:
    """Check workspaces or analyses, and report every error of each. With a patch set, checks all its points.

    Args:
        workspaces: Any number of workspaces or analyses.

    Example:
        >>> fm.validate(fm.example("simple")).valid
        True
    """
    errors: list[Problem] = []
    warnings: list[str] = []
    each_valid = []
    for workspace in workspaces:
        source = source_name(workspace) if isinstance(workspace, str | os.PathLike) else ""
        prefix, before = f"{source}: " if source and len(workspaces) > 1 else "", len(errors)
        try:
            if is_analysis(workspace):
                warnings += [prefix + text for text in _analysis_warnings(workspace)]
            else:
                for point in points(cast(WorkspaceLike, workspace), patch, patch_name):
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
