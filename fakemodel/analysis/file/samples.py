"""The files of each sample and era, with their normalisation and their variations."""

import dataclasses
import os
import re
from collections.abc import Sequence
from typing import Any

from fakemodel.analysis.counting.normalisation import holder_of
from fakemodel.analysis.file.document import Document
from fakemodel.analysis.file.lost_factors import hidden_factors, lost_factors
from fakemodel.analysis.file.systematic_checks import acts_in, samples_of, sides_of, varies_maps
from fakemodel.analysis.given.kinds import has_histograms
from fakemodel.analysis.plan import OWN, SET, Era, Files, Side, SumOfWeights, Variation, WeightSet
from fakemodel.errors import InputError
from fakemodel.model.description import FAKES
from fakemodel.ntuples.inputs import EventFile, befriended, files_of, inputs_of
from fakemodel.ntuples.layout import as_list, as_text
from fakemodel.ntuples.selecting.good_runs import load_good_runs
from fakemodel.support.files import source_name
from fakemodel.support.json_documents import Json, Place, describe
from fakemodel.support.wording import listing, quote

_DOTTED = re.compile(r"[A-Za-z_][\w.]*")


def is_plain_factor(entry: Json) -> bool:
    sides = sides_of(entry).values()
    return bool(sides) and "eras" not in entry and not any(isinstance(side, dict) for side in sides)


def _in_era(total: Any, era: str) -> SumOfWeights:
    return total["eras"].get(era) if isinstance(total, dict) and "eras" in total else total


def weight_set_of(entry: Json) -> WeightSet | None:
    if not (given := entry.get("set")):
        return None
    return WeightSet(
        given["combine"],
        members=list(map(int, given["members"])) if "members" in given else None,
        central=int(given["central"]) if "central" in given else None,
        alpha_s=list(map(int, given.get("alpha_s", ()))),
        cl=given.get("cl"),
    )


def _absolute(total: SumOfWeights, nominal: SumOfWeights) -> SumOfWeights:
    """A relative sum is multiplied by the nominal one entry by entry, since a merged file has many."""
    if not (isinstance(total, dict) and isinstance(nominal, dict) and total.get("relative")):
        return total
    factors = (
        name.replace(".", "_") if _DOTTED.fullmatch(name) else name
        for name in (nominal["branch"], total["branch"])
    )
    return {"tree": total["tree"], "branch": "({}) * ({})".format(*factors)}


def _with_companions(files: Files) -> Files:
    """Each file learns what else it is known to hold, so that one whose skim left no tree is not taken for wrong."""
    holders = [holder_of(where) for where in files.stored_sums]
    trees = sorted({file.tree for file in files.inputs if file.tree})
    inputs = [
        file._replace(beside=(*holders, *(own for own in trees if own != file.tree))) for file in files.inputs
    ]
    return dataclasses.replace(files, inputs=inputs)


