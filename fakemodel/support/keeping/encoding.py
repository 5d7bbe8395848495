"""Results as JSON that loses nothing: not a tuple, an infinity or a type. Reading it builds records, and runs no
code."""

import base64
import dataclasses
import json
import sys
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from fakemodel.support.labels import Label

_PLAIN = (float, int, str, bool, type(None))
# Where the records of a result are defined.
_MODULES = (
    "fakemodel.results.",
    "fakemodel.inference.",
    "fakemodel.methods.",
    "fakemodel.efficiencies.",
    "fakemodel.objects.",
)


def _encoded(value: Any) -> Any:
    """A list starts with what it stands for."""
    kind = type(value)
    if kind in _PLAIN:
        return value
    if kind in (tuple, list):
        is_flat = all(type(item) is float for item in value)
        return [kind.__name__, *(value if is_flat else map(_encoded, value))]
    if isinstance(value, Mapping):
        return ["dict", *(_encoded(part) for pair in value.items() for part in pair)]
    if isinstance(value, Label):
        return ["label", str(value)]
    if isinstance(value, np.ndarray):
        return ["array", value.dtype.str, base64.b64encode(value.tobytes()).decode(), *value.shape]
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, range):
        return ["range", value.start, value.stop]
    names = (
        [field.name for field in dataclasses.fields(value)]
        if dataclasses.is_dataclass(value)
        else value._fields
    )
    return [
        "record",
        kind.__module__,
        kind.__name__,
        _encoded({name: getattr(value, name) for name in names}),
    ]


def _decoded(value: Any) -> Any:
    if type(value) is not list:
        return value
    kind, parts = value[0], [_decoded(part) if type(part) is list else part for part in value[1:]]
    if kind == "dict":
        return dict(zip(parts[::2], parts[1::2]))
    if kind == "array":
        return np.frombuffer(base64.b64decode(parts[1]), parts[0]).reshape(parts[2:])
    if kind == "record":
        record: Any = getattr(sys.modules[parts[0]], parts[1])
        if not (
            record.__module__.startswith(_MODULES)
            and (dataclasses.is_dataclass(record) or hasattr(record, "_fields"))
        ):
            raise ValueError(parts[1])
        return record(**parts[2])
    if kind == "label":
        return Label(parts[0])
    if kind == "range":
        return range(*parts)
    return {"tuple": tuple, "list": list}[kind](parts)


def encode(value: Any) -> bytes:
    return zlib.compress(json.dumps(_encoded(value), separators=(",", ":")).encode(), 1)


def decode(content: bytes | None) -> Any:
    """None if there is no content, or if it cannot be read."""
    try:
        return _decoded(json.loads(zlib.decompress(content))) if content else None
    except (ValueError, TypeError, LookupError, AttributeError, RecursionError, zlib.error):
        return None
