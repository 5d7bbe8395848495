"""A valid workspace and one of its measurements, read into arrays. The rest of the code starts here."""

import copy
import dataclasses
from collections.abc import Container
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fakemodel.errors import InputError
from fakemodel.objects.categories import read_efficiencies
from fakemodel.objects.cells import Cells, Counts, SharedEvents, labels, parse_labels, tally
from fakemodel.objects.selection import Selection, parse_selection
from fakemodel.objects.shape_reading import read_shape
from fakemodel.objects.shapes import SHAPE_TYPES, Shape
from fakemodel.support.arrays import Array
from fakemodel.support.json_documents import Json
from fakemodel.support.wording import quote, suggest
from fakemodel.workspace.absorption import absorbed_modifiers
from fakemodel.workspace.by_weights.loose_events import (
    LooseEvents,
    loose_events_of_shape,
    read_loose_events,
    with_loose_parameters,
)
from fakemodel.workspace.parameters import (
    FREE_TYPES,
    PART_KEY,
    STATISTICAL_TYPES,
    ParameterSet,
    configure,
    default_parameters,
    modifiers_of,
)
from fakemodel.workspace.repeats import without_repeats

ByBin = Array
"""(bins,), numbered through all channels."""

BLIND_MEASUREMENT = "blind_expected_background"  # the name that marks a plain pyhf workspace as blind


@dataclass(frozen=True, eq=False)
class Sample:
    name: str
    is_fake: bool
    data: list[float]
    modifiers: list[Json]  # all but the shape
    shape: Shape | None
    loose_events: LooseEvents | None = None  # of a sample of real objects, in a channel that goes by weights
    part_of: str | None = None  # in the histogram form, the sample of fakes that this pooled part belongs to

    @property
    def nonclosures(self) -> dict[str, tuple[Array, Array]]:
        """By name, the factors on the tight events of each bin at +1 and at -1 sigma."""
        ones = np.ones(len(self.data))
        found = [modifier for modifier in self.modifiers if modifier["type"] == "nonclosure"]
        return {m["name"]: (ones * m["data"]["hi"], ones * m["data"]["lo"]) for m in found}


@dataclass(frozen=True, eq=False)
class Region:
    """A channel. Bins are numbered through all channels."""

    name: str
    bins: range
    selection: Selection | None
    samples: list[Sample]
    merged: Selection | None  # the events of which the likelihood sees only the number in each bin
    hides_tight: bool = False  # whether the likelihood leaves out the tight events
    by_weights: bool = False  # whether it has "categories": "loose", and so the default likelihood
    by_factors: bool = False  # whether Method A takes fake factors there, and subtracts the real samples
    part_of: str | None = None  # in the histogram form, the channel that this one was made from
    unit: list[float] | None = None  # of such a part, by bin: how many events one count stands for
    has_tight_events: bool = True  # false for the part that counts the weights of loose events

    @property
    def multiplicities(self) -> set[int]:
        return {m for sample in self.samples if sample.shape for m in sample.shape.multiplicities}

    @property
    def has_fakes(self) -> bool:
        return any(sample.is_fake for sample in self.samples)

    def holds(self, cells: Cells) -> Array:
        return cells.in_bins(self.bins)

    def is_tight(self, cells: Cells) -> Array:
        """Which cells are this object channel's, and pass its selection."""
        assert self.selection
        return self.holds(cells) & cells.passes(self.selection)

    def is_merged(self, cells: Cells) -> Array:
        if self.merged is None:
            return np.zeros(len(cells), bool)
        return self.holds(cells) & cells.passes(self.merged)


