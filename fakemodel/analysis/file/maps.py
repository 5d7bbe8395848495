"""The maps of each era and region."""

import dataclasses
import os
import re
from collections.abc import Mapping, Sequence
from typing import Any

from fakemodel.analysis.file.document import Document
from fakemodel.analysis.file.regions import measurement_key, measurements_of
from fakemodel.analysis.file.systematic_checks import acts_in, varies_maps
from fakemodel.analysis.plan import DOWN, UP, MapSet, RegionPlan
from fakemodel.efficiencies.alternatives import with_alternative
from fakemodel.efficiencies.categories import Categories
from fakemodel.efficiencies.functions import FINE, Binning
from fakemodel.efficiencies.loading import load_efficiencies
from fakemodel.efficiencies.maps import Bin, Efficiencies, Map, boxes, variable_name
from fakemodel.efficiencies.named import COLUMN
from fakemodel.errors import InputError
from fakemodel.ntuples.layout import as_list
from fakemodel.support.files import file_identity
from fakemodel.support.json_documents import Json, Place
from fakemodel.support.spreadsheets import is_number
from fakemodel.support.wording import quote, unused_name

_KEYED = re.compile(r"([\w-]+\.[\w.-]+=)(.+)")

MeasuredMaps = Mapping[tuple[str, str], Map]
"""By era, and by the name of the measurement."""


def _nature(item: Map) -> tuple[str, int]:
    return item.flavour, int(item.kind != "real")


def _is_one(item: Map) -> bool:
    return not item.function and all(
        own.value == 1 and not any(own.stat) and not own.syst for own in item.bins
    )


def map_set(
    name: str, maps: Efficiencies, regions: Sequence[RegionPlan], bad_bins: str, gev: float
) -> MapSet:
    """Without real efficiencies, or if all are 1, it serves the fake-factor method."""
    real = [item for item in maps.maps if item.kind == "real"]
    has_shapes = any(region.categories == "all" for region in regions)
    if has_shapes and not real:
        raise InputError("the likelihood of all categories needs a real efficiency for each flavour")
    by_factors = not has_shapes and all(map(_is_one, real))
    binning = Binning.for_shapes(gev) if has_shapes else FINE
    return MapSet(name, maps, Categories(maps, by_factors, bad_bins, binning))


def source_of(analysis: Document, text: Any, era: str) -> Any:
    """That of a map, with its path relative to the analysis."""
    if text in analysis.in_memory:
        return analysis.in_memory[text]
    text = str(text).replace("{era}", era)
    return text if is_number(text) or text.startswith(COLUMN) else analysis.path(text)


def _stand_in(region: RegionPlan) -> Map:
    """For a map that is not measured yet."""
    wanted = region.measurement
    assert wanted
    spans = boxes({variable_name(name): edges for name, edges in wanted.axes.items()}, "bins")
    bins = [Bin(ranges, 0.999 if wanted.kind == "real" else 0.001) for ranges in spans]
    return Map(wanted.flavour, wanted.kind, bins, "the measurement", spellings=list(wanted.axes))


