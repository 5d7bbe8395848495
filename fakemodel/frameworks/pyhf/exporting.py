"""The full likelihood as a pyhf workspace, with one bin for each event category."""

import numpy as np

from fakemodel.errors import InputError
from fakemodel.frameworks.pyhf.measurements import with_settings_for_pyhf
from fakemodel.frameworks.pyhf.shared_statistics import with_measured_factors
from fakemodel.model.by_weights.histogram_form import HistogramForm
from fakemodel.model.by_weights.pooling import Target
from fakemodel.model.channels import Region
from fakemodel.model.modifier import Function, Modifier
from fakemodel.model.modifiers.histosys import HistoSys
from fakemodel.model.modifiers.nonclosure import NonClosure
from fakemodel.model.modifiers.normfactor import NormFactor
from fakemodel.model.modifiers.normsys import NormSys
from fakemodel.model.modifiers.shapefactor import ShapeFactor
from fakemodel.model.modifiers.shapes import ShapeModifier
from fakemodel.model.modifiers.staterror import StatError
from fakemodel.model.parameters import PER_BIN_KINDS, Kind
from fakemodel.model.setup import Setup
from fakemodel.objects.categories import category_to_json
from fakemodel.objects.cells import Cells, all_cells, count_event_categories, labels, parse_labels
from fakemodel.support.json_documents import Json
from fakemodel.support.wording import quote
from fakemodel.workspace.exported import EXPORT_KEY, SOURCE_KEY, digest_of
from fakemodel.workspace.writing import measurement_json, observation_json, workspace_json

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


def _modifier(
    setup: Setup, region: Region, modifier: Modifier, layout: Json | None, per_bin: set[str]
) -> Json:
    entry = modifier.to_json()
    if isinstance(modifier, ShapeModifier):
        return entry | {"data": modifier.data | {"layout": layout}}
    if isinstance(modifier, NonClosure):
        assert layout and region.selection
        cells = parse_labels(layout["event_categories"], setup.categories)
        return entry | {"data": modifier.data | {"tight": cells.passes(region.selection).tolist()}}
    if isinstance(modifier, HistoSys):
        size = len(layout["event_categories"]) if layout else 1
        return HistoSys(modifier.name, modifier.hi.repeat(size), modifier.lo.repeat(size)).to_json()
    if modifier.name in per_bin:
        item = setup.parameters[modifier.name]
        index = [item.first.get(region.name, 0) + b for b in range(len(region.bins))]
        data = {"type": modifier.type, "data": modifier.data, "index": index, "widths": item.widths.tolist()}
        return entry | {"type": "perbin", "data": data}
    if not isinstance(modifier, NormFactor | ShapeFactor | NormSys | StatError | Function):
        raise InputError(f"pyhf has nothing like the {modifier.type} {quote(modifier.name)}; prune it")
    return entry


def _channel(setup: Setup, region: Region, per_bin: set[str]) -> tuple[Json, Json]:
    """With its observation."""
    observation = observation_json(region, setup.categories)
    layout, names = None, [""]
    if region.selection:
        names = labels(_possible_cells(setup, region), setup.categories)
        layout = {
            "categories": list(map(category_to_json, setup.category_table.categories)),
            "selection": region.selection.text,
            "event_categories": names,
        } | ({"merge_tight": True} if region.merged else {})
        observation["data"] = [counts.get(name, 0) for counts in observation["data"] for name in names]
    samples = [
        {"name": sample.name}
        | ({"role": "fake"} if sample.is_fake else {})
        | {
            "data": sample.data.repeat(len(names)).tolist(),
            "modifiers": [_modifier(setup, region, m, layout, per_bin) for m in sample.modifiers],
        }
        for sample in region.samples
    ]
    return {"name": region.name, "samples": samples}, observation


def exported_spec(declared: Setup) -> Json:
    """With the keys that are ours."""
    if declared.constraints:
        raise InputError("pyhf cannot hold a constraint on a formula; use reduce with the format combine")
    setup = HistogramForm(declared, Target.SIGNAL).setup
    for name in (name for name in setup.in_formulas if setup.parameters[name].kind is not Kind.NORMFACTOR):
        raise InputError(f"pyhf takes only free parameters in a formula, and {quote(name)} is constrained")
    size = len(setup.categories)
    needed = sum(len(r.bins) * count_event_categories(size, r.multiplicities) for r in setup.regions)
    if needed > MAX_BINS:
        raise InputError(
            f"pyhf would need {needed:,} bins, one per event category, and the limit is {MAX_BINS:,}. Use the "
            "native engine, which visits only the occupied ones; or reduce with Method C; or merge categories"
        )
    with_objects = (sample for region, sample in setup.samples() if region.selection)
    per_bin = {m.name for sample in with_objects for m in sample.modifiers if m.kind in PER_BIN_KINDS}
    setup = with_measured_factors(with_settings_for_pyhf(setup))
    channels, observations = zip(*(_channel(setup, region, per_bin) for region in setup.regions))
    body: Json = {
        "channels": list(channels),
        "observations": list(observations),
        "measurements": [measurement_json(setup)],
    }
    if declared.has_weights:
        body[SOURCE_KEY] = {"digest": digest_of(body), "workspace": workspace_json(declared)}
    elif declared.doubts:
        body["warnings"] = list(declared.doubts)
    return {"version": "1.0.0", EXPORT_KEY: 1, **body}
