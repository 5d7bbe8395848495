"""The regions of an analysis file, with their distributions and the maps that are measured in them."""

import dataclasses
import math
from collections import Counter

from fakemodel.analysis.file.checks import measured_entries
from fakemodel.analysis.file.systematic_checks import acts_in
from fakemodel.analysis.plan import MapMeasurement, RegionPlan
from fakemodel.efficiencies.named import parse_key
from fakemodel.support.json_documents import Json, Place, dumps


def _declared(region: Json) -> RegionPlan:
    keys = ("cut", "role", "blind", "categories", "objects", "label")
    more = {key: region[key] for key in keys if key in region}
    if "objects" in region:
        more["objects"] = int(region["objects"])
    return RegionPlan.binned(region["name"], region.get("selection", ">=0T"), region.get("bins", {}), **more)


def _distribution(parent: RegionPlan, entry: Json) -> RegionPlan:
    """It has the events within its region's bins."""
    cuts = [f"({parent.cut})"] if parent.cut else []
    for comparison, edge in ((">=", parent.edges[0]), ("<", parent.edges[-1])):
        if math.isfinite(edge):
            cuts.append(f"({parent.variable}) {comparison} {edge!r}")
    return dataclasses.replace(
        parent,
        name=f"{parent.name}/{entry['name']}",
        parent=parent.name,
        role="validation",
        categories="loose",
        cut=" and ".join(cuts) or None,
        variable=entry["variable"],
        edges=[float(edge) for edge in entry["edges"]],
        axis_label=entry.get("label"),
        notes_overflow=False,
    )


def regions_of(spec: Json) -> list[RegionPlan]:
    found = []
    for entry in spec["regions"]:
        if entry.get("role") != "measurement":
            region = _declared(entry)
            found += [region, *(_distribution(region, own) for own in entry.get("distributions", ()))]
    return found


def measurement_key(key: str, entry: Json) -> str:
    return dumps([key, entry])


def _eras_using(spec: Json, place: Place) -> list[str]:
    """The eras that take the maps at this place."""
    eras = spec.get("eras", [{"name": ""}])
    if place[0] == "eras":
        eras = [eras[place[1]]]
    elif place[0] == "efficiencies":
        eras = [era for era in eras if not era.get("efficiencies")]
    elif place[0] == "systematics":
        eras = [era for era in eras if acts_in(spec["systematics"][place[1]], "eras", str(era["name"]))]
    return [str(era["name"]) for era in eras]


def measurements_of(spec: Json) -> dict[str, RegionPlan]:
    """By ``measurement_key``. A fake factor is measured as the efficiency that it stands for."""
    declared, found = {region["name"]: region for region in spec["regions"]}, dict[str, RegionPlan]()
    eras: dict[str, list[str]] = {}
    for place, entry in measured_entries(spec):
        eras.setdefault(measurement_key(str(place[-1]), entry), []).extend(_eras_using(spec, place))
    repeats = Counter[str]()
    for place, entry in measured_entries(spec):
        if (identity := measurement_key(str(place[-1]), entry)) in found or not eras[identity]:
            continue
        key, region = parse_key(str(place[-1])), declared[entry["measured_in"]]
        axes = {name: [float(edge) for edge in edges] for name, edges in entry.get("bins", {}).items()}
        kind = "real" if key.kind == "real" else "fake"
        wanted = MapMeasurement(
            kind, key.flavour, axes, region.get("probe"), entry.get("samples", ()), eras[identity]
        )
        name = f"{region['name']}/{kind}.{key.flavour}"
        repeats[name] += 1
        name += f"#{repeats[name]}" if repeats[name] > 1 else ""
        found[identity] = dataclasses.replace(
            _declared(region), name=name, parent=region["name"], measurement=wanted
        )
    return found
