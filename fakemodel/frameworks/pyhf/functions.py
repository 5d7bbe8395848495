"""The modifiers ``formula`` and ``quadratic``, on pyhf's tensors."""

import math
from typing import Any

import numpy as np
import pyhf

from fakemodel.errors import InputError
from fakemodel.frameworks.pyhf.dense_shape import Lookup
from fakemodel.model.modifier import read_modifier
from fakemodel.model.modifiers.formula import Formula
from fakemodel.model.modifiers.quadratic import Quadratic
from fakemodel.support.json_documents import Json
from fakemodel.support.language.formulas import formula_value


class _OfTensors:
    """``Arithmetic`` in which a parameter is a column, with a row for each point of a batch."""

    def __init__(self, backend: Any, lookup: Lookup) -> None:
        self._backend, self._lookup = backend, lookup

    def parameter(self, name: str) -> Any:
        return self._lookup([name])

    def power(self, base: Any, exponent: float) -> Any:
        return base**exponent

    def exp(self, exponent: Any) -> Any:
        return math.e**exponent

    def log(self, x: Any) -> Any:
        return math.log(x) if isinstance(x, float) else self._backend.log(x)

    def sin(self, x: Any) -> Any:
        if isinstance(x, float):
            return math.sin(x)
        if not hasattr(x, "__array_namespace__"):
            raise InputError("a formula with a sine needs pyhf's backend numpy or jax")
        return x.__array_namespace__().sin(x)

    def abs(self, x: Any) -> Any:
        return abs(x)


class FunctionFactor:
    def __init__(self, modifier: Json) -> None:
        self._function = function = read_modifier(modifier)
        self.size = len(function.coefficients) if isinstance(function, Quadratic) else 1

    def required_parsets(self) -> dict[str, Json]:
        """As pyhf has them for a normfactor, which may share them."""
        return {
            name: pyhf.modifiers.normfactor.required_parset(None, None)
            for name in self._function.parameter_names
        }

    def factors(self, backend: Any, lookup: Lookup, batch: int) -> Any:
        function, ones = self._function, backend.ones((batch, 1))
        if isinstance(function, Formula):
            return ones * formula_value(function.expression, _OfTensors(backend, lookup))
        assert isinstance(function, Quadratic)
        vector = backend.concatenate([ones, *(lookup([name]) for name in function.names)], axis=1)
        rows, columns = np.tril_indices(1 + len(function.names))
        return backend.einsum(
            "at,bt->ab", vector[:, rows] * vector[:, columns], backend.astensor(function.coefficients)
        )
