"""The full likelihood as a pyhf workspace, with one bin for each event category."""

import numpy as np

from fakemodel.errors import InputError
from fakemodel.frameworks.pyhf.measurements import pyhf_measurements
from fakemodel.frameworks.pyhf.shared_statistics import with_measured_factors
from fakemodel.objects.cells import Cells, all_cells, count_event_categories, labels, parse_labels
from fakemodel.objects.shapes import SHAPE_TYPES
from fakemodel.support.json_documents import Json
from fakemodel.workspace.by_weights.histogram_form import HistogramForm
from fakemodel.workspace.by_weights.pooling import Target
from fakemodel.workspace.exported import EXPORT_KEY, SOURCE_KEY, digest_of
from fakemodel.workspace.parameters import PART_KEY, PER_BIN_TYPES
from fakemodel.workspace.setup import Region, Setup

MAX_BINS = 50_000


def _possible_cells(setup: Setup, region: Region) -> Cells:
    """The event categories that some sample has a term for, or that are observed."""
    cells = all_cells([0], len(setup.categories), region.multiplicities)
    seen = set(labels(setup.counts.cells[region.holds(setup.counts.cells)], setup.categories))
    possible = np.array([label in seen for label in labels(cells, setup.categories)])
    for rows, own in cells.by_multiplicity():
        for shape in {sample.shape for sample in region.samples if sample.shape}:
            for _, _, factor in shape.assignments(own):
                possible[rows] |= factor > 0
    return cells[possible]


def _modifier(setup: Setup, region: Region, modifier: Json, layout: Json | None, per_bin: set[str]) -> Json:
    size = len(layout["event_categories"]) if layout else 1
    kind, data = modifier["type"], modifier["data"]
    if kind in SHAPE_TYPES:
        return modifier | {"data": data | {"layout": layout}}
    if kind == "nonclosure":
        assert layout and region.selection
        cells = parse_labels(layout["event_categories"], setup.categories)
        return modifier | {"data": data | {"tight": cells.passes(region.selection).tolist()}}
    if kind == "histosys":
        return modifier | {"data": {key: np.repeat(values, size).tolist() for key, values in data.items()}}
    if modifier["name"] in per_bin:
        item = setup.parameters[modifier["name"]]
        index = [item.first.get(region.name, 0) + b for b in range(len(region.bins))]
        return modifier | {
            "type": "perbin",
            "data": {"type": kind, "data": data, "index": index, "widths": item.widths.tolist()},
        }
    return modifier


def exported_spec(declared: Setup) -> Json:
    setup = HistogramForm(declared, Target.SIGNAL).setup
    size = len(setup.categories)
    needed = sum(len(r.bins) * count_event_categories(size, r.multiplicities) for r in setup.regions)
    if needed > MAX_BINS:
        raise InputError(
            f"pyhf would need {needed:,} bins, one per event category, and the limit is {MAX_BINS:,}. Use the "
            "native engine, which visits only the occupied ones; or reduce with Method C; or merge categories"
        )
    per_bin = {
        m["name"]
        for r in setup.regions
        if r.selection
        for s in r.samples
        for m in s.modifiers
        if m["type"] in PER_BIN_TYPES
    }
    channels, observations = [], []
    for region, channel, entry in zip(
        setup.regions, setup.spec["channels"], setup.observations(setup.counts)
    ):
        layout, names = None, [""]
        if region.selection:
            names = labels(_possible_cells(setup, region), setup.categories)
            layout = {
                "categories": setup.spec["categories"],
                "selection": region.selection.text,
                "event_categories": names,
            } | ({"merge_tight": True} if region.merged else {})
            entry["data"] = [counts.get(name, 0) for counts in entry["data"] for name in names]
        samples = [
            {key: value for key, value in sample.items() if key != PART_KEY}
            | {
                "data": np.repeat(sample["data"], len(names)).tolist(),
                "modifiers": [_modifier(setup, region, m, layout, per_bin) for m in sample["modifiers"]],
            }
            for sample in channel["samples"]
        ]
        channels.append({"name": region.name, "samples": samples})
        observations.append(entry)
    body: Json = {
        "channels": channels,
        "observations": observations,
        "measurements": pyhf_measurements(setup),
    }
    body = with_measured_factors(body, setup)
    if declared.has_weights:
        workspace = declared.spec | {"measurements": [declared.measurement]}
        body[SOURCE_KEY] = {"digest": digest_of(body), "workspace": workspace}
    elif "warnings" in declared.spec:
        body["warnings"] = declared.spec["warnings"]
    return {"version": "1.0.0", EXPORT_KEY: 1, **body}
