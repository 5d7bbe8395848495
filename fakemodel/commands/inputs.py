"""Telling an analysis from a workspace, for the commands that take both."""

import os
import re
from collections.abc import Mapping

from fakemodel.support.files import first_bytes, read_bytes, read_text


def is_analysis(given: object) -> bool:
    if isinstance(given, Mapping):
        return "fakemodel_analysis" in given
    if not isinstance(given, str | os.PathLike):
        from fakemodel.analysis.file.document import Analysis

        return isinstance(given, Analysis)
    name = os.fspath(given)
    if name.lower().endswith((".yaml", ".yml")):
        return True
    is_text = (
        os.path.isfile(name) and first_bytes(name) not in (b"root", b"PAR1") and not name.endswith(".csv")
    )
    return is_text and bool(re.search(rb'fakemodel_analysis"?\s*:', read_bytes(name)))


def is_workspace(given: object) -> bool:
    """What is neither is read as an analysis, whose errors then say what it lacks."""
    if isinstance(given, Mapping):
        return "channels" in given
    if not isinstance(given, str | os.PathLike) or is_analysis(given):
        return False
    return os.path.isfile(given) and '"channels"' in read_text(given)
