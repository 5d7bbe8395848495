"""Cuts and derived variables: a small part of Python's syntax, interpreted node by node and never executed.

A comparison with NaN is unknown, and is itself NaN, so that such events can be reported instead of failing a cut.
"""

import ast
import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from fakemodel.efficiencies.maps import flavour_name
from fakemodel.errors import InputError
from fakemodel.ntuples.chunks import Column
from fakemodel.support.arrays import Array, offsets
from fakemodel.support.wording import quote, suggest

Lookup = Callable[[str, bool], Column]
"""Takes a name, and whether text is wanted."""

OBJECTS = "<objects>"  # what count() counts
_ARITHMETIC = {
    ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Div: np.divide, ast.Pow: np.power,
    ast.Mod: np.mod, ast.FloorDiv: np.floor_divide,
}  # fmt: skip
_BITS = {ast.BitAnd: np.bitwise_and, ast.BitOr: np.bitwise_or, ast.RShift: np.right_shift}
_COMPARISONS = {
    ast.Lt: np.less, ast.LtE: np.less_equal, ast.Gt: np.greater, ast.GtE: np.greater_equal, ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
}  # fmt: skip
_UNARY = ("abs", "sqrt", "exp", "log", "sin", "cos", "tan", "sinh", "cosh", "tanh", "arcsinh", "isnan")
_BINARY = ("arctan2", "hypot", "minimum", "maximum")
_ARGUMENTS = {
    **dict.fromkeys((*_UNARY, "sum", "count", "min", "max", "any", "all"), 1),
    **dict.fromkeys(_BINARY, 2),
    **dict.fromkeys(("where", "mass"), 3),
}
_NODES = (
    ast.Name, ast.Load, ast.Constant, ast.BinOp, ast.BoolOp, ast.UnaryOp, ast.Compare, ast.Call, ast.Subscript,
    ast.And, ast.Or, ast.Not, ast.Invert, ast.USub, *_ARITHMETIC, *_BITS, *_COMPARISONS,
)  # fmt: skip


def _check(node: ast.AST) -> None:
    if not isinstance(node, _NODES):
        raise InputError(
            "write a power as **" if isinstance(node, ast.BitXor) else f"{type(node).__name__} is not allowed"
        )
    if isinstance(node, ast.Constant) and not (
        isinstance(node.value, str) or (isinstance(node.value, int | float) and abs(node.value) < 2**62)
    ):
        raise InputError("a constant must be text, or a number below 4e18")
    if isinstance(node, ast.Call):
        name = getattr(node.func, "id", "")
        if name not in _ARGUMENTS:
            raise InputError(f"unknown function {quote(name)}{suggest(name, _ARGUMENTS)}")
        if len(node.args) != _ARGUMENTS[name] and not (name == "count" and not node.args):
            raise InputError(f"the number of arguments of {name} must be {_ARGUMENTS[name]}")
    if isinstance(node, ast.Subscript) and type(getattr(node.slice, "value", None)) is not int:
        raise InputError("an index must be 0, 1, 2, ...")
    if isinstance(node, ast.Compare) and any(
        type(getattr(n, "op", None)) in _BITS for n in node.comparators[:-1]
    ):
        raise InputError("& and | bind before a comparison; write and, or, or add brackets")


@functools.lru_cache(1000)
def parse(text: str) -> ast.expr:
    try:
        tree = ast.parse(
            " ".join(text.replace("&&", " and ").replace("||", " or ").split()), mode="eval"
        ).body
    except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
        raise InputError(f"not an expression ({getattr(error, 'msg', 'too deep')})") from None
    for node in ast.walk(tree):
        _check(node)
    return tree


def has_index(text: str) -> bool:
    return any(isinstance(node, ast.Subscript) for node in ast.walk(parse(text)))


def _apply(function: Callable[..., Any], *columns: Column) -> Column:
    counts = next((column.counts for column in columns if column.counts is not None), None)
    values = [c.values if counts is None or not np.ndim(c.values) else c.spread(counts) for c in columns]
    return Column(function(*values), counts)


def _real(values: Any) -> Any:
    """Small integers would wrap around in arithmetic."""
    return (
        values
        if isinstance(values, float) or np.asarray(values).dtype.kind == "f"
        else np.asarray(values, float)
    )


def _unknown_where_nan(result: Any, *operands: Any) -> Any:
    for values in operands:
        if np.asarray(values).dtype.kind == "f" and np.isnan(np.min(values, initial=0)):
            result = np.where(np.isnan(values), math.nan, result)
    return result


def truth(values: Any) -> Array:
    """Booleans; or, if some are unknown, 0, 1 and NaN."""
    values = np.asarray(values)
    return values if values.dtype == bool else np.asarray(_unknown_where_nan(values != 0, values))


def _not(values: Any) -> Array:
    values = truth(values)
    return np.asarray(~values if values.dtype == bool else 1 - values)


def _and(left: Any, right: Any) -> Array:
    a, b = truth(left), truth(right)
    return np.asarray(a & b if a.dtype == b.dtype == bool else np.where((a == 0) | (b == 0), 0, a * b))


def _or(left: Any, right: Any) -> Array:
    return _not(_and(_not(left), _not(right)))


