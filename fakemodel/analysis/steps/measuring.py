"""Efficiencies from the objects of a control sample."""

import dataclasses
import math
from collections.abc import Mapping

import numpy as np

from fakemodel.efficiencies.maps import Bin, Map, Ranges, boxes, describe_ranges, variable_name
from fakemodel.errors import InputError
from fakemodel.ntuples.selecting.probes import Axes
from fakemodel.support.arrays import Array
from fakemodel.support.wording import listing, quote

SUBTRACTION = "prompt_subtraction"


@dataclasses.dataclass(frozen=True)
class Control:
    """The objects of one flavour in a control sample."""

    data: Array  # (bins, tight or not, the sum of weights or of their squares)
    prompt: Array  # the same, to be subtracted
    changes: Mapping[str, Array]  # by systematic, (up or down, bins, tight or not) of the prompt sums


def _efficiency(objects: Array) -> float:
    tight, others = objects
    return float(tight / (tight + others)) if tight + others > 0 else math.nan


def _measured_bin(control: Control, b: int, ranges: Ranges, clipped: set[str]) -> Bin | None:
    """None if it has no efficiency from 0 to 1. ``clipped`` gains the systematics that would leave that range."""
    objects, variances = (control.data - control.prompt)[b, :, 0], (control.data + control.prompt)[b, :, 1]
    value, total = _efficiency(objects), objects.sum()
    if not 0 <= value <= 1:
        return None
    stat = float(math.sqrt(variances @ [(1 - value) ** 2, value**2]) / total)
    stat = stat or float(1 / (1 + total**2 / variances.sum()))  # at 0 or 1, the reach of Wilson's interval
    shifts = {}
    for name, sides in control.changes.items():
        varied = objects - sides[:, b]
        if (varied < 0).any():
            clipped.add(name)
        up, down = (_efficiency(np.maximum(side, 0)) for side in varied)
        if math.isnan(up + down):
            return None
        if max(abs(up - value), abs(down - value)) > 1e-12:
            shifts[name] = up - value, down - value
    return Bin(ranges, value, (stat, -stat), shifts)


def _like_nearest(bins: Mapping[int, Bin], b: int, ranges: Ranges, axes: Axes) -> Bin:
    """With a further error of 100%. Of two that are as near, the one along pT wins, and then the lower one."""
    sizes, good = [len(edges) - 1 for edges in axes.values()], list(bins)
    steps = np.abs(np.transpose(np.unravel_index(good, sizes)) - np.unravel_index(b, sizes))
    nearest = bins[good[int((steps @ [0.9 if name == "pt" else 1 for name in axes]).argmin())]]
    stat = math.hypot(nearest.stat[0], nearest.value)
    return dataclasses.replace(nearest, ranges=ranges, stat=(stat, -stat))


def measured_map(
    control: Control, flavour: str, kind: str, axes: Axes, bad_bins: str, option: str
) -> tuple[Map | None, list[str]]:
    """The map, if it has any object, and warnings. ``option`` is how the user would choose the nearest good bin."""
    plain = {variable_name(name): edges for name, edges in axes.items()}
    spans, clipped, warnings = list(boxes(plain, "bins")), set[str](), []
    if not control.data.any():
        return None, []
    good = {b: own for b, ranges in enumerate(spans) if (own := _measured_bin(control, b, ranges, clipped))}
    bins = []
    for b, ranges in enumerate(spans):
        where, data, prompt = (
            f"{flavour}, {describe_ranges(ranges)}",
            control.data[b, :, 0],
            control.prompt[b, :, 0],
        )
        fault = (
            f"{where}: {data[0]:.4g} tight and {data[1]:.4g} loose objects, less {prompt[0]:.4g} and "
            f"{prompt[1]:.4g} prompt ones, give no efficiency from 0 to 1"
        )
        if b in good:
            bins.append(good[b])
        elif bad_bins == "nearest" and good:
            bins.append(_like_nearest(good, b, ranges, plain))
            warnings.append(f"{fault}. It takes the nearest good bin's, with a further error of 100%")
        elif control.data[b].any():
            raise InputError(
                f"{fault}; merge bins, check the weights, or take the nearest good bin with {option}"
            )
        else:
            warnings.append(f"{where}: there is no object, so the bin is left out")
    if clipped:
        warnings.append(
            f"{flavour}: at 1 sigma of the systematic {listing(map(quote, sorted(clipped)))}, more objects are "
            "subtracted from a bin than it has, so its varied efficiency stops at 0 or 1"
        )
    return Map(flavour, kind, bins, "the measurement", spellings=list(axes)), warnings
