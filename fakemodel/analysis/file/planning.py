"""From an analysis to its plan. This opens the layout and the maps, and finds the files of events."""

import dataclasses
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from fakemodel.analysis.counting.guards import SharedEvents
from fakemodel.analysis.file.checks import expressions_of
from fakemodel.analysis.file.document import Document
from fakemodel.analysis.plan import FLIPS, OWN, Era, Files, Plan, RegionPlan, SamplePlan, Variation
from fakemodel.efficiencies.alternatives import with_alternative
from fakemodel.efficiencies.categories import Categories
from fakemodel.efficiencies.loading import load_efficiencies
from fakemodel.efficiencies.maps import Efficiencies, mirrored
from fakemodel.efficiencies.named import COLUMN
from fakemodel.errors import InputError, ValidationError
from fakemodel.ntuples.inputs import inputs_of
from fakemodel.ntuples.layout import Layout
from fakemodel.ntuples.selecting.flips import load_flips
from fakemodel.support.json_documents import Json, Place, describe
from fakemodel.support.spreadsheets import is_number
from fakemodel.support.wording import listing, quote

_KEYED = re.compile(r"([\w-]+\.[\w.-]+=)(.+)")


class _Planner:
    def __init__(self, analysis: Document) -> None:
        self.analysis, self.spec = analysis, analysis.spec
        self.warnings: list[str] = []
        self.systematics: list[Json] = self.spec.get("systematics", [])
        self.simulated = [sample["name"] for sample in self.spec["samples"] if sample.get("role") != "data"]
        with self.at("layout"):
            given = self.spec.get("layout")
            self.layout = Layout(self.path(given) if isinstance(given, str) else given)
            if self.layout.bins:
                raise InputError("bins belong to a region")
        self._nominal_maps: dict[str, Efficiencies] = {}  # by era
        self.eras = self._eras()

    @contextmanager
    def at(self, *place: str | int) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise self.analysis.error((place, str(error))) from None

    def path(self, text: Any) -> Any:
        """Relative to the analysis, if it is one."""
        if not isinstance(text, str) or is_number(text) or text.startswith(COLUMN) or "://" in text:
            return text
        return os.path.join(self.analysis.folder, os.path.expanduser(text))

    def _maps(self, given: Any, era: str) -> Efficiencies:
        sources: list[Any] = []
        for text in (
            [f"{k}={v}" for k, v in given.items()]
            if isinstance(given, dict)
            else np.atleast_1d(given).tolist()
        ):
            text = text.replace("{era}", era)
            keyed = None if os.path.exists(self.path(text)) else _KEYED.fullmatch(text)
            sources.append(keyed[1] + self.path(keyed[2]) if keyed else self.path(text))
        return load_efficiencies(sources)

    def _era_maps(self, era: Json, place: Place) -> Efficiencies:
        name = str(era["name"])
        with self.at(*(place if "efficiencies" in era else ()), "efficiencies"):
            maps = self._maps(era.get("efficiencies", self.spec.get("efficiencies")), name)
        self._nominal_maps[name] = maps
        for i, entry in enumerate(self.systematics):
            sides = [entry.get(key) for key in ("up", "down")]
            if _acts_in(entry, name) and any(
                isinstance(side, dict) and "efficiencies" in side for side in sides
            ):
                with self.at("systematics", i):
                    up, down = (side and self._maps(side["efficiencies"], name) for side in sides)
                    maps = with_alternative(maps, entry["name"], up, down)
        return maps

    def _eras(self) -> dict[str, Era]:
        """Eras with equal maps share their categories, and so the statistical errors of those."""
        eras: dict[str, Era] = {}
        bad_bins = self.spec.get("bad_bins", "error")
        for i, entry in enumerate(self.spec.get("eras", [{"name": ""}])):
            name, maps, flips = str(entry["name"]), self._era_maps(entry, ("eras", i)), None
            self.warnings += maps.warnings
            if "flips" in self.spec:
                with self.at(*(("eras", i, "flips") if "flips" in entry else ("flips", "efficiencies"))):
                    source = entry.get("flips", self.spec["flips"]["efficiencies"])
                    flips, warnings = load_flips(self.path(str(source).replace("{era}", name)), bad_bins)
                self.warnings += warnings
            twin = next((era for era in eras.values() if repr(era.maps.maps) == repr(maps.maps)), None)
            with self.at("efficiencies"):
                own = twin or Era(name, maps, Categories(maps, bad_bins=bad_bins, gev=self.layout.gev))
            eras[name] = dataclasses.replace(own, flips=flips)
        if len({era.name for era in eras.values()}) == 1:
            return {name: dataclasses.replace(era, name="") for name, era in eras.items()}
        names = [name for name, era in eras.items() if era.name == name]
        return {
            name: dataclasses.replace(era, shared_maps=self._shared_maps(era.name, names))
            for name, era in eras.items()
        }

    def _shared_maps(self, era: str, eras: list[str]) -> dict[tuple[str, int], str]:
        """One measurement has one statistical error, in whichever eras it is used."""

        def measured(name: str, key: tuple[str, int]) -> str:
            return repr([m for m in self._nominal_maps[name].maps if (m.flavour, m.kind != "real") == key])

        found = {}
        for key in {(item.flavour, int(item.kind != "real")) for item in self._nominal_maps[era].maps}:
            if len(users := [name for name in eras if measured(name, key) == measured(era, key)]) > 1:
                found[key] = users[0]
        return found

    def _inputs(self, place: Place, given: Any, era: str) -> list[Any]:
        given = given.get(era, []) if isinstance(given, dict) else given
        paths = [self.path(text.replace("{era}", era)) for text in np.atleast_1d(given).tolist()]
        with self.at(*place, "files"):
            inputs = inputs_of(paths) if paths else []
            for file in inputs:
                if "://" not in file.path and not os.path.exists(file.path):
                    raise InputError(f"no file matches {quote(file.path)}")
        return inputs

    def _normalised(self, files: Files, sample: Json, total: Any, era: str) -> Files:
        scale, is_scaled = 1.0, "cross_section" in sample or "scale" in self.layout.simulation
        if not files.is_data:
            with self.at("layout"):
                scale = self.layout.scale(sample["name"])
        if "cross_section" in sample:
            own = next((entry for entry in self.spec.get("eras", ()) if str(entry["name"]) == era), self.spec)
            scale *= sample["cross_section"] * own["luminosity"]
            total = total["eras"][era] if isinstance(total, dict) and "eras" in total else total
        if isinstance(total, int | float):
            scale, total = scale / total, None
        return dataclasses.replace(files, scale=scale, is_scaled=is_scaled, sum_of_weights=total)

    def _other_files(self, place: Place, side: Json, nominal: Files, sample: Json, era: str) -> Files | None:
        total = side.get("sum_of_weights", sample.get("sum_of_weights"))
        if "sum_of_weights" not in side and total is not None and nominal.sum_of_weights is None:
            self.warnings.append(
                f"{describe(self.spec, place)}: its files take the nominal sum_of_weights; give their own if it differs"
            )
        if not (inputs := self._inputs(place, side["files"], era)):
            return None
        variation = Variation(side.get("weight"), side.get("columns", {}))
        files = Files(
            nominal.sample,
            inputs,
            nominal.era,
            cut=nominal.cut,
            weight=nominal.weight,
            variations={OWN: variation},
            yields_only=True,
        )
        return self._normalised(files, sample, total, era)

    def _part(self, index: int, sample: Json, era: str) -> Files | None:
        name, is_data = sample["name"], sample.get("role") == "data"
        if not (inputs := self._inputs(("samples", index), sample["files"], era)):
            return None
        files = Files(name, inputs, self.eras[era], is_data, sample.get("cut"), sample.get("weight"))
        files = self._normalised(files, sample, sample.get("sum_of_weights"), era)
        variations, factors, others = {}, {}, {}
        for i, entry in enumerate(self.systematics):
            if (
                name not in entry.get("samples", self.simulated)
                or not _acts_in(entry, era)
                or _is_normsys(entry)
            ):
                continue
            for key in entry.keys() & {"up", "down"}:
                side, which = entry[key], (entry["name"], key == "up")
                if not isinstance(side, dict):
                    factors[which] = side
                elif "files" in side:
                    if other := self._other_files(("systematics", i, key), side, files, sample, era):
                        others[which] = other
                elif "efficiencies" not in side:
                    variations[which] = Variation(side.get("weight"), side.get("columns", {}))
        return dataclasses.replace(
            files,
            variations=dict(sorted(variations.items())),
            factors=factors,
            others=dict(sorted(others.items())),
        )

    def _factors(self) -> dict[str, dict[str, tuple[float, float]]]:
        factors: dict[str, dict[str, tuple[float, float]]] = {}
        if size := self.spec.get("flips", {}).get("uncertainty"):
            factors[FLIPS] = {FLIPS: (1 + size, 1 - size)}
        for entry in filter(_is_normsys, self.systematics):
            up, down = mirrored(1, entry.get("up"), entry.get("down"))
            for name in entry.get("samples", self.simulated):
                factors.setdefault(name, {})[entry["name"]] = 1 + up, 1 + down
        return factors

    def plan(self) -> Plan:
        samples = []
        for i, sample in enumerate(self.spec["samples"]):
            parts = {era: part for era in self.eras if (part := self._part(i, sample, era))}
            if sample.get("role") != "data" and (lacking := set(self.eras) - set(parts)):
                eras = listing(map(quote, sorted(lacking)))
                self.warnings.append(
                    f"sample {quote(sample['name'])} has no files, and so no events, in the era {eras}"
                )
            samples.append(
                SamplePlan(
                    sample["name"],
                    sample.get("role", "background"),
                    list(parts.values()),
                    sample.get("normfactor"),
                )
            )
        self._check_repeats(samples)
        regions = []
        for i, region in enumerate(self.spec["regions"]):
            more = {key: region[key] for key in ("cut", "role", "blind", "categories") if key in region}
            regions.append(
                RegionPlan.binned(region["name"], region["selection"], region.get("bins", {}), **more)
            )
            if any(self.layout.needs_tight(text) for text in (regions[-1].cut, regions[-1].variable) if text):
                cause = "a region's cut and bins cannot depend on which objects are tight; only weights can do that"
                raise self.analysis.error((("regions", i), cause))
        if "flips" in self.spec and not any("SS" in region.selection.signs for region in regions):
            self.warnings.append("no region's selection has SS, so there are no flips")
        measured = {
            entry["name"]: entry["measured_in"] for entry in self.systematics if "measured_in" in entry
        }
        names = [entry["name"] for entry in self.systematics]
        if "flips" in self.spec:
            names.append(FLIPS)
        drop_invalid = self.spec.get("drop_invalid", False)
        return Plan(
            self.layout,
            samples,
            regions,
            self._factors(),
            measured,
            list(dict.fromkeys(names)),
            "auto",
            drop_invalid,
            self.warnings,
            is_file=True,
        )

    def _check_repeats(self, samples: list[SamplePlan]) -> None:
        """Two simulations may share a file if their cuts or weights differ. Data samples and eras never do."""
        by_cut: dict[object, list[Any]] = {}
        for i, sample in enumerate(samples):
            how = () if sample.role == "data" else (sample.parts[0].cut, sample.parts[0].weight)
            key = (sample.name if sample.role == "signal" else sample.role, *how)
            by_cut.setdefault(key, []).extend(file for part in sample.parts for file in part.inputs)
            with self.at("samples", i, "files"):
                inputs_of(by_cut[key])


def _acts_in(systematic: Json, era: str) -> bool:
    return "eras" not in systematic or era in map(str, systematic["eras"])


def _is_normsys(systematic: Json) -> bool:
    sides = [systematic[key] for key in ("up", "down") if key in systematic]
    return bool(sides) and "eras" not in systematic and not any(isinstance(side, dict) for side in sides)


def plan_of(analysis: Document) -> Plan:
    return _Planner(analysis).plan()


@contextmanager
def with_lines(analysis: Document) -> Iterator[None]:
    """An error that arises from an entry of the analysis gets that entry's line."""
    try:
        yield
    except SharedEvents as error:
        index = [region["name"] for region in analysis.spec["regions"]].index(error.region)
        raise analysis.error((("regions", index), str(error))) from None
    except ValidationError:
        raise
    except InputError as error:
        entries = list(expressions_of(analysis.spec))
        for i, entry in enumerate(analysis.spec.get("systematics", ())):
            entries.append((("systematics", i), entry["name"]))
        for place, text in entries:
            if f"{quote(text)}: " in str(error):
                raise analysis.error((place, str(error))) from None
        raise
