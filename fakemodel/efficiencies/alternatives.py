"""A systematic whose sides are other maps, in any binning."""

import dataclasses
import math

import numpy as np

from fakemodel.efficiencies.grid import Grid
from fakemodel.efficiencies.maps import KINDS, Bin, Efficiencies, Map, boxes, mirrored
from fakemodel.efficiencies.named import with_variation
from fakemodel.errors import InputError
from fakemodel.support.arrays import Array

_NATURES = (("real",), ("fake", "factor"))


def _own(maps: Efficiencies, flavour: str, nature: int) -> list[Map]:
    """The maps of the first kind that has central values."""
    by_kind = ([m for m in maps.maps if (m.flavour, m.kind) == (flavour, kind)] for kind in _NATURES[nature])
    return next((own for own in by_kind if any(not item.correction for item in own)), [])


def _values(maps: list[Map], points: dict[str, Array], size: int, kind: str) -> Array:
    """At each point, as that ``kind``; NaN outside the maps."""
    grid = Grid([maps])
    values = np.ones(len(grid.bins))
    for (_, bins), column in zip(grid.factors, grid.bins.T):
        values *= np.array([*(entry.value for _, entry in bins), 1.0])[column]
    if maps[0].kind != kind:
        values = values / (1 + values) if kind == "fake" else values / (1 - values)
    return np.asarray(
        np.append(values, math.nan)[grid.category[grid.cells(points.__getitem__, size, lambda _: 1.0)]]
    )


def _ratios(name: str, nominal: list[Map], sides: list[list[Map] | None]) -> Map:
    """A correction of 1 on the common binning, whose systematic leads from the nominal values to the others."""
    every = [nominal, *filter(None, sides)]
    axes = {variable: [-math.inf, *edges, math.inf] for variable, edges in Grid(every).edges.items()}
    cells, kind = list(boxes(axes, name)), nominal[0].kind
    points = {variable: np.array([max(cell[variable][0], -1e300) for cell in cells]) for variable in axes}
    with np.errstate(all="ignore"):
        centre = _values(nominal, points, len(cells), kind)
        varied = [None if side is None else _values(side, points, len(cells), kind) for side in sides]
        shifts = np.transpose(mirrored(centre, *varied))
        relative = np.where(shifts == 0, 0, shifts / centre[:, None])
    # Cells that every map treats alike, such as those beyond a histogram's edge, stay one category.
    bins = [Bin(cell, 1.0, syst={name: (hi, lo)}) for cell, (hi, lo) in zip(cells, relative.tolist())]
    spellings = [text for maps in every for item in maps for text in item.spellings]
    return Map(
        nominal[0].flavour,
        kind,
        bins,
        f"the systematic {name}",
        True,
        spellings=spellings,
        cuts_by_value=True,
    )


def with_alternative(
    maps: Efficiencies, name: str, up: Efficiencies | None, down: Efficiencies | None
) -> Efficiencies:
    """A side needs only the maps that it changes. A missing side mirrors the other."""
    found = list(maps.maps)
    given = {(item.flavour, int(item.kind != "real")) for side in (up, down) if side for item in side.maps}
    for flavour, nature in sorted(given):
        nominal = _own(maps, flavour, nature)
        if not nominal:
            raise InputError(f"there is no nominal {KINDS[_NATURES[nature][0]]} of {flavour} to vary")
        sides = [None if side is None else _own(side, flavour, nature) or nominal for side in (up, down)]
        every = [own for own in (nominal, *sides) if own]
        if not any(item.function for own in every for item in own):
            found.append(_ratios(name, nominal, sides))
        elif all(len(own) == 1 and own[0].function and own[0].kind == nominal[0].kind for own in every):
            first, second = (side[0] if side else None for side in sides)
            found[found.index(nominal[0])] = with_variation(nominal[0], name, first, second)
        else:
            raise InputError(
                f"a formula or a column for {flavour} can be varied only by another one of its kind"
            )
    others = [
        text for side in (up, down) if side for text in side.warnings if "stores no bin errors" not in text
    ]
    return dataclasses.replace(maps, maps=tuple(found), warnings=(*maps.warnings, *others))
