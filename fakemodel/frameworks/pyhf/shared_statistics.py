"""A simulation's statistical error that moves both its tight and its loose events, in plain pyhf.

pyhf gives a ``staterror`` new parameters in each channel, but shares those of a ``shapefactor``. So the error becomes a
shapefactor, and a further channel measures it. There a count of N changes by sqrt(N) for each sigma, which for a
large N is the Gaussian constraint. A ``shapesys`` is such a count anyway.
"""

import numpy as np

from fakemodel.model.channels import Observation, Region, Sample
from fakemodel.model.measurement import ParameterSettings
from fakemodel.model.modifiers.shapefactor import ShapeFactor
from fakemodel.model.modifiers.staterror import StatError
from fakemodel.model.parameters import ParameterSet
from fakemodel.model.setup import Setup
from fakemodel.support.arrays import ratio
from fakemodel.support.wording import unused_name

# Its log likelihood at z sigma is off by z^3 / 300. A larger count would drown pyhf's numerical gradients in rounding.
GAUSSIAN_COUNT = 1e4


def _measuring_channel(name: str, item: ParameterSet) -> Region:
    if item.constraint == "poisson":
        slope, offset = item.widths, 1.0 * (item.widths == 0)
        observed = offset + item.auxdata
    else:
        count = np.maximum(GAUSSIAN_COUNT, ratio(1, item.widths**2))
        slope = ratio(np.sqrt(count), item.widths)
        offset = np.maximum(count - slope, 0)
        observed = offset + slope * item.auxdata
    samples = [Sample("simulated_events", slope, [ShapeFactor(item.name)]), Sample("constant", offset)]
    return Region(name, samples, Observation.plain(observed))


def _settings(item: ParameterSet) -> ParameterSettings:
    bounds = np.where(item.fixed, item.inits, [item.lower, item.upper]).T
    return ParameterSettings(item.inits, bounds, fixed=True if item.fixed.all() else None)


def with_measured_factors(setup: Setup) -> Setup:
    """A histogram form, rewritten in that way."""
    following = (m for _, sample in setup.samples() for m in sample.of_class(StatError) if m.follows)
    shared = sorted({modifier.name for modifier in following})

    def with_factors(sample: Sample) -> Sample:
        return sample.with_modifiers(
            [ShapeFactor(m.name) if m.name in shared else m for m in sample.modifiers]
        )

    channels = [region.with_samples(list(map(with_factors, region.samples))) for region in setup.regions]
    settings = dict(setup.measurement.settings)
    for name in shared:
        title = unused_name(f"{name}_constraint", [channel.name for channel in channels])
        channels.append(_measuring_channel(title, setup.parameters[name]))
        settings[name] = _settings(setup.parameters[name])
    return setup.with_regions(channels).with_measurement(settings=settings)
