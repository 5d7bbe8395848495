"""Selections on the numbers of tight and loose objects, in the notation of ATLAS FakeBkgTools."""

import re
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from fakemodel.errors import InputError
from fakemodel.support.arrays import Array
from fakemodel.support.wording import quote

MAX_OBJECTS = 6
_RANGE = re.compile(r"(?:=?(\d{1,3})-(\d{1,3})|(==?|[<>]=?)?(\d{1,3}))(\D.*)")


def parse_count(clause: str) -> tuple[range, str] | None:
    """The allowed counts and the thing counted: ``>=2T`` gives ``range(2, 1000), "T"``."""
    match = _RANGE.fullmatch("".join(clause.split()))
    if not match:
        return None
    low, high, relation, number, what = match.groups()
    if low:
        return range(int(low), int(high) + 1), what
    n = int(number)
    ranges = {">=": (n, 1000), ">": (n + 1, 1000), "<=": (0, n + 1), "<": (0, n)}
    return range(*ranges.get(relation, (n, n + 1))), what


def within(count: Any, allowed: range) -> Array:
    return np.asarray((count >= allowed.start) & (count < allowed.stop))


@dataclass(frozen=True)
class Selection:
    """Which events are tight. Each clause counts tight (``T``) or non-tight (``!T``) objects."""

    text: str
    clauses: tuple[tuple[range, str], ...]

    def passes(self, tight: Any, loose: Any) -> Array:
        result = np.ones(np.broadcast(tight, loose).shape, bool)
        for allowed, what in self.clauses:
            result &= within(tight if what == "T" else loose, allowed)
        return result

    def all_tight(self) -> "Selection":
        """The events that pass, and have no loose object."""
        return parse_selection(f"{self.text},0!T")

    def by_tight(self, objects: int) -> Array:
        """Whether an event of that many objects passes with 0, 1, ... of them tight."""
        tight = np.arange(objects + 1)
        return self.passes(tight, objects - tight)


@cache
def parse_selection(text: str) -> Selection:
    clauses = []
    for clause in text.split(","):
        parsed = parse_count(clause)
        if parsed is None or parsed[1] not in ("T", "!T"):
            raise InputError(f"cannot read {quote(clause.strip())}; write 2T, >=2T, <3T, 1-3T or 0!T")
        clauses.append(parsed)
    return Selection(text, tuple(clauses))
