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
from collections.abc import Iterator, Mapping
from functools import cached_property

import numpy as np

from fakemodel.support.arrays import Array, ratio
from fakemodel.support.json_documents import Json
from fakemodel.support.wording import unused_name
from fakemodel.workspace.by_weights.loose_events import LooseEvents, Parts
from fakemodel.workspace.by_weights.pooling import Pool, Target, pool_of
from fakemodel.workspace.by_weights.sample_parts import (
    ALL_TIGHT,
    PASSING,
    WEIGHTED,
    histosys,
    part_of_sample,
    subtracted,
)
from fakemodel.workspace.by_weights.shared_counts import SharedCounts, shared_counts
from fakemodel.workspace.by_weights.sparse_bins import SparseBins, find_sparse_bins
from fakemodel.workspace.by_weights.weight_sums import WeightSums
from fakemodel.workspace.parameters import FREE_TYPES, PART_KEY, STATISTICAL_TYPES
from fakemodel.workspace.setup import Region, Sample, Setup

# An efficiency whose two sides are this close to mirror images is taken as linear, which cannot give a second minimum.
NEARLY_LINEAR = 0.05


def _with_nonclosures(entry: Json, sample: Sample) -> Json:
    nominal = np.array(entry["data"])
    modifiers = {(modifier["name"], modifier["type"]): modifier for modifier in entry["modifiers"]}
    for name, (hi, lo) in sample.nonclosures.items():
        if np.ptp(hi) == np.ptp(lo) == 0:
            before = modifiers.get((name, "normsys"), {"data": {"hi": 1, "lo": 1}})["data"]
            sides = {"hi": float(before["hi"] * hi[0]), "lo": float(before["lo"] * lo[0])}
            modifiers[name, "normsys"] = {"name": name, "type": "normsys", "data": sides}
        else:
            before = modifiers.get((name, "histosys"), histosys(name, nominal, nominal))["data"]
            modifiers[name, "histosys"] = histosys(name, before["hi_data"] * hi, before["lo_data"] * lo)
    return entry | {"role": "fake", "modifiers": list(modifiers.values())}


def passing_share_of_fakes(region: Region, sums: WeightSums) -> Array:
    """(bins,): how much of the nominal fakes has a loose object. The data say so, as no shape does."""
    real = sum(sample.loose_events.nominal.passing for sample in region.samples if sample.loose_events)
    if not (np.any(real) or sums.passing[region.bins].any()):
        return np.zeros(len(region.bins))
    fakes = np.sum([sample.data for sample in region.samples if sample.is_fake], axis=0)
    return np.clip(ratio(sums.passing[region.bins] - real, fakes), 0.01, 0.99)


