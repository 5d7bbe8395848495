"""A chunk of events under a layout: its loose objects, all flavours in one list, and its variables."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fakemodel.efficiencies.maps import flavour_name
from fakemodel.errors import InputError
from fakemodel.ntuples.chunks import Chunk, Column, UnknownName
from fakemodel.ntuples.collections.definitions import (
    FURTHER,
    LOOSE_OBJECTS,
    NamedCollection,
    rows_text,
    whole_of,
)
from fakemodel.ntuples.collections.things import (
    Chosen,
    Combinations,
    Stored,
    Things,
    WithVariables,
    field_of,
    of_events,
    part_of,
    passing,
)
from fakemodel.ntuples.expressions import CALL, OBJECTS, STORED, Lookup, call_correction, evaluate
from fakemodel.ntuples.layout import Collection, Layout
from fakemodel.ntuples.operators import computed, truth
from fakemodel.support.arrays import Array, offsets
from fakemodel.support.language.syntax import names_in
from fakemodel.support.wording import listing, quote, suggest

ALL_TIGHT, AS_SEEN = 0, -1  # what ``Events.suppose`` may take; the first is a row of ``outcomes``


class _Placed(InputError):
    """An error that already says where it arose."""


@contextmanager
def located(chunk: Chunk, what: str) -> Iterator[None]:
    try:
        yield
    except _Placed:
        raise
    except InputError as error:
        is_whole = str(error).startswith(chunk.source)
        raise _Placed(str(error) if is_whole else f"{chunk.source}: {what}: {error}") from None


class _Scope:
    """A name is the collection's variable, else its prefixed column, else the event's variable or column."""

    def __init__(self, events: "Events", collection: Collection) -> None:
        self.events, self.collection, self.chunk = events, collection, events.chunk
        self._cache: dict[tuple[str, bool], Column] = {}

    def defines(self, name: str) -> bool:
        """Whether the name is a variable of these objects, and not of the event or of others, such as jets."""
        collection, chunk = self.collection, self.chunk
        if name in collection.variables or not chunk.has(collection.prefix + name):
            return name in collection.variables
        if collection.prefix or chunk.ids or name in ("pt", "eta", "phi", "charge"):
            return True
        is_foreign = "_" in name and chunk.has(f"{name.partition('_')[0]}_pt")
        return not is_foreign and chunk.column(name, True).same_lists(self.counts)

    def knows(self, name: str) -> bool:
        is_variable = name in self.collection.variables or name in self.events.layout.variables
        return is_variable or self.chunk.has(self.collection.prefix + name) or self.chunk.has(name)

    def lookup(self, name: str, text: bool) -> Column:
        if (name, text) not in self._cache:
            self._cache[name, text] = self._find(name.removeprefix(STORED), text)
        return self._cache[name, text]

    def _find(self, name: str, text: bool) -> Column:
        collection, chunk = self.collection, self.chunk
        if name.startswith(CALL):
            return call_correction(name, self.lookup, self.events.layout.corrections, chunk.beyond_edges)
        if name in collection.variables:
            return self.value(collection.variables[name], text)
        if name.startswith("|"):
            return computed(np.abs, self.lookup(name.strip("|"), False))
        if chunk.has(collection.prefix + name):
            return chunk.column(collection.prefix + name, text)
        if name in self.events.layout.variables or name == OBJECTS or self.events.is_of_collection(name):
            return self.events.lookup(name, text)
        if chunk.has(name):
            return chunk.column(name, text)
        hint = " (a layout can name other columns)" if self.events.layout.is_default else ""
        full = collection.prefix + name
        raise UnknownName(f"there is no column {quote(full)}{suggest(full, chunk.names)}{hint}")

    def value(self, expression: str, text: bool = False) -> Column:
        with located(self.chunk, quote(expression)):
            return evaluate(expression, self.lookup, text)

    @cached_property
    def _cuts(self) -> list[Column]:
        return [self.value(text).filled(0) for text in (self.collection.tight, self.collection.loose) if text]

    @property
    def is_flat(self) -> bool:
        """Columns without lists hold one object for each event."""
        return all(column.counts is None for column in self._cuts)

    @cached_property
    def counts(self) -> Array:
        return next(
            (c.counts for c in self._cuts if c.counts is not None), np.ones(self.chunk.size, np.int64)
        )

    def parts(self) -> Iterator["Part"]:
        with located(self.chunk, "the loose and tight cuts"):
            tight, *cuts = (column.spread(self.counts) for column in self._cuts)
            loose = truth(cuts[0]) if cuts else np.ones(len(tight), bool)
            if tight.dtype.kind not in "biuf":
                raise InputError("tight must be true or false, not text")
        if loose.dtype != bool:  # an object that may be loose is kept, and reported as unknown
            tight, loose = np.where(np.isnan(loose), np.nan, tight), loose != 0
        owner = np.repeat(np.arange(self.chunk.size, dtype=np.int32), self.counts)
        for flavour, chosen in self._flavours(loose):
            rows = np.flatnonzero(chosen)
            yield Part(self, flavour, rows, owner[rows], tight[rows])

    def _flavours(self, loose: Array) -> Iterator[tuple[str, Array]]:
        if self.collection.flavour:
            yield flavour_name(self.collection.flavour), loose
            return
        with located(self.chunk, "the flavour"):
            given = self.value(self.collection.flavour_from, True).spread(self.counts)
        distinct, inverse = np.unique(given, return_inverse=True)
        names = np.array([flavour_name(value) for value in distinct.tolist()], object)
        for name in sorted(set(names)) or [""]:
            yield name, loose & (names == name)[inverse]


class Part(NamedTuple):
    """The loose objects of one flavour in one collection."""

    scope: _Scope
    flavour: str
    rows: Array  # (objects,) in the collection
    owner: Array  # (objects,) the event
    tight: Array

    def column_for(self, variable: str, spellings: Sequence[str]) -> str:
        """A column that is named as a map's axis is written, such as absEta, comes before what that name means."""
        found = {text if self.scope.knows(text) else variable for text in spellings} or {variable}
        if len(found) > 1 and self.scope.knows(variable.strip("|")):
            chunk = self.scope.chunk
            if len({chunk.fold(text) for text in found}) > 1:
                raise InputError(
                    f"{chunk.source}: the maps of {self.flavour} write one axis as {listing(sorted(set(spellings)))}, "
                    "which are different columns here; name the variable alike in all of them"
                )
        return min(found, key=lambda text: text == variable)

    def evaluate(self, expression: str) -> Array:
        with located(self.scope.chunk, f"the efficiency of {self.flavour}"):
            return self._own(self.scope.value(expression), False)

    def read(self, name: str, text: bool = False) -> Array:
        with located(self.scope.chunk, f"the {name} of {self.flavour}"):
            return self._own(self.scope.lookup(name, text), text)

    def missing(self, name: str, text: bool) -> Array:
        """Whether each object's value comes from an entry that does not exist."""
        column = self.scope.lookup(name, text)
        if column.missing is None:
            return np.zeros(len(self.rows), bool)
        return self._own(Column(column.missing, column.counts), False)

    def _own(self, column: Column, text: bool) -> Array:
        if column.counts is None and np.ndim(column.values):
            values = column.values[self.owner]
        else:
            values = column.spread(self.scope.counts)[self.rows]
        if not text and values.dtype.kind not in "biuf":
            raise InputError("it must be a number, not text")
        return np.asarray(values)


