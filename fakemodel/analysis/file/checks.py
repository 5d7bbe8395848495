"""The checks of an analysis that its schema cannot make, and that need none of its other files."""

from collections.abc import Iterator
from typing import Any

from fakemodel.analysis.plan import FAKES, FLIPS, POI, TOTAL
from fakemodel.efficiencies.maps import check_edges
from fakemodel.errors import InputError
from fakemodel.ntuples.expressions import parse
from fakemodel.objects.charges_and_patterns import EventSelection
from fakemodel.support.json_documents import Json, Place
from fakemodel.support.schema import schema_faults
from fakemodel.support.wording import quote, suggest

Faults = Iterator[tuple[Place, str]]


def expressions_of(node: Any, place: Place = ()) -> Iterator[tuple[Place, str]]:
    """Those of the samples, the regions, the systematics and an inline layout."""
    for key, value in (
        node.items() if isinstance(node, dict) else enumerate(node) if isinstance(node, list) else ()
    ):
        is_expression = key in ("cut", "weight", "variable", "loose", "tight", "flavour_from") or place[
            -1:
        ] == ("variables",)
        if isinstance(value, str) and is_expression:
            yield (*place, key), value
        elif key not in ("columns", "files", "efficiencies"):
            yield from expressions_of(value, (*place, key))


def _name_faults(spec: Json) -> Faults:
    for key in ("samples", "regions", "systematics", "eras"):
        names = [str(entry["name"]) for entry in spec.get(key, ())]
        for i, name in enumerate(names):
            if name in names[:i]:
                yield (key, i), "this name is used twice; names must differ"
    taken = {sample.get("normfactor") for sample in spec["samples"]} | {POI}
    for i, entry in enumerate(spec.get("systematics", ())):
        if entry["name"] in taken:
            yield ("systematics", i), "a normfactor has this name; choose another"
        if entry["name"] == FLIPS and spec.get("flips", {}).get("uncertainty"):
            yield ("systematics", i), "the uncertainty of the flips has this name; choose another"


def _files_faults(place: Place, entry: Json, eras: list[str]) -> Faults:
    files, total = entry["files"], entry.get("sum_of_weights")
    by_era = {"files": files} if isinstance(files, dict) else {}
    by_era |= {"sum_of_weights": total["eras"]} if isinstance(total, dict) and "eras" in total else {}
    for key, given in by_era.items():
        for name in given:
            if name not in eras:
                yield (*place, key), f"unknown era {quote(name)}{suggest(name, eras)}"
    paths = [] if isinstance(files, dict) else [files] if isinstance(files, str) else files
    if any(("{era}" in path) != bool(eras) for path in paths) and len(eras) != 1:
        cause = (
            "each era needs its own files; write {era} in the path, or give the files by era"
            if eras
            else "there are no eras"
        )
        yield (*place, "files"), cause
    if isinstance(total, dict) and total.keys() not in ({"histogram", "bin"}, {"tree", "branch"}, {"eras"}):
        yield (*place, "sum_of_weights"), "needs histogram and bin, or tree and branch, or eras"
    if len(files if isinstance(files, dict) else eras) > 1 and isinstance(total, int | float):
        yield (
            (*place, "sum_of_weights"),
            "each era has its own; write {eras: {NAME: number}}, or read it from the files",
        )
    if "sum_of_weights" in by_era and by_era["sum_of_weights"].keys() != set(by_era.get("files", eras)):
        yield (*place, "sum_of_weights"), "needs a number for each era that has files"


def _sample_faults(spec: Json, eras: list[str]) -> Faults:
    if not any(sample.get("role") == "data" for sample in spec["samples"]):
        yield ("samples",), "none has the role data"
    data = [sample["files"] for sample in spec["samples"] if sample.get("role") == "data"]
    for era in eras if data else ():
        if all(isinstance(files, dict) and not files.get(era) for files in data):
            yield (
                ("samples",),
                f"no data sample has files for the era {quote(era)}; add them, or remove the era",
            )
    has_luminosity = all("luminosity" in era for era in spec.get("eras", [spec]))
    for i, sample in enumerate(spec["samples"]):
        place = ("samples", i)
        yield from _files_faults(place, sample, eras)
        if sample["name"] in (FAKES, FLIPS, TOTAL):
            yield place, f"the names {FAKES}, {FLIPS} and {TOTAL} are taken; choose another"
        for key in ("weight", "normfactor", "cross_section", "sum_of_weights"):
            if key in sample and (
                sample.get("role") == "data" or (sample.get("role"), key) == ("signal", "normfactor")
            ):
                yield (*place, key), f"a sample of {sample['role']} cannot have this"
        if sample.get("normfactor") == POI:
            yield (*place, "normfactor"), f"{POI} is the signal strength; choose another name"
        if ("cross_section" in sample) != ("sum_of_weights" in sample):
            yield place, "cross_section and sum_of_weights need each other"
        if "cross_section" in sample and not has_luminosity:
            yield (
                (*place, "cross_section"),
                "needs a luminosity in each era" if eras else "needs a luminosity",
            )


