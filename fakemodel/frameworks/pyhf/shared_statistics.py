"""A simulation's statistical error that moves both its tight and its loose events, in plain pyhf.

pyhf gives a ``staterror`` new parameters in each channel, but shares those of a ``shapefactor``. So the error becomes a
shapefactor, and a further channel measures it. There a count of N changes by sqrt(N) for each sigma, which for a
large N is the Gaussian constraint. A ``shapesys`` is such a count anyway.
"""

import numpy as np

from fakemodel.support.arrays import ratio
from fakemodel.support.json_documents import Json
from fakemodel.support.wording import unused_name
from fakemodel.workspace.parameters import PART_KEY, ParameterSet
from fakemodel.workspace.setup import Setup

# Its log likelihood at z sigma is off by z^3 / 300. A larger count would drown pyhf's numerical gradients in rounding.
GAUSSIAN_COUNT = 1e4


def _measuring_channel(name: str, item: ParameterSet) -> tuple[Json, Json]:
    """The channel, and its observation."""
    if item.constraint == "poisson":
        slope, offset = item.widths, 1.0 * (item.widths == 0)
        observed = offset + item.auxdata
    else:
        count = np.maximum(GAUSSIAN_COUNT, ratio(1, item.widths**2))
        slope = ratio(np.sqrt(count), item.widths)
        offset = np.maximum(count - slope, 0)
        observed = offset + slope * item.auxdata
    factor = {"name": item.name, "type": "shapefactor", "data": None}
    samples = [
        {"name": "simulated_events", "data": slope.tolist(), "modifiers": [factor]},
        {"name": "constant", "data": offset.tolist(), "modifiers": []},
    ]
    return {"name": name, "samples": samples}, {"name": name, "data": observed.tolist()}


def _settings(item: ParameterSet) -> Json:
    lower, upper = (np.where(item.fixed, item.inits, bound) for bound in (item.lower, item.upper))
    settings = {
        "name": item.name,
        "inits": item.inits.tolist(),
        "bounds": np.transpose([lower, upper]).tolist(),
    }
    return settings | ({"fixed": True} if item.fixed.all() else {})


def with_measured_factors(export: Json, setup: Setup) -> Json:
    """The channels, observations and measurements of the ``export`` of a histogram form, rewritten in that way."""
    shared = [
        name for channel in setup.spec["channels"] for name in channel.get(PART_KEY, {}).get("follows", ())
    ]
    if not shared:
        return export

    def as_factor(modifier: Json) -> Json:
        return modifier | {"type": "shapefactor", "data": None} if modifier["name"] in shared else modifier

    def with_factors(sample: Json) -> Json:
        return sample | {"modifiers": list(map(as_factor, sample["modifiers"]))}

    channels = [
        entry | {"samples": list(map(with_factors, entry["samples"]))} for entry in export["channels"]
    ]
    observations, (measurement,) = list(export["observations"]), export["measurements"]
    settings = [entry for entry in measurement["config"]["parameters"] if entry["name"] not in shared]
    for name in shared:
        title = unused_name(f"{name}_constraint", [channel["name"] for channel in channels])
        channel, observation = _measuring_channel(title, setup.parameters[name])
        channels.append(channel)
        observations.append(observation)
        settings.append(_settings(setup.parameters[name]))
    measurement = measurement | {"config": measurement["config"] | {"parameters": settings}}
    return {"channels": channels, "observations": observations, "measurements": [measurement]}
