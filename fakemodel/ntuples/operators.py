"""The operators of expressions, on columns.

A comparison with NaN is unknown, and is itself NaN, so that such events can be reported instead of failing a cut.
An entry that does not exist is no such fault: it is below every threshold, and what is computed from it fails every
comparison.
"""

import ast
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from fakemodel.errors import InputError
from fakemodel.ntuples.chunks import Column, Places, with_unknown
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


def _marks(column: Column) -> Column:
    return Column(np.array(False)) if column.missing is None else Column(column.missing, column.counts)


def _missing_in_any(columns: Sequence[Column], result: Column) -> Array | None:
    if all(column.missing is None for column in columns):
        return None
    nothing = Column(np.zeros(np.shape(result.values), bool), result.counts)
    return functools.reduce(
        functools.partial(on_columns, np.logical_or), map(_marks, columns), nothing
    ).values


def computed(function: Callable[..., Any], *columns: Column) -> Column:
    """As ``on_columns``, and missing wherever an argument is."""
    result = on_columns(function, *(column.filled(math.nan) for column in columns))
    if (missing := _missing_in_any(columns, result)) is None:
        return result
    return Column(np.where(missing, math.nan, result.values), result.counts, missing)


def rescaled(operation: Any, extreme: Column, constant: Column) -> Column:
    """The highest entry of an empty list stays below every threshold in another unit."""
    return on_columns(functools.partial(arithmetic, operation), extreme, constant)._replace(
        missing=extreme.missing
    )


def larger_of(first: Column, second: Column) -> Column:
    """It passes over a missing entry, so that ``maximum(Jet_pt[1], 0)`` gives a default."""
    result = on_columns(lambda a, b: np.maximum(as_real(a), as_real(b)), first, second)
    missing = _missing_in_any([first, second], result)
    return result if missing is None else result._replace(missing=missing & ~np.isfinite(result.values))


def _widened(values: Any, other: Any) -> Any:
    """NumPy would force a constant into the type of a small integer beside it."""
    kind = np.asarray(values).dtype
    if kind.kind not in "iu" or not np.ndim(values):
        return values
    if kind == np.uint64:
        return as_real(values) if isinstance(other, int) and other < 0 else values
    return values.astype(np.int64)


def either_by(test: Column, if_true: Column, if_false: Column) -> Column:
    def choose(verdict: Any, a: Any, b: Any) -> Any:
        return unknown_where_nan(np.where(verdict, _widened(a, b), _widened(b, a)), verdict)

    test = test.filled(0)
    result = on_columns(choose, test, if_true, if_false)
    if if_true.missing is None and if_false.missing is None:
        return result
    sized = on_columns(
        lambda verdict, _: np.broadcast_to(verdict, np.shape(result.values)) != 0, test, result
    )
    return result._replace(missing=on_columns(np.where, sized, _marks(if_true), _marks(if_false)).values)


def reduced(column: Column, function: np.ufunc, empty: float) -> Column:
    """The sum, product, lowest or highest of each list. The last two are missing for an empty one."""
    is_extreme = math.isinf(empty)
    values = (column if function is np.maximum else column.filled(math.nan)).reduce(function, empty)
    missing = values == empty if is_extreme else np.zeros(len(values), bool)
    if column.missing is not None:
        missing |= (_marks(column).reduce(np.add, 0.0) > 0) & ~np.isfinite(values)
    return Column(values, missing=missing if missing.any() else None)


def place_of_extreme(column: Column, function: np.ufunc) -> Places:
    """That of the first lowest or highest entry. It is missing for an empty list, and NaN if an entry is."""
    passed_over = math.inf if function is np.minimum else -math.inf
    known = column.filled(passed_over)
    extreme = known.reduce(function, passed_over)
    assert known.counts is not None
    is_extreme = known.values == np.repeat(extreme, known.counts)
    is_candidate = is_extreme if column.missing is None else is_extreme & ~column.missing
    first = Column(np.where(is_candidate, np.arange(len(is_extreme)), math.inf), known.counts).reduce(
        np.minimum, math.inf
    )
    missing = np.isinf(first) & ~np.isnan(extreme)
    places = np.where(np.isinf(first), math.nan, first - offsets(known.counts)[:-1])
    return Places(places, missing=missing if missing.any() else None)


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


