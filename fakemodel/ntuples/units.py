"""Telling MeV from GeV: a lepton's threshold is below 1000 in GeV, and above it in MeV."""

from collections.abc import Sequence

import numpy as np

from fakemodel.errors import InputError
from fakemodel.ntuples.layout import Layout
from fakemodel.ntuples.variables import Part
from fakemodel.support.arrays import Array
from fakemodel.support.wording import listing

FAR = 300  # times an axis's edges: so far out that the unit must be another


def _check_other_axis(
    part: Part, name: str, values: Array, edges: list[float], source: str, layout: Layout
) -> None:
    """Nothing says whether such a variable is a momentum, so only values that are far from all its edges count."""
    typical = np.abs(values[:1000].astype(float))
    is_above = (
        edges[-1] >= 5 and np.mean(typical > FAR * edges[0]) > 0.5 and np.mean(typical > 30 * edges[-1]) > 0.5
    )
    # Where the events are known to be in MeV and the maps in GeV, less is needed.
    is_above |= layout.pt_scale > 1 and edges[-1] >= 5 and np.mean(typical > 3 * edges[-1]) > 0.5
    is_below = edges[0] >= 1000 and np.mean(typical < edges[0] / 10) > 0.5
    if is_above or is_below:
        raise InputError(
            f"{part.scope.chunk.source}: the {name} of {part.flavour} objects is near {np.nanmedian(typical):.4g}, "
            f"against bin edges of {listing(f'{edge:g}' for edge in edges)} ({source}). Is one in MeV and the other in "
            f'GeV? Then give the layout its "units" and "efficiency_units", and "momenta": ["{name}"]'
        )


def check_units(
    part: Part, name: str, values: Array, bins: Sequence[tuple[float, float]], layout: Layout, source: str
) -> None:
    """Of one axis of one map."""
    # A large upper edge may be a stand-in for infinity, and so says nothing.
    edges = sorted({low for low, _ in bins if low > 0} | {high for _, high in bins if 0 < high < 1000})
    if not edges:
        return
    if name not in layout.momenta:
        _check_other_axis(part, name, values, edges, source, layout)
        return
    if edges[0] >= 1000:
        what, key, odd = "edges", "efficiency_units", values < 1000 * layout.pt_scale
    else:
        highest = 8000 if "units" in layout.spec else 2000  # a heavy signal has leptons of a few TeV
        what, key, odd = "events", "units", values > highest * layout.pt_scale
    if np.count_nonzero(odd) > len(values) / 2:
        units = [layout.spec.get(key, "GeV") for key in ("units", "efficiency_units")]
        cure = f'Are the {what} in MeV? Then say so in the layout, with {{"{key}": "MeV"}}'
        if units[key != "units"] == "MeV" or (key == "units" and units[1] == "MeV"):
            cure = "Is this map in GeV and another in MeV?"
        raise InputError(
            f"{part.scope.chunk.source}: {odd.sum():,} of {len(values):,} {part.flavour} objects have a {name} near "
            f"{np.nanmedian(values):.4g} {units[0]}, against bin edges of {listing(f'{edge:g}' for edge in edges)} "
            f"{units[1]} ({source}). {cure}; all maps need one unit"
        )
