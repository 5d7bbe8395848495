"""``histosys``: the yields at +1 and -1 sigma. The changes of several add up, before any factor."""

import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from fakemodel.model.modifier import Modifier, Sides, wrong_sizes
from fakemodel.model.parameters import Kind
from fakemodel.support.arrays import Array
from fakemodel.support.json_documents import Json


@dataclass(frozen=True)
class Morphing:
    """Combine's way with the histosys modifiers of a sample, none of whose bins then falls below 0."""

    smooth_within: float = 1.0  # sigma. Beyond that, the change is linear.
    in_logarithm: bool = False  # whether the logarithms of the yields are interpolated
    keeps_sum: bool = False  # whether the sample is scaled back to its nominal sum


@dataclass(frozen=True, eq=False)
class HistoSys(Modifier):
    type = "histosys"
    kind = Kind.THETA
    hi: Array
    lo: Array
    morphing: Morphing | None = None

    @classmethod
    def read(cls, name: str, data: Any, categories: Sequence[str]) -> Self:
        morphing = Morphing(**data["morphing"]) if "morphing" in data else None
        return cls(name, np.array(data["hi_data"], float), np.array(data["lo_data"], float), morphing)

    @property
    def data(self) -> Json:
        sides: Json = {"hi_data": self.hi.tolist(), "lo_data": self.lo.tolist()}
        return sides | ({"morphing": dataclasses.asdict(self.morphing)} if self.morphing else {})

    def faults(self, bins: int) -> Iterator[tuple[str, str]]:
        return wrong_sizes(bins, hi_data=self.hi, lo_data=self.lo)

    def sides(self, nominal: Array) -> Sides:
        return self.hi, self.lo

    def in_histfactory(self) -> Modifier:
        return HistoSys(self.name, self.hi, self.lo) if self.morphing else self

    def in_one_bin(self, nominal: Array) -> Modifier:
        return HistoSys(self.name, self.hi.sum(keepdims=True), self.lo.sum(keepdims=True))
