"""The regions of an analysis file, with their distributions and the maps that are measured in them."""

import dataclasses
import math
from collections import Counter
from typing import Any

import numpy as np

from fakemodel.analysis.file.checks import measured_entries
from fakemodel.analysis.file.systematic_checks import acts_in
from fakemodel.analysis.given.kinds import has_ntuples
from fakemodel.analysis.plan import MapMeasurement, RegionPlan
from fakemodel.efficiencies.named import parse_key
from fakemodel.ntuples.layout import as_list
from fakemodel.objects.axes import Axis
from fakemodel.support.json_documents import Json, Place, dumps


def _listed(edges: Any) -> Any:
    if not isinstance(edges, dict):
        return edges
    return [
        float(f"{edge:.15g}")
        for edge in np.linspace(edges["low"], edges["high"], int(edges["count"]) + 1).round(14)
    ]


def with_edges_listed(node: Any) -> Any:
    """The keys of an analysis, with a list in the place of each ``edges: {count, low, high}``."""
    if isinstance(node, dict):
        is_equal_bins = isinstance(node.get("edges"), dict) and node["edges"].keys() == {
            "count",
            "low",
            "high",
        }
        return {
            key: _listed(own) if key == "edges" and is_equal_bins else with_edges_listed(own)
            for key, own in node.items()
        }
    return list(map(with_edges_listed, node)) if isinstance(node, list) else node


def _selection_of(spec: Json, region: Json, has_objects: bool) -> str:
    """Where no objects are read, it only has to suit the events that stand in for the histograms."""
    if not has_ntuples(spec):
        return "2T"
    return str(region.get("selection", ">=0T")) if has_objects else "1T"


def _declared(region: Json, selection: str | None = None) -> RegionPlan:
    keys = ("cut", "role", "blind", "categories", "objects", "label")
    more = {key: region[key] for key in keys if key in region}
    if "objects" in region:
        more["objects"] = int(region["objects"])
    bins = as_list(region.get("bins")) or [{}]
    found = RegionPlan.of_bins(region["name"], selection or region.get("selection", ">=0T"), bins[-1], **more)
    if len(bins) == 1 or not all("edges" in own for own in bins):
        return found
    return found.with_axes(
        [Axis(list(map(float, own["edges"])), own.get("variable"), own.get("label")) for own in bins]
    )


def _distribution(parent: RegionPlan, entry: Json) -> RegionPlan:
    """It has the events within its region's bins."""
    cuts = [f"({parent.cut})"] if parent.cut else []
    for variable, edges in parent.binned:
        for comparison, edge in ((">=", edges[0]), ("<", edges[-1])):
            if math.isfinite(edge):
                cuts.append(f"({variable}) {comparison} {edge!r}")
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
        axes=(),
        merge=None,
    )


def regions_of(spec: Json, has_objects: bool) -> list[RegionPlan]:
    found = []
    for entry in spec["regions"]:
        if entry.get("role") != "measurement":
            region = _declared(entry, _selection_of(spec, entry, has_objects))
            region = dataclasses.replace(region, may_overlap=region.name in spec.get("best_of", ()))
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
