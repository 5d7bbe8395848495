"""Maps from FakeBkgTools' XML. Its tables end at their edges; the ROOT histograms that it names do not."""

import dataclasses
import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from fakemodel.efficiencies.formats.histograms import histogram_bins, read_histogram
from fakemodel.efficiencies.formats.xml_syntax import Element, parse
from fakemodel.efficiencies.maps import Bin, Map, Ranges, boxes, variable_name
from fakemodel.objects.categories import Shifts
from fakemodel.support.files import PathLike
from fakemodel.support.wording import listing, plural, quote, suggest

_FLAVOURS = {"electron": "el", "muon": "mu", "tau": "tau"}
_KINDS = {"real-efficiency": "real", "fake-efficiency": "fake", "fake-factor": "factor"}
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_SIZE = rf"\s*({_NUMBER})\s*(%?)\s*"
_VALUE = re.compile(rf"\s*(-?{_NUMBER})(?=[\s+-]|$)")
_ERROR = re.compile(rf"\s*(?:(\+-|-\+){_SIZE}|([+-]){_SIZE}([+-]){_SIZE})\(\s*([^()]*?)\s*\)")
_BARE_ERROR = re.compile(rf"\s*(\+-|-\+){_SIZE}")


Target = tuple[str, str]
"""A particle and a type of efficiency."""


def _choice(element: Element, key: str, allowed: tuple[str, ...], default: str | None = None) -> str:
    value = element.attributes.get(key, default or "").replace("_", "-")
    if value not in allowed:
        raise element.fault(f"{key} must be one of {listing(allowed)}, not {quote(value)}")
    return value


def _words(text: str) -> list[str]:
    return text.replace(",", " ").split()


def _values(element: Element) -> Iterator[tuple[float, Shifts]]:
    """Entries such as ``0.2 +- 0.01 (stat) +5% -2% (bias)``. An error without a name is statistical."""
    text, at = element.text.replace("\u00b1", "+-").rstrip(), 0
    while at < len(text):
        if not (match := _VALUE.match(text, at)):
            raise element.fault(
                f"cannot read {quote(text[at:].strip()[:40])}; write 0.2 +- 0.01 (stat) +- 5% (name)"
            )
        value, at = float(match[1]), match.end()
        shifts: Shifts = {}
        while match := _ERROR.match(text, at) or _BARE_ERROR.match(text, at):
            parts = match.groups()
            name = parts[-1] if match.re is _ERROR else "stat"
            sides = [(sign, *parts[1:3]) for sign in parts[0]] if parts[0] else [parts[3:6], parts[6:9]]
            if name in shifts:
                raise element.fault(f"the value {value:g} has {quote(name)} twice")
            hi, lo = (float(sign + size) * (value / 100 if percent else 1) for sign, size, percent in sides)
            shifts[name], at = (hi, lo), match.end()
        yield value, shifts