class _Channel:
    def __init__(self, setup: Setup, region: Region, sums: WeightSums, pool: Pool | None) -> None:
        self.setup, self.region, self.sums, self.bins = setup, region, sums, region.bins
        self.fakes = [sample for sample in region.samples if sample.is_fake]
        self.real = {sample: sample.loose_events for sample in region.samples if sample.loose_events}
        self.passing_share = passing_share_of_fakes(region, sums)
        self.passing_unit = 1 + 2 * np.maximum(ratio(sums.of_passing[self.bins], sums.passing[self.bins]), 0)
        self.negative_parameter = self._parameter("negative") if sums.negative[self.bins].any() else None
        self.samples = region.samples  # those of the tight and of the loose count
        if pool and len(pool.sparse.rows_in(region)):
            self.samples = [*self.real, *self._pooled_fakes(pool)]

    def _pooled_fakes(self, pool: Pool) -> Iterator[Sample]:
        """The fakes of the bins that keep their own, and then a sample for each normalisation of the pool. Only a
        non-closure can act on fakes that are free, so those take no other modifier."""
        (fakes,), rows = self.fakes, pool.sparse.rows_in(self.region)
        is_pooled = np.isin(self.bins, pool.sparse.bins)
        if not is_pooled.all():
            yield dataclasses.replace(fakes, data=(~is_pooled * np.array(fakes.data)).tolist())
        nonclosures = [modifier for modifier in fakes.modifiers if modifier["type"] == "nonclosure"]
        for number, template in enumerate(pool.templates):
            if template[rows].any():
                yields = np.zeros(len(self.bins))
                yields[is_pooled] = template[rows] / (1 - self.passing_share[is_pooled])
                name = f"pooled_fakes_{number}"
                factor = {
                    "name": unused_name(name, self.setup.parameters),
                    "type": "normfactor",
                    "data": None,
                }
                modifiers = [factor, *nonclosures]
                yield Sample(
                    self._sample_name(name), True, yields.tolist(), modifiers, None, part_of=fakes.name
                )

    def _name(self, suffix: str) -> str:
        return unused_name(f"{self.region.name}_{suffix}", [region.name for region in self.setup.regions])

    def _parameter(self, suffix: str) -> str:
        return unused_name(f"{self.fakes[0].name}_{self.region.name}_{suffix}", self.setup.parameters)

    def _sample_name(self, name: str) -> str:
        return unused_name(name, [sample.name for sample in self.region.samples])

    def _of_fakes(self, sample: Sample) -> LooseEvents:
        """The fakes without a loose object are, on average, the sum of their own weights."""
        tight = np.array(sample.data, float)
        parts = Parts(self.passing_share * tight, (1 - self.passing_share) * tight)
        no_slopes = np.zeros((0, len(tight)))
        return LooseEvents(parts, 0 * tight, no_slopes, no_slopes)

    def _samples(self, samples: list[Sample], part: int, unit: Array) -> list[Json]:
        return [
            part_of_sample(sample, sample.loose_events or self._of_fakes(sample), [part], unit)
            | ({PART_KEY: {"of": sample.part_of}} if sample.part_of else {})
            for sample in samples
        ]

    def tight(self) -> tuple[Json, Array]:
        samples = self._samples(self.samples, ALL_TIGHT, np.ones(len(self.bins)))
        for i, sample in enumerate(self.samples):
            if sample.is_fake:
                samples[i] = _with_nonclosures(samples[i], sample)
        return {"name": self.region.name, "samples": samples}, self.sums.all_tight[self.bins]

    def passing(self) -> tuple[Json, Array]:
        """Such an event adds 1 to the fakes, and its weight w too. With a unit of 1 + 2 w, and w^2 from the loose
        count, the variance of the fakes gets the (1 + w)^2 that it should.

        The fakes are what the real samples leave of this count, even if that is below 0. Else a count that falls
        short of the simulation would pull the backgrounds down, and so invent a signal among the other tight events.
        """
        events, unit = self.sums.passing[self.bins], self.passing_unit
        real = self._samples(list(self.real), PASSING, unit)
        less = [
            subtracted(entry, self._sample_name(f"less_{entry['name']}")) | {"role": "fake"} for entry in real
        ]
        nominal = self.passing_share * np.sum([sample.data for sample in self.fakes], axis=0)
        nominal += unit * sum(np.array(entry["data"]) for entry in real)
        fakes = {
            "name": self.fakes[0].name,
            "role": "fake",
            "data": (nominal / unit).tolist(),
            "modifiers": [{"name": self._parameter("passing"), "type": "shapefactor", "data": None}],
        }
        channel = {
            "name": self._name("passing"),
            "samples": [*real, *less, fakes],
            PART_KEY: {"of": self.region.name, "unit": unit.tolist()},
        }
        return channel, events / unit

    def _negative_weights(self, unit: Array) -> Iterator[Json]:
        negative, squares = self.sums.negative[self.bins], self.sums.negative_squares[self.bins]
        if self.negative_parameter:
            errors = (np.sqrt(squares) / unit).tolist()
            yield {
                "name": self._sample_name("negative_weights"),
                "data": (negative / unit).tolist(),
                "modifiers": [{"name": self.negative_parameter, "type": "shapesys", "data": errors}],
            }

    def _shifts(self, changes: Array) -> Iterator[tuple[str, Array, Array]]:
        """From (parameters of the efficiencies, up or down, bins), those that are not 0."""
        for name, (up, down) in zip(self.sums.parameters, changes):
            if np.abs(up + down).sum() <= NEARLY_LINEAR * np.abs(up - down).sum():
                up, down = (up - down) / 2, (down - up) / 2
            if up.any() or down.any():
                yield name, up, down

    def _with_efficiencies(self, entry: Json) -> Json:
        """Where other efficiencies make the weights grow, fewer loose events give the same fakes. This must scale the
        expected count. A shift in proportion to the observed one would let the fit follow its fluctuations."""
        nominal = np.array(entry["data"])
        modifiers = {(modifier["name"], modifier["type"]): modifier for modifier in entry["modifiers"]}
        for name, up, down in self._shifts(nominal / self.sums.growth[..., self.bins] - nominal):
            before = modifiers.get((name, "histosys"), histosys(name, nominal, nominal))["data"]
            modifiers[name, "histosys"] = histosys(name, before["hi_data"] + up, before["lo_data"] + down)
        return entry | {"modifiers": list(modifiers.values())}

    def _efficiency_shifts(self, unit: Array) -> Iterator[Json]:
        """The same for the negative weights and the real samples, whose own weights change too. Samples around 0
        carry that: one for each set of free factors, which scale it."""
        sums, growth = self.sums, self.sums.growth[..., self.bins]
        negative = sums.negative[self.bins]
        changes: dict[tuple[tuple[str, str], ...], Array] = {
            (): (negative + sums.negative_changes[..., self.bins]) / growth - negative
        }
        for sample, own in self.real.items():
            factors = tuple((m["name"], m["type"]) for m in sample.modifiers if m["type"] in FREE_TYPES)
            nominal = np.maximum(own.nominal.weighted, 0)
            varied = nominal + sums.leak_changes @ own.slopes + sums.factor_changes @ own.factor_slopes
            changes[factors] = changes.get(factors, 0) + varied / growth - nominal
        for factors, shifts in changes.items():
            if modifiers := [histosys(*own) for own in self._shifts(shifts / unit)]:
                modifiers += [{"name": name, "type": kind, "data": None} for name, kind in factors]
                title = "_".join(["efficiencies", *(name for name, _ in factors)])
                yield {"name": self._sample_name(title), "data": [0.0] * len(unit), "modifiers": modifiers}

    def loose(self) -> tuple[Json, Array]:
        unit = self.sums.unit[self.bins]
        samples, followed = self._samples(self.samples, WEIGHTED, unit), set[str]()
        for i, sample in enumerate(self.samples):
            if sample.is_fake:
                samples[i] = self._with_efficiencies(samples[i])
            elif self.setup.shares_statistics(sample) and any(samples[i]["data"]):
                statistics = [m for m in sample.modifiers if m["type"] in STATISTICAL_TYPES]
                samples[i]["modifiers"] += statistics
                followed |= {modifier["name"] for modifier in statistics}
        part = {"of": self.region.name, "unit": unit.tolist(), "is_tight": False, "follows": sorted(followed)}
        channel = {
            "name": self._name("loose"),
            "samples": [*samples, *self._negative_weights(unit), *self._efficiency_shifts(unit)],
            PART_KEY: part,
        }
        return channel, self.sums.positive[self.bins] / unit


