"""The fake-factor method as Method A: what the samples of real objects add to the sums of the data."""

from collections.abc import Mapping

import numpy as np

from fakemodel.methods.estimate import symmetrised
from fakemodel.model.by_weights.sample_parts import WITH_LOOSE, part_of_sample, subtracted
from fakemodel.model.channels import Region, Sample
from fakemodel.model.interpolation import shift_at
from fakemodel.model.modifier import Scaling
from fakemodel.model.modifiers.histosys import HistoSys
from fakemodel.model.parameters import Kind
from fakemodel.model.setup import Setup
from fakemodel.objects.fake_factors import fake_factor, leak
from fakemodel.support.arrays import Array
from fakemodel.support.wording import unused_name


class ShiftedYields:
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
        self.total, self.free = ShiftedYields(setup.bins), ShiftedYields(setup.bins)
        self.twins: dict[str, list[Sample]] = {}
        self.variances = np.zeros(setup.bins)
        self.slopes = np.zeros((setup.bins, len(efficiency), 2))  # of the total, by each efficiency
        self.by_normfactor: dict[str, Array] = {}  # likewise
        for region in setup.regions:
            for sample in region.samples:
                if region.by_factors and sample.loose_events:
                    self._add(region, sample)

    def _add(self, region: Region, sample: Sample) -> None:
        assert sample.loose_events
        part = part_of_sample(sample, sample.loose_events, WITH_LOOSE, 1.0)
        factor = self._setup.scale(region, part.modifiers, self._known)
        events = part.data.copy()
        shifts: dict[str, Array] = {}
        for variation in part.of_class(HistoSys):
            up, down = variation.hi - part.data, variation.lo - part.data
            events += shift_at(self._known[variation.name][0], up, down)
            shifts[variation.name] = factor * symmetrised(up, down)
        for modifier in (m for m in part.modifiers if isinstance(m, Scaling)):
            if sides := modifier.sides(np.ones(len(events))):
                change = factor * events * symmetrised(sides[0] - 1, sides[1] - 1)
                shifts[modifier.name] = shifts.get(modifier.name, 0) + change
        for name in dict.fromkeys(part.free_names):
            if self._setup.parameters[name].kind is Kind.NORMFACTOR:
                step = 1e-6 if name in self._setup.in_formulas else 1.0
                slope = self._setup.slope_of_scale(region, part.modifiers, self._known, name, step)
                self.by_normfactor.setdefault(name, 0 * self.variances)[region.bins] += slope * events
        self.total.add(region.bins, factor * events, shifts)
        self.variances[region.bins] += (factor * sample.loose_events.stat) ** 2
        self._follow_efficiencies(region, sample, factor)
        if part.free_factors:
            self.free.add(region.bins, factor * events, shifts)
            name = unused_name(f"{sample.name}_not_tight", [other.name for other in region.samples])
            self.twins.setdefault(region.name, []).append(subtracted(part, name))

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
