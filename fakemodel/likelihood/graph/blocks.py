"""Finding the parameters that act in one bin or channel alone. The Hessian has a block for each such place."""

from collections.abc import Sequence

import numpy as np

from fakemodel.likelihood.kernels.layout import INDEX, Links, Spans
from fakemodel.support.arrays import Array

SHARED = -1
FEW_PARAMETERS = 24  # a dense matrix of this size costs no more than its blocks
TILE = 8  # columns; shorter spans would cost more in loops than they spare


def find_blocks(size: int, members: Sequence[Array]) -> Array:
    """For each parameter or hub the one place that it is a member of, or else ``SHARED``."""
    block, users = np.full(size, SHARED, np.int32), np.zeros(size, int)
    for number, used in enumerate(members):
        block[used] = number
        users[used] += 1
    return np.where(users == 1, block, SHARED).astype(np.int32)


def inputs_of(links: Links, nodes: Sequence[int]) -> Array:
    """The parameters that the nodes depend on, with repeats."""
    inputs = [links.input[links.first_input[n] : links.first_input[n + 1]] for n in nodes]
    return np.concatenate([np.zeros(0, int), *inputs])


def hub_blocks(links: Links, places: Sequence[list[int]], block: Array) -> Array:
    """A hub that is in no place, such as a sum of shares, goes with the ``block`` of its parameters."""
    found = find_blocks(len(links.hub_node), [links.hub[place] for place in places])
    for hub in np.flatnonzero(found == SHARED).tolist() if places else ():
        own = set(block[inputs_of(links, [links.hub_node[hub]])].tolist()) - {SHARED}
        found[hub] = own.pop() if len(own) == 1 else SHARED
    return found


def spans_of(block: Array, places: int) -> Spans:
    """A row of a block can reach the columns of that block and the shared ones. A shared row can reach all."""
    row_block = np.where(block == SHARED, places, block).astype(INDEX)
    if not places:
        return Spans(row_block, np.array([0, 1], INDEX), np.array([[0, len(block)]], INDEX))
    tiles = np.zeros((places + 1, (len(block) - 1) // TILE + 3), bool)  # with an empty one at each end
    tiles[row_block, np.arange(len(block)) // TILE + 1] = True
    tiles[:places] |= tiles[places]
    tiles[places, 1:-1] = True
    owner, edges = np.nonzero(np.diff(tiles, axis=1))
    first = np.searchsorted(owner[::2], np.arange(places + 2))
    return Spans(
        row_block, first.astype(INDEX), np.minimum(TILE * edges, len(block)).reshape(-1, 2).astype(INDEX)
    )


def with_tie(block: Array, tied: Array) -> Array:
    """The blocks, if a term of the likelihood may also tie these parameters to each other."""
    if len(set(block[tied].tolist()) - {SHARED}) <= 1:
        return block
    merged = block.copy()
    merged[tied] = SHARED
    return merged
