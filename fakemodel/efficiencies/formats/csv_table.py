"""Maps from a CSV table with one row per bin. Its bins end at their edges."""

import math
import re
from typing import Any

import numpy as np

from fakemodel.efficiencies.maps import Bin, Map, flavour_name, kind_name, variable_name
from fakemodel.errors import InputError
from fakemodel.support.arrays import Array
from fakemodel.support.spreadsheets import Sheet, is_number
from fakemodel.support.wording import listing, quote

_KEYS = ("flavour", "kind", "value", "stat")
_EDGE = re.compile(r"(.+)_(?:(low|min)|high|max)")
_SYST = re.compile(r"syst_(.+?)(?:_(up|down))?")


def _filled(sheet: Sheet, name: str, default: float) -> Array:
    """Only an empty field takes the default."""
    values = np.where(sheet.text(name) == "", default, sheet.numbers(name))
    for row in np.flatnonzero(np.isnan(values)).tolist():
        raise sheet.fault(row, f"{name} must be a number, not {quote(sheet.text(name)[row])}")
    return values


def read_table(source: Any, default_kind: str | None = None) -> list[Map]:
    """From a path or a DataFrame."""
    sheet = Sheet(source, _KEYS)
    if "%" in sheet.units.values():
        raise InputError(
            f"{sheet.name}: its row of units has %; write efficiencies and their errors from 0 to 1"
        )
    flavours, values = sheet.text("flavour"), _filled(sheet, "value", math.nan)
    kinds = (
        np.full(len(values), default_kind)
        if default_kind and "kind" not in sheet.names
        else sheet.text("kind")
    )
    size = len(values)
    stat = _filled(sheet, "stat", 0) if "stat" in sheet.names else np.zeros(size)
    edges: dict[str, Array] = {}
    spellings = []
    shifts: dict[str, dict[str | None, Array]] = {}
    for name in sheet.names:
        if match := _SYST.fullmatch(name):
            # It may match a modifier's name, case and all.
            source = sheet.spelling[name][len("syst_") :][: len(match[1])]
            shifts.setdefault(source, {})[match[2]] = _filled(sheet, name, 0)
        elif match := _EDGE.fullmatch(name):
            variable = variable_name(sheet.spelling[name].rpartition("_")[0])
            spellings.append(sheet.spelling[name].rpartition("_")[0])
            span = edges.setdefault(variable, np.tile([-math.inf, math.inf], (size, 1)))
            span[:, 0 if match[2] else 1] = _filled(sheet, name, -math.inf if match[2] else math.inf)
        elif name not in _KEYS and any(is_number(cell.replace(",", ".")) for cell in sheet.text(name)):
            known = listing([*_KEYS, "pt_low", "pt_high", "syst_NAME"])
            raise InputError(f"{sheet.name}: unknown column {quote(name)}; columns are named like {known}")
    for name, sides in shifts.items():
        if set(sides) == {None}:
            shifts[name] = {"up": sides[None], "down": -sides[None]}
        elif set(sides) != {"up", "down"}:
            raise InputError(f"{sheet.name}: the systematic {quote(name)} needs one column, or _up and _down")
    bins: dict[tuple[str, str], list[Bin]] = {}
    for row in range(size):
        if not (kind := kind_name(kinds[row])) or not flavours[row]:
            raise sheet.fault(
                row, f"needs a flavour, and the kind real, fake or factor, not {quote(kinds[row])}"
            )
        ranges = {
            n: (float(e[row, 0]), float(e[row, 1]))
            for n, e in edges.items()
            if (e[row] != [-math.inf, math.inf]).any()
        }
        if any(low >= high for low, high in ranges.values()):
            raise sheet.fault(row, "a lower edge is not below its upper edge")
        syst = {
            n: (float(s["up"][row]), float(s["down"][row]))
            for n, s in shifts.items()
            if s["up"][row] or s["down"][row]
        }
        entry = Bin(ranges, float(values[row]), (float(stat[row]), -float(stat[row])), syst)
        bins.setdefault((flavour_name(flavours[row]), kind), []).append(entry)
    return [
        Map(flavour, kind, entries, sheet.name, spellings=spellings)
        for (flavour, kind), entries in bins.items()
    ]
