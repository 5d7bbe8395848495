"""From the JSON of a valid workspace to the model."""

import dataclasses
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from fakemodel.errors import InputError
from fakemodel.model.by_weights.implied import with_implied_loose_events
from fakemodel.model.by_weights.loose_events import LooseEvents, Parts, no_slopes
from fakemodel.model.channels import NO_EVENTS, Observation, Region, Sample
from fakemodel.model.description import Description, RegionDescription, SampleDescription, Unfolding
from fakemodel.model.measurement import ARRAY_SETTINGS, Constraint, Measurement, ParameterSettings
from fakemodel.model.modifier import Function, Modifier, read_modifier
from fakemodel.model.parameters import Note, Origin
from fakemodel.model.setup import Setup
from fakemodel.objects.axes import Axis
from fakemodel.objects.categories import CategoryTable, read_category
from fakemodel.objects.cells import Cells, Counts, SharedEvents, parse_labels, tally
from fakemodel.objects.selection import parse_selection
from fakemodel.objects.shapes import SHAPE_TYPES
from fakemodel.support.arrays import Array, ratio
from fakemodel.support.json_documents import Json
from fakemodel.support.language.formulas import substituted
from fakemodel.support.wording import quote, suggest
from fakemodel.workspace.formulas import Formulas
from fakemodel.workspace.repeats import without_repeats


def _loose_events(sample: Json, categories: Sequence[str]) -> LooseEvents:
    """They follow in proportion if the sample's yields are no longer those that they were counted with."""
    given = sample["loose_events"]
    tight = np.array(given["tight"], float)
    scale = np.where(tight > 0, ratio(np.array(sample["data"], float), tight), 1)
    nothing = [0.0] * len(tight)

    def parts(entry: Json) -> Array:
        return np.asarray(scale * [entry.get("passing", nothing), entry["weighted"]])

    def slopes(key: str) -> Array:
        if key not in given:
            return no_slopes(np.empty((len(categories), len(tight))))
        return np.asarray(scale * [given[key].get(name, nothing) for name in categories])

    variations = {
        name: np.array([parts(sides["hi"]), parts(sides["lo"])])
        for name, sides in given.get("variations", {}).items()
    }
    stat = scale * given.get("stat", nothing)
    return LooseEvents(Parts(*parts(given)), stat, slopes("slopes"), slopes("factor_slopes"), variations)


def _counts(by_bin: Sequence[Json], categories: Sequence[str]) -> Counts:
    if not by_bin:
        return NO_EVENTS
    bins = np.repeat(np.arange(len(by_bin)), [len(entry) for entry in by_bin])
    cells = parse_labels((label for entry in by_bin for label in entry), categories).moved_to(bins)
    return tally(cells, np.array([events for entry in by_bin for events in entry.values()], float))


def _observation(entry: Json, categories: Sequence[str]) -> Observation:
    """Of an object channel."""
    parts: dict[str, list[SharedEvents]] = {}
    for shared in entry.get("shared", ()):
        *sides, events = zip(*shared["events"])
        cells: list[Cells] = [
            parse_labels(labels, categories).moved_to(int(b)) for labels, b in zip(sides, shared["bins"])
        ]
        parts.setdefault(shared["channel"], []).append(
            SharedEvents(cells[0], cells[1], np.array(events, float))
        )
    return Observation(
        _counts(entry["data"], categories),
        _counts(entry.get("weights_only", ()), categories),
        {channel: SharedEvents.joined(of_channel) for channel, of_channel in parts.items()},
    )


