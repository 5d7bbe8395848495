"""Scale factors and other functions that expressions may call: from correctionlib, or from a ROOT histogram."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fakemodel.efficiencies.formats.correctionlib_files import compiled, correction_set, standalone, values_at
from fakemodel.efficiencies.formats.correctionlib_nodes import NO_KEY, keys_of
from fakemodel.efficiencies.formats.histograms import read_histogram
from fakemodel.efficiencies.grid import place
from fakemodel.errors import InputError
from fakemodel.support.arrays import Array
from fakemodel.support.files import relative_to, source_name
from fakemodel.support.wording import listing, plural, quote, suggest

_IN_FILE = re.compile(r"(.+?\.(root|json|json\.gz)):(.+)", re.IGNORECASE)


@dataclass(frozen=True)
class Correction:
    """Its ``repr`` has all that decides its values, which is how the cache sees a change."""

    inputs: Mapping[str, str]  # by name: "real", "int" or "string"
    keys: Mapping[str, Sequence[str]]  # of the text inputs that have no default
    era: str  # what {era} stands for in a text input

    def check(self, name: str, constants: Sequence[Any]) -> None:
        """Of one call. ``constants`` has None for each argument that is not one."""
        if len(constants) != len(self.inputs):
            wanted = plural(len(self.inputs), "argument")
            raise InputError(f"{name} takes {wanted} ({listing(self.inputs)}), and is given {len(constants)}")
        for (title, kind), given in zip(self.inputs.items(), map(self._in_era, constants)):
            if (kind == "string") != isinstance(given, str):
                wanted = "text in quotes" if kind == "string" else "a number"
                raise InputError(
                    f"the input {quote(title)} of {name} takes {wanted}; its inputs are {listing(self.inputs)}"
                )
            if title in self.keys and given not in self.keys[title]:
                raise InputError(f"{name} has no {title} {quote(given)}{suggest(given, self.keys[title])}")

    def _values(self, arguments: Sequence[Any], size: int) -> Array:
        raise NotImplementedError

    def _in_era(self, argument: Any) -> Any:
        return argument.replace("{era}", self.era) if isinstance(argument, str) else argument

    def count_beyond_edges(self, arguments: Sequence[Any]) -> list[int] | None:
        """As ``BeyondEdges`` has them; None unless it takes the nearest bin there without being asked."""
        return None

    def __call__(self, *arguments: Any) -> Any:
        """NaN where an argument is unknown, as ``pt[1]`` is in an event with one object."""
        size = next((len(values) for values in arguments if np.ndim(values)), None)
        is_unknown = np.zeros(1 if size is None else size, bool)
        for (title, kind), values in zip(self.inputs.items(), arguments):
            if np.asarray(values).dtype.kind == "f":
                is_unknown |= ~np.isfinite(values)
                if kind == "int" and np.any(values % 1 > 0):
                    raise InputError(f"the input {quote(title)} takes whole numbers, and is given a fraction")
        known = ~is_unknown if is_unknown.any() else slice(None)
        found = np.full(len(is_unknown), math.nan)
        found[known] = self._values(
            [x[known] if np.ndim(x) else self._in_era(x) for x in arguments], len(found[known])
        )
        return float(found[0]) if size is None else found


@dataclass(frozen=True)
class _FromCorrectionlib(Correction):
    text: str

    def _values(self, arguments: Sequence[Any], size: int) -> Array:
        return values_at(compiled(self.text), arguments, size)


@dataclass(frozen=True)
class _FromHistogram(Correction):
    """Beyond its edges, it gives the nearest bin."""

    edges: Sequence[Sequence[float]]
    contents: Sequence[Any]

    def count_beyond_edges(self, arguments: Sequence[Any]) -> list[int]:
        is_beyond = is_unknown = np.array(False)
        for values, edges in zip(arguments, self.edges):
            is_beyond = is_beyond | (values < edges[0]) | (values > edges[-1])
            is_unknown = is_unknown | np.isnan(values)
        return [int((is_beyond & ~is_unknown).sum()), int((~is_unknown).sum())]

    def _values(self, arguments: Sequence[Any], size: int) -> Array:
        bins = (place(np.broadcast_to(x, size), edges[1:-1]) for x, edges in zip(arguments, self.edges))
        return np.asarray(np.array(self.contents)[tuple(bins)])


def _from_correctionlib(path: str, name: str, era: str) -> Correction:
    found = correction_set(path)
    simple = {own.name: own for own in found.corrections}
    compounds = {own.name: own for own in found.compound_corrections or ()}
    if name not in simple | compounds:
        raise InputError(
            f"{source_name(path)}: no correction {quote(name)}{suggest(name, simple | compounds)}"
        )
    compound = None if name in simple else compounds[name]
    parts = (
        [simple[key] for key in dict.fromkeys(compound.stack) if key in simple]
        if compound
        else [simple[name]]
    )
    inputs = {entry.name: entry.type for entry in (compound or parts[0]).inputs}
    keys = {}
    for title in (title for title, kind in inputs.items() if kind == "string"):
        known = [key for part in parts for key in keys_of(part.data, title, {})]
        if known and NO_KEY not in known:
            keys[title] = known
    return _FromCorrectionlib(
        inputs, keys, era, standalone(f"{source_name(path)}: {quote(name)}", parts, compound)
    )


def load_correction(text: str, folder: str, era: str = "") -> Correction:
    if not (match := _IN_FILE.fullmatch(text.replace("{era}", era))):
        raise InputError(f"{quote(text)} must be FILE.json:NAME, FILE.json.gz:NAME or FILE.root:NAME")
    path = relative_to(folder, match[1])
    if match[2].lower() != "root":
        return _from_correctionlib(path, match[3], era)
    histogram = read_histogram(path, match[3])
    inputs = dict.fromkeys("xyz"[: len(histogram.edges)], "real")
    return _FromHistogram(inputs, {}, era, histogram.edges, histogram.values.tolist())
