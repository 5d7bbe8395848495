"""The checks that a schema cannot make.

Each check skips only the parts in which the schema found a fault, so all errors come out at once.
"""

import math
from collections.abc import Iterator
from typing import Any

from fakemodel.errors import Problem
from fakemodel.model.measurement import configure
from fakemodel.model.modifier import read_modifier
from fakemodel.model.modifiers.formula import Formula
from fakemodel.model.modifiers.quadratic import Quadratic
from fakemodel.model.modifiers.shapes import shape_parameters
from fakemodel.model.parameter_sets import parameter_sets
from fakemodel.model.parameters import Kind
from fakemodel.objects.categories import measured_efficiencies, own_parameter, read_category
from fakemodel.objects.cells import object_names
from fakemodel.objects.selection import MAX_OBJECTS, parse_selection
from fakemodel.objects.shape_reading import Fault, read_shape
from fakemodel.objects.shapes import SHAPE_TYPES, Shape
from fakemodel.support.json_documents import Json, Place, describe
from fakemodel.support.schema import MOST_FAULTS, UNKNOWN_KEY, schema_faults, version_problems
from fakemodel.support.wording import listing, plural, quote, suggest
from fakemodel.workspace.formulas import formula_faults
from fakemodel.workspace.reading import ChannelReader, read_settings
from fakemodel.workspace.repeats import channels_once

MAX_COUNT = 1e9
MAX_CATEGORIES = 2000
MAX_WEIGHTED_CATEGORIES = 50_000  # where they only carry efficiencies, and no shape has a share for each
_CHARGES = 'with SS or OS, every category needs a "charge" (or none, if all events are of the same sign)'


def _most_categories(spec: Json) -> int:
    channels = spec.get("channels")
    by_weights = isinstance(channels, list) and all(
        isinstance(own, dict) and own.get("categories") == "loose" for own in channels
    )
    return MAX_WEIGHTED_CATEGORIES if by_weights else MAX_CATEGORIES


def _without_counts(spec: Any) -> Any:
    """The workspace less its counts by event category, which ``_check_counts`` checks much faster."""
    if not isinstance(spec, dict) or not isinstance(spec.get("observations"), list):
        return spec

    def strip(entry: Any) -> Any:
        if not isinstance(entry, dict) or not isinstance(entry.get("data"), list):
            return entry
        return entry | {"data": [{} if isinstance(item, dict) else item for item in entry["data"]]}

    validation = {"validation": _without_counts(spec["validation"])} if "validation" in spec else {}
    return spec | validation | {"observations": [strip(entry) for entry in spec["observations"]]}


def _with_only(channel: Json, names: set[str]) -> Json:
    """With its shapes and the modifiers of these names, since to read all would take long."""
    samples = []
    for sample in channel["samples"]:
        kept = [
            entry
            for entry in sample["modifiers"]
            if entry["name"] in names or entry["type"] in (*SHAPE_TYPES, Formula.type, Quadratic.type)
        ]
        samples.append({"name": sample["name"], "data": sample["data"], "modifiers": kept})
    return channel | {"samples": samples}


def _lists_in(node: Json, place: Place) -> Iterator[tuple[Place, list[Any]]]:
    for key, value in node.items():
        if isinstance(value, dict):
            yield from _lists_in(value, (*place, key))
        else:
            yield (*place, key), value


