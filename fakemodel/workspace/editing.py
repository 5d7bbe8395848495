"""Taking parts out of a workspace, and giving them other names. Whatever belongs to a part follows it."""

import copy
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from typing import Any

from fakemodel.errors import InputError
from fakemodel.model import made_up
from fakemodel.model.modifiers.formula import Formula
from fakemodel.model.modifiers.quadratic import Quadratic
from fakemodel.model.modifiers.shapes import shape_parameters
from fakemodel.model.parameters import Kind
from fakemodel.model.setup import Setup
from fakemodel.objects.categories import own_parameter
from fakemodel.objects.shapes import SHAPE_TYPES
from fakemodel.support.json_documents import Json
from fakemodel.support.language.formulas import parameters_in, substituted
from fakemodel.support.wording import quote, suggest
from fakemodel.workspace.reading import read_setup
from fakemodel.workspace.repeats import without_repeats

NewNames = Mapping[str, str | None]
"""By old name. None takes the part out."""


def _keys_renamed(table: Mapping[str, Any], names: NewNames, where: str) -> Json:
    found: Json = {}
    for old, value in table.items():
        if (new := names.get(old, old)) is not None:
            if new in found:
                raise InputError(f"{where} would have {quote(new)} twice")
            found[new] = value
    return found


def _renamed(entries: list[Json], names: NewNames, where: str) -> list[Json]:
    kept = [
        entry | {"name": new}
        for entry in entries
        if (new := names.get(entry["name"], entry["name"])) is not None
    ]
    for (name, _), times in Counter((entry["name"], entry.get("type")) for entry in kept).items():
        if times > 1:
            raise InputError(f"{where} would have {quote(name)} twice")
    return kept


def _check_known(what: str, names: NewNames, known: Collection[str]) -> None:
    for name in names:
        if name not in known:
            raise InputError(f"the workspace has no {what} {quote(name)}{suggest(name, sorted(known))}")


