"""The checks of an analysis's parameters, formulas and constraints."""

import math
from collections.abc import Iterable, Iterator

from fakemodel.analysis.file.file_checks import Faults
from fakemodel.analysis.file.systematic_checks import samples_of, sides_of
from fakemodel.analysis.measurements.parameters import Parameters
from fakemodel.analysis.measurements.unfolding import truth_samples
from fakemodel.analysis.plan import POI
from fakemodel.errors import InputError
from fakemodel.model.modifiers.normfactor import NormFactor
from fakemodel.support.json_documents import Json, Place
from fakemodel.support.language.formulas import Circle, check_formula, parameters_in, written_out
from fakemodel.support.wording import quote, suggest


def _formulas(parameters: Parameters) -> Iterator[tuple[Place, str]]:
    spec = parameters.spec
    for i, entry in enumerate(spec.get("parameters", ())):
        if "formula" in entry:
            yield ("parameters", i, "formula"), str(entry["formula"])
    for i, sample in enumerate(spec["samples"]):
        given = sample.get("normfactor", {})
        for place, text in (
            [((key,), text) for key, text in given.items()] if isinstance(given, dict) else [((), given)]
        ):
            if parameters.is_formula(str(text)):
                yield ("samples", i, "normfactor", *place), str(text)
    for i, term in enumerate(spec.get("constraints", ())):
        yield ("constraints", i, "formula"), term["formula"]


def _formula_faults(parameters: Parameters) -> Faults:
    for place, text in _formulas(parameters):
        try:
            check_formula(text)
        except InputError as error:
            yield place, str(error)
            continue
        for name in parameters_in(text):
            if name not in parameters.known:
                yield (
                    place,
                    f"unknown name {quote(name)}{suggest(name, sorted(parameters.known))}. "
                    'Declare it under "parameters"',
                )


def _sample_faults(parameters: Parameters, place: Place, sample: Json) -> Faults:
    try:
        factors = parameters.factors_of(sample).values()
    except InputError as error:
        yield (*place, "normfactor"), str(error)
        return
    names = {name for factor in factors for name in factor.parameter_names}
    if sample.get("role") == "signal" and not (sample.keys() & {"eft", "truth"}):
        if parameters.is_measurement and not factors and POI not in parameters.declared:
            yield place, 'in a measurement, each signal needs its own "normfactor", "eft" or "truth"'
        elif not parameters.is_measurement and factors and POI not in names:
            yield (
                (*place, "normfactor"),
                f'a signal is scaled by {POI}; to measure other factors, list them in "parameters" with "poi: true"',
            )
    elif not parameters.is_measurement and any(
        isinstance(factor, NormFactor) and factor.name == POI for factor in factors
    ):
        yield (*place, "normfactor"), f"{POI} is the signal strength; choose another name"
    if {"eft", "truth"} <= sample.keys():
        yield place, 'a sample has "eft" or "truth", and not both'
    for name in set(sample.get("eft", {}).get("parameters", ())) & {
        *parameters.formulas,
        *parameters.systematics,
    }:
        yield (
            (*place, "eft", "parameters"),
            f"{quote(name)} is a formula or a systematic, and a coupling must be free",
        )
    if "point" in sample and parameters.is_measurement:
        yield (*place, "point"), "the signals of a measurement are in one fit, and form no grid"
    for name in set(truth_samples(sample)) & {other["name"] for other in parameters.spec["samples"]}:
        yield (*place, "truth"), f"another sample is named like its part {quote(name)}; rename one"


def _acting(parameters: Parameters) -> set[str]:
    """The parameters that some sample has."""
    found = {*parameters.couplings, *parameters.of_truth, *parameters.systematics}
    for sample in parameters.spec["samples"]:
        found |= {
            name for factor in parameters.factors_of(sample).values() for name in factor.parameter_names
        }
        if sample.get("role") == "signal" and not sample.keys() & {"eft", "truth", "normfactor"}:
            found.add(POI)
    return found


def _entry_faults(parameters: Parameters, place: Place, entry: Json, acting: set[str]) -> Faults:
    name = entry["name"]
    if "formula" in entry:
        if entry.keys() & {"poi", "value", "bounds", "fixed"} or name in parameters.systematics:
            yield (
                place,
                "a formula is no parameter of the fit, and has neither settings nor a systematic's name",
            )
        return
    if name not in acting:
        what = "this POI" if entry.get("poi") else "this parameter"
        yield (
            place,
            f'{what} acts on nothing; use it in a sample\'s "normfactor"{suggest(name, sorted(acting))}',
        )
    if entry.get("poi") and name in parameters.systematics:
        yield (*place, "poi"), "a systematic cannot be a POI"
    low, high = map(float, entry.get("bounds", (-math.inf, math.inf)))
    if not low < high:
        yield (
            (*place, "bounds"),
            'the lower bound must be below the upper one; to hold it, write "fixed: true"',
        )
    elif not low <= entry.get("value", low) <= high:
        yield (*place, "value"), "it lies outside the bounds"


def _use_faults(parameters: Parameters, acting: set[str]) -> Faults:
    spec = parameters.spec
    uses: list[tuple[Place, Iterable[str]]] = [(("asimov",), spec.get("asimov", ()))]
    uses += [(("contours", i), pair) for i, pair in enumerate(spec.get("contours", ()))]
    for i, term in enumerate(spec.get("constraints", ())):
        uses.append((("constraints", i), parameters_in(parameters.in_parameters(term["formula"]))))
    for place, names in uses:
        for name in (name for name in names if name not in acting):
            yield place, f"no sample has the parameter {quote(name)}{suggest(name, sorted(acting))}"
    has_formulas = any(True for _ in _formulas(parameters))
    for i, region in enumerate(spec["regions"]):
        if region.get("categories") == "all" and (parameters.is_measurement or has_formulas):
            yield ("regions", i, "categories"), "measurements and formulas need the default likelihood"
    unfolded = {sample["name"] for sample in spec["samples"] if "truth" in sample}
    for i, entry in enumerate(spec.get("systematics", ())):
        is_counted = "set" in entry or any(isinstance(side, dict) for side in sides_of(entry).values())
        if entry.get("acceptance_only") and not (
            is_counted and unfolded.intersection(samples_of(spec, entry))
        ):
            yield (
                ("systematics", i, "acceptance_only"),
                'it is for weights, sets and files of a sample with a "truth"',
            )


def parameter_faults(spec: Json) -> Faults:
    """Each step needs those before it to be sound."""
    parameters = Parameters(spec)
    if faults := list(_formula_faults(parameters)):
        yield from faults
        return
    try:
        written_out(parameters.formulas)
    except InputError as error:
        names = [entry["name"] for entry in spec["parameters"]]
        yield ("parameters", names.index(error.name) if isinstance(error, Circle) else 0), str(error)
        return
    faults = [
        fault
        for i, sample in enumerate(spec["samples"])
        for fault in _sample_faults(parameters, ("samples", i), sample)
    ]
    if faults:
        yield from faults
        return
    acting = _acting(parameters)
    for i, entry in enumerate(spec.get("parameters", ())):
        yield from _entry_faults(parameters, ("parameters", i), entry, acting)
    yield from _use_faults(parameters, acting)
