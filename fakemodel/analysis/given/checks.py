"""The checks of the histograms and yields of an analysis that need none of its files."""

import re
from collections.abc import Sequence
from typing import Any

from fakemodel.analysis.file.file_checks import Faults
from fakemodel.analysis.given.kinds import LOOSE_KEY, TIGHT_KEY, has_loose_histograms, has_ntuples, is_given
from fakemodel.support.json_documents import Json, Place
from fakemodel.support.wording import quote, suggest

_OF_EVENTS = ("weight", "cut", "friends", "good_runs", "eft", "truth")
_PLACEHOLDERS = ("region", "sample", "era")


def template_faults(place: Place, given: Any, regions: Sequence[str], samples: int, eras: int) -> Faults:
    """Of names of histograms that serve these regions, and so many samples and eras. Each needs its own."""
    by_region = given if isinstance(given, dict) else {}
    for name in (name for name in by_region if name not in regions):
        yield place, f"unknown region {quote(name)}{suggest(name, regions)}"
    for text in by_region.values() or [given]:
        if not isinstance(text, str):
            continue
        used = re.findall(r"\{(\w*)\}", text)
        for word in (word for word in used if word not in _PLACEHOLDERS):
            yield place, f"unknown {{{word}}}; there are {{region}}, {{sample}} and {{era}}"
        for word, number in zip(_PLACEHOLDERS, (1 if by_region else len(regions), samples, eras)):
            if number > 1 and word not in used:
                yield (
                    place,
                    f"it serves {number} {word}s, and each needs its own histogram; write {{{word}}} in its name",
                )
        if "era" in used and not eras:
            yield place, "there are no eras"


def _source_faults(place: Place, sample: Json, spec: Json) -> Faults:
    sources = [key for key in ("files", TIGHT_KEY, "yields") if key in sample]
    is_data = sample.get("role") == "data"
    if len(sources) > 1 or not (sources or (is_data and LOOSE_KEY in sample)):
        yield place, 'it needs one of "files", "histograms" and "yields"'
    if "errors" in sample and (is_data or not sample["errors"].keys() <= sample.get("yields", {}).keys()):
        yield (*place, "errors"), "they belong to the yields of a simulation, in the same regions"
    if LOOSE_KEY in sample and not (is_given(sample) and has_loose_histograms(spec)):
        yield (*place, LOOSE_KEY), "they are for a sample without files, and the data need theirs too"
    if not is_given(sample):
        return
    for key in sample.keys() & _OF_EVENTS:
        yield (*place, key), 'only a sample with "files" can have this'
    if sample.get("role") == "closure":
        yield place, 'a closure sample needs "files"'
    if isinstance(total := sample.get("sum_of_weights"), dict) and "eras" not in total:
        yield (*place, "sum_of_weights"), "without files, it must be a number"
    if is_data and has_loose_histograms(spec) and LOOSE_KEY not in sample:
        yield place, f'another data sample has "{LOOSE_KEY}", so this one needs them too'


def given_faults(spec: Json, has_maps: bool) -> Faults:
    regions = [region["name"] for region in spec["regions"] if region.get("role") != "measurement"]
    for i, sample in enumerate(spec["samples"]):
        yield from _source_faults(("samples", i), sample, spec)
        for key in sample.keys() & {TIGHT_KEY, LOOSE_KEY, "yields"}:
            yield from template_faults(
                ("samples", i, key), sample[key], regions, 1, len(spec.get("eras", ()))
            )
    data = [sample for sample in spec["samples"] if sample.get("role") == "data"]
    if any(map(is_given, data)):
        if not all(map(is_given, data)):
            yield ("samples",), "the data are either all files, or all histograms or yields"
        if has_maps or "flips" in spec:
            yield (
                (),
                f'"efficiencies" and "flips" need the data as files; give the fakes as their "{LOOSE_KEY}"',
            )
    for i, region in enumerate(spec["regions"]) if any(map(is_given, spec["samples"])) else ():
        if region.get("distributions") or region.get("categories") == "all":
            yield (
                ("regions", i),
                'distributions and "categories: all" need all samples as files; use a validation region',
            )
        for key in region.keys() & {"cut", "objects"} if not has_ntuples(spec) else ():
            yield ("regions", i, key), "no sample has events that it could act on"
