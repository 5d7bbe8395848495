"""Write a drawn analysis as ntuples, maps and an analysis file."""

import json
import math
from dataclasses import dataclass

import awkward as ak
import numpy as np
import pyarrow
import pyarrow.parquet
import uproot

from benchmarks.random_analyses.description import (
    GOOD_BLOCKS,
    LOOSE_ETA,
    LOOSE_PT,
    MAP_EDGES,
    MEASUREMENT_MET,
    eft_terms,
)

PREFIXES = {"el": "Electron_", "mu": "Muon_"}
FRIEND_BRANCHES = {"pileup": ("pileup", "pileup_up", "pileup_down"), "shifts": ("met_up", "theory_factors")}


@dataclass(frozen=True)
class Spelling:
    """Choices in writing an analysis that have no meaning."""

    files_per_sample: int = 1
    file_prefix: str = ""
    name_prefix: str = ""  # of samples and regions
    reverse_files: bool = False  # and friends
    reverse_entries: bool = False  # samples, regions, systematics and eras
    roundabout_paths: bool = False


def write_analysis(analysis, folder, spelling):
    """Returns the path of the analysis file."""
    (folder / "friends").mkdir(parents=True)
    order = -1 if spelling.reverse_entries else 1
    samples = [_write_sample(analysis, sample, folder, spelling) for sample in analysis.samples]
    regions = [_region_entry(region, folder, spelling) for region in analysis.regions]
    if analysis.measures_maps:
        regions.append(_measurement_entry(analysis, spelling))
    systematics = [_systematic_entry(systematic, spelling) for systematic in analysis.systematics]
    if analysis.nonclosure:
        systematics.append({"name": "nonclosure", "samples": ["fakes"], "up": analysis.nonclosure})
    content = {
        "fakemodel_analysis": 1,
        "layout": _write_layout(analysis, folder),
        "flips": _write_flips(analysis.flips, folder) if analysis.flips else None,
        "drop_invalid": analysis.drop_invalid,
        "samples": samples[::order],
        "regions": regions[::order],
        "systematics": systematics[::order],
        "parameters": [
            {"name": "c", "value": sample.coupling, "bounds": [-3, 3]}
            for sample in analysis.samples
            if sample.coupling
        ],
    }
    if not all(era.maps for era in analysis.eras):
        content["efficiencies"] = _write_maps(analysis.maps, folder, "maps.csv", spelling)
    if len(analysis.eras) > 1:
        content["eras"] = [_era_entry(era, folder, spelling) for era in analysis.eras][::order]
    else:
        content["luminosity"] = analysis.eras[0].luminosity
    path = folder / "analysis.json"
    path.write_text(json.dumps(_given(content), indent=1))
    return path


def _given(entry):
    return {key: value for key, value in entry.items() if value}


def _edges(edges):
    return [edge if math.isfinite(edge) else "inf" for edge in edges]


def _write_layout(analysis, folder):
    loose = f"pt > {LOOSE_PT} and abs(eta) < {LOOSE_ETA}"
    layout = {
        "tree": "Events",
        "objects": [
            {"flavour": flavour, "prefix": prefix, "loose": loose, "tight": "isolated == 1"}
            for flavour, prefix in PREFIXES.items()
        ],
    }
    if analysis.needs_trigger:
        layout["cut"] = "triggered == 1"
    if analysis.has_good_runs:
        (folder / "golden.json").write_text(json.dumps({era.name: [GOOD_BLOCKS] for era in analysis.eras}))
        layout["good_runs"] = "golden.json"
    return layout


def _table_rows(values):
    """The edges and the value of each bin, as CSV."""
    edges = [edge if math.isfinite(edge) else "" for edge in MAP_EDGES]
    return [f"{low},{high},{value}" for low, high, value in zip(edges, edges[1:], values)]


def _write_maps(maps, folder, table_name, spelling):
    entry = {}
    rows = []
    for (kind, flavour), drawn in maps.items():
        if drawn.source == "number":
            source = drawn.values[0]
        elif drawn.source == "measured":
            source = {"measured_in": spelling.name_prefix + "measurement", "bins": {"pt": _edges(MAP_EDGES)}}
        else:
            rows += [f"{flavour},{kind},{row},0.01" for row in _table_rows(drawn.values)]
            source = f"./{table_name}" if spelling.roundabout_paths and flavour == "el" else table_name
        entry[f"{kind}.{flavour}"] = source
    if rows:
        (folder / table_name).write_text("\n".join(["flavour,kind,pt_low,pt_high,value,stat", *rows]))
    return entry


def _write_flips(flips, folder):
    if flips.source == "number":
        return {"efficiencies": flips.values[0], "uncertainty": 0.3}
    rows = [f"el,{row}" for row in _table_rows(flips.values)] + [f"mu,{row}" for row in _table_rows((0, 0))]
    (folder / "flips.csv").write_text("\n".join(["flavour,pt_low,pt_high,value", *rows]))
    return {"efficiencies": "flips.csv", "uncertainty": 0.3}


def _era_entry(era, folder, spelling):
    maps = _write_maps(era.maps or {}, folder, f"maps_{era.name}.csv", spelling)
    return _given(
        {"name": era.name, "luminosity": era.luminosity, "efficiencies": maps, "flips": era.flip_rate}
    )


def _region_entry(region, folder, spelling):
    cut = "met >= {} and met < {}".format(*region.met_range)
    entry = {
        "name": spelling.name_prefix + region.name,
        "role": region.role,
        "selection": region.selection.text,
        "cut": f"{cut} and {region.cut.text}" if region.cut else cut,
        "bins": region.variable and {"variable": region.variable.text, "edges": _edges(region.edges)},
        "objects": region.objects,
        "blind": region.blind,
        "efficiencies": _write_maps(region.maps, folder, f"maps_{region.name}.csv", spelling),
    }
    return _given(entry)


