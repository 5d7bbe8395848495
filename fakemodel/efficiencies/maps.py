"""Efficiency maps, whatever file they came from: boxes in the objects' variables, each with a value."""

import csv
import io
import itertools
import math
import os
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

from fakemodel.errors import InputError
from fakemodel.objects.categories import Shifts
from fakemodel.support.arrays import Array
from fakemodel.support.files import PathLike, source_name, write_text
from fakemodel.support.records import Record
from fakemodel.support.tables import Table, number
from fakemodel.support.wording import quote, spreadsheet_text

KINDS = {"real": "real efficiency", "fake": "fake efficiency", "factor": "fake factor"}
MAX_CATEGORIES = 100_000
LEPTONS = ("el", "mu", "tau")
_FLAVOURS = {
    "e": "el",
    "ele": "el",
    "electron": "el",
    "11": "el",
    "m": "mu",
    "muon": "mu",
    "13": "mu",
    "15": "tau",
}

Ranges = dict[str, tuple[float, float]]
"""By variable, the lower edge (included) and the upper edge (excluded)."""


def flavour_name(given: object) -> str:
    """``el``, ``mu`` or ``tau`` for their usual spellings and PDG codes; any other name in lower case."""
    name = re.sub(r"^[+-]?(\d+)(\.0*)?$", r"\1", str(given).replace("\0", "").strip().lower())
    return _FLAVOURS.get(name, name)


def variable_name(given: str) -> str:
    name = given.strip()
    plain = re.sub(r"[_()]", "", name.lower())
    return "|eta|" if plain in ("abseta", "|eta|") else plain if plain in ("pt", "eta", "phi") else name


def kind_name(given: str) -> str | None:
    plain = re.sub(r"[\s_-]|efficiency", "", given.lower())
    return {"real": "real", "fake": "fake", "factor": "factor", "fakefactor": "factor"}.get(plain)


def describe_ranges(ranges: Ranges) -> str:
    return ", ".join(f"{name} {low:g} to {high:g}" for name, (low, high) in ranges.items()) or "all objects"


def check_edges(axes: Mapping[str, Sequence[float]], source: str) -> None:
    for name, edges in axes.items():
        if len(edges) < 2 or not all(a < b for a, b in itertools.pairwise(edges)):
            raise InputError(f"{source}: the edges of {quote(name)} must be two or more rising numbers")


def check_grid(axes: Mapping[str, Sequence[float]], source: str) -> None:
    """Those of one map."""
    check_edges(axes, source)
    if (bins := math.prod(len(edges) - 1 for edges in axes.values())) > MAX_CATEGORIES:
        raise InputError(f"{source}: the map would have {bins:,} bins, and the limit is {MAX_CATEGORIES:,}")


def boxes(axes: Mapping[str, Sequence[float]], source: str) -> Iterator[Ranges]:
    """The bins of a grid, with the last variable running fastest."""
    check_grid(axes, source)
    for spans in itertools.product(*(itertools.pairwise(map(float, edges)) for edges in axes.values())):
        yield dict(zip(axes, spans))


@dataclass(frozen=True)
class Bin:
    """``reach`` is where the value is used. It goes beyond ``ranges`` at the rim of a histogram."""

    ranges: Ranges
    value: float
    stat: tuple[float, float] = (0.0, 0.0)
    syst: Shifts = field(default_factory=dict)
    reach: Ranges | None = None


def extended(ranges: Ranges, axes: Mapping[str, Sequence[float]]) -> Ranges:
    """The ranges, with the outer edges of ``axes`` moved to infinity."""
    return ranges | {
        name: (-math.inf if low == edges[0] else low, math.inf if high == edges[-1] else high)
        for name, edges in axes.items()
        for low, high in [ranges[name]]
    }


Read = Callable[[str], Array]
"""Takes a variable or an expression, and gives its value for each object."""


class ObjectFunction(Protocol):
    """An efficiency that is computed for each object, from these ``variables``."""

    @property
    def variables(self) -> Sequence[str]: ...

    def __call__(self, read: Read, objects: int) -> Array: ...


@dataclass(frozen=True)
class FromColumn:
    """An efficiency that the ntuple holds for each object."""

    expression: str
    variables: Sequence[str] = ()

    def __call__(self, read: Read, objects: int) -> Array:
        return read(self.expression).astype(float)


Sides = tuple[ObjectFunction | None, ObjectFunction | None]
"""The values at +1 and at -1 sigma. A missing side mirrors the other."""


