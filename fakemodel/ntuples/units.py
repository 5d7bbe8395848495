"""Telling pT in MeV from pT in GeV: a lepton's threshold is below 1000 in GeV, and above it in MeV."""

from collections.abc import Sequence

import numpy as np

from fakemodel.errors import InputError
from fakemodel.ntuples.layout import Layout
from fakemodel.ntuples.variables import Part
from fakemodel.support.arrays import Array
from fakemodel.support.wording import listing


def check_units(part: Part, pt: Array, bins: Sequence[tuple[float, float]], layout: Layout) -> None:
    # A large upper edge may be a stand-in for infinity, and so says nothing.
    edges = sorted({low for low, _ in bins if low > 0} | {high for _, high in bins if 0 < high < 1000})
    if not edges:
        return
    if edges[0] >= 1000:
        what, key, odd = "edges", "efficiency_units", pt < 1000 * layout.pt_scale
    else:
        highest = 8000 if "units" in layout.spec else 2000  # a heavy signal has leptons of a few TeV
        what, key, odd = "events", "units", pt > highest * layout.pt_scale
    if odd.sum() > len(pt) / 2:
        units = [layout.spec.get(name, "GeV") for name in ("units", "efficiency_units")]
        raise InputError(
            f"{part.scope.chunk.source}: {odd.sum():,} of {len(pt):,} {part.flavour} objects have a pt near "
            f"{np.nanmedian(pt):.4g} {units[0]}, against bin edges of {listing(f'{edge:g}' for edge in edges)} "
            f'{units[1]}. Are the {what} in MeV? Then say so in the layout, with {{"{key}": "MeV"}}'
        )
