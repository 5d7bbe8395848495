"""Wording shared by messages: quoted names, suggestions, lists."""

import difflib
import fnmatch
import itertools
import re
from collections.abc import Container, Iterable, Sequence

from fakemodel.errors import InputError


def printable(text: object) -> str:
    """The text with control characters spelled out, so that a name cannot drive a terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in str(text))


def quote(name: object) -> str:
    text = str(name)
    return f'"{printable(text[:200])}{"..." if len(text) > 200 else ""}"'


def listing(names: Iterable[object], most: int = 8) -> str:
    shown = [printable(name) for name in names]
    return ", ".join(shown[:most]) + (", ..." if len(shown) > most else "")


def suggest(name: object, known: Iterable[str]) -> str:
    """The tail of an "unknown name" message: the closest known name, or else the known ones."""
    names = list(known)
    close = difflib.get_close_matches(str(name)[:200], names, n=1)
    if close:
        return f"; did you mean {quote(close[0])}?"
    return f"; known: {listing(names)}" if names else ""


def plural(count: float, one: str, many: str = "") -> str:
    return f"{count:,.10g} {one if count == 1 else many or one + 's'}"


def spreadsheet_text(text: str) -> str:
    """Text for a CSV field, which a spreadsheet will not run as a formula."""
    text = printable(text)
    return f"'{text}" if text.lstrip()[:1] in ("=", "+", "-", "@") else text


def check_choice(option: str, value: object, allowed: Iterable[str]) -> None:
    choices = list(allowed)
    if value not in choices:
        raise InputError(f"{option} must be one of {listing(choices)}, not {quote(value)}")


def unused_name(name: str, taken: Container[str]) -> str:
    while name in taken:
        name += "_"
    return name


def safe_names(names: Iterable[str], reserved: Iterable[str] = ()) -> dict[str, str]:
    """For each name one of letters, digits and _ that starts with a letter. No two are equal, even in another
    letter case, and a name that is safe already is kept where possible."""
    names, taken, found = list(dict.fromkeys(names)), {name.lower() for name in reserved}, {}
    cleaned = {name: re.sub(r"[^A-Za-z0-9_]+", "_", name)[:120] for name in names}
    for name in sorted(names, key=lambda name: cleaned[name] != name):
        stem = cleaned[name] if cleaned[name][:1].isalpha() else f"x{cleaned[name]}"
        candidates = itertools.chain([stem], (f"{stem}_{n}" for n in itertools.count(2)))
        found[name] = next(text for text in candidates if text.lower() not in taken)
        taken.add(found[name].lower())
    return {name: found[name] for name in names}


def matching(patterns: Iterable[str], names: Sequence[str]) -> list[str]:
    """The ``names`` that these pick. One that is a name itself is no pattern."""
    found: list[str] = []
    for pattern in patterns:
        found += (
            [pattern] if pattern in names else [name for name in names if fnmatch.fnmatchcase(name, pattern)]
        )
    return list(dict.fromkeys(found))
