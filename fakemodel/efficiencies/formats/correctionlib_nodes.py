"""The tree of one correctionlib correction: which keys its text inputs have, and where its bins lie."""

import itertools
import math
import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from fakemodel.efficiencies.formats.correctionlib_files import uniform_edges
from fakemodel.efficiencies.maps import LEPTONS, Ranges, boxes, extended, flavour_name
from fakemodel.errors import InputError
from fakemodel.support.wording import listing, quote, suggest

NOMINAL_KEYS = ("nominal", "nom", "central", "value", "sf", "")
NO_KEY = "<default>"  # selects a category's default
EVERYWHERE = (-math.inf, math.inf)


class NotBinned(Exception):
    """The node computes its value."""


def _children(node: Any) -> list[Any]:
    if isinstance(node, int | float):
        return []
    if node.nodetype == "category":
        return [item.value for item in node.content] + ([] if node.default is None else [node.default])
    if node.nodetype in ("binning", "multibinning"):
        return list(node.content) + ([] if isinstance(node.flow, str) else [node.flow])
    return [node.content] if node.nodetype == "transform" else []


def _picked(node: Any, key: object) -> Any:
    return next((item.value for item in node.content if item.key == key), node.default)


def _categories_of(node: Any, name: str, chosen: Mapping[str, Any]) -> Iterator[Any]:
    """The nodes that choose by a text input, within what is ``chosen`` of the others."""
    children = _children(node)
    if getattr(node, "nodetype", "") == "category":
        if node.input == name:
            yield node
        elif node.input in chosen:
            children = [child for child in [_picked(node, chosen[node.input])] if child is not None]
    for child in children:
        yield from _categories_of(child, name, chosen)


def keys_of(node: Any, name: str, chosen: Mapping[str, Any]) -> list[str]:
    """Those of a text input; NO_KEY stands for a default."""
    found = []
    for category in _categories_of(node, name, chosen):
        found += [item.key for item in category.content]
        if category.default is not None:
            found.append(NO_KEY)
    return list(dict.fromkeys(found))


def is_lacking(node: Any, name: str, key: str, chosen: Mapping[str, Any]) -> bool:
    """Whether some branch has no such key."""
    return any(_picked(category, key) is None for category in _categories_of(node, name, chosen))


def has_variations(keys: list[str]) -> bool:
    return any(_variation(key, keys) for key in keys)


def _variation(key: str, keys: list[str]) -> tuple[str, bool] | None:
    """The systematic of a key and whether it is up. "pileup" is none, unless there is a "piledown"."""
    if match := re.fullmatch(r"(up|down|dn)[_-](.+)", key, re.IGNORECASE):
        return match[2], match[1].lower() == "up"
    if not (match := re.fullmatch(r"(.*?)([_-]?)(up|down|dn)", key, re.IGNORECASE)):
        return None
    name, separator, side = match.groups()
    partners = {other.lower() for other in keys} & {f"{name}{word}".lower() for word in ("up", "down", "dn")}
    is_marked = separator or not name or side[0].isupper() or len(partners) > 1
    return (name, side.lower() == "up") if is_marked else None


class Choice(NamedTuple):
    """What to take of one text input."""

    key: str
    variations: dict[str, dict[bool, str]]  # by systematic, the keys for up (True) and down
    unused: list[str]  # keys beside a nominal one that are no variations


def _owner(systematic: str, keys: list[str]) -> str:
    """The key that a variation such as Loose_up or Loose_stat_up varies; by default the first."""
    named = [key for key in keys if re.fullmatch(rf"{re.escape(key)}([_-].+)?", systematic)]
    return max(named, key=len, default=keys[0])


