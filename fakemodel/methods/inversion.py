"""The weight of one event in the generalised matrix method (arXiv:1407.5624, section 2.1.2).

With phi = [[r, f], [1 - r, 1 - f]] for each object, the weight is the sum over natures and outcomes of

    counted[outcomes, natures] * product over objects of phi[outcome, nature] * inverse(phi)[nature, observed].
"""

from collections.abc import Iterator
from functools import cache

import numpy as np

from fakemodel.objects.cells import Cells
from fakemodel.objects.selection import Selection, outcome_of, outcomes, parse_selection
from fakemodel.support.arrays import Array


@cache
def states(objects: int) -> tuple[Array, Array]:
    """Whether each object is loose, and whether it is fake: (4^objects, objects) each."""
    digits = np.indices((4,) * objects).reshape(objects, -1).T
    return digits >= 2, digits % 2 == 1


def _contract(counted: Array, factors: list[Array]) -> Array:
    result = factors[0] @ counted.reshape(4, -1)
    for factor in factors[1:]:
        result = np.einsum("ni,nij->nj", factor, result.reshape(len(factor), 4, -1))
    return result[:, 0]


def real_share(real: Array, fake: Array, is_tight: Array | bool) -> Array:
    """How many real objects one tight or loose object stands for: the first row of the inverse of phi."""
    return np.asarray((is_tight - fake) / (real - fake))


def _factor(real: Array, fake: Array, loose: Array) -> Array:
    """(events, 4): phi times its inverse, for tight real, tight fake, loose real, loose fake."""
    as_real = real_share(real, fake, ~loose)
    return np.stack(
        [real * as_real, fake * (1 - as_real), (1 - real) * as_real, (1 - fake) * (1 - as_real)], axis=1
    )


def event_weights(
    counted: Array, real: Array, fake: Array, loose: Array, slopes: bool = True
) -> tuple[Array, Array]:
    """Weights (events,), and their derivatives (events, objects, 2) by each real and fake efficiency.

    ``counted`` has one entry for each row of ``states``. The other arrays are (events, objects).
    """
    events, objects = real.shape
    weights, derivatives = np.zeros(events), np.zeros((events, objects, 2))
    table = counted.astype(float)
    size = 2**20 // 4**objects
    for start in range(0, events, size):
        rows = slice(start, start + size)
        columns = list(zip(real[rows].T, fake[rows].T, loose[rows].T))
        factors = [_factor(*column) for column in columns]
        weights[rows] = _contract(table, factors)
        for j, (r, f, is_loose) in enumerate(columns if slopes else ()):
            # The weight is linear in each factor, whose derivative a complex step gives exactly.
            for k, stepped in enumerate((_factor(r + 1e-30j, f, is_loose), _factor(r, f + 1e-30j, is_loose))):
                derivatives[rows, j, k] = _contract(
                    table, [*factors[:j], stepped.imag * 1e30, *factors[j + 1 :]]
                )
    return weights, derivatives


def blocks_by_charges(
    cells: Cells, selection: Selection | None, among: Array | bool = True
) -> Iterator[tuple[Array, Cells, Array]]:
    """The rows with one number of objects and the same charges, their cells, and which of the ``states`` pass."""
    selection = selection or parse_selection(">=0T")
    for rows, own in cells.by_multiplicity(among):
        loose = states(own.positions)[0]
        charges = outcome_of(selection.is_negative(own.category))
        for pattern in np.unique(charges):
            chosen = charges == pattern
            yield (
                rows[chosen],
                own[chosen],
                selection.accepts(~loose, loose, outcomes(own.positions)[pattern]),
            )
