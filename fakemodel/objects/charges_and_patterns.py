"""FakeBkgTools' full notation: ``selection`` with charges and explicit patterns, and ``process``."""

import re
from dataclasses import dataclass

import numpy as np

from fakemodel.errors import InputError
from fakemodel.objects.selection import (
    MAX_OBJECTS,
    Selection,
    outcome_of,
    outcomes,
    parse_count,
    parse_selection,
    within,
)
from fakemodel.support.arrays import Array
from fakemodel.support.wording import quote

_PATTERNS = re.compile(r"(!?T)+(\+(!?T)+)*")
_PROCESS = re.compile(r"([RF])(?:\[(T|!T|L)\])?")


class EventSelection:
    """``counts`` is the nearest selection on the numbers of tight and loose objects alone."""

    def __init__(self, text: str) -> None:
        self.text, self.signs = text, set[str]()
        self.patterns: list[Array] = []  # each (alternatives, objects): whether an object is loose
        self._tables: dict[int, Array] = {}
        clauses = []
        for clause in ("".join(part.split()) for part in text.split(",")):
            if clause in ("SS", "OS"):
                self.signs.add(clause)
            elif _PATTERNS.fullmatch(clause):
                rows = [[word == "!T" for word in re.findall("!?T", token)] for token in clause.split("+")]
                if len({len(row) for row in rows}) > 1 or len(rows[0]) > MAX_OBJECTS:
                    raise InputError(
                        f"the patterns in {quote(clause)} must have one length, of at most {MAX_OBJECTS}"
                    )
                self.patterns.append(np.array(rows))
                tight = (~self.patterns[-1]).sum(axis=1)
                clauses.append(f"{tight.min()}-{tight.max()}T" if np.ptp(tight) else f"{tight[0]}T")
            elif (parsed := parse_count(clause)) and parsed[1] in ("T", "!T"):
                clauses.append(clause)
            else:
                raise InputError(
                    f"selection: cannot read {quote(clause)}; write clauses such as >=2T, 0!T, SS, OS or TT+T!T"
                )
        self.counts: Selection = parse_selection(",".join(clauses) or ">=2T")
        if self.signs and any(self.counts.passes(np.arange(2)[:, None], np.arange(MAX_OBJECTS + 1)).ravel()):
            self.counts = parse_selection(f"{self.counts.text},>=2T")
        if not any(map(self.admits, range(1, MAX_OBJECTS + 1))):
            raise InputError(f"no event of 1 to {MAX_OBJECTS} objects can pass the selection {quote(text)}")

    def admits(self, objects: int) -> bool:
        """Whether an event of that many loose objects could pass."""
        fits = all(pattern.shape[1] == objects for pattern in self.patterns)
        return objects > 0 and fits and bool(self.counts.by_tight(objects).any())

    @property
    def with_signs(self) -> Selection:
        """All of it but the patterns."""
        return parse_selection(",".join([self.counts.text, *sorted(self.signs)]))

    def table(self, objects: int) -> Array:
        """(charges, outcomes): whether an event passes. Both are numbered as ``outcomes`` does it."""
        if objects not in self._tables:
            loose = outcomes(objects)
            table = self.with_signs.by_outcome(loose) & self.admits(objects)
            for pattern in self.patterns if self.admits(objects) else ():
                table &= np.isin(np.arange(len(loose)), outcome_of(pattern))
            self._tables[objects] = table
        return self._tables[objects]


@dataclass(frozen=True)
class Process:
    """Which events count as the fake background. Each clause counts real or fake objects."""

    clauses: frozenset[tuple[range, str, str]]

    def holds(self, loose: Array, fake: Array) -> Array:
        result = np.ones(len(loose), bool)
        for allowed, nature, among in self.clauses:
            counted = {"T": ~loose, "!T": loose, "L": True}[among] & (fake == (nature == "F"))
            result &= within(counted.sum(axis=1), allowed)
        return result


def parse_process(text: str) -> Process:
    clauses = set()
    for clause in text.split(","):
        parsed = parse_count(clause)
        if not parsed or not (match := _PROCESS.fullmatch(parsed[1])):
            raise InputError(
                f"process: cannot read {quote(clause.strip())}; write clauses such as >=1F[L], 0R or 1-2F[!T]"
            )
        clauses.add((parsed[0], match[1], match[2] or "T"))
    return Process(frozenset(clauses))