def choose(name: str, keys: list[str], given: str | None, flavour: str, source: str) -> Choice:
    named = [key for key in keys if key != NO_KEY]
    if (
        given is not None
        and given not in keys
        and (NO_KEY not in keys or given.lower() not in (*NOMINAL_KEYS, "default"))
    ):
        default = f"; for its default, write {name}=default" if NO_KEY in keys else ""
        raise InputError(
            f"{source}: input {quote(name)} has no key {quote(given)}{suggest(given, named)}{default}"
        )
    nominal = [key for key in named if key.lower() in NOMINAL_KEYS]
    if not nominal and NO_KEY in keys:
        nominal = [NO_KEY]
    variations: dict[str, dict[bool, str]] = {}
    unused = []
    for key in named:
        if found := _variation(key, named):
            variations.setdefault(found[0], {})[found[1]] = key
        elif key not in nominal:
            unused.append(key)
    if given is not None:
        key = given if given in keys else NO_KEY
        if key in nominal or (variations and key in unused):
            others = [other for other in unused if other != key]
            kept = {name: sides for name, sides in variations.items() if _owner(name, [key, *others]) == key}
            return Choice(key, kept, others)
        return Choice(key, {}, [])
    if len(nominal) == 1 and not unused:
        return Choice(nominal[0], variations, [])
    if (
        len(keys) <= 1
        and not variations
        and not (keys and flavour_name(keys[0]) in set(LEPTONS) - {flavour} and len(keys[0]) > 1)
    ):
        return Choice(keys[0] if keys else "", {}, [])
    own = [key for key in named if flavour_name(key) == flavour]
    if len(own) == 1 and all(flavour_name(key) in LEPTONS for key in named):
        return Choice(own[0], {}, [])
    raise InputError(
        f"{source}: input {quote(name)} has the keys {listing(keys, 30)}; choose one, as in "
        f"FILE:NAME:{name}={(nominal or named)[0].replace(NO_KEY, 'default')}"
    )


class Leaf(NamedTuple):
    """A bin, in the correction's own inputs. ``reach`` is where its value is used."""

    ranges: Ranges
    reach: Ranges

    def within(self, ranges: Ranges, reach: Ranges) -> "Leaf":
        return Leaf(_common(self.ranges, ranges), _common(self.reach, reach))


def _common(outer: Ranges, inner: Ranges) -> Ranges:
    both = {}
    for name in outer | inner:
        (a, b), (c, d) = outer.get(name, EVERYWHERE), inner.get(name, EVERYWHERE)
        both[name] = max(a, c), min(b, d)
    return both


def _edges(edges: Any) -> list[float]:
    if hasattr(edges, "n"):
        return list(uniform_edges(edges.n, float(edges.low), float(edges.high)))
    return [float(edge) for edge in edges]


def bins_along(node: Any, name: str) -> list[tuple[float, float]]:
    """All bins of one input."""
    kind, found = getattr(node, "nodetype", ""), []
    if kind in ("binning", "multibinning"):
        axes = dict(zip(node.inputs, node.edges)) if kind == "multibinning" else {node.input: node.edges}
        found = list(itertools.pairwise(_edges(axes[name]))) if name in axes else []
    if kind == "transform" and node.input == name:
        return []
    return sorted({*found, *(span for child in _children(node) for span in bins_along(child, name))})


def _outside(axes: dict[str, list[float]]) -> Iterator[Ranges]:
    """Boxes that cover all that a grid does not."""
    inside: Ranges = {}
    for name, edges in axes.items():
        yield inside | {name: (-math.inf, edges[0])}
        yield inside | {name: (edges[-1], math.inf)}
        inside[name] = edges[0], edges[-1]


def _branches(node: Any, source: str) -> Iterator[tuple[Any, Ranges, Ranges]]:
    """Each child of a node over numbers, with its ranges and its reach."""
    if node.nodetype == "category":
        low = -math.inf
        for item in sorted(node.content, key=lambda item: item.key):
            own, gap = {node.input: (item.key, item.key + 1.0)}, {node.input: (low, item.key)}
            yield from ((item.value, own, own), (node.default, gap, gap))
            low = item.key + 1.0
        yield node.default, {node.input: (low, math.inf)}, {node.input: (low, math.inf)}
    elif node.nodetype in ("binning", "multibinning") and node.flow != "wrap":
        pairs = (
            zip(node.inputs, node.edges) if node.nodetype == "multibinning" else [(node.input, node.edges)]
        )
        axes = {name: _edges(edges) for name, edges in pairs}
        for box, content in zip(boxes(axes, source), node.content):
            yield content, box, extended(box, axes) if node.flow == "clamp" else box
        if not isinstance(node.flow, str):
            yield from ((node.flow, box, box) for box in _outside(axes))
    else:
        raise NotBinned


def leaves(node: Any, chosen: Mapping[str, Any], source: str, outer: Leaf | None = None) -> Iterator[Leaf]:
    """The bins that have a value, given the ``chosen`` inputs."""
    outer = outer or Leaf({}, {})
    if node is None:
        return
    if isinstance(node, int | float):
        yield outer
    elif node.nodetype == "category" and node.input in chosen:
        yield from leaves(_picked(node, chosen[node.input]), chosen, source, outer)
    else:
        for child, ranges, reach in _branches(node, source):
            inner = outer.within(ranges, reach)
            is_reached = all(low <= chosen.get(name, low) < high for name, (low, high) in inner.reach.items())
            if is_reached:
                yield from leaves(child, chosen, source, inner)