class _Editor:
    def __init__(self, setup: Setup, channels: NewNames, samples: NewNames, modifiers: NewNames) -> None:
        _check_known("channel", channels, [region.name for region in setup.regions])
        _check_known("sample", samples, {sample.name for _, sample in setup.samples()})
        functions = {function.name for _, sample in setup.samples() for function in sample.functions}
        _check_known("modifier", modifiers, setup.parameters.keys() | setup.shapes.keys() | functions)
        self.setup, self.samples = setup, samples
        self.regions, self.channels = self._follow_regions(channels)
        self.modifiers = dict(self._made_up_names(modifiers)) | dict(modifiers)
        self.modifiers |= dict(self._of_shapes())

    def _follow_regions(self, channels: NewNames) -> tuple[NewNames, NewNames]:
        """The new names of the regions and of the channels. A distribution follows the region that it shows."""
        regions, channels = dict(channels), dict(channels)
        for name, region in self.setup.description.regions.items():
            if region.channels and all(channels.get(channel, channel) is None for channel in region.channels):
                regions[name] = None
            if region.parent in regions and name not in channels:
                parent = regions[region.parent]
                regions[name] = channels[name] = parent and parent + name.removeprefix(region.parent)
        return regions, channels

    def _made_up_names(self, modifiers: NewNames) -> Iterator[tuple[str, str | None]]:
        for region, sample in self.setup.samples():
            channel, title = (
                self.channels.get(region.name, region.name),
                self.samples.get(sample.name, sample.name),
            )
            for rule in made_up.ALL if channel and title else ():
                old, new = rule.name(region.name, sample.name), rule.name(str(channel), str(title))
                if old != new:
                    yield old, new
        for name, item in self.setup.parameters.items():
            if whole := item.note.part_of:
                yield from self._of_bins(name, whole, modifiers.get(whole, whole))

    def _of_bins(self, name: str, whole: str, new_whole: str | None) -> Iterator[tuple[str, str | None]]:
        """The part of a non-closure that one bin has alone."""
        for region in self.setup.regions:
            for b in range(len(region.bins)):
                if name == made_up.of_one_bin(whole, region.name, b):
                    channel = self.channels.get(region.name) or region.name
                    yield name, new_whole and made_up.of_one_bin(new_whole, channel, b)

    def _of_shapes(self) -> Iterator[tuple[str, str | None]]:
        for name, shape in self.setup.shapes.items():
            for item in shape_parameters(shape) if (new := self.modifiers.get(name)) else ():
                if item.kind is not Kind.THETA:
                    yield item.name, f"{new}{item.name.removeprefix(name)}"

    def _rename_within(self, entry: Json, key: str, where: str) -> None:
        """``entry[key]`` is by systematic."""
        if key in entry:
            entry[key] = _keys_renamed(entry[key], self.modifiers, where)

    def _in_formula(self, name: str) -> str:
        new = self.modifiers.get(name, name)
        if new is None:
            raise InputError(f"a formula uses {quote(name)}; fix that parameter, or prune the formula too")
        if new != name and not new.isidentifier():
            raise InputError(
                f"a formula uses {quote(name)}, so its new name must be of letters, digits and _"
            )
        return new

    def _edit_formula(self, text: str) -> str:
        new = {name: self._in_formula(name) for name in parameters_in(text)}
        return substituted(text, {old: name for old, name in new.items() if name != old})

    def edit_category(self, category: Json) -> None:
        for key in ("real_efficiency", "fake_efficiency"):
            if isinstance(efficiency := category[key], dict):
                self._rename_within(efficiency, "syst", f"category {quote(category['name'])}")
                if (name := own_parameter(category["name"], key)) in self.modifiers:
                    size = efficiency.pop("stat")
                    if new := self.modifiers[name]:
                        efficiency["syst"] = efficiency.get("syst", {}) | {new: size}

    def edit_section(self, section: Json) -> None:
        """The workspace itself, or its ``validation``."""
        for key in ("channels", "observations"):
            section[key] = _renamed(section[key], self.channels, "the workspace")
        for channel in section["channels"]:
            where = f"channel {quote(channel['name'])}"
            channel["samples"] = _renamed(channel["samples"], self.samples, where)
            if not channel["samples"]:
                raise InputError(f"{where} would have no sample left; prune it too")
            for sample in channel["samples"]:
                here = f"{where}, sample {quote(sample['name'])}"
                sample["modifiers"] = _renamed(sample["modifiers"], self.modifiers, here)
                self._rename_within(sample.get("loose_events", {}), "variations", here)
                for entry in sample["modifiers"]:
                    if entry["type"] == Formula.type:
                        entry["data"] = self._edit_formula(entry["data"])
                    elif entry["type"] == Quadratic.type:
                        entry["data"]["parameters"] = list(map(self._in_formula, entry["data"]["parameters"]))
                for shape in (entry for entry in sample["modifiers"] if entry["type"] in SHAPE_TYPES):
                    self._rename_within(shape["data"], "syst", here)
        for observation in (entry for entry in section["observations"] if "shared" in entry):
            others = [
                (entry, self.channels.get(entry["channel"], entry["channel"]))
                for entry in observation["shared"]
            ]
            observation["shared"] = [entry | {"channel": other} for entry, other in others if other]

    def edit_measurement(self, config: Json, gone: Collection[str]) -> None:
        config["poi"] = self.modifiers.get(config["poi"]) or config["poi"]
        settings: dict[str, Json] = {}
        for entry in config["parameters"]:
            name = self.modifiers.get(entry["name"], entry["name"])
            renamed = entry | {"name": name}
            if name and name not in gone and settings.setdefault(name, renamed) != renamed:
                raise InputError(f"the parameters that would be {quote(name)} have different settings")
        config["parameters"] = list(settings.values())
        pois = (self.modifiers.get(name, name) for name in config.pop("pois", ()))
        if left := list(dict.fromkeys(name for name in pois if name and name not in gone)):
            config |= {"pois": left} | ({"poi": left[0]} if config["poi"] in gone else {})
        for term in config.get("constraints", ()):
            term["formula"] = self._edit_formula(term["formula"])

    def edit_description(self, description: Json, gone: Collection[str]) -> None:
        for key, names in (("regions", self.regions), ("samples", self.samples)):
            if key in description:
                description[key] = _keys_renamed(description[key], names, "the description")
        for region in description.get("regions", {}).values():
            if "channels" in region:
                region["channels"] = list(
                    _keys_renamed(dict.fromkeys(region["channels"]), self.channels, "a region")
                )
            if "parent" in region:
                region["parent"] = self.regions.get(region["parent"], region["parent"])
            if "raised_by" in region:
                region["raised_by"] = _keys_renamed(region["raised_by"], self.samples, "a region")
        for unfolding in description.get("unfolded", {}).values():
            for key, names in (("pois", self.modifiers), ("samples", self.samples)):
                unfolding[key] = [names.get(name) or name for name in unfolding[key]]
        if "contours" in description:
            description["contours"] = [
                [self.modifiers.get(name) or name for name in pair] for pair in description["contours"]
            ]
        notes: Json = {}
        for old, note in description.pop("parameters", {}).items():
            if (name := self.modifiers.get(old, old)) and name not in gone:
                whole = (
                    {"part_of": self.modifiers.get(note["part_of"], note["part_of"])}
                    if "part_of" in note
                    else {}
                )
                notes.setdefault(name, note | whole)
        description |= {"parameters": notes} if notes else {}


def _whole_setup(spec: Json) -> Setup:
    """Without settings, which may no longer fit."""
    measurement = {"name": "", "config": {"poi": "", "parameters": []}}
    return read_setup(spec | {"measurements": [measurement]}, with_validation=True)


def edited(spec: Json, channels: NewNames, samples: NewNames, modifiers: NewNames) -> Json:
    spec = copy.deepcopy(without_repeats(spec, []))
    editor = _Editor(_whole_setup(spec), channels, samples, modifiers)
    for category in spec.get("categories", ()):
        editor.edit_category(category)
    editor.edit_section(spec)
    if not spec["channels"]:
        raise InputError("no channel would be left")
    if "validation" in spec:
        editor.edit_section(spec["validation"])
        if not spec["validation"]["channels"]:
            del spec["validation"]
    before = {editor.modifiers.get(name) or name for name in editor.setup.parameters}
    gone = before - _whole_setup(spec | {"description": {}}).parameters.keys()
    for measurement in spec["measurements"]:
        editor.edit_measurement(measurement["config"], gone)
    if "description" in spec:
        editor.edit_description(spec["description"], gone)
    return spec
