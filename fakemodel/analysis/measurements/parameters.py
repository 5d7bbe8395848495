"""The parameters that an analysis declares, and the factors that they give its samples."""

import re
from functools import cached_property

import numpy as np

from fakemodel.analysis.measurements.unfolding import TRUTH_BOUNDS, truth_pois
from fakemodel.analysis.plan import POI
from fakemodel.errors import InputError
from fakemodel.model import made_up
from fakemodel.model.measurement import Constraint, Measurement, ParameterSettings
from fakemodel.model.modifier import Scaling
from fakemodel.model.modifiers.formula import Formula
from fakemodel.model.modifiers.normfactor import NormFactor
from fakemodel.model.parameters import Kind
from fakemodel.support.json_documents import Json
from fakemodel.support.language.formulas import (
    CONSTANTS,
    check_formula,
    parameters_in,
    substituted,
    written_out,
)
from fakemodel.support.spreadsheets import is_number
from fakemodel.support.wording import matching, quote, suggest
from fakemodel.workspace.writing import NO_BOUND

EFT_BOUNDS = (-1e4, 1e4)


def normfactor_texts(spec: Json) -> list[str]:
    """The names and formulas of all samples."""
    entries = (sample.get("normfactor", {}) for sample in spec["samples"])
    return [
        str(text) for given in entries for text in (given.values() if isinstance(given, dict) else [given])
    ]


def _is_name(text: str) -> bool:
    return text.isidentifier() and text not in CONSTANTS


class Parameters:
    """Of an analysis that fits its schema. A name among the ``normfactor``s needs no entry."""

    def __init__(self, spec: Json) -> None:
        self.spec = spec
        entries = {entry["name"]: entry for entry in spec.get("parameters", ())}
        self.formulas = {name: str(entry["formula"]) for name, entry in entries.items() if "formula" in entry}
        self.declared = {name: entry for name, entry in entries.items() if "formula" not in entry}
        self.systematics = {entry["name"] for entry in spec.get("systematics", ())}
        self.couplings = [
            name for sample in spec["samples"] for name in sample.get("eft", {}).get("parameters", ())
        ]
        self.of_truth = [name for sample in spec["samples"] for name in truth_pois(sample)]
        implied = (
            name for name in (*self.couplings, *self.of_truth) if entries.get(name, {}).get("poi", True)
        )
        stated = (name for name, entry in self.declared.items() if entry.get("poi"))
        self.pois = list(dict.fromkeys([*stated, *(name for name in implied if name not in self.formulas)]))
        self.is_measurement = bool(self.pois)

        texts = normfactor_texts(spec)
        self.known = [*entries, *self.couplings, *self.of_truth, *self.systematics, *filter(_is_name, texts)]
        if not self.is_measurement:
            self.known.append(POI)
        self.known += [text for text in texts if not self.is_formula(text)]

    def is_formula(self, text: str) -> bool:
        """A name may have signs in it, as mu-WZ has. Such a text is a formula if all its names are known, if it has
        what a name cannot have, or if the analysis declares parameters."""
        if text in self.formulas or text in self.systematics:
            return bool(self.formulas.get(text))
        if _is_name(text) or text in self.declared:
            return False
        if "parameters" in self.spec or re.search(r"[\s/]", text) or is_number(text):
            return True
        try:
            check_formula(text)
        except InputError:
            return False
        return set(parameters_in(text)) <= set(self.known) or "(" in text

    @cached_property
    def _written_out(self) -> dict[str, str]:
        return written_out(self.formulas)

    def in_parameters(self, text: str) -> str:
        """Without the names of formulas."""
        return substituted(text, self._written_out)

    def texts_by_region(self, sample: Json) -> dict[str, str]:
        """A region's own name comes before a pattern."""
        given, regions = sample.get("normfactor"), [region["name"] for region in self.spec["regions"]]
        if not isinstance(given, dict):
            return {} if given is None else dict.fromkeys(regions, str(given))
        found: dict[str, str] = {}
        for pattern in (pattern for pattern in given if pattern not in regions):
            if not (matched := matching([pattern], regions)):
                raise InputError(f"no region matches {quote(pattern)}{suggest(pattern, regions)}")
            if twice := [name for name in matched if name in found and name not in given]:
                raise InputError(
                    f"two patterns match the region {quote(twice[0])}; give it an entry of its own"
                )
            found |= dict.fromkeys(matched, str(given[pattern]))
        return found | {name: str(given[name]) for name in regions if name in given}

    def factors_of(self, sample: Json) -> dict[str, Scaling]:
        """By region."""
        found: dict[str, Scaling] = {}
        by_text: dict[str, Scaling] = {}
        for region, text in self.texts_by_region(sample).items():
            if text not in by_text and self.is_formula(text):
                expression = self.in_parameters(text)
                kinds = dict.fromkeys(self.systematics.intersection(parameters_in(expression)), Kind.THETA)
                by_text[text] = Formula(made_up.FORMULA.name(region, sample["name"]), expression, kinds=kinds)
            found[region] = by_text.setdefault(text, NormFactor(text))
        return found

    def _settings(self, name: str) -> ParameterSettings:
        entry = self.declared.get(name, {})
        value, bounds = entry.get("value"), entry.get("bounds")
        if name in self.couplings:
            bounds = bounds or EFT_BOUNDS
            value = float(np.clip(0, float(bounds[0]), float(bounds[1]))) if value is None else value
        elif name in self.of_truth:
            bounds = bounds or TRUTH_BOUNDS
        elif bounds is None and value is not None and value < 0 and name not in self.systematics:
            bounds = (-NO_BOUND, NO_BOUND)
        return ParameterSettings(
            inits=None if value is None else np.array([value], float),
            bounds=None if bounds is None else np.clip([list(map(float, bounds))], -NO_BOUND, NO_BOUND),
            fixed=entry.get("fixed"),
        )

    def measurement(self) -> Measurement:
        settings = {name: self._settings(name) for name in (*self.declared, *self.couplings, *self.of_truth)}
        constraints = [
            Constraint(self.in_parameters(term["formula"]), term["mean"], term["sigma"])
            for term in self.spec.get("constraints", ())
        ]
        free = [name for name in self.pois if not settings[name].fixed] or self.pois
        return Measurement("limit", next(iter(free), POI), settings, pois=self.pois, constraints=constraints)
