"""``formula``: one factor on all bins, which is an expression in parameters and in other formulas."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

from fakemodel.model.modifier import Function, Modifier, Values
from fakemodel.support.arrays import Array
from fakemodel.support.language.formulas import Quantity, formula_value, parameters_in


@dataclass(frozen=True, eq=False)
class Formula(Function):
    type = "formula"

    expression: str  # in a model, the formulas that it refers to are written out

    @classmethod
    def read(cls, name: str, data: Any, categories: Sequence[str]) -> Self:
        return cls(name, data)

    @property
    def data(self) -> str:
        return self.expression

    @property
    def parameter_names(self) -> tuple[str, ...]:
        return parameters_in(self.expression)

    def factor(self, values: Values) -> Quantity:
        return formula_value(self.expression, values)

    def in_one_bin(self, nominal: Array) -> Modifier:
        return self
