"""The channel of one region in the default likelihood, from its counted data and samples."""

import dataclasses
import itertools
import math

import numpy as np

from fakemodel.analysis.counting.counts import Counted
from fakemodel.analysis.counting.sums import TIGHT
from fakemodel.analysis.histograms.records import Histograms, RegionHistograms, SampleHistograms
from fakemodel.analysis.loose_events import efficiencies_of, own_loose_events, prompt_events
from fakemodel.analysis.plan import POI, SIGNAL
from fakemodel.analysis.shapes.fakes import matrix_weights
from fakemodel.errors import InputError
from fakemodel.model import made_up
from fakemodel.model.any_signal import LEAST_YIELD, one_signal_event
from fakemodel.model.by_weights.loose_events import LooseEvents
from fakemodel.model.channels import Observation, Region, Sample
from fakemodel.model.description import FAKES, FLIPS
from fakemodel.model.modifier import Function, Modifier
from fakemodel.model.modifiers.histosys import HistoSys
from fakemodel.model.modifiers.nonclosure import NonClosure
from fakemodel.model.modifiers.normfactor import NormFactor
from fakemodel.model.modifiers.normsys import NormSys
from fakemodel.model.modifiers.shapefactor import ShapeFactor
from fakemodel.model.modifiers.staterror import StatError
from fakemodel.objects.cells import Counts, tally
from fakemodel.support.arrays import Array, ratio
from fakemodel.support.wording import quote

LEAST_FAKES = 0.5  # the nominal value, from which a fit starts


def rise(sample: SampleHistograms) -> Array:
    """What a bin needs whose negative weights cancel the others."""
    if any(isinstance(factor, Function) for factor in sample.free_factors):
        return 0 * sample.yields  # there they are meant to
    return np.maximum(LEAST_YIELD * sample.errors - sample.yields, 0)


def observed_events(counted: Counted, bins: range) -> Counts:
    return tally(counted.cells.moved_by(-bins.start), counted.events)


