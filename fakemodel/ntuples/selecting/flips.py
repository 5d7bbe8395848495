"""Charge flips, predicted from the events that would pass if one electron's charge were measured wrongly.

Only events of real objects count, by the matrix method, so that no event is both a flip and a fake.
"""

import os

import numpy as np

from fakemodel.efficiencies.categories import Categories
from fakemodel.efficiencies.formats.csv_table import read_table
from fakemodel.efficiencies.loading import EfficienciesLike, load_efficiencies
from fakemodel.efficiencies.maps import Efficiencies
from fakemodel.objects.charges_and_patterns import EventSelection
from fakemodel.objects.selection import outcome_of
from fakemodel.support.arrays import Array
from fakemodel.support.spreadsheets import is_data_frame

ALL_REAL = "0F[L]"


def load_flips(source: EfficienciesLike, bad_bins: str = "error") -> tuple[Categories, list[str]]:
    """The probability of a wrong charge, as the fake efficiency of its categories; and warnings.

    The source is a table, or anything that may follow ``fake.el=``.
    """
    if isinstance(source, Efficiencies):
        maps = source
    elif is_data_frame(source) or (isinstance(source, str | os.PathLike) and os.path.isfile(source)):
        maps = Efficiencies(tuple(read_table(source, default_kind="fake")))
    else:
        maps = load_efficiencies(
            {"fake.el": os.fspath(source) if isinstance(source, os.PathLike) else source}
        )
    warnings = [text for text in maps.warnings if "stores no bin errors" not in text]
    if any(any(entry.stat) or entry.syst for item in maps.maps for entry in item.bins):
        warnings.append("the errors in the map of flips are not used; let the flips' uncertainty cover them")
    return Categories(maps, fake_factor=True, bad_bins=bad_bins), warnings


def flip_odds(probability: Array) -> Array:
    """(events, objects): how many events with just this object flipped go with each event that is seen.

    For two objects they add up to p / (1 - p), with p = a + b - 2ab.
    """
    alone = probability / (1 - probability) * (1 - probability).prod(axis=1, keepdims=True)
    return np.asarray(alone / (1 - alone.sum(axis=1, keepdims=True)))


def gained_by_flips(selection: EventSelection, is_negative: Array) -> Array:
    """(events, objects, outcomes): whether flipping this object makes an outcome pass that does not."""
    size, charges = is_negative.shape[1], outcome_of(is_negative)[:, None]
    table = selection.table(size)
    return np.asarray(table[charges ^ (1 << np.arange(size))] & ~table[charges])
