"""Fake factors: how events with loose objects predict the fakes whose objects are all tight.

A fake object is tight with the probability f. So whatever else an event holds, the product of (tight - f) over its
objects is 0 on average if one of them is fake. Solved for the events whose objects are all tight, that gives every
other event the weight

    -(product over its loose objects of -F),    F = f / (1 - f).

This holds for each combination of categories alone, so it assumes no spectrum and no independence of the objects.
"""

from typing import Any

import numpy as np

from fakemodel.objects.cells import Cells
from fakemodel.objects.selection import Selection
from fakemodel.support.arrays import Array

NEARLY_ONE = 1 - 1e-3


def fake_factor(fake_efficiency: Any) -> Array:
    efficiency = np.clip(fake_efficiency, 0, NEARLY_ONE)
    return np.asarray(efficiency / (1 - efficiency))


def leak(real_efficiency: Any, fake_efficiency: Any) -> Array:
    """The fake factors that real objects collect by being loose, for each one that is tight."""
    real = np.clip(real_efficiency, 1 - NEARLY_ONE, 1)
    return np.asarray(fake_factor(fake_efficiency) * (1 - real) / real)


def by_object(cells: Cells, values: Array, absent: float = 0.0) -> Array:
    """(cells, positions), from a value for each category."""
    return np.asarray(np.append(values, absent)[cells.category])


def passes_if_tight(cells: Cells, selection: Selection) -> Array:
    """Whether each cell would pass if all its objects were tight."""
    return cells.all_tight().passes(selection)


def event_weight(is_loose: Array, factors: Array) -> Array:
    """Of events with at least one loose object, from two arrays (events, objects)."""
    return np.asarray(-np.where(is_loose, -factors, 1).prod(axis=1))


def leaked_weight(leaks: Array) -> Array:
    """That of the loose events that go with one event of real, tight objects, from the ``leak`` of each object."""
    return np.asarray(1 - (1 - leaks).prod(axis=1))


def fake_factor_weights(cells: Cells, factors: Array) -> Array:
    """Of cells with at least one loose object. ``factors`` are by category."""
    return event_weight(cells.is_loose, by_object(cells, factors))


def fake_factor_slopes(cells: Cells, factors: Array) -> Array:
    """(cells, positions): the derivative of each weight by the fake factor of each object."""
    terms = np.where(cells.is_loose, -by_object(cells, factors), 1)
    others = [np.delete(terms, j, axis=1).prod(axis=1) for j in range(cells.positions)]
    return np.asarray(np.stack(others, axis=1) * cells.is_loose)


def leaked_weights(leaks: Array) -> tuple[Array, Array]:
    """The ``leaked_weight`` of (events, objects), and its derivative by each leak."""
    kept = 1 - leaks
    positions = range(leaks.shape[1])
    slopes = np.stack([np.delete(kept, j, axis=1).prod(axis=1) for j in positions], axis=1)
    return leaked_weight(leaks), slopes
