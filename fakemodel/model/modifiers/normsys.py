"""``normsys``: a factor on all bins, which is ``hi`` at +1 sigma and ``lo`` at -1 sigma."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self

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

    @classmethod
    def read(cls, name: str, data: Any, categories: Sequence[str]) -> Self:
        return cls(name, data["hi"], data["lo"])

    @property
    def data(self) -> Json:
        return {"hi": self.hi, "lo": self.lo}

    def faults(self, bins: int) -> Iterator[tuple[str, str]]:
        for key, factor in self.data.items():
            if factor <= 0:
                cause = f"a factor of {factor:g} in every bin cannot be interpolated (it needs a logarithm)"
                yield key, f"{cause}; use a small positive factor, or a histosys"

    def factor(self, values: Values) -> Quantity:
        return values.interpolated(self.name, self.hi, self.lo)

    def is_one_sided(self, nominal: Array) -> bool:
        """The same as for any modifier, but quicker."""
        return (self.hi - 1) * (self.lo - 1) > 0

    def in_one_bin(self, nominal: Array) -> Modifier:
        return self
