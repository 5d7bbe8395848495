"""The layout file, which says how an ntuple holds its objects."""

import graphlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from fakemodel.efficiencies.maps import check_edges, variable_name
from fakemodel.errors import InputError, Problem, ValidationError
from fakemodel.ntuples.expressions import has_index, names_in, parse
from fakemodel.support.files import PathLike, source_name
from fakemodel.support.json_documents import Json, Place, describe, normalise, read_json
from fakemodel.support.schema import check_schema, version_problems

LayoutLike = PathLike | Mapping[str, Any] | None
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


def _parents(spec: Json) -> Iterator[tuple[Place, Json]]:
    """The objects that hold expressions."""
    yield (), spec
    for key in ("simulation", "bins"):
        yield (key,), spec.get(key, {})
    for i, entry in enumerate(spec.get("objects", ())):
        yield ("objects", i), entry


def _expressions(spec: Json) -> Iterator[tuple[Place, str]]:
    for place, parent in _parents(spec):
        for key in ("flavour_from", "loose", "tight", "cut", "weight", "variable"):
            if key in parent:
                yield (*place, key), parent[key]
        for name, text in parent.get("variables", {}).items():
            yield (*place, "variables", name), text


def _self_defined(variables: Mapping[str, str]) -> str | None:
    """A variable whose definition leads back to it."""
    try:
        graphlib.TopologicalSorter({name: names_in(text) for name, text in variables.items()}).prepare()
    except graphlib.CycleError as error:
        return str(error.args[1][0])
    return None


class Layout:
    def __init__(self, given: LayoutLike = None) -> None:
        is_file = given is not None and not isinstance(given, Mapping)
        source = source_name(given) if is_file else "layout"  # type: ignore[arg-type]
        spec = read_json(given) if is_file else normalise(given or {}, source)  # type: ignore[arg-type]
        problems = version_problems(spec, "fakemodel_layout", source)
        if not problems:
            check_schema(spec, "layout", source)
        for place, text in () if problems else _expressions(spec):
            try:
                parse(text)
            except InputError as error:
                problems.append(Problem(describe(spec, place), str(error), source))
        for place, parent in () if problems else _parents(spec):
            if name := _self_defined(parent.get("variables", {})):
                problems.append(
                    Problem(describe(spec, (*place, "variables", name)), "it refers to itself", source)
                )
        if problems:
            raise ValidationError(problems)
        self.spec: Json = spec
        self.is_default = "objects" not in spec
        self.collections = [Collection(**entry) for entry in spec.get("objects", [{}])]
        self.variables: dict[str, str] = spec.get("variables", {})
        self.simulation: Json = spec.get("simulation", {})
        self.uses_order = any(has_index(text) for _, text in _expressions(spec))
        self.pt_scale = _IN_GEV[spec.get("efficiency_units", "GeV")] / _IN_GEV[spec.get("units", "GeV")]
        self.gev = 1 / _IN_GEV[spec.get("efficiency_units", "GeV")]  # in the unit of the maps
        self.momenta = {"pt", *map(variable_name, spec.get("momenta", ()))}
        self.bins: Json = spec.get("bins", {})
        self.edges = [float(edge) for edge in self.bins.get("edges", ("-inf", "inf"))]
        check_edges({"bins": self.edges}, source)

    def names_behind(self, texts: Iterable[str]) -> set[str]:
        """All that the expressions use, directly or through variables."""
        tables = [self.variables, *(collection.variables for collection in self.collections)]
        found, waiting = set[str](), {name for text in texts for name in names_in(text)}
        while waiting:
            found |= waiting
            texts = [table[name] for table in tables for name in waiting if name in table]
            waiting = {name for text in texts for name in names_in(text)} - found
        return found

    def needs_tight(self, expression: str) -> bool:
        """Whether it depends on which objects are tight."""
        return not expression.startswith("<") and "tight" in self.names_behind([expression])

    def scale_of(self, variable: str) -> float:
        """What turns the maps' unit of a variable into the events'."""
        return self.pt_scale if variable in self.momenta else 1.0

    def scale(self, sample: str) -> float:
        """The factor on the weights of a simulated sample."""
        given = self.simulation.get("scale", 1.0)
        if isinstance(given, dict) and sample not in given:
            raise InputError(f"the layout's simulation > scale has no entry for the sample {sample!r}")
        return float(given[sample] if isinstance(given, dict) else given)
