"""``quadratic``: a factor on each bin that is a quadratic form in some parameters, as in an effective field theory."""

import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from fakemodel.model.modifier import Function, Modifier, Values, quadratic_terms, wrong_sizes
from fakemodel.support.arrays import Array, ratio
from fakemodel.support.json_documents import Json
from fakemodel.support.language.formulas import Quantity
from fakemodel.support.wording import plural


@dataclass(frozen=True, eq=False)
class Quadratic(Function):
    """A row of ``coefficients`` lists the terms 1, a, a^2, b, a b, b^2, ... of one bin."""

    type = "quadratic"

    names: Sequence[str]
    coefficients: Array  # (bins, terms)

    @classmethod
    def read(cls, name: str, data: Any, categories: Sequence[str]) -> Self:
        rows = data["coefficients"]
        is_table = len(set(map(len, rows))) == 1
        return cls(name, data["parameters"], np.array(rows, float) if is_table else np.zeros((len(rows), 0)))

    @property
    def data(self) -> Json:
        return {"parameters": list(self.names), "coefficients": self.coefficients.tolist()}

    def faults(self, bins: int) -> Iterator[tuple[str, str]]:
        yield from wrong_sizes(bins, coefficients=self.coefficients)
        if self.coefficients.shape[1] != (terms := len(quadratic_terms([0] * len(self.names)))):
            yield "coefficients", f"each bin needs {terms}, for {plural(len(self.names), 'parameter')}"

    @property
    def parameter_names(self) -> tuple[str, ...]:
        return tuple(self.names)

    def factor(self, values: Values) -> list[Quantity]:
        return values.quadratic(self.names, self.coefficients)

    def expression_of(self, b: int) -> str:
        """The factor of one bin, as a formula."""
        names = ["", *self.names]
        products = (filter(None, (names[j], names[i])) for i, j in zip(*np.tril_indices(len(names))))
        terms = ["*".join([f"{c:.10g}", *product]) for c, product in zip(self.coefficients[b], products) if c]
        while len(terms) > 8:  # in groups, since a long sum is nested as deeply as it is long
            terms = [f"({' + '.join(terms[i : i + 8])})" for i in range(0, len(terms), 8)]
        return " + ".join(terms) or "0"

    def in_one_bin(self, nominal: Array) -> Modifier:
        return dataclasses.replace(self, coefficients=ratio(nominal @ self.coefficients, nominal.sum())[None])
