"""Non-closures that differ from event to event, as a factor on the fakes of each bin."""

import numpy as np

from fakemodel.analysis.counting.sums import TIGHT, WEIGHTED
from fakemodel.analysis.histograms.scaled import Scaled
from fakemodel.analysis.plan import DOWN, UP, Plan, RegionPlan, Side
from fakemodel.efficiencies.maps import mirrored
from fakemodel.model.description import FAKES
from fakemodel.support.arrays import Array, ratio

LEAST_FACTOR, MOST_FACTOR = 0.001, 1000  # that a workspace can hold
LEAST_LEFT = (
    0.25  # of the size of the data's weights. With fewer fakes, their mean factor is that of all events.
)


def _sums(plan: Plan, scaled: Scaled, region: RegionPlan, side: Side | None) -> tuple[Array, Array]:
    """The fake-factor estimate of the fakes, and the size of the data's weights."""
    fakes, size = np.zeros((2, region.size))
    for sample in (*plan.with_role("data"), *plan.prompt_samples):
        for files in sample.parts:
            nominal = scaled.nominal(files, region)
            varied = scaled.varied(files, region, side, nominal) if side else None
            sums = nominal if varied is None else varied
            if files.is_data:
                fakes, size = fakes + sums[WEIGHTED], size + sums[TIGHT]
            else:
                fakes = fakes - sums[WEIGHTED]
    return fakes, size


def _counted_factors(plan: Plan, scaled: Scaled, region: RegionPlan, index: int) -> tuple[Array, Array]:
    """(up or down, bins), and the fakes that they scale. A bin without events takes the mean of the region."""
    fakes, size = _sums(plan, scaled, region, None)
    data = [files for sample in plan.with_role("data") for files in sample.parts]
    sides: list[Array | None] = []
    for side in ((index, UP), (index, DOWN)):
        if not any(side in files.variations or side in files.factors for files in data):
            sides.append(None)
            continue
        varied_fakes, varied_size = _sums(plan, scaled, region, side)
        overall = varied_size.sum() / size.sum() if size.any() else 1.0
        of_all = np.where(size > 0, ratio(varied_size, size), overall)
        sides.append(np.where(fakes > LEAST_LEFT * size, ratio(varied_fakes, fakes), of_all))
    changes = np.array(mirrored(1, *sides))
    if plan.systematics[index].symmetrise:
        changes = (changes - changes[::-1]) / 2
    return 1 + changes, np.maximum(fakes, 0)


def _mean_factors(plan: Plan, scaled: Scaled, region: RegionPlan, index: int) -> Array:
    factors, fakes = _counted_factors(plan, scaled, region, index)
    if plan.systematics[index].shape_only:
        of_whole, whole = factors, plan.whole_of(region)
        if whole is not region:
            of_whole, fakes = _counted_factors(plan, scaled, whole, index)
        if fakes.any():
            factors = ratio(factors, np.average(of_whole, axis=1, weights=fakes)[:, None])
    return np.clip(factors, LEAST_FACTOR, MOST_FACTOR)


def nonclosures_by_event(plan: Plan, scaled: Scaled, region: RegionPlan) -> dict[str, tuple[Array, Array]]:
    counted = plan.varying_fakes
    found: dict[str, tuple[Array, Array]] = {}
    for index, entry in enumerate(plan.systematics):
        if index in counted and entry.acts_on(FAKES, region):
            hi, lo = _mean_factors(plan, scaled, region, index)
            before = found.get(entry.name, (1, 1))  # from an entry for other eras
            found[entry.name] = (
                np.maximum(before[0] + hi - 1, LEAST_FACTOR),
                np.maximum(before[1] + lo - 1, LEAST_FACTOR),
            )
    return found
