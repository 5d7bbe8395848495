"""Maps from correctionlib JSON. correctionlib evaluates them; we only look up where their bins lie."""

import dataclasses
import itertools
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fakemodel.efficiencies.formats.correctionlib_files import compiled, corrections_in, standalone, values_at
from fakemodel.efficiencies.formats.correctionlib_nodes import (
    NOMINAL_KEYS,
    Leaf,
    NotBinned,
    bins_along,
    choose,
    has_variations,
    is_lacking,
    keys_of,
    leaves,
)
from fakemodel.efficiencies.maps import LEPTONS, Bin, Map, Read, flavour_name, mirrored, variable_name
from fakemodel.errors import InputError
from fakemodel.support.arrays import Array
from fakemodel.support.files import PathLike, source_name
from fakemodel.support.spreadsheets import is_number
from fakemodel.support.wording import listing, plural, quote, suggest

_KIND_WORDS = {"fake": "fake", "fakerate": "fake", "real": "real", "realrate": "real", "fakefactor": "factor"}


@dataclass(frozen=True)
class Evaluated:
    """One correction with its ``chosen`` inputs. The others are read from ``columns``, by input."""

    text: str
    chosen: Mapping[str, Any]
    columns: Mapping[str, str]
    otherwise: "Evaluated | None" = None  # the nominal one, for a variation that only some branches have

    @property
    def variables(self) -> Sequence[str]:
        return list(self.columns.values())

    def at(self, values: Mapping[str, Array], size: int) -> Array:
        """NaN where the correction has no value."""
        correction = compiled(self.text)
        given = {**values, **self.chosen}
        return values_at(correction, [given[entry.name] for entry in correction.inputs], size)

    def __call__(self, read: Read, objects: int) -> Array:
        values = {name: read(column) for name, column in self.columns.items()}
        if self.otherwise is None:
            return self.at(values, objects)
        found = self.at(values, objects)
        return np.where(np.isnan(found), self.otherwise.at(values, objects), found)


def _inside(low: float, high: float) -> float:
    if math.isinf(low) or math.isinf(high):
        return 0.0 if low == -high else high - 1 if math.isinf(low) else low + 1
    return (low + high) / 2


def _leaves(correction: Any, function: Evaluated, source: str) -> list[Leaf]:
    return list(leaves(correction.data, function.chosen, source))


def _values(correction: Any, function: Evaluated, found: list[Leaf]) -> Array:
    """At a point inside each bin."""
    points = {}
    for entry in correction.inputs:
        if entry.name in function.columns:
            spans = [leaf.reach.get(entry.name, (-math.inf, math.inf)) for leaf in found]
            points[entry.name] = np.array([_inside(*span) for span in spans])
            if entry.type == "int":
                points[entry.name] = np.array(
                    [math.ceil(a) if a > -math.inf else min(b - 1, 0) for a, b in spans]
                )
    return function.at(points, len(found))


def _as_bins(correction: Any, item: Map) -> Map:
    """Raises ``NotBinned`` unless the map and all its variations are numbers in the same bins."""
    assert isinstance(item.function, Evaluated)
    columns, found = item.function.columns, _leaves(correction, item.function, item.source)
    axes = {name: variable_name(column) for name, column in columns.items()}
    if len(set(axes.values())) < len(axes):
        raise NotBinned
    nominal, shifts = _values(correction, item.function, found), {}
    for name, sides in item.variations.items():
        varied = []
        for side in sides:
            assert side is None or isinstance(side, Evaluated)
            own = found if side is None else _leaves(correction, side, item.source)
            known = set(map(repr, own))
            is_own = [repr(leaf) in known for leaf in found]
            if own != found and not (side and side.otherwise and sum(is_own) == len(own)):
                raise NotBinned
            values = nominal.copy()
            if side:
                values[is_own] = _values(correction, side, list(itertools.compress(found, is_own)))
            varied.append(side and values)
        shifts[name] = [tuple(pair) for pair in np.transpose(mirrored(nominal, *varied)).tolist()]
    stat = shifts.pop("stat", [(0.0, 0.0)] * len(found))
    bins = []
    for i, leaf in enumerate(found):
        reach = {axes[name]: span for name, span in leaf.reach.items() if name in axes}
        ranges = {axes[name]: span for name, span in leaf.ranges.items() if name in axes}
        if any(low >= high for low, high in ranges.values()):  # it is reached only beyond an edge
            ranges = reach
        syst = {name: sizes[i] for name, sizes in shifts.items()}
        bins.append(Bin(ranges, float(nominal[i]), stat[i], syst, reach))
    if not bins:
        raise InputError(f"{item.source}: it has no value for the inputs that were chosen")
    return Map(item.flavour, item.kind, bins, item.source, spellings=item.spellings, whole=item.whole)


