"""From an analysis to its plan. This opens the layout and the maps, and finds the files of events."""

import itertools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from fakemodel.analysis.file.checks import expressions_of, has_fakes, has_maps, selection_faults
from fakemodel.analysis.file.document import Document
from fakemodel.analysis.file.lost_vetoes import lost_vetoes
from fakemodel.analysis.file.maps import MapPlanner, MeasuredMaps, source_of
from fakemodel.analysis.file.regions import measurements_of, regions_of
from fakemodel.analysis.file.samples import SamplePlanner, is_plain_factor, weight_set_of
from fakemodel.analysis.file.size import check_plan_size
from fakemodel.analysis.file.systematic_checks import named, samples_of, unvaried_samples, varies_maps
from fakemodel.analysis.given.kinds import LOOSE_KEY, has_loose_histograms, has_ntuples, is_given
from fakemodel.analysis.given.reading import HistogramReader
from fakemodel.analysis.given.samples import GivenSample
from fakemodel.analysis.measurements.eft import with_couplings
from fakemodel.analysis.measurements.parameters import Parameters, normfactor_texts
from fakemodel.analysis.measurements.unfolding import truth_parts, truth_samples, unfolding_of
from fakemodel.analysis.plan import (
    DOWN,
    POI,
    UP,
    EntryError,
    Era,
    Files,
    Plan,
    RegionPlan,
    SamplePlan,
    Systematic,
)
from fakemodel.efficiencies.categories import Categories
from fakemodel.efficiencies.maps import mirrored
from fakemodel.errors import InputError, ValidationError
from fakemodel.model.description import FLIPS, Description
from fakemodel.ntuples.expressions import check_expression
from fakemodel.ntuples.inputs import check_friends, inputs_of
from fakemodel.ntuples.layout import Layout
from fakemodel.ntuples.selecting.flips import load_flips
from fakemodel.support.files import source_name
from fakemodel.support.json_documents import Json, Place
from fakemodel.support.root.histograms import HistogramFiles
from fakemodel.support.wording import listing, quote


def _layout(analysis: Document, era: str) -> Layout:
    given = analysis.spec.get("layout")
    if isinstance(given, str):
        with analysis.at("layout"):
            layout = Layout(analysis.path(given, era), era=era)
    else:

        def error(faults: list[tuple[Place, str]]) -> ValidationError:
            return analysis.error(*((("layout", *place), text) for place, text in faults))

        layout = Layout(given, analysis.folder, era, error)
    if layout.bins:
        raise analysis.error((("layout",), "bins belong to a region"))
    for place, text in expressions_of(analysis.spec):
        with analysis.at(*place):
            check_expression(text, layout.corrections)
    return layout


def _flips(analysis: Document, index: int, era: str, warnings: list[str]) -> Categories | None:
    if "flips" not in analysis.spec:
        return None
    entry = analysis.eras[era]
    with analysis.at(*(("eras", index, "flips") if "flips" in entry else ("flips", "efficiencies"))):
        source = source_of(analysis, entry.get("flips", analysis.spec["flips"]["efficiencies"]), era)
        flips, found = load_flips(source, analysis.spec.get("bad_bins", "error"))
    warnings += found
    return flips


def _regions(analysis: Document, layout: Layout, histograms: HistogramReader) -> list[RegionPlan]:
    spec = analysis.spec
    entries = {
        entry["name"]: (i, entry)
        for i, entry in enumerate(spec["regions"])
        if entry.get("role") != "measurement"
    }
    faults = [
        fault
        for i, own in entries.values()
        for fault in selection_faults(("regions", i), spec, own, layout.has_objects)
    ]
    if faults:
        raise analysis.error(*faults)
    regions = regions_of(spec, layout.has_objects)
    for region in regions if has_loose_histograms(spec) else ():
        fewest = next(filter(region.selection.admits, itertools.count(1)))
        if region.selection.counts.by_tight(fewest)[:-1].any():
            cause = (
                "with loose histograms, it must ask for a number of tight objects that a loose event fails"
            )
            raise analysis.error((("regions", entries[region.name][0], "selection"), cause))
    if has_ntuples(spec):
        return regions
    with with_lines(analysis):
        return [histograms.with_edges(region, entries[region.name][1]) for region in regions]


def _eras(
    analysis: Document,
    layouts: dict[str, Layout],
    regions: list[RegionPlan],
    measured: MeasuredMaps | None,
    warnings: list[str],
) -> list[Era]:
    sets = {}
    if has_maps(analysis.spec):
        declared = [region for region in regions if not region.parent]
        sets = MapPlanner(analysis, measured).sets(declared, next(iter(layouts.values())).gev)
    warnings += [
        text for by_region in sets.values() for own in by_region.values() for text in own.maps.warnings
    ]
    return [
        Era(era, layout, sets.get(era, {}), _flips(analysis, i, era, warnings))
        for i, (era, layout) in enumerate(layouts.items())
    ]


