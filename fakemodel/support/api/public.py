"""What makes a function or a class public: a docstring with every argument, and a short error for a wrong one."""

import collections.abc
import contextlib
import dataclasses
import functools
import inspect
import numbers
import os
import re
import textwrap
import types
import typing
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from fakemodel.errors import InputError
from fakemodel.support.api.arguments import SHARED_ARGUMENTS

Public = TypeVar("Public", bound=Callable[..., Any])

_WORDS = {
    type(None): "None",
    str: "text",
    bool: "True or False",
    int: "a whole number",
    float: "a number",
    os.PathLike: "a path",
    collections.abc.Callable: "a function",
}


def _alternatives(hint: Any) -> tuple[Any, ...]:
    return typing.get_args(hint) if typing.get_origin(hint) in (typing.Union, types.UnionType) else (hint,)


def _fits(value: Any, hint: Any) -> bool:
    """Leniently: any numbers will do for a sequence of them, and whatever has no name that a user would know."""
    kind, parts = typing.get_origin(hint) or hint, typing.get_args(hint)
    if len(_alternatives(hint)) > 1:
        return any(_fits(value, alternative) for alternative in parts)
    if kind is collections.abc.Mapping:
        return hasattr(value, "items") and all(_fits(item, parts[1]) for _, item in value.items())
    if kind in (collections.abc.Sequence, tuple):
        if isinstance(value, str | Mapping) or not isinstance(value, collections.abc.Iterable):
            return False
        return not isinstance(value, list | tuple) or all(_fits(item, parts[0]) for item in value)
    if kind in (int, float, bool):
        return isinstance(value, numbers.Real) or getattr(value, "shape", None) == ()
    return kind is Any or not isinstance(kind, type) or isinstance(value, kind)


def _in_words(hint: Any) -> str:
    kind, parts = typing.get_origin(hint) or hint, typing.get_args(hint)
    if len(_alternatives(hint)) > 1:
        return " or ".join(dict.fromkeys(_in_words(part) for part in parts if part is not type(None)))
    if kind is collections.abc.Mapping:
        return "a dict" if parts[1] is Any else f"a dict by name (of {_in_words(parts[1])})"
    if kind in (collections.abc.Sequence, tuple):
        return "a list" if parts[0] is Any else f"a list (of {_in_words(parts[0])})"
    return _WORDS.get(kind) or f"a {getattr(kind, '__name__', kind)}"


def _check(owner: str, values: Mapping[str, Any], hints: Mapping[str, Any]) -> None:
    for name, value in values.items():
        if name in hints and not _fits(value, hints[name]):
            shown = textwrap.shorten(repr(value)[:200], 60, placeholder=" ...")
            raise InputError(f"{owner}: {name} must be {_in_words(hints[name])}, not {shown}") from None


_hints: Callable[[Any], dict[str, Any]] = functools.cache(typing.get_type_hints)


def check_fields(record: Any) -> None:
    """For a dataclass that is read only later, far from the line that made it."""
    values = {field.name: getattr(record, field.name) for field in dataclasses.fields(record)}
    _check(type(record).__name__, values, _hints(type(record)))


def _explained(function: Callable[..., Any], owner: str) -> Callable[..., Any]:
    """The arguments are judged only once the call has failed, so whatever works goes on working."""

    @functools.wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        try:
            return function(*arguments, **keywords)
        except (TypeError, AttributeError, ValueError, LookupError):
            with contextlib.suppress(NameError):  # a type that is imported only when it is needed
                signature = inspect.signature(function)
                try:
                    given = signature.bind(*arguments, **keywords).arguments
                except TypeError:  # Python has said that well
                    given = {}
                single = {
                    name: x for name, x in given.items() if signature.parameters[name].kind.name[:3] != "VAR"
                }
                _check(owner, single, _hints(inspect.unwrap(function)))
            raise

    return call


def _with_shared_arguments(target: Callable[..., Any]) -> str:
    """Its docstring lists the arguments that are its own, and gains the others."""
    text = inspect.cleandoc(target.__doc__ or "")
    head, _, example = text.partition("\n\nExample:")
    body, _, listed = head.partition("\n\nArgs:\n")
    specific = dict(re.findall(r"^    (\w+): (.*(?:\n {8}.*)*)", listed, re.MULTILINE))
    words = SHARED_ARGUMENTS | specific
    lines = [f"    {name}: {words[name]}" for name in inspect.signature(target).parameters if name in words]
    return "\n".join([body, "", "Args:", *lines, "", f"Example:{example}"])


def public(target: Public) -> Public:
    documented = _with_shared_arguments(target)
    if isinstance(target, type):
        target.__init__ = _explained(target.__init__, target.__name__)  # type: ignore[misc]
    else:
        target = typing.cast(Public, _explained(target, target.__name__))
    target.__doc__ = documented
    return target
