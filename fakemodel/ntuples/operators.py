"""The operators of expressions, on columns.

A comparison with NaN is unknown, and is itself NaN, so that such events can be reported instead of failing a cut.
"""

import ast
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from fakemodel.errors import InputError
from fakemodel.ntuples.chunks import Column, with_unknown
from fakemodel.support.arrays import Array, offsets

ARITHMETIC = {
    ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Div: np.divide, ast.Pow: np.power,
    ast.Mod: np.mod, ast.FloorDiv: np.floor_divide,
}  # fmt: skip


BITS = {
    ast.BitAnd: np.bitwise_and,
    ast.BitOr: np.bitwise_or,
    ast.RShift: np.right_shift,
    ast.LShift: np.left_shift,
}


COMPARISONS = {
    ast.Lt: np.less, ast.LtE: np.less_equal, ast.Gt: np.greater, ast.GtE: np.greater_equal, ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
}  # fmt: skip


def on_columns(function: Callable[..., Any], *columns: Column) -> Column:
    counts = next((column.counts for column in columns if column.counts is not None), None)
    values = [c.values if counts is None or not np.ndim(c.values) else c.spread(counts) for c in columns]
    return Column(function(*values), counts)


def as_real(values: Any) -> Any:
    """Small integers would wrap around in arithmetic."""
    return (
        values
        if isinstance(values, float) or np.asarray(values).dtype.kind == "f"
        else np.asarray(values, float)
    )


def unknown_where_nan(result: Any, *operands: Any) -> Any:
    for values in operands:
        if np.asarray(values).dtype.kind == "f" and np.isnan(np.min(values, initial=0)):
            result = np.where(np.isnan(values), math.nan, result)
    return result


def truth(values: Any) -> Array:
    """Booleans; or, if some are unknown, 0, 1 and NaN."""
    values = np.asarray(values)
    return values if values.dtype == bool else np.asarray(unknown_where_nan(values != 0, values))


def negated(values: Any) -> Array:
    values = truth(values)
    return np.asarray(~values if values.dtype == bool else 1 - values)


def both(left: Any, right: Any) -> Array:
    a, b = truth(left), truth(right)
    return np.asarray(a & b if a.dtype == b.dtype == bool else np.where((a == 0) | (b == 0), 0, a * b))


def either(left: Any, right: Any) -> Array:
    return negated(both(negated(left), negated(right)))


def _are_flags(*operands: Any) -> bool:
    return all(np.asarray(v).dtype == bool or np.isin(np.nan_to_num(v), (0, 1)).all() for v in operands)


def _as_bits(values: Any) -> Array:
    values = np.asarray(values)
    if values.dtype.kind == "f":
        if (np.mod(values, 1) != 0).any():
            raise InputError("&, |, ~, << and >> need whole numbers; write and, or, not")
        if (np.abs(values) >= 2.0 ** (np.finfo(values.dtype).nmant + 1)).any():
            raise InputError("a floating-point number cannot hold so many bits; store the flags as integers")
    return values if values.dtype == np.uint64 else values.astype(np.int64)


def bit_operation(operation: Any, inverted: list[bool], left: Any, right: Any) -> Any:
    """``inverted`` says which operands stand behind a ~. Between flags, that and & and | are logical."""
    if operation in (ast.BitAnd, ast.BitOr) and _are_flags(left, right):
        left, right = (negated(side) if flag else side for side, flag in zip((left, right), inverted))
        return (both if operation is ast.BitAnd else either)(left, right)
    sides, is_unknown = [], np.asarray((left != left) | (right != right))
    for side, flag in zip((left, right), inverted):
        is_boolean = np.asarray(side).dtype == bool
        side = np.nan_to_num(side, posinf=math.inf, neginf=-math.inf) if is_unknown.any() else side
        sides.append(_as_bits(~side if flag and is_boolean else side))
        sides[-1] = ~sides[-1] if flag and not is_boolean else sides[-1]
    if any(side.dtype == np.uint64 for side in sides):
        sides = [side.astype(np.uint64) for side in sides]
    result = BITS[operation](*sides)
    return with_unknown(result, is_unknown) if is_unknown.any() else result


def arithmetic(operation: Any, left: Any, right: Any) -> Any:
    are_whole = all(np.asarray(side).dtype.kind in "iu" for side in (left, right))
    if are_whole and operation in (ast.Mod, ast.FloorDiv) and np.ndim(right) == 0 and 0 < right < 2**63:
        return ARITHMETIC[operation](_as_bits(left), int(right))  # exact for a 64-bit event number
    return ARITHMETIC[operation](as_real(left), as_real(right))


def compared(operation: Any, left: Any, right: Any) -> Any:
    return unknown_where_nan(COMPARISONS[operation](left, right), left, right)


def entry_at(column: Column, index: int) -> Column:
    """An event that has no such object gives minus infinity, which is below every threshold."""
    if column.counts is None:
        raise InputError("an index needs a list for each event")
    is_text, present = column.values.dtype.kind in "UT", column.counts > index
    result = np.zeros(len(present), column.values.dtype) if is_text else np.full(len(present), -math.inf)
    result[present] = column.values[offsets(column.counts)[:-1][present] + index]
    return Column(result)


def sliced(column: Column, start: int, stop: float) -> Column:
    if column.counts is None:
        raise InputError("a slice needs a list for each event")
    position = np.arange(len(column.values)) - np.repeat(offsets(column.counts)[:-1], column.counts)
    counts = np.maximum(np.minimum(column.counts, stop) - start, 0).astype(np.int64)
    return Column(column.values[(position >= start) & (position < stop)], counts)


def pointed_at(column: Column, index: Column) -> Column:
    """An index that points to no entry, as -1 does, gives minus infinity."""
    if column.counts is None:
        raise InputError("an index needs a list for each event")
    events = np.arange(len(column.counts))
    owner = events if index.counts is None else np.repeat(events, index.counts)
    place = np.broadcast_to(index.values, len(owner)).astype(float)
    present = (place >= 0) & (place < column.counts[owner])
    result = np.where(np.isnan(place), math.nan, -math.inf)
    result[present] = column.values[offsets(column.counts)[owner[present]] + place[present].astype(int)]
    return Column(result, index.counts)


def chosen_by(column: Column, test: Column) -> Column:
    """The entries that pass the test. One for which it is unknown becomes NaN."""
    if column.counts is None:
        raise InputError("an index needs a list for each event")
    verdict = truth(test.spread(column.counts))
    counts = Column(verdict != 0, column.counts).reduce(np.add, 0.0).astype(np.int64)
    return Column(unknown_where_nan(column.values, verdict)[verdict != 0], counts)
