"""The checks of an analysis's systematics."""

import itertools
from typing import Any

from fakemodel.analysis.file.file_checks import Faults, files_faults
from fakemodel.analysis.given.checks import template_faults
from fakemodel.analysis.given.kinds import (
    LOOSE_KEY,
    TIGHT_KEY,
    has_histograms,
    has_loose_histograms,
    is_given,
)
from fakemodel.analysis.measurements.parameters import normfactor_texts
from fakemodel.analysis.plan import DOWN, POI, UP
from fakemodel.model.description import FAKES, FLIPS
from fakemodel.support.json_documents import Json, Place
from fakemodel.support.wording import matching, quote, suggest


def sides_of(entry: Json) -> dict[str, Any]:
    return {key: entry[key] for key in (UP, DOWN) if key in entry}


def _has_maps(side: Any) -> bool:
    return isinstance(side, dict) and "efficiencies" in side


def varies_maps(entry: Json) -> bool:
    return any(map(_has_maps, sides_of(entry).values()))


def named(spec: Json, key: str, *roles: str) -> list[str]:
    """The samples or regions with one of these roles."""
    usual = "background" if key == "samples" else "signal"
    return [own["name"] for own in spec[key] if own.get("role", usual) in roles]


def _can_vary(sample: Json, entry: Json) -> bool:
    """Histograms vary a sample of histograms or yields, and all else but plain numbers varies events."""
    by_event = [side for side in sides_of(entry).values() if isinstance(side, dict)]
    if not by_event and "set" not in entry:
        return True
    return is_given(sample) == any(map(has_histograms, by_event))


def unvaried_samples(spec: Json, entry: Json) -> list[str]:
    """Those that an entry without ``samples`` passes over."""
    if "samples" in entry or samples_of(spec, entry) == [FAKES]:
        return []
    return [
        name for name in named(spec, "samples", "signal", "background") if name not in samples_of(spec, entry)
    ]


def samples_of(spec: Json, entry: Json) -> list[str]:
    """Those that a systematic acts on."""
    simulated = named(spec, "samples", "signal", "background")
    if "samples" in entry:
        return list(
            dict.fromkeys(
                name for given in entry["samples"] for name in matching([given], simulated) or [given]
            )
        )
    is_of_loose = any(
        isinstance(side, dict) and side.keys() == {LOOSE_KEY} for side in sides_of(entry).values()
    )
    if varies_maps(entry) or "measured_in" in entry or is_of_loose:
        return [FAKES]
    names = set(simulated)
    return [
        sample["name"] for sample in spec["samples"] if sample["name"] in names and _can_vary(sample, entry)
    ]


def acts_in(entry: Json, key: str, name: str) -> bool:
    """``key`` is "eras" or "regions". The names of regions are those of ``with_patterns_matched``."""
    return key not in entry or name in map(str, entry[key])


def with_patterns_matched(spec: Json) -> Json:
    """With the names of the regions in the place of a systematic's patterns. One that matches nothing stays."""
    regions, entries = [region["name"] for region in spec["regions"]], []
    for entry in spec.get("systematics", ()):
        matched = (
            name for given in entry.get("regions", ()) for name in matching([given], regions) or [given]
        )
        entries.append(entry | {"regions": list(dict.fromkeys(matched))} if "regions" in entry else entry)
    return spec | {"systematics": entries} if entries else spec


def _sum_faults(place: Place, total: Any, samples: list[Json]) -> Faults:
    """Of a sum of weights that replaces that of the ``samples``."""
    if lacking := [sample["name"] for sample in samples if "sum_of_weights" not in sample]:
        yield place, f"the sample {quote(lacking[0])} has no sum_of_weights to replace"
    elif len(samples) > 1 and (not isinstance(total, dict) or "eras" in total):
        yield place, "each sample has its own; read it from the files, or name one sample"
    elif isinstance(total, dict) and total.get("relative"):
        for sample in samples:
            nominal = sample["sum_of_weights"]
            if not isinstance(nominal, dict) or nominal.get("tree") != total.get("tree"):
                yield place, f"a relative sum needs that of {quote(sample['name'])} in the same tree"


