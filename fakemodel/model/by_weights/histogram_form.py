"""The default likelihood: a channel with ``"categories": "loose"`` as ordinary HistFactory channels.

Each bin of the channel becomes up to three Poisson counts.

    tight      its tight events without a loose object:  real samples + fakes * non-closure
    loose      its positive fake-factor weights:         real samples + fakes + the negative weights
    passing    its tight events with a loose object:     free, so that they tell nothing of the signal

A sum of weights is a Poisson count in units of a typical weight (Bohm and Zech, arXiv:1309.1287). The categories of
the tight events appear nowhere, and those of the loose objects only through their fake factors.

Each bin has its own free fakes, unless the sparse bins are pooled as in pooling.py.
"""

import dataclasses
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from fakemodel.model import made_up
from fakemodel.model.by_weights.loose_events import LooseEvents, Parts
from fakemodel.model.by_weights.pooling import PooledFakes, Target, pool_of
from fakemodel.model.by_weights.sample_parts import ALL_TIGHT, PASSING, WEIGHTED, part_of_sample, subtracted
from fakemodel.model.by_weights.shared_counts import SharedCounts, shared_counts
from fakemodel.model.by_weights.sparse_bins import SparseBins, find_sparse_bins
from fakemodel.model.by_weights.weight_sums import WeightSums
from fakemodel.model.channels import Observation, Region, Sample
from fakemodel.model.modifier import Modifier, Scaling
from fakemodel.model.modifiers.histosys import HistoSys
from fakemodel.model.modifiers.nonclosure import NonClosure
from fakemodel.model.modifiers.normfactor import NormFactor
from fakemodel.model.modifiers.normsys import NormSys
from fakemodel.model.modifiers.shapefactor import ShapeFactor
from fakemodel.model.modifiers.shapesys import ShapeSys
from fakemodel.model.modifiers.staterror import StatError
from fakemodel.model.parameters import Note, Origin
from fakemodel.model.setup import Setup
from fakemodel.support.arrays import Array, ratio
from fakemodel.support.wording import unused_name

# An efficiency whose two sides are this close to mirror images is taken as linear, which cannot give a second minimum.
NEARLY_LINEAR = 0.05


def _joined(sample: Sample, added: Sequence[Modifier]) -> Sample:
    """The ``added`` modifiers take the place of any of their name and type."""
    return sample.with_modifiers(list({(m.name, m.type): m for m in (*sample.modifiers, *added)}.values()))


def _with_nonclosures(part: Sample, fakes: Sample) -> Sample:
    """On the ``part`` that holds the tight fakes alone, a non-closure is an ordinary systematic."""
    factors = {modifier.name: (modifier.hi, modifier.lo) for modifier in part.of_class(NormSys)}
    varied = {modifier.name: (modifier.hi, modifier.lo) for modifier in part.of_class(HistoSys)}
    added: list[Modifier] = []
    for name, (hi, lo) in fakes.nonclosures.items():
        if np.ptp(hi) == np.ptp(lo) == 0:
            factor_up, factor_down = factors.get(name, (1, 1))
            added.append(NormSys(name, float(factor_up * hi[0]), float(factor_down * lo[0])))
        else:
            up, down = varied.get(name, (part.data, part.data))
            added.append(HistoSys(name, up * hi, down * lo))
    return dataclasses.replace(_joined(part, added), is_fake=True)


def passing_share_of_fakes(region: Region, sums: WeightSums) -> Array:
    """(bins,): how much of the nominal fakes has a loose object. The data say so, as no shape does."""
    real = sum(sample.loose_events.nominal.passing for sample in region.samples if sample.loose_events)
    if not (np.any(real) or sums.passing[region.bins].any()):
        return np.zeros(len(region.bins))
    fakes = np.sum([sample.data for sample in region.fakes], axis=0)
    return np.clip(ratio(sums.passing[region.bins] - real, fakes), 0.01, 0.99)