def _region_faults(spec: Json) -> Faults:
    if all(region.get("role") == "validation" for region in spec["regions"]):
        yield ("regions",), "all are validation regions, so there is nothing to fit"
    for i, region in enumerate(spec["regions"]):
        try:
            EventSelection(region["selection"])
            check_edges(
                {"bins": [float(edge) for edge in region.get("bins", {}).get("edges", (0, 1))]}, "edges"
            )
        except InputError as error:
            yield ("regions", i), str(error)


def _side_faults(
    place: Place, side: Any, samples: list[str], simulated: list[str], eras: list[str]
) -> Faults:
    if not isinstance(side, dict):
        return
    if "efficiencies" in side:
        if len(side) > 1 or set(samples) - {FAKES}:
            yield place, "other efficiencies stand alone, and act on the fakes; leave out the samples"
        return
    if set(samples) - set(simulated):
        yield place, "only a simulated sample can have another weight, other columns or other files"
    if "files" in side:
        yield from _files_faults(place, side, eras)
        if len(samples or simulated) != 1:
            yield place, "other files belong to one sample; name it in samples"
    elif "sum_of_weights" in side:
        yield (*place, "sum_of_weights"), "only other files have their own"


def _systematic_faults(spec: Json, eras: list[str]) -> Faults:
    simulated = [sample["name"] for sample in spec["samples"] if sample.get("role") != "data"]
    known = [*simulated, FAKES, *([FLIPS] if "flips" in spec else [])]
    checks = [r["name"] for r in spec["regions"] if r.get("role") == "validation" and not r.get("blind")]
    for i, entry in enumerate(spec.get("systematics", ())):
        place, samples = ("systematics", i), entry.get("samples", [])
        for key, names, allowed in (("samples", samples, known), ("eras", entry.get("eras", ()), eras)):
            for name in map(str, names):
                if name not in allowed:
                    yield (*place, key), f"unknown {key[:-1]} {quote(name)}{suggest(name, allowed)}"
        sides = {key: entry[key] for key in ("up", "down") if key in entry}
        kinds = {isinstance(side, dict) and "efficiencies" in side for side in sides.values()}
        if bool(sides) == ("measured_in" in entry) or len(kinds) > 1:
            yield place, "needs up or down, both with other efficiencies or neither; or else measured_in"
        elif not sides and (samples not in ([], [FAKES]) or entry["measured_in"] not in checks):
            yield (
                place,
                "measured_in is for the fakes, and names a validation region that is not "
                f"blind{suggest(entry['measured_in'], checks)}",
            )
        elif "eras" in entry and True not in kinds and (not sides or {FAKES, FLIPS} & set(samples)):
            yield (
                (*place, "eras"),
                "the fakes and flips of all eras are one sample; vary an era's efficiencies instead",
            )
        elif kinds == {False} and not samples and not simulated:
            yield place, "there is no simulated sample; name the samples that it acts on"
        elif (
            len(sides) == 1
            and isinstance(factor := next(iter(sides.values())), int | float)
            and factor > 1.999
        ):
            yield place, f"a factor of {factor:g} cannot be mirrored; give both sides"
        for key, side in sides.items():
            yield from _side_faults(
                (*place, key), side, [name for name in samples if name in known], simulated, eras
            )


def analysis_faults(spec: Json) -> Faults:
    eras = [str(era["name"]) for era in spec.get("eras", ())]
    yield from _name_faults(spec)
    yield from _sample_faults(spec, eras)
    yield from _region_faults(spec)
    yield from _systematic_faults(spec, eras)
    if "efficiencies" not in spec and not all("efficiencies" in era for era in spec.get("eras", [{}])):
        yield (), 'missing key "efficiencies"'
    if eras and "luminosity" in spec:
        yield ("luminosity",), "with eras, each has its own"
    if "flips" not in spec and any("flips" in era for era in spec.get("eras", ())):
        yield ("eras",), 'a map of flips in an era replaces that of "flips", which is missing'
    if isinstance(spec.get("layout"), dict):
        yield from (
            (("layout", *place), message) for place, message in schema_faults(spec["layout"], "layout")
        )
    for place, text in expressions_of(spec):
        try:
            parse(text)
        except InputError as error:
            yield place, str(error)
