"""Refusing an analysis that is too large to fit, before any long read."""

from fakemodel.analysis.plan import Plan, RegionPlan
from fakemodel.errors import InputError
from fakemodel.likelihood.parameter_vector import MAX_PARAMETERS

USED_CATEGORIES = 0.2  # the least share of the maps' categories that a simulation is taken to fill
FEW_SHAPES = 20  # these may well fill fewer, and are never refused beforehand


def _parameters_of_bin(plan: Plan, region: RegionPlan) -> int:
    """The statistics of the signal and of the backgrounds, the fakes, and the events with two fakes."""
    has_double_fakes = plan.has_fakes and not region.selection.admits(1)
    return sum(map(bool, (plan.signals, plan.with_role("background"), plan.has_fakes, has_double_fakes)))


def _sizes(plan: Plan, is_most: bool) -> dict[str, int]:
    """The parameters by their cause. Of shapes, the counts decide how many there are: these are the least that is
    likely, or else the most."""
    fitted = [region for region in plan.regions if region.is_fitted and not region.merge]
    splitting = ("separate", "auto") if is_most else ("separate",)
    channels = sum(own.size if own.shapes in splitting else 1 for own in fitted if own.categories == "all")
    shapes = channels * (len(plan.with_role("background")) + bool(plan.signals and is_most) + 1)
    categories = sum(len(own.categories.items) for own in plan.map_sets.values())
    of_bins = sum(region.size * _parameters_of_bin(plan, region) for region in fitted)
    of_shapes = int(shapes * categories * (1 if is_most else USED_CATEGORIES))
    return {
        f"{sum(region.size for region in fitted):,} bins (merge bins or regions)": of_bins,
        "systematics (combine some as a set)": len(plan.systematic_names),
        'shapes (leave out "categories: all")': of_shapes if is_most or shapes > FEW_SHAPES else 0,
    }


def _against_limit(sizes: dict[str, int]) -> str:
    shares = "; ".join(f"{size:,} for the {cause}" for cause, size in sizes.items() if size)
    return f"{sum(sizes.values()):,} parameters, and the limit is {MAX_PARAMETERS:,}: {shares}"


def check_plan_size(plan: Plan) -> None:
    sizes = _sizes(plan, is_most=False)
    if sum(sizes.values()) > MAX_PARAMETERS:
        raise InputError(f"the fit would have about {_against_limit(sizes)}")


def size_warnings(plan: Plan) -> list[str]:
    """For an analysis that may turn out too large once it is counted."""
    sizes = _sizes(plan, is_most=True)
    if sum(sizes.values()) <= MAX_PARAMETERS:
        return []
    return [f"depending on the counts, the fit may be refused. It can have up to {_against_limit(sizes)}"]
