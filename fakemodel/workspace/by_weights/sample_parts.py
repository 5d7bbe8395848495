"""A sample of a channel with ``"categories": "loose"``, split among the three counts of each bin."""

import numpy as np

from fakemodel.support.arrays import Array, ratio
from fakemodel.support.json_documents import Json
from fakemodel.workspace.by_weights.loose_events import LooseEvents, Parts
from fakemodel.workspace.parameters import FREE_TYPES
from fakemodel.workspace.setup import Sample

FACTOR_TYPES = (*FREE_TYPES, "normsys", "lumi")
ALL_TIGHT, PASSING, WEIGHTED = range(3)
WITH_LOOSE = [PASSING, WEIGHTED]


def histosys(name: str, hi: Array, lo: Array) -> Json:
    return {"name": name, "type": "histosys", "data": {"hi_data": hi.tolist(), "lo_data": lo.tolist()}}


def _split(tight: Array, parts: Parts) -> Array:
    """(3, bins), by ALL_TIGHT, PASSING and WEIGHTED."""
    passing = np.clip(parts.passing, 0, np.maximum(tight, 0))
    return np.array([tight - passing, passing, np.maximum(parts.weighted, 0)])


def part_of_sample(sample: Sample, loose: LooseEvents, parts: list[int], unit: Array | float) -> Json:
    """The sample's events in some of the three counts together, in that ``unit``."""
    tight = np.array(sample.data, float)
    nominal = _split(tight, loose.nominal)[parts].sum(axis=0)
    variations, modifiers = dict(loose.variations), []
    for modifier in sample.modifiers:
        name, kind, data = modifier["name"], modifier["type"], modifier["data"]
        if kind in FACTOR_TYPES:
            modifiers.append(modifier)
        elif kind == "histosys":
            sides = [np.array(data[key], float) for key in ("hi_data", "lo_data")]
            in_proportion = [Parts(*(own * ratio(side, tight) for own in loose.nominal)) for side in sides]
            hi, lo = map(_split, sides, variations.pop(name, in_proportion))
            modifiers.append(histosys(name, hi[parts].sum(axis=0) / unit, lo[parts].sum(axis=0) / unit))
        elif kind in ("staterror", "shapesys") and parts == [ALL_TIGHT]:
            modifiers.append(modifier | {"data": (data * np.sqrt(ratio(nominal, tight))).tolist()})
    for name, varied in variations.items():  # those that leave the tight yield as it is
        modifiers.append(histosys(name, *(_split(tight, side)[parts].sum(axis=0) / unit for side in varied)))
    return {"name": sample.name, "data": (nominal / unit).tolist(), "modifiers": modifiers}


def subtracted(entry: Json, name: str) -> Json:
    """A sample that cancels the ``entry`` at all values of the parameters."""
    modifiers = []
    for modifier in entry["modifiers"]:
        if modifier["type"] == "histosys":
            hi, lo = (-np.array(modifier["data"][key]) for key in ("hi_data", "lo_data"))
            modifier = histosys(modifier["name"], hi, lo)
        modifiers.append(modifier)
    return {"name": name, "data": [-value for value in entry["data"]], "modifiers": modifiers}