def _check_repeats(analysis: Document, samples: list[SamplePlan]) -> None:
    """Two simulations may share a file if their cuts or weights differ. Data samples and eras never do."""
    by_cut: dict[object, list[Any]] = {}
    for i, sample in enumerate(samples):
        how = () if sample.role == "data" else (sample.parts[0].cut, sample.parts[0].weight)
        key = (sample.name if sample.role in ("signal", "closure") else sample.role, *how)
        if sample.parts[0].given is not None:
            continue
        by_cut.setdefault(key, []).extend(file for part in sample.parts for file in part.inputs)
        with analysis.at("samples", i, "files"):
            inputs_of(by_cut[key])
            check_friends(file for part in sample.parts for file in part.inputs)


def _caught_files(samples: list[SamplePlan]) -> Iterator[str]:
    """A pattern may catch the file of another sample, as ``tt_*.root`` does ``tt_H.root``. Samples that have all
    their files in common are meant to."""
    files = {
        sample.name: {(file.identity, file.tree): file for part in sample.parts for file in part.inputs}
        for sample in samples
        if sample.role != "closure"
    }
    owners: dict[object, list[str]] = {}
    for name, of_sample in files.items():
        for key in of_sample:
            owners.setdefault(key, []).append(name)
    for name, of_sample in files.items():
        for key, file in of_sample.items():
            others = (
                other for other in owners[key] if file.is_matched and len(files[other]) < len(of_sample)
            )
            if other := next(others, None):
                yield (
                    f"sample {quote(name)}: its pattern also matches {source_name(file.path)} of the sample "
                    f"{quote(other)}, so those events count in both; narrow the pattern if that is not meant"
                )
                break


def _samples(
    analysis: Document,
    parameters: Parameters,
    eras: list[Era],
    given: Callable[[int, SamplePlanner], Files],
    warnings: list[str],
) -> list[SamplePlan]:
    settings = parameters.measurement().settings
    planners, samples = [SamplePlanner(analysis, era, warnings) for era in eras], []
    for i, sample in enumerate(analysis.spec["samples"]):
        found = (given(i, planner) if is_given(sample) else planner.files(i, sample) for planner in planners)
        parts = list(filter(None, found))
        lacking = sorted(set(analysis.eras) - {files.era.name for files in parts})
        if lacking and sample.get("role") != "data":
            names = listing(map(quote, lacking))
            warnings.append(
                f"sample {quote(sample['name'])} has no files, and so no events, in the era {names}"
            )
        if couplings := sample.get("eft", {}).get("parameters", ()):
            values = np.ravel([settings[name].inits for name in couplings]).tolist()
            parts = [with_couplings(files, sample["eft"]["coefficients"], values) for files in parts]
        more = {key: sample.get(key) for key in ("label", "colour", "group", "point", "cross_section_error")}
        role, factors = sample.get("role", "background"), parameters.factors_of(sample)
        samples.append(SamplePlan(sample["name"], role, parts, factors, couplings, **more))
    _check_repeats(analysis, samples)
    warnings += _caught_files(samples)
    regions = [region["name"] for region in analysis.spec["regions"]]
    return [
        part
        for whole, sample in zip(samples, analysis.spec["samples"])
        for part in (truth_parts(whole, sample, regions) if "truth" in sample else [whole])
    ]


def _systematic(spec: Json, entry: Json) -> Systematic:
    factors = None
    if is_plain_factor(entry):
        up, down = mirrored(1, entry.get(UP), entry.get(DOWN))
        if entry.get("symmetrise"):
            up, down = (up - down) / 2, (down - up) / 2
        factors = max(1 + up, 0.001), max(1 + down, 0.001)
    options = ("regions", "measured_in", "shape_only", "symmetrise", "smooth", "group")
    parts = {sample["name"]: truth_samples(sample) for sample in spec["samples"]}
    return Systematic(
        entry["name"],
        [part for name in samples_of(spec, entry) for part in parts.get(name) or [name]],
        factors=factors,
        weight_set=weight_set_of(entry),
        **{key: entry[key] for key in options if key in entry},
    )