class _Reader:
    def __init__(self, warnings: list[str], number: int) -> None:
        self.warnings, self.number = warnings, number
        self.file, self.folder = 0, Path()  # the one that is being read
        self.variables = dict.fromkeys(("pt", "eta", "|eta|", "phi"), "float")
        # By name, the file of each declaration and the particles and types that it affects.
        self.sources: dict[str, list[tuple[int, set[Target]]]] = {}
        self.references: dict[Target, dict[str, float]] = {}  # a label belongs to its particle and type
        self.maps: list[Map] = []

    def declare(self, element: Element) -> None:
        if element.tag == "param":
            element.allow("type", "level")
            _choice(element, "level", ("particle", "event"), "particle")
            kind = _choice(element, "type", ("int", "float"))
            self.variables |= dict.fromkeys(map(variable_name, _words(element.text)), kind)
            return
        element.allow("affects")
        targets = {
            word: {(f, k) for f in _FLAVOURS for k in _KINDS if word in (f, k, f"{f}-{k}")}
            for word in _words(element.attributes.get("affects", ""))
        }
        if not targets or not all(targets.values()):
            raise element.fault(
                "affects must list flavours or types, such as electron or muon-fake-efficiency"
            )
        affected = set().union(*targets.values())
        for name in _words(element.text):
            files = [file for file, other in self.sources.get(name, ()) if affected & other]
            if name == "stat" or self.file in files:
                raise element.fault(f"{quote(name)} is reserved, or already declared for these efficiencies")
            if files:
                self.warnings.append(
                    f"{element.place}: an earlier file declares {quote(name)} too, so they are two parameters; "
                    "for one, declare it only in the first file"
                )
            self.sources.setdefault(name, []).append((self.file, affected))

    def _parameter(self, element: Element, name: str, target: Target) -> str:
        """Separate declarations of one name are separate parameters, numbered from 1."""
        for i, (file, affected) in reversed(list(enumerate(self.sources.get(name, ())))):
            if target in affected and file <= self.file:
                return name if len(self.sources[name]) == 1 else f"{name}_{i + 1}"
        raise element.fault(
            f"no <syst> declares {quote(name)} for the {' '.join(target)}{suggest(name, self.sources)}"
        )

    def _variable(self, element: Element, given: str) -> str:
        if (name := variable_name(given)) not in self.variables:
            raise element.fault(f"no <param> declares {quote(given)}{suggest(name, self.variables)}")
        return name

    def _axes(self, element: Element, reserved: tuple[str, ...]) -> dict[str, list[float]]:
        axes = {}
        for key, text in element.attributes.items():
            if key in reserved:
                continue
            name = self._variable(element, key)
            try:
                edges = [float(part) for part in text.strip("[] ").split(",")]
            except ValueError:
                raise element.fault(f"cannot read {key}={quote(text)}; write edges as [10,20,inf]") from None
            axes[name] = (
                [edges[0], edges[0] + 1] if len(edges) == 1 and self.variables[name] == "int" else edges
            )
        return axes

    def _table(self, element: Element, target: Target) -> list[Bin]:
        axes, values = self._axes(element, ("label",)), list(_values(element))
        size = math.prod(max(len(edges) - 1, 1) for edges in axes.values())
        if len(values) != size:
            raise element.fault(f"{plural(len(values), 'value')} for {plural(size, 'bin')}")
        return [
            Bin(
                ranges,
                value,
                shifts.pop("stat", (0, 0)),
                {self._parameter(element, n, target): s for n, s in shifts.items()},
            )
            for ranges, (value, shifts) in zip(boxes(axes, element.place), values)
        ]

    def _histogram(self, element: Element, root: Element | None, target: Target) -> list[Bin]:
        if root is None or "source" not in root.attributes:
            raise element.fault('a histogram needs <ROOT source="file.root"> around its particle')
        beside = self.folder / root.attributes["source"]
        histogram = read_histogram(
            beside if beside.exists() else root.attributes["source"], element.text.strip()
        )
        variables = [
            self._variable(element, element.attributes[key]) for key in "XYZ" if key in element.attributes
        ]
        cuts: list[Ranges] = list(boxes(self._axes(element, ("label", "norm", *"XYZ")), element.place))
        if len(cuts) > 1 or cuts[0].keys() & set(variables):
            raise element.fault("a cut on a histogram must be one range of a variable that is not an axis")
        if not variables and histogram.values.size == 1:
            error = 0.0 if histogram.errors is None else histogram.errors.item()
            bins = [Bin(cuts[0], histogram.values.item(), (error, -error))]
        else:
            bins = histogram_bins(histogram, variables or [""], self.warnings, fold=False, within=cuts[0])
        norm = element.attributes.get("norm", "none")
        known = {"none": 1.0, **self.references.get(target, {})}
        if not (scale := self._average(element, bins) if norm == "auto" else known.get(norm)):
            raise element.fault(
                f"norm {quote(norm)} is 0, or no earlier label of this particle and "
                f"type{suggest(norm, [*known, 'auto'])}"
            )
        return [
            dataclasses.replace(b, value=b.value / scale, stat=(b.stat[0] / scale, b.stat[1] / scale))
            for b in bins
        ]

    @staticmethod
    def _average(element: Element, bins: list[Bin]) -> float:
        """Weighted by the errors, over the bins that are not 0 or empty."""
        if len(bins) == 1:
            return bins[0].value
        bins = [b for b in bins if abs(b.value) > 0]
        if not bins or not all(b.stat[0] for b in bins):
            raise element.fault("a weighted average needs an error in every bin that is not 0")
        return float(np.average([b.value for b in bins], weights=[b.stat[0] ** -2 for b in bins]))

    def particle(self, element: Element, root: Element | None) -> None:
        if element.tag not in _FLAVOURS:
            raise element.fault(
                f"unknown element{suggest(element.tag, [*_FLAVOURS, 'param', 'syst', 'ROOT'])}"
            )
        element.allow("type", "input", "stat")
        kind = _choice(element, "type", tuple(_KINDS))
        target = element.tag, kind
        correction = _choice(element, "input", ("central-value", "correction")) == "correction"
        stat = _choice(element, "stat", ("per-bin", "global", "none"), "per-bin")
        flavour = _FLAVOURS[element.tag]
        shared = (
            f"{flavour}_{_KINDS[kind]}_stat_global{self.number + len(self.maps)}"
            if stat == "global"
            else None
        )
        if element.text.strip() or not element.children:
            raise element.fault("its values must stand in <bin>, <table> or <TH1>")
        for child in element.children:
            if child.tag not in ("bin", "table", "TH1", "TH2") or child.children:
                raise child.fault("expected <bin>, <table> or <TH1>, with no element inside")
            bins = self._histogram(child, root, target) if "TH" in child.tag else self._table(child, target)
            if label := child.attributes.get("label"):
                if label in self.references.setdefault(target, {}):
                    raise child.fault(f"the label {quote(label)} is already used for this particle and type")
                self.references[target][label] = self._average(child, bins)
            spellings = [value if key in ("X", "Y", "Z") else key for key, value in child.attributes.items()]
            if stat == "none":
                bins = [dataclasses.replace(b, stat=(0.0, 0.0)) for b in bins]
            self.maps.append(
                Map(flavour, _KINDS[kind], bins, child.place, correction, shared, spellings=spellings)
            )


def read_xml(paths: Sequence[PathLike], warnings: list[str], earlier_maps: int) -> list[Map]:
    tops, reader = [parse(path) for path in paths], _Reader(warnings, earlier_maps)
    for reader.file, top in enumerate(tops):  # first, as a parameter's name depends on all declarations
        for element in top.children:
            if element.tag in ("param", "syst"):
                reader.declare(element)
    for reader.file, (path, top) in enumerate(zip(paths, tops)):
        reader.folder = Path(path).parent
        for parent in (top, *(element for element in top.children if element.tag == "ROOT")):
            if parent.text.strip():
                raise parent.fault(
                    f"the text {quote(parent.text.strip()[:40])} stands in no <bin> or <table>"
                )
        for element in top.children:
            if element.tag == "ROOT":
                element.allow("source")
                for child in element.children:
                    reader.particle(child, element)
            elif element.tag not in ("param", "syst"):
                reader.particle(element, None)
    return reader.maps