def _histogram_spec(setup: Setup, by_weights: Mapping[str, _Channel]) -> Json:
    """The new channels come last, so that every bin keeps its number."""
    observed = {entry["name"]: entry["data"] for entry in setup.spec["observations"]}
    channels, further = [], []
    for region, channel in zip(setup.regions, setup.spec["channels"]):
        if not region.by_weights:
            channels.append(channel)
            continue
        counts_of = by_weights[region.name]
        parts = [counts_of.tight(), counts_of.loose()]
        if counts_of.passing_share.any():
            parts.append(counts_of.passing())
        observed |= {part["name"]: counts.tolist() for part, counts in parts}
        channels.append(parts[0][0])
        further += [part for part, _ in parts[1:]]
    channels += further
    observations = [{"name": channel["name"], "data": observed[channel["name"]]} for channel in channels]
    return setup.spec | {
        "channels": channels,
        "observations": observations,
        "measurements": [setup.measurement],
    }


class HistogramForm:
    """``setup`` is the ``declared`` one with its channels that go by weights rewritten, or itself if it has none.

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
        self.sparse, pool = find_sparse_bins(declared, sums), None
        if self.sparse and pooled_for:
            pool, self.is_pooled = pool_of(declared, sums, self.sparse, pooled_for), True
            sums = pool.smoothed(sums)
        hidden = [region.name for region in declared.regions if region.hides_tight]
        channels = {r.name: _Channel(declared, r, sums, pool) for r in declared.regions if r.by_weights}
        self.setup = Setup(_histogram_spec(declared, channels)).without_tight(hidden)
        for name, channel in channels.items():
            self.passing_unit[channel.bins] = channel.passing_unit * channel.passing_share.any()
            self.negative_weights[name] = channel.negative_parameter
        for name, entry in pool.sparse.factors if pool else ():
            if name in self.setup.parameters:  # it still scales the other bins of its channel
                self.setup.parameters[name].fixed[entry] = True

    @cached_property
    def shared_counts(self) -> SharedCounts | None:
        return shared_counts(self._declared, self.setup) if self.sums else None
