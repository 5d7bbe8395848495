"""The ``measure`` command: efficiencies from a control sample."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from itertools import pairwise

import numpy as np

from fakemodel.arrays import Array
from fakemodel.efficiencies.grid import place
from fakemodel.efficiencies.maps import Bin, Efficiencies, Map, Ranges, boxes, describe_ranges, variable_name
from fakemodel.errors import InputError
from fakemodel.events.expressions import has_index, truth
from fakemodel.events.findings import Findings
from fakemodel.events.layout import Layout, LayoutLike
from fakemodel.events.objects import located
from fakemodel.events.reading import Reader
from fakemodel.events.selected import Request, Selected
from fakemodel.events.sources import EventsLike, check_output
from fakemodel.events.units import check_units
from fakemodel.files import PathLike
from fakemodel.records import Progress, announce
from fakemodel.text import check_choice, quote

SUBTRACTION = "prompt_subtraction"


def _sums(axes: Mapping[str, list[float]], probe: str | None, selected: Selected) -> dict[str, Array]:
    """By flavour, (bins, tight/loose, sum of weights/of squares)."""
    events, size = selected.events, math.prod(len(edges) - 1 for edges in axes.values())
    owner, cells = events.merge([part.owner for part in events.parts]), []
    for part in events.parts:
        cell, inside = np.zeros(len(part.rows), int), np.ones(len(part.rows), bool)
        for name, edges in axes.items():
            layout, values = selected.request.layout, selected.finite(part, name)
            scale = layout.pt_scale if name == "pt" else 1
            if name == "pt":
                check_units(part, values, list(pairwise(edges)), layout)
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
        False,
        "object",
        "outside the bins, left out",
        chosen & (cell < 0),
        lambda i: selected.chunk.describe(owner[i]),
    )
    weight = np.ones(len(owner)) if selected.weight is None else selected.weight[owner]
    flavours, sums = events.lookup("flavour", True).values, {}
    for flavour in {part.flavour for part in events.parts}:
        rows = chosen & (cell >= 0) & (flavours == flavour)
        slot = 2 * cell[rows] + selected.objects.is_loose[rows]
        sums[flavour] = np.stack([np.bincount(slot, weight[rows] ** k, 2 * size) for k in (1, 2)], 1).reshape(
            size, 2, 2
        )
    return sums


def _bin(where: str, ranges: Ranges, data: Array, prompt: Array, uncertainty: float) -> Bin:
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


def measure(
    events: EventsLike,
    *,
    kind: str = "fake",
    bins: Mapping[str, Sequence[float]] | None = None,
    layout: LayoutLike = None,
    probe: str | None = None,
    prompt: EventsLike = None,
    prompt_uncertainty: float = 0.0,
    output: PathLike | None = None,
    drop_invalid: bool = False,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Efficiencies:
    """The share of loose objects that are tight, by flavour and in ``bins`` (edges by variable).

    ``probe`` picks the objects to count. ``prompt`` is simulation to subtract; ``prompt_uncertainty``, the
    relative error of its normalisation, becomes a systematic.
    """
    check_choice("kind", kind, ("fake", "real"))
    if not 0 <= prompt_uncertainty < 1:
        raise InputError(
            f"prompt_uncertainty must be from 0 to below 1 (0.1 for 10%), not {prompt_uncertainty}"
        )
    if prompt_uncertainty and prompt is None:
        raise InputError("a prompt uncertainty needs the prompt simulation; give it with --prompt")
    check_output(output, events, prompt)
    axes = {variable_name(name): [float(edge) for edge in edges] for name, edges in (bins or {}).items()}
    spans, findings = list(boxes(axes, "bins")), Findings()
    reader = Reader(Request(Layout(layout), None, None, has_index(probe or "0")), workers, progress)
    totals: dict[str, Array] = {}
    for i, source, sample in [(0, events, None), *([] if prompt is None else [(1, prompt, "prompt")])]:
        for part in reader.map(partial(_sums, axes, probe), source, findings, sample):
            for flavour, sums in part.items():
                totals.setdefault(flavour, np.zeros((2, *sums.shape)))[i] += sums
    warnings, maps = findings.conclude(drop_invalid), []
    for flavour, (data, simulated) in sorted(totals.items()):
        found = []
        for ranges, ours, theirs in zip(spans, data, simulated) if data.any() else ():
            where = f"{flavour}, {describe_ranges(ranges)}"
            if ours.any():
                found.append(_bin(where, ranges, ours, theirs, prompt_uncertainty))
            else:
                warnings.append(f"{where}: there is no object, so the bin is left out")
        maps += [Map(flavour, kind, found, "the measurement")] if found else []
    if not maps:
        raise InputError("\n".join([*warnings, "no object passes the cuts and lies in the bins"]))
    result = announce(Efficiencies(tuple(maps), tuple(warnings)))
    if output is not None:
        result.save(output)
    return result