class Channels:
    """``ShapedChannels`` extends it to the paper's likelihood, and ``TemplateChannels`` to the template method."""

    def __init__(self, region: RegionHistograms, histograms: Histograms) -> None:
        self.name, self.plan, self.region = region.plan.name, region.plan, region
        self.data, self.samples, self.selection = region.data, region.samples, region.selection
        self.categories = histograms.items
        self._histograms = histograms

    def bins(self) -> dict[str, range]:
        """Those of each channel."""
        return {self.name: range(self.plan.size)}

    def check(self, name: str) -> list[str]:
        """Warnings about a simulation."""
        if self.region.lacks_real_maps or self.samples[name].is_given:
            return []
        return self._efficiency_warnings(self.samples[name].events)

    def _efficiency_warnings(self, sample: Counted) -> list[str]:
        """The model takes a simulation's objects to be real, and tight at the real efficiency."""
        cells, real = sample.cells, np.array([item.real.value for item in self.categories])
        excess = cells.n_tight - (real[cells.category] * cells.is_present).sum(axis=1)
        objects = sample.by_category(len(real))
        miss, error = sample.weights @ excess, math.sqrt(sample.squares @ excess**2)
        if objects.sum() <= 0 or abs(miss) <= max(0.02 * objects.sum(), 3 * error):
            return []
        expected = objects @ real / objects.sum()
        return [
            f"{expected + miss / objects.sum():.1%} of its objects are tight, but the real efficiencies give "
            f"{expected:.1%}; check them, and keep fake objects out with simulation > cut in the layout"
        ]

    def negative_bins(self, name: str) -> list[str]:
        yields, errors, found = self.samples[name].yields, self.samples[name].errors, []
        for b in np.flatnonzero(rise(self.samples[name])).tolist():
            if yields[b] < -3 * errors[b]:
                where = f"region {quote(self.name)}, sample {quote(name)}, bin {b}"
                raise InputError(
                    f"{where}: its weights sum to {yields[b]:.3g}; check them, or merge bins or samples"
                )
            found.append(
                f"its weights in bin {b} sum to {yields[b]:.3g} +- {errors[b]:.3g}, so the workspace has "
                f"{LEAST_YIELD * errors[b]:.3g} with that error; merge bins or samples"
            )
        return found

    def _modifiers(self, sample: SampleHistograms, bins: range) -> list[Modifier]:
        """Its systematics and its free factor."""
        modifiers: list[Modifier] = list(sample.free_factors) if sample.role == "signal" else []
        modifiers += [NormSys(name, hi, lo) for name, (hi, lo) in sample.factors.items()]
        if sample.role != "signal":
            modifiers += sample.free_factors
        raised = sample.yields + rise(sample)
        changes = np.reshape(
            [change.sums[:, TIGHT] for change in sample.changes.values()], (-1, 2, len(raised))
        )
        nominal = np.maximum(raised, 0)[bins]
        varied = np.maximum(raised + changes, 0)[:, :, bins]
        moves = (np.abs(varied - nominal) > 1e-12 * nominal).any(axis=(1, 2))
        for name, (hi, lo) in itertools.compress(zip(sample.changes, varied), moves):
            modifiers.append(HistoSys(name, hi, lo))
        return modifiers

    def _nominal_loose_events(self, sample: SampleHistograms) -> LooseEvents:
        has_its_own = self.region.lacks_real_maps and sample.role != FLIPS
        return (own_loose_events if has_its_own else prompt_events)(sample, self.selection, self.categories)

    def _loose_events(self, sample: SampleHistograms, yields: Array) -> LooseEvents | None:
        """None if it has no such event."""
        loose = self._nominal_loose_events(sample)
        if sample.is_given and not self.region.lacks_real_maps:  # they follow its tight events
            return loose if yields.any() or sample.changes else None
        least = 1e-9 * max(yields.max(), loose.nominal.weighted.max())
        variations = {
            name: np.array(loose.nominal) + change.sums[:, 1:]
            for name, change in sample.changes.items()
            if np.abs(change.sums).max() > least
        }
        return dataclasses.replace(loose, variations=variations) if least or variations else None

    def _simulated(self, name: str, title: str, bins: range) -> Sample | None:
        """None if it has no events. The backgrounds of a bin share one statistical error, so that the parameters do
        not grow with them, and so do the bins of a signal's truth."""
        counted = self.samples[name]
        yields = counted.yields + rise(counted)
        is_apart = counted.role == "signal" or any(
            isinstance(factor, Function) for factor in counted.free_factors
        )
        rule = made_up.STATISTICS if is_apart else made_up.SHARED_STATISTICS
        errors = StatError(rule.name(title, counted.part_of or name), np.where(yields > 0, counted.errors, 0))
        sample = Sample(name, yields, [*self._modifiers(counted, bins), errors])
        if loose_events := self._loose_events(counted, yields):
            return sample.with_loose_events(loose_events)
        return sample if yields.any() or sample.of_class(HistoSys) else None

    def _fakes(self, data: Counted, title: str, bins: range) -> Sample:
        """The nominal yield is that of the matrix method."""
        weights = matrix_weights(data, self.categories, lambda fakes, objects: fakes > 0, self.selection)
        nominal = np.bincount(data.cells.bin - bins.start, data.events * weights, len(bins))
        rate = made_up.FAKE_RATE.name(title, FAKES)
        modifiers: list[Modifier] = [NormFactor(rate) if len(bins) == 1 else ShapeFactor(rate)]
        for name, (hi, lo) in self.region.nonclosures.items():
            if np.ndim(hi) == 0:
                modifiers.append(NonClosure(name, np.array(hi), np.array(lo)))
            elif (hi[bins] != 1).any() or (lo[bins] != 1).any():
                modifiers.append(NonClosure(name, hi[bins], lo[bins]))
        return Sample(FAKES, np.maximum(nominal, LEAST_FAKES), modifiers, is_fake=True)

    def signal_warnings(self, name: str) -> list[str]:
        sample = self.samples[name]
        passing = self._nominal_loose_events(sample).nominal.passing
        share = float(ratio(passing.sum(), sample.yields.sum()))
        if share <= 0.5:
            return []
        return [
            f"{share:.0%} of its tight events have a loose object too. The likelihood cannot tell those from fakes, "
            "so they add next to nothing to a limit; choose a selection that the signal passes with all objects tight"
        ]

    def _real_samples(self, title: str, bins: range) -> list[Sample]:
        """A signal comes first."""
        names = sorted(self.samples, key=lambda name: self.samples[name].role != "signal")
        return [sample for name in names if (sample := self._simulated(name, title, bins))]

    def channel(self, title: str, bins: range) -> Region:
        data = self.region.data.in_bins(bins)
        shared = {
            second: events for (first, second), events in self._histograms.shared.items() if first == title
        }
        return Region(
            title,
            [*self._real_samples(title, bins), self._fakes(self.data.in_bins(bins), title, bins)],
            Observation(observed_events(data, bins), observed_events(self.region.weights_only, bins), shared),
            self.region.selection,
            by_weights=self.plan.categories == "loose",
            by_factors=self.region.by_factors,
            is_blind=self.plan.blind,
        )

    def with_any_signal(self, channel: Region, bins: range) -> Region:
        signal = one_signal_event(channel, SIGNAL, POI, efficiencies_of(self.categories))
        return channel.with_samples([signal, *channel.samples])


class TemplateChannels(Channels):
    """The channel of a region that has only simulations, and counts its tight events."""

    def check(self, name: str) -> list[str]:
        return []

    def signal_warnings(self, name: str) -> list[str]:
        return []

    def _loose_events(self, sample: SampleHistograms, yields: Array) -> None:
        return None

    def channel(self, title: str, bins: range) -> Region:
        samples = self._real_samples(title, bins)
        regions = self._histograms.regions
        is_all_empty = not any(own.yields.any() for region in regions for own in region.samples.values())
        if not samples and (self.region.tight_data.any() or self.plan.blind or is_all_empty):
            raise InputError(
                f"region {quote(self.name)}: no simulated event passes its cuts, and without efficiencies there is "
                "no other background"
            )
        samples = samples or [Sample(next(iter(self.samples)), np.zeros(len(bins)))]
        return Region(title, samples, Observation.plain(self.region.tight_data), is_blind=self.plan.blind)