class _Checker:
    def __init__(self, spec: Any, source: str) -> None:
        self.spec, self.source = spec, source
        self.problems: list[Problem] = []
        self.broken: set[Place] = set()
        self.categories: list[str] | None = None
        self.shapes: dict[str, Shape] = {}
        self.sizes: dict[str, int] = {}  # the bins of each channel
        self.definitions: dict[str, tuple[str, Place]] = {}
        faults = schema_faults(_without_counts(spec), "workspace")
        self.knows_all_faults = len(faults) < MOST_FAULTS // 10
        for place, message in faults:
            self.fault(place, message)
            if not message.startswith(UNKNOWN_KEY):
                self.broken.update(place[:n] for n in range(len(place) + 1))

    def fault(self, place: Place, message: str) -> None:
        self.problems.append(Problem(describe(self.spec, place), message, self.source))

    def faults_under(self, place: Place) -> Fault:
        return lambda key, message: self.fault((*place, key), message)

    def sound(self, parent: Json, place: Place, key: str) -> bool:
        return key in parent and (*place, key) not in self.broken

    def each(self, parent: Json, place: Place, key: str, unique: bool = True) -> Iterator[tuple[Place, Json]]:
        """The named objects in the list ``parent[key]``."""
        seen = set()
        for i, item in enumerate(parent[key] if isinstance(parent.get(key), list) else ()):
            if isinstance(item, dict) and isinstance(item.get("name"), str):
                if unique and item["name"] in seen:
                    self.fault((*place, key, i), "this name is used twice; names must differ")
                seen.add(item["name"])
                yield (*place, key, i), item

    def run(self) -> None:
        self._check_categories()
        self._check_section(self.spec, ())
        is_readable = not self.problems
        for place, message in formula_faults(self.spec) if is_readable else ():
            self.fault(place, message)
        self._check_measurements()
        if isinstance(self.spec.get("validation"), dict):
            self._check_section(self.spec["validation"], ("validation",))
        if self.sound(self.spec, (), "description") and not self.problems:
            self._check_description()

    def _check_section(self, section: Json, start: Place) -> None:
        """The channels and observations of the workspace itself, or of its ``validation``."""
        # pyhf takes repeated names, and so does a workspace without object channels. See repeats.py.
        channels = list(self.each(section, start, "channels", unique=False))
        is_strict = bool(start) or any("selection" in channel for _, channel in channels)
        channels = list(self.each(section, start, "channels", unique=is_strict))
        observations = {
            item["name"]: (place, item)
            for place, item in self.each(section, start, "observations", is_strict)
        }
        for place, channel in channels:
            if start and channel["name"] in self.sizes:
                self.fault(place, "a fitted channel has this name too; names must differ")
            bins, multiplicities = self._check_channel(place, channel)
            self.sizes[channel["name"]] = bins
            if channel["name"] in observations:
                self._check_observation(*observations[channel["name"]], channel, bins, multiplicities)
            elif isinstance(section.get("observations"), list):
                self.fault(place, 'no entry of "observations" has this name')
        names = [channel["name"] for _, channel in channels]
        for name, (place, _) in observations.items():
            if (
                names and name not in names and not observations.keys() >= set(names)
            ):  # misspelt, not left over
                self.fault(place, f"no channel has this name{suggest(name, names)}")

    def _check_description(self) -> None:
        """What it says of parts that are not there has no effect, so that those can be taken out."""
        regions, seen = self.spec["description"].get("regions", {}), set[str]()
        unfitted = {channel["name"] for channel in self.spec.get("validation", {}).get("channels", ())}
        for name, unfolding in self.spec["description"].get("unfolded", {}).items():
            if {len(unfolding[key]) for key in ("pois", "samples", "yields")} != {
                len(unfolding["edges"]) - 1
            }:
                self.fault(
                    ("description", "unfolded", name), "it needs a POI, a sample and a yield for each bin"
                )
        for name, region in regions.items():
            place, channels = ("description", "regions", name), region.get("channels", [name])
            if not self.sizes.keys() >= set(channels):
                continue
            if seen.intersection(channels) or len(set(channels)) < len(channels):
                self.fault(place, "a channel can belong to a region only once")
            seen.update(channels)
            bins = sum(self.sizes[channel] for channel in channels)
            if region.get("role") == "validation" and not unfitted.issuperset(channels):
                self.fault((*place, "role"), 'move its channel and its observation into "validation"')
            edges = [float(edge) for edge in region.get("edges", range(bins + 1))]
            if "axes" in region and math.prod(len(axis["edges"]) - 1 for axis in region["axes"]) != bins:
                self.fault((*place, "axes"), f"they must make its {plural(bins, 'bin')}")
            if len(edges) != bins + 1 or sorted(set(edges)) != edges:
                self.fault(
                    (*place, "edges"), f"it needs {bins + 1} rising edges for its {plural(bins, 'bin')}"
                )
            if any(len(values) != bins for values in region.get("raised_by", {}).values()):
                self.fault((*place, "raised_by"), f"each needs {plural(bins, 'value')}")
            parent = regions.get(region.get("parent"), {})
            if "parent" in parent or region.get("parent") == name:
                self.fault((*place, "parent"), "must be a region that is no distribution itself")

    def _check_categories(self) -> None:
        found = list(self.each(self.spec, (), "categories"))
        if found and len(found) == len(self.spec["categories"]):
            self.categories = [category["name"] for _, category in found]
        for place, category in found:
            if place in self.broken:
                continue
            real, fake = measured_efficiencies(read_category(category))
            if abs(real.value - fake.value) < 1e-9:
                self.fault(
                    place,
                    f"real and fake efficiency are equal ({real.value:g}), so being tight says nothing "
                    "about an object; merge the category with another",
                )
            for key, measured in (("real_efficiency", real), ("fake_efficiency", fake)):
                own = own_parameter(category["name"], key)
                for name in measured.shifts:
                    self._define(name, "stat" if name == own else "theta", (*place, key))
        sections = [part for part in (self.spec, self.spec.get("validation")) if isinstance(part, dict)]
        channels = [
            c for part in sections if isinstance(part.get("channels"), list) for c in part["channels"]
        ]
        if any(isinstance(c, dict) and "selection" in c for c in channels):
            for key, hint in (("fakemodel", '"fakemodel": 1'), ("categories", '"categories"')):
                if key not in self.spec:
                    self.fault((), f"a workspace with a selection needs {hint} at its top level")

    def _define(self, name: str, kind: str, place: Place) -> None:
        """One name is one set of parameters."""
        first_kind, first = self.definitions.setdefault(name, (kind, place))
        if first == place:
            return
        if kind != first_kind:
            cause = "is a different kind of parameter"
        elif kind == "shapesys":
            cause = "is a shapesys, which cannot be shared,"
        else:
            return
        self.fault(place, f"{quote(name)} {cause} at {describe(self.spec, first)}; rename one of them")

    def _check_channel(self, place: Place, channel: Json) -> tuple[int, set[int] | None]:
        """Returns the number of bins (0 if unknown) and the multiplicities of the samples, if known."""
        bins = 0
        multiplicities: set[int] | None = set()
        if channel.get("merge_tight") is True and "selection" not in channel:
            self.fault(
                (*place, "merge_tight"), 'only a channel with a "selection" has event categories to merge'
            )
        by_weights = channel.get("categories") == "loose"
        if channel.get("fake_factors") is True and not by_weights:
            self.fault((*place, "fake_factors"), 'it needs "categories": "loose"')
        if "categories" in channel and "selection" not in channel:
            self.fault((*place, "categories"), 'only a channel with a "selection" has categories')
        elif by_weights and self.sound(channel, place, "samples"):
            self._check_weighted_channel(place, channel)
        for at, sample in self.each(channel, place, "samples", unique="selection" in channel):
            size = len(sample["data"]) if self.sound(sample, at, "data") else 0
            bins = bins or size
            if size and size != bins:
                self.fault((*at, "data"), f"{plural(size, 'bin')}, but the channel's first sample has {bins}")
            if size and "selection" in channel and min(sample["data"]) < 0:
                b = sample["data"].index(min(sample["data"]))
                self.fault(
                    (*at, "data", b),
                    "negative; in an object channel a yield is spread over event categories and must be "
                    "at least 0. Merge the sample with another",
                )
            seen = set()
            for here, modifier in self.each(sample, at, "modifiers", unique=False):
                if here in self.broken:
                    continue
                if (modifier["name"], modifier["type"]) in seen and "selection" in channel:
                    self.fault(here, "this modifier is listed twice in the sample")
                seen.add((modifier["name"], modifier["type"]))
                self._check_modifier(here, modifier, size)
                is_function = modifier["type"] in (Formula.type, Quadratic.type)
                if is_function and "selection" in channel and ("role" in sample or not by_weights):
                    self.fault(
                        here,
                        'among objects, a formula needs a sample of real ones, and "categories": "loose"',
                    )
                if modifier["type"] == "nonclosure" and not ("selection" in channel and "role" in sample):
                    self.fault(
                        here,
                        'a nonclosure acts on a sample with "role": "fake" in a channel with a "selection"; '
                        "use a normsys here",
                    )
            if self.sound(sample, at, "loose_events"):
                self._check_loose_events((*at, "loose_events"), sample, by_weights, size)
            shape = self._check_shape(at, sample, channel, place)
            if shape is None or by_weights:
                multiplicities = None
            elif multiplicities is not None:
                multiplicities |= shape.multiplicities
        if self.sound(channel, place, "samples") and multiplicities is not None and "selection" in channel:
            return bins, multiplicities
        return bins, None

    def _check_weighted_channel(self, place: Place, channel: Json) -> None:
        if not any("role" in sample for sample in channel["samples"]):
            self.fault(place, 'with "categories": "loose", it needs a sample with "role": "fake"')
        needs_charges = self.sound(channel, place, "selection") and self._needs_charges(channel)
        if (
            needs_charges
            and self.categories
            and not all("charge" in entry for entry in self.spec["categories"])
        ):
            self.fault((*place, "selection"), _CHARGES)

    def _needs_charges(self, channel: Json) -> bool:
        """If no category has a charge, all events are taken to be of the same sign."""
        signs = parse_selection(channel["selection"]).signs
        has_charges = self.categories and any("charge" in category for category in self.spec["categories"])
        return "OS" in signs or bool(signs and has_charges)

    def _check_loose_events(self, place: Place, sample: Json, by_weights: bool, bins: int) -> None:
        if not by_weights or "role" in sample:
            self.fault(
                place, 'they belong to a sample of real objects, in a channel with "categories": "loose"'
            )
        given = sample["loose_events"]
        for at, values in _lists_in(given, place):
            if bins and len(values) != bins:
                self.fault(at, f"{plural(len(values), 'value')} for {plural(bins, 'bin')}")
        for key in ("slopes", "factor_slopes"):
            for name in given.get(key, ()):
                if self.categories is not None and name not in self.categories:
                    self.fault(
                        (*place, key), f"unknown category {quote(name)}{suggest(name, self.categories)}"
                    )
        for name in given.get("variations", ()):
            self._define(name, "theta", (*place, "variations", name))

    def _check_modifier(self, place: Place, entry: Json, bins: int) -> None:
        modifier = read_modifier(entry)
        self._define(modifier.name, modifier.type if entry["type"] in SHAPE_TYPES else modifier.kind, place)
        for key, message in modifier.faults(bins) if bins else ():
            self.fault((*place, key), message)

    def _check_shape(self, place: Place, sample: Json, channel: Json, channel_place: Place) -> Shape | None:
        found = [
            (at, modifier)
            for at, modifier in self.each(sample, place, "modifiers", unique=False)
            if modifier.get("type") in SHAPE_TYPES
        ]
        if "selection" not in channel:
            for at, _ in found:
                self.fault(at, 'a shape needs an object channel; give the channel a "selection"')
            return None
        by_weights = channel.get("categories") == "loose"
        if by_weights and not found:
            return None
        if len(found) != 1 and (found or self.sound(sample, place, "modifiers")):
            self.fault(place, f"needs exactly one shape modifier ({listing(SHAPE_TYPES)}), has {len(found)}")
        if len(found) != 1 or found[0][0] in self.broken or self.categories is None:
            return None
        at, modifier = found[0]
        shape = read_shape(modifier, self.categories, self.faults_under(place))
        if shape is None:
            return None
        if by_weights and "role" not in sample and (shape.has_fake_objects or shape.pooling):
            self.fault(
                at,
                'with "categories": "loose", the objects of this sample must be real, and its shape not pooled',
            )
        if not self.shapes.setdefault(shape.name, shape).same_as(shape):
            first = describe(self.spec, self.definitions[shape.name][1])
            self.fault(
                at, f"{quote(shape.name)} has another definition at {first}; make them equal or rename one"
            )
        for item in shape_parameters(shape):
            self._define(item.name, "theta" if item.kind is Kind.THETA else "shape group", at)
        if self.sound(channel, channel_place, "selection"):
            selection = parse_selection(channel["selection"])
            if self._needs_charges(channel):
                self._check_charges(at, shape)
            if not any(selection.by_tight(m).any() for m in shape.multiplicities):
                sizes = listing(sorted(shape.multiplicities))
                self.fault(
                    place, f"its events have {sizes} objects, and none can pass {quote(selection.text)}"
                )
        return shape

    def _check_charges(self, place: Place, shape: Shape) -> None:
        for slot in shape.slots:
            charges = [self.spec["categories"][k].get("charge") for k in shape.members(slot)]
            if None in charges or any(charge != charges[0] for charge in charges):
                self.fault(
                    place,
                    f"{_CHARGES}, and each group of a shape must hold one charge; use a grouped or pooled shape",
                )

    def _check_observation(
        self, place: Place, observation: Json, channel: Json, bins: int, multiplicities: set[int] | None
    ) -> None:
        if not isinstance(observation.get("data"), list):
            return
        data = observation["data"]
        if bins and data and len(data) != bins:
            self.fault((*place, "data"), f"{plural(len(data), 'entry', 'entries')} for {plural(bins, 'bin')}")
        for b, entry in enumerate(data):
            if (*place, "data", b) in self.broken:
                continue
            if isinstance(entry, dict) != ("selection" in channel):
                wanted = 'a number, as the channel has no "selection"'
                if "selection" in channel:
                    wanted = 'counts by event category, such as {"barrel:T endcap:L": 3}'
                self.fault((*place, "data", b), f"must be {wanted}")
            elif isinstance(entry, dict):
                self._check_counts(place if len(data) == 1 else (*place, "data", b), entry, multiplicities)
        if self.sound(observation, place, "weights_only"):
            self._check_weights_only(
                (*place, "weights_only"), observation["weights_only"], channel, len(data)
            )
        if self.sound(observation, place, "shared"):
            for number, entry in enumerate(observation["shared"]):
                self._check_shared((*place, "shared", number), entry, channel["name"])

    def _check_shared(self, place: Place, entry: Json, name: str) -> None:
        """An entry for a channel that is not in the workspace has no effect, so that channels can be taken out."""
        if entry["channel"] == name:
            self.fault((*place, "channel"), "must be another channel")
        for side, title in enumerate((name, entry["channel"])):
            channels = [other for other in self.spec["channels"] if isinstance(other, dict)]
            if any(other.get("name") == title and other.get("categories") != "loose" for other in channels):
                self.fault(place, f'channel {quote(title)} needs "categories": "loose" to share events')
            listed = (other for other in self.spec["observations"] if isinstance(other, dict))
            data = next((other.get("data") for other in listed if other.get("name") == title), None)
            if isinstance(data, list) and entry["bins"][side] >= len(data):
                self.fault((*place, "bins"), f"channel {quote(title)} has {plural(len(data), 'bin')}, from 0")
            self._check_counts(place, {events[side]: events[2] for events in entry["events"]}, None)

    def _check_weights_only(self, place: Place, entries: list[Json], channel: Json, bins: int) -> None:
        if not channel.get("fake_factors") or len(entries) != bins:
            self.fault(place, 'it needs an entry for each bin, and a channel with "fake_factors": true')
        for entry in entries:
            self._check_counts(place, {label: abs(count) for label, count in entry.items()}, None)

    def _check_counts(self, place: Place, counts: Json, multiplicities: set[int] | None) -> None:
        known = set(object_names(self.categories or ()))
        reported: set[int] = set()
        for label, count in counts.items():
            words = label.split()
            if type(count) not in (int, float) or not 0 <= count <= MAX_COUNT:
                cause = (
                    "negative" if type(count) in (int, float) and count < 0 else "not a number from 0 to 1e9"
                )
                self.fault(place, f"the count of {quote(label)} is {cause}: {quote(count)}")
            elif not 1 <= len(words) <= MAX_OBJECTS:
                self.fault(place, f"{quote(label)} has {len(words)} objects; 1 to {MAX_OBJECTS} are allowed")
            elif count and multiplicities and len(words) not in multiplicities | reported:
                reported.add(len(words))
                self.fault(
                    place,
                    f"{quote(label)} has {plural(len(words), 'object')}, a multiplicity that no sample can "
                    f"produce (they have {listing(sorted(multiplicities))}); add it to a shape",
                )
            for word in () if known.issuperset(words) or len(self.problems) > 1000 else words[:MAX_OBJECTS]:
                name, _, state = word.rpartition(":")
                if not name or state not in ("T", "L"):
                    self.fault(place, f"{quote(word)} in {quote(label)} must be category:T or category:L")
                elif self.categories is not None and word not in known:
                    hint = suggest(name, self.categories)
                    self.fault(place, f"unknown category {quote(name)} in {quote(label)}{hint}")

    def _check_measurements(self) -> None:
        parts = ("channels", "categories")
        clean = "channels" in self.spec and not any(
            p.path.startswith(parts) or not p.path for p in self.problems
        )
        clean = clean and not any(p.path.startswith("validation") for p in self.problems)
        reader = ChannelReader(self.spec) if clean else None
        channels = channels_once(self.spec)["channels"] if reader else []
        for place, measurement in self.each(self.spec, (), "measurements", unique=False):
            if not self.sound(measurement, place, "config"):
                continue
            entries = list(self.each(measurement["config"], (*place, "config"), "parameters"))
            wanted = {"lumi", *(entry["name"] for _, entry in entries)}
            regions = [reader.region(_with_only(channel, wanted)) for channel in channels if reader]
            sets = parameter_sets(regions, reader.categories, {}, []) if reader else {}
            for at, entry in entries:
                if entry["name"] in sets:
                    configure(sets[entry["name"]], read_settings(entry), self.faults_under(at))
            lumi = any(
                entry["name"] == "lumi" and ("sigmas" in entry or entry.get("fixed")) for _, entry in entries
            )
            if "lumi" in sets and sets["lumi"].kind is Kind.LUMI and not lumi:
                self.fault(
                    place, 'a sample has a lumi modifier, so "parameters" needs "lumi" with its "sigmas"'
                )


def find_problems(spec: Any, source: str) -> list[Problem]:
    """Every fault of a workspace given in plain JSON types."""
    if newer := version_problems(spec, "fakemodel", source):
        return newer
    categories = spec.get("categories") if isinstance(spec, dict) else None
    if isinstance(categories, list) and len(categories) > (most := _most_categories(spec)):
        return [Problem("categories", f"{len(categories):,} categories; the limit is {most:,}", source)]
    checker = _Checker(spec, source)
    if isinstance(spec, dict) and checker.knows_all_faults:
        checker.run()
    return list(dict.fromkeys(checker.problems))
