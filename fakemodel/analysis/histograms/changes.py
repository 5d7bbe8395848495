"""What each systematic does to a simulation in a region, after the options of its entry."""

from collections.abc import Sequence

import numpy as np

from fakemodel.analysis.counting.counts import summed
from fakemodel.analysis.counting.sums import CROSS, LINEAR, SQUARES, TIGHT
from fakemodel.analysis.histograms.records import Change
from fakemodel.analysis.histograms.scaled import Scaled
from fakemodel.analysis.histograms.smoothing import smoothed
from fakemodel.analysis.plan import DOWN, SET, UP, Files, Plan, RegionPlan, Systematic
from fakemodel.efficiencies.maps import mirrored
from fakemodel.errors import InputError
from fakemodel.support.arrays import Array, ratio
from fakemodel.support.wording import quote


def _noise(varied: Array, nominal: Array) -> Array:
    """The variance of the varied yields about the nominal ones, once those are scaled to the same sum."""
    total = nominal[TIGHT].sum()
    scale = varied[TIGHT].sum() / total if total else 0.0  # as ``ratio``, which is slow for two numbers
    return np.asarray(
        np.maximum(varied[SQUARES] - 2 * scale * varied[CROSS] + scale**2 * nominal[SQUARES], 0)
    )


def _from_sides(up: Array | None, down: Array | None, nominal: Array) -> Change:
    sums = np.array(mirrored(nominal, up, down))[:, :LINEAR]
    if up is None or down is None:  # a mirror image cannot take away more than there is
        image = sums[int(down is None)]
        np.maximum(image, -nominal[:LINEAR], out=image, where=nominal[:LINEAR] >= 0)
    noise = [_noise(side, nominal) for side in (up, down) if side is not None]
    return Change(sums, sums[:, TIGHT], np.array([noise[0], noise[-1]]))


def _with_tight(tight: Array, before: Array, nominal: Array) -> Array:
    """The changes ``before`` (2, LINEAR, bins), with new ones of TIGHT (2, bins). The other sums take the trend of
    those, and each keeps its own total."""
    sums = ratio(tight, nominal[TIGHT])[:, None] * nominal[:LINEAR]
    lacking = (before - sums).sum(axis=2, keepdims=True)
    size = np.abs(nominal[:LINEAR])
    sums += lacking * ratio(size, size.sum(axis=1, keepdims=True))
    sums[:, TIGHT] = tight
    return np.asarray(sums)


def _from_set(entry: Systematic, members: Array, nominal: Array) -> Change:
    """``members`` are (members, LINEAR, bins). A sum that falls where the tight yield rises gets its sides swapped."""
    differences = members - nominal[:LINEAR]
    if entry.combine == "envelope":
        sums = np.array([differences.max(axis=0, initial=0), differences.min(axis=0, initial=0)])
    elif entry.combine == "hessian":
        sums = np.multiply.outer([1, -1], np.linalg.norm(differences, axis=0))
    elif len(members) > 1:
        sums = np.multiply.outer([1, -1], members.std(axis=0, ddof=1))
    else:
        raise InputError(
            f"the systematic {quote(entry.name)}: a standard deviation needs two members or more"
        )
    is_opposed = (differences * differences[:, [TIGHT]]).sum(axis=0) < 0
    sums = np.where(is_opposed, sums[::-1], sums)
    return Change(sums, sums[:, TIGHT], 0 * sums[:, TIGHT])


def _as_counted(
    scaled: Scaled, index: int, entry: Systematic, nominals: dict[Files, Array], region: RegionPlan
) -> tuple[Change, Array] | None:
    """Also returns the nominal sums of the eras in which the entry acts."""
    if entry.combine:
        acting = [files for files in nominals if (index, SET) in files.variations]
        members = summed([scaled.members(files, region, (index, SET)) for files in acting])
        if not members:
            return None
        nominal = np.sum([nominals[files] for files in acting], axis=0)
        return _from_set(entry, members[""], nominal), nominal
    found, nominal = None, np.zeros(1)
    for files, own in nominals.items():
        up, down = (scaled.varied(files, region, (index, side), own) for side in (UP, DOWN))
        if up is not None or down is not None:
            change = _from_sides(up, down, own)
            found, nominal = found.plus(change) if found else change, nominal + own
    return (found, nominal) if found else None


def _tidied(entry: Systematic, change: Change, nominal: Array, region: RegionPlan) -> Change:
    sums, is_smoothed = change.sums, entry.smooth and not region.measurement
    if is_smoothed:
        sides = zip(change.unsmoothed, change.noise)
        tight = np.array([smoothed(*side, nominal[TIGHT], nominal[SQUARES]) for side in sides])
        sums = _with_tight(tight, sums, nominal)
    if entry.symmetrise:
        sums = (sums - sums[::-1]) / 2
    return Change(sums, change.unsmoothed, change.noise, is_smoothed)


def _of_entry(
    plan: Plan, scaled: Scaled, index: int, nominals: dict[Files, Array], region: RegionPlan
) -> Change | None:
    entry = plan.systematics[index]
    if not (counted := _as_counted(scaled, index, entry, nominals, region)):
        return None
    change, nominal = _tidied(entry, *counted, region), counted[1]
    if entry.shape_only:
        if (whole := plan.whole_of(region)) is not region:
            region = whole
            nominals = {files: scaled.nominal(files, region) for files in nominals}
            counted = _as_counted(scaled, index, entry, nominals, region) or counted
        total, growth = counted[1][TIGHT].sum(), _tidied(entry, *counted, region).sums[:, TIGHT].sum(axis=1)
        scale = ratio(total, total + growth)[:, None, None]
        sums = np.where(scale > 0, scale * (nominal[:LINEAR] + change.sums) - nominal[:LINEAR], 0)
        change = change._replace(sums=sums)
    return change if change.is_smoothed else change._replace(unsmoothed=change.sums[:, TIGHT])


def changes_of(plan: Plan, scaled: Scaled, parts: Sequence[Files], region: RegionPlan) -> dict[str, Change]:
    """By systematic that is no plain factor. ``parts`` are eras of one sample."""
    nominals, found = {files: scaled.nominal(files, region) for files in parts}, dict[str, Change]()
    for index, entry in enumerate(plan.systematics):
        if entry.factors or not entry.acts_on(parts[0].sample, region):
            continue
        if change := _of_entry(plan, scaled, index, nominals, region):
            found[entry.name] = found[entry.name].plus(change) if entry.name in found else change
    return found


def factors_of(plan: Plan, sample: str, region: RegionPlan) -> dict[str, tuple[float, float]]:
    """By systematic that is one."""
    return {
        entry.name: entry.factors
        for entry in plan.systematics
        if entry.factors and entry.acts_on(sample, region)
    }
