"""Finding the histograms of each region, and bringing them into its bins."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from fakemodel.analysis.file.document import Document
from fakemodel.analysis.given.kinds import LOOSE_KEY, TIGHT_KEY
from fakemodel.analysis.plan import EntryError, RegionPlan
from fakemodel.errors import InputError
from fakemodel.ntuples.layout import as_list
from fakemodel.objects.axes import Axis
from fakemodel.support.arrays import Array
from fakemodel.support.json_documents import Json
from fakemodel.support.root.histograms import Binned, HistogramFiles, binned_of
from fakemodel.support.wording import listing, plural, quote


def _borders(histogram: Binned, axis: int, wanted: Sequence[float]) -> Array:
    """The number of the bin that starts at each wanted edge. The underflow is bin 0."""
    own = histogram.edges[axis]
    edges, finite = np.array(wanted), np.isfinite(wanted)
    nearest = np.clip(np.searchsorted((own[1:] + own[:-1]) / 2, edges), 0, len(own) - 1)
    is_inside = finite & (np.abs(own[nearest] - np.where(finite, edges, 0)) > 1e-4 * np.diff(own).min())
    if is_inside.any():
        b = int(is_inside.argmax())
        raise InputError(
            f"{histogram.where}: it has no edge at {edges[b]:g}; the nearest is {own[nearest[b]]:g}"
        )
    return np.where(finite, nearest + 1, np.where(edges < 0, 0, len(own) + 1))


def _in_bins(histogram: Binned, array: Array, edges: Sequence[Sequence[float]]) -> Array:
    """Unrolled."""
    if all(map(np.array_equal, histogram.edges, edges)):
        return array[(slice(1, -1),) * len(edges)].ravel()
    for axis, wanted in enumerate(edges):
        borders = _borders(histogram, axis, wanted)
        array = np.add.reduceat(array.take(range(borders[-1]), axis), borders[:-1], axis)
    return array.ravel()


class HistogramReader:
    def __init__(self, analysis: Document, files: HistogramFiles) -> None:
        self._analysis, self._files = analysis, files
        self._first: dict[str, Binned] = {}  # by region that takes its bins from its histograms
        self._uses = Counter[str]()  # of each nominal histogram
        self._left_out: list[str] = []
        self._without_squares: list[str] = []

    def find(self, given: Any, sample: str, region: str, era: str) -> Binned | None:
        """None if it is ``given`` by region, and not for this one."""
        if (text := given.get(region) if isinstance(given, dict) else given) is None:
            return None
        if text in self._analysis.in_memory:
            return binned_of(
                self._analysis.in_memory[text], f"the histogram {text} of {quote(sample)} in {quote(region)}"
            )
        for word, name in (("region", region), ("sample", sample), ("era", era)):
            text = text.replace(f"{{{word}}}", name)
        if not (found := re.fullmatch(r"(.+?\.root):(.+)", text) or re.fullmatch(r"(.+):(.+)", text)):
            raise InputError(f"{quote(text)} names no histogram; write FILE:NAME")
        return self._files.read(self._analysis.path(found[1]), found[2])

    def _own_edges(self, region: RegionPlan) -> list[Sequence[float]]:
        """Those of its first histogram, or else the numbers of its yields. No blind one is opened."""
        samples, era = self._analysis.spec["samples"], next(iter(self._analysis.eras))
        for i, sample in enumerate(samples):
            for key in (
                (LOOSE_KEY,) if sample.get("role") == "data" and region.blind else (TIGHT_KEY, LOOSE_KEY)
            ):
                with self._analysis.at("samples", i, key):
                    if found := self.find(sample.get(key), sample["name"], region.name, era):
                        self._first[region.name] = found
                        return [edges.tolist() for edges in found.edges]
        size = max(np.size(sample.get("yields", {}).get(region.name, 0)) for sample in samples)
        return [list(map(float, range(size + 1))) if size > 1 else RegionPlan.edges]

    def with_edges(self, region: RegionPlan, entry: Json) -> RegionPlan:
        """For a region whose ``entry`` has none, in an analysis without ntuples."""
        given: list[Json] = as_list(entry.get("bins"))
        if given and all("edges" in own for own in given):
            return region
        edges = self._own_edges(region)
        if len(edges) < len(given) or (len(edges) > 1 and region.merge):
            raise EntryError(
                f"its bins do not fit its histograms of {plural(len(edges), 'axis', 'axes')}",
                "regions",
                region.name,
            )
        if any("edges" in own for own in given):
            del self._first[region.name]
        axes = [
            Axis(list(map(float, own.get("edges", of_histogram))), own.get("variable"), own.get("label"))
            for of_histogram, own in zip(edges, [*given, {}, {}])
        ]
        return region.with_axes(axes)

    def sums(self, histogram: Binned, region: RegionPlan, is_nominal: bool) -> Array:
        """Its contents in the region's bins."""
        first = self._first.get(region.name)
        if first and not histogram.has_edges_of(first):
            raise InputError(
                f"{histogram.where}: it has other edges than {first.where}; give the region edges that both have"
            )
        values = _in_bins(histogram, histogram.values, self._edges(histogram, region))
        self._uses[histogram.where] += is_nominal
        outside = histogram.values.sum() - values.sum()
        if is_nominal and abs(outside) > 1e-9 * np.abs(histogram.values).sum():
            self._left_out.append(f"{outside:.4g} in {histogram.where}")
        return values

    def variances(self, histogram: Binned, region: RegionPlan, are_needed: bool = False) -> Array:
        """Some programs write the contents in the place of the squares."""
        variances, sizes = histogram.variances, np.abs(histogram.values)
        if (np.abs(variances - sizes) <= 1e-6 * sizes).all() and histogram.is_weighted:
            if are_needed:
                raise InputError(
                    f"{histogram.where}: it lacks the squares of its weights; fill it with Sumw2, or Weight() storage"
                )
            self._without_squares.append(histogram.where)
        return _in_bins(histogram, variances, self._edges(histogram, region))

    @staticmethod
    def _edges(histogram: Binned, region: RegionPlan) -> list[Sequence[float]]:
        edges = [axis.edges for axis in region.axes] or [region.edges]
        if tuple(region.edges) == tuple(RegionPlan.edges):
            return edges * len(histogram.edges)
        if len(edges) != len(histogram.edges):
            raise InputError(
                f"{histogram.where}: it has {plural(len(histogram.edges), 'axis', 'axes')}, and the region {len(edges)}"
            )
        return edges

    def warnings(self) -> Iterator[str]:
        if repeated := [where for where, uses in self._uses.items() if uses > 1]:
            yield f"{listing(repeated, 3)}: named by several samples or regions, and counted in each"
        if self._left_out:
            yield (
                f"events beyond the edges of their region are left out: {listing(self._left_out, 3)}. An edge at "
                "inf or -inf takes the overflow"
            )
        if self._without_squares:
            yield (
                f"weights without their squares in {listing(self._without_squares, 3)}. The statistical errors "
                "are taken as sqrt(content); fill with Sumw2, or Weight() storage"
            )
