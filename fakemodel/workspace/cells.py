"""Event categories as integer rows.

An object is ``2 * category + 1`` if it is loose and not tight, and ``2 * category`` if it is tight.
A *cell* is one event category in one bin: the row ``[bin, objects in rising order..., -1, ...]``.
Bins are numbered through all channels. The cell of an ordinary bin has no objects.
"""

import itertools
import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from fakemodel.arrays import Array, unique_rows
from fakemodel.workspace.selection import MAX_OBJECTS

WIDTH = 1 + MAX_OBJECTS


class Counts(NamedTuple):
    cells: Array  # (n, WIDTH), distinct
    values: Array  # (n,)


def make_cells(bins: Array | int, objects: Array) -> Array:
    """Cells from objects of shape (n, multiplicity), in any order."""
    cells = np.full((len(objects), WIDTH), -1, np.int32)
    cells[:, 0] = bins
    cells[:, 1 : 1 + objects.shape[1]] = np.sort(objects, axis=1)
    return cells


def plain_cells(bins: Array) -> Array:
    return make_cells(bins, np.zeros((len(bins), 0), int))


def tally(cells: Array, values: Array) -> Counts:
    """Add up the values of equal cells, and drop those with none."""
    distinct, inverse = unique_rows(cells)
    sums = np.bincount(inverse, values, len(distinct)).astype(float)
    return Counts(distinct[sums != 0], sums[sums != 0])


def multiplicity(cells: Array) -> Array:
    return np.asarray((cells[:, 1:] >= 0).sum(axis=1))


def tight_and_loose(cells: Array) -> tuple[Array, Array]:
    objects = cells[:, 1:]
    tight = (objects % 2 == 0).sum(axis=1)
    return tight, multiplicity(cells) - tight


def object_names(categories: Iterable[str]) -> list[str]:
    return [f"{name}:{state}" for name in categories for state in "TL"]


def labels(cells: Array, categories: Iterable[str]) -> list[str]:
    names = object_names(categories)
    return [" ".join(names[o] for o in row if o >= 0) for row in cells[:, 1:].tolist()]


def parse_labels(texts: Iterable[str], categories: Iterable[str]) -> Array:
    """Cells in bin 0 for labels that are known to be valid."""
    index = {name: i for i, name in enumerate(object_names(categories))}
    rows = [sorted([index[word] for word in text.split()]) for text in texts]
    padded = [[0, *row] + [-1] * (MAX_OBJECTS - len(row)) for row in rows]
    return np.array(padded, np.int32).reshape(-1, WIDTH)


def count_event_categories(categories: int, multiplicities: Iterable[int]) -> int:
    return sum(math.comb(2 * categories + m - 1, m) for m in multiplicities)


def all_cells(bins: Sequence[int], categories: int, multiplicities: Iterable[int]) -> Array:
    """Every event category in every bin. Check ``count_event_categories`` first."""
    blocks = [
        make_cells(0, np.array(list(itertools.combinations_with_replacement(range(2 * categories), m))))
        for m in sorted(multiplicities)
    ]
    one_bin = np.concatenate(blocks)
    cells = np.tile(one_bin, (len(bins), 1))
    cells[:, 0] = np.repeat(bins, len(one_bin))
    return cells