class MapPlanner:
    def __init__(self, analysis: Document, measured: MeasuredMaps | None) -> None:
        self.analysis, self.spec, self._measured = analysis, analysis.spec, measured
        self._measurements = measurements_of(self.spec)
        self._loaded: dict[tuple[Place, str], Efficiencies] = {}
        self._spellings: dict[object, str] = {}  # by file, the first path that led to it

    def _as_first_spelled(self, source: Any) -> Any:
        """Maps are told apart by their source too, so one file must have one name. An object's name may follow it."""
        if not isinstance(source, str):
            return source
        for end in (len(source), *(colon.start() for colon in re.finditer(":", source))):
            if os.path.isfile(path := source[:end]):
                return self._spellings.setdefault(file_identity(path), path) + source[end:]
        return source

    def _source(self, text: str, era: str) -> Any:
        keyed = None if os.path.exists(self.analysis.path(text, era)) else _KEYED.fullmatch(text)
        source = self._as_first_spelled(source_of(self.analysis, keyed[2] if keyed else text, era))
        return keyed[1] + source if keyed else source

    def _measured_map(self, key: str, entry: Json, era: str) -> Efficiencies:
        region = self._measurements[measurement_key(key, entry)]
        return Efficiencies((self._measured[era, region.name] if self._measured else _stand_in(region),))

    def _keyed(self, key: str, source: Any, era: str) -> Any:
        if isinstance(source, dict):
            return self._measured_map(key, source, era)
        if source in self.analysis.in_memory:
            return {key: self.analysis.in_memory[source]}
        return self._source(f"{key}={source}", era)

    def _load(self, place: Place, given: Any, era: str) -> Efficiencies:
        if (place, era) not in self._loaded:
            if isinstance(given, dict):
                sources = [self._keyed(key, source, era) for key, source in given.items()]
            else:
                sources = [self._source(text, era) for text in as_list(given)]
            with self.analysis.at(*place):
                self._loaded[place, era] = load_efficiencies(sources)
        return self._loaded[place, era]

    def _nominal(self, era: str, index: int | None) -> Efficiencies:
        """``index`` is that of a region with its own maps."""
        maps, entry = Efficiencies(()), self.analysis.eras[era]
        if entry.get("efficiencies"):
            place = ("eras", list(self.analysis.eras).index(era), "efficiencies")
            maps = self._load(place, entry["efficiencies"], era)
        elif self.spec.get("efficiencies"):
            maps = self._load(("efficiencies",), self.spec["efficiencies"], era)
        if index is None:
            return maps
        own = self._load(("regions", index, "efficiencies"), self.spec["regions"][index]["efficiencies"], era)
        replaced = {_nature(item) for item in own.maps if not item.correction}
        kept = [item for item in maps.maps if _nature(item) not in replaced]
        return Efficiencies((*kept, *own.maps), (*maps.warnings, *own.warnings))

    def _varied(self, maps: Efficiencies, era: str, entries: Sequence[int]) -> Efficiencies:
        for i in entries:
            entry = self.analysis.systematics[i]
            up, down = (
                self._load(("systematics", i, key), entry[key]["efficiencies"], era) if key in entry else None
                for key in (UP, DOWN)
            )
            with self.analysis.at("systematics", i):
                maps = with_alternative(maps, entry["name"], up, down)
        return maps

    def _alike(self, era: str, regions: Sequence[RegionPlan]) -> dict[Any, list[RegionPlan]]:
        """By the place of their own maps, and by the systematics that vary their maps."""
        places = {own["name"]: i for i, own in enumerate(self.spec["regions"]) if own.get("efficiencies")}
        varying = [(i, own) for i, own in enumerate(self.analysis.systematics) if varies_maps(own)]
        found: dict[Any, list[RegionPlan]] = {}
        for region in regions:
            acting = (
                i for i, own in varying if acts_in(own, "eras", era) and acts_in(own, "regions", region.name)
            )
            found.setdefault((places.get(region.name), tuple(acting)), []).append(region)
        return found

    def sets(self, regions: Sequence[RegionPlan], gev: float) -> dict[str, dict[str, MapSet]]:
        """By era and region. Where the maps are equal, so are the categories, and the statistical errors of those."""
        names: dict[str, str] = {}  # by the text of the maps
        contents: dict[
            str, tuple[Efficiencies, Efficiencies]
        ] = {}  # by name: the nominal and the varied maps
        users: dict[str, list[tuple[str, RegionPlan]]] = {}
        for era in self.analysis.eras:
            for k, ((index, entries), alike) in enumerate(self._alike(era, regions).items()):
                nominal = self._nominal(era, index)
                maps = self._varied(nominal, era, entries)
                title = "_".join(filter(None, [era, alike[0].name if k or index is not None else ""]))
                name = names.setdefault(repr(maps.maps), unused_name(title, contents))
                contents.setdefault(name, (nominal, maps))
                users.setdefault(name, []).extend((era, region) for region in alike)
        found: dict[str, dict[str, MapSet]] = {era: {} for era in self.analysis.eras}
        for name, (_, maps) in contents.items():
            with self.analysis.at("efficiencies"):
                own = map_set(
                    "", maps, [region for _, region in users[name]], self.spec.get("bad_bins", "error"), gev
                )
            if len(contents) > 1:
                nominals = {key: nominal for key, (nominal, _) in contents.items()}
                own = dataclasses.replace(own, name=name, shared_maps=_shared_maps(name, nominals))
            for era, region in users[name]:
                found[era][region.name] = own
        for region in regions:
            if len({own[region.name].categories.fake_factor for own in found.values()}) > 1:
                cause = f"in region {quote(region.name)}, some eras have real efficiencies and others none"
                raise self.analysis.error((("eras",), f"{cause}; give them in all, or in none"))
        return found


def _shared_maps(name: str, nominals: Mapping[str, Efficiencies]) -> dict[tuple[str, int], str]:
    """One measurement has one statistical error, wherever it is used."""

    def measured(user: str, key: tuple[str, int]) -> str:
        return repr([item for item in nominals[user].maps if _nature(item) == key])

    found = {}
    for key in set(map(_nature, nominals[name].maps)):
        if len(users := [user for user in nominals if measured(user, key) == measured(name, key)]) > 1:
            found[key] = users[0]
    return found
