"""``normfactor``: one free factor on all bins, such as the signal strength."""

from dataclasses import dataclass

from fakemodel.model.modifier import Modifier, PlainFactor, Quantity, Values
from fakemodel.model.parameters import Kind
from fakemodel.support.arrays import Array


@dataclass(frozen=True, eq=False)
class NormFactor(PlainFactor):
    type = "normfactor"
    kind = Kind.NORMFACTOR

    def factor(self, values: Values) -> Quantity:
        return values.parameter(self.name)

    def in_one_bin(self, nominal: Array) -> Modifier:
        return self
