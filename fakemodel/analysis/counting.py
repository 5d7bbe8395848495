"""Counting the event categories of data or simulation."""

import math
from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from fakemodel.errors import InputError
from fakemodel.ntuples.findings import Findings
from fakemodel.ntuples.inputs import EventsLike
from fakemodel.ntuples.reader import Reader
from fakemodel.ntuples.selected_events import Objects, Selected
from fakemodel.objects.cells import Cells
from fakemodel.objects.charges_and_patterns import EventSelection, outcomes
from fakemodel.support.arrays import Array, unique_rows
from fakemodel.support.wording import plural, quote

ENOUGH_EVENTS = 5000  # of each chunk, to see its pT thresholds


class Counted(NamedTuple):
    cells: Cells  # with the categories of the maps
    events: Array  # (n,)
    weights: Array  # (n,) their sum
    squares: Array
    leading: float = math.inf  # the lowest leading pT in events of several objects, in the maps' unit
    softest: float = math.inf  # the lowest pT
    function_sums: Mapping[int, Array] = {}  # by category, as ``mean_values`` takes them

    def in_bins(self, bins: range) -> "Counted":
        return self.where(self.cells.in_bins(bins))

    def where(self, rows: Array) -> "Counted":
        return Counted(self.cells[rows], self.events[rows], self.weights[rows], self.squares[rows])

    def by_category(self, categories: int) -> Array:
        """The weighted number of objects in each."""
        row, position = self.cells.each_object()
        return np.bincount(self.cells.category[row, position], self.weights[row], categories)


_NOTHING = Counted(Cells.joined([]), np.zeros(0), np.zeros(0), np.zeros(0))


def _joined(parts: list[Counted]) -> Counted:
    cells, inverse = Cells.joined([part.cells for part in parts]).distinct()
    n, weights, squares = (
        np.bincount(inverse, np.concatenate([part[i] for part in parts]), len(cells)) for i in (1, 2, 3)
    )
    sums: dict[int, Array] = {}
    for part in parts:
        for k, values in part.function_sums.items():
            sums[k] = sums.get(k, 0) + values
    return Counted(
        cells, n, weights, squares, min(p.leading for p in parts), min(p.softest for p in parts), sums
    )


def _verdicts(selection: EventSelection, objects: Objects) -> Array:
    """For each row: 1 if the counts alone decide whether it passes, 0 if it never does, and -1 otherwise."""
    charges, inverse = unique_rows(objects.is_negative.astype(int))
    loose = outcomes(objects.codes.shape[1])
    by_counts = selection.counts.passes((~loose).sum(axis=1), loose.sum(axis=1))
    passes = np.array([selection.passes(loose, negative == 1) for negative in charges])
    return np.asarray(np.where((passes == by_counts).all(axis=1), 1, -1 * passes.any(axis=1))[inverse])


def _thresholds(selected: Selected) -> Counted:
    request, keep = selected.request, selected.keep
    assert request.categories
    if not all("pt" in grid.edges for grid in request.categories.grids.values()):
        return _NOTHING
    kept = np.flatnonzero(keep & (selected.events.counts > 1))[:ENOUGH_EVENTS]
    top, bottom = np.full((2, kept.max(initial=0) + 1), [[-math.inf], [math.inf]])
    for part in selected.events.parts:
        size = np.searchsorted(part.owner, len(top))
        head = part._replace(rows=part.rows[:size], owner=part.owner[:size].astype(np.intp))
        pt = head.read("pt").astype(float)
        np.fmax.at(top, head.owner, pt)
        np.fmin.at(bottom, head.owner, pt)
    leading, softest = (float(values[kept].min(initial=math.inf)) for values in (top, bottom))
    return _NOTHING._replace(
        leading=leading / request.layout.pt_scale, softest=softest / request.layout.pt_scale
    )


def function_sums(selected: Selected, events: Array) -> dict[int, Array]:
    """By category, (all or loose objects, count and values, nature) over the objects of the marked ``events``."""
    if selected.factors is None:
        return {}
    rows = np.repeat(events, selected.events.counts)
    objects, factors = selected.objects.rows(rows), selected.factors[rows]
    values = np.concatenate([np.ones((len(factors), 1, 2)), factors], axis=1)
    categories, inverse = np.unique(objects.category, return_inverse=True)
    sums = np.zeros((len(categories), 2, *values.shape[1:]))
    np.add.at(sums[:, 0], inverse, values)
    np.add.at(sums[:, 1], inverse[objects.is_loose], values[objects.is_loose])
    return dict(zip(categories.tolist(), sums))


def _count(selected: Selected) -> tuple[Counted, Counter[int]]:
    selection, tangled = selected.request.selection, Counter[int]()
    assert selection
    parts = [_thresholds(selected)._replace(function_sums=function_sums(selected, selected.keep))]
    for events, objects in selected.by_multiplicity():
        rows, inverse = unique_rows(np.vstack([selected.bin[events], objects.codes.T]).T)
        bins, objects = rows[:, 0], Objects(rows[:, 1:])
        sums = [np.bincount(inverse)] * 3
        if selected.weight is not None:
            sums[1:] = (np.bincount(inverse, selected.weight[events] ** power) for power in (1, 2))
        verdicts = _verdicts(selection, objects)
        tangled[objects.codes.shape[1]] += int(sums[0][verdicts < 0].sum())
        cells = Cells.from_parts(bins, objects.category, objects.is_loose)[verdicts > 0]
        n, weights, squares = (values[verdicts > 0] for values in sums)
        parts.append(Counted(cells, n, weights, squares))
    return _joined(parts), tangled


def count(reader: Reader, events: EventsLike, findings: Findings, sample: str | None = None) -> Counted:
    assert reader.request.selection
    parts = [_NOTHING]
    tangled = Counter[int]()
    for part, unclear in reader.map(_count, events, findings, sample):
        parts.append(part)
        tangled += unclear
        if sum(len(later.cells) for later in parts[1:]) > len(parts[0].cells):
            parts = [_joined(parts)]
    if tangled:
        cause = "their order" if reader.request.selection.patterns else "their charges"
        raise InputError(
            f"the likelihood cannot express {quote(reader.request.selection.text)}. It knows how many "
            "objects of each category "
            f"are tight, but in {plural(tangled.total(), 'event')} of {min(tangled)} or more objects it matters which "
            f"ones are, through {cause}. Restrict the objects with a cut such as count() == 2, select on numbers "
            "of tight objects, or use weights"
        )
    return _joined(parts)
