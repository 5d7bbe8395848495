"""The default likelihood: a channel with ``"categories": "loose"`` as ordinary HistFactory channels.

Each bin of the channel becomes up to three Poisson counts.

    tight      its tight events without a loose object:  real samples + fakes * non-closure
    loose      its positive fake-factor weights:         real samples + fakes + the negative weights
    passing    its tight events with a loose object:     free, so that they tell nothing of the signal

A sum of weights is a Poisson count in units of a typical weight (Bohm and Zech, arXiv:1309.1287). The categories of
the tight events appear nowhere, and those of the loose objects only through their fake factors.
"""

from collections.abc import Iterator

import numpy as np

from fakemodel.support.arrays import Array, ratio
from fakemodel.support.json_documents import Json
from fakemodel.support.wording import unused_name
from fakemodel.workspace.by_weights.loose_events import LooseEvents, Parts
from fakemodel.workspace.by_weights.sample_parts import (
    ALL_TIGHT,
    PASSING,
    WEIGHTED,
    histosys,
    part_of_sample,
    subtracted,
)
from fakemodel.workspace.by_weights.weight_sums import WeightSums
from fakemodel.workspace.parameters import FREE_TYPES
from fakemodel.workspace.setup import PART_KEY, Region, Sample, Setup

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
    def __init__(self, setup: Setup, region: Region, sums: WeightSums) -> None:
        self.setup, self.region, self.sums, self.bins = setup, region, sums, region.bins
        self.fakes = [sample for sample in region.samples if sample.is_fake]
        self.real = {sample: sample.loose_events for sample in region.samples if sample.loose_events}
        self.passing_share = passing_share_of_fakes(region, sums)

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
            for sample in samples
        ]

    def tight(self) -> tuple[Json, Array]:
        samples = self._samples(self.region.samples, ALL_TIGHT, np.ones(len(self.bins)))
        for i, sample in enumerate(self.region.samples):
            if sample.is_fake:
                samples[i] = _with_nonclosures(samples[i], sample)
        return {"name": self.region.name, "samples": samples}, self.sums.all_tight[self.bins]

    def passing(self) -> tuple[Json, Array]:
        """Such an event adds 1 to the fakes, and its weight w too. With a unit of 1 + 2 w, and w^2 from the loose
        count, the variance of the fakes gets the (1 + w)^2 that it should.

        The fakes are what the real samples leave of this count, even if that is below 0. Else a count that falls
        short of the simulation would pull the backgrounds down, and so invent a signal among the other tight events.
        """
        events = self.sums.passing[self.bins]
        unit = 1 + 2 * np.maximum(ratio(self.sums.of_passing[self.bins], events), 0)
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

    def _unit_of_weights(self) -> Array:
        """That which gives the Poisson count the variance of the weights and of the subtracted simulation. One
        typical event is added, since a few events say little about the spread of the weights."""
        backgrounds = [own for sample, own in self.real.items() if not self.setup.carries_poi(sample)]
        objects = np.zeros((len(self.setup.categories), len(self.bins)))
        objects += sum(np.abs(own.slopes) + np.abs(own.factor_slopes) for own in backgrounds)
        typical = self.sums.typical_weight(self.bins, objects)
        variance = self.sums.positive_squares[self.bins] + sum(own.stat**2 for own in backgrounds)
        return np.asarray((variance + typical**2) / (self.sums.positive[self.bins] + typical))

    def _negative_weights(self, unit: Array) -> Iterator[Json]:
        negative, squares = self.sums.negative[self.bins], self.sums.negative_squares[self.bins]
        if negative.any():
            errors = (np.sqrt(squares) / unit).tolist()
            yield {
                "name": self._sample_name("negative_weights"),
                "data": (negative / unit).tolist(),
                "modifiers": [{"name": self._parameter("negative"), "type": "shapesys", "data": errors}],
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
        unit = self._unit_of_weights()
        samples = self._samples(self.region.samples, WEIGHTED, unit)
        for i, sample in enumerate(self.region.samples):
            if sample.is_fake:
                samples[i] = self._with_efficiencies(samples[i])
        channel = {
            "name": self._name("loose"),
            "samples": [*samples, *self._negative_weights(unit), *self._efficiency_shifts(unit)],
            PART_KEY: {"of": self.region.name, "unit": unit.tolist(), "is_tight": False},
        }
        return channel, self.sums.positive[self.bins] / unit


def _histogram_spec(setup: Setup) -> Json:
    """The new channels come last, so that every bin keeps its number."""
    sums = WeightSums(setup)
    observed = {entry["name"]: entry["data"] for entry in setup.spec["observations"]}
    channels, further = [], []
    for region, channel in zip(setup.regions, setup.spec["channels"]):
        if not region.by_weights:
            channels.append(channel)
            continue
        own = _Channel(setup, region, sums)
        parts = [own.tight(), own.loose()]
        if own.passing_share.any():
            parts.append(own.passing())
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


def histogram_form(setup: Setup) -> Setup:
    """The setup with its channels that go by weights rewritten; itself if it has none."""
    if not setup.has_weights:
        return setup
    hidden = [region.name for region in setup.regions if region.hides_tight]
    return Setup(_histogram_spec(setup)).without_tight(hidden)