class SamplePlanner:
    """Of one era."""

    def __init__(self, analysis: Document, era: Era, warnings: list[str]) -> None:
        self.analysis, self.spec, self.era, self.warnings = analysis, analysis.spec, era, warnings
        self.entries = [
            (i, entry, samples_of(self.spec, entry))
            for i, entry in enumerate(analysis.systematics)
            if acts_in(entry, "eras", era.name) and not is_plain_factor(entry) and not varies_maps(entry)
        ]
        self._varied_files = {
            (i, key): self._inputs(("systematics", i, key), side["files"])
            for i, entry, _ in self.entries
            for key, side in sides_of(entry).items()
            if isinstance(side, dict) and "files" in side
        }

    def _paths(self, given: Any) -> list[str]:
        return [self.analysis.path(text, self.era.name) for text in as_list(given)]

    def _inputs(self, place: Place, given: Any) -> list[EventFile]:
        era = self.era.name
        texts = as_list(given.get(era) if isinstance(given, dict) else given)
        with self.analysis.at(*place, "files"):
            paths = [text.replace("{era}", era) for text in texts if text not in self.analysis.in_memory]
            found = [file for path in paths for file in files_of(path, self.analysis.folder)]
            for file in found:
                if "://" not in file.path and not os.path.exists(file.path):
                    raise InputError(f"no file matches {quote(file.path)}")
            found += [self.analysis.in_memory[text] for text in texts if text in self.analysis.in_memory]
            return inputs_of(found) if found else []

    def _without_variations(self, name: str, inputs: list[EventFile]) -> list[EventFile]:
        """A pattern may also catch the files of a variation."""
        own = {(file.identity, file.tree) for file in inputs}
        for (i, _), files in self._varied_files.items():
            theirs = {(file.identity, file.tree) for file in files}
            caught = [file for file in inputs if file.is_matched and (file.identity, file.tree) in theirs]
            systematic = f"the systematic {quote(self.analysis.systematics[i]['name'])}"
            if caught and not own <= theirs:
                names = listing(source_name(file.path) for file in caught)
                self.warnings.append(
                    f"sample {quote(name)}: its pattern also matches {names} of {systematic}, left out"
                )
                inputs = [file for file in inputs if file not in caught]
            elif own < theirs:
                self.warnings.append(f"the files of {systematic} include the nominal ones of {quote(name)}")
        return inputs

    def _befriended(self, place: Place, inputs: list[EventFile], friends: Sequence[str]) -> list[EventFile]:
        """A pattern may also catch the friends themselves."""
        with self.analysis.at(*place):
            found: list[EventFile] = befriended(inputs, friends)
            theirs = {own.identity for file in found for own in file.friends if own.identity != file.identity}
        return [file for file in found if not (file.is_matched and file.identity in theirs)]

    def _friends(self, sample: Json) -> list[str]:
        return self.era.layout.friends(sample.get("role") == "data") + self._paths(sample.get("friends"))

    def _nominal(self, index: int, sample: Json) -> Files | None:
        place, name, layout = ("samples", index), sample["name"], self.era.layout
        if not (inputs := self._without_variations(name, self._inputs(place, sample["files"]))):
            return None
        inputs = self._befriended((*place, "friends"), inputs, self._friends(sample))
        if sample.get("role") == "data":
            with self.analysis.at(*place, "good_runs"):
                good_runs = load_good_runs(self._paths(sample.get("good_runs")) or layout.good_runs)
            return Files(name, inputs, self.era, is_data=True, cut=sample.get("cut"), good_runs=good_runs)
        with self.analysis.at("layout"):
            scale = layout.scale(name)
        if "cross_section" in sample:
            scale *= sample["cross_section"] * self.analysis.eras[self.era.name]["luminosity"]
        return Files(
            name,
            inputs,
            self.era,
            cut=sample.get("cut"),
            weight=as_text(sample.get("weight")),
            scale=scale,
            is_scaled="cross_section" in sample or "scale" in layout.simulation,
            sum_of_weights=_in_era(sample.get("sum_of_weights"), self.era.name),
        )

    def _in_tree(self, files: list[EventFile], tree: str) -> list[EventFile]:
        """A friend whose tree is named like the nominal one has the other tree too."""
        if any(file.in_memory for file in files):
            raise InputError("events in memory have no other tree; give the varied events as files")
        found = []
        for file in files:
            nominal = file.tree or self.era.layout.spec.get("tree")
            friends = tuple(
                own._replace(tree=tree) if own.tree and own.tree == nominal else own for own in file.friends
            )
            found.append(file._replace(tree=tree, friends=friends))
        return found

    def _other_files(
        self, key: Side, side: Json, nominal: Files, sample: Json, variation: Variation
    ) -> Files | None:
        place = ("systematics", *key)
        inputs = self._varied_files.get(key, [file._replace(friends=()) for file in nominal.inputs])
        if not inputs:
            return None
        if (
            "files" in side
            and "sum_of_weights" not in side
            and isinstance(nominal.sum_of_weights, int | float)
        ):
            where = describe(self.spec, place)
            self.warnings.append(
                f"{where}: its files take the nominal sum_of_weights; give their own if it differs"
            )
        inputs = self._befriended(place, inputs, self._paths(side.get("friends")) or self._friends(sample))
        if "tree" in side:
            with self.analysis.at(*place, "tree"):
                inputs = inputs_of(self._in_tree(inputs, side["tree"]))
        total = variation.sum_of_weights or nominal.sum_of_weights
        other = dataclasses.replace(nominal, inputs=inputs, sum_of_weights=total, yields_only=True)
        return _with_companions(dataclasses.replace(other, variations={OWN: variation}))

    def _variation(self, entry: Json, side: Json, nominal: Files) -> Variation:
        name = entry["name"]
        weight, before = as_text(side.get("weight")), nominal.weight or self.era.layout.weight(is_data=False)
        if weight and before and "files" not in side and (lost := lost_factors(before, weight)):
            self.warnings.append(
                f"the weight of the systematic {quote(name)} replaces that of the sample {quote(nominal.sample)}, "
                f"and lacks its {listing(lost)}; write factor in place of weight to multiply each sample's own"
            )
        return Variation(
            weight,
            as_text(side.get("factor")),
            side.get("columns", {}),
            acceptance_only=entry.get("acceptance_only", False),
            systematic=name,
            sum_of_weights=_absolute(
                _in_era(side.get("sum_of_weights"), self.era.name), nominal.sum_of_weights
            ),
        )

    def _with_systematics(self, nominal: Files, sample: Json) -> Files:
        """A factor on the fakes is counted in the data, and in the backgrounds that are subtracted from them."""
        variations, factors, others = dict[Side, Variation](), dict[Side, float](), dict[Side, Files]()
        gives_fakes = sample.get("role", "background") in ("data", "background")
        for i, entry, samples in self.entries:
            if any(map(has_histograms, sides_of(entry).values())):
                continue
            if nominal.sample not in samples and not (FAKES in samples and gives_fakes):
                continue
            if rule := weight_set_of(entry):
                totals = _absolute(entry["set"].get("sum_of_weights"), nominal.sum_of_weights)
                variations[i, SET] = Variation(
                    set_factors=entry["set"]["factors"],
                    members=rule.counted,
                    acceptance_only=entry.get("acceptance_only", False),
                    systematic=entry["name"],
                    sum_of_weights=totals | {"by_member": True} if isinstance(totals, dict) else None,
                )
            for key, side in sides_of(entry).items():
                if not isinstance(side, dict):
                    factors[i, key] = side
                    continue
                variation = self._variation(entry, side, nominal)
                if not side.keys() & {"files", "tree"}:
                    variations[i, key] = variation
                elif other := self._other_files((i, key), side, nominal, sample, variation):
                    others[i, key] = other
        return dataclasses.replace(nominal, variations=variations, factors=factors, others=others)

    def files(self, index: int, sample: Json) -> Files | None:
        """None if the sample has no files in this era."""
        if not (nominal := self._nominal(index, sample)):
            return None
        common = self.era.layout.weight(is_data=False)
        if nominal.weight and common and (hidden := hidden_factors(common, nominal.weight)):
            self.warnings.append(
                f"the weight of the sample {quote(nominal.sample)} replaces that of the layout, and lacks its "
                f"{listing(hidden)}; if that is meant, move the layout's weight to the samples that have it"
            )
        return _with_companions(self._with_systematics(nominal, sample))
