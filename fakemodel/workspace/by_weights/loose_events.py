"""What a sample of real objects adds to the events with a loose object, in a channel with ``"categories": "loose"``."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from fakemodel.objects.fake_factors import leak, leaked_weights
from fakemodel.objects.selection import Selection, outcomes
from fakemodel.objects.shapes import Shape
from fakemodel.support.arrays import Array, ratio
from fakemodel.support.json_documents import Json


class Parts(NamedTuple):
    """A sample's events, each (bins,)."""

    passing: Array  # the tight events that have a loose object too
    weighted: Array  # the sum of the fake-factor weights


@dataclass(frozen=True)
class LooseEvents:
    nominal: Parts
    stat: Array  # (bins,) the error of the weighted sum
    slopes: Array  # (categories, bins) its derivative by each category's leak
    factor_slopes: Array  # the same by its fake factor, for a simulation that gave its own loose events
    variations: dict[str, Array] = field(default_factory=dict)  # (up or down, the two Parts, bins)

    @property
    def follow_tight_events(self) -> bool:
        """Whether they were worked out from the tight events, and so have the statistical fluctuations of those."""
        return bool(self.slopes.any() and not self.factor_slopes.any())


def read_loose_events(sample: Json, categories: Sequence[str]) -> LooseEvents:
    """They follow in proportion if the sample's yields are no longer those that they were counted with."""
    given = sample["loose_events"]
    tight = np.array(given["tight"], float)
    scale = np.where(tight > 0, ratio(np.array(sample["data"], float), tight), 1)
    nothing = [0.0] * len(tight)

    def parts(entry: Json) -> list[list[float]]:
        return [entry.get("passing", nothing), entry["weighted"]]

    def slopes(key: str) -> Array:
        return np.asarray(scale * [given.get(key, {}).get(name, nothing) for name in categories])

    listed = given.get("variations", {})
    varied = np.reshape(
        [[parts(sides["hi"]), parts(sides["lo"])] for sides in listed.values()], (-1, 2, 2, len(tight))
    )
    return LooseEvents(
        Parts(*scale * parts(given)),
        scale * given.get("stat", nothing),
        slopes("slopes"),
        slopes("factor_slopes"),
        dict(zip(listed, scale * varied)),
    )


def loose_events_of_shape(
    shape: Shape, yields: Array, selection: Selection, efficiencies: Array
) -> LooseEvents:
    """From the nominal values of a shape of real objects. ``efficiencies`` are (categories, real or fake)."""
    real, leaks = efficiencies[:, 0], leak(*efficiencies.T)
    beta = shape.values[shape.beta_keys[0]]
    all_tight = passing = weighted = 0.0
    slopes = np.zeros(len(real))
    for term, weight in zip(shape.terms, shape.values[shape.weights_key]):
        # (objects, categories): the probability that each object is in a category, and tight.
        is_tight = np.array([beta * real * (shape.group == slot // 2) for slot in term])
        tight = is_tight.sum(axis=1)
        by_outcome = weight * np.where(outcomes(len(term)), 1 - tight, tight).prod(axis=1)
        by_outcome *= selection.by_outcome(shape.is_negative(selection, np.array([term])))[0]
        shares = ratio(is_tight, tight[:, None])
        leaked, by_leak = leaked_weights((shares @ leaks)[None])
        all_tight += by_outcome[0]
        passing += by_outcome[1:].sum()
        weighted += by_outcome[0] * leaked[0]
        slopes += by_outcome[0] * by_leak[0] @ shares
    scale = ratio(yields, all_tight + passing)
    by_bin = np.outer(slopes, scale)
    return LooseEvents(Parts(scale * passing, scale * weighted), 0 * scale, by_bin, 0 * by_bin)


def with_loose_parameters(spec: Json) -> Json:
    """A variation may move a sample's loose events alone. A ``histosys`` without effect then declares its parameter."""

    def completed(sample: Json) -> Json:
        declared = {modifier["name"] for modifier in sample["modifiers"] if modifier["type"] == "histosys"}
        lacking = [
            name for name in sample.get("loose_events", {}).get("variations", ()) if name not in declared
        ]
        sides = {"hi_data": sample["data"], "lo_data": sample["data"]}
        added = [{"name": name, "type": "histosys", "data": sides} for name in lacking]
        return sample | {"modifiers": [*sample["modifiers"], *added]} if added else sample

    channels = [
        own | {"samples": list(map(completed, own["samples"]))} if own.get("categories") == "loose" else own
        for own in spec["channels"]
    ]
    return spec | {"channels": channels}
