"""All the counts of one chunk of events."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fakemodel.analysis.counting.counts import Counted, Tally, signed_cells, varied_name
from fakemodel.analysis.counting.flips import count_flips
from fakemodel.analysis.counting.guards import check_disjoint, check_expressible, check_unweighted
from fakemodel.analysis.counting.tight_sums import PARTS, tight_sums
from fakemodel.analysis.plan import OWN, Files, RegionPlan, Variation
from fakemodel.errors import InputError
from fakemodel.ntuples.chunks import Chunk, RenamedChunk
from fakemodel.ntuples.findings import Findings
from fakemodel.ntuples.layout import Layout
from fakemodel.ntuples.selecting.request import Request
from fakemodel.ntuples.selecting.selected import Objects, Selected
from fakemodel.objects.cells import Cells
from fakemodel.support.arrays import Array, offsets, unique_rows


@dataclass(frozen=True)
class ChunkCounter:
    """Counts chunks of the ``files``. Their scale is left for later."""

    layout: Layout
    regions: Sequence[RegionPlan]
    files: Files
    drop_invalid: bool

    @cached_property
    def request(self) -> Request:
        files = self.files
        return Request(
            self.layout,
            self.regions,
            files.era.categories,
            files.era.flips if files.is_data else None,
            files.is_data,
            files.cut,
            files.weight,
            files.is_scaled,
            [variation.weight for variation in files.variations.values() if variation.weight],
        )

    def _select_varied(self, chunk: Chunk) -> Selected:
        try:
            return Selected(dataclasses.replace(self.request, is_varied=not self.drop_invalid), chunk)
        except InputError:  # the files of a variation need not have the variables of the maps
            if self.drop_invalid or not self.files.yields_only:
                raise
            return Selected(dataclasses.replace(self.request, categories=None), chunk)

    def _count_variations(
        self, chunk: Chunk, nominal: Selected | None, weight: Array | None, tally: Tally
    ) -> Findings:
        """Variations with the same columns share their selection. Row 0 of the sums is the nominal."""
        variations = [(OWN, Variation()), *self.files.variations.items()]
        first = offsets([region.size for region in self.regions])
        sums = np.zeros((len(variations), PARTS, first[-1]))
        findings = Findings()
        by_columns: dict[tuple[tuple[str, str], ...], list[int]] = {}
        for row, (_, variation) in enumerate(variations):
            if row or nominal:
                by_columns.setdefault(tuple(variation.columns.items()), []).append(row)
        for columns, rows in by_columns.items():
            shifted = RenamedChunk(chunk, dict(columns), variations[rows[0]][0][0])
            selected = nominal if nominal and not columns else self._select_varied(shifted)
            texts = [variations[row][1].weight for row in rows]
            weights = [
                weight if selected is nominal and not text else selected.weights(text) for text in texts
            ]
            sums[rows] = tight_sums(selected, weights)
            shaped = [region for region in self.regions if region.categories == "all"]
            for row, own in zip(rows, weights):
                if row and shaped and selected.request.categories:
                    found = _by_region(selected, shaped, own)
                    tally.events |= {varied_name(name, row): counted for name, counted in found.items()}
            if selected is not nominal:
                shifted.check_used()
                findings.merge(selected.close().faults())
        parts = np.split(sums, first[1:-1], axis=2)
        tally.varied = {region.name: part for region, part in zip(self.regions, parts)}
        return findings

    def __call__(self, chunk: Chunk) -> tuple[Tally, Findings]:
        tally, findings = Tally(), Findings()
        if self.files.yields_only:
            return tally, self._count_variations(chunk, None, None, tally)
        selected = Selected(self.request, chunk)
        check_expressible(selected)
        weights = selected.weights()
        if self.files.is_data:
            check_unweighted(selected, weights)
        else:
            findings = self._count_variations(chunk, selected, weights, tally)
        check_disjoint(selected, self.regions)
        tally.events |= _by_region(selected, self.regions, weights)
        for members in selected.members:
            if members.can_flip is not None:
                name = members.region.name
                tally.flips[name], tally.flip_yields[name] = count_flips(selected, members)
        tally.function_sums = _function_sums(selected)
        findings.merge(selected.close())
        return tally, findings


def _by_region(
    selected: Selected, regions: Sequence[RegionPlan], weights: Array | None
) -> dict[str, Counted]:
    """The events that could pass."""
    distinct, row = _distinct_events(selected)
    keep, found = selected.keep, {}
    extremes = _pt_extremes(selected) if any(region.categories == "all" for region in regions) else None
    names = {region.name for region in regions}
    for members in (own for own in selected.members if own.region.name in names):
        events = np.flatnonzero(members.can_pass & keep)
        counted = _counted(
            distinct, row[events], members.bin[events], None if weights is None else weights[events]
        )
        if extremes is not None:
            leading, softest = (float(values[events].min(initial=math.inf)) for values in extremes)
            counted = counted._replace(leading=leading, softest=softest)
        found[members.region.name] = counted
    return found


def _distinct_events(selected: Selected) -> tuple[Cells, Array]:
    """Cells in bin 0, and for each kept event its place among them."""
    parts: list[Cells] = []
    row = np.zeros(selected.chunk.size, np.int64)
    for events, objects in selected.by_multiplicity():
        codes, inverse = unique_rows(objects.codes)
        row[events], own = sum(map(len, parts)) + inverse, Objects(codes)
        parts.append(signed_cells(0, own.category, own.is_negative, own.is_loose))
    return Cells.joined(parts), row


def _counted(distinct: Cells, row: Array, bins: Array, weights: Array | None) -> Counted:
    pairs, inverse = unique_rows(np.stack([bins, row]).T)
    events = sums = squares = np.bincount(inverse).astype(float)
    if weights is not None:
        sums, squares = (np.bincount(inverse, weights.astype(float) ** power) for power in (1, 2))
    return Counted(distinct[pairs[:, 1]].moved_to(pairs[:, 0]), events, sums, squares)


def _pt_extremes(selected: Selected) -> Array:
    """(2, events): the highest and the lowest pT in the maps' unit; infinite for an event with one object."""
    request, size = selected.request, selected.chunk.size
    assert request.categories
    if not all("pt" in grid.edges for grid in request.categories.grids.values()):
        return np.full((2, size), math.inf)
    parts = selected.events.parts
    pts = [part.read("pt") for part in parts]
    kind = np.result_type(np.float32, *pts).type
    extremes = np.full((2, size), [[-math.inf], [math.inf]], kind)
    for part, pt in zip(parts, pts):
        values = pt.astype(kind)  # NumPy's fast path needs its own instance of the type
        np.maximum.at(extremes[0], part.owner, values)
        np.minimum.at(extremes[1], part.owner, values)
    return np.where(selected.events.counts > 1, extremes / request.layout.pt_scale, math.inf)


def _function_sums(selected: Selected) -> dict[int, Array]:
    """By category, (all or loose objects, count and values, nature) over the objects of the kept events."""
    if selected.factors is None:
        return {}
    rows = np.repeat(selected.keep, selected.events.counts)
    objects, factors = selected.objects.rows(rows), selected.factors[rows]
    values = np.concatenate([np.ones((len(factors), 1, 2)), factors], axis=1)
    categories, inverse = np.unique(objects.category, return_inverse=True)
    sums = np.zeros((len(categories), 2, *values.shape[1:]))
    np.add.at(sums[:, 0], inverse, values)
    np.add.at(sums[:, 1], inverse[objects.is_loose], values[objects.is_loose])
    return dict(zip(categories.tolist(), sums))
