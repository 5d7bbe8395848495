"""What each systematic does to a simulation in a region, after the options of its entry."""

import itertools
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from fakemodel.analysis.counting.sums import CROSS, LINEAR, SQUARES, TIGHT
from fakemodel.analysis.histograms.records import Change
from fakemodel.analysis.histograms.scaled import Scaled
from fakemodel.analysis.histograms.smoothing import smoothed
from fakemodel.analysis.histograms.weight_sets import Deviations, deviations_of, lacking_keys, sides_of_set
from fakemodel.analysis.plan import DOWN, SET, UP, Files, Plan, RegionPlan, Systematic
from fakemodel.efficiencies.maps import mirrored
from fakemodel.errors import InputError
from fakemodel.support.arrays import Array, ratio
from fakemodel.support.wording import listing, quote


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
    """The changes ``before`` (2, LINEAR, bins), with new ones of TIGHT (2, bins). The other sums lose the noise that
    they share with those, and each keeps its own total. A bin whose weights nearly cancel says nothing of them."""
    is_measured = nominal[TIGHT] > np.sqrt(nominal[SQUARES]) / 2
    removed = ratio(tight - before[:, TIGHT], nominal[TIGHT]) * is_measured
    steps = removed[:, None] * nominal[:LINEAR]
    size = np.abs(nominal[:LINEAR])
    sums = before + steps - steps.sum(axis=2, keepdims=True) * ratio(size, size.sum(axis=1, keepdims=True))
    sums[:, TIGHT] = tight
    return np.asarray(sums)


def _sets_by_size(
    scaled: Scaled, index: int, parts: Iterable[Files], region: RegionPlan
) -> dict[int, tuple[Array, list[Files]]]:
    """By their number of members: the sum of the eras' members (members, LINEAR, bins), and those eras."""
    found: dict[int, tuple[Array, list[Files]]] = {}
    for files in parts:
        if (members := scaled.members(files, region, (index, SET))) is not None:
            before, eras = found.get(len(members), (0 * members, []))
            found[len(members)] = before + members, [*eras, files]
    return found


def _deviations(
    plan: Plan, scaled: Scaled, index: int, parts: Iterable[Files], region: RegionPlan
) -> Iterator[Deviations]:
    """Those of a set. Eras with other numbers of members have other sets, which are combined one by one."""
    entry = plan.systematics[index]
    assert entry.weight_set
    for members, eras in _sets_by_size(scaled, index, parts, region).values():
        if entry.shape_only:
            whole = plan.whole_of(region)
            total = sum(scaled.nominal(files, whole)[TIGHT].sum() for files in eras)
            of_whole, _ = _sets_by_size(scaled, index, eras, whole).get(len(members), (members, eras))
            members = members * ratio(total, of_whole[:, TIGHT].sum(axis=1))[:, None, None]
        nominal = np.sum([scaled.nominal(files, region)[:LINEAR] for files in eras], axis=0)
        yield deviations_of(entry.weight_set, members, nominal)


def _from_set(
    plan: Plan, scaled: Scaled, index: int, parts: Iterable[Files], region: RegionPlan
) -> Change | None:
    entry = plan.systematics[index]
    assert entry.weight_set
    try:
        found = _deviations(plan, scaled, index, parts, region)
        sides = [sides_of_set(entry.weight_set, deviations) for deviations in found]
    except InputError as error:
        raise InputError(f"the systematic {quote(entry.name)}: {error}") from None
    if not sides:
        return None
    sums = np.sum(sides, axis=0)
    return Change(sums, sums[:, TIGHT], 0 * sums[:, TIGHT])


def set_warnings(plan: Plan, scaled: Scaled) -> Iterator[str]:
    """About the keys that a set seems to lack. Each is judged where its samples have most events."""
    for index, entry in enumerate(plan.systematics):
        places = [
            (files, region)
            for files in plan.all_files
            for region in plan.regions
            if entry.weight_set and (index, SET) in files.variations and entry.acts_on(files.sample, region)
        ]
        texts: dict[str, dict[str, None]] = {}
        for _, of_sample in itertools.groupby(places, key=lambda place: place[0].sample):
            files, region = max(of_sample, key=lambda place: scaled.nominal(*place)[TIGHT].sum())
            for deviations in _deviations(plan, scaled, index, [files], region):
                assert entry.weight_set
                for text in lacking_keys(entry.weight_set, deviations):
                    texts.setdefault(text, {})[files.sample] = None
        for text, samples in texts.items():
            yield f"the set of the systematic {quote(entry.name)} in {listing(map(quote, samples), 3)}: {text}"


def _as_counted(
    scaled: Scaled, index: int, nominals: dict[Files, Array], region: RegionPlan
) -> tuple[Change, Array] | None:
    """Of an entry with sides. Also returns the nominal sums of the eras in which it acts."""
    found, nominal = None, np.zeros(1)
    for files, of_era in nominals.items():
        up, down = (scaled.varied(files, region, (index, side), of_era) for side in (UP, DOWN))
        if up is not None or down is not None:
            change = _from_sides(up, down, of_era)
            found = found.plus(change) if found else change
            nominal = nominal + of_era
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
    if entry.weight_set:
        combined = _from_set(plan, scaled, index, nominals, region)
        return combined and _tidied(entry, combined, np.sum([*nominals.values()], axis=0), region)
    if not (counted := _as_counted(scaled, index, nominals, region)):
        return None
    change, nominal = _tidied(entry, *counted, region), counted[1]
    if entry.shape_only:
        if (whole := plan.whole_of(region)) is not region:
            region = whole
            nominals = {files: scaled.nominal(files, region) for files in nominals}
            counted = _as_counted(scaled, index, nominals, region) or counted
        total, growth = counted[1][TIGHT].sum(), _tidied(entry, *counted, region).sums[:, TIGHT].sum(axis=1)
        scale = ratio(total, total + growth)[:, None, None]
        sums = np.where(scale > 0, scale * (nominal[:LINEAR] + change.sums) - nominal[:LINEAR], 0)
        change = change._replace(sums=sums)
    return change


def changes_of(plan: Plan, scaled: Scaled, parts: Sequence[Files], region: RegionPlan) -> dict[str, Change]:
    """By systematic that is no plain factor. ``parts`` are eras of one sample."""
    nominals, found = {files: scaled.nominal(files, region) for files in parts}, dict[str, Change]()
    for index, entry in enumerate(plan.systematics):
        if entry.factors or not entry.acts_on(parts[0].sample, region):
            continue
        if change := _of_entry(plan, scaled, index, nominals, region):
            if not change.is_smoothed:
                change = change._replace(unsmoothed=change.sums[:, TIGHT])
            found[entry.name] = found[entry.name].plus(change) if entry.name in found else change
    return found


def factors_of(plan: Plan, sample: str, region: RegionPlan) -> dict[str, tuple[float, float]]:
    """By systematic that is one."""
    return {
        entry.name: entry.factors
        for entry in plan.systematics
        if entry.factors and entry.acts_on(sample, region)
    }
