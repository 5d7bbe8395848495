"""The checks of an analysis that its schema cannot make, and that need none of its other files."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from fakemodel.analysis.file.file_checks import Faults, files_faults
from fakemodel.analysis.file.systematic_checks import named, systematic_faults
from fakemodel.analysis.given.checks import given_faults
from fakemodel.analysis.given.kinds import LOOSE_KEY, TIGHT_KEY, has_loose_histograms, has_ntuples
from fakemodel.analysis.measurements.parameters import Parameters
from fakemodel.efficiencies.maps import check_edges, check_grid
from fakemodel.efficiencies.named import COLUMN, parse_key
from fakemodel.errors import InputError
from fakemodel.model.description import FAKES, FLIPS, TOTAL
from fakemodel.ntuples.expressions import check_expression
from fakemodel.ntuples.layout import as_list
from fakemodel.objects.charges_and_patterns import EventSelection
from fakemodel.results.style import SUMMARY
from fakemodel.support.json_documents import Json, Place
from fakemodel.support.language.syntax import parse
from fakemodel.support.schema import schema_faults
from fakemodel.support.wording import matching, quote, suggest

MOST_BINS = 200_000  # of a region, before any are merged
_EXPRESSIONS = (
    "cut",
    "weight",
    "factor",
    "factors",
    "variable",
    "loose",
    "tight",
    "flavour_from",
    "probe",
    "coefficients",
)
_ONLY_FOR = {
    "weight": ("signal", "background", "closure"),
    "cross_section": ("signal", "background", "closure"),
    "sum_of_weights": ("signal", "background", "closure"),
    "normfactor": ("background", "signal"),
    "eft": ("background", "signal"),
    "truth": ("signal",),
    "group": ("background",),
    "good_runs": ("data",),
    "point": ("signal",),
    "cross_section_error": ("signal",),
}


def _entries(node: Any, place: Place = ()) -> Iterator[tuple[Place, Any]]:
    """All, at any depth."""
    if isinstance(node, dict | list):
        for key, value in node.items() if isinstance(node, dict) else enumerate(node):
            yield (*place, key), value
            yield from _entries(value, (*place, key))


def expressions_of(spec: Json) -> Iterator[tuple[Place, str]]:
    """Those of the samples, the regions, the systematics, the maps and an inline layout."""
    for place, value in _entries(spec):
        if not isinstance(value, str):
            continue
        if "efficiencies" in place:
            if value.startswith(COLUMN):
                yield place, value.removeprefix(COLUMN)
        elif {"columns", "files", "labels", "corrections", "normfactor", TIGHT_KEY, LOOSE_KEY} & set(
            place[:-1]
        ):
            continue
        elif place[-1] in _EXPRESSIONS or place[-2:-1] == ("variables",):
            yield place, value


def measured_entries(spec: Json) -> Iterator[tuple[Place, Json]]:
    """The maps that are measured. Each place ends in the map's key."""
    for place, value in _entries(spec):
        if place[-2:-1] == ("efficiencies",) and isinstance(value, dict):
            yield place, value


def has_maps(spec: Json) -> bool:
    return any(own.get("efficiencies") for own in (spec, *spec.get("eras", ()), *spec["regions"]))


def has_fakes(spec: Json) -> bool:
    return has_maps(spec) or has_loose_histograms(spec)


def _name_faults(place: Place, entries: list[Json]) -> Faults:
    names = [str(entry["name"]) for entry in entries]
    for i, name in enumerate(names):
        if name in names[:i]:
            yield (*place, i), "this name is used twice; names must differ"


def _is_colour(text: str) -> bool:
    from matplotlib.colors import is_color_like

    return is_color_like(text)


