"""The exceptions that fakemodel raises on purpose."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

MOST_SHOWN = 30  # problems. More than that mostly have one cause, which a few show.
FEW = 5


class FakemodelError(Exception):
    """Base of all our errors. The message is meant for the user."""


class InputError(FakemodelError):
    """A file, an option or a model that cannot be used."""


class ImpossibleData(InputError):
    """Observed events that no sample of the model can produce."""


class FitError(FakemodelError):
    """A fit or a search that did not converge."""


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during the toys. ``result`` is what those made so far give."""

    def __init__(self, result: Any) -> None:
        super().__init__()
        self.result = result


@dataclass(frozen=True)
class Problem:
    """One fault in a document: where it is, and what is wrong."""

    path: str
    message: str
    source: str = ""

    def __str__(self) -> str:
        return ": ".join(part for part in (self.source, self.path, self.message) if part)


class ValidationError(InputError):
    """A document with one or more faults, all listed in ``problems``."""

    def __init__(self, problems: Iterable[Problem]) -> None:
        self.problems = tuple(problems)
        super().__init__(self.problems)

    def __str__(self) -> str:
        if len(self.problems) <= MOST_SHOWN:
            return "\n".join(map(str, self.problems))
        first = map(str, self.problems[:FEW])
        return "\n".join([*first, f"and {len(self.problems) - FEW:,} more, which the error's problems list"])