def _set_faults(place: Place, given: Json, samples: list[Json]) -> Faults:
    members = given.get("members", ())
    if len(set(members)) < len(members):
        yield (*place, "members"), "a member is listed twice"
    if given.get("central") in given.get("alpha_s", ()):
        yield (*place, "alpha_s"), "the central member is no side of alpha_s"
    if total := given.get("sum_of_weights"):
        if not (isinstance(total, dict) and total.keys() - {"relative"} == {"tree", "branch"}):
            yield (*place, "sum_of_weights"), "needs a tree, and a branch with a sum for each member"
        yield from _sum_faults((*place, "sum_of_weights"), total, samples)


def _histogram_faults(
    place: Place, spec: Json, entry: Json, side: Json, samples: list[Json], others: set[str], eras: int
) -> Faults:
    if side.keys() - {TIGHT_KEY, LOOSE_KEY}:
        yield place, "histograms stand alone; for samples with files, write another entry of this name"
    if others and (samples or side.keys() != {LOOSE_KEY}):
        yield place, f'the fakes take "{LOOSE_KEY}" alone, in an entry of their own'
    if LOOSE_KEY in side and not (
        has_loose_histograms(spec) and all(LOOSE_KEY in sample for sample in samples)
    ):
        yield (*place, LOOSE_KEY), "the samples that it acts on have no nominal ones"
    every = named(spec, "regions", "signal", "control", "validation")
    for key in side.keys() & {TIGHT_KEY, LOOSE_KEY}:
        regions = every if isinstance(side[key], dict) else entry.get("regions", every)
        readers = len(named(spec, "samples", "data") if others else samples)
        yield from template_faults((*place, key), side[key], regions, readers, eras)


def _side_faults(place: Place, side: Json, samples: list[Json], others: set[str], eras: list[str]) -> Faults:
    """It acts on the simulated ``samples``, and on the ``others``: the fakes or the flips."""
    if "efficiencies" in side:
        if len(side) > 1 or samples or FLIPS in others:
            yield place, "other efficiencies stand alone, and act on the fakes; leave out the samples"
        return
    if FLIPS in others or (others and side.keys() != {"factor"}):
        cause = "only a simulated sample can have another weight, other columns or other files"
        yield place, f"{cause}; the fakes take a number or a factor, and the flips a number"
    if "files" in side and len(samples) != 1:
        yield place, "other files belong to one sample; name it in samples, with an entry for each"
    if "friends" in side and not side.keys() & {"files", "tree"}:
        yield (*place, "friends"), "only other files or another tree have their own"
    yield from files_faults(place, side, eras)
    if total := side.get("sum_of_weights"):
        yield from _sum_faults((*place, "sum_of_weights"), total, samples)


def _kind_faults(place: Place, spec: Json, entry: Json, others: set[str]) -> Faults:
    sides = sides_of(entry)
    if (
        bool(sides) + ("measured_in" in entry) + ("set" in entry) != 1
        or len(set(map(_has_maps, sides.values()))) > 1
    ):
        yield (
            place,
            "needs up or down, both with other efficiencies or neither; or else a set, or measured_in",
        )
    elif "measured_in" in entry:
        sources = [
            own["name"] for own in spec["regions"] if own.get("role") == "validation" and not own.get("blind")
        ]
        sources += named(spec, "samples", "closure")
        if samples_of(spec, entry) != [FAKES] or entry["measured_in"] not in sources:
            cause = "measured_in is for the fakes, and names a validation region that is not blind, or a closure sample"
            yield place, cause + suggest(entry["measured_in"], sources)
    elif "set" in entry:
        if others:
            yield place, "a set acts on simulated samples"
    elif len(sides) == 1 and isinstance(factor := next(iter(sides.values())), int | float) and factor > 1.999:
        yield place, f"a factor of {factor:g} cannot be mirrored; give both sides"
    by_event = any(isinstance(side, dict) for side in sides.values())
    if "eras" in entry and FLIPS in others:
        yield (*place, "eras"), "the flips of all eras are one sample; leave out the eras"
    elif "eras" in entry and "measured_in" in entry:
        yield (*place, "eras"), "a non-closure is measured in all eras together; leave out the eras"
    for option in ("shape_only", "smooth", "symmetrise"):
        needs_events = option != "symmetrise" and sides and not by_event
        if entry.get(option) and (needs_events or varies_maps(entry) or "measured_in" in entry):
            yield (*place, option), "it is for weights, factors, columns, trees, files and sets"


