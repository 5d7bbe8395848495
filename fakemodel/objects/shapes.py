"""The one form into which every shape modifier is read.

Categories fall into *groups*. A *slot* is ``2 * group + 1`` for a fake object of a group and
``2 * group`` for a real one. A shape is a list of *terms*, each a set of slots with a weight: an event
picks a term, and each slot then picks a category of its group by ``beta_real`` or ``beta_fake``.

- ``composition`` has one group, ``grouped`` has those that the user names, ``free`` has one per category.
- ``tree`` has one group and one slot, whose object is fake with probability ``pi``.
- ``pooled`` has the terms of ``grouped``, but derives their weights and ``beta_real`` from a few parameters.
"""

import itertools
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fakemodel.objects.cells import Cells
from fakemodel.objects.selection import Selection
from fakemodel.support.arrays import Array, unique_rows

SHAPE_TYPES = ("tree", "composition", "grouped", "free", "pooled")
REAL, FAKE = 0, 1  # the natures of an object, ``slot % 2``


class Pooling(NamedTuple):
    """How the terms of a ``pooled`` shape follow from its patterns and make-ups.

    Within its pattern, a term's weight is proportional to its make-up's share, times ``share_of_makeup``, times
    the mean odds of being real in the group of each real slot. A category's odds are exp(log_odds + thetas @ tilts).
    """

    pattern: Array  # (terms,) an entry of values["patterns"]
    makeup: Array  # (terms,) an entry of values["makeup"]
    share_of_makeup: Array  # (terms,) the share of the ways to pick so many fake objects that give this term
    log_odds: Array  # (categories,)
    tilts: Array  # (tilts, categories) the change of the log odds at +1 sigma
    tilt_names: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Shape:
    name: str
    type: str
    group: Array  # (categories,), -1 for a category in no group
    terms: tuple[tuple[int, ...], ...]
    values: dict[str, Array]  # the weights and the betas, each block summing to 1; and pi
    labels: dict[str, Sequence[str]]  # a name for each entry of values
    floating: frozenset[str]
    stat: dict[str, Array] = field(default_factory=dict)  # of fixed shares: the error of each one's logarithm
    pooling: Pooling | None = None
    # Of fixed shares, by systematic: (up or down, shares), the change of each one's logarithm.
    syst: dict[str, dict[str, Array]] = field(default_factory=dict)

    @property
    def weights_key(self) -> str:
        return {"tree": "alpha", "pooled": "patterns"}.get(self.type, "weights")

    @property
    def beta_keys(self) -> tuple[str, ...]:
        """The key of the beta for each nature; or the one key that serves both."""
        return ("beta",) if self.type in ("tree", "pooled") else ("beta_real", "beta_fake")

    @property
    def natures(self) -> range:
        """Those that a slot can have. A tree's one slot stands for both."""
        return range(1 if self.type == "tree" else 2)

    @property
    def has_fake_objects(self) -> bool:
        if self.type == "tree":
            return bool(self.values["pi"].any())
        return any(slot % 2 == FAKE for slot in self.slots)

    @property
    def slots(self) -> list[int]:
        return sorted({slot for term in self.terms for slot in term})

    @property
    def multiplicities(self) -> set[int]:
        """The numbers of objects that the shape can produce."""
        floats = self.weights_key in self.floating
        weights = self.values[self.weights_key]
        if self.pooling:
            weights = weights[self.pooling.pattern]
        return {len(term) for term, weight in zip(self.terms, weights) if weight > 0 or floats}

    def members(self, slot: int) -> Array:
        return np.flatnonzero(self.group == slot // 2)

    def is_negative(self, selection: Selection, slots: Array) -> Array:
        """Of each slot. Where charges matter, all categories of a group have the same."""
        first_member = np.argmax(self.group == np.arange(self.group.max() + 1)[:, None], axis=1)
        return selection.is_negative(first_member[slots // 2])

    def blocks(self, key: str) -> list[Array]:
        """The sets of entries of ``values[key]`` that sum to 1."""
        if key == "pi":
            return []
        if key == self.weights_key:
            return [np.arange(len(self.values[key]))]
        if key == "makeup":
            sizes = np.array([len(label.strip()) for label in self.labels[key]])
            return [np.flatnonzero(sizes == size) for size in np.unique(sizes)]
        if self.pooling:
            return [self.members(2 * group) for group in sorted({slot // 2 for slot in self.slots})]
        return [self.members(slot) for slot in self.slots if self.beta_keys[slot % 2] == key]

    def same_as(self, other: "Shape") -> bool:
        if (self.type, self.terms, self.floating) != (other.type, other.terms, other.floating):
            return False
        ours, theirs = self._numbers(), other._numbers()
        return ours.keys() == theirs.keys() and all(
            ours[key].shape == theirs[key].shape
            and (np.abs(ours[key] - theirs[key]) <= 1e-12 * np.abs(theirs[key])).all()
            for key in ours
        )

    def _numbers(self) -> dict[str, Array]:
        numbers = {"group": self.group, **self.values}
        numbers |= {f"stat {key}": errors for key, errors in self.stat.items()}
        numbers |= {f"syst {key} {name}": own[name] for key, own in self.syst.items() for name in own}
        if self.pooling:
            numbers["log_odds"] = self.pooling.log_odds
            numbers |= {f"tilt {name}": row for name, row in zip(self.pooling.tilt_names, self.pooling.tilts)}
        return numbers

    def assignments(self, cells: Cells) -> Iterator[tuple[tuple[int, ...], Array, Array]]:
        """The ways in which the shape makes the ``cells``, all of whose positions hold an object.

        Yields a nature for each position, and for each row a term and a factor (0 where no term fits):
        ``P(row) = sum of factor * weight[term] * product of P(object | its group, its nature)``.
        """
        objects, n, m = cells.objects, len(cells), cells.positions
        if m not in self._by_size:
            return
        chosen, known, orders = self._by_size[m]
        run, repeats = np.ones(n), np.ones(n)
        for j in range(1, m):
            run = np.where(objects[:, j] == objects[:, j - 1], run + 1, 1)
            repeats *= run
        groups, pattern = unique_rows(self.group[cells.category])
        choices = list(itertools.product(self.natures, repeat=m))
        slots = np.sort(
            np.maximum(2 * groups + np.array(choices)[:, None], -1), axis=2
        )  # (choices, patterns, m)
        distinct, inverse = unique_rows(np.concatenate([known, slots.reshape(-1, m)]))
        position = np.full(len(distinct), -1)
        position[inverse[: len(known)]] = np.arange(len(known))
        for natures, found in zip(choices, position[inverse[len(known) :]].reshape(len(choices), -1)):
            if (found >= 0).any():
                factor = np.where(found >= 0, orders[found], 0)
                yield natures, chosen[found][pattern], factor[pattern] / repeats

    @cached_property
    def _by_size(self) -> dict[int, tuple[Array, Array, Array]]:
        """By number of objects: the terms, their slots, and the orders of their equal slots."""
        found = {}
        for m in self.multiplicities:
            chosen = [t for t, term in enumerate(self.terms) if len(term) == m]
            orders = [math.prod(map(math.factorial, Counter(self.terms[t]).values())) for t in chosen]
            found[m] = np.array(chosen), np.array([self.terms[t] for t in chosen]), np.array(orders)
        return found
