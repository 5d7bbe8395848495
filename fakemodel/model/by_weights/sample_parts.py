"""A sample of a channel with ``"categories": "loose"``, split among the three counts of each bin."""

import dataclasses

import numpy as np

from fakemodel.model.by_weights.loose_events import LooseEvents
from fakemodel.model.channels import Sample
from fakemodel.model.modifier import Modifier, Scaling
from fakemodel.model.modifiers.histosys import HistoSys
from fakemodel.model.modifiers.staterror import StatError
from fakemodel.support.arrays import Array, ratio

ALL_TIGHT, PASSING, WEIGHTED = range(3)
WITH_LOOSE = [PASSING, WEIGHTED]


def _split(tight: Array, passing: Array, weighted: Array, parts: list[int]) -> Array:
    """The events in some of the three counts together. A Poisson count needs parts of at least 0. What the
    fake-factor method subtracts may have any sign."""
    if parts == WITH_LOOSE:
        return passing + weighted
    passing = np.clip(passing, 0, np.maximum(tight, 0))
    by_count = tight - passing, passing, np.maximum(weighted, 0)
    return np.asarray(sum(by_count[part] for part in parts))


def _variations(
    sample: Sample, loose: LooseEvents, parts: list[int], unit: Array | float
) -> dict[str, HistoSys]:
    """By name. Loose events follow the tight yield, unless they have their own variation."""
    sides = {modifier.name: (modifier.hi, modifier.lo) for modifier in sample.of_class(HistoSys)}
    if not sides:
        return {}
    varied = np.array(list(sides.values()))  # (variations, up or down, bins)
    with_loose = np.array(loose.nominal) * ratio(varied, sample.data)[:, :, None]
    for i, name in enumerate(sides):
        if name in loose.variations:
            with_loose[i] = loose.variations[name]
    events = _split(varied, with_loose[:, :, 0], with_loose[:, :, 1], parts) / unit
    return {name: HistoSys(name, hi, lo) for name, (hi, lo) in zip(sides, events)}


def part_of_sample(sample: Sample, loose: LooseEvents, parts: list[int], unit: Array | float) -> Sample:
    """The sample's events in some of the three counts together, in that ``unit``. It has neither a shape nor a
    non-closure."""
    nominal = _split(sample.data, *loose.nominal, parts)
    variations = _variations(sample, loose, parts, unit)
    modifiers: list[Modifier] = []
    for modifier in sample.modifiers:
        if isinstance(modifier, StatError):
            if parts == [ALL_TIGHT]:
                errors = modifier.errors * np.sqrt(ratio(nominal, sample.data))
                modifiers.append(dataclasses.replace(modifier, errors=errors))
        elif isinstance(modifier, Scaling):
            modifiers.append(modifier)
        elif isinstance(modifier, HistoSys):
            modifiers.append(variations[modifier.name])
    return Sample(sample.name, nominal / unit, modifiers, part_of=sample.part_of)


def subtracted(sample: Sample, name: str) -> Sample:
    """One that cancels the ``sample`` at all values of the parameters."""
    modifiers = [HistoSys(m.name, -m.hi, -m.lo) if isinstance(m, HistoSys) else m for m in sample.modifiers]
    return Sample(name, -sample.data, modifiers, cancels=sample.name)