def _sample_faults(spec: Json, eras: list[str]) -> Faults:
    data = [sample.get("files") for sample in spec["samples"] if sample.get("role") == "data"]
    if not data and ("asimov" not in spec or has_maps(spec) or "flips" in spec):
        yield (
            ("samples",),
            "none has the role data" + (", which the fakes and flips need" if "asimov" in spec else ""),
        )
    for era in eras if data else ():
        if all(isinstance(files, dict) and not files.get(era) for files in data):
            yield (
                ("samples",),
                f"no data sample has files for the era {quote(era)}; add them, or remove the era",
            )
    has_luminosity = all("luminosity" in era for era in spec.get("eras", [spec]))
    for i, sample in enumerate(spec["samples"]):
        place, role = ("samples", i), sample.get("role", "background")
        yield from files_faults(place, sample, eras)
        if sample["name"] in (FAKES, FLIPS, TOTAL):
            yield place, f"the names {FAKES}, {FLIPS} and {TOTAL} are taken; choose another"
        for key, roles in _ONLY_FOR.items():
            if key in sample and role not in roles:
                yield (*place, key), f"a sample of {role} cannot have this"
        if isinstance(total := sample.get("sum_of_weights"), dict) and "relative" in total:
            yield (*place, "sum_of_weights"), "only that of a systematic can be relative, to this one"
        if "truth" in sample:
            yield from _edge_faults((*place, "truth"), truth=sample["truth"]["edges"])
        if ("cross_section" in sample) != ("sum_of_weights" in sample):
            yield place, "cross_section and sum_of_weights need each other"
        if "cross_section" in sample and not has_luminosity:
            yield (
                (*place, "cross_section"),
                "needs a luminosity in each era" if eras else "needs a luminosity",
            )
        if "colour" in sample and not _is_colour(sample["colour"]):
            yield (*place, "colour"), 'not a colour; write a name such as teal, or "#3f90da" in quotes'


def _point_faults(spec: Json) -> Faults:
    points = [(i, sample["point"]) for i, sample in enumerate(spec["samples"]) if "point" in sample]
    for k, (i, point) in enumerate(points):
        if len(point) != len(points[0][1]):
            yield ("samples", i, "point"), "all points need the same number of coordinates"
        elif any(point == other for _, other in points[:k]):
            yield ("samples", i, "point"), "another signal has this point"


def _edge_faults(place: Place, check: Callable[..., None] = check_edges, /, **axes: Sequence[Any]) -> Faults:
    try:
        check({name: [float(edge) for edge in edges] for name, edges in axes.items()}, "edges")
    except InputError as error:
        yield place, str(error)


def selection_faults(place: Place, spec: Json, region: Json, has_objects: bool) -> Faults:
    """A layout in a file of its own shows only later whether it has objects."""
    if has_objects and has_ntuples(spec) and "selection" not in region:
        yield place, 'missing key "selection"'
    if not has_objects and (region.keys() & {"selection", "objects"} or has_maps(spec) or "flips" in spec):
        yield place, "the layout has no objects, so there can be no selection, objects, efficiencies or flips"


def _bin_faults(place: Place, spec: Json, axes: list[Json]) -> Faults:
    for axis in axes:
        for key in ("variable", "edges") if has_ntuples(spec) else ():
            if key not in axis:
                yield (*place, "bins"), f'missing key "{key}"'
        yield from _edge_faults(place, bins=axis.get("edges", (0, 1)))
        if "merge" in axis and len(axes) > 1:
            yield (*place, "bins"), "the bins of two variables cannot be merged"
    if (size := math.prod(len(axis.get("edges", (0, 1))) - 1 for axis in axes)) > MOST_BINS:
        yield (*place, "bins"), f"these are {size:,} bins, and the limit is {MOST_BINS:,}"


def _best_of_faults(spec: Json) -> Faults:
    signal_regions = named(spec, "regions", "signal")
    for name in (name for name in spec.get("best_of", ()) if name not in signal_regions):
        yield ("best_of",), f"unknown signal region {quote(name)}{suggest(name, signal_regions)}"
    if "best_of" in spec and Parameters(spec).is_measurement:
        yield ("best_of",), "it is for searches, and this is a measurement"


def _region_faults(spec: Json) -> Faults:
    if not named(spec, "regions", "signal", "control"):
        yield ("regions",), "all are validation regions or measurements, so there is nothing to fit"
    for i, region in enumerate(spec["regions"]):
        place, is_measurement = ("regions", i), region.get("role") == "measurement"
        if isinstance(spec.get("layout", {}), dict) and not is_measurement:
            yield from selection_faults(place, spec, region, spec.get("layout", {}).get("objects") != [])
        for key in (
            ("bins", "blind", "distributions", "efficiencies", "categories") if is_measurement else ("probe",)
        ):
            if region.get(key):
                cause = "a measurement cannot have this" if is_measurement else "only a measurement has this"
                yield (*place, key), cause
        try:
            selection = EventSelection(region.get("selection", ">=0T"))
            if "objects" in region and not selection.admits(region["objects"]):
                yield (*place, "objects"), f"no event of so many objects can pass {quote(selection.text)}"
        except InputError as error:
            yield place, str(error)
        yield from _bin_faults(place, spec, as_list(region.get("bins")))
        yield from _name_faults((*place, "distributions"), region.get("distributions", []))
        for j, distribution in enumerate(region.get("distributions", ())):
            yield from _edge_faults((*place, "distributions", j), bins=distribution["edges"])


