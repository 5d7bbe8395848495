"""The four shape modifiers, read into one form.

Categories fall into *groups*. A *slot* is ``2 * group + 1`` for a fake object of a group and
``2 * group`` for a real one. A shape is a list of *terms*, each a set of slots with a weight: an event
picks a term, and each slot then picks a category of its group by ``beta_real`` or ``beta_fake``.

- ``composition`` has one group, ``grouped`` has those that the user names, ``free`` has one per category.
- ``tree`` has one group and one slot, whose object is fake with probability ``pi``.
"""

import itertools
import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fakemodel.arrays import Array, unique_rows
from fakemodel.documents import Json
from fakemodel.text import listing, plural, quote, suggest

SHAPE_TYPES = ("tree", "composition", "grouped", "free")
SUM_TOLERANCE = 1e-4

Fault = Callable[[str, str], None]
"""Takes the key in a shape's data and what is wrong with it."""


@dataclass(frozen=True, eq=False)
class Shape:
    name: str
    type: str
    group: Array  # (categories,), -1 for a category in no group
    terms: tuple[tuple[int, ...], ...]
    values: dict[str, Array]  # the weights and the betas, each block summing to 1; and pi
    labels: dict[str, Sequence[str]]  # a name for each entry of values
    floating: frozenset[str]

    @property
    def weights_key(self) -> str:
        return "alpha" if self.type == "tree" else "weights"

    @property
    def beta_keys(self) -> tuple[str, ...]:
        """The key of the beta for each nature, ``slot % 2``."""
        return ("beta",) if self.type == "tree" else ("beta_real", "beta_fake")

    @property
    def slots(self) -> list[int]:
        return sorted({slot for term in self.terms for slot in term})

    @property
    def multiplicities(self) -> set[int]:
        """The numbers of objects that the shape can produce."""
        floats = self.weights_key in self.floating
        return {len(t) for t, w in zip(self.terms, self.values[self.weights_key]) if w > 0 or floats}

    def members(self, slot: int) -> Array:
        return np.flatnonzero(self.group == slot // 2)

    def blocks(self, key: str) -> list[Array]:
        """The sets of entries of ``values[key]`` that sum to 1."""
        if key == "pi":
            return []
        if key == self.weights_key:
            return [np.arange(len(self.terms))]
        return [self.members(slot) for slot in self.slots if self.beta_keys[slot % 2] == key]

    def same_as(self, other: "Shape") -> bool:
        return (
            (self.type, self.terms, self.floating) == (other.type, other.terms, other.floating)
            and np.array_equal(self.group, other.group)
            and all(np.allclose(v, other.values[key], rtol=1e-12, atol=0) for key, v in self.values.items())
        )

    def assignments(self, objects: Array) -> Iterator[tuple[tuple[int, ...], Array, Array]]:
        """The ways in which the shape makes the event categories ``objects`` (n, m; rows sorted).

        Yields a nature for each position, and for each row a term and a factor (0 where no term fits):
        ``P(row) = sum of factor * weight[term] * product of P(object | its group, its nature)``.
        """
        n, m = objects.shape
        chosen = [t for t, term in enumerate(self.terms) if len(term) == m]
        if not chosen:
            return
        known = np.array([self.terms[t] for t in chosen])
        orders = [math.prod(map(math.factorial, Counter(self.terms[t]).values())) for t in chosen]
        run, repeats = np.ones(n), np.ones(n)
        for j in range(1, m):
            run = np.where(objects[:, j] == objects[:, j - 1], run + 1, 1)
            repeats *= run
        groups, pattern = unique_rows(self.group[objects // 2])
        for natures in itertools.product(range(len(self.beta_keys)), repeat=m):
            slots = np.sort(np.maximum(2 * groups + natures, -1), axis=1)
            distinct, inverse = unique_rows(np.concatenate([known, slots]))
            position = np.full(len(distinct), -1)
            position[inverse[: len(known)]] = np.arange(len(known))
            found = position[inverse[len(known) :]]
            if (found >= 0).any():
                factor = np.where(found >= 0, np.take(orders, found), 0)
                yield natures, np.take(chosen, found)[pattern], factor[pattern] / repeats


def _per_category(key: str, given: Any, categories: Sequence[str], fault: Fault) -> Array | None:
    if isinstance(given, dict):
        unknown = [name for name in given if name not in categories]
        for name in unknown:
            fault(key, f"unknown category {quote(name)}{suggest(name, categories)}")
        missing = [name for name in categories if name not in given] if key == "pi" else []
        if missing and not unknown:
            fault(key, f"no value for {listing(missing)}")
        return None if unknown or missing else np.array([given.get(name, 0) for name in categories], float)
    if not isinstance(given, list):
        return np.full(len(categories), float(given))
    if len(given) != len(categories):
        wanted = plural(len(categories), "category", "categories")
        fault(key, f"{plural(len(given), 'value')} for {wanted} ({listing(categories)})")
        return None
    return np.array(given, float)


def _groups(kind: str, data: Json, categories: Sequence[str], fault: Fault) -> tuple[list[str], Array]:
    if kind == "free":
        return list(categories), np.arange(len(categories))
    if kind != "grouped":
        return [""], np.zeros(len(categories), int)
    names = sorted(data["groups"])
    group = np.full(len(categories), -1)
    for g, name in enumerate(names):
        for member in data["groups"][name]:
            if member not in categories:
                fault("groups", f"unknown category {quote(member)}{suggest(member, categories)}")
            elif group[categories.index(member)] >= 0:
                fault("groups", f"category {quote(member)} is listed twice; each belongs to one group")
            else:
                group[categories.index(member)] = g
    return names, group


def _terms(kind: str, weights: Json, groups: list[str], fault: Fault) -> dict[tuple[int, ...], list[Any]]:
    """The label and weight of each term. Keys that differ only in order add up."""
    index = {name: g for g, name in enumerate(groups)}
    terms: dict[tuple[int, ...], list[Any]] = {}
    for label, weight in weights.items():
        if kind == "tree":
            slots = [0] * int(label)
        elif kind == "composition":
            slots = ["RF".index(letter) for letter in label.strip()]
        else:
            slots = []
            for name, nature in (word.rsplit(":", 1) for word in label.split()):
                if name not in index:
                    what = "category" if kind == "free" else "group"
                    fault("weights", f"unknown {what} {quote(name)} in {quote(label)}{suggest(name, groups)}")
                slots.append(2 * index.get(name, 0) + "RF".index(nature))
        terms.setdefault(tuple(sorted(slots)), [label, 0.0])[1] += weight
    return dict(sorted(terms.items(), key=lambda item: (len(item[0]), item[0])))


def read_shape(modifier: Json, categories: Sequence[str], report: Fault | None = None) -> Shape | None:
    """The shape of a modifier that fits the schema, or ``None`` after reporting its faults."""
    faults: list[tuple[str, str]] = []

    def fault(key: str, message: str) -> None:
        faults.append((key, message))
        if report:
            report(key, message)

    kind, data = modifier["type"], modifier["data"]
    group_names, group = _groups(kind, data, categories, fault)
    weights_key = "alpha" if kind == "tree" else "weights"
    terms = _terms(kind, data[weights_key], group_names, fault)
    if faults:
        return None
    values = {weights_key: np.array([weight for _, weight in terms.values()], float)}
    names: dict[str, Sequence[str]] = {weights_key: [label for label, _ in terms.values()]}
    shape = Shape(
        modifier["name"], kind, group, tuple(terms), values, names, frozenset(data.get("float", ()))
    )
    for key in ("beta", "pi") if kind == "tree" else shape.beta_keys:
        names[key] = categories
        if key in data:
            read = _per_category(key, data[key], categories, fault)
            if read is not None:
                values[key] = read
        elif kind == "free" or not shape.blocks(key):
            values[key] = np.ones(len(categories))
        else:
            fault(key, f"missing; the weights have {key.removeprefix('beta_')} objects")
    for key, numbers in values.items():
        for block in shape.blocks(key):
            total = numbers[block].sum()
            if kind == "grouped" and key != weights_key:
                if total == 0:
                    fault(key, f"0 for every category of group {quote(group_names[group[block[0]]])}")
            elif abs(total - 1) > SUM_TOLERANCE:
                fault(key, f"the values sum to {total:.6g}, not 1")
            numbers[block] /= total or 1
    return None if faults else shape