class ChannelReader:
    def __init__(self, spec: Json) -> None:
        self.categories = CategoryTable([read_category(entry) for entry in spec.get("categories", ())])
        self._shapes: dict[str, Modifier] = {}  # all samples that name one share it
        self._spec = spec

    @cached_property
    def formulas(self) -> Formulas:
        return Formulas(self._spec)

    def _modifier(self, entry: Json) -> Modifier:
        if entry["type"] not in SHAPE_TYPES:
            modifier = read_modifier(entry)
            return self.formulas.resolved(modifier) if isinstance(modifier, Function) else modifier
        return self._shapes.setdefault(entry["name"], read_modifier(entry, self.categories.names))

    def _sample(self, entry: Json) -> Sample:
        modifiers = list(map(self._modifier, entry["modifiers"]))
        sample = Sample(entry["name"], np.array(entry["data"], float), modifiers, is_fake="role" in entry)
        if "loose_events" in entry:
            return sample.with_loose_events(_loose_events(entry, self.categories.names))
        return sample

    def region(self, channel: Json, observation: Json | None = None) -> Region:
        samples = list(map(self._sample, channel["samples"]))
        selection = None
        if "selection" in channel:
            selection = parse_selection(channel["selection"]).with_charges(self.categories.categories)
        if observation is None:
            observed = Observation(NO_EVENTS)
        elif selection:
            observed = _observation(observation, self.categories.names)
        else:
            observed = Observation.plain(np.array(observation["data"], float))
        return Region(
            channel["name"],
            samples,
            observed,
            selection,
            merges_tight=channel.get("merge_tight", False),
            by_weights=channel.get("categories") == "loose",
            by_factors=channel.get("fake_factors", False),
            is_blind=channel.get("blind", False),
        )

    def regions(self, section: Json, doubts: list[str]) -> list[Region]:
        """Those of the workspace itself, or of its ``validation``."""
        observations = {entry["name"]: entry for entry in section["observations"]}
        regions = [self.region(channel, observations[channel["name"]]) for channel in section["channels"]]
        return [with_implied_loose_events(region, self.categories.nominal, doubts) for region in regions]


def read_settings(entry: Json) -> ParameterSettings:
    arrays = {key: np.array(entry[key], float) for key in ARRAY_SETTINGS if key in entry}
    return ParameterSettings(**arrays, fixed=entry.get("fixed"))


def _measurement(spec: Json, name: str | None, reader: ChannelReader, doubts: list[str]) -> Measurement:
    configs = {entry["name"]: entry["config"] for entry in spec["measurements"]}
    if name is None:
        name = next(iter(configs))
        if len(configs) > 1:
            doubts.append(f"several measurements; using {quote(name)} (choose with --measurement)")
    if name not in configs:
        raise InputError(f"unknown measurement {quote(name)}{suggest(name, configs)}")
    settings = {entry["name"]: read_settings(entry) for entry in configs[name]["parameters"]}
    constraints = [
        Constraint(substituted(term["formula"], reader.formulas.texts), term["mean"], term["sigma"])
        for term in configs[name].get("constraints", ())
    ]
    return Measurement(
        name, configs[name]["poi"], settings, pois=configs[name].get("pois", ()), constraints=constraints
    )


def _description(spec: Json) -> Description:
    given = spec.get("description", {})
    regions = {}
    for name, entry in given.get("regions", {}).items():
        edges = {"edges": [float(edge) for edge in entry["edges"]]} if "edges" in entry else {}
        axes = [Axis(**own | {"edges": list(map(float, own["edges"]))}) for own in entry.get("axes", ())]
        regions[name] = RegionDescription(**entry | edges | {"axes": axes})
    described = {channel for name, region in regions.items() for channel in region.channels or [name]}
    unfitted = {channel["name"] for channel in spec.get("validation", {}).get("channels", ())}
    regions |= {name: RegionDescription() for name in sorted(unfitted - described)}
    for name, region in regions.items():
        if unfitted.intersection(region.channels or [name]) and not region.is_spare:
            regions[name] = dataclasses.replace(region, role="validation")
    samples = {name: SampleDescription(**entry) for name, entry in given.get("samples", {}).items()}
    notes = {
        name: Note(**entry | ({"origin": Origin(entry["origin"])} if "origin" in entry else {}))
        for name, entry in given.get("parameters", {}).items()
    }
    unfolded = {
        name: Unfolding(**entry | {"edges": [float(edge) for edge in entry["edges"]]})
        for name, entry in given.get("unfolded", {}).items()
    }
    return Description(
        **given | {"regions": regions, "samples": samples, "parameters": notes, "unfolded": unfolded}
    )


def read_setup(spec: Json, measurement: str | None = None, with_validation: bool = False) -> Setup:
    """By default only with the channels that are fitted."""
    doubts = list(spec.get("warnings", ()))
    spec = without_repeats(spec, doubts)
    reader = ChannelReader(spec)
    regions = reader.regions(spec, doubts)
    if with_validation and "validation" in spec:
        regions += reader.regions(spec["validation"], doubts)
    return Setup(
        regions,
        _measurement(spec, measurement, reader, doubts),
        reader.categories,
        _description(spec),
        doubts,
    )
