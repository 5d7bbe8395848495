"""Strict JSON documents: reading, writing, and naming a place in one."""

import json
import numbers
import re
from collections import Counter
from collections.abc import Collection, Mapping
from typing import Any

from fakemodel.errors import Problem, ValidationError
from fakemodel.support.files import PathLike, read_text, source_name, write_text
from fakemodel.support.wording import printable, quote

Json = dict[str, Any]
Place = tuple[str | int, ...]

LINE = 110  # characters
MAX_DEPTH = 32
MAX_NUMBER = 1e100
MAX_VALUES = 30_000_000
MAX_LISTED = 200_000  # lists or objects in one list
_TOO_DEEP = f"nested deeper than the limit of {MAX_DEPTH} levels"


class _Repeated(dict[str, Any]):
    """A JSON object in which the keys in ``repeated`` came more than once."""

    repeated: list[str]


def _object(pairs: list[tuple[str, Any]]) -> Json:
    result = dict(pairs)
    if len(result) == len(pairs):
        return result
    marked = _Repeated(result)
    marked.repeated = [key for key, times in Counter(key for key, _ in pairs).items() if times > 1]
    return marked


def describe(document: Any, place: Place) -> str:
    """A place as a user finds it, such as ``channels[0] "SR" > samples[1] "fakes" > data``."""
    parts: list[str] = []
    for step in place:
        try:
            document = document[step]
        except (LookupError, TypeError):
            document = None
        if isinstance(step, int):
            name = document.get("name") if isinstance(document, Mapping) else None
            head = parts.pop() if parts else ""
            parts.append(f"{head}[{step}]" + (f" {quote(name)}" if isinstance(name, str) else ""))
        else:
            parts.append(step if re.fullmatch(r"[\w$]{1,60}", step) else quote(step))
    return " > ".join(parts)


def _are_numbers(values: Collection[Any]) -> bool:
    """Whether all are plain, finite and within the limit."""
    for x in values:  # noqa: SIM110, as a generator takes twice as long
        if (type(x) is not float and type(x) is not int) or not -MAX_NUMBER <= x <= MAX_NUMBER:
            return False
    return True


def normalise(document: Any, source: str) -> Any:
    """A deep copy made of plain JSON types. Refuses NaN, repeated keys and deep nesting."""
    problems: list[Problem] = []

    def fault(place: Place, message: str) -> None:
        problems.append(Problem(describe(document, place), message, source))

    def copy(value: Any, place: Place) -> Any:
        kind = type(value)
        if kind is str or ((kind is float or kind is int) and -MAX_NUMBER <= value <= MAX_NUMBER):
            return value
        if value is None or isinstance(value, bool):
            return value
        if isinstance(value, str):
            return str(value)
        if kind is not dict and kind is not list and isinstance(value, int | float | numbers.Real):
            if not abs(float(min(max(value, -1e300), 1e300))) <= MAX_NUMBER:
                fault(place, "not a finite number" + (" (NaN)" if value != value else " (or above 1e100)"))
                return 0.0
            return int(value) if isinstance(value, int | numbers.Integral) else float(value)
        if len(place) >= MAX_DEPTH:
            raise ValidationError([Problem(describe(document, place[:4]), _TOO_DEEP, source)])
        if kind is dict or (kind is not list and isinstance(value, Mapping)):
            for key in getattr(value, "repeated", ()):
                fault(place, f"duplicate key {quote(key)}; keep one")
            if len(value) > 100 and set(map(type, value)) == {str} and _are_numbers(value.values()):
                return dict(value)
            return {
                str(key): item if type(item) is str else copy(item, (*place, str(key)))
                for key, item in value.items()
            }
        if isinstance(value, list | tuple):
            if _are_numbers(value):
                return list(value)
            if len(value) > MAX_LISTED:
                message = (
                    f"{len(value):,} entries; unless all are finite numbers, the limit is {MAX_LISTED:,}"
                )
                raise ValidationError([Problem(describe(document, place), message, source)])
            return [copy(item, (*place, i)) for i, item in enumerate(value)]
        if hasattr(value, "tolist"):
            return copy(value.tolist(), place)
        fault(place, f"must be JSON data (dicts, lists, numbers and text), not a {type(value).__name__}")
        return None

    result = copy(document, ())
    if problems:
        raise ValidationError(problems)
    return result


def _syntax_message(error: json.JSONDecodeError) -> str:
    before, after = error.doc[: error.pos].rstrip(), error.doc[error.pos :].strip()
    if not before and not after:
        return "the file is empty"
    if "trailing comma" in error.msg or (before.endswith(",") and after[:1] in ("]", "}")):
        return "trailing comma before a closing bracket; remove it"
    if "\n" not in after and (not after or error.msg.startswith("Unterminated")):
        return "the file ends before the JSON does; is it truncated?"
    return f"not valid JSON: {printable(error.msg).lower().removesuffix(' at')} at {quote(after[:20])}"


def read_json(path: PathLike) -> Any:
    return parse_json(read_text(path), source_name(path))


def parse_json(text: str, source: str) -> Any:
    containers = text.count("{") + text.count("[")
    if text.count(",") > MAX_VALUES or containers > max(1_000_000, len(text) / 20):
        raise ValidationError(
            [Problem("", "it has more entries than the limit for a file of its size", source)]
        )
    try:
        document = json.loads(text, object_pairs_hook=_object)
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        raise ValidationError([Problem(place, _syntax_message(error), source)]) from None
    except RecursionError:
        raise ValidationError([Problem("", _TOO_DEEP, source)]) from None
    except ValueError:
        raise ValidationError([Problem("", "a number has thousands of digits", source)]) from None
    return normalise(document, source)


def _count_down(document: Any, left: int) -> int:
    """``left`` less the number of its values. It stops counting below 0."""
    for item in (
        document.values() if isinstance(document, dict) else document if isinstance(document, list) else ()
    ):
        left = _count_down(item, left - 1)
        if left < 0:
            break
    return left


def dumps(document: Any, indent: str = "") -> str:
    """JSON with each short list or object on one line."""
    is_list = isinstance(document, list)
    if not (is_list or isinstance(document, dict)) or (
        is_list and all(isinstance(x, int | float) for x in document)
    ):
        return json.dumps(document, allow_nan=False)
    if (
        _count_down(document, LINE // 2) >= 0
        and len(flat := json.dumps(document, allow_nan=False)) + len(indent) <= LINE
    ):
        return flat
    inner = indent + "  "
    if isinstance(document, dict):
        lines = [f"{inner}{json.dumps(key)}: {dumps(item, inner)}" for key, item in document.items()]
    else:
        lines = [inner + dumps(item, inner) for item in document]
    opening, closing = ("[", "]") if is_list else ("{", "}")
    return f"{opening}\n" + ",\n".join(lines) + f"\n{indent}{closing}"


def write_json(path: PathLike, document: Any) -> None:
    write_text(path, dumps(document) + "\n")
