"""Reading back the file that ``export`` writes, with its one bin per event category."""

import hashlib
import json
from typing import Any

from fakemodel.errors import Problem, ValidationError
from fakemodel.objects.shapes import SHAPE_TYPES
from fakemodel.support.json_documents import Json, Place, describe, normalise
from fakemodel.support.schema import check_schema, version_problems

EXPORT_KEY = "fakemodel_export"
SOURCE_KEY = (
    "source"  # the default likelihood is exported as histograms, from which Method A could not be redone
)


def digest_of(export: Json) -> str:
    parts = [export[key] for key in ("channels", "observations", "measurements")]
    return hashlib.sha256(json.dumps(normalise(parts, ""), sort_keys=True).encode()).hexdigest()


class _Folder:
    def __init__(self, document: Json, source: str) -> None:
        self.document, self.source = document, source
        self.problems: list[Problem] = []
        self.categories: list[Json] | None = None

    def fault(self, place: Place, message: str) -> None:
        self.problems.append(Problem(describe(self.document, place), message, self.source))

    def per_bin(self, values: list[float], size: int, place: Place) -> list[float]:
        """One value per original bin, from a list that repeats it for ``size`` event categories."""
        folded = values[::size]
        if values != [value for value in folded for _ in range(size)]:
            self.fault(place, f"must repeat each bin's tight yield for its {size} event categories")
        return folded

    def layout(self, channel: Json, place: Place) -> Json | None:
        layouts = [
            modifier["data"]["layout"]
            for sample in channel["samples"]
            for modifier in sample["modifiers"]
            if modifier["type"] in SHAPE_TYPES
        ]
        if not layouts:
            return None
        first: Json = layouts[0]
        self.categories = self.categories or first["categories"]
        if any(layout != first for layout in layouts) or first["categories"] != self.categories:
            self.fault(place, "the shapes' layouts differ; edit the original workspace and export it again")
        if len(set(first["event_categories"])) != len(first["event_categories"]):
            self.fault(place, "the layout lists an event category twice")
        return first

    def modifier(self, modifier: Json, size: int, place: Place) -> Json:
        kind, data = modifier["type"], modifier["data"]
        if kind in (*SHAPE_TYPES, "nonclosure"):
            return modifier | {
                "data": {k: value for k, value in data.items() if k not in ("layout", "tight")}
            }
        if kind == "perbin":
            return modifier | {"type": data["type"], "data": data["data"]}
        if kind == "histosys":
            return modifier | {"data": {key: self.per_bin(v, size, (*place, key)) for key, v in data.items()}}
        if size > 1 and kind in ("shapefactor", "shapesys", "staterror"):
            self.fault(place, f'a {kind} would act on each event category alone; use type "perbin"')
        return modifier

    def sample(self, sample: Json, size: int, place: Place) -> Json:
        modifiers = [
            self.modifier(m, size, (*place, "modifiers", i)) for i, m in enumerate(sample["modifiers"])
        ]
        return sample | {"data": self.per_bin(sample["data"], size, (*place, "data")), "modifiers": modifiers}

    def observation(self, entry: Json, names: list[str], place: Place) -> Json:
        data: list[Any] = entry["data"]
        if len(data) % len(names):
            self.fault((*place, "data"), f"{len(data)} counts for {len(names)} event categories per bin")
        rows = [data[start : start + len(names)] for start in range(0, len(data), len(names))]
        return entry | {"data": [{name: n for name, n in zip(names, row) if n} for row in rows]}


def fold_export(document: Json, source: str) -> Json:
    """The workspace that an export describes."""
    if newer := version_problems(document, EXPORT_KEY, source):
        raise ValidationError(newer)
    check_schema(document, "export", source)
    original = document.get(SOURCE_KEY, {})
    if original and original["digest"] == digest_of(document):
        return dict(original["workspace"])
    folder = _Folder(document, source)
    channels, names = [], {}
    for c, channel in enumerate(document["channels"]):
        layout = folder.layout(channel, ("channels", c))
        size = len(layout["event_categories"]) if layout else 1
        samples = [
            folder.sample(s, size, ("channels", c, "samples", i)) for i, s in enumerate(channel["samples"])
        ]
        channels.append(channel | {"samples": samples})
        if layout:
            channels[-1] |= {key: layout[key] for key in ("selection", "merge_tight") if key in layout}
            names[channel["name"]] = layout["event_categories"]
    observations = [
        folder.observation(entry, names[entry["name"]], ("observations", i))
        if entry["name"] in names
        else entry
        for i, entry in enumerate(document["observations"])
    ]
    if folder.problems:
        raise ValidationError(folder.problems)
    spec: Json = {"version": "1.0.0", "fakemodel": 1}
    if warnings := original.get("workspace", document).get("warnings"):
        spec["warnings"] = warnings
    if folder.categories:
        spec["categories"] = folder.categories
    return spec | {
        "channels": channels,
        "observations": observations,
        "measurements": document["measurements"],
    }
