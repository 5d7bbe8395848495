"""The sums of one chunk under every variation of its files."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from fakemodel.analysis.counting.counts import FileCounts, varied_name
from fakemodel.analysis.counting.event_categories import events_by_region
from fakemodel.analysis.counting.sums import PARTS, Summing, region_plan
from fakemodel.analysis.plan import Files, Variation
from fakemodel.errors import InputError
from fakemodel.ntuples.chunks import Chunk, Column
from fakemodel.ntuples.findings import Findings
from fakemodel.ntuples.selecting.request import Request
from fakemodel.ntuples.selecting.selected import Selected
from fakemodel.ntuples.shifting import Shift
from fakemodel.support.arrays import Array, offsets
from fakemodel.support.language.syntax import names_in
from fakemodel.support.wording import plural, quote


def members_of(variation: Variation, factors: Column, events: Array, source: str) -> Array:
    """The places in each event's list that count. ``events`` must all have them."""
    where = f"{source}: the systematic {quote(variation.systematic)}: {quote(variation.set_factors)}"
    if factors.counts is None:
        raise InputError(f"{where} must be a list in each event, with a factor for each member")
    sizes = factors.counts[events]
    if variation.entries and (sizes != variation.entries).any():
        raise InputError(
            f"{source}: its coefficients have {sizes[sizes != variation.entries][0]} entries, and so many parameters "
            f"need {variation.entries}: the terms 1, a, a^2, b, a b, b^2, ..."
        )
    if variation.members is not None:
        if (sizes <= max(variation.members)).any():
            entries = plural(sizes.min(), "entry", "entries")
            raise InputError(
                f"{where} has {entries} in some events, so there is no member {max(variation.members)}"
            )
        return np.array(variation.members)
    if len(sizes) and not 0 < sizes.min() == sizes.max():
        raise InputError(
            f"{where} has from {sizes.min()} to {sizes.max()} entries; each event needs one for each member"
        )
    return np.arange(sizes.max(initial=0))