class Setup:
    def __init__(self, spec: Json, measurement: str | None = None) -> None:
        self._doubts: list[str] = list(spec.get("warnings", ()))  # the warnings that come up while it is read
        self.model: Any = None  # the likelihood, once an ``Experiment`` has compiled it
        self.spec = spec = with_loose_parameters(without_repeats(spec, self._doubts))
        self.categories: list[str] = [category["name"] for category in spec.get("categories", ())]
        self.efficiencies = [read_efficiencies(category) for category in spec.get("categories", ())]
        self.shapes: dict[str, Shape] = {}
        for _, _, modifier in modifiers_of(spec):
            if modifier["type"] in SHAPE_TYPES and modifier["name"] not in self.shapes:
                shape = read_shape(modifier, self.categories)
                assert shape is not None
                self.shapes[shape.name] = shape
        self.regions: list[Region] = []
        self.bins = 0
        for channel in spec["channels"]:
            self._add_region(channel)
        self.measurement = self._pick(measurement)
        if self.measurement["name"] == BLIND_MEASUREMENT:
            self._doubts.append(
                "the workspace is blind: some of its counts are the expected background, and not data"
            )
        self.poi: str = self.measurement["config"]["poi"]
        self.parameters = self._configured_parameters()

    def _sample(self, entry: Json, selection: Selection | None, by_weights: bool) -> Sample:
        shape = next((self.shapes[m["name"]] for m in entry["modifiers"] if m["type"] in SHAPE_TYPES), None)
        others = [m for m in entry["modifiers"] if m["type"] not in SHAPE_TYPES]
        is_fake, loose_events = "role" in entry, None
        if "loose_events" in entry:
            loose_events = read_loose_events(entry, self.categories)
        elif by_weights and not is_fake:
            assert shape and selection
            yields = np.array(entry["data"], float)
            loose_events = loose_events_of_shape(shape, yields, selection, self.nominal_efficiencies)
        whole = entry.get(PART_KEY, {}).get("of")
        return Sample(entry["name"], is_fake, entry["data"], others, shape, loose_events, whole)

    def _add_region(self, channel: Json) -> None:
        selection = None
        if "selection" in channel:
            selection = parse_selection(channel["selection"]).with_charges(self.spec["categories"])
        by_weights = channel.get("categories") == "loose"
        samples = [self._sample(entry, selection, by_weights) for entry in channel["samples"]]
        bins = range(self.bins, self.bins + len(samples[0].data))
        if channel.get("blind"):
            self._doubts.append(
                f"channel {quote(channel['name'])} is blind: its tight events are the expected background, and not data"
            )
        merged = selection.all_tight() if selection and channel.get("merge_tight") else None
        part = channel.get(PART_KEY, {})
        self.regions.append(
            Region(
                channel["name"], bins, selection, samples, merged,
                by_weights=by_weights, by_factors=channel.get("fake_factors", False),
                part_of=part.get("of"), unit=part.get("unit"),
                has_tight_events=part.get("is_tight", True),
            )
        )  # fmt: skip
        self.bins = bins.stop

    def _pick(self, name: str | None) -> Json:
        measurements: dict[str, Json] = {item["name"]: item for item in self.spec["measurements"]}
        if name is None:
            name = next(iter(measurements))
            if len(measurements) > 1:
                self._doubts.append(f"several measurements; using {quote(name)} (choose with --measurement)")
        if name not in measurements:
            raise InputError(f"unknown measurement {quote(name)}{suggest(name, measurements)}")
        return measurements[name]

    def _configured_parameters(self) -> dict[str, ParameterSet]:
        sets = default_parameters(self.spec, self.shapes, self._doubts)
        for entry in self.measurement["config"]["parameters"]:
            name = entry["name"]
            if name in sets:
                self._doubts += configure(sets[name], entry, lambda key, message: None)
            elif name not in (self.poi, "lumi"):
                self._doubts.append(
                    f"the measurement sets {quote(name)}, which nothing uses{suggest(name, sets)}"
                )
        return sets

    @cached_property
    def warnings(self) -> list[str]:
        found = list(self._doubts)
        for name, (real, fake) in zip(self.categories, self.efficiencies):
            if real.value < fake.value:
                found.append(
                    f"category {quote(name)}: the fake efficiency ({fake.value:g}) is above the real one "
                    f"({real.value:g}); are they swapped?"
                )
        found += absorbed_modifiers(self.spec, self.parameters, self.poi)
        for region in self.regions:
            if region.selection and not region.has_fakes:
                found.append(
                    f'channel {quote(region.name)} has no sample with "role": "fake", so its fake yield is 0'
                )
            for sample in region.samples if region.selection else ():
                if sample.is_fake and not any(m["type"] in FREE_TYPES for m in sample.modifiers):
                    found.append(
                        f"channel {quote(region.name)}, sample {quote(sample.name)} has no normfactor or "
                        "shapefactor, so a fit cannot measure its rate freely"
                    )
        return found

    def without_tight(self, channels: Container[str]) -> "Setup":
        """With the tight events of these channels left out of the likelihood. It can be fitted, but it
        cannot make toys. In a channel that goes by weights, only those without a loose object are left out."""
        other, (cells, values) = copy.copy(self), self.counts
        other.regions, kept = [], np.ones(len(values), bool)
        for region in self.regions:
            if region.name in channels:
                region = dataclasses.replace(region, merged=None, hides_tight=True)
                if not region.by_weights:  # which is left to its histogram form
                    kept &= ~(region.is_tight(cells) if region.selection else region.holds(cells))
            other.regions.append(region)
        other.counts = Counts(cells[kept], values[kept])
        return other

    @property
    def has_objects(self) -> bool:
        return any(region.selection for region in self.regions)

    @property
    def has_weights(self) -> bool:
        return any(region.by_weights for region in self.regions)

    @cached_property
    def nominal_efficiencies(self) -> Array:
        """(categories, real or fake)."""
        return np.array([[measured.value for measured in pair] for pair in self.efficiencies])

    def region(self, name: str) -> Region:
        return next(region for region in self.regions if region.name == name)

    def tight_parts(self, name: str) -> list[Region]:
        """The channel, and the further one that holds some of its tight events in the histogram form."""
        return [r for r in self.regions if (r.part_of or r.name) == name and r.has_tight_events]

    def loose_part(self, name: str) -> Region:
        """In the histogram form, the channel that counts the weights of this one's loose events."""
        return next(r for r in self.regions if r.part_of == name and not r.has_tight_events)

    @cached_property
    def bin_names(self) -> list[str]:
        return [
            region.name if len(region.bins) == 1 else f"{region.name}[{b}]"
            for region in self.regions
            for b in range(len(region.bins))
        ]

    def describe_bin(self, index: int) -> str:
        region = next(region for region in self.regions if index in region.bins)
        return f"channel {quote(region.name)}, bin {index - region.bins.start}"

    def carries_poi(self, sample: Sample) -> bool:
        return any(modifier["name"] == self.poi for modifier in sample.modifiers)

    def shares_statistics(self, sample: Sample) -> bool:
        """Whether one parameter for each bin moves both its tight and its loose events."""
        names = [modifier["name"] for modifier in sample.modifiers if modifier["type"] in STATISTICAL_TYPES]
        in_one_channel = all(len(self.parameters[name].first) == 1 for name in names)
        return bool(
            names and in_one_channel and sample.loose_events and sample.loose_events.follow_tight_events
        )

    @cached_property
    def counts(self) -> Counts:
        """The observed events of the occupied cells."""
        observed = {entry["name"]: entry["data"] for entry in self.spec["observations"]}
        cells, values = [], []
        for region in self.regions:
            if region.selection is None:
                cells.append(Cells.plain(np.array(region.bins)))
                values += observed[region.name]
                continue
            for b, entry in zip(region.bins, observed[region.name]):
                cells.append(parse_labels(entry, self.categories).moved_to(b))
                values += entry.values()
        return tally(Cells.joined(cells), np.array(values, float))

    @cached_property
    def weights_only(self) -> Counts:
        """Where the cuts or bins depend on which objects are tight, a tight event's weight may belong to another bin
        than the event. Its cell is then listed here: with -1 in the event's bin, and with +1 in the weight's."""
        given = {entry["name"]: entry.get("weights_only", ()) for entry in self.spec["observations"]}
        cells, values = [], []
        for region in self.regions:
            for b, entry in zip(region.bins, given[region.name]):
                cells.append(parse_labels(entry, self.categories).moved_to(b))
                values += entry.values()
        return tally(Cells.joined(cells), np.array(values, float))

    @cached_property
    def shared_events(self) -> SharedEvents:
        """Those that count in two channels. What an entry says of a channel that is not here has no effect."""
        regions, parts = {region.name: region for region in self.regions}, []
        for observation in self.spec["observations"]:
            for entry in observation.get("shared", ()):
                if entry["channel"] in regions:
                    here, there, events = zip(*entry["events"])
                    bin_here = regions[observation["name"]].bins[int(entry["bins"][0])]
                    bin_there = regions[entry["channel"]].bins[int(entry["bins"][1])]
                    first = parse_labels(here, self.categories).moved_to(bin_here)
                    second = parse_labels(there, self.categories).moved_to(bin_there)
                    parts.append(SharedEvents(first, second, np.array(events, float)))
        return SharedEvents.joined(parts)

    def tight_counts(self, counts: Counts) -> ByBin:
        """n_T of each bin."""
        passes = counts.cells.bin < self.bins
        for region in self.regions:
            if region.selection:
                here = region.holds(counts.cells)
                passes[here] = counts.cells[here].passes(region.selection)
        return np.bincount(counts.cells.bin[passes], counts.values[passes], self.bins).astype(float)

    def observations(self, counts: Counts) -> list[Json]:
        """Counts as the ``observations`` of a workspace."""
        data: list = [{} if region.selection else 0 for region in self.regions for _ in region.bins]
        names = labels(counts.cells, self.categories)
        for b, label, value in zip(counts.cells.bin.tolist(), names, counts.values.tolist()):
            number = int(value) if value.is_integer() else value
            if label:
                data[b][label] = number
            elif b < self.bins:
                data[b] = number
        return [{"name": r.name, "data": data[r.bins.start : r.bins.stop]} for r in self.regions]
