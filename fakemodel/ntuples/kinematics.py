"""Angles between things, and the four-vectors of their sums."""

import functools
import math
import operator
from collections.abc import Sequence
from typing import Any

import numpy as np

from fakemodel.ntuples.chunks import Column
from fakemodel.ntuples.operators import as_real, computed
from fakemodel.support.arrays import Array, offsets
from fakemodel.support.extras import require

MOMENTUM_FIELDS = ("pt", "eta", "phi", "mass")


def _turn(first: Any, second: Any) -> Any:
    return (as_real(first) - as_real(second) + math.pi) % (2 * math.pi) - math.pi


def _distance(eta: Any, phi: Any, other_eta: Any, other_phi: Any) -> Any:
    return np.hypot(as_real(eta) - as_real(other_eta), _turn(phi, other_phi))


def delta_phi(first: Column, second: Column) -> Column:
    """From -pi to pi."""
    return computed(_turn, first, second)


def delta_r(*angles: Column) -> Column:
    return computed(_distance, *angles)


def nearest_delta_r(eta: Column, phi: Column, other_eta: Column, other_phi: Column) -> Column:
    """For each thing, the distance to the nearest of the others in its event; infinite if there are none."""
    if other_eta.counts is None:
        return delta_r(eta, phi, other_eta, other_phi).filled(math.inf)
    events = np.arange(len(other_eta.counts))
    owner = events if eta.counts is None else np.repeat(events, eta.counts)
    nearest, others, first = (
        np.full(len(owner), math.inf),
        other_eta.counts[owner],
        offsets(other_eta.counts)[owner],
    )
    rows = np.flatnonzero(others)
    for place in range(int(other_eta.counts.max(initial=0))):
        rows = rows[others[rows] > place]
        theirs = first[rows] + place
        distance = _distance(
            eta.values[rows], phi.values[rows], other_eta.values[theirs], other_phi.values[theirs]
        )
        nearest[rows] = np.minimum(nearest[rows], distance)
    return computed(lambda distance, *_: distance, Column(nearest, eta.counts), eta, phi)


def four_vectors(pt: Array, eta: Array, phi: Array, mass: Array) -> Array:
    """(px, py, pz or E; things). Rounding leaves the mass of an electron a little below 0 in some files."""
    vector = require("vector", "events")
    given = {name: np.asarray(own, float) for name, own in zip(MOMENTUM_FIELDS, (pt, eta, phi, np.abs(mass)))}
    momenta = vector.array(given)
    return np.array([momenta.px, momenta.py, momenta.pz, momenta.energy])


class Sums:
    """Of four-vectors. Each of the ``parts`` is some of those, and the rows of them that go into the sums."""

    def __init__(self, parts: Sequence[tuple[Array, Array]]) -> None:
        self._parts, self._components = parts, dict[int, Array]()

    def _component(self, number: int) -> Array:
        if number not in self._components:
            first, *others = (momenta[number].take(rows) for momenta, rows in self._parts)
            self._components[number] = functools.reduce(operator.iadd, others, first)
        return self._components[number]

    def field(self, name: str) -> Array:
        """One of MOMENTUM_FIELDS."""
        needed = ("px", "py") if name in ("pt", "phi") else ("px", "py", "pz", "E")
        total = require("vector", "events").array({own: self._component(i) for i, own in enumerate(needed)})
        return np.asarray(np.maximum(total.mass, 0) if name == "mass" else getattr(total, name))
