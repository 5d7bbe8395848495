"""Cuts and derived variables: expressions, interpreted node by node on the columns of events."""

import ast
import functools
import itertools
import math
import operator
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from fakemodel.efficiencies.maps import flavour_name
from fakemodel.errors import InputError
from fakemodel.ntuples.chunks import BeyondEdges, Column, Places
from fakemodel.ntuples.corrections import Correction
from fakemodel.ntuples.kinematics import delta_phi, delta_r, nearest_delta_r
from fakemodel.ntuples.operators import (
    BITS,
    arithmetic,
    as_real,
    bit_operation,
    both,
    chosen_by,
    compared,
    computed,
    either,
    either_by,
    entry_at,
    holds_flags,
    larger_of,
    negated,
    on_columns,
    place_of_extreme,
    pointed_at,
    reduced,
    rescaled,
    sliced,
    truth,
)
from fakemodel.support.arrays import Array
from fakemodel.support.language.syntax import ARGUMENTS, BINARY, INDEX_RULE, UNARY, parse
from fakemodel.support.wording import quote, suggest

Lookup = Callable[[str, bool], Column]
"""Takes a name, and whether text is wanted."""

CALL = "<call>"  # before the call of a correction, which is looked up like a name so that it is made once
OBJECTS = "<objects>"  # what count() counts
STORED = (
    "<stored>"  # before a name: the list as it is in the file, which is what an index from a branch counts in
)
_WHOLE = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Pow: operator.pow,
    ast.LShift: operator.lshift,
    ast.BitOr: operator.or_,
}
_REDUCTIONS = {
    "sum": (np.add, 0.0),
    "prod": (np.multiply, 1.0),
    "min": (np.minimum, math.inf),
    "max": (np.maximum, -math.inf),
}


def _check_call(node: Any, corrections: Mapping[str, Correction | None]) -> None:
    name = node.func.id
    if name not in corrections:
        raise InputError(f"unknown function {quote(name)}{suggest(name, [*corrections, *ARGUMENTS])}")
    if correction := corrections[name]:
        correction.check(name, [item.value if isinstance(item, ast.Constant) else None for item in node.args])


def check_expression(text: str, corrections: Mapping[str, Correction | None]) -> None:
    """Its syntax, and its calls of the corrections. Of one that is None, only the name is known yet."""
    for node in ast.walk(parse(text)):
        if isinstance(node, ast.Call) and getattr(node.func, "id", "") not in ARGUMENTS:
            _check_call(node, corrections)


def call_correction(
    name: str, lookup: Lookup, corrections: Mapping[str, Correction], beyond_edges: BeyondEdges
) -> Column:
    """For a ``name`` that starts with CALL. The call is entered in ``beyond_edges``."""
    call = name.removeprefix(CALL)
    node: Any = parse(call)
    _check_call(node, corrections)
    correction = corrections[node.func.id]

    def values(*arguments: Any) -> Any:
        if counts := correction.count_beyond_edges(arguments):
            beyond_edges[call] = counts
        return correction(*arguments)

    return computed(values, *(_evaluate(item, lookup) for item in node.args))


def _whole_constant(node: ast.AST) -> int | None:
    """The value of an expression of whole numbers alone, such as 2**60 + 1, which a float cannot hold."""
    if isinstance(node, ast.Constant):
        return node.value if type(node.value) is int else None
    if not isinstance(node, ast.BinOp) or type(node.op) not in _WHOLE:
        return None
    left, right = _whole_constant(node.left), _whole_constant(node.right)
    if left is None or right is None or (isinstance(node.op, ast.Pow | ast.LShift) and not 0 <= right <= 64):
        return None
    value: int = _WHOLE[type(node.op)](left, right)
    return value if -(2**63) <= value < 2**64 else None


def _flavour_names(values: Any) -> Array:
    """So that "e", "electron" and 11 all equal "el"."""
    distinct, inverse = np.unique(values, return_inverse=True)
    return np.array([flavour_name(value) for value in distinct.tolist()], str)[inverse].reshape(
        np.shape(values)
    )


def _mass(pt: Column, eta: Column, phi: Column) -> Column:
    """The invariant mass of all objects of the list, each taken as massless."""

    def component(function: np.ufunc, angle: Column) -> Column:
        return reduced(
            computed(lambda size, x: size * function(np.asarray(x, float)), pt, angle), np.add, 0.0
        )

    def mass(energy: Array, *momentum: Array) -> Array:
        return np.asarray(np.sqrt(np.maximum(energy**2 - sum(part**2 for part in momentum), 0)))

    parts = [(np.cosh, eta), (np.cos, phi), (np.sin, phi), (np.sinh, eta)]
    return computed(mass, *itertools.starmap(component, parts))


def _call(name: str, arguments: list[Column]) -> Column:
    if name in _OF_COLUMNS:
        return _OF_COLUMNS[name](*arguments)
    if name in UNARY or name in BINARY:
        return computed(lambda *values: getattr(np, name)(*map(as_real, values)), *arguments)
    if name in _REDUCTIONS:
        return reduced(arguments[0], *_REDUCTIONS[name])
    flags = arguments[0].filled(0)
    total = flags._replace(values=(negated if name == "all" else truth)(flags.values)).reduce(np.add, 0.0)
    return Column(truth(total) if name == "any" else negated(total) if name == "all" else total)