def _leading_objects(parts: list[Part], number: int, events: int) -> list[Part]:
    """So many of each event; none of an event that has fewer. One of unknown pT leads, so that it is reported."""
    owner = np.concatenate([part.owner for part in parts])
    pt = np.nan_to_num(np.concatenate([part.read("pt") for part in parts]).astype(float), nan=np.inf)
    counts, rank = np.bincount(owner, minlength=events), np.empty(len(owner), np.int64)
    rank[np.lexsort((-pt, owner))] = np.arange(len(owner)) - np.repeat(offsets(counts)[:-1], counts)
    is_used = np.split(
        (rank < number) & (counts[owner] >= number), offsets([len(p.rows) for p in parts])[1:-1]
    )
    return [
        part._replace(rows=part.rows[used], owner=part.owner[used], tight=part.tight[used])
        for part, used in zip(parts, is_used)
    ]


class Events:
    """With ``ordered``, the objects of an event fall in pT. With ``leading``, it has only so many."""

    def __init__(self, chunk: Chunk, layout: Layout, ordered: bool, leading: int | None = None) -> None:
        self.chunk, self.layout = chunk, layout
        self._has_index, self._leading = ordered or layout.has_index, leading
        self._ordered = (self._has_index or layout.combines_objects) and layout.has_objects
        self._things: dict[str, Things] = {}
        self._wanted: Array | None = None
        self._supposed: int | None = None
        self._scopes = [_Scope(self, collection) for collection in layout.collections]
        self._cache: dict[tuple[str, bool], Column] = {}

    def of(self, chunk: Chunk) -> "Events":
        """Another chunk, read in the same way."""
        return Events(chunk, self.layout, self._has_index, self._leading)

    @cached_property
    def parts(self) -> list[Part]:
        chunk = self.chunk
        in_doubt = (
            "event" not in self.layout.spec and chunk.has("event") and all(s.is_flat for s in self._scopes)
        )
        if (
            in_doubt
            and self.layout.has_objects
            and len(np.unique(chunk.column("event", True).values)) < chunk.size
        ):
            raise InputError(
                f'{chunk.source}: the column "event" repeats. In the layout, write "event": "event" if each row '
                'is an object, or "event": null if each row is an event'
            )
        parts = [part for scope in self._scopes for part in scope.parts()]
        return _leading_objects(parts, self._leading, chunk.size) if self._leading else parts

    @cached_property
    def counts(self) -> Array:
        return np.asarray(sum(np.bincount(part.owner, minlength=self.chunk.size) for part in self.parts))

    @cached_property
    def _order(self) -> Array | slice:
        if len(self.parts) == 1 and not self._ordered:
            return slice(None)
        owner = np.concatenate([part.owner for part in self.parts])
        if self._ordered:
            return np.lexsort(
                (-np.concatenate([part.read("pt") for part in self.parts]).astype(float), owner)
            )
        return np.argsort(owner, kind="stable")

    def release(self) -> None:
        """Its scopes refer back to it, so without this its columns would wait for the garbage collector."""
        vars(self).clear()

    @cached_property
    def first(self) -> Array:
        """Where each event's objects start among all."""
        return offsets(self.counts)

    @cached_property
    def positions(self) -> Array:
        """Each object's place in its event."""
        return np.arange(self.counts.sum()) - np.repeat(self.first[:-1], self.counts)

    def suppose(self, outcome: int | None) -> None:
        """From now on, ``tight`` is AS_SEEN, or for every event as in this row of ``outcomes``. After None, and at
        the start, an expression must not use it."""
        if outcome != self._supposed:
            self._supposed = outcome
            self._things = {name: own for name, own in self._things.items() if not self._follows_tight(name)}
            self._cache = {
                key: own for key, own in self._cache.items() if not self.layout.needs_tight(key[0])
            }

    def _follows_tight(self, collection: str) -> bool:
        own = self.layout.named.get(collection)
        if not own:
            return False
        return any(map(self.layout.needs_tight, [collection, *own.variables.values()])) or any(
            self._follows_tight(whole_of(source)) or whole_of(source) == LOOSE_OBJECTS
            for source in own.sources
        )

    @contextmanager
    def supposing(self, outcome: int) -> Iterator[None]:
        before = self._supposed
        self.suppose(outcome)
        try:
            yield
        finally:
            self.suppose(before)

    def narrow(self, wanted: Array | None) -> Array | None:
        """From now on, only the values of these events matter, and the others get no combinations. Returns those
        before."""
        before, self._wanted, layout = self._wanted, wanted, self.layout
        if layout.combinations:
            self._things = {
                name: own for name, own in self._things.items() if not layout.needs_combinations(name)
            }
            self._cache = {
                key: own for key, own in self._cache.items() if not layout.needs_combinations(key[0])
            }
        return before

    def per_event_among(self, wanted: Array, expression: str) -> Array:
        if not self.layout.needs_combinations(expression):
            return self.per_event(expression)
        before = self.narrow(wanted)
        values = self.per_event(expression)
        self.narrow(before)
        return values

    def forget(self, name: str) -> None:
        """Free the memory of a column that nothing needs again."""
        self._cache.pop((name, False), None)
        self.chunk.forget(name)

    def knows(self, name: str) -> bool:
        return name in ("flavour", "tight") or any(scope.knows(name) for scope in self._scopes)

    def belongs_to_objects(self, name: str) -> bool:
        return self.layout.has_objects and any(scope.defines(name) for scope in self._scopes)

    def merge(self, arrays: Sequence[Array]) -> Array:
        """Event by event, from an array for each part."""
        return np.concatenate(arrays)[self._order]

    def _objects(self, read: Callable[[Part], Array]) -> Column:
        return Column(self.merge([read(part) for part in self.parts]), self.counts)

    def lookup(self, name: str, text: bool) -> Column:
        if (name, text) not in self._cache:
            self._cache[name, text] = self._find(name, text)
        return self._cache[name, text]

    def _find(self, name: str, text: bool) -> Column:
        if name == OBJECTS:
            return Column(self.counts * self.layout.has_objects)
        if name.startswith(CALL):
            return call_correction(name, self.lookup, self.layout.corrections, self.chunk.beyond_edges)
        if name.startswith(STORED):
            return self.chunk.column(name.removeprefix(STORED), text)
        if name in self.layout.variables:
            return self.value(self.layout.variables[name], text)
        if self.is_of_collection(name):
            return self._of_collection(name, text)
        return self.of_objects(name, text) or self.chunk.column(name, text)

    def is_of_collection(self, name: str) -> bool:
        return (
            "." in name
            or name in self.layout.named
            or (name in (LOOSE_OBJECTS, FURTHER) and not self.chunk.has(name))
        )

    def _of_collection(self, name: str, text: bool) -> Column:
        collection, _, field = name.partition(".")
        things = self.things(collection)
        if found := field_of(things, field, text):
            return found
        with suppress(UnknownName):  # within brackets, as in jets[pt > met], a name may be the event's
            if (found := self.lookup(field, text)).counts is None:
                return found
        raise InputError(
            f"the collection {quote(collection)} has no field {quote(field)}{suggest(field, things.fields())}"
        )

    def _source(self, source: str) -> Things:
        if (whole := whole_of(source)) == source.strip():
            return self.things(whole)
        return part_of(self.things(whole), evaluate(rows_text(source), self.lookup))

    def _call(self, name: str, lookup: Lookup) -> Column:
        return call_correction(name, lookup, self.layout.corrections, self.chunk.beyond_edges)

    def _named_things(self, given: NamedCollection) -> Things:
        sources = {source: self._source(source) for source in given.sources}
        if given.prefix is not None:
            things: Things = Stored(self.chunk, given.prefix, names_in(given.variables.get("pt", "pt")))
        elif len(given.sources) == 1:
            things = sources[given.sources[0]]
        else:
            if (wanted := self._wanted) is not None:
                sources = {source: of_events(own, wanted) for source, own in sources.items()}
            things = Combinations([sources[source] for source in given.sources], self.chunk)
        in_order = self._has_index or len(given.sources) < 2  # only an index would show that of combinations
        return passing(WithVariables(things, given.variables, self.lookup, self._call), given.cut, in_order)

    def _further(self) -> Things:
        every = Events(self.chunk, self.layout, ordered=True)
        every.suppose(AS_SEEN)
        leading = np.where(every.counts < (self._leading or math.inf), every.counts, self._leading or 0)
        rows = np.flatnonzero(every.positions >= np.repeat(leading, every.counts))
        return Chosen(_LooseObjects(every), rows, every.counts - leading)

    def things(self, collection: str) -> Things:
        if collection not in self._things:
            known = [*self.layout.named, *((LOOSE_OBJECTS, FURTHER) if self.layout.has_objects else ())]
            if collection not in known:
                raise UnknownName(f"there is no collection {quote(collection)}{suggest(collection, known)}")
            if collection in self.layout.named:
                with located(self.chunk, f"the collection {quote(collection)}"):
                    self._things[collection] = self._named_things(self.layout.named[collection])
            else:
                self._things[collection] = (
                    _LooseObjects(self) if collection == LOOSE_OBJECTS else self._further()
                )
        return self._things[collection]

    def of_objects(self, name: str, text: bool) -> Column | None:
        """None if the loose objects have no such variable."""
        if name == "flavour":
            return self._objects(lambda part: np.full(len(part.rows), part.flavour))
        if name == "tight":
            if self._supposed is None:
                raise InputError(
                    "it must not depend on which objects are tight; that belongs in the selection"
                )
            if self._supposed == AS_SEEN:
                return self._objects(lambda part: truth(part.tight))
            return Column(self._supposed >> np.minimum(self.positions, 62) & 1 == 0, self.counts)
        if self.belongs_to_objects(name):
            column = self._objects(lambda part: part.read(name, text))
            if all(part.scope.lookup(name, text).missing is None for part in self.parts):
                return column
            return column._replace(missing=self.merge([part.missing(name, text) for part in self.parts]))
        return None

    def value(self, expression: str, text: bool = False) -> Column:
        with located(self.chunk, quote(expression)):
            column = evaluate(expression, self.lookup, text)
            if not text and np.asarray(column.values).dtype.kind not in "biuf":
                raise InputError("it must be a number, not text")
            return column

    def per_event(self, expression: str) -> Array:
        with located(self.chunk, quote(expression)):
            return self.value(expression).for_bins().per_event(self.chunk.size)

    def passing(self, cut: str) -> Array:
        """Booleans by event; or, if some are unknown, 0, 1 and NaN."""
        with located(self.chunk, quote(cut)):
            return truth(self.value(cut).filled(0).per_event(self.chunk.size))


class _LooseObjects(Things):
    """As a collection. A kind of object without a mass has 0."""

    def __init__(self, events: Events) -> None:
        self._events, self.counts = events, events.counts

    def find(self, name: str, text: bool) -> Column | None:
        events = self._events
        if name != "mass":
            return events.of_objects(name, text)
        masses = [
            part.read(name) if part.scope.defines(name) else np.zeros(len(part.rows)) for part in events.parts
        ]
        return Column(events.merge(masses), self.counts)

    def fields(self) -> list[str]:
        names, kinds = self._events.chunk.names, self._events.layout.collections
        stored = (
            name.removeprefix(own.prefix) for own in kinds for name in names if name.startswith(own.prefix)
        )
        return ["flavour", "tight", *stored, *(name for own in kinds for name in own.variables)]
