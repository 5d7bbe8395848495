"""Poisson counts of many cells with small rates. They are the very numbers that NumPy's ``poisson`` would give, but it
works out exp(-rate) anew for each count, and lists the empty cells too."""

import numpy as np

from fakemodel.likelihood.compiler.jit import entry
from fakemodel.support.arrays import Array

SMALL_RATE = 10.0  # below it, NumPy uses the method of this file


@entry
def draw_small_counts(
    rng: np.random.Generator, chance_of_none: Array, first: Array, cell: Array, events: Array
) -> None:
    """Fill in these three arrays of a ``Data``. The count is how many uniform numbers can be multiplied before
    their product falls below exp(-rate) (Knuth, The Art of Computer Programming, 3.4.1).

    A cell with a rate of 0 takes no random number, and is marked by a chance above 1."""
    occupied = 0
    for toy in range(1, len(first)):
        for c in range(len(chance_of_none)):
            if chance_of_none[c] <= 1.0:
                count, product = 0, rng.random()
                while product > chance_of_none[c]:
                    count += 1
                    product *= rng.random()
                cell[occupied], events[occupied] = c, count
                occupied += count > 0
        first[toy] = occupied