_OF_COLUMNS: dict[str, Callable[..., Column]] = {
    "where": either_by,
    "maximum": larger_of,
    "mass": _mass,
    "argmin": functools.partial(place_of_extreme, function=np.minimum),
    "argmax": functools.partial(place_of_extreme, function=np.maximum),
    "delta_phi": delta_phi,
    "delta_r": delta_r,
    "nearest_delta_r": nearest_delta_r,
}


def _rescales_extreme(node: ast.BinOp) -> bool:
    """As ``max(Jet_pt) / 1000`` does."""
    is_extreme = isinstance(node.left, ast.Call) and getattr(node.left.func, "id", "") in ("min", "max")
    return is_extreme and isinstance(node.op, ast.Mult | ast.Div) and isinstance(node.right, ast.Constant)


def _indexed(node: Any, lookup: Lookup, text: bool) -> Column:
    if isinstance(node.slice, ast.Constant):
        return entry_at(_evaluate(node.value, lookup, text), node.slice.value)  # type: ignore[arg-type]
    if isinstance(node.slice, ast.Slice):
        start, stop = (getattr(end, "value", None) for end in (node.slice.lower, node.slice.upper))
        return sliced(_evaluate(node.value, lookup, text), start or 0, math.inf if stop is None else stop)
    index = _evaluate(node.slice, lookup)
    if isinstance(index, Places):
        return pointed_at(_evaluate(node.value, lookup, text), index)
    if np.asarray(index.values).dtype == bool or isinstance(node.slice, ast.Compare | ast.BoolOp):
        return chosen_by(_evaluate(node.value, lookup, text), index)
    if index.counts is not None and holds_flags(index, _evaluate(node.value, lookup, text)):
        return chosen_by(_evaluate(node.value, lookup, text), index)
    if not isinstance(node.value, ast.Name):
        raise InputError(INDEX_RULE)
    if "." in node.value.id:
        raise InputError(
            f"an index from a branch counts in the list of the file, and {node.value.id} is cut and sorted; use "
            "that list's own branch"
        )
    return pointed_at(lookup(STORED + node.value.id, False), index)


def _named(name: str, lookup: Lookup, text: bool) -> Column:
    try:
        return lookup(name, text)
    except InputError:
        if name.rpartition(".")[2] == "pi":  # unless a column has that name
            return Column(np.array(math.pi))
        raise


def _is_flavour(node: ast.expr) -> bool:
    name: str = getattr(getattr(node, "value", node), "id", "")
    return name.rpartition(".")[2] == "flavour"


def _evaluate(node: Any, lookup: Lookup, text: bool = False) -> Column:
    if isinstance(node, ast.Constant):
        return Column(node.value)  # type: ignore[arg-type]
    if isinstance(node, ast.Name):
        return _named(node.id, lookup, text)
    if (whole := _whole_constant(node)) is not None:
        return Column(whole)  # type: ignore[arg-type]
    if isinstance(node, ast.Subscript):
        return _indexed(node, lookup, text)
    if isinstance(node, ast.Call):
        name = getattr(node.func, "id", "")
        if name not in ARGUMENTS:
            return lookup(CALL + ast.unparse(node), False)
        arguments = [_evaluate(argument, lookup) for argument in node.args]
        return _call(name, arguments) if arguments else lookup(OBJECTS, False)
    if isinstance(node, ast.UnaryOp):
        operand = _evaluate(node.operand, lookup)
        if isinstance(node.op, ast.USub):
            return computed(lambda x: -as_real(x), operand)
        return on_columns(negated, operand.filled(0))
    if isinstance(node, ast.BinOp):
        operation, pair = type(node.op), [node.left, node.right]
        if _rescales_extreme(node):
            return rescaled(operation, *(_evaluate(side, lookup) for side in pair))
        if operation not in BITS:
            return computed(
                functools.partial(arithmetic, operation), *(_evaluate(side, lookup) for side in pair)
            )
        inverted = [isinstance(getattr(side, "op", None), ast.Invert) for side in pair]
        operands = [
            _evaluate(getattr(side, "operand", side) if flag else side, lookup)
            for side, flag in zip(pair, inverted)
        ]
        return computed(functools.partial(bit_operation, operation, inverted), *operands)
    if isinstance(node, ast.BoolOp):
        parts = [_evaluate(value, lookup).filled(0) for value in node.values]
    else:
        nodes = [node.left, *node.comparators]
        text = any(isinstance(getattr(item, "value", None), str) for item in nodes)
        flavours = any(map(_is_flavour, nodes))
        sides = [_evaluate(item, lookup, text or flavours) for item in nodes]
        sides = [on_columns(_flavour_names, side) for side in sides] if flavours else sides
        parts = [compared(type(op), a, b) for op, a, b in zip(node.ops, sides, sides[1:])]
    join = either if isinstance(getattr(node, "op", None), ast.Or) else both
    return functools.reduce(functools.partial(on_columns, join), parts)


def evaluate(expression: str, lookup: Lookup, text: bool = False) -> Column:
    try:
        with np.errstate(all="ignore"):
            return _evaluate(parse(expression), lookup, text)
    except (TypeError, ValueError, OverflowError):
        raise InputError("it mixes text and numbers") from None
    except RecursionError:
        raise InputError("it is nested too deeply, or refers to itself") from None
