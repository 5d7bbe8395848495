"""The entries of the collections in one chunk of events. Each field is worked out when it is first used."""

import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import cached_property

import numpy as np
from scipy.special import comb

from fakemodel.errors import InputError
from fakemodel.ntuples.chunks import Chunk, Column, UnknownName
from fakemodel.ntuples.collections.definitions import MEMBERS, ROW
from fakemodel.ntuples.expressions import CALL, Lookup, evaluate
from fakemodel.ntuples.kinematics import MOMENTUM_FIELDS, Sums, four_vectors
from fakemodel.ntuples.operators import truth
from fakemodel.support.arrays import Array, offsets
from fakemodel.support.extras import require
from fakemodel.support.wording import listing, quote, suggest

MOST_COMBINATIONS = 20_000  # of one event
MOST_AT_ONCE = 60_000_000  # of one chunk


class Things(ABC):
    """A list of them in each event."""

    counts: Array

    @abstractmethod
    def find(self, name: str, text: bool) -> Column | None:
        """None if they have no such field."""

    @abstractmethod
    def fields(self) -> list[str]:
        """For the message about an unknown one."""

    @cached_property
    def four_vectors(self) -> Array:
        columns = [self.find(name, False) for name in MOMENTUM_FIELDS]
        if lacking := [name for name, column in zip(MOMENTUM_FIELDS, columns) if column is None]:
            raise InputError(f"the members of a combination need {listing(lacking)}")
        return four_vectors(*(column.filled(math.nan).spread(self.counts) for column in columns if column))


class Stored(Things):
    """The branches with one prefix. Without lists, as for the missing momentum, each event has one entry."""

    def __init__(self, chunk: Chunk, prefix: str, names_of_pt: Collection[str]) -> None:
        """``names_of_pt`` are the branches that their pT is made from."""
        self._chunk, self._prefix = chunk, prefix
        branches = [prefix + name for name in sorted(names_of_pt) if chunk.has(prefix + name)]
        counts = chunk.column(branches[0] if branches else prefix + "pt").counts
        self.counts = np.ones(chunk.size, np.int64) if counts is None else counts

    def find(self, name: str, text: bool) -> Column | None:
        if self._chunk.has(self._prefix + name):
            column = self._chunk.column(self._prefix + name, text)
            return (
                column
                if column.counts is not None or not self._prefix
                else Column(column.spread(self.counts), self.counts)
            )
        return Column(np.zeros(self.counts.sum()), self.counts) if name == "mass" else None

    def fields(self) -> list[str]:
        prefix = self._chunk.fold(self._prefix)
        return [name.removeprefix(prefix) for name in self._chunk.names if name.startswith(prefix)]


class Chosen(Things):
    """Some ``rows`` of others. The numbers of those for which the choice ``is_unknown`` are NaN."""

    def __init__(self, whole: Things, rows: Array, counts: Array, is_unknown: Array | None = None) -> None:
        self.whole, self.rows, self.counts, self._is_unknown = whole, rows, counts, is_unknown
        self._found: dict[tuple[str, bool], Column | None] = {}

    def _taken(self, column: Column | None) -> Column | None:
        if column is None or column.counts is None:
            return column
        values = column.spread(self.whole.counts).take(self.rows)
        if self._is_unknown is not None and values.dtype.kind in "biuf":
            values = np.where(self._is_unknown, math.nan, values)
        return Column(values, self.counts, None if column.missing is None else column.missing.take(self.rows))

    def find(self, name: str, text: bool) -> Column | None:
        if (name, text) not in self._found:
            self._found[name, text] = self._taken(self.whole.find(name, text))
        return self._found[name, text]

    def fields(self) -> list[str]:
        return self.whole.fields()


