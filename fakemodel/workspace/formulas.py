"""The formulas of a workspace: what their names mean, and their faults."""

import dataclasses
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property

from fakemodel.errors import InputError
from fakemodel.model.modifier import Function, Modifier, modifier_types
from fakemodel.model.modifiers.formula import Formula
from fakemodel.model.modifiers.quadratic import Quadratic
from fakemodel.model.parameters import Kind
from fakemodel.support.json_documents import Json, Place
from fakemodel.support.language.formulas import Circle, check_formula, parameters_in, written_out
from fakemodel.support.wording import quote, suggest

SCALAR_KINDS = (Kind.NORMFACTOR, Kind.THETA, Kind.LUMI)


def _modifiers(spec: Json) -> Iterator[tuple[Place, Json]]:
    for start, section in (((), spec), (("validation",), spec.get("validation", {}))):
        for c, channel in enumerate(section.get("channels", ())):
            for s, sample in enumerate(channel["samples"]):
                for m, entry in enumerate(sample["modifiers"]):
                    yield (*start, "channels", c, "samples", s, "modifiers", m), entry


def has_functions(spec: Json) -> bool:
    """Whether it has a formula, a quadratic form or a constraint, which pyhf does not know."""
    types = {sample["type"] for _, sample in _modifiers(spec)}
    has_constraints = any(entry["config"].get("constraints") for entry in spec["measurements"])
    return has_constraints or any(
        issubclass(modifier_types().get(name, Modifier), Function) for name in types
    )


class Formulas:
    """Of a workspace that fits the schema. ``kinds`` are those of the parameters that other modifiers define."""

    def __init__(self, spec: Json) -> None:
        self.kinds: dict[str, Kind] = {}
        self._given: dict[str, str] = {}
        for _, entry in _modifiers(spec):
            if entry["type"] == Formula.type:
                self._given[entry["name"]] = entry["data"]
            elif (kind := modifier_types()[entry["type"]].kind) is not Kind.FORMULA:
                self.kinds[entry["name"]] = kind
        for entry in (entry for own in spec["measurements"] for entry in own["config"]["parameters"]):
            if "sigmas" in entry:  # a name that only formulas have is then measured, like the luminosity
                self.kinds.setdefault(entry["name"], Kind.LUMI)

    @cached_property
    def texts(self) -> dict[str, str]:
        """By name, in parameters alone."""
        return written_out(self._given)

    def resolved(self, function: Function) -> Function:
        if isinstance(function, Formula):
            function = dataclasses.replace(function, expression=self.texts[function.name])
        kinds = {name: self.kinds[name] for name in function.parameter_names if name in self.kinds}
        return dataclasses.replace(function, kinds=kinds)


def _name_faults(names: Iterable[str], known: Mapping[str, Kind], cure: str) -> Iterator[str]:
    for name in names:
        if name not in known:
            yield f"unknown name {quote(name)}{suggest(name, known)}{cure}"
        elif known[name] not in (*SCALAR_KINDS, Kind.FORMULA):
            yield f"{quote(name)} has a value for each bin, and a formula takes single numbers"


def _syntax_faults(places: Mapping[Place, str]) -> Iterator[tuple[Place, str]]:
    for place, text in places.items():
        try:
            check_formula(text)
        except InputError as error:
            yield place, str(error)


def formula_faults(spec: Json) -> Iterator[tuple[Place, str]]:
    """Of a workspace that fits the schema."""
    entries = {
        place: entry for place, entry in _modifiers(spec) if entry["type"] in (Formula.type, Quadratic.type)
    }
    configs = {("measurements", i, "config"): entry["config"] for i, entry in enumerate(spec["measurements"])}
    texts = {
        (*place, "data"): entry["data"] for place, entry in entries.items() if entry["type"] == Formula.type
    }
    constraints: dict[tuple[str | int, ...], str] = {
        (*place, "constraints", i): term["formula"]
        for place, config in configs.items()
        for i, term in enumerate(config.get("constraints", ()))
    }
    if not (entries or constraints or any("pois" in config for config in configs.values())):
        return
    if faults := list(_syntax_faults({**texts, **constraints})):
        yield from faults
        return

    formulas, first_text = Formulas(spec), dict[str, str]()
    declared = {entry["name"] for config in configs.values() for entry in config["parameters"]}
    named = {entry["name"]: Kind.FORMULA for entry in entries.values() if entry["type"] == Formula.type}
    known = dict.fromkeys(sorted(declared), Kind.NORMFACTOR) | formulas.kinds
    acting = dict(formulas.kinds)
    for place, entry in entries.items():
        is_formula = entry["type"] == Formula.type
        names = parameters_in(entry["data"]) if is_formula else entry["data"]["parameters"]
        cure = '. A parameter that no modifier has must stand in the "parameters" of the measurement'
        for fault in _name_faults(names, known | named if is_formula else known, cure):
            yield (*place, "data"), fault
        acting = dict.fromkeys(names, Kind.NORMFACTOR) | acting
        if is_formula and first_text.setdefault(entry["name"], entry["data"]) != entry["data"]:
            yield (
                place,
                f"another formula has the name {quote(entry['name'])}; make them equal, or rename one",
            )
    try:
        formulas.texts  # noqa: B018
    except Circle as circle:
        yield next(place for place, entry in entries.items() if entry["name"] == circle.name), str(circle)
    except InputError as error:
        yield (), str(error)

    for place, text in constraints.items():
        yield from ((place, fault) for fault in _name_faults(parameters_in(text), acting | named, ""))
    for place, config in configs.items():
        for name in config.get("pois", ()):
            if (acting | named).get(name) is not Kind.NORMFACTOR:
                free = [other for other, kind in (acting | named).items() if kind is Kind.NORMFACTOR]
                yield (
                    (*place, "pois"),
                    f"the POI {quote(name)} is no free factor that acts on a sample{suggest(name, free)}",
                )
