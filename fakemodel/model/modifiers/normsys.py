"""``normsys``: a factor on all bins, which is ``hi`` at +1 sigma and ``lo`` at -1 sigma."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self

from fakemodel.model.interpolation import COMBINE_SMOOTH_WITHIN
from fakemodel.model.modifier import Modifier, Quantity, Scaling, Values
from fakemodel.model.parameters import Kind
from fakemodel.support.arrays import Array
from fakemodel.support.json_documents import Json


@dataclass(frozen=True, eq=False)
class NormSys(Scaling):
    type = "normsys"
    kind = Kind.THETA
    hi: float
    lo: float
    as_combine: bool = False  # whether its logarithm is linear on either side, and smooth within half a sigma

    @classmethod
    def read(cls, name: str, data: Any, categories: Sequence[str]) -> Self:
        return cls(name, data["hi"], data["lo"], data.get("interpolation") == "combine")

    @property
    def data(self) -> Json:
        return {"hi": self.hi, "lo": self.lo} | ({"interpolation": "combine"} if self.as_combine else {})

    def faults(self, bins: int) -> Iterator[tuple[str, str]]:
        for key, factor in (("hi", self.hi), ("lo", self.lo)):
            if factor <= 0:
                cause = f"a factor of {factor:g} in every bin cannot be interpolated (it needs a logarithm)"
                yield key, f"{cause}; use a small positive factor, or a histosys"

    def factor(self, values: Values) -> Quantity:
        if self.as_combine:
            return values.exp(
                values.shifted(self.name, math.log(self.hi), math.log(self.lo), COMBINE_SMOOTH_WITHIN)
            )
        return values.interpolated(self.name, self.hi, self.lo)

    def in_histfactory(self) -> Modifier:
        return NormSys(self.name, self.hi, self.lo) if self.as_combine else self

    def is_one_sided(self, nominal: Array) -> bool:
        """The same as for any modifier, but quicker."""
        return (self.hi - 1) * (self.lo - 1) > 0

    def in_one_bin(self, nominal: Array) -> Modifier:
        return self
