"""Sums of counts that stay filled when most event categories are empty, observed and expected."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from fakemodel.likelihood.graph.builder import NodeValues, Parameters
from fakemodel.likelihood.mixture import Mixture
from fakemodel.likelihood.model import CompiledModel
from fakemodel.likelihood.sampling import Batch
from fakemodel.model.channels import Region
from fakemodel.objects.cells import Cells, object_names
from fakemodel.objects.selection import MAX_OBJECTS
from fakemodel.support.arrays import Array

MAX_PAIRED_CATEGORIES = 64
_SIDE = MAX_OBJECTS + 1


class Family(NamedTuple):
    """One kind of margin, for a batch of data sets."""

    kind: str
    channel: str
    labels: list[str]
    observed: Array  # (data sets, labels)
    expected: Array


def _sums(counts: csr_array, rows: Array, columns: Array, size: int) -> Array:
    """For each data set, the counts of the cells ``rows`` added into ``columns``."""
    spread = csr_array((np.ones(len(rows)), (rows, columns)), (counts.shape[1], size))
    return np.asarray((counts @ spread).toarray())


def _region_families(
    model: CompiledModel, region: Region, cells: Cells, counts: csr_array, values: NodeValues
) -> Iterator[Family]:
    assert region.selection
    setup, size = model.setup, len(model.setup.categories)
    mixtures = [Mixture(model, source, values) for source in model.sources if source.region is region]
    rows = np.flatnonzero(region.holds(cells))
    own = cells[rows]

    pattern = ((own.bin - region.bins.start) * _SIDE + own.multiplicity) * _SIDE + own.n_tight
    observed = _sums(counts, rows, pattern, len(region.bins) * _SIDE**2)
    expected = np.sum([mixture.patterns() for mixture in mixtures], axis=0)
    kept = [
        (b, m, t)
        for b in range(len(region.bins))
        for m in sorted(region.multiplicities)
        for t in range(m, -1, -1)
    ]
    labels = [("" if len(region.bins) == 1 else f"bin {b}: ") + "T" * t + "L" * (m - t) for b, m, t in kept]
    columns = [(b * _SIDE + m) * _SIDE + t for b, m, t in kept]
    yield Family(
        "tight/loose pattern",
        region.name,
        labels,
        observed[:, columns],
        expected.reshape(observed.shape)[:, columns],
    )

    rows = rows[~region.is_merged(own)]
    own = cells[rows]
    row, position = own.each_object()
    observed = _sums(counts, rows[row], own.objects[row, position], 2 * size)
    expected = np.sum([mixture.object_counts() for mixture in mixtures], axis=0)
    yield Family("objects", region.name, object_names(setup.categories), observed, expected)

    # Real events always show small kinematic correlations, to which a pooled shape's fake yield is insensitive.
    is_pooled = any(sample.shape and sample.shape.pooling for sample in region.samples)
    if 1 < size <= MAX_PAIRED_CATEGORIES and max(region.multiplicities) > 1 and not is_pooled:
        first, second = (own.category[:, positions] for positions in np.triu_indices(MAX_OBJECTS, 1))
        row, pair = np.nonzero(second >= 0)
        observed = _sums(counts, rows[row], first[row, pair] * size + second[row, pair], size**2)
        expected = np.sum([mixture.pair_counts() for mixture in mixtures], axis=0)
        i, j = np.triu_indices(size)
        labels = [f"{setup.categories[a]} + {setup.categories[b]}" for a, b in zip(i, j)]
        yield Family("category pairs", region.name, labels, observed[:, i * size + j], expected[:, i, j])


def margins(model: CompiledModel, batch: Batch, points: Parameters) -> list[Family]:
    """The margins of each data set of the batch, and their expectation at the matching point."""
    counts, cells, setup = batch.counts(), batch.cells, model.setup
    values = model.values(points)
    families = [
        f for r in setup.regions if r.selection for f in _region_families(model, r, cells, counts, values)
    ]
    bins = model.plain_bins[model.plain_bins < setup.bins]
    if len(bins):
        rows = np.flatnonzero(~cells.has_objects & (cells.bin < setup.bins))
        observed = _sums(counts, rows, cells.bin[rows], setup.bins)[:, bins]
        labels = [setup.bin_names[b] for b in bins]
        families.append(Family("ordinary bins", "", labels, observed, model.plain_rates.at(values)[:, bins]))
    return families
