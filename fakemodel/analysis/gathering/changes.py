"""What each systematic does to a simulation in a region, after the options of its entry."""

from collections.abc import Sequence

import numpy as np

from fakemodel.analysis.counting.counts import summed
from fakemodel.analysis.counting.sums import CROSS, LINEAR, SQUARES, TIGHT
from fakemodel.analysis.gathering.records import Change
from fakemodel.analysis.gathering.scaled import Scaled
from fakemodel.analysis.gathering.smoothing import smoothed
from fakemodel.analysis.plan import DOWN, SET, UP, Files, Plan, RegionPlan, Systematic
from fakemodel.efficiencies.maps import mirrored
from fakemodel.errors import InputError
from fakemodel.support.arrays import Array, ratio
from fakemodel.support.wording import quote


def _noise(varied: Array, nominal: Array) -> Array:
    """The variance of the varied yields about the nominal ones, once those are scaled to the same sum."""
    scale = float(ratio(varied[TIGHT].sum(), nominal[TIGHT].sum()))
    return np.asarray(
        np.maximum(varied[SQUARES] - 2 * scale * varied[CROSS] + scale**2 * nominal[SQUARES], 0)
    )


def _from_sides(up: Array | None, down: Array | None, nominal: Array) -> Change:
    sums = np.array(mirrored(nominal, up, down))[:, :LINEAR]
    if up is None or down is None:  # a mirror image cannot take away more than there is
        image = sums[int(down is None)]
        np.maximum(image, -nominal[:LINEAR], out=image, where=nominal[:LINEAR] >= 0)
    given = [side for side in (up, down) if side is not None]
    return Change(sums, sums[:, TIGHT], np.array([_noise(given[0], nominal), _noise(given[-1], nominal)]))


def _in_proportion(tight: Array, nominal: Array) -> Array:
    """(2, LINEAR, bins) from the changes (2, bins) of TIGHT alone. Where a bin has no tight event, the other sums
    follow the whole region."""
    overall = ratio(tight.sum(axis=1, keepdims=True), nominal[TIGHT].sum())
    shares = np.where(nominal[TIGHT] > 0, ratio(tight, nominal[TIGHT]), overall)
    sums = shares[:, None] * nominal[:LINEAR]
    sums[:, TIGHT] = tight
    return np.asarray(sums)


def _from_set(entry: Systematic, members: Array, nominal: Array) -> Change:
    differences = members - nominal[TIGHT]
    if entry.combine == "envelope":
        tight = np.array([differences.max(axis=0, initial=0), differences.min(axis=0, initial=0)])
    elif entry.combine == "hessian":
        tight = np.outer([1, -1], np.linalg.norm(differences, axis=0))
    elif len(members) > 1:
        tight = np.outer([1, -1], members.std(axis=0, ddof=1))
    else:
        raise InputError(
            f"the systematic {quote(entry.name)}: a standard deviation needs two members or more"
        )
    return Change(_in_proportion(tight, nominal), tight, 0 * tight)


def _with_options(entry: Systematic, change: Change, nominal: Array, region: RegionPlan) -> Change:
    sums, is_smoothed = change.sums, entry.smooth and not region.measurement
    if is_smoothed:
        sides = zip(change.unsmoothed, change.noise)
        sums = _in_proportion(
            np.array([smoothed(*side, nominal[TIGHT], nominal[SQUARES]) for side in sides]), nominal
        )
    if entry.symmetrise:
        sums = (sums - sums[::-1]) / 2
    if entry.shape_only:
        varied = nominal[:LINEAR] + sums
        totals = varied[:, TIGHT].sum(axis=1)
        scale = ratio(nominal[TIGHT].sum(), totals)[:, None, None]
        sums = np.where(scale > 0, scale * varied - nominal[:LINEAR], 0)
    return Change(sums, change.unsmoothed if is_smoothed else sums[:, TIGHT], change.noise, is_smoothed)


def _of_entry(
    scaled: Scaled, index: int, entry: Systematic, nominals: dict[Files, Array], region: RegionPlan
) -> Change | None:
    if entry.combine:
        acting = [files for files in nominals if (index, SET) in files.variations]
        members = summed([scaled.members(files, region, (index, SET)) for files in acting])
        if not members:
            return None
        nominal = np.sum([nominals[files] for files in acting], axis=0)
        return _with_options(entry, _from_set(entry, members[""], nominal), nominal, region)
    found, nominal = None, np.zeros(1)
    for files, own in nominals.items():
        up, down = (scaled.varied(files, region, (index, side), own) for side in (UP, DOWN))
        if up is not None or down is not None:
            change = _from_sides(up, down, own)
            found, nominal = found.plus(change) if found else change, nominal + own
    return _with_options(entry, found, nominal, region) if found else None


def changes_of(plan: Plan, scaled: Scaled, parts: Sequence[Files], region: RegionPlan) -> dict[str, Change]:
    """By systematic that is no plain factor. ``parts`` are eras of one sample."""
    nominals, found = {files: scaled.nominal(files, region) for files in parts}, dict[str, Change]()
    for index, entry in enumerate(plan.systematics):
        if entry.factors or not entry.acts_on(parts[0].sample, region):
            continue
        if change := _of_entry(scaled, index, entry, nominals, region):
            found[entry.name] = found[entry.name].plus(change) if entry.name in found else change
    return found


def factors_of(plan: Plan, sample: str, region: RegionPlan) -> dict[str, tuple[float, float]]:
    """By systematic that is one."""
    return {
        entry.name: entry.factors
        for entry in plan.systematics
        if entry.factors and entry.acts_on(sample, region)
    }
