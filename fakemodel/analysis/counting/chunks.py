"""All the counts of one chunk of events."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fakemodel.analysis.counting.counts import Counted, Tally, signed_cells, varied_name
from fakemodel.analysis.counting.flips import count_flips
from fakemodel.analysis.counting.regions import InRegions, Members
from fakemodel.analysis.counting.tight_sums import PARTS, tight_sums
from fakemodel.analysis.plan import OWN, Files, RegionPlan, Variation
from fakemodel.errors import InputError
from fakemodel.ntuples.chunks import Chunk, RenamedChunk
from fakemodel.ntuples.expressions import has_index
from fakemodel.ntuples.layout import Layout
from fakemodel.ntuples.selected_events import Objects, Request, Selected
from fakemodel.objects.cells import Cells
from fakemodel.support.arrays import Array, offsets, unique_rows
from fakemodel.support.wording import quote


@dataclass(frozen=True)
class ChunkCounter:
    """Counts chunks of the ``files``. Their scale is left for later."""

    layout: Layout
    regions: Sequence[RegionPlan]
    files: Files
    drop_invalid: bool

    @property
    def weight(self) -> str | None:
        """The expression for a nominal weight, unless it is left to a column named weight."""
        simulated = None if self.files.is_data else self.layout.simulation.get("weight")
        return self.files.weight or simulated or self.layout.spec.get("weight")

    def _select(self, chunk: Chunk, is_varied: bool = False, with_maps: bool = True) -> InRegions:
        texts = [
            self.files.cut,
            self.weight,
            *(variation.weight for variation in self.files.variations.values()),
        ]
        texts += [text for region in self.regions for text in (region.cut, region.variable)]
        era, ordered = self.files.era, any(has_index(text) for text in texts if text)
        flips = era.flips if self.files.is_data else None
        categories = era.categories if with_maps else None
        request = Request(self.layout, None, categories, ordered, flips, is_varied and not self.drop_invalid)
        return InRegions(request, chunk, self.regions, self.files)

    def _select_varied(self, chunk: Chunk) -> InRegions:
        try:
            return self._select(chunk, is_varied=True)
        except InputError:  # the files of a variation need not have the variables of the maps
            if self.drop_invalid or not self.files.yields_only:
                raise
            return self._select(chunk, with_maps=False)

    def _weights(self, selected: InRegions, text: str | None = None) -> Array | None:
        """None if all are 1."""
        text = text or self.weight or ("weight" if selected.chunk.has("weight") else None)
        if text is None:
            if not (self.files.is_data or self.files.is_scaled):
                selected.note(
                    "of simulation counted as 1 each, as the layout gives no weight or scale", selected.keep
                )
            return None
        weights = selected.events.per_event(text)
        selected.fault(f"with a weight {quote(text)} that is NaN or infinite", ~np.isfinite(weights))
        if self.files.is_data and (weights[selected.keep] != 1).any():
            raise InputError(
                "the data have weights, and the likelihood needs counts; in the layout, put the weight "
                'under "simulation" '
                '(and set "weight": "1" to ignore a column of that name)'
            )
        return None if self.files.is_data else weights

    def _count_variations(
        self, chunk: Chunk, nominal: InRegions | None, weight: Array | None, tally: Tally
    ) -> None:
        """Variations with the same columns share their selection. Row 0 of the sums is the nominal."""
        variations = [(OWN, Variation()), *self.files.variations.items()]
        first = offsets([region.size for region in self.regions])
        sums = np.zeros((len(variations), PARTS, first[-1]))
        by_columns: dict[tuple[tuple[str, str], ...], list[int]] = {}
        for row, (_, variation) in enumerate(variations):
            if row or nominal:
                by_columns.setdefault(tuple(variation.columns.items()), []).append(row)
        for columns, rows in by_columns.items():
            shifted = RenamedChunk(chunk, dict(columns), variations[rows[0]][0][0])
            selected = nominal if nominal and not columns else self._select_varied(shifted)
            texts = [variations[row][1].weight for row in rows]
            weights = [
                weight if selected is nominal and not text else self._weights(selected, text)
                for text in texts
            ]
            sums[rows] = tight_sums(selected, weights)
            shaped = [members for members in selected.members if members.region.categories == "all"]
            for row, own in zip(rows, weights):
                if row and shaped and selected.request.categories:
                    found = _by_region(selected, shaped, own)
                    tally.events |= {varied_name(name, row): counted for name, counted in found.items()}
            if selected is not nominal:
                shifted.check_used()
                tally.findings.merge(selected.close().faults())
        parts = np.split(sums, first[1:-1], axis=2)
        tally.varied = {region.name: part for region, part in zip(self.regions, parts)}

    def __call__(self, chunk: Chunk) -> Tally:
        tally = Tally()
        if self.files.yields_only:
            self._count_variations(chunk, None, None, tally)
            return tally
        selected = self._select(chunk)
        weights = self._weights(selected)
        if not self.files.is_data:
            self._count_variations(chunk, selected, weights, tally)
        selected.check_disjoint()
        tally.events |= _by_region(selected, selected.members, weights)
        for members in selected.members:
            if members.can_flip is not None:
                name = members.region.name
                tally.flips[name], tally.flip_yields[name] = count_flips(selected, members)
        tally.function_sums = _function_sums(selected)
        tally.findings.merge(selected.close())
        return tally


def _by_region(selected: InRegions, regions: Sequence[Members], weights: Array | None) -> dict[str, Counted]:
    """The events that could pass."""
    distinct, row = _distinct_events(selected)
    keep, found = selected.keep, {}
    extremes = _pt_extremes(selected) if any(own.region.categories == "all" for own in regions) else None
    for members in regions:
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
