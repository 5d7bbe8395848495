"""The fake-factor method as Method A: what the samples of real objects add to the sums of the data."""

from collections.abc import Mapping

import numpy as np

from fakemodel.methods.estimate import symmetrised
from fakemodel.objects.fake_factors import fake_factor, leak
from fakemodel.support.arrays import Array
from fakemodel.support.json_documents import Json
from fakemodel.support.wording import unused_name
from fakemodel.workspace.by_weights.sample_parts import WITH_LOOSE, part_of_sample, subtracted
from fakemodel.workspace.interpolation import factor_at, shift_at
from fakemodel.workspace.parameters import FREE_TYPES
from fakemodel.workspace.setup import Region, Sample, Setup


class Sums:
    """By bin: events, and by parameter their change at +1 sigma."""

    def __init__(self, bins: int) -> None:
        self.values, self.shifts = np.zeros(bins), dict[str, Array]()

    def add(self, bins: range, values: Array, shifts: Mapping[str, Array]) -> None:
        self.values[bins] += values
        for name, shift in shifts.items():
            self.shifts.setdefault(name, 0 * self.values)[bins] += shift


class Subtraction:
    """``known`` has the values of the parameters by name, and ``efficiency`` is (categories, real or fake) at those.

    A sample with a free factor cannot be subtracted before the fit. So ``free`` has the part of ``total`` that comes
    from such samples, and ``twins`` has, by channel, samples that subtract it within a fit.
    """

    def __init__(self, setup: Setup, known: Mapping[str, Array], efficiency: Array) -> None:
        self._setup, self._known, self._efficiency = setup, known, efficiency
        self.total, self.free = Sums(setup.bins), Sums(setup.bins)
        self.twins: dict[str, list[Json]] = {}
        self.variances = np.zeros(setup.bins)
        self.slopes = np.zeros((setup.bins, len(efficiency), 2))  # of the total, by each efficiency
        self.by_normfactor: dict[str, Array] = {}  # likewise
        for region in setup.regions:
            for sample in region.samples:
                if region.by_factors and sample.loose_events:
                    self._add(region, sample)

    def _factor(self, region: Region, modifiers: list[Json]) -> Array:
        factor = np.ones(len(region.bins))
        for modifier in modifiers:
            name, kind = modifier["name"], modifier["type"]
            if kind == "normsys":
                factor *= factor_at(self._known[name][0], modifier["data"]["hi"], modifier["data"]["lo"])
            elif kind == "shapefactor":
                first = self._setup.parameters[name].first.get(region.name, 0)
                factor *= self._known[name][first : first + len(factor)]
            elif kind != "histosys":
                factor *= self._known[name][0]
        return factor

    def _add(self, region: Region, sample: Sample) -> None:
        assert sample.loose_events
        entry = part_of_sample(sample, sample.loose_events, WITH_LOOSE, 1.0)
        modifiers, nominal = entry["modifiers"], np.array(entry["data"])
        factor, events, shifts = self._factor(region, modifiers), nominal.copy(), dict[str, Array]()
        for modifier in (own for own in modifiers if own["type"] == "histosys"):
            up, down = (modifier["data"][key] - nominal for key in ("hi_data", "lo_data"))
            events += shift_at(self._known[modifier["name"]][0], up, down)
            shifts[modifier["name"]] = factor * symmetrised(up, down)
        for modifier in modifiers:
            name, sides = modifier["name"], modifier["data"]
            if modifier["type"] == "normsys":
                change = factor * events * symmetrised(sides["hi"] - 1, sides["lo"] - 1)
                shifts[name] = shifts.get(name, 0) + change
            elif modifier["type"] == "normfactor":
                others = self._factor(region, [own for own in modifiers if own is not modifier])
                self.by_normfactor.setdefault(name, 0 * self.variances)[region.bins] += others * events
        self.total.add(region.bins, factor * events, shifts)
        self.variances[region.bins] += (factor * sample.loose_events.stat) ** 2
        self._follow_efficiencies(region, sample, factor)
        if any(modifier["type"] in FREE_TYPES for modifier in modifiers):
            self.free.add(region.bins, factor * events, shifts)
            name = unused_name(twin_name(sample.name), [own.name for own in region.samples])
            self.twins.setdefault(region.name, []).append(subtracted(entry, name))

    def _follow_efficiencies(self, region: Region, sample: Sample, factor: Array) -> None:
        assert sample.loose_events
        by_leak, by_factor = factor * sample.loose_events.slopes, factor * sample.loose_events.factor_slopes
        (real, fake), (nominal_real, nominal_fake) = self._efficiency.T, self._setup.nominal_efficiencies.T
        change = (leak(real, fake) - leak(nominal_real, nominal_fake)) @ by_leak
        change += (fake_factor(fake) - fake_factor(nominal_fake)) @ by_factor
        self.total.add(region.bins, change, {})
        factor_by_fake = (1 + fake_factor(fake)) ** 2
        self.slopes[region.bins, :, 0] -= by_leak.T * fake_factor(fake) / real**2
        self.slopes[region.bins, :, 1] += (by_leak.T * (1 - real) / real + by_factor.T) * factor_by_fake


def twin_name(sample: str) -> str:
    return f"{sample}_not_tight"
