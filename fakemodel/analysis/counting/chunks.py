"""All the counts of one chunk of events."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from fakemodel.analysis.counting.counts import Counted, Tally, signed_cells
from fakemodel.analysis.counting.flips import count_flips
from fakemodel.analysis.counting.regions import InRegions
from fakemodel.analysis.plan import Files, RegionPlan
from fakemodel.errors import InputError
from fakemodel.ntuples.chunks import Chunk, RenamedChunk
from fakemodel.ntuples.expressions import has_index
from fakemodel.ntuples.findings import Findings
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

    def _select(self, chunk: Chunk, with_maps: bool) -> InRegions:
        texts = [
            self.files.cut,
            self.weight,
            *(variation.weight for variation in self.files.variations.values()),
        ]
        texts += [text for region in self.regions for text in (region.cut, region.variable)]
        era, ordered = self.files.era, any(has_index(text) for text in texts if text)
        flips = era.flips if self.files.is_data else None
        request = Request(self.layout, None, era.categories if with_maps else None, ordered, flips)
        return InRegions(request, chunk, self.regions, self.files)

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

    def _tight_yields(self, selected: InRegions, texts: Sequence[str | None]) -> Array:
        """(weights, bins of all regions)."""
        weights = [self._weights(selected, text) for text in texts]
        keep, first = selected.keep, offsets([region.size for region in self.regions])
        events = [np.flatnonzero(members.is_tight & keep) for members in selected.members]
        bins = [
            start + members.bin[own].astype(int)
            for start, members, own in zip(first, selected.members, events)
        ]
        places = np.concatenate(bins), np.concatenate(events)
        holds = csr_array((np.ones(len(places[0])), places), (first[-1], selected.chunk.size))
        return np.array(
            [holds @ (np.ones(len(keep)) if own is None else own.astype(float)) for own in weights]
        )

    def _varied(self, chunk: Chunk, nominal: InRegions | None, findings: Findings) -> dict[str, Array]:
        """Variations with the same columns share their selection."""
        variations = list(self.files.variations.items())
        yields = np.zeros((len(variations), sum(region.size for region in self.regions)))
        by_columns: dict[tuple[tuple[str, str], ...], list[int]] = {}
        for i, (_, variation) in enumerate(variations):
            by_columns.setdefault(tuple(variation.columns.items()), []).append(i)
        for columns, rows in by_columns.items():
            texts = [variations[i][1].weight for i in rows]
            if nominal and not columns:
                yields[rows] = self._tight_yields(nominal, texts)
                continue
            name = variations[rows[0]][0][0]
            shifted = RenamedChunk(chunk, dict(columns), name)
            selected = self._select(shifted, with_maps=self.drop_invalid)  # which drops what the maps lack
            yields[rows] = self._tight_yields(selected, texts)
            shifted.check_used()
            findings.merge(selected.close().faults())
        parts = np.split(yields, offsets([region.size for region in self.regions])[1:-1], axis=1)
        return {region.name: part for region, part in zip(self.regions, parts)}

    def __call__(self, chunk: Chunk) -> Tally:
        tally = Tally()
        if self.files.yields_only:
            tally.varied = self._varied(chunk, None, tally.findings)
            return tally
        selected = self._select(chunk, with_maps=True)
        weights = self._weights(selected)
        tally.varied = self._varied(chunk, selected, tally.findings) if self.files.variations else {}
        selected.check_disjoint()
        distinct, row = _distinct_events(selected)
        extremes, keep = _pt_extremes(selected), selected.keep
        for members in selected.members:
            name, events = members.region.name, np.flatnonzero(members.can_pass & keep)
            counted = _counted(
                distinct, row[events], members.bin[events], None if weights is None else weights[events]
            )
            leading, softest = (float(values[events].min(initial=math.inf)) for values in extremes)
            tally.events[name] = counted._replace(leading=leading, softest=softest)
            if members.can_flip is not None:
                tally.flips[name], tally.flip_yields[name] = count_flips(selected, members)
        tally.function_sums = _function_sums(selected)
        tally.findings.merge(selected.close())
        return tally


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
