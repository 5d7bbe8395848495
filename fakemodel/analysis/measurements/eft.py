"""A sample whose weights are quadratic in some couplings.

It is counted at the couplings' initial values. So its statistical error is that of the whole weight there, in which
the terms may well cancel, and its systematics are relative to that yield. The terms are counted as a set of factors.
"""

import dataclasses
from collections.abc import Sequence

import numpy as np

from fakemodel.analysis.plan import EFT, Files, Variation
from fakemodel.model.modifier import quadratic_terms

# The share of the pure terms that is added to that weight, for the events and bins that have no other.
TRACE = 1e-7


def _sum_of(terms: Sequence[str]) -> str:
    """In halves, since a long sum is nested as deeply as it is long."""
    middle = len(terms) // 2
    return terms[0] if len(terms) == 1 else f"({_sum_of(terms[:middle])} + {_sum_of(terms[middle:])})"


def with_couplings(files: Files, coefficients: str, values: Sequence[float]) -> Files:
    rows, columns = np.tril_indices(len(values) + 1)
    sizes = quadratic_terms(values) + TRACE * (rows == columns) * (rows > 0)
    at_values = _sum_of(
        [f"{size!r} * ({coefficients})[{k}]" for k, size in enumerate(sizes.tolist()) if size]
    )
    terms = Variation(set_factors=f"({coefficients}) / {at_values}", entries=len(sizes), systematic="eft")
    others = {side: dataclasses.replace(other, factor=at_values) for side, other in files.others.items()}
    return dataclasses.replace(
        files, factor=at_values, variations={**files.variations, EFT: terms}, others=others
    )
