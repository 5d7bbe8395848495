"""The rate of each of a list of cells, as a polynomial in the hubs."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fakemodel.errors import InputError
from fakemodel.likelihood.graph.builder import Handles
from fakemodel.likelihood.graph.shapes import ShapeNodes
from fakemodel.likelihood.kernels.layout import INDEX, Polynomials
from fakemodel.model.channels import Region, Sample
from fakemodel.objects.cells import Cells
from fakemodel.support.arrays import Array, offsets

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
    cells: Cells, sources: Sequence[Source], plain: Handles
) -> Iterator[tuple[Array, Array, list[Array]]]:
    """Blocks of terms, at most one per cell: their cells, their coefficients, and columns of nodes."""
    rows = np.flatnonzero(~cells.has_objects)
    yield rows, plain.scale[cells.bin[rows]], [plain.node[cells.bin[rows]]]
    for region, sample, nodes, loose_rates, tight_rates in sources:
        rates = Handles(*map(np.concatenate, zip(loose_rates, tight_rates)))
        rate_index = cells.bin - region.bins.start
        if sample.nonclosures:
            rate_index += len(region.bins) * region.is_tight(cells)
        per_nature = len(nodes.objects.node) // 2
        for rows, own in cells.by_multiplicity(region.holds(cells)):
            bins = rate_index[rows]
            for natures, term, factor in nodes.shape.assignments(own):
                entries = [own.objects[:, j] + per_nature * nature for j, nature in enumerate(natures)]
                coefficient = factor * rates.scale[bins] * nodes.weights.scale[term]
                for entry in entries:
                    coefficient *= nodes.objects.scale[entry]
                yield (
                    rows,
                    coefficient,
                    [rates.node[bins], nodes.weights.node[term], *(nodes.objects.node[e] for e in entries)],
                )


def cell_table(cells: Cells, sources: Sequence[Source], plain: Handles, hub: Array) -> Polynomials:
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
