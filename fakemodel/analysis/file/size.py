"""Refusing an analysis that is too large to fit, before any long read."""

from fakemodel.analysis.plan import Plan, RegionPlan
from fakemodel.errors import InputError
from fakemodel.likelihood.parameter_vector import MAX_PARAMETERS

USED_CATEGORIES = 0.2  # the least share of the maps' categories that a simulation is taken to fill


def _parameters_of_bin(plan: Plan, region: RegionPlan) -> int:
    """The statistics of the signal and of the backgrounds, the fakes, and the events with two fakes."""
    has_double_fakes = plan.has_fakes and not region.selection.admits(1)
    return sum(map(bool, (plan.signals, plan.with_role("background"), plan.has_fakes, has_double_fakes)))


def check_plan_size(plan: Plan) -> None:
    fitted = [region for region in plan.regions if region.is_fitted]
    of_bins = sum(region.size * _parameters_of_bin(plan, region) for region in fitted)
    shapes = (len(plan.with_role("background")) + 1) * sum(region.categories == "all" for region in fitted)
    of_shapes = int(
        shapes * USED_CATEGORIES * sum(len(own.categories.items) for own in plan.map_sets.values())
    )
    parts = {
        f"{sum(region.size for region in fitted):,} bins (merge bins or regions)": of_bins,
        "systematics (combine some as a set)": len(plan.systematic_names),
        'shapes (leave out "categories: all")': of_shapes if shapes > 20 else 0,
    }
    if (total := sum(parts.values())) > MAX_PARAMETERS:
        shares = "; ".join(f"{size:,} for the {cause}" for cause, size in parts.items() if size)
        raise InputError(
            f"the fit would have about {total:,} parameters, and the limit is {MAX_PARAMETERS:,}: {shares}"
        )