class _ThreeCounts:
    """Those of one channel. ``notes`` are of the parameters that they add."""

    def __init__(self, setup: Setup, region: Region, sums: WeightSums, pool: PooledFakes | None) -> None:
        self.setup, self.region, self.sums, self.bins = setup, region, sums, region.bins
        self.notes: dict[str, Note] = {}
        self.real = {sample: sample.loose_events for sample in region.samples if sample.loose_events}
        self.passing_share = passing_share_of_fakes(region, sums)
        self.passing_unit = 1 + 2 * np.maximum(ratio(sums.of_passing[self.bins], sums.passing[self.bins]), 0)
        has_negative_weights = sums.negative[self.bins].any()
        self.negative_parameter = self._parameter(made_up.NEGATIVE_WEIGHTS) if has_negative_weights else None
        self.samples = region.samples  # those of the tight and of the loose count
        if pool and len(pool.sparse.rows_in(region)):
            self.samples = [*self.real, *self._pooled_fakes(pool)]

    def _pooled_fakes(self, pool: PooledFakes) -> Iterator[Sample]:
        """The fakes of the bins that keep their own, and then a sample for each normalisation of the pool. Only a
        non-closure can act on fakes that are free, so those take no other modifier."""
        (fakes,) = self.region.fakes
        rows = pool.sparse.rows_in(self.region)
        is_pooled = np.isin(self.bins, pool.sparse.bins)
        if not is_pooled.all():
            yield dataclasses.replace(fakes, data=~is_pooled * fakes.data)
        for number, template in enumerate(pool.templates):
            if template[rows].any():
                yields = np.zeros(len(self.bins))
                yields[is_pooled] = template[rows] / (1 - self.passing_share[is_pooled])
                name = f"pooled_fakes_{number}"
                factor = NormFactor(unused_name(name, self.setup.parameters))
                self.notes[factor.name] = Note(Origin.FAKES, f"pooled fakes, part {number}")
                modifiers = [factor, *fakes.of_class(NonClosure)]
                yield Sample(self._sample_name(name), yields, modifiers, is_fake=True, part_of=fakes.name)

    def _parameter(self, rule: made_up.MadeUp) -> str:
        name = unused_name(rule.name(self.region.name, self.region.fakes[0].name), self.setup.parameters)
        self.notes[name] = Note(Origin.FAKES, rule.label(self.region.name))
        return name

    def _sample_name(self, name: str) -> str:
        return unused_name(name, [sample.name for sample in self.region.samples])

    def _further_channel(self, suffix: str, samples: list[Sample], events: Array, unit: Array) -> Region:
        name = unused_name(f"{self.region.name}_{suffix}", [region.name for region in self.setup.regions])
        return Region(
            name, samples, Observation.plain(events / unit), part_of=self.region.name, unit=unit.tolist()
        )

    def _of_fakes(self, sample: Sample) -> LooseEvents:
        """The fakes without a loose object are, on average, the sum of their own weights."""
        parts = Parts(self.passing_share * sample.data, (1 - self.passing_share) * sample.data)
        no_slopes = np.zeros((0, len(sample.data)))
        return LooseEvents(parts, 0 * sample.data, no_slopes, no_slopes)

    def _part(self, sample: Sample, count: int, unit: Array | float) -> Sample:
        return part_of_sample(sample, sample.loose_events or self._of_fakes(sample), [count], unit)

    def tight(self) -> Region:
        samples = []
        for sample in self.samples:
            part = self._part(sample, ALL_TIGHT, 1.0)
            samples.append(_with_nonclosures(part, sample) if sample.is_fake else part)
        channel = Region(self.region.name, samples, Observation.plain(self.sums.all_tight[self.bins]))
        return channel.without_tight() if self.region.hides_tight else channel

    def passing(self) -> Region:
        """Such an event adds 1 to the fakes, and its weight w too. With a unit of 1 + 2 w, and w^2 from the loose
        count, the variance of the fakes gets the (1 + w)^2 that it should.

        The fakes are what the real samples leave of this count, even if that is below 0. Else a count that falls
        short of the simulation would pull the backgrounds down, and so invent a signal among the other tight events.
        """
        unit = self.passing_unit
        real = [self._part(sample, PASSING, unit) for sample in self.real]
        less = [subtracted(part, self._sample_name(f"less_{part.name}")) for part in real]
        less = [dataclasses.replace(part, is_fake=True) for part in less]
        nominal = self.passing_share * np.sum([sample.data for sample in self.region.fakes], axis=0)
        nominal += unit * sum(part.data for part in real)
        factor = ShapeFactor(self._parameter(made_up.PASSING_FAKES))
        fakes = Sample(self.region.fakes[0].name, nominal / unit, [factor], is_fake=True)
        return self._further_channel("passing", [*real, *less, fakes], self.sums.passing[self.bins], unit)

    def _negative_weights(self, unit: Array) -> Iterator[Sample]:
        if self.negative_parameter:
            errors = ShapeSys(self.negative_parameter, np.sqrt(self.sums.negative_squares[self.bins]) / unit)
            yield Sample(
                self._sample_name("negative_weights"), self.sums.negative[self.bins] / unit, [errors]
            )

    def _shifts(self, changes: Array) -> Iterator[tuple[str, Array, Array]]:
        """From (parameters of the efficiencies, up or down, bins), those that are not 0."""
        for name, (up, down) in zip(self.sums.parameters, changes):
            if np.abs(up + down).sum() <= NEARLY_LINEAR * np.abs(up - down).sum():
                up, down = (up - down) / 2, (down - up) / 2
            if up.any() or down.any():
                yield name, up, down

    def _with_efficiencies(self, part: Sample) -> Sample:
        """Where other efficiencies make the weights grow, fewer loose events give the same fakes. This must scale the
        expected count. A shift in proportion to the observed one would let the fit follow its fluctuations."""
        varied = {modifier.name: (modifier.hi, modifier.lo) for modifier in part.of_class(HistoSys)}
        added = []
        for name, up, down in self._shifts(part.data / self.sums.growth[..., self.bins] - part.data):
            hi, lo = varied.get(name, (part.data, part.data))
            added.append(HistoSys(name, hi + up, lo + down))
        return _joined(part, added)

    def _efficiency_shifts(self, unit: Array) -> Iterator[Sample]:
        """The same for the negative weights and the real samples, whose own weights change too. Samples around 0
        carry that: one for each set of free factors, which scale it."""
        sums = self.sums
        growth = sums.growth[..., self.bins]
        negative = sums.negative[self.bins]
        factors: dict[tuple[str, ...], Sequence[Scaling]] = {(): []}  # by their names, as is the next
        changes: dict[tuple[str, ...], Array] = {
            (): (negative + sums.negative_changes[..., self.bins]) / growth - negative
        }
        for sample, loose in self.real.items():
            names = tuple(modifier.name for modifier in sample.free_factors)
            nominal = np.maximum(loose.nominal.weighted, 0)
            varied = nominal + sums.leak_changes @ loose.slopes + sums.factor_changes @ loose.factor_slopes
            factors[names] = sample.free_factors
            changes[names] = changes.get(names, 0) + varied / growth - nominal
        for names, shifts in changes.items():
            if variations := [HistoSys(*shift) for shift in self._shifts(shifts / unit)]:
                title = self._sample_name("_".join(["efficiencies", *names]))
                yield Sample(title, np.zeros(len(unit)), [*variations, *factors[names]])

    def loose(self) -> Region:
        unit = self.sums.unit[self.bins]
        samples = []
        for sample in self.samples:
            part = self._part(sample, WEIGHTED, unit)
            if sample.is_fake:
                part = self._with_efficiencies(part)
            elif self.setup.shares_statistics(sample) and part.data.any():
                errors = [
                    dataclasses.replace(m, follows=self.region.name) for m in sample.of_class(StatError)
                ]
                part = _joined(part, errors)
            samples.append(part)
        samples += [*self._negative_weights(unit), *self._efficiency_shifts(unit)]
        channel = self._further_channel("loose", samples, self.sums.positive[self.bins], unit)
        return dataclasses.replace(channel, has_tight_events=False)


