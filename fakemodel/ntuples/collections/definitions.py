"""What a layout says of its collections, and what depends on what."""

import graphlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from fakemodel.support.json_documents import Json, Place
from fakemodel.support.language.syntax import names_in
from fakemodel.support.wording import quote, suggest

LOOSE_OBJECTS, FURTHER = "objects", "further"  # the collections that every layout has
MEMBERS = "abcd"
ROW = "_row"  # a field of every collection: the place of each entry among those of all events


@dataclass(frozen=True)
class NamedCollection:
    """It has a ``prefix``, or else ``sources``: one that it is a part of, or those of its members."""

    prefix: str | None = None
    sources: Sequence[str] = ()
    cut: str | None = None
    variables: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def read(cls, entry: Json) -> "NamedCollection":
        sources = [entry["from"]] if "from" in entry else entry.get("combinations", ())
        return cls(entry.get("prefix"), sources, entry.get("cut"), entry.get("variables", {}))

    @property
    def texts(self) -> list[str]:
        """The expressions that decide which entries it has."""
        return [*map(rows_text, self.sources), *([self.cut] if self.cut else [])]


def rows_text(source: str) -> str:
    return f"({source}).{ROW}"


def whole_of(source: str) -> str:
    """The collection that ``objects[tight]``, say, is a part of."""
    return source.partition("[")[0].strip()


def names_through(name: str, collections: Mapping[str, NamedCollection]) -> set[str]:
    """What a name with a dot, or that of a collection, uses at once. The further objects are always as they are
    seen."""
    first, _, rest = name.partition(".")
    found = {first, rest} - {"", name} if first != FURTHER else set()
    if name in collections:
        found |= {used for text in collections[name].texts for used in names_in(text)}
    return found


def _circle(spec: Json, collections: Mapping[str, NamedCollection]) -> list[str]:
    variables = spec.get("variables", {})

    def needs(texts: Iterable[str], own: Mapping[str, str]) -> set[str]:
        names, waiting = set[str](), {name for text in texts for name in names_in(text)}
        while waiting:
            names |= waiting
            waiting = {used for name in waiting & own.keys() for used in names_in(own[name])} - names
        return {name.partition(".")[0] for name in names - own.keys()}

    graph = {name: needs([text], {}) for name, text in variables.items()}
    graph |= {name: needs(own.texts, own.variables) for name, own in collections.items()}
    graph[FURTHER], graph[LOOSE_OBJECTS] = {LOOSE_OBJECTS}, set()
    for entry in spec.get("objects", ()):
        graph[LOOSE_OBJECTS] |= needs(
            (entry[key] for key in ("loose", "tight") if key in entry), entry.get("variables", {})
        )
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        return list(error.args[1])
    return []


def collection_faults(spec: Json, collections: Mapping[str, NamedCollection]) -> Iterator[tuple[Place, str]]:
    """Of a layout whose expressions can be read."""
    known = [*collections, LOOSE_OBJECTS, FURTHER]
    for name, entry in spec.get("collections", {}).items():
        place = ("collections", name)
        if len(entry.keys() & {"prefix", "from", "combinations"}) != 1:
            yield place, 'it needs one of "prefix", "from" and "combinations"'
        if name in (LOOSE_OBJECTS, FURTHER, *MEMBERS, *spec.get("variables", ())):
            yield place, "a variable, a member a to d, or the objects have this name; choose another"
        for source in collections[name].sources:
            if (whole := whole_of(source).partition(".")[0]) not in known:
                yield place, f"unknown collection {quote(whole)}{suggest(whole, known)}"
    circle = _circle(spec, collections)
    if named := [name for name in circle if name in collections]:
        yield ("collections", named[0]), f"it is defined in a circle: {' needs '.join(reversed(circle))}"
