"""Shares that sum to 1 as pyhf parameters: n - 1 fractions in [0, 1], each of what the earlier ones leave.

Minuit and the Hessian need this form, which has no free overall scale.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fakemodel.support.arrays import Array, ratio

MARGIN = 1e-9  # from 0 and 1, where an observed event could become impossible in the middle of a fit


def to_fractions(shares: Array, blocks: Sequence[Array]) -> Array:
    parts = [ratio(shares[block], np.cumsum(shares[block][::-1])[::-1])[:-1] for block in blocks]
    return np.clip(np.concatenate(parts), MARGIN, 1 - MARGIN)


class Shares:
    """Turns fractions into shares with pyhf's tensor operations. Entries in no block keep their nominal value."""

    def __init__(self, nominal: Array, blocks: Sequence[Array]) -> None:
        size = sum(len(block) - 1 for block in blocks)
        self._taken, self._left = np.zeros((len(nominal), size)), np.zeros((len(nominal), size))
        self._scale = nominal.copy()
        first = 0
        for block in blocks:
            self._scale[block] = 1
            for i, entry in enumerate(block):
                self._left[entry, first : first + i] = 1
                self._taken[entry, first + i : first + min(i + 1, len(block) - 1)] = 1
            first += len(block) - 1

    def __call__(self, tensorlib: Any, fractions: Any) -> Any:
        """(batch, fractions) to (batch, entries)."""
        taken, left = tensorlib.astensor(self._taken), tensorlib.astensor(self._left)
        factors = 1 - taken + (taken - left) * fractions[:, None, :]
        return tensorlib.astensor(self._scale) * tensorlib.product(factors, axis=2)
