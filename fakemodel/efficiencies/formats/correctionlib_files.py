"""Opening correctionlib's files, and letting it evaluate them."""

import json
import math
import re
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from fakemodel.errors import InputError
from fakemodel.support.arrays import Array
from fakemodel.support.extras import require
from fakemodel.support.files import PathLike, read_text, source_name
from fakemodel.support.json_documents import Json, parse_json
from fakemodel.support.wording import printable

_NO_VALUE = {"nodetype": "formula", "expression": "log(-1)", "parser": "TFormula", "variables": []}


@lru_cache(8)
def _parsed(text: str, source: str) -> Any:
    """An analysis may take dozens of corrections from one large file."""
    schema = require("correctionlib.schemav2", "events")
    # Older files write an open edge as Infinity.
    text = re.sub(r"(?<=[\[,\s])(-?)Infinity(?=\s*[,\]])", r'"\1inf"', text)
    try:
        return schema.CorrectionSet.model_validate(parse_json(text, source))
    except ValueError as error:
        cause = printable(" ".join(str(error).split())[:200])
        raise InputError(f"{source}: not a correctionlib file ({cause})") from None


def correction_set(path: PathLike) -> Any:
    return _parsed(read_text(path), source_name(path))


def corrections_in(path: PathLike) -> dict[str, Any]:
    return {correction.name: correction for correction in correction_set(path).corrections}


@lru_cache(256)
def compiled(text: str) -> Any:
    """The evaluator of a ``standalone`` text."""
    found = require("correctionlib", "events").CorrectionSet.from_string(text)
    return next(iter((found.compound or found).values()))


def standalone(source: str, corrections: Sequence[Any], compound: Any = None) -> str:
    """A file with one correction; or with a ``compound`` one, and those that it is made of."""
    spec = {"schema_version": 2, "corrections": [_plain(correction) for correction in corrections]}
    if compound:
        spec["compound_corrections"] = [_plain(compound)]
    text = json.dumps(spec)
    try:
        compiled(text)
    except (RuntimeError, ValueError, IndexError) as error:
        raise InputError(f"{source}: correctionlib cannot read it ({printable(str(error)[:200])})") from None
    return text


def _with_nan_outside(node: Json) -> Json:
    """NaN in place of an exception, where a node has no bin or key. That keeps the call on whole arrays."""
    if node.get("flow") == "error":
        node["flow"] = _NO_VALUE
    if node.get("nodetype") == "category" and node.get("default") is None:
        node["default"] = _NO_VALUE
    return node


def _plain(correction: Any) -> Any:
    text = correction.model_dump_json(exclude_unset=True)
    # After a transform, a NaN could be clamped into a bin.
    return json.loads(text, object_hook=None if '"transform"' in text else _with_nan_outside)


def _where_defined(evaluator: Any, arguments: list[Any], size: int) -> Array:
    """One entry without a value fails the whole call, so the entries are halved until it stands alone."""
    try:
        return np.full(size, evaluator.evaluate(*arguments), float)
    except (RuntimeError, IndexError, ValueError):
        if size <= 1:
            return np.full(size, math.nan)
    parts = []
    for start, stop in ((0, size // 2), (size // 2, size)):
        own = [values[start:stop] if np.ndim(values) else values for values in arguments]
        parts.append(_where_defined(evaluator, own, stop - start))
    return np.concatenate(parts)


def values_at(evaluator: Any, given: Sequence[Any], size: int) -> Array:
    """For each input an array or a constant. NaN where an entry is outside the bins, or has no key."""
    arguments = []
    for entry, values in zip(evaluator.inputs, given):
        if entry.type != "string" and np.ndim(values):
            values = np.nan_to_num(values).astype(np.int64 if entry.type == "int" else float, copy=False)
        elif entry.type != "string":
            values = int(values) if entry.type == "int" else float(values)
        arguments.append(values)
    return _where_defined(evaluator, arguments, size)


@lru_cache(256)
def uniform_edges(bins: int, low: float, high: float) -> tuple[float, ...]:
    """The least value that correctionlib puts in each bin. It multiplies and rounds, which for a value on an edge
    can give another bin than comparing it with that edge."""
    binning = {
        "nodetype": "binning",
        "input": "x",
        "edges": {"n": bins, "low": low, "high": high},
        "flow": "clamp",
    }
    numbering = {
        "name": "bin",
        "version": 1,
        "inputs": [{"name": "x", "type": "real"}],
        "output": {"name": "bin", "type": "real"},
        "data": binning | {"content": [float(b) for b in range(bins)]},
    }
    evaluator = compiled(json.dumps({"schema_version": 2, "corrections": [numbering]}))
    numbers, width = np.arange(1, bins), (high - low) / bins
    below, above = low + (numbers - 0.5) * width, low + (numbers + 0.5) * width
    for _ in range(70 if bins > 1 else 0):
        middle = (below + above) / 2
        is_reached = evaluator.evaluate(middle) >= numbers
        below, above = np.where(is_reached, below, middle), np.where(is_reached, middle, above)
    # The round number serves wherever it lies in the upper bin.
    rounded = np.array([float(f"{edge:.12g}") for edge in np.round(low + numbers * width, 12)])
    is_round = (rounded >= above) & (rounded - above < 1e-9 * width)
    return (low, *np.where(is_round, rounded, above).tolist(), high)
