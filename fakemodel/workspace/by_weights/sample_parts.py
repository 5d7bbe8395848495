"""A sample of a channel with ``"categories": "loose"``, split among the three counts of each bin."""

import numpy as np

from fakemodel.support.arrays import Array, ratio
from fakemodel.support.json_documents import Json
from fakemodel.workspace.by_weights.loose_events import LooseEvents
from fakemodel.workspace.parameters import FREE_TYPES, STATISTICAL_TYPES
from fakemodel.workspace.setup import Sample

FACTOR_TYPES = (*FREE_TYPES, "normsys", "lumi")
ALL_TIGHT, PASSING, WEIGHTED = range(3)
WITH_LOOSE = [PASSING, WEIGHTED]


def histosys(name: str, hi: Array, lo: Array) -> Json:
    return {"name": name, "type": "histosys", "data": {"hi_data": hi.tolist(), "lo_data": lo.tolist()}}


def _split(tight: Array, passing: Array, weighted: Array, parts: list[int]) -> Array:
    """The events in some of the three counts together."""
    passing = np.clip(passing, 0, np.maximum(tight, 0))
    by_count = tight - passing, passing, np.maximum(weighted, 0)
    return np.asarray(sum(by_count[part] for part in parts))


def _variations(sample: Sample, loose: LooseEvents, parts: list[int], unit: Array | float) -> dict[str, Json]:
    """By name, as ``histosys`` modifiers. Loose events follow the tight yield, unless they have their own variation."""
    tight = np.array(sample.data, float)
    sides = {
        own["name"]: (own["data"]["hi_data"], own["data"]["lo_data"])
        for own in sample.modifiers
        if own["type"] == "histosys"
    }
    if not sides:
        return {}
    varied = np.array(list(sides.values()), float)  # (variations, up or down, bins)
    with_loose = np.array(loose.nominal) * ratio(varied, tight)[:, :, None]
    for i, name in enumerate(sides):
        if name in loose.variations:
            with_loose[i] = loose.variations[name]
    events = _split(varied, with_loose[:, :, 0], with_loose[:, :, 1], parts) / unit
    return {
        name: {"name": name, "type": "histosys", "data": {"hi_data": hi, "lo_data": lo}}
        for name, (hi, lo) in zip(sides, events.tolist())
    }


def part_of_sample(sample: Sample, loose: LooseEvents, parts: list[int], unit: Array | float) -> Json:
    """The sample's events in some of the three counts together, in that ``unit``."""
    tight = np.array(sample.data, float)
    nominal, variations, modifiers = (
        _split(tight, *loose.nominal, parts),
        _variations(sample, loose, parts, unit),
        [],
    )
    for modifier in sample.modifiers:
        if modifier["type"] in FACTOR_TYPES:
            modifiers.append(modifier)
        elif modifier["type"] == "histosys":
            modifiers.append(variations[modifier["name"]])
        elif modifier["type"] in STATISTICAL_TYPES and parts == [ALL_TIGHT]:
            modifiers.append(
                modifier | {"data": (modifier["data"] * np.sqrt(ratio(nominal, tight))).tolist()}
            )
    return {
        "name": sample.name,
        "data": (nominal / unit).tolist(),
        "modifiers": modifiers,
    }


def subtracted(entry: Json, name: str) -> Json:
    """A sample that cancels the ``entry`` at all values of the parameters."""
    modifiers = []
    for modifier in entry["modifiers"]:
        if modifier["type"] == "histosys":
            hi, lo = (-np.array(modifier["data"][key]) for key in ("hi_data", "lo_data"))
            modifier = histosys(modifier["name"], hi, lo)
        modifiers.append(modifier)
    return {"name": name, "data": [-value for value in entry["data"]], "modifiers": modifiers}