def mirrored(nominal: Any, up: Any, down: Any) -> tuple[Any, Any]:
    """The changes at +1 and -1 sigma, from the values there, of which one may be None."""
    return (nominal - down if up is None else up - nominal, nominal - up if down is None else down - nominal)


@dataclass(frozen=True, eq=False)
class Map:
    """Central values, or with ``correction`` factors on them.

    Each bin's statistical error is a parameter of its own, unless maps share one ``global_stat`` name.
    A map with a ``function`` has one bin of value 1, which the function multiplies.
    """

    flavour: str
    kind: str
    bins: Sequence[Bin]
    source: str
    correction: bool = False
    global_stat: str | None = None
    function: ObjectFunction | None = None
    variations: Mapping[str, Sides] = field(default_factory=dict)  # of the function
    spellings: Sequence[str] = ()  # of its variables, as they were written
    spans: Mapping[str, Sequence[tuple[float, float]]] = field(
        default_factory=dict
    )  # the function's bins, by variable
    whole: Sequence[str] = ()  # its variables that must be whole numbers, as they were written
    cuts_by_value: bool = False  # whether its bins of equal content count as one, when it cuts the categories

    @classmethod
    def computed(cls, flavour: str, kind: str, source: str, function: ObjectFunction, **more: Any) -> "Map":
        return cls(flavour, kind, [Bin({}, 1.0)], source, function=function, **more)


@dataclass(frozen=True)
class Efficiencies(Record):
    """Efficiency maps for ``build`` and ``weights``, from ``load_efficiencies`` or ``measure``."""

    maps: tuple[Map, ...] = field(repr=False)
    warnings: tuple[str, ...] = ()
    files: tuple[str, ...] = field(default=(), repr=False, compare=False)  # that the maps came from

    def _bins(self) -> list[tuple[Map, Bin]]:
        return [(found, entry) for found in self.maps for entry in found.bins]

    def to_dict(self) -> dict[str, object]:
        bins = [
            {
                "flavour": found.flavour,
                "kind": found.kind,
                "correction": found.correction,
                "ranges": {
                    name: [x if math.isfinite(x) else None for x in span]
                    for name, span in entry.ranges.items()
                },
                "value": entry.value if math.isfinite(entry.value) and not found.function else None,
                "stat": (entry.stat[0] - entry.stat[1]) / 2,
                "syst": {name: {"hi": hi, "lo": lo} for name, (hi, lo) in entry.syst.items()},
            }
            for found, entry in self._bins()
        ]
        return {"bins": bins, "warnings": list(self.warnings)}

    def tables(self) -> Sequence[Table]:
        rows = [
            [
                found.flavour,
                f"{KINDS[found.kind]} correction" if found.correction else KINDS[found.kind],
                describe_ranges(entry.ranges),
                "for each object" if found.function else number(entry.value, abs(entry.stat[0])),
                ", ".join(f"{name} {hi:+.2g}" for name, (hi, _) in entry.syst.items()),
            ]
            for found, entry in self._bins()
        ]
        return [Table([["flavour", "kind", "bin", "value", "systematics"], *rows])]

    def save(self, path: PathLike) -> None:
        """Write the CSV table that ``load_efficiencies`` reads."""
        if os.fspath(path).lower().endswith((".root", ".xml", ".json", ".parquet")):
            raise InputError(f"{source_name(path)}: efficiencies are written as CSV; end the name in .csv")
        write_text(path, self.csv_text())

    def csv_text(self) -> str:
        pairs = self._bins()
        if any(m.correction or m.function or m.global_stat or b.reach or sum(b.stat) for m, b in pairs):
            raise InputError(
                "a CSV table cannot hold corrections, formulae, extended edges, or a global or asymmetric stat"
            )
        variables = list(dict.fromkeys(name for _, entry in pairs for name in entry.ranges))
        sources = list(dict.fromkeys(name for _, entry in pairs for name in entry.syst))
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        edges = [spreadsheet_text(f"{name}_{end}") for name in variables for end in ("low", "high")]
        shifts = [spreadsheet_text(f"syst_{name}_{end}") for name in sources for end in ("up", "down")]
        writer.writerow(["flavour", "kind", *edges, "value", "stat", *shifts])
        for found, entry in pairs:
            spans = [x for name in variables for x in entry.ranges.get(name, ("", ""))]
            sizes = [x for name in sources for x in entry.syst.get(name, ("", ""))]
            writer.writerow(
                [spreadsheet_text(found.flavour), found.kind, *spans, entry.value, entry.stat[0], *sizes]
            )
        return text.getvalue()
