"""The two sides of a set of weights, from the sums of its members. The rules are those of LHAPDF (arXiv:1412.7420)
and of PDF4LHC (arXiv:1510.03865)."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fakemodel.analysis.counting.sums import TIGHT
from fakemodel.analysis.plan import WeightSet
from fakemodel.errors import InputError
from fakemodel.support.arrays import Array, ratio
from fakemodel.support.wording import plural

FEWEST_TO_JUDGE = 6  # members. Fewer do not show what kind of set they are.
NANOAOD_WITH_ALPHA_S = 103  # members: the central one, 100 directions, and the two sides of alpha_s


class Deviations(NamedTuple):
    """From the nominal sums. Each array is (members, LINEAR, bins)."""

    members: Array  # those that are combined
    alpha_s: Array  # its two sides, or none


def deviations_of(rule: WeightSet, members: Array, nominal: Array) -> Deviations:
    """``members`` are those that were counted, in the order of ``rule.counted``."""
    numbers = list(rule.counted or range(len(members)))
    for number in rule.special:
        if number not in numbers:
            raise InputError(
                f"it has {plural(len(members), 'member')}, from 0, so there is no member {number}"
            )
    differences = members - nominal
    if rule.central is not None:
        central = members[numbers.index(rule.central)]
        differences = (members - central) * ratio(nominal[TIGHT], central[TIGHT])
    is_combined = [number not in rule.special for number in numbers]
    return Deviations(differences[is_combined], differences[[numbers.index(n) for n in rule.alpha_s]])


def _rise_and_fall(combine: str, differences: Array) -> Array:
    """(up or down, LINEAR, bins), both at least 0."""
    if combine == "envelope":
        return np.array([differences.max(axis=0, initial=0), -differences.min(axis=0, initial=0)])
    if combine == "hessian_pairs":
        if len(differences) % 2:
            raise InputError(
                f'its {len(differences)} members cannot be pairs; name the central one with "central", and those of '
                'the strong coupling with "alpha_s"'
            )
        pairs = differences.reshape(-1, 2, *differences.shape[1:])
        return np.linalg.norm([pairs.max(axis=1, initial=0), pairs.min(axis=1, initial=0)], axis=1)
    if combine == "rms" and len(differences) < 2:
        raise InputError("a standard deviation needs two members or more")
    error = differences.std(axis=0, ddof=1) if combine == "rms" else np.linalg.norm(differences, axis=0)
    return np.array([error, error])


def sides_of_set(rule: WeightSet, deviations: Deviations) -> Array:
    """(up or down, LINEAR, bins): the changes. A sum that falls where the tight yield rises gets its sides swapped."""
    sizes = _rise_and_fall(rule.combine, deviations.members) / rule.sigmas
    if len(deviations.alpha_s):
        sizes = np.hypot(sizes, (deviations.alpha_s[1] - deviations.alpha_s[0]) / 2)
    sides = np.array([sizes[0], -sizes[1]])
    every = np.concatenate(deviations)
    is_opposed = (every * every[:, [TIGHT]]).sum(axis=0) < -1e-9 * (every**2).sum(axis=0)
    return np.where(is_opposed, sides[::-1], sides)


def _are_pairs(shifts: Array) -> bool:
    """Whether each second member nearly mirrors the one before."""
    for first in (0, 1):
        ups, downs = shifts[first::2], shifts[first + 1 :: 2]
        ups = ups[: len(downs)]
        if np.sum((ups + downs) ** 2) < 0.25 * np.sum((ups - downs) ** 2) and np.mean(ups * downs < 0) > 0.7:
            return True
    return False


def lacking_keys(rule: WeightSet, deviations: Deviations) -> Iterator[str]:
    """What the tight yields of the members say about keys that the set does not have."""
    by_bin = deviations.members[:, TIGHT]
    if len(by_bin) < FEWEST_TO_JUDGE or not by_bin.any():
        return
    shifts = by_bin[:, np.abs(by_bin).sum(axis=0).argmax()]
    offset, scatter = abs(shifts.mean()), shifts.std()
    if rule.combine != "rms" and rule.central is None and offset > scatter * max(0.5, 5 / len(shifts) ** 0.5):
        yield (
            "its members lie together on one side of the nominal, and that offset counts as an error. If they belong "
            'to another central value, name its member, as in "central: 0"'
        )
    if rule.combine in ("hessian", "rms") and _are_pairs(shifts):
        yield 'its members look like pairs, the two sides of each direction; for those write "combine: hessian_pairs"'
    *others, low, high = shifts
    stand_out = low * high < 0 and min(abs(low), abs(high)) > 2 * np.abs(others).max()
    is_nanoaod = rule.members is None and len(shifts) + len(rule.special) == NANOAOD_WITH_ALPHA_S
    if rule.combine != "envelope" and not rule.alpha_s and (is_nanoaod or stand_out):
        yield (
            "its last two members look like the sides of alpha_s, which must not count as two more directions; name "
            'them with "alpha_s", or leave them out of "members"'
        )
