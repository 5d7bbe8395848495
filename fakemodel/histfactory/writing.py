"""The ``reduce`` and ``export`` commands: workspaces for pyhf."""

import numpy as np

from fakemodel.documents import Json
from fakemodel.errors import InputError
from fakemodel.files import PathLike
from fakemodel.histfactory.settings import pyhf_measurements
from fakemodel.inference.settings import MINIMIZERS
from fakemodel.methods.experiment import Experiment
from fakemodel.parallel import Pool
from fakemodel.records import log
from fakemodel.text import check_choice
from fakemodel.workspace.analysis import Analysis, Region
from fakemodel.workspace.cells import Cells, all_cells, count_event_categories, labels, parse_labels
from fakemodel.workspace.core import Workspace
from fakemodel.workspace.exported import EXPORT_KEY
from fakemodel.workspace.loading import PatchLike, WorkspaceLike, open_analysis
from fakemodel.workspace.parameters import PER_BIN_TYPES
from fakemodel.workspace.shapes import SHAPE_TYPES

MAX_BINS = 50_000


def _finish(spec: Json, warnings: list[str], output: PathLike | None) -> Workspace:
    workspace = Workspace(spec)
    for warning in warnings:
        log.warning(warning)
    if output is not None:
        workspace.save(output)
    return workspace


def reduce(
    workspace: WorkspaceLike,
    method: str = "C",
    *,
    output: PathLike | None = None,
    negative_background: bool = False,
    minimizer: str = "newton",
    measurement: str | None = None,
    patch: PatchLike = None,
    patch_name: str | None = None,
) -> Workspace:
    """A plain pyhf workspace: the tight count of each bin, and the fakes as Method A or C estimates them."""
    if method == "B":
        raise InputError("Method B keeps the full likelihood and has no reduced form; use A or C, or export")
    check_choice("method", method, ("A", "C"))
    check_choice("minimizer", minimizer, MINIMIZERS)
    experiment = Experiment(open_analysis(workspace, measurement, patch, patch_name), minimizer)
    spec = experiment.reduced(method, negative_background)
    warnings = list(experiment.analysis.warnings)
    if experiment.analysis.has_objects and method == "A":
        warnings += experiment.matrix.warnings()
    elif experiment.analysis.has_objects:
        from fakemodel.inference.diagnostics import diagnose

        warnings += diagnose(experiment.fit, 0, None, Pool(1))[1]
    return _finish(spec | {"measurements": pyhf_measurements(Analysis(spec))}, warnings, output)


def _possible_cells(analysis: Analysis, region: Region) -> Cells:
    """The event categories that some sample has a term for, or that are observed."""
    cells = all_cells([0], len(analysis.categories), region.multiplicities)
    seen = set(labels(analysis.counts.cells[region.holds(analysis.counts.cells)], analysis.categories))
    possible = np.array([label in seen for label in labels(cells, analysis.categories)])
    for rows, own in cells.by_multiplicity():
        for shape in {sample.shape for sample in region.samples if sample.shape}:
            for _, _, factor in shape.assignments(own):
                possible[rows] |= factor > 0
    return cells[possible]


def _modifier(
    analysis: Analysis, region: Region, modifier: Json, layout: Json | None, per_bin: set[str]
) -> Json:
    size = len(layout["event_categories"]) if layout else 1
    kind, data = modifier["type"], modifier["data"]
    if kind in SHAPE_TYPES:
        return modifier | {"data": data | {"layout": layout}}
    if kind == "nonclosure":
        assert layout and region.selection
        cells = parse_labels(layout["event_categories"], analysis.categories)
        return modifier | {"data": data | {"tight": cells.passes(region.selection).tolist()}}
    if kind == "histosys":
        return modifier | {"data": {key: np.repeat(values, size).tolist() for key, values in data.items()}}
    if modifier["name"] in per_bin:
        item = analysis.parameters[modifier["name"]]
        index = [item.first.get(region.name, 0) + b for b in range(len(region.bins))]
        return modifier | {
            "type": "perbin",
            "data": {"type": kind, "data": data, "index": index, "widths": item.widths.tolist()},
        }
    return modifier


def exported_spec(analysis: Analysis) -> Json:
    size = len(analysis.categories)
    needed = sum(len(r.bins) * count_event_categories(size, r.multiplicities) for r in analysis.regions)
    if needed > MAX_BINS:
        raise InputError(
            f"pyhf would need {needed:,} bins, one per event category, and the limit is {MAX_BINS:,}. Use the "
            "native engine, which visits only the occupied ones; or reduce with Method C; or merge categories"
        )
    per_bin = {
        m["name"]
        for r in analysis.regions
        if r.selection
        for s in r.samples
        for m in s.modifiers
        if m["type"] in PER_BIN_TYPES
    }
    channels, observations = [], []
    for region, channel, entry in zip(
        analysis.regions, analysis.spec["channels"], analysis.observations(analysis.counts)
    ):
        layout, names = None, [""]
        if region.selection:
            names = labels(_possible_cells(analysis, region), analysis.categories)
            layout = {
                "categories": analysis.spec["categories"],
                "selection": region.selection.text,
                "event_categories": names,
            } | ({"merge_tight": True} if region.merged else {})
            entry["data"] = [counts.get(name, 0) for counts in entry["data"] for name in names]
        samples = [
            sample
            | {
                "data": np.repeat(sample["data"], len(names)).tolist(),
                "modifiers": [_modifier(analysis, region, m, layout, per_bin) for m in sample["modifiers"]],
            }
            for sample in channel["samples"]
        ]
        channels.append({"name": region.name, "samples": samples})
        observations.append(entry)
    body = {"channels": channels, "observations": observations, "measurements": pyhf_measurements(analysis)}
    return {"version": "1.0.0", EXPORT_KEY: 1, **body}


def export(
    workspace: WorkspaceLike,
    *,
    output: PathLike | None = None,
    measurement: str | None = None,
    patch: PatchLike = None,
    patch_name: str | None = None,
) -> Workspace:
    """The full likelihood with one bin per event category, for pyhf with our ``modifier_set()``."""
    analysis = open_analysis(workspace, measurement, patch, patch_name)
    return _finish(exported_spec(analysis), analysis.warnings, output)
