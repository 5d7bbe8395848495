"""The objects that measure an efficiency, and their bins."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fakemodel.efficiencies.grid import place
from fakemodel.efficiencies.maps import variable_name
from fakemodel.ntuples.findings import NOTE
from fakemodel.ntuples.operators import truth
from fakemodel.ntuples.selecting.selected import Selected
from fakemodel.ntuples.units import check_units
from fakemodel.ntuples.variables import Part, located
from fakemodel.support.arrays import Array
from fakemodel.support.wording import quote

Axes = Mapping[str, Sequence[float]]


class Probes(NamedTuple):
    event: Array
    slot: Array  # 2 * its bin + whether it is not tight


def _bins(selected: Selected, part: Part, axes: Axes) -> Array:
    """With the last axis running fastest, and -1 outside."""
    layout = selected.request.layout
    cell, inside = np.zeros(len(part.rows), int), np.ones(len(part.rows), bool)
    for name, edges in axes.items():
        variable = variable_name(name)
        values = selected.finite(part, variable, [name])
        if len(values):
            source = "--bin" if not selected.request.is_count else "the bins of the measured map"
            check_units(part, variable, values, list(pairwise(edges)), layout, source)
        index = place(values, [edge * layout.scale_of(variable) for edge in edges]).astype(int) - 1
        cell = cell * (len(edges) - 1) + index
        inside &= (index >= 0) & (index < len(edges) - 1)
    return np.where(inside, cell, -1)


def probes_of(selected: Selected, flavour: str, axes: Axes, probe: str | None, among: Array) -> Probes:
    """The objects of one flavour that pass ``probe``, in the events that ``among`` marks. The caller must still
    leave out the events that are not kept."""
    events, other_flavour = selected.events, -2
    owner = events.merge([part.owner for part in events.parts])
    cell = events.merge(
        [
            _bins(selected, part, axes) if part.flavour == flavour else np.full(len(part.rows), other_flavour)
            for part in events.parts
        ]
    )
    chosen = among[owner] & (cell != other_flavour)
    if probe:
        with located(selected.chunk, quote(probe)):
            verdict = truth(events.value(probe).filled(0).spread(events.counts))
        has_nan = np.bincount(owner, chosen & np.isnan(verdict), len(among)) > 0
        selected.fault(f"with a NaN in {quote(probe)}", has_nan)
        chosen &= verdict != 0
    outside = chosen & (cell < 0) & selected.keep[owner]
    selected.findings.add(
        NOTE, "object", "outside the bins, left out", outside, lambda i: selected.chunk.describe(owner[i])
    )
    chosen &= cell >= 0
    return Probes(owner[chosen], 2 * cell[chosen] + selected.objects.is_loose[chosen])
