"""Checking a document against one of the files in ``schemas/``, in plain words."""

import itertools
import json
from collections.abc import Iterator
from functools import cache
from typing import Any

import jsonschema_rs

from fakemodel.errors import Problem, ValidationError
from fakemodel.support.files import shipped
from fakemodel.support.json_documents import Json, Place, describe
from fakemodel.support.wording import listing, plural, printable, quote, suggest

_KINDS = {"array": "a list", "object": "an object", "integer": "a whole number", "boolean": "true or false"}
_COMPARISONS = {"minimum": "at least", "maximum": "at most", "exclusiveMinimum": "above"}
FORMAT_VERSION = 1  # of every kind of document
MOST_FAULTS = 5000
UNKNOWN_KEY = "unknown key"


@cache
def load_schema(name: str) -> Json:
    schema: Json = json.loads((shipped("schemas") / f"{name}.schema.json").read_text(encoding="utf-8"))
    return schema


@cache
def _quick_validator(name: str) -> Any:
    """A compiled validator, which passes the good documents."""
    return jsonschema_rs.Draft7Validator(load_schema(name))


def _is_valid(document: Any, name: str) -> bool:
    try:
        return bool(_quick_validator(name).is_valid(document))
    except ValueError:  # a value that it cannot hold, such as half of a surrogate pair
        return False


@cache
def _validator(name: str) -> Any:
    """The validator whose errors we put in words. Resolving references beforehand makes it several times as fast."""
    import jsonschema

    root = load_schema(name)

    def inline(part: Any) -> Any:
        if isinstance(part, list):
            return [inline(item) for item in part]
        if not isinstance(part, dict):
            return part
        if "$ref" in part:
            return inline(root["definitions"][part["$ref"].rsplit("/", 1)[1]])
        return {key: inline(item) for key, item in part.items() if key != "definitions"}

    return jsonschema.Draft7Validator(inline(root))


def _messages(error: Any) -> Iterator[str]:
    rule, wanted, value = error.validator, error.validator_value, error.instance
    shown = _KINDS["array" if isinstance(value, list) else "object"]
    if not isinstance(value, list | dict):
        shown = quote(value) if isinstance(value, str) else json.dumps(value)
    if rule == "additionalProperties":
        known = error.schema["properties"]
        yield from (f"{UNKNOWN_KEY} {quote(key)}{suggest(key, known)}" for key in value if key not in known)
    elif rule == "required":
        yield from (f"missing key {quote(key)}" for key in wanted if key not in value)
    elif rule == "type":
        kinds = [wanted] if isinstance(wanted, str) else wanted
        words = [_KINDS.get(kind, kind if kind == "null" else f"a {kind}") for kind in kinds]
        yield f"must be {' or '.join(words)}, not {shown}"
    elif rule == "enum":
        yield f"must be one of {listing(wanted, 12)}, not {shown}"
    elif rule == "const":
        yield f"must be {json.dumps(wanted)}, not {shown}"
    elif rule in _COMPARISONS:
        yield f"must be {_COMPARISONS[rule]} {wanted:g}, not {shown}"
    elif rule in ("minItems", "minProperties", "minLength"):
        yield "must not be empty" if wanted == 1 else f"needs {wanted} entries, has {len(value)}"
    elif rule in ("maxItems", "maxProperties"):
        yield f"{plural(len(value), 'entry', 'entries')}; the limit is {wanted:,}"
    elif rule == "maxLength":
        yield f"{plural(len(value), 'character')}; the limit is {wanted:,}"
    elif rule == "pattern":
        yield f"{shown} is not {error.schema['description']}"
    else:
        yield printable(error.message[:200])


def schema_faults(document: Any, name: str) -> list[tuple[Place, str]]:
    if _is_valid(document, name):
        return []
    faults = [
        (tuple(error.absolute_path), message)
        for error in itertools.islice(_validator(name).iter_errors(document), MOST_FAULTS)
        for message in _messages(error)
    ]
    return list(dict.fromkeys(faults))


def check_schema(document: Any, name: str, source: str) -> None:
    faults = schema_faults(document, name)
    if faults:
        raise ValidationError(Problem(describe(document, place), text, source) for place, text in faults)


def version_problems(spec: Any, key: str, source: str) -> list[Problem]:
    version = spec.get(key) if isinstance(spec, dict) else None
    if isinstance(version, int | float) and version > FORMAT_VERSION:
        message = (
            f"format version {version} is newer than this release reads ({FORMAT_VERSION}); upgrade fakemodel"
        )
        return [Problem(key, message, source)]
    return []
