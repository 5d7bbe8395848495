"""The ``validate`` command."""

from dataclasses import dataclass

from fakemodel.errors import InputError, Problem, ValidationError
from fakemodel.records import Record
from fakemodel.workspace.analysis import Analysis
from fakemodel.workspace.loading import PatchLike, WorkspaceLike, points, spec_of


@dataclass(frozen=True)
class ValidationResult(Record):
    valid: bool
    errors: tuple[Problem, ...]
    warnings: tuple[str, ...]

    def __str__(self) -> str:
        return "\n".join(map(str, self.errors)) or "valid"


def validate(
    *workspaces: WorkspaceLike, patch: PatchLike = None, patch_name: str | None = None
) -> ValidationResult:
    """Check workspaces, and report every error of each. With a patch set, checks all its points."""
    errors: list[Problem] = []
    warnings: list[str] = []
    for workspace in workspaces:
        try:
            for point in points(workspace, patch, patch_name):
                spec = spec_of(point.workspace)
                for measurement in spec["measurements"]:
                    warnings += Analysis(spec, measurement["name"]).warnings
        except ValidationError as error:
            errors += error.problems
        except InputError as error:
            errors.append(Problem("", str(error)))
    return ValidationResult(not errors, tuple(errors), tuple(dict.fromkeys(warnings)))
