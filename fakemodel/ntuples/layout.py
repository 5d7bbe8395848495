"""The layout file, which says how an ntuple holds its objects."""

import graphlib
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from fakemodel.efficiencies.maps import check_edges, variable_name
from fakemodel.errors import InputError, Problem, ValidationError
from fakemodel.ntuples.collections.definitions import (
    LOOSE_OBJECTS,
    NamedCollection,
    collection_faults,
    names_through,
    rows_text,
    whole_of,
)
from fakemodel.ntuples.corrections import Correction, load_correction
from fakemodel.ntuples.expressions import CALL, check_expression
from fakemodel.support.files import PathLike, relative_to, source_name
from fakemodel.support.json_documents import Json, Place, describe, normalise, read_json
from fakemodel.support.language.syntax import FUNCTIONS, has_index, names_in
from fakemodel.support.schema import check_schema, version_problems

LayoutLike = PathLike | Mapping[str, Any] | None
USUAL_IDS = (
    {"run": "run", "block": "luminosityBlock", "event": "event"},  # NanoAOD
    {"run": "runNumber", "block": "lumiBlock", "event": "eventNumber"},  # ATLAS
)
_IN_GEV = {"GeV": 1.0, "MeV": 1e-3}


@dataclass(frozen=True)
class Collection:
    """Without a ``flavour``, that of each object comes from ``flavour_from``."""

    flavour: str | None = None
    flavour_from: str = "flavour"
    prefix: str = ""
    variables: Mapping[str, str] = field(default_factory=dict)
    loose: str | None = None
    tight: str = "tight"


WHOLE_EVENT = Collection(
    flavour="event", tight="1"
)  # without objects, each event is counted as one that is tight


def _parents(spec: Json) -> Iterator[tuple[Place, Json]]:
    """The objects that hold expressions."""
    yield (), spec
    for key in ("simulation", "bins"):
        yield (key,), spec.get(key, {})
    for i, entry in enumerate(spec.get("objects", ())):
        yield ("objects", i), entry
    for name, entry in spec.get("collections", {}).items():
        yield ("collections", name), entry


def _expressions(spec: Json) -> Iterator[tuple[Place, str]]:
    for place, parent in _parents(spec):
        for key in ("flavour_from", "loose", "tight", "cut", "weight", "variable"):
            if key in parent:
                yield (*place, key), parent[key]
        for source in NamedCollection.read(parent).sources:
            yield place, rows_text(source)
        for name, text in parent.get("variables", {}).items():
            yield (*place, "variables", name), text


def _self_defined(variables: Mapping[str, str]) -> str | None:
    """A variable whose definition leads back to it."""
    try:
        graphlib.TopologicalSorter({name: names_in(text) for name, text in variables.items()}).prepare()
    except graphlib.CycleError as error:
        return str(error.args[1][0])
    return None


def as_text(expression: Any) -> str | None:
    """A number is an expression too."""
    return None if expression is None else str(expression)


def as_list(given: Any) -> list[Any]:
    if given is None:
        return []
    return given if isinstance(given, list) else [given]


def _load_corrections(spec: Json, folder: str, era: str) -> dict[str, Correction]:
    corrections = {}
    for name, text in spec.get("corrections", {}).items():
        try:
            if name in FUNCTIONS:
                raise InputError("a function of expressions has this name; choose another")
            corrections[name] = load_correction(text, folder, era)
        except InputError as error:
            raise LayoutFaults([(("corrections", name), str(error))]) from None
    return corrections


def _check_expressions(
    spec: Json, corrections: Mapping[str, Correction], named: Mapping[str, NamedCollection]
) -> None:
    faults = []
    for place, text in _expressions(spec):
        try:
            check_expression(text, corrections)
        except InputError as error:
            faults.append((place, str(error)))
    for place, parent in () if faults else _parents(spec):
        if name := _self_defined(parent.get("variables", {})):
            faults.append(((*place, "variables", name), "it refers to itself"))
    if faults := faults or list(collection_faults(spec, named)):
        raise LayoutFaults(faults)


class LayoutFaults(Exception):
    """Their places are within the layout."""

    def __init__(self, faults: list[tuple[Place, str]]) -> None:
        self.faults = faults