def _bits(operation: Any, left: Any, right: Any) -> Any:
    kinds = {np.asarray(values).dtype.kind for values in (left, right)}
    if operation is not ast.RShift and all(np.isin(np.nan_to_num(v), (0, 1)).all() for v in (left, right)):
        return (_and if operation is ast.BitAnd else _or)(left, right)
    if "f" in kinds and any((np.mod(values, 1) != 0).any() for values in (left, right)):
        raise InputError("&, | and >> need whole numbers; write and, or")
    return _BITS[operation](np.asarray(left, np.int64), np.asarray(right, np.int64))


def _compare(operation: Any, left: Any, right: Any) -> Any:
    return _unknown_where_nan(_COMPARISONS[operation](left, right), left, right)


def _flavour_names(values: Any) -> Array:
    """So that "e", "electron" and 11 all equal "el"."""
    distinct, inverse = np.unique(values, return_inverse=True)
    return np.array([flavour_name(value) for value in distinct.tolist()], str)[inverse].reshape(
        np.shape(values)
    )


def _mass(pt: Column, eta: Column, phi: Column) -> Array:
    """The invariant mass of all objects of the list, each taken as massless."""
    parts = [(np.cosh, eta), (np.cos, phi), (np.sin, phi), (np.sinh, eta)]
    sums = [
        _apply(np.multiply, pt, Column(f(np.asarray(c.values, float)), c.counts)).reduce(np.add, 0.0)
        for f, c in parts
    ]
    return np.asarray(np.sqrt(np.maximum(sums[0] ** 2 - sum(part**2 for part in sums[1:]), 0)))


def _call(name: str, arguments: list[Column]) -> Column:
    first = arguments[0]
    if name in _UNARY or name in _BINARY:
        return _apply(lambda *values: getattr(np, name)(*map(_real, values)), *arguments)
    if name == "where":
        return _apply(lambda test, a, b: _unknown_where_nan(np.where(test, a, b), test), *arguments)
    if name == "mass":
        return Column(_mass(*arguments))
    if name in ("min", "max"):
        return Column(first.reduce(*((np.minimum, math.inf) if name == "min" else (np.maximum, -math.inf))))
    values = first.values if name == "sum" else _not(first.values) if name == "all" else truth(first.values)
    total = first._replace(values=values).reduce(np.add, 0.0)
    return Column(truth(total) if name == "any" else _not(total) if name == "all" else total)


def _entry(column: Column, index: int) -> Column:
    """An event that has no such object gives minus infinity, which is below every threshold."""
    if column.counts is None:
        raise InputError("an index needs a list for each event")
    is_text, present = column.values.dtype.kind in "UT", column.counts > index
    result = np.zeros(len(present), column.values.dtype) if is_text else np.full(len(present), -math.inf)
    result[present] = column.values[offsets(column.counts)[:-1][present] + index]
    return Column(result)


def _evaluate(node: Any, lookup: Lookup, text: bool = False) -> Column:
    if isinstance(node, ast.Constant):
        return Column(node.value)  # type: ignore[arg-type]
    if isinstance(node, ast.Name):
        return lookup(node.id, text)
    if isinstance(node, ast.Subscript):
        return _entry(_evaluate(node.value, lookup, text), node.slice.value)  # type: ignore[attr-defined]
    if isinstance(node, ast.Call):
        arguments = [_evaluate(argument, lookup) for argument in node.args]
        return _call(node.func.id, arguments) if arguments else lookup(OBJECTS, False)  # type: ignore[attr-defined]
    if isinstance(node, ast.UnaryOp):
        return _apply(
            (lambda x: -_real(x)) if isinstance(node.op, ast.USub) else _not, _evaluate(node.operand, lookup)
        )
    if isinstance(node, ast.BinOp):
        operands, operation = (_evaluate(node.left, lookup), _evaluate(node.right, lookup)), type(node.op)
        if operation in _BITS:
            return _apply(functools.partial(_bits, operation), *operands)
        return _apply(lambda a, b: _ARITHMETIC[operation](_real(a), _real(b)), *operands)
    if isinstance(node, ast.BoolOp):
        parts = [_evaluate(value, lookup) for value in node.values]
    else:
        nodes = [node.left, *node.comparators]
        text = any(isinstance(getattr(item, "value", None), str) for item in nodes)
        flavours = any(getattr(getattr(item, "value", item), "id", "") == "flavour" for item in nodes)
        sides = [_evaluate(item, lookup, text or flavours) for item in nodes]
        sides = [_apply(_flavour_names, side) for side in sides] if flavours else sides
        parts = [
            _apply(functools.partial(_compare, type(op)), a, b)
            for op, a, b in zip(node.ops, sides, sides[1:])
        ]
    join = _or if isinstance(getattr(node, "op", None), ast.Or) else _and
    return functools.reduce(functools.partial(_apply, join), parts)


def evaluate(expression: str, lookup: Lookup, text: bool = False) -> Column:
    try:
        with np.errstate(all="ignore"):
            return _evaluate(parse(expression), lookup, text)
    except (TypeError, ValueError, OverflowError):
        raise InputError("it mixes text and numbers") from None
    except RecursionError:
        raise InputError("it is nested too deeply, or refers to itself") from None
