"""Efficiencies from whatever the user has."""

import os
import re
from collections.abc import Mapping, Sequence
from typing import Any

from fakemodel.efficiencies.formats.correctionlib_json import read_correction, read_corrections
from fakemodel.efficiencies.formats.csv_table import read_table
from fakemodel.efficiencies.formats.histograms import (
    from_plottable,
    histogram_bins,
    read_histogram,
    read_root,
)
from fakemodel.efficiencies.formats.xml_maps import read_xml
from fakemodel.efficiencies.maps import Bin, Efficiencies, Map, flavour_name, kind_name
from fakemodel.errors import InputError
from fakemodel.objects.categories import one_sided
from fakemodel.support.files import PathLike, first_bytes, read_text
from fakemodel.support.wording import quote

EfficienciesLike = Efficiencies | PathLike | Mapping[str, Any] | Sequence[Any]
_NAMED = re.compile(r"([\w-]+\.\w+)=(.+)")
_IN_FILE = re.compile(r"(.+?\.(?:root|json|json\.gz)):([^:]+)(?::(.+))?")


def _read_file(path: PathLike, warnings: list[str], earlier_maps: int) -> list[Map]:
    if os.fspath(path) == "-":
        raise InputError("efficiencies must be in a file, not on standard input")
    if first_bytes(path) == b"root":
        return read_root(path, warnings)
    start = {".xml": "<", ".json": "{"}.get(os.path.splitext(path)[1].lower()) or read_text(path).lstrip()[:1]
    if start == "<":
        return read_xml(path, warnings, earlier_maps)
    return read_corrections(path, warnings) if start == "{" else read_table(path)


def _read_named(key: str, given: Any, warnings: list[str]) -> Map:
    kind, flavour = kind_name(key.rpartition(".")[0]), flavour_name(key.rpartition(".")[2])
    if not kind:
        raise InputError(
            f"{quote(key)} must be real, fake or factor, a point, and a flavour, such as fake.el"
        )
    if not isinstance(given, str | int | float):
        return Map(flavour, kind, histogram_bins(from_plottable(given, key), [], warnings), key)
    if match := _IN_FILE.fullmatch(str(given)):
        path, name, variables = match.groups()
        if not path.endswith(".root"):
            return read_correction(path, name, flavour, kind, warnings)
        histogram = read_histogram(path, name)
        return Map(
            flavour, kind, histogram_bins(histogram, (variables or "").split(","), warnings), histogram.source
        )
    try:
        return Map(flavour, kind, [Bin({}, float(given))], key)
    except ValueError:
        raise InputError(
            f"{key}: {quote(given)} must be a number, FILE.root:NAME:X,Y or FILE.json:NAME"
        ) from None


def load_efficiencies(*sources: EfficienciesLike) -> Efficiencies:
    """Read and join efficiency maps.

    A source is a file (FakeBkgTools ROOT or XML, correctionlib JSON, or a CSV table); a string such as
    ``"fake.el=maps.root:name:pt,eta"``, ``"fake.mu=maps.json:name"`` or ``"real.el=0.9"``; or a dict from
    such keys to such values or to ``hist`` objects with named axes.
    """
    maps: list[Map] = []
    warnings: list[str] = []
    pending = list(sources)
    while pending:
        source = pending.pop(0)
        if isinstance(source, Efficiencies):
            maps += source._maps
            warnings += source.warnings
        elif isinstance(source, Mapping):
            maps += [_read_named(str(key), given, warnings) for key, given in source.items()]
        elif isinstance(source, str) and not os.path.exists(source) and (match := _NAMED.fullmatch(source)):
            maps.append(_read_named(match[1], match[2], warnings))
        elif isinstance(source, str | os.PathLike):
            maps += _read_file(source, warnings, len(maps))
        elif isinstance(source, list | tuple):
            pending[:0] = source
        else:
            raise InputError(
                f'efficiencies cannot be a {type(source).__name__}; name it, as in {{"fake.el": histogram}}'
            )
    if not maps:
        raise InputError("the efficiencies are empty")
    warnings += one_sided(entry.syst for item in maps for entry in item.bins)
    return Efficiencies(tuple(maps), tuple(dict.fromkeys(warnings)))