class Combinations(Things):
    """Members from one source make each set once, in their order there."""

    def __init__(self, sources: Sequence[Things], chunk: Chunk) -> None:
        repeats = Counter(sources)
        sizes = [comb(source.counts, number) for source, number in repeats.items()]
        self._check_size(np.prod(sizes, axis=0), chunk)
        self.counts, rows = np.ones(chunk.size, np.int64), dict[Things, list[Array]]()
        for (source, number), size in zip(repeats.items(), sizes):
            sets, counts = self._sets_of(source, number), np.rint(size).astype(np.int64)
            if rows:
                before, now = self._each_with_each(self.counts, counts)
                rows = {known: [own[before] for own in members] for known, members in rows.items()}
                sets = [own[now] for own in sets]
            rows[source], self.counts = sets, self.counts * counts
        self._members = {
            name: Chosen(source, rows[source].pop(0), self.counts) for name, source in zip(MEMBERS, sources)
        }
        self._found: dict[str, Column] = {}

    @staticmethod
    def _check_size(counts: Array, chunk: Chunk) -> None:
        cure = "cut the collections of its members, or take their leading entries, as in jets[:8]"
        if counts.max(initial=0) > MOST_COMBINATIONS:
            where = chunk.describe(int(counts.argmax()))
            raise InputError(
                f"{where} has {counts.max():,.0f} combinations, and the limit is {MOST_COMBINATIONS:,}; {cure}"
            )
        if counts.sum() > MOST_AT_ONCE:
            raise InputError(
                f"its events have {counts.mean():,.0f} combinations on average, which is too many; {cure}"
            )

    @staticmethod
    def _sets_of(source: Things, number: int) -> list[Array]:
        ak = require("awkward", "events")
        rows = ak.unflatten(np.arange(source.counts.sum()), source.counts)
        return [ak.to_numpy(ak.flatten(member)) for member in ak.unzip(ak.combinations(rows, number))]

    @staticmethod
    def _each_with_each(first: Array, second: Array) -> tuple[Array, Array]:
        """The rows in two lists with these lengths."""
        owner = np.repeat(np.arange(len(first)), first * second)
        in_first, in_second = np.divmod(np.arange(len(owner)) - offsets(first * second)[owner], second[owner])
        return offsets(first)[owner] + in_first, offsets(second)[owner] + in_second

    @cached_property
    def _sums(self) -> Sums:
        return Sums([(own.whole.four_vectors, own.rows) for own in self._members.values()])

    def find(self, name: str, text: bool) -> Column | None:
        member, _, rest = name.partition(".")
        if member in self._members and rest:
            return self._members[member].find(rest, text)
        if name in MOMENTUM_FIELDS and name not in self._found:
            self._found[name] = Column(self._sums.field(name), self.counts)
        return self._found.get(name)

    def fields(self) -> list[str]:
        return [
            *MOMENTUM_FIELDS,
            *(f"{name}.{own}" for name, member in self._members.items() for own in member.fields()),
        ]


class WithVariables(Things):
    """In its expressions a name is its variable, else its field, else the event's."""

    def __init__(
        self,
        things: Things,
        variables: Mapping[str, str],
        of_event: Lookup,
        call: Callable[[str, Lookup], Column],
    ) -> None:
        self._things, self._variables, self._of_event, self._call = things, variables, of_event, call
        self.counts = things.counts
        self._found: dict[tuple[str, bool], Column] = {}

    def find(self, name: str, text: bool) -> Column | None:
        if name not in self._variables:
            return self._things.find(name, text)
        if (name, text) not in self._found:
            self._found[name, text] = as_lists(
                evaluate(self._variables[name], self.lookup, text), self.counts
            )
        return self._found[name, text]

    def fields(self) -> list[str]:
        return [*self._variables, *self._things.fields()]

    def lookup(self, name: str, text: bool) -> Column:
        if name.startswith(CALL):
            return self._call(name, self.lookup)
        if found := self.find(name, text):
            return found
        try:
            return self._of_event(name, text)
        except UnknownName:
            raise UnknownName(f"it has no field {quote(name)}{suggest(name, self.fields())}") from None


def as_lists(column: Column, counts: Array) -> Column:
    missing = None if column.missing is None else Column(column.missing, column.counts).spread(counts)
    return Column(column.spread(counts), counts, missing)


def passing(things: WithVariables, cut: str | None, in_order: bool) -> Things:
    """Those that pass the cut; ``in_order`` of falling pT."""
    counts, rows, is_unknown = things.counts, np.arange(things.counts.sum()), None
    if cut:
        verdict = truth(evaluate(cut, things.lookup).filled(0).spread(counts))
        rows = np.flatnonzero(verdict)
        counts = np.diff(offsets(verdict != 0)[offsets(counts)])
        is_unknown = None if verdict.dtype == bool else np.isnan(verdict)
    if in_order:
        pt, owner = (
            things.lookup("pt", False).spread(things.counts).take(rows),
            np.repeat(np.arange(len(counts)), counts),
        )
        if ((pt[1:] > pt[:-1]) & (owner[1:] == owner[:-1])).any():
            rows = rows[np.lexsort((-pt.astype(float), owner))]
    return Chosen(things, rows, counts, None if is_unknown is None else is_unknown[rows])


def part_of(whole: Things, rows: Column) -> Things:
    """``rows`` is an expression's choice of the field ROW: a list, or a single entry that may be missing."""
    is_there = np.isfinite(rows.values)
    counts = is_there if rows.counts is None else Column(is_there, rows.counts).reduce(np.add, 0.0)
    return Chosen(whole, rows.values[is_there].astype(np.int64), counts.astype(np.int64))


def of_events(whole: Things, wanted: Array) -> Things:
    return Chosen(whole, np.flatnonzero(np.repeat(wanted, whole.counts)), whole.counts * wanted)


def field_of(things: Things, name: str, text: bool) -> Column | None:
    """The empty name is true for each, so that they can be counted."""
    if name in (ROW, ""):
        rows = np.arange(things.counts.sum())
        return Column(rows if name else rows >= 0, things.counts)
    return things.find(name, text)