def _oddities(spec: Json, regions: list[RegionPlan], measurements: list[RegionPlan]) -> Iterator[str]:
    if "flips" in spec and not any("SS" in region.selection.signs for region in regions):
        yield "no region's selection has SS, so there are no flips"
    has_objects = has_ntuples(spec) and any("selection" in region for region in spec["regions"])
    if (
        has_objects
        and not has_fakes(spec)
        and named(spec, "samples", "background")
        and not normfactor_texts(spec)
    ):
        yield "there are neither efficiencies nor a normfactor, so any fakes are taken from simulation as they are"
    backgrounds = [sample for sample in spec["samples"] if sample.get("role", "background") == "background"]
    if has_loose_histograms(spec) and (
        lacking := [quote(own["name"]) for own in backgrounds if LOOSE_KEY not in own]
    ):
        yield f"{listing(lacking)}: without {LOOSE_KEY}, their loose events count as fakes"
    for entry in spec.get("systematics", ()):
        if others := listing(map(quote, unvaried_samples(spec, entry))):
            yield f"the systematic {quote(entry['name'])} cannot vary {others}; list its samples if that is meant"
    for name in set(named(spec, "regions", "measurement")) - {region.parent for region in measurements}:
        yield f"no map is measured in the region {quote(name)}"
    with_own_maps = [region["name"] for region in spec["regions"] if region.get("efficiencies")]
    for entry in spec.get("systematics", ()) if with_own_maps else ():
        if varies_maps(entry) and "regions" not in entry:
            yield (
                f"the maps of the systematic {quote(entry['name'])} also replace the own maps of "
                f"{listing(map(quote, with_own_maps))}; list the regions that they are meant for"
            )
    known = {"fakes", FLIPS, POI, *Parameters(spec).known}
    if (
        unknown := spec.get("labels", {}).keys()
        - known
        - {own["name"] for own in spec.get("systematics", ())}
    ):
        yield f"labels: {listing(sorted(unknown))} is neither a systematic, a normfactor, the fakes nor the flips"


def plan_of(analysis: Document, measured: MeasuredMaps | None = None) -> Plan:
    """Until its maps are ``measured``, others of the same bins stand in for them."""
    spec, layouts = analysis.spec, {era: _layout(analysis, era) for era in analysis.eras}
    measurements, parameters = list(measurements_of(spec).values()), Parameters(spec)
    with HistogramFiles() as files:
        histograms = HistogramReader(analysis, files)
        regions = _regions(analysis, next(iter(layouts.values())), histograms)
        warnings = list(_oddities(spec, regions, measurements))

        warnings += [text for region in regions for text in lost_vetoes(region, next(iter(layouts.values())))]

        def given(index: int, planner: SamplePlanner) -> Files:
            return GivenSample(analysis, histograms, index, planner.era).files(regions, planner.entries)

        samples = _samples(
            analysis, parameters, _eras(analysis, layouts, regions, measured, warnings), given, warnings
        )
    warnings += histograms.warnings()
    systematics = [_systematic(spec, entry) for entry in analysis.systematics]
    if size := spec.get("flips", {}).get("uncertainty"):
        systematics.append(Systematic(FLIPS, [FLIPS], factors=(1 + size, 1 - size)))
    plan = Plan(
        samples,
        regions,
        systematics,
        measurements,
        has_fakes=has_fakes(spec),
        splits_shapes=spec.get("split_shapes", False),
        prune=spec.get("prune", 0.0),
        drop_invalid=spec.get("drop_invalid", False),
        warnings=list(dict.fromkeys(warnings)),
        is_file=True,
        description=Description(
            analysis.luminosity,
            point_labels=spec.get("point_labels", ()),
            hepdata=spec.get("hepdata"),
            unfolded={
                sample["name"]: unfolding_of(sample) for sample in spec["samples"] if "truth" in sample
            },
            contours=spec.get("contours", ()),
            is_asimov="asimov" in spec,
        ),
        labels=spec.get("labels", {}),
        measurement=parameters.measurement(),
        asimov=spec.get("asimov"),
    )
    with analysis.at("regions"):
        check_plan_size(plan)
    return plan


@contextmanager
def with_lines(analysis: Document) -> Iterator[None]:
    """An error that arises from an entry of the analysis gets that entry's line."""
    try:
        yield
    except ValidationError:
        raise
    except InputError as error:
        entries: list[tuple[Place, str]] = list(expressions_of(analysis.spec))
        entries += [(("systematics", i), entry["name"]) for i, entry in enumerate(analysis.systematics)]
        for place, text in entries:
            if f"{quote(text)}: " in str(error):
                raise analysis.error((place, str(error))) from None
        if isinstance(error, EntryError):
            index = [entry["name"] for entry in analysis.spec[error.entries]].index(error.name)
            raise analysis.error(((error.entries, index), str(error))) from None
        raise
