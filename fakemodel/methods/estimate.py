"""What a method knows about the fake yield."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fakemodel.model.channels import Sample
from fakemodel.model.modifiers.normsys import NormSys
from fakemodel.support.arrays import Array
from fakemodel.support.records import Record
from fakemodel.support.tables import Number

METHODS = ("A", "B", "C")
METHOD_NAMES = {"A": "A: matrix method", "B": "B: full likelihood", "C": "C: reduced fit"}
STATISTICS = "data statistics"


@dataclass(frozen=True)
class FakeRate(Record):
    """The tight yield of the fakes. Its 68% interval is ``value - down`` to ``value + up``."""

    value: float
    down: float
    up: float

    @property
    def larger_side(self) -> float:
        """The error wherever only one number can be shown."""
        return max(self.down, self.up)

    def __str__(self) -> Number:
        digits = 3 if max(self.down, self.up) < 10 else 1
        form = f".{digits}f" if max(abs(self.value), self.up) >= 0.01 else ".3g"
        if self.down == self.up:
            return Number.of(f"{self.value:{form}} +- {self.up:{form}}", self.value, self.up)
        return Number.interval(self.value, self.down, self.up, form)


class BinEstimates(NamedTuple):
    """The fake yield of some bins as a Gaussian measurement."""

    bins: list[int]
    values: Array  # (bins,)
    covariance: Array  # (bins, bins), all sources included
    independent: Array | None  # (bins,) the variance that is known to be each bin's own
    shifts: dict[str, Array]  # by parameter that acts on the fakes: the change of each bin at +1 sigma
    factors: Mapping[str, Sequence[NormSys]] = {}  # by channel, factors on the fakes that the rest leaves out
    twins: Mapping[str, Sequence[Sample]] = {}  # by channel, negative samples that are still to be added


def joint_covariance(independent: Array, shifts: Mapping[str, Array]) -> Array:
    """Of bins that each have a variance of their own, and move together by the ``shifts``."""
    return sum((np.outer(shift, shift) for shift in shifts.values()), np.diag(independent))


def symmetrised(up: Array | float, down: Array | float) -> Array:
    """Half the difference of two changes; the larger one where both go the same way, and not just by rounding."""
    larger = np.where(np.abs(up) >= np.abs(down), up, -down)
    return np.where(up * down > 1e-9 * larger**2, larger, (up - down) / 2)


def makeup_label(objects: int, fakes: int) -> str:
    return "R" * (objects - fakes) + "F" * fakes