def _as_before_fixing(setup: Setup) -> Setup:
    """A pool must not change when the user fixes a parameter, or two fits could not be compared. Fixed fakes stay
    fixed, since they need no pool."""
    if not setup.measurement.held:
        return setup
    of_fakes = [item for item in setup.parameters.values() if item.note.origin is Origin.FAKES]
    labels = {label for item in of_fakes for label in (item.name, *item.labels)}
    return setup.with_measurement(held={key: x for key, x in setup.measurement.held.items() if key in labels})


class HistogramForm:
    """``setup`` is the ``declared`` one with its channels that go by weights rewritten, or itself if it has none.
    The new channels come last, so that every bin keeps its number.

    With a target to be ``pooled_for``, many sparse bins share their fakes. Without, each bin keeps its own.
    """

    def __init__(self, declared: Setup, pooled_for: Target | None = None) -> None:
        self.setup = self._declared = declared
        self.is_pooled = False
        self.sums: WeightSums | None = None  # as they were counted
        self.sparse: SparseBins | None = None
        self.passing_unit = np.zeros(declared.bins)  # of the third count, where a bin has one
        self.negative_weights: dict[str, str | None] = {}  # by channel, the name of their parameters
        if not declared.has_weights:
            return
        self.sums = sums = WeightSums(declared)
        unfixed = _as_before_fixing(declared)
        self.sparse = find_sparse_bins(unfixed, sums)
        pool = pool_of(unfixed, sums, self.sparse, pooled_for) if self.sparse and pooled_for else None
        self.is_pooled = pool is not None
        self._rewrite(pool.smoothed(sums) if pool else sums, pool)
        for name, entry in pool.sparse.factors if pool else ():
            if name in self.setup.parameters:  # it still scales the other bins of its channel
                self.setup.parameters[name].fixed[entry] = True

    def _rewrite(self, sums: WeightSums, pool: PooledFakes | None) -> None:
        channels, further = [], []
        notes: dict[str, Note] = {}
        for region in self._declared.regions:
            if not region.by_weights:
                channels.append(region)
                continue
            counts = _ThreeCounts(self._declared, region, sums, pool)
            channels.append(counts.tight())
            further.append(counts.loose())
            if counts.passing_share.any():
                further.append(counts.passing())
                self.passing_unit[region.bins] = counts.passing_unit
            self.negative_weights[region.name] = counts.negative_parameter
            notes |= counts.notes
        self.setup = self._declared.derived([*channels, *further], notes)

    @cached_property
    def shared_counts(self) -> SharedCounts | None:
        return shared_counts(self._declared, self.setup) if self.sums else None
