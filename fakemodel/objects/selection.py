"""Selections on the numbers and charges of tight and loose objects, in the notation of ATLAS FakeBkgTools."""

import dataclasses
import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from fakemodel.errors import InputError
from fakemodel.objects.categories import Category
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


@cache
def outcomes(objects: int) -> Array:
    """(2^objects, objects): whether each object is loose. Row i has the bits of i, the first object's lowest."""
    return np.asarray(np.arange(2**objects)[:, None] >> np.arange(objects) & 1 == 1)


def outcome_of(flags: Array) -> Array:
    """The row of ``outcomes`` for each row of flags."""
    return np.asarray(flags @ (1 << np.arange(flags.shape[-1])))


@dataclass(frozen=True)
class Selection:
    """Which events are tight. Each clause counts tight (``T``) or non-tight (``!T``) objects.

    Of the ``signs``, SS asks for a tight pair of the same charge, and OS for one of opposite charges.
    """

    text: str
    clauses: tuple[tuple[range, str], ...]
    signs: frozenset[str] = frozenset()
    negative: tuple[bool, ...] = ()  # by category, once ``with_charges`` has told it

    def with_charges(self, categories: Iterable[Category]) -> "Selection":
        """A category without a charge counts as positive."""
        return dataclasses.replace(self, negative=tuple(category.charge == -1 for category in categories))

    def is_negative(self, category: Array) -> Array:
        """False throughout if charges do not matter."""
        return np.array(self.negative)[category] if self.signs else np.zeros(category.shape, bool)

    def passes(self, tight: Any, loose: Any) -> Array:
        """By the numbers of objects alone."""
        result = np.ones(np.broadcast(tight, loose).shape, bool)
        for allowed, what in self.clauses:
            result &= within(tight if what == "T" else loose, allowed)
        return result & (tight >= 2) if self.signs else result

    def accepts(self, is_tight: Array, is_loose: Array, is_negative: Array) -> Array:
        """For arrays whose last axis runs over the objects of an event."""
        tight = is_tight.sum(axis=-1)
        result = self.passes(tight, is_loose.sum(axis=-1))
        minus = (is_tight & is_negative).sum(axis=-1) if self.signs else 0
        if "SS" in self.signs:
            result = result & ((minus > 1) | (tight - minus > 1))
        if "OS" in self.signs:
            result = result & (minus > 0) & (tight - minus > 0)
        return result

    def by_outcome(self, is_negative: Array) -> Array:
        """(events, outcomes), from each event's charges (events, objects)."""
        loose = outcomes(is_negative.shape[1])
        return np.broadcast_to(
            self.accepts(~loose, loose, is_negative[:, None]), (len(is_negative), len(loose))
        )

    def all_tight(self) -> "Selection":
        """The events that pass, and have no loose object."""
        return dataclasses.replace(parse_selection(f"{self.text},0!T"), negative=self.negative)

    def by_tight(self, objects: int) -> Array:
        """Whether an event of that many objects can pass with 0, 1, ... of them tight."""
        tight = np.arange(objects + 1)
        return self.passes(tight, objects - tight)


@cache
def parse_selection(text: str) -> Selection:
    clauses, signs = [], set()
    for clause in text.split(","):
        parsed = parse_count(clause)
        if clause.strip() in ("SS", "OS"):
            signs.add(clause.strip())
        elif parsed is None or parsed[1] not in ("T", "!T"):
            raise InputError(f"cannot read {quote(clause.strip())}; write 2T, >=2T, <3T, 1-3T, 0!T, SS or OS")
        else:
            clauses.append(parsed)
    return Selection(text, tuple(clauses), frozenset(signs))