class Layout:
    """Its paths are relative to its file, or else to ``folder``, and ``{era}`` in them stands for ``era``.
    ``error`` makes the exception for faults at places within it."""

    def __init__(
        self,
        given: LayoutLike = None,
        folder: str = "",
        era: str = "",
        error: Callable[[list[tuple[Place, str]]], Exception] | None = None,
    ) -> None:
        if given is None or isinstance(given, Mapping):
            source, spec = "layout", normalise(given or {}, "layout")
        else:
            source, spec, folder = source_name(given), read_json(given), os.path.dirname(given)
        if problems := version_problems(spec, "fakemodel_layout", source):
            raise ValidationError(problems)
        check_schema(spec, "layout", source)
        for _, parent in _parents(spec):
            if "weight" in parent:
                parent["weight"] = as_text(parent["weight"])
        self.named = {
            name: NamedCollection.read(entry) for name, entry in spec.get("collections", {}).items()
        }
        try:
            self.corrections = _load_corrections(spec, folder, era)
            _check_expressions(spec, self.corrections, self.named)
        except LayoutFaults as found:
            if error:
                raise error(found.faults) from None
            raise ValidationError(
                Problem(describe(spec, at), text, source) for at, text in found.faults
            ) from None
        self._folder, self._era = folder, era
        self.spec: Json = spec
        self.is_default = "objects" not in spec
        self.has_objects = spec.get("objects") != []
        self.collections = [Collection(**entry) for entry in spec.get("objects", [{}])] or [WHOLE_EVENT]
        self.variables: dict[str, str] = spec.get("variables", {})
        self.simulation: Json = spec.get("simulation", {})
        self.has_index = any(has_index(text) for _, text in _expressions(spec))
        self.combinations = {name for name, own in self.named.items() if len(own.sources) > 1}
        self.combines_objects = any(
            whole_of(source) == LOOSE_OBJECTS for own in self.named.values() for source in own.sources
        )
        self.pt_scale = _IN_GEV[spec.get("efficiency_units", "GeV")] / _IN_GEV[spec.get("units", "GeV")]
        self.gev = 1 / _IN_GEV[spec.get("efficiency_units", "GeV")]  # in the unit of the maps
        self.momenta = {"pt", *map(variable_name, spec.get("momenta", ()))}
        self.bins: Json = spec.get("bins", {})
        self.edges = [float(edge) for edge in self.bins.get("edges", ("-inf", "inf"))]
        check_edges({"bins": self.edges}, source)

    def _paths(self, given: Any) -> list[str]:
        return [relative_to(self._folder, text.replace("{era}", self._era)) for text in as_list(given)]

    def friends(self, is_data: bool) -> list[str]:
        """Those of every file of data, or of simulation."""
        return self._paths(self.spec.get("friends")) + self._paths(
            None if is_data else self.simulation.get("friends")
        )

    def weight(self, is_data: bool) -> str | None:
        """Its expression, unless it is left to a column named weight."""
        text: str | None = (None if is_data else self.simulation.get("weight")) or self.spec.get("weight")
        return text

    @property
    def event_numbers(self) -> list[str]:
        """The columns that show whether two trees have the same events."""
        given = self.spec.get("ids") or {}
        return list(dict.fromkeys([*given.values(), *(names["event"] for names in USUAL_IDS)]))

    @property
    def good_runs(self) -> list[str]:
        return self._paths(self.spec.get("good_runs"))

    def names_behind(self, texts: Iterable[str]) -> set[str]:
        """All that the expressions use, directly or through variables and collections."""
        tables = [
            self.variables,
            *(own.variables for own in self.collections),
            *(own.variables for own in self.named.values()),
        ]
        found, waiting = set[str](), {name for text in texts for name in names_in(text)}
        while waiting:
            found |= waiting
            texts = [table[name] for table in tables for name in waiting if name in table]
            through = (used for name in waiting for used in names_through(name, self.named))
            waiting = {*through, *(name for text in texts for name in names_in(text))} - found
        return found

    def _uses(self, expression: str, names: set[str]) -> bool:
        expression = expression.removeprefix(CALL)
        return not expression.startswith("<") and not names.isdisjoint(self.names_behind([expression]))

    def needs_tight(self, expression: str) -> bool:
        """Whether it depends on which objects are tight."""
        return self._uses(expression, {"tight"})

    def needs_combinations(self, expression: str) -> bool:
        """A collection's own variables count as used."""
        if not self.combinations:
            return False
        own = self.named[expression].variables.values() if expression in self.named else ()
        return any(self._uses(text, self.combinations) for text in (expression, *own))

    def scale_of(self, variable: str) -> float:
        """What turns the maps' unit of a variable into the events'."""
        return self.pt_scale if variable in self.momenta else 1.0

    def scale(self, sample: str) -> float:
        """The factor on the weights of a simulated sample."""
        given = self.simulation.get("scale", 1.0)
        if isinstance(given, dict) and sample not in given:
            raise InputError(f"the layout's simulation > scale has no entry for the sample {sample!r}")
        return float(given[sample] if isinstance(given, dict) else given)
