"""Finding the parameters that act in one bin or channel alone. The Hessian has a block for each such place."""

from collections.abc import Sequence

import numpy as np

from fakemodel.likelihood.kernels.layout import Links
from fakemodel.support.arrays import Array

SHARED = -1
FEW_PARAMETERS = 24  # a dense matrix of this size costs no more than its blocks


def find_blocks(links: Links, size: int, places: Sequence[Sequence[int]]) -> Array:
    """For each parameter its place, or ``SHARED``. A place is given as its nodes, where -1 is a constant."""
    block, users = np.full(size, SHARED, np.int32), np.zeros(size, int)
    for number, nodes in enumerate(places if size > FEW_PARAMETERS else ()):
        inputs = [links.input[links.first_input[n] : links.first_input[n + 1]] for n in nodes if n >= 0]
        used = np.concatenate([np.zeros(0, int), *inputs])
        block[used] = number
        users[used] += 1
    return np.where(users == 1, block, SHARED).astype(np.int32)


def with_tie(block: Array, tied: Array) -> Array:
    """The blocks, if a term of the likelihood may also tie these parameters to each other."""
    if len(set(block[tied].tolist()) - {SHARED}) <= 1:
        return block
    merged = block.copy()
    merged[tied] = SHARED
    return merged
