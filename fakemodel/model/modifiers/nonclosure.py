"""``nonclosure``: a factor on the tight fakes that leaves the loose ones alone, so that those cannot measure it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from fakemodel.model.modifier import Modifier, Sides, wrong_sizes
from fakemodel.model.parameters import Kind
from fakemodel.support.arrays import Array
from fakemodel.support.json_documents import Json


@dataclass(frozen=True, eq=False)
class NonClosure(Modifier):
    """``hi`` and ``lo`` have one factor for all bins, or one for each."""

    type = "nonclosure"
    kind = Kind.THETA
    hi: Array
    lo: Array

    @classmethod
    def read(cls, name: str, data: Any, categories: Sequence[str]) -> Self:
        return cls(name, np.array(data["hi"], float), np.array(data["lo"], float))

    @property
    def data(self) -> Json:
        return {"hi": self.hi.tolist(), "lo": self.lo.tolist()}

    def faults(self, bins: int) -> Iterator[tuple[str, str]]:
        return wrong_sizes(bins, hi=self.hi, lo=self.lo)

    def sides(self, nominal: Array) -> Sides:
        return nominal * self.hi, nominal * self.lo

    def in_one_bin(self, nominal: Array) -> Modifier:
        hi, lo = (np.array(side.sum() / nominal.sum()) for side in self.sides(nominal))
        return NonClosure(self.name, hi, lo)