def compared(operation: Any, left: Column, right: Column) -> Column:
    def verdict(a: Any, b: Any) -> Any:
        return unknown_where_nan(COMPARISONS[operation](a, b), a, b)

    def without_computed(a: Any, b: Any, lacks_a: Any, lacks_b: Any) -> Any:
        fails = (lacks_a & (a != a)) | (lacks_b & (b != b)) | (lacks_a & lacks_b)
        return verdict(np.where(fails, 0, a), np.where(fails, 0, b)) * ~fails

    if left.missing is None and right.missing is None:
        return on_columns(verdict, left, right)
    return on_columns(without_computed, left, right, _marks(left), _marks(right))


def _picked(column: Column, rows: Array, present: Array, otherwise: Array, counts: Array | None) -> Column:
    """The entries in these ``rows``, in the places that are ``present``."""
    missing = otherwise == -math.inf
    otherwise[present] = column.values[rows]
    missing[present] = False if column.missing is None else column.missing[rows]
    return Column(otherwise, counts, missing if missing.any() else None)


def entry_at(column: Column, index: int) -> Column:
    """An event that has no such object gives minus infinity, which is below every threshold."""
    if column.counts is None:
        raise InputError("an index needs a list for each event")
    present = column.counts > index
    rows = offsets(column.counts)[:-1][present] + index
    if column.values.dtype.kind in "UT":
        texts = np.zeros(len(present), column.values.dtype)
        texts[present] = column.values[rows]
        return Column(texts)
    return _picked(column, rows, present, np.full(len(present), -math.inf), None)


def _part(column: Column, chosen: Array, counts: Array) -> Column:
    return Column(column.values[chosen], counts, None if column.missing is None else column.missing[chosen])


def sliced(column: Column, start: int, stop: float) -> Column:
    if column.counts is None:
        raise InputError("a slice needs a list for each event")
    position = np.arange(len(column.values)) - np.repeat(offsets(column.counts)[:-1], column.counts)
    counts = np.maximum(np.minimum(column.counts, stop) - start, 0).astype(np.int64)
    return _part(column, (position >= start) & (position < stop), counts)


def pointed_at(column: Column, index: Column) -> Column:
    """An index that points to no entry, as -1 does, gives minus infinity."""
    if column.counts is None:
        raise InputError("an index needs a list for each event")
    events = np.arange(len(column.counts))
    owner = events if index.counts is None else np.repeat(events, index.counts)
    place = np.broadcast_to(index.filled(-1).values, len(owner)).astype(float)
    present = (place >= 0) & (place < column.counts[owner])
    rows = offsets(column.counts)[owner[present]] + place[present].astype(int)
    if column.values.dtype.kind in "UT":
        texts = np.zeros(len(present), column.values.dtype)
        texts[present] = column.values[rows]
        return Column(texts, index.counts)
    return _picked(column, rows, present, np.where(np.isnan(place), math.nan, -math.inf), index.counts)


def holds_flags(index: Column, column: Column) -> bool:
    """Whether a list of numbers in brackets picks the entries of ``column``, and does not point to them. ATLAS stores
    flags as 8-bit integers. Wider ones that can only be flags are refused, since other events could not show that."""
    values = np.asarray(index.values)
    if column.counts is None or not index.same_lists(column.counts) or not _are_flags(values):
        return False
    if values.dtype.itemsize == 1:
        return True
    if (column.counts > 2).any() or values[np.repeat(column.counts == 1, column.counts)].any():
        raise InputError(
            "the list in brackets has a 0 or 1 for each entry, and so is no index; compare it, as in x[flag == 1]"
        )
    return False


def chosen_by(column: Column, test: Column) -> Column:
    """The entries that pass the test. One for which it is unknown becomes NaN."""
    if column.counts is None:
        raise InputError("an index needs a list for each event")
    verdict = truth(test.filled(0).spread(column.counts))
    counts = Column(verdict != 0, column.counts).reduce(np.add, 0.0).astype(np.int64)
    return _part(column._replace(values=unknown_where_nan(column.values, verdict)), verdict != 0, counts)