class VariedSums:
    """For the regions of one request. Row 0 is the nominal, and each variation has a row after it. Variations with
    the same columns share their selection."""

    def __init__(
        self, files: Files, request: Request, drop_invalid: bool, frees_columns: bool, dropped: Array | None
    ) -> None:
        self.files, self.request, self.drop_invalid = files, request, drop_invalid
        self._dropped = dropped
        self.shifts: list[Shift] = []
        self.faulty = np.zeros(0, bool)  # by event, under any of those
        self.variations = [Variation(), *files.variations.values()]
        self._by_columns: dict[tuple[tuple[str, str], ...], list[int]] = {}
        for row, variation in enumerate(self.variations):
            if row or not files.yields_only:
                self._by_columns.setdefault(tuple(variation.columns.items()), []).append(row)
        self._nominal: tuple[Summing | None, Array | None] = None, None  # its sums and its weights
        self._last_use = self._last_uses() if frees_columns else {}

    def _last_uses(self) -> dict[str, int]:
        """By column that only the weights of variations read, the last row that does."""
        request, order = self.request, [row for rows in self._by_columns.values() for row in rows]
        texts = [*request.cuts, *request.region_texts, request.nominal_weight or "weight"]
        needed = request.layout.names_behind([*texts, *request.layout.variables.values()])
        last = {name: row for row in order for text in self.variations[row].texts for name in names_in(text)}
        return {name: row for name, row in last.items() if name not in needed}

    def _select(self, chunk: Chunk) -> Selected:
        try:
            request = dataclasses.replace(self.request, is_varied=not self.drop_invalid)
            return Selected(request, chunk, dropped=self._dropped)
        except InputError:  # the files of a variation need not have the variables of the maps
            if self.drop_invalid or not self.files.yields_only:
                raise
            return Selected(dataclasses.replace(self.request, categories=None), chunk)

    def _count_set(
        self, selected: Selected, summing: Summing, weights: Array, row: int, tally: FileCounts
    ) -> None:
        variation = self.variations[row]
        assert variation.set_factors
        factors = selected.events.value(variation.set_factors)
        members = members_of(variation, factors, summing.events, selected.chunk.source)
        if not len(summing.events):
            return
        sums = summing.of_members(weights, factors.values, offsets(factors.counts), members)
        if not np.isfinite(sums).all():
            is_unknown = Column(~np.isfinite(factors.values), factors.counts).reduce(np.add, 0.0) > 0
            is_unknown[summing.events[weights == 0]] = False
            selected.fault(
                f"with a factor in {quote(variation.set_factors)} that is NaN or infinite", is_unknown
            )
        for own, part in zip(selected.members, summing.by_region(sums)):
            tally.sets[varied_name(own.region.name, row)] = part

    def _count_shapes(self, selected: Selected, weights: Array | None, row: int, tally: FileCounts) -> None:
        """In the paper's likelihood, a variation moves the categories too."""
        shaped = [own for own in selected.members if region_plan(own).categories == "all"]
        if shaped and selected.request.categories:
            variation = self.variations[row]
            if variation.factor:
                with selected.unreported():
                    weights = selected.factor(variation.factor, weights) * (
                        1.0 if weights is None else weights
                    )
            found = events_by_region(selected, shaped, weights)
            tally.events |= {varied_name(name, row): counted for name, counted in found.items()}

    def _count_migrations(self, summing: Summing, weights: Array, row: int, tally: FileCounts) -> None:
        nominal, nominal_weights = self._nominal
        if nominal is not None and nominal is not summing:
            for region, moved in zip(
                self.request.regions, summing.migrations(weights, nominal, nominal_weights)
            ):
                if moved.nnz:
                    tally.migrations[varied_name(region.name, row)] = moved

    def _count_rows(
        self, selected: Selected, weights: Array | None, rows: Sequence[int], sums: Array, tally: FileCounts
    ) -> None:
        """``weights`` are the nominal ones of this selection."""
        summing = Summing(selected)
        if rows[0] == 0:
            self._nominal = summing, weights
        cross, unvaried = summing.cross_with(*self._nominal), summing.of_events(weights)
        for row in rows:
            variation = self.variations[row]
            replaced = selected.weights(variation.weight) if variation.weight else weights
            own = summing.of_events(replaced) if variation.weight else unvaried
            if variation.factor:
                own = own * selected.factor(variation.factor, replaced).take(summing.events)
            if variation.set_factors:
                self._count_set(selected, summing, own, row, tally)
            else:
                sums[row] = summing.sums(own, cross)
                self._count_migrations(summing, own, row, tally)
            if row and not variation.set_factors and not self.files.is_data:
                self._count_shapes(selected, replaced, row, tally)
            for name in (name for text in variation.texts for name in names_in(text)):
                if self._last_use.get(name) == row:
                    selected.events.forget(name)

    def count(
        self, chunk: Chunk, nominal: Selected | None, weights: Array | None, tally: FileCounts
    ) -> Findings:
        """Returns the faults of the selections that it makes itself."""
        first = offsets([region.size for region in self.request.regions])
        sums, findings = np.zeros((len(self.variations), PARTS, first[-1])), Findings()
        self.faulty = np.zeros(chunk.size, bool)
        for columns, rows in self._by_columns.items():
            if nominal and not columns:
                self._count_rows(nominal, weights, rows, sums, tally)
                continue
            shift = Shift(chunk, self.request.layout, dict(columns), self.variations[rows[0]].systematic)
            selected = self._select(shift.chunk)
            is_replaced = all(self.variations[row].weight for row in rows)
            self._count_rows(selected, None if is_replaced else selected.weights(), rows, sums, tally)
            self.shifts.append(shift)
            shift.release()
            self.faulty |= selected.faulty
            findings.merge(selected.close().faults())
        for region, part in zip(self.request.regions, np.split(sums, first[1:-1], axis=2)):
            tally.varied[region.name] = part
        return findings
