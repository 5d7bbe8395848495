"""Efficiencies from the objects of a control sample."""

import math
from collections.abc import Mapping
from itertools import pairwise

import numpy as np

from fakemodel.efficiencies.grid import place
from fakemodel.efficiencies.maps import Bin, Ranges, variable_name
from fakemodel.errors import InputError
from fakemodel.ntuples.findings import NOTE
from fakemodel.ntuples.operators import truth
from fakemodel.ntuples.selecting.selected import Selected
from fakemodel.ntuples.units import check_units
from fakemodel.ntuples.variables import located
from fakemodel.support.arrays import Array
from fakemodel.support.wording import quote

SUBTRACTION = "prompt_subtraction"


def tight_and_loose_sums(
    axes: Mapping[str, list[float]], probe: str | None, selected: Selected, weights: Array | None
) -> dict[str, Array]:
    """By flavour, (bins, tight/loose, sum of weights/of squares)."""
    events, size = selected.events, math.prod(len(edges) - 1 for edges in axes.values())
    owner, cells = events.merge([part.owner for part in events.parts]), []
    for part in events.parts:
        cell, inside = np.zeros(len(part.rows), int), np.ones(len(part.rows), bool)
        for name, edges in axes.items():
            layout, values = selected.request.layout, selected.finite(part, variable_name(name), [name])
            scale = layout.scale_of(variable_name(name))
            if len(values):
                check_units(part, variable_name(name), values, list(pairwise(edges)), layout, "--bin")
            index = place(values, [edge * scale for edge in edges]).astype(int) - 1
            cell, inside = cell * (len(edges) - 1) + index, inside & (index >= 0) & (index < len(edges) - 1)
        cells.append(np.where(inside, cell, -1))
    cell, chosen = events.merge(cells), np.ones(len(owner), bool)
    if probe:
        with located(selected.chunk, quote(probe)):
            verdict = truth(events.value(probe).spread(events.counts))
        selected.fault(
            f"with a NaN in {quote(probe)}", np.bincount(owner, np.isnan(verdict), len(events.counts)) > 0
        )
        chosen = verdict != 0
    chosen &= selected.keep[owner]
    selected.findings.add(
        NOTE,
        "object",
        "outside the bins, left out",
        chosen & (cell < 0),
        lambda i: selected.chunk.describe(owner[i]),
    )
    weight = np.ones(len(owner)) if weights is None else weights[owner]
    flavours, sums = events.lookup("flavour", True).values, {}
    for flavour in {part.flavour for part in events.parts}:
        rows = chosen & (cell >= 0) & (flavours == flavour)
        slot = 2 * cell[rows] + selected.objects.is_loose[rows]
        sums[flavour] = np.stack([np.bincount(slot, weight[rows] ** k, 2 * size) for k in (1, 2)], 1).reshape(
            size, 2, 2
        )
    return sums


def measured_bin(where: str, ranges: Ranges, data: Array, prompt: Array, uncertainty: float) -> Bin:
    def efficiency(scale: float) -> float:
        tight, loose = data[:, 0] - scale * prompt[:, 0]
        return float(tight / (tight + loose)) if tight + loose > 0 else math.nan

    value, up, down = (efficiency(1 + shift) for shift in (0, uncertainty, -uncertainty))
    if not 0 <= value <= 1 or math.isnan(up):
        raise InputError(
            f"{where}: {data[0, 0]:.4g} tight and {data[1, 0]:.4g} loose objects, less {prompt[0, 0]:.4g} and "
            f"{prompt[1, 0]:.4g} prompt ones, give no efficiency from 0 to 1; merge bins, or check the weights"
        )
    total, variances = (data - prompt)[:, 0].sum(), (data + prompt)[:, 1]
    stat = float(math.sqrt(variances @ [(1 - value) ** 2, value**2]) / total)
    stat = stat or float(1 / (1 + total**2 / variances.sum()))  # at 0 or 1, the reach of Wilson's interval
    return Bin(ranges, value, (stat, -stat), {SUBTRACTION: (up - value, down - value)} if up != value else {})
