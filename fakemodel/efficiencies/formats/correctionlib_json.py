"""Maps from correctionlib JSON. The nodes are read, not evaluated, so that each measured bin stays one bin."""

import itertools
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from fakemodel.efficiencies.maps import Bin, Map, Ranges, boxes, extended, flavour_name, variable_name
from fakemodel.errors import InputError
from fakemodel.support.extras import require
from fakemodel.support.files import PathLike, read_text, source_name
from fakemodel.support.json_documents import parse_json
from fakemodel.support.wording import listing, printable, quote, suggest

_NOMINAL = ("nominal", "nom", "central", "value", "sf", "")
_VARIATION = re.compile(r"(.*?)[_-]?(up|down|dn)", re.IGNORECASE)
_FLAVOURS = ("el", "mu", "tau")


def _edges(edges: Any) -> list[float]:
    if hasattr(edges, "n"):
        return np.linspace(edges.low, edges.high, edges.n + 1).tolist()
    return [float(edge) for edge in edges]


def _meet(outer: Ranges, inner: Ranges) -> Ranges:
    return inner | {
        n: (max(a, inner.get(n, (a, b))[0]), min(b, inner.get(n, (a, b))[1])) for n, (a, b) in outer.items()
    }


class _Walker:
    def __init__(self, source: str, flavour: str) -> None:
        self.source, self.flavour = source, flavour
        self.variations: dict[str, dict[bool, str]] = {}  # by systematic, the keys for up and down

    def _chosen(self, node: Any, variation: str | None) -> Any:
        content = {item.key: item.value for item in node.content}
        if own := [key for key in content if flavour_name(key) == self.flavour]:
            return content[own[0]]
        nominal = [key for key in content if key.lower() in _NOMINAL]
        others = {key: _VARIATION.fullmatch(key) for key in content if key not in nominal}
        if len(nominal) + (len(content) == 1 and not nominal) != 1 or (nominal and not all(others.values())):
            raise InputError(
                f"{self.source}: input {quote(node.input)} has the keys {listing(content)}; they must be flavours "
                f"with {self.flavour} among them, or nominal with pairs such as stat_up and stat_down"
            )
        for key, match in others.items() if nominal else ():
            assert match
            name = (
                "total"
                if match[1].lower() in _NOMINAL
                else "stat"
                if match[1].lower() == "stat"
                else match[1]
            )
            self.variations.setdefault(name, {})[match[2].lower() == "up"] = key
        return content[variation if variation in content else (nominal or list(content))[0]]

    def leaves(self, node: Any, variation: str | None, ranges: Ranges, reach: Ranges) -> Iterator[Bin]:
        if isinstance(node, int | float):
            yield Bin(ranges, float(node), reach=reach)
        elif node.nodetype == "category" and all(isinstance(item.key, str) for item in node.content):
            yield from self.leaves(self._chosen(node, variation), variation, ranges, reach)
        elif node.nodetype == "category":
            for item in node.content:
                span = {variable_name(node.input): (item.key, item.key + 1.0)}
                yield from self.leaves(item.value, variation, _meet(ranges, span), _meet(reach, span))
        elif node.nodetype in ("binning", "multibinning"):
            pairs = (
                zip(node.inputs, node.edges)
                if node.nodetype == "multibinning"
                else [(node.input, node.edges)]
            )
            axes = {variable_name(name): _edges(edges) for name, edges in pairs}
            for box, content in zip(boxes(axes, self.source), node.content):
                wide = extended(box, axes) if node.flow == "clamp" else box
                yield from self.leaves(content, variation, _meet(ranges, box), _meet(reach, wide))
        else:
            raise InputError(
                f"{self.source}: a {node.nodetype} node has no bins to make categories of; tabulate it"
            )


def _map(correction: Any, source: str, flavour: str, kind: str, warnings: list[str]) -> Map:
    source = f"{source}: {quote(correction.name)}"
    walker = _Walker(source, flavour)
    bins = list(walker.leaves(correction.data, None, {}, {}))
    shifts: dict[str, list[tuple[float, float]]] = {}
    for name, keys in list(walker.variations.items()):
        sides = [
            list(walker.leaves(correction.data, key, {}, {})) for _, key in sorted(keys.items(), reverse=True)
        ]
        if len(sides) < 2 or any([b.ranges for b in side] != [b.ranges for b in bins] for side in sides):
            raise InputError(
                f"{source}: the variation {quote(name)} needs up and down, in the nominal binning"
            )
        shifts[name] = [(up.value - b.value, down.value - b.value) for b, up, down in zip(bins, *sides)]
    stat = shifts.pop("stat", itertools.repeat((0.0, 0.0)))
    if "total" in shifts:  # one parameter for all bins of this map, and for no other map
        shifts[f"{flavour}_{kind}_total"] = shifts.pop("total")
        warnings.append(
            f"{source}: its up and down are taken as correlated between bins; name them stat_up if not"
        )
    found = [
        Bin(b.ranges, b.value, own, {name: sizes[i] for name, sizes in shifts.items()}, b.reach)
        for i, (b, own) in enumerate(zip(bins, stat))
    ]
    return Map(flavour, kind, found, source)


def _load(path: PathLike) -> dict[str, Any]:
    schema = require("correctionlib.schemav2", "events")
    text = re.sub(
        r"(?<=[\[,\s])(-?)Infinity(?=\s*[,\]])", r'"\1inf"', read_text(path)
    )  # as older files write edges
    try:
        return {
            c.name: c
            for c in schema.CorrectionSet.model_validate(parse_json(text, source_name(path))).corrections
        }
    except ValueError as error:
        cause = printable(" ".join(str(error).split())[:200])
        raise InputError(f"{source_name(path)}: not a correctionlib file ({cause})") from None


def read_correction(path: PathLike, name: str, flavour: str, kind: str, warnings: list[str]) -> Map:
    corrections = _load(path)
    if name not in corrections:
        raise InputError(f"{source_name(path)}: no correction {quote(name)}{suggest(name, corrections)}")
    return _map(corrections[name], source_name(path), flavour, kind, warnings)


def read_corrections(path: PathLike, warnings: list[str]) -> list[Map]:
    """Those whose names give the kind and the flavour, such as ``fake_efficiency_el`` or ``FakeFactor_mu``."""
    maps, skipped = [], []
    for name, correction in _load(path).items():
        words = {flavour_name(word) for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name)}
        kinds = ["factor"] if "factor" in words and "fake" in words else sorted(words & {"real", "fake"})
        flavours = sorted(words & set(_FLAVOURS))
        if len(kinds) == len(flavours) == 1:
            maps.append(_map(correction, source_name(path), flavours[0], kinds[0], warnings))
        else:
            skipped.append(name)
    if skipped:
        text = f"{source_name(path)}: the names {listing(skipped)} give no kind and flavour"
        if not maps:
            raise InputError(f"{text}; pick each by name, as in fake.el=FILE:NAME")
        warnings.append(f"{text}, so they are ignored")
    return maps
