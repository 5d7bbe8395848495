"""The base of all result objects."""

import dataclasses
import html
import logging
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

from fakemodel.support.tables import Table

log = logging.getLogger("fakemodel")

Progress = Callable[[str, int, int], None]
"""Called with what is being done, how much is done, and how much there is."""


def _plain(value: Any) -> Any:
    if isinstance(value, Record):
        return value.to_dict()
    if dataclasses.is_dataclass(value):
        return {field.name: _plain(getattr(value, field.name)) for field in dataclasses.fields(value)}
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if hasattr(value, "tolist"):
        return _plain(value.tolist())
    return None if isinstance(value, float) and not math.isfinite(value) else value


class Record:
    """A frozen dataclass that turns into JSON, and shows as tables in a terminal or a notebook."""

    def to_dict(self) -> dict[str, Any]:
        """The result in plain JSON types. What is undefined or infinite is ``None``."""
        fields = dataclasses.fields(self)  # type: ignore[arg-type]
        return {field.name: _plain(getattr(self, field.name)) for field in fields if field.repr}

    def tables(self) -> Sequence[Table]:
        return ()

    def __str__(self) -> str:
        return "\n\n".join(map(str, self.tables())) or repr(self)

    def _repr_html_(self) -> str:
        notes = [f"<p>Warning: {html.escape(text)}</p>" for text in getattr(self, "warnings", ())]
        return "".join([*(table.html() for table in self.tables()), *notes]) or html.escape(str(self))


R = TypeVar("R")


def announce(result: R) -> R:
    """Log a result's warnings, so that they are seen by those who read only its numbers."""
    for warning in getattr(result, "warnings", ()):
        log.warning(warning)
    return result
