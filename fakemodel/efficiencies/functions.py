"""Efficiencies that are computed for each object: their values, and the bins that a likelihood needs for them."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fakemodel.efficiencies.maps import Bin, Map, Read, boxes, mirrored
from fakemodel.support.arrays import Array

VALUE_AXES = ("<real>", "<fake>")
_REAL_EDGES = 1 - 0.005 * 1.3 ** np.arange(20)[::-1]


class Binning(NamedTuple):
    """Of the values of such efficiencies."""

    fake_step: float  # as a share of the value
    pt_edges: Sequence[float]  # in the unit of the maps

    @classmethod
    def for_shapes(cls, gev: float) -> "Binning":
        """The paper's likelihood needs few categories, and must know soft objects from hard ones."""
        return cls(0.15, [edge * gev for edge in (15, 20, 25, 30, 40, 60)])

    def __str__(self) -> str:
        axes = f"{self.fake_step:.0%} in the fake efficiency, of 30% in 1 - r" + (
            ", and of pT" if self.pt_edges else ""
        )
        return (
            f"efficiencies that differ from object to object are put in bins of {axes}; "
            "each bin has the mean of its objects"
        )


FINE = Binning(0.03, ())


def value_bins(flavour: str, functions: Mapping[int, Map], binning: Binning) -> list[Map]:
    """Corrections of 1 whose edges cut the categories."""
    step = 1 + binning.fake_step
    by_nature = _REAL_EDGES, 0.002 * step ** np.arange(math.log(2000, step))
    axes = {VALUE_AXES[nature]: [float(f"{edge:.3g}") for edge in by_nature[nature]] for nature in functions}
    if binning.pt_edges:
        axes["pt"] = list(binning.pt_edges)
    maps = []
    for name, edges in axes.items():
        bins = [Bin(ranges, 1.0) for ranges in boxes({name: [-math.inf, *edges, math.inf]}, name)]
        maps.append(Map(flavour, "fake", bins, name, correction=True))
    return maps


def function_values(
    functions: Mapping[int, Map], parameters: Sequence[str], read: Read, objects: int
) -> Array:
    """(objects, 1 + 2 * parameters, nature): the factor, and then its change at +1 and -1 sigma of each parameter."""
    values = np.zeros((objects, 1 + 2 * len(parameters), 2))
    values[:, 0] = 1
    for nature, item in functions.items():
        assert item.function
        nominal = values[:, 0, nature] = item.function(read, objects)
        for name, sides in item.variations.items():
            first = 1 + 2 * parameters.index(name)
            shifts = mirrored(nominal, *(side and side(read, objects) for side in sides))
            values[:, first : first + 2, nature] = np.transpose(shifts)
    return values


def mean_values(*tiers: Mapping[int, Array]) -> dict[int, Array]:
    """By category, from sums (all or loose objects, count and values, nature) in the first tier that has any.

    The fake efficiency acts through the loose objects, so it takes their mean where there are some.
    """
    means = {}
    for sums in reversed(tiers):
        for k, (everyone, loose) in sums.items():
            means[k] = everyone[1:] / everyone[0]
            if loose[0, 1]:
                means[k][:, 1] = loose[1:, 1] / loose[0, 1]
    return means
