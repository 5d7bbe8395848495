"""Array aliases, and grouping of integer rows."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def row_codes(rows: Array) -> Array:
    """One integer per row (entries >= -1): equal for equal rows, and ordered as the rows are."""
    codes = np.zeros(len(rows), np.int64)
    span = 1
    for column in rows.T:
        base = int(column.max(initial=-1)) + 2
        if base == 1:
            continue
        if span * base >= 2**62:
            codes = np.unique(codes, return_inverse=True)[1]
            span = len(rows)
        codes *= base
        codes += column
        codes += 1
        span *= base
    return codes


def unique_rows(rows: Array) -> tuple[Array, Array]:
    """The distinct rows in order, and for each row its index among them."""
    codes = row_codes(rows)
    top = int(codes.max(initial=0))
    if top < 8 * len(codes):  # a look-up table beats sorting
        seen = np.zeros(top + 1, bool)
        seen[codes] = True
        inverse = (np.cumsum(seen) - 1)[codes]
    else:
        inverse = np.unique(codes, return_inverse=True)[1]
    example = np.zeros(int(inverse.max(initial=-1)) + 1, np.int64)
    example[inverse] = np.arange(len(rows))
    return rows[example], inverse


def offsets(lengths: Any) -> Array:
    """Start of each run, and the end of the last, for runs of the given lengths."""
    starts = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, out=starts[1:])
    return starts


def ratio(top: Any, bottom: Any) -> Array:
    """top / bottom, with 0 where bottom is 0."""
    return np.divide(
        top, bottom, out=np.zeros(np.broadcast(top, bottom).shape), where=np.not_equal(bottom, 0)
    )


def correlation(matrix: Array) -> Array:
    """The correlations of a covariance matrix; 0 for an entry without variance."""
    sigma = np.sqrt(np.maximum(np.diag(matrix), 0))
    scale = np.where(sigma > 0, sigma, np.inf)
    result: Array = np.clip(matrix / np.outer(scale, scale), -1, 1)
    np.fill_diagonal(result, 1)
    return result