def _measurement_entry(analysis, spelling):
    entry = {
        "name": spelling.name_prefix + "measurement",
        "role": "measurement",
        "cut": f"met < {MEASUREMENT_MET}",
        "probe": analysis.probe and analysis.probe.text,
    }
    return _given(entry)


def _systematic_entry(systematic, spelling):
    entry = {
        "name": systematic.name,
        "up": systematic.up and systematic.up.entry,
        "down": systematic.down and systematic.down.entry,
        "samples": [spelling.name_prefix + name for name in systematic.samples or ()],
        "regions": [spelling.name_prefix + name for name in systematic.regions or ()],
        "eras": systematic.eras,
        "smooth": systematic.smooth,
        "symmetrise": systematic.symmetrise,
        "shape_only": systematic.shape_only,
    }
    if weight_set := systematic.weight_set:
        entry["set"] = _given(
            {
                "factors": "theory_factors",
                "combine": weight_set.combine,
                "members": weight_set.members,
                "alpha_s": weight_set.alpha_s,
            }
        )
        if weight_set.central is not None:
            entry["set"]["central"] = weight_set.central
    return _given(entry)


def _write_sample(analysis, sample, folder, spelling):
    has_eras = len(analysis.eras) > 1
    parts = spelling.files_per_sample
    order = -1 if spelling.reverse_files else 1
    stems = [f"{spelling.file_prefix}{sample.name}_{{era}}_{part}" for part in range(parts)]
    for era, events in sample.events.items():
        for part, stem in enumerate(stems):
            events_of_file = events[part * len(events) // parts : (part + 1) * len(events) // parts]
            _write_file(sample, era, events_of_file, folder, stem.format(era=era), share=1 / parts)
    if not has_eras:
        stems = [stem.format(era=analysis.eras[0].name) for stem in stems]
    detour = "friends/../" if spelling.roundabout_paths else ""
    entry = {
        "name": spelling.name_prefix + sample.name,
        "role": sample.role,
        "files": [f"{detour}{stem}.{sample.file_format}" for stem in stems][::order],
        "cut": "matched == 1" if sample.only_matched else None,
        "cross_section": sample.cross_section,
    }
    if sample.role != "data":
        entry["weight"] = f"{sample.scale} * genWeight * pileup"
    if sample.coupling:
        entry["eft"] = {"coefficients": "eft_terms", "parameters": ["c"]}
    if sample.truth_edges:
        entry["truth"] = {"variable": "event", "edges": sample.truth_edges}
    if sample.has_friends:
        entry["friends"] = [f"friends/{{stem}}_{name}.root:Friends" for name in FRIEND_BRANCHES][::order]
    if sample.has_runs_tree:
        entry["sum_of_weights"] = {"tree": "Runs", "branch": "genEventSumw"}
    elif sample.sum_of_weights and has_eras:
        entry["sum_of_weights"] = {"eras": sample.sum_of_weights}
    elif sample.sum_of_weights:
        entry["sum_of_weights"] = sample.sum_of_weights[analysis.eras[0].name]
    return _given(entry)


def _write_file(sample, era, events, folder, stem, share):
    """``share`` is the file's part of the sum of weights."""
    branches = _branches(events, is_simulated=sample.role != "data")
    if sample.file_format == "parquet":
        pyarrow.parquet.write_table(pyarrow.table(branches), folder / f"{stem}.parquet")
        return
    if sample.has_friends:
        for friend, names in FRIEND_BRANCHES.items():
            moved = {name: branches.pop(name) for name in names}
            _write_trees(folder / "friends" / f"{stem}_{friend}.root", {"Friends": moved})
    trees = {"Events": branches}
    if sample.has_runs_tree:
        trees["Runs"] = {"genEventSumw": [part * share * sample.sum_of_weights[era] for part in (0.25, 0.75)]}
    _write_trees(folder / f"{stem}.root", trees)


def _write_trees(path, trees):
    with uproot.recreate(path, compression=None) as file:
        for name, branches in trees.items():
            arrays = {
                branch: ak.Array(values) if isinstance(values[0], list) else np.array(values)
                for branch, values in branches.items()
            }
            file.mktree(name, arrays)


def _branches(events, is_simulated):
    rows = [_row(event, is_simulated) for event in events]
    return {name: [row[name] for row in rows] for name in rows[0]}


def _row(event, is_simulated):
    row = {
        "run": event.run,
        "luminosityBlock": event.block,
        "event": event.number,
        "met": event.met,
        "ht_NOSYS": event.ht,
        "triggered": int(event.triggered),
        "Jet_pt": list(event.jet_pts),
    }
    for flavour, prefix in PREFIXES.items():
        leptons = [lepton for lepton in event.leptons if lepton.flavour == flavour]
        row[prefix + "pt"] = [lepton.pt for lepton in leptons]
        row[prefix + "eta"] = [lepton.eta for lepton in leptons]
        row[prefix + "charge"] = [lepton.charge for lepton in leptons]
        row[prefix + "isolated"] = [int(lepton.tight) for lepton in leptons]
    if is_simulated:
        row |= {
            "met_up": event.met_up,
            "ht_JES__1up": event.ht_up,
            "matched": int(event.matched),
            "genWeight": event.generator_weight,
            "eft_terms": eft_terms(event),
            "pileup": event.pileup,
            "pileup_up": event.pileup_up,
            "pileup_down": event.pileup_down,
            "theory_factors": list(event.theory_factors),
        }
    return row