def _map_faults(spec: Json) -> Faults:
    everywhere = spec.get("efficiencies") or all(era.get("efficiencies") for era in spec.get("eras", [{}]))
    regions = [region for region in spec["regions"] if region.get("role") != "measurement"]
    if has_maps(spec) and not (everywhere or all(region.get("efficiencies") for region in regions)):
        yield (), 'missing key "efficiencies"'
    if not has_maps(spec):
        if not (named(spec, "samples", "background") or has_fakes(spec) or Parameters(spec).is_measurement):
            yield (), 'missing key "efficiencies"; without them, simulated backgrounds must give the fakes'
        if named(spec, "samples", "closure") or any(region.get("categories") == "all" for region in regions):
            yield (), 'a closure sample and "categories: all" need "efficiencies"'
    measuring, simulated = (
        named(spec, "regions", "measurement"),
        named(spec, "samples", "signal", "background", "closure"),
    )
    for place, entry in measured_entries(spec):
        try:
            if parse_key(str(place[-1])).systematic:
                yield (
                    place,
                    "a measured map is a central one; as a variation, put it in a side's efficiencies",
                )
        except InputError as error:
            yield place, str(error)
        if entry["measured_in"] not in measuring:
            yield (
                place,
                f'measured_in names a region with "role: measurement"{suggest(entry["measured_in"], measuring)}',
            )
        for name in set(entry.get("samples", ())) - set(simulated):
            yield (*place, "samples"), f"unknown simulated sample {quote(name)}{suggest(name, simulated)}"
        yield from _edge_faults((*place, "bins"), check_grid, **entry.get("bins", {}))


def _figure_faults(spec: Json) -> Faults:
    given = spec.get("figures", {})
    drawn = [FAKES, FLIPS, *(own[key] for own in spec["samples"] for key in ("name", "group") if key in own)]
    for name in (name for name in given.get("order", ()) if name not in drawn):
        yield ("figures", "order"), f"unknown sample or group {quote(name)}{suggest(name, drawn)}"
    panels = [SUMMARY, *(region["name"] for region in spec["regions"])]
    panels += [
        f"{region['name']}/{own['name']}"
        for region in spec["regions"]
        for own in region.get("distributions", ())
    ]
    entries: dict[Place, Json] = {("figures",): given}
    for pattern, entry in given.get("regions", {}).items():
        entries["figures", "regions", pattern] = given | entry
        if not matching([pattern], panels):
            yield ("figures", "regions", pattern), f"no region matches it{suggest(pattern, panels)}"
    for place, entry in entries.items():
        for key in ("range", "ratio_range"):
            if key in entry and not entry[key][0] < entry[key][1]:
                yield (*place, key), "its lower end must come first"
        if entry.get("log") and entry.get("range", [1])[0] <= 0:
            yield (*place, "range"), "a logarithmic axis must start above 0"


def _expression_faults(spec: Json) -> Faults:
    """A layout in a file of its own may define further functions."""
    layout = spec.get("layout", {})
    corrections = layout.get("corrections", {}) if isinstance(layout, dict) else None
    for place, text in expressions_of(spec):
        try:
            parse(text)
            if isinstance(corrections, dict):
                check_expression(text, dict.fromkeys(corrections))
        except InputError as error:
            yield place, str(error)


def analysis_faults(spec: Json) -> Faults:
    eras = [str(era["name"]) for era in spec.get("eras", ())]
    for key in ("samples", "regions", "eras", "parameters"):
        yield from _name_faults((key,), spec.get(key, []))
    yield from _sample_faults(spec, eras)
    yield from _point_faults(spec)
    yield from _region_faults(spec)
    yield from _best_of_faults(spec)
    yield from _figure_faults(spec)
    yield from given_faults(spec, has_maps(spec))
    yield from systematic_faults(spec, eras, has_fakes(spec))
    yield from _map_faults(spec)
    if eras and "luminosity" in spec:
        yield ("luminosity",), "with eras, each has its own"
    if "flips" not in spec and any("flips" in era for era in spec.get("eras", ())):
        yield ("eras",), 'a map of flips in an era replaces that of "flips", which is missing'
    if isinstance(spec.get("layout"), dict):
        yield from (
            (("layout", *place), message) for place, message in schema_faults(spec["layout"], "layout")
        )
    yield from _expression_faults(spec)
