"""The variables along which a region is binned."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Axis:
    edges: Sequence[float]
    variable: str | None = None
    label: str | None = None

    @property
    def size(self) -> int:
        return len(self.edges) - 1


def bin_names(*edges: Sequence[float]) -> list[str]:
    """Of one axis, or of two that are unrolled."""
    spans = ([f"[{low:g}, {high:g})" for low, high in itertools.pairwise(own)] for own in edges)
    return [" x ".join(names) for names in itertools.product(*spans)]
