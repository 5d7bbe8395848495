"""The sums of a sample that is given as histograms or yields, in the form that counted events have."""

from collections.abc import Collection, Iterable, Sequence
from typing import Any

import numpy as np

from fakemodel.analysis.counting.sums import CROSS, PARTS, SQUARES, TIGHT, WEIGHTED
from fakemodel.analysis.file.document import Document
from fakemodel.analysis.file.systematic_checks import sides_of
from fakemodel.analysis.given.kinds import LOOSE_KEY, TIGHT_KEY, has_histograms
from fakemodel.analysis.given.reading import HistogramReader
from fakemodel.analysis.plan import Era, Files, Given, RegionPlan, Side, Variation
from fakemodel.model.description import FAKES
from fakemodel.support.arrays import Array
from fakemodel.support.json_documents import Json, Place
from fakemodel.support.wording import plural, quote


class GivenSample:
    """In one era."""

    def __init__(self, analysis: Document, reader: HistogramReader, index: int, era: Era) -> None:
        self._analysis, self._reader, self._era = analysis, reader, era
        self._place, self._sample = ("samples", index), analysis.spec["samples"][index]
        self._name, self._is_data = self._sample["name"], self._sample.get("role") == "data"

    def _read(self, place: Place, entry: Json, key: str, region: RegionPlan) -> Array | None:
        """(2, bins): the sums of the weights and of their squares, where those are needed."""
        is_nominal = entry is self._sample
        with self._analysis.at(*place, key):
            if not (found := self._reader.find(entry.get(key), self._name, region.name, self._era.name)):
                return None
            values = self._reader.sums(found, region, is_nominal)
            if (self._is_data, key) == (True, TIGHT_KEY) or (key == LOOSE_KEY and not is_nominal):
                return np.array([values, np.abs(values)])
            return np.array([values, self._reader.variances(found, region, are_needed=self._is_data)])

    def _share_of_era(self) -> float:
        """Yields are those of all eras. A simulation's are shared out by luminosity."""
        eras = self._analysis.eras
        if self._is_data:
            return float(self._era.name == next(iter(eras)))
        whole = self._analysis.luminosity
        return float(eras[self._era.name]["luminosity"] / whole if whole else 1 / len(eras))

    def _numbers(self, key: str, region: RegionPlan) -> Array:
        numbers = np.atleast_1d(self._sample.get(key, {}).get(region.name, [0.0] * region.size)).astype(float)
        if len(numbers) != region.size or (key == "errors" and numbers.min() < 0):
            cause = f"it needs one for each of the {plural(region.size, 'bin')}" + (
                ", none below 0" if key == "errors" else ""
            )
            raise self._analysis.error(((*self._place, key, region.name), cause))
        return numbers

    def _tight(self, region: RegionPlan) -> Array:
        if self._is_data and (region.blind or "asimov" in self._analysis.spec):
            return np.zeros((2, region.size))
        found = self._read(self._place, self._sample, TIGHT_KEY, region)
        if found is None and region.name in self._sample.get("yields", ()):
            found = self._share_of_era() * np.array(
                [self._numbers("yields", region), self._numbers("errors", region) ** 2]
            )
        if self._is_data and (found is None or found[0].min() < 0):
            cause = "are missing" if found is None else "are negative in some bin"
            raise self._analysis.error((self._place, f"the data of the region {quote(region.name)} {cause}"))
        return np.zeros((2, region.size)) if found is None else found

    def _loose(self, region: RegionPlan) -> Array:
        found = self._read(self._place, self._sample, LOOSE_KEY, region)
        if found is None and self._is_data and LOOSE_KEY in self._sample:
            raise self._analysis.error(
                ((*self._place, LOOSE_KEY), f"the region {quote(region.name)} has none")
            )
        return np.zeros((2, region.size)) if found is None else found

    def _row(self, tight: Array, weighted: Array, cross: Array) -> Array:
        row = np.zeros((PARTS, len(weighted)))
        row[[TIGHT, SQUARES]], row[WEIGHTED], row[CROSS] = tight, weighted, cross
        if self._is_data:
            row[TIGHT] = np.abs(weighted)
        return row

    def _varied_row(self, key: Side, entry: Json, region: RegionPlan, tight: Array, loose: Array) -> Array:
        """No histogram tells which events a variation shares with the nominal. It is taken to have the same, unless
        the user asks to smooth it. Without loose histograms of its own, those follow its tight ones."""
        place, side = ("systematics", *key), entry[key[1]]
        varied = varied_loose = None
        if region.name in entry.get("regions", [region.name]):
            varied = self._read(place, side, TIGHT_KEY, region)
            varied_loose = self._read(place, side, LOOSE_KEY, region)
        weighted = (
            varied_loose[0] if varied_loose is not None else loose[0] if varied is None else np.nan * loose[0]
        )
        if varied is None:
            return self._row(tight, weighted, tight[1])
        return self._row(varied, weighted, np.sqrt(varied[1] * tight[1]) * (not entry.get("smooth")))

    def _takes(self, side: Any, samples: Collection[str]) -> bool:
        """Whether a side of a systematic on these ``samples`` is counted here. One on the fakes is counted in the data,
        and in the backgrounds for which it has histograms."""
        if self._name in samples:
            return True
        if FAKES not in samples or LOOSE_KEY not in self._sample or self._sample.get("role") == "signal":
            return False
        names = side[LOOSE_KEY] if isinstance(side, dict) else "{sample}"
        return self._is_data or all(
            "{sample}" in text for text in (names.values() if isinstance(names, dict) else [names])
        )

    def _scale(self) -> tuple[float, float | None]:
        if "cross_section" not in self._sample:
            return 1.0, None
        total = self._sample["sum_of_weights"]
        scale = self._sample["cross_section"] * self._analysis.eras[self._era.name]["luminosity"]
        return scale, total["eras"][self._era.name] if isinstance(total, dict) else total

    def files(self, regions: Sequence[RegionPlan], entries: Iterable[tuple[int, Json, list[str]]]) -> Files:
        """``entries`` are the systematics of this era, each with its place and its samples."""
        varied, factors = dict[Side, Json](), dict[Side, float]()
        for i, entry, samples in entries:
            for key, side in sides_of(entry).items():
                if has_histograms(side) and self._takes(side, samples):
                    varied[i, key] = entry
                elif not isinstance(side, dict) and self._takes(side, samples):
                    factors[i, key] = side
        given = {}
        for region in regions:
            tight, loose = self._tight(region), self._loose(region)
            rows = [self._varied_row(key, entry, region, tight, loose) for key, entry in varied.items()]
            given[region.name] = Given(
                np.array([self._row(tight, loose[0], tight[1]), *rows]), np.array([tight[0], *loose])
            )
        scale, total = self._scale()
        variations = {key: Variation(systematic=entry["name"]) for key, entry in varied.items()}
        return Files(
            self._name,
            (),
            self._era,
            self._is_data,
            scale=scale,
            sum_of_weights=total,
            variations=variations,
            factors=factors,
            given=given,
        )
