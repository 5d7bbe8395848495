"""The rate of each of a list of cells, as a polynomial in the hubs."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fakemodel.arrays import Array, offsets
from fakemodel.errors import InputError
from fakemodel.likelihood.graph import Handles
from fakemodel.likelihood.kernels.layout import INDEX, Polynomials
from fakemodel.likelihood.shape_nodes import ShapeNodes
from fakemodel.workspace.analysis import Region, Sample
from fakemodel.workspace.cells import multiplicity

MAX_TERMS = 40_000_000
NO_CELLS = Polynomials(np.zeros(1, INDEX), np.zeros(0), np.zeros(1, INDEX), np.zeros(0, INDEX))


class Source(NamedTuple):
    """A sample of an object channel."""

    region: Region
    sample: Sample
    nodes: ShapeNodes
    rates: Handles  # by bin of the region: yield / P(tight), for the event categories that are not tight
    tight_rates: Handles  # the same with the non-closure, for the tight ones


def _terms(
    cells: Array, sources: Sequence[Source], plain: Handles
) -> Iterator[tuple[Array, Array, list[Array]]]:
    """Blocks of terms, at most one per cell: their cells, their coefficients, and columns of nodes."""
    sizes = multiplicity(cells)
    rows = np.flatnonzero(sizes == 0)
    yield rows, plain.scale[cells[rows, 0]], [plain.node[cells[rows, 0]]]
    for region, sample, nodes, loose_rates, tight_rates in sources:
        here = region.holds(cells)
        rates = Handles(*map(np.concatenate, zip(loose_rates, tight_rates)))
        rate_index = cells[:, 0] - region.bins.start
        if sample.nonclosures:
            rate_index += len(region.bins) * region.is_tight(cells)
        stride = len(nodes.objects.node) // 2
        for m in sorted({len(term) for term in nodes.shape.terms}):
            rows = np.flatnonzero(here & (sizes == m))
            bins, objects = rate_index[rows], cells[rows, 1 : 1 + m]
            for natures, term, factor in nodes.shape.assignments(objects):
                entries = [objects[:, j] + stride * nature for j, nature in enumerate(natures)]
                coefficient = factor * rates.scale[bins] * nodes.weights.scale[term]
                for entry in entries:
                    coefficient *= nodes.objects.scale[entry]
                yield (
                    rows,
                    coefficient,
                    [rates.node[bins], nodes.weights.node[term], *(nodes.objects.node[e] for e in entries)],
                )


def cell_table(cells: Array, sources: Sequence[Source], plain: Handles, hub: Array) -> Polynomials:
    blocks = []
    terms, factors = np.zeros(len(cells), np.int64), np.zeros(len(cells), np.int64)
    count = 0
    for rows, coefficient, columns in _terms(cells, sources, plain):
        keep = coefficient != 0
        rows, columns = rows[keep], [column[keep] for column in columns if (column >= 0).any()]
        blocks.append((rows, coefficient[keep], columns))
        terms[rows] += 1
        factors[rows] += sum(column >= 0 for column in columns)
        count += len(rows)
        if count > MAX_TERMS:
            raise InputError(
                f"the occupied event categories need more than {MAX_TERMS:,} terms; merge categories"
            )
    next_term, next_factor = offsets(terms), offsets(factors)
    table = Polynomials(
        next_term.astype(INDEX),
        np.empty(count),
        np.full(count + 1, next_factor[-1], INDEX),
        np.empty(next_factor[-1], INDEX),
    )
    for rows, coefficient, columns in blocks:
        term, position = next_term[rows], next_factor[rows]
        table.coefficient[term], table.first_factor[term] = coefficient, position
        for column in columns:
            used = column >= 0
            table.factor[position[used]] = hub[column[used]]
            position += used
        next_term[rows], next_factor[rows] = term + 1, position
    return table
