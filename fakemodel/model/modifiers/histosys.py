"""``histosys``: the yields at +1 and -1 sigma. The changes of several add up, before any factor."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from fakemodel.model.modifier import Modifier, Sides, wrong_sizes
from fakemodel.model.parameters import Kind
from fakemodel.support.arrays import Array
from fakemodel.support.json_documents import Json


@dataclass(frozen=True, eq=False)
class HistoSys(Modifier):
    type = "histosys"
    kind = Kind.THETA
    hi: Array
    lo: Array

    @classmethod
    def read(cls, name: str, data: Any, categories: Sequence[str]) -> Self:
        return cls(name, np.array(data["hi_data"], float), np.array(data["lo_data"], float))

    @property
    def data(self) -> Json:
        return {"hi_data": self.hi.tolist(), "lo_data": self.lo.tolist()}

    def faults(self, bins: int) -> Iterator[tuple[str, str]]:
        return wrong_sizes(bins, hi_data=self.hi, lo_data=self.lo)

    def sides(self, nominal: Array) -> Sides:
        return self.hi, self.lo

    def in_one_bin(self, nominal: Array) -> Modifier:
        return HistoSys(self.name, self.hi.sum(keepdims=True), self.lo.sum(keepdims=True))