def _entry_faults(place: Place, spec: Json, entry: Json, eras: list[str], has_fakes: bool) -> Faults:
    known = named(spec, "samples", "signal", "background")
    if has_fakes:
        known.append(FAKES)
    if "flips" in spec:
        known.append(FLIPS)
    names, regions = samples_of(spec, entry), [region["name"] for region in spec["regions"]]
    for key, allowed in (("samples", known), ("eras", eras), ("regions", regions)):
        for name in map(str, names if key == "samples" else entry.get(key, ())):
            if name not in allowed:
                yield (*place, key), f"unknown {key[:-1]} {quote(name)}{suggest(name, allowed)}"
    if not names:
        yield place, "there is no simulated sample; name the samples that it acts on"
    others = {FAKES, FLIPS} & set(names)
    yield from _kind_faults(place, spec, entry, others)
    simulated = [sample for sample in spec["samples"] if sample["name"] in names]
    if "set" in entry:
        yield from _set_faults((*place, "set"), entry["set"], simulated)
    for sample in (sample for sample in simulated if not _can_vary(sample, entry)):
        cause = (
            "is given without events, and takes numbers or histograms"
            if is_given(sample)
            else "has files, and takes no histograms"
        )
        yield place, f"the sample {quote(sample['name'])} {cause}"
    for key, side in sides_of(entry).items():
        if has_histograms(side):
            acting = [era for era in eras if acts_in(entry, "eras", era)]
            yield from _histogram_faults((*place, key), spec, entry, side, simulated, others, len(acting))
        elif isinstance(side, dict) and FAKES in others and has_loose_histograms(spec):
            yield (*place, key), f'these fakes come from histograms, and take a number or "{LOOSE_KEY}"'
        elif isinstance(side, dict):
            is_by_era = isinstance(side.get("files"), dict)
            acting = [era for era in eras if is_by_era or acts_in(entry, "eras", era)]
            yield from _side_faults((*place, key), side, simulated, others, acting)


def _overlap(spec: Json, first: Json, second: Json, eras: list[str]) -> str | None:
    """A sample on whose events both entries act."""
    for key, names in (("eras", eras or [""]), ("regions", [region["name"] for region in spec["regions"]])):
        if not any(acts_in(first, key, name) and acts_in(second, key, name) for name in names):
            return None
    return next((name for name in samples_of(spec, first) if name in samples_of(spec, second)), None)


def systematic_faults(spec: Json, eras: list[str], has_fakes: bool) -> Faults:
    taken, by_name = {POI, *normfactor_texts(spec)}, dict[str, list[int]]()
    entries = spec.get("systematics", [])
    for i, entry in enumerate(entries):
        if entry["name"] in taken:
            yield ("systematics", i), "a normfactor has this name; choose another"
        if entry["name"] == FLIPS and spec.get("flips", {}).get("uncertainty"):
            yield ("systematics", i), "the uncertainty of the flips has this name; choose another"
        yield from _entry_faults(("systematics", i), spec, entry, eras, has_fakes)
        by_name.setdefault(entry["name"], []).append(i)
    for places in by_name.values():
        for i, j in itertools.combinations(places, 2):
            if sample := _overlap(spec, entries[i], entries[j], eras):
                cause = f"this name is used twice for the same events of {quote(sample)}"
                yield (
                    ("systematics", j),
                    f"{cause}; entries of one name need different samples, eras or regions",
                )
            if len({entries[k]["group"] for k in (i, j) if "group" in entries[k]}) > 1:
                yield (
                    ("systematics", j, "group"),
                    "entries of one name are one parameter, and so in one group",
                )
