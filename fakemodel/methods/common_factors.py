"""Uncertainties that scale the fakes of many bins, as factors on the fitted fakes.

Taken as a shift in proportion to each bin's estimate, such an uncertainty is largest where the estimate came out too
high. A fit then pulls it down, and all fakes with it: this is D'Agostini's bias. So the part of each shift that
fluctuates with the estimate becomes a factor, and only the rest stays a shift.
"""

from collections.abc import Mapping

import numpy as np

from fakemodel.methods.estimate import BinEstimates, joint_covariance, symmetrised
from fakemodel.model.channels import Region
from fakemodel.model.interpolation import factor_at
from fakemodel.model.modifiers.normsys import NormSys
from fakemodel.support.arrays import Array

LEAST_SHARE, MOST_SHARE = 0.01, 0.5


def _factors_in(region: Region, shares: Mapping[str, float]) -> dict[str, tuple[float, float]]:
    found = {name: (1 + x, 1 - x) for name, x in shares.items() if LEAST_SHARE < abs(x) < MOST_SHARE}
    for name, (hi, lo) in region.fakes[0].nonclosures.items():
        if np.ptp(hi) == np.ptp(lo) == 0 and min(hi[0], lo[0]) > 0:
            found[name] = float(hi[0]), float(lo[0])
    return found


def with_common_factors(
    estimates: BinEstimates,
    regions: list[Region],
    fakes: Array,
    shares: Mapping[str, float],
    thetas: Mapping[str, float],
) -> BinEstimates:
    """``estimates`` are those of the ``regions`` at these ``thetas``, and ``fakes`` their values with the twins.
    ``shares`` are by parameter of the efficiencies: by how much it scales the fluctuations of the estimate."""
    assert estimates.independent is not None
    row = {b: i for i, b in enumerate(estimates.bins)}
    shifts, scale = {name: shift.copy() for name, shift in estimates.shifts.items()}, np.ones(len(fakes))
    factors: dict[str, list[NormSys]] = {}
    for region in (region for region in regions if region.by_weights):
        rows = [row[b] for b in region.bins]
        taken = {name for twin in estimates.twins.get(region.name, ()) for name in twin.parameter_names}
        for name, (hi, lo) in _factors_in(region, shares).items():
            if name in shifts and name not in taken:
                factors.setdefault(region.name, []).append(NormSys(name, hi, lo))
                rest = shifts[name][rows] - symmetrised(hi - 1, lo - 1) * fakes[rows]
                shifts[name][rows] = np.where(np.abs(rest) > 1e-12 * np.abs(fakes[rows]), rest, 0)
                scale[rows] /= factor_at(thetas[name], hi, lo)
    shifts, variances = (
        {name: scale * shift for name, shift in shifts.items()},
        scale**2 * estimates.independent,
    )
    return estimates._replace(
        values=scale * estimates.values,
        covariance=joint_covariance(variances, shifts),
        independent=variances,
        shifts=shifts,
        factors=factors,
    )
