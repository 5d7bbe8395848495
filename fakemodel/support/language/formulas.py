"""Expressions in parameters. They use the smooth part of the language, so that a fit has their exact derivatives."""

import ast
import copy
import functools
import graphlib
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol, cast

import numpy as np

from fakemodel.errors import InputError
from fakemodel.support.language.syntax import names_in, parse
from fakemodel.support.wording import quote, suggest

Quantity = Any
"""A number, or a node of the likelihood's graph. Both can be added and multiplied."""

CONSTANTS = {"pi": math.pi}
MOST_NODES = 20_000  # of a formula, with those that it refers to written out


class Arithmetic(Protocol):
    """What a formula needs beyond sums and products."""

    def parameter(self, name: str) -> Quantity: ...

    def power(self, base: Quantity, exponent: float) -> Quantity: ...

    def exp(self, exponent: Quantity) -> Quantity: ...

    def log(self, x: Quantity) -> Quantity: ...

    def sin(self, x: Quantity) -> Quantity: ...

    def abs(self, x: Quantity) -> Quantity: ...


class OfNumbers:
    """``Arithmetic`` with plain numbers. What is undefined is NaN."""

    def __init__(self, values: Mapping[str, Any]) -> None:
        self._values = values

    def parameter(self, name: str) -> float:
        return float(np.ravel(self._values[name])[0])

    def power(self, base: float, exponent: float) -> float:
        with np.errstate(all="ignore"):
            return float(np.float_power(base, exponent))

    def exp(self, exponent: float) -> float:
        return self.power(math.e, exponent)

    def log(self, x: float) -> float:
        return math.log(x) if x > 0 else math.nan

    def sin(self, x: float) -> float:
        return math.sin(x) if math.isfinite(x) else math.nan

    def abs(self, x: float) -> float:
        return math.fabs(x)


_FUNCTIONS: dict[str, Callable[..., Quantity]] = {
    "abs": lambda of, x: of.abs(x),
    "exp": lambda of, x: of.exp(x),
    "log": lambda of, x: of.log(x),
    "sqrt": lambda of, x: of.power(x, 0.5),
    "sin": lambda of, x: of.sin(x),
    "cos": lambda of, x: of.sin(x + math.pi / 2),
    "tan": lambda of, x: of.sin(x) * of.power(of.sin(x + math.pi / 2), -1),
    "sinh": lambda of, x: 0.5 * (of.exp(x) - of.exp(-x)),
    "cosh": lambda of, x: 0.5 * (of.exp(x) + of.exp(-x)),
    "tanh": lambda of, x: 1 - 2 * of.power(of.exp(2 * x) + 1, -1),
    "arcsinh": lambda of, x: of.log(x + of.power(of.power(x, 2) + 1, 0.5)),
    "hypot": lambda of, x, y: of.power(of.power(x, 2) + of.power(y, 2), 0.5),
    "minimum": lambda of, x, y: 0.5 * (x + y - of.abs(x - y)),
    "maximum": lambda of, x, y: 0.5 * (x + y + of.abs(x - y)),
}
_SMOOTH = (
    ast.Name,
    ast.Load,
    ast.Constant,
    ast.BinOp,
    ast.UnaryOp,
    ast.Call,
    ast.USub,
    ast.Add,
    ast.Sub,
    ast.Mult,
    ast.Div,
    ast.Pow,
)


def check_formula(text: str) -> None:
    for node in ast.walk(parse(text)):
        if not isinstance(node, _SMOOTH) or isinstance(getattr(node, "value", None), str):
            raise InputError(
                "a formula may have numbers, parameters, + - * / ** and functions, but no tests or lists"
            )
        if isinstance(node, ast.Name) and "." in node.id:
            raise InputError("a dot is not allowed in the name of a parameter in a formula")
        if isinstance(node, ast.Call) and (name := getattr(node.func, "id", "")) not in _FUNCTIONS:
            raise InputError(f"a formula has no function {quote(name)}{suggest(name, _FUNCTIONS)}")
        if isinstance(node, ast.Call) and not node.args:
            raise InputError("a function needs an argument")


@functools.lru_cache(10_000)
def parameters_in(text: str) -> tuple[str, ...]:
    """In the order in which they are written."""
    used = names_in(text) - CONSTANTS.keys()
    nodes = (node for node in ast.walk(parse(text)) if isinstance(node, ast.Name) and node.id in used)
    return tuple(dict.fromkeys(node.id for node in sorted(nodes, key=lambda node: node.col_offset)))


def _value(node: Any, of: Arithmetic) -> Quantity:
    if isinstance(node, ast.Constant):
        return float(cast(float, node.value))
    if isinstance(node, ast.Name):
        return CONSTANTS[node.id] if node.id in CONSTANTS else of.parameter(node.id)
    if isinstance(node, ast.UnaryOp):
        return -_value(node.operand, of)
    if isinstance(node, ast.Call):
        return _FUNCTIONS[getattr(node.func, "id", "")](of, *(_value(argument, of) for argument in node.args))
    left, right = _value(node.left, of), _value(node.right, of)
    if isinstance(node.op, ast.Pow):
        return of.power(left, right) if isinstance(right, float) else of.exp(right * of.log(left))
    if isinstance(node.op, ast.Div):
        return of.power(left, 1) * of.power(right, -1)
    if isinstance(node.op, ast.Mult):  # a power of 1 keeps a product of sums from being multiplied out
        return of.power(left, 1) * of.power(right, 1)
    return left + right if isinstance(node.op, ast.Add) else left - right


def formula_value(text: str, of: Arithmetic) -> Quantity:
    try:
        return _value(parse(text), of)
    except RecursionError:
        raise InputError(f"the formula {quote(text)} is nested too deeply") from None


def substituted(text: str, replacements: Mapping[str, str]) -> str:
    """With these expressions in the place of those names."""
    if replacements.keys().isdisjoint(parameters_in(text)):
        return text

    class Substitution(ast.NodeTransformer):
        def visit_Name(self, node: ast.Name) -> ast.expr:
            return parse(replacements[node.id]) if node.id in replacements else node

        def visit_Call(self, node: ast.Call) -> ast.Call:
            return ast.Call(node.func, [self.visit(argument) for argument in node.args], [])

    try:
        return ast.unparse(Substitution().visit(copy.deepcopy(parse(text))))
    except RecursionError:
        raise InputError(f"the formula {quote(text)} is nested too deeply") from None


class Circle(InputError):
    """Formulas that refer to each other. ``name`` is one of them."""

    def __init__(self, names: Sequence[str]) -> None:
        super().__init__(f"the formulas refer to each other in a circle: {' -> '.join(names)}")
        self.name = names[0]


def written_out(formulas: Mapping[str, str]) -> dict[str, str]:
    """By name, each formula in parameters alone, without the names of the others."""
    needs = {
        name: [other for other in parameters_in(text) if other in formulas] for name, text in formulas.items()
    }
    try:
        order = list(graphlib.TopologicalSorter(needs).static_order())
    except graphlib.CycleError as error:
        raise Circle(error.args[1][::-1]) from None
    found: dict[str, str] = {}
    for name in order:
        found[name] = substituted(formulas[name], found)
        if sum(1 for _ in ast.walk(parse(found[name]))) > MOST_NODES:
            raise InputError(
                f"the formula {quote(name)} is too long once those that it refers to are written out"
            )
    return found