def _inputs(correction: Any, arguments: Sequence[str], source: str) -> tuple[dict[str, Any], dict[str, str]]:
    """What the arguments choose, and the column of each other input that is a number."""
    types = {entry.name: entry.type for entry in correction.inputs}
    chosen: dict[str, Any] = {}
    columns: dict[str, str] = {}
    for name, _, value in (argument.partition("=") for argument in arguments if "=" in argument):
        if name not in types or name in chosen | columns:
            raise InputError(f"{source}: no input {quote(name)}, or it is given twice{suggest(name, types)}")
        if types[name] == "string":
            chosen[name] = value
        elif is_number(value):
            if types[name] == "int" and not float(value).is_integer():
                raise InputError(f"{source}: input {quote(name)} takes whole numbers, not {quote(value)}")
            chosen[name] = int(float(value)) if types[name] == "int" else float(value)
        else:
            columns[name] = value
    rest = [name for name, kind in types.items() if kind != "string" and name not in chosen | columns]
    listed = [argument for argument in arguments if "=" not in argument]
    if listed and len(listed) != len(rest):
        raise InputError(
            f"{source}: {plural(len(listed), 'variable')} for its inputs {listing(rest)}; name one for each, "
            "or write INPUT=COLUMN"
        )
    return chosen, columns | dict(zip(rest, listed or rest))


def _map(
    correction: Any, arguments: Sequence[str], source: str, flavour: str, kind: str, warnings: list[str]
) -> Map:
    source = f"{source}: {quote(correction.name)}"
    given, columns = _inputs(correction, arguments, source)
    chosen = dict(given)
    varied: dict[str, tuple[str, dict[bool, str]]] = {}
    texts = [entry.name for entry in correction.inputs if entry.type == "string"]
    for name in sorted(texts, key=lambda name: has_variations(keys_of(correction.data, name, given))):
        others = {key: value for key, value in chosen.items() if key != name}
        choice = choose(name, keys_of(correction.data, name, others), given.get(name), flavour, source)
        chosen[name] = choice.key
        if choice.unused:
            warnings.append(
                f"{source}: the keys {listing(choice.unused)} are not named as up or down, and are not used"
            )
        for systematic, keys in choice.variations.items():
            if len(keys) == 1:
                warnings.append(f"{source}: {quote(*keys.values())} has no opposite, so it is mirrored")
            if systematic.lower() in (*NOMINAL_KEYS, "syst"):  # one parameter for this map, and for no other
                systematic = f"{flavour}_{kind}_{'syst' if systematic.lower() == 'syst' else 'total'}"
                warnings.append(
                    f"{source}: its up and down are taken as correlated between bins; name them stat_up if not"
                )
            varied["stat" if systematic.lower() == "stat" else systematic] = name, keys
    text = standalone(source, [correction])
    function, variations = Evaluated(text, chosen, columns), {}
    for systematic, (name, keys) in varied.items():
        is_partial = any(is_lacking(correction.data, name, key, chosen) for key in keys.values())
        if is_partial:
            warnings.append(
                f"{source}: only some of its categories have {quote(systematic)}; the others stay nominal"
            )
        up, down = (
            Evaluated(text, chosen | {name: keys[side]}, columns, function if is_partial else None)
            if side in keys
            else None
            for side in (True, False)
        )
        variations[systematic] = up, down
    spans = {column: bins for name, column in columns.items() if (bins := bins_along(correction.data, name))}
    whole = [
        columns[entry.name] for entry in correction.inputs if entry.type == "int" and entry.name in columns
    ]
    item = Map.computed(
        flavour,
        kind,
        source,
        function,
        variations=variations,
        spellings=function.variables,
        spans=spans,
        whole=whole,
    )
    try:
        return _as_bins(correction, item)
    except NotBinned:
        if "stat" in variations:
            variations[f"{flavour}_{kind}_stat"] = variations.pop("stat")
            warnings.append(
                f"{source}: it has no common bins, so its stat variation is one parameter for all objects"
            )
        return dataclasses.replace(item, variations=variations)


def read_correction(
    path: PathLike, name: str, arguments: Sequence[str], flavour: str, kind: str, warnings: list[str]
) -> Map:
    corrections = corrections_in(path)
    if name not in corrections:
        raise InputError(f"{source_name(path)}: no correction {quote(name)}{suggest(name, corrections)}")
    return _map(corrections[name], arguments, source_name(path), flavour, kind, warnings)


def _meaning(name: str) -> tuple[str, str] | None:
    """The flavour and the kind, if the name says them and nothing else but a number such as a year."""
    words = [word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name)]
    flavours = [word for word in words if len(word) > 1 or word == "e"]
    flavours = [word for word in flavours if flavour_name(word.removesuffix("s")) in LEPTONS]
    rest = "".join(word for word in words if word not in flavours)
    kind = _KIND_WORDS.get(re.sub(r"(s|eff|efficiency|efficiencies)$", "", rest))
    return (flavour_name(flavours[0].removesuffix("s")), kind) if len(flavours) == 1 and kind else None


def read_corrections(path: PathLike, warnings: list[str]) -> list[Map]:
    """Those whose names give the kind and the flavour, such as ``fake_efficiency_el`` or ``FakeFactor_mu``."""
    maps, skipped = [], []
    for name, correction in corrections_in(path).items():
        if meaning := _meaning(name):
            maps.append(_map(correction, (), source_name(path), *meaning, warnings))
        else:
            skipped.append(name)
    if skipped:
        text = f"{source_name(path)}: the names {listing(skipped)} say more or less than fake_rate_el does"
        if not maps:
            raise InputError(f"{text}; pick each by name, as in fake.el=FILE:NAME")
        warnings.append(f"{text}, so they are not used")
    return maps
