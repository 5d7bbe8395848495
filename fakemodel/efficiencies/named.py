"""Maps that the user names with a key, such as ``fake.el=maps.root:rate:pt``, and their variations."""

import dataclasses
import numbers
import os
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fakemodel.efficiencies.formats.correctionlib_json import read_correction
from fakemodel.efficiencies.formats.csv_table import read_table
from fakemodel.efficiencies.formats.histograms import (
    as_histogram,
    histogram_bins,
    read_histogram,
    variations_beside,
)
from fakemodel.efficiencies.maps import Bin, FromColumn, Map, flavour_name, kind_name, mirrored
from fakemodel.errors import InputError
from fakemodel.support.files import source_name
from fakemodel.support.wording import listing, quote

_IN_FILE = re.compile(r"(.+?\.(?:root|json|json\.gz)):([^:]+)(?::(.+))?", re.IGNORECASE)
_SIDE = re.compile(r"(.+)_(up|down)", re.IGNORECASE)
COLUMN = "column:"


class Key(NamedTuple):
    """``fake.el``, or with a variation ``fake.el.closure_up``."""

    kind: str
    flavour: str
    systematic: str | None
    is_up: bool


def parse_key(text: str) -> Key:
    kind, _, rest = text.partition(".")
    flavour, _, variation = rest.partition(".")
    side = _SIDE.fullmatch(variation)
    if not (name := kind_name(kind)) or not flavour or (variation and not side) or _SIDE.fullmatch(flavour):
        raise InputError(
            f"{quote(text)} must be real, fake or factor, a point, and a flavour, such as fake.el; a variation is "
            "written fake.el.NAME_up or fake.el.NAME_down"
        )
    return Key(name, flavour_name(flavour), side and side[1], bool(side and side[2].lower() == "up"))


def with_variation(item: Map, name: str, up: Map | None, down: Map | None) -> Map:
    """``up`` and ``down`` hold the varied values. The name "stat" is independent in each bin."""
    sides = [side for side in (up, down) if side]
    for side in sides:
        if bool(side.function) != bool(item.function) or [b.ranges for b in side.bins] != [
            b.ranges for b in item.bins
        ]:
            raise InputError(
                f"{side.source}: a variation must have the bins of its nominal map, {item.source}"
            )
    if name in item.variations or name in item.bins[0].syst:
        raise InputError(f"{item.source}: it has a variation {quote(name)} already; choose another name")
    if item.function:
        functions = (up.function if up else None, down.function if down else None)
        name = f"{item.flavour}_{item.kind}_stat" if name == "stat" else name
        return dataclasses.replace(item, variations={**item.variations, name: functions})
    bins = []
    for i, entry in enumerate(item.bins):
        # A varied bin that reads as empty is one that fell to 0.
        values = [side and float(np.nan_to_num(side.bins[i].value)) for side in (up, down)]
        shifts = mirrored(entry.value, *values)
        change: dict[str, Any] = {"stat": shifts} if name == "stat" else {"syst": entry.syst | {name: shifts}}
        bins.append(dataclasses.replace(entry, **change))
    return dataclasses.replace(item, bins=bins)


def _from_root(
    key: Key, path: str, name: str, variables: Sequence[str], warnings: list[str], alone: bool
) -> Map:
    def read(name: str, warnings: list[str]) -> Map:
        histogram = read_histogram(path, name)
        bins = histogram_bins(histogram, variables or [""], warnings)
        return Map(key.flavour, key.kind, bins, histogram.source, spellings=variables)

    item = read(name, warnings)
    for systematic, names in ({} if alone else variations_beside(path, name, warnings)).items():
        parameter = systematic or f"{key.flavour}_{key.kind}_total"
        up, down = (read(names[side], []) if side in names else None for side in (True, False))
        item = with_variation(item, parameter, up, down)
        how = " and mirrored" if len(names) == 1 else ""
        warnings.append(
            f"{item.source}: {listing(names.values())} taken as its variation {quote(parameter)}{how}"
        )
    return item


def _from_table(key: Key, path: str) -> Map:
    """The key's own rows."""
    maps = read_table(path, default_kind=key.kind)
    for item in maps:
        if (item.kind, item.flavour) == key[:2]:
            return item
    found = listing(f"{item.kind}.{item.flavour}" for item in maps)
    raise InputError(f"{source_name(path)}: it has no rows for {key.kind}.{key.flavour}, only for {found}")


def _read(text: str, key: Key, given: Any, warnings: list[str], alone: bool) -> Map:
    """With ``alone``, the user names the variations, and none is looked for."""
    if not isinstance(given, str | numbers.Real):
        histogram = as_histogram(given, text)
        return Map(
            key.flavour, key.kind, histogram_bins(histogram, [], warnings), text, spellings=histogram.names
        )
    if str(given).startswith(COLUMN):
        return Map.computed(key.flavour, key.kind, text, FromColumn(str(given).removeprefix(COLUMN)))
    if match := _IN_FILE.fullmatch(str(given)):
        path, name = match[1], match[2]
        arguments = [argument.strip() for argument in match[3].split(",")] if match[3] else []
        if path.lower().endswith(".root"):
            return _from_root(key, path, name, arguments, warnings, alone)
        return read_correction(path, name, arguments, key.flavour, key.kind, warnings)
    if os.path.isfile(str(given)):
        return _from_table(key, str(given))
    try:
        return Map(key.flavour, key.kind, [Bin({}, float(given))], text)
    except ValueError:
        raise InputError(
            f"{text}: {quote(given)} must be a number, a CSV file that exists, "
            "FILE.root:NAME:X,Y, FILE.json:NAME or column:BRANCH"
        ) from None


def read_named(pairs: Sequence[tuple[str, Any]], others: list[Map], warnings: list[str]) -> list[Map]:
    """The ``others`` and the maps of the keys. A variation may belong to either."""
    keys = [parse_key(text) for text, _ in pairs]
    varied = {key[:2] for key in keys if key.systematic}
    maps = list(others)
    for flavour in {key.flavour for key in keys if key.kind == "factor"} & {
        key.flavour for key in keys if key.kind == "fake"
    }:
        warnings.append(
            f"of fake.{flavour} and factor.{flavour}, the fake-factor method uses the second, and all others the first"
        )
    variations: dict[tuple[str, str, str], dict[bool, Map]] = {}
    for key, (text, given) in zip(keys, pairs):
        item = _read(text, key, given, [] if key.systematic else warnings, key[:2] in varied)
        if not key.systematic:
            maps.append(item)
        elif (
            variations.setdefault((key.kind, key.flavour, key.systematic), {}).setdefault(key.is_up, item)
            is not item
        ):
            raise InputError(f"{quote(text)} is given twice")
    for (kind, flavour, name), sides in variations.items():
        own = [
            i
            for i, item in enumerate(maps)
            if (item.kind, item.flavour) == (kind, flavour) and not item.correction
        ]
        if len(own) != 1:
            raise InputError(
                f"the variation {quote(name)} needs exactly one map {kind}.{flavour}, and there are {len(own)}"
            )
        maps[own[0]] = with_variation(maps[own[0]], name, sides.get(True), sides.get(False))
    return maps
