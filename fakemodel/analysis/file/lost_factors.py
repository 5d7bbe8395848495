"""Weights that replace another, and silently drop one of its factors."""

import difflib
import re

from fakemodel.support.language.syntax import factors_in
from fakemodel.support.spreadsheets import is_number

ALIKE = 0.6  # of difflib's ratio
_SIDES = re.compile(r"nominal|central|nosys|nom|up|down|dn|_")


def _likeness(old: str, new: str) -> float:
    """A weight and its variation differ by little more than such words as "up"."""
    if is_number(old) or is_number(new):
        return float(is_number(old) and is_number(new))
    first, second = (_SIDES.sub("", text.lower()) for text in (old, new))
    return 1.0 if first in second else difflib.SequenceMatcher(None, first, second).ratio()


def lost_factors(old: str, new: str) -> list[str]:
    """Those of ``old`` that ``new`` has neither as they are nor in a varied form. A weight that shares no factor
    with the old one may stand for one of any name."""
    before, after = factors_in(old), factors_in(new)
    lost = [factor for factor in before if factor not in after and factor not in ("1", "1.0")]
    gained = [factor for factor in after if factor not in before]
    for factor in gained:
        likest = max(lost, key=lambda own: _likeness(own, factor), default=None)
        is_whole = len(gained) == len(after) and not is_number(likest or "0")
        if likest and (is_whole or _likeness(likest, factor) >= ALIKE):
            lost.remove(likest)
    return lost


def hidden_factors(common: str, own: str) -> list[str]:
    """Those of the layout's weight that a sample's own weight lacks."""
    factors = factors_in(own)
    lacking = (factor for factor in factors_in(common) if factor not in (*factors, "1", "1.0"))
    return [factor for factor in lacking if all(_likeness(factor, other) < ALIKE for other in factors)]
