"""The events that a likelihood cannot count."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fakemodel.analysis.counting.sums import region_plan
from fakemodel.analysis.plan import EntryError, RegionPlan
from fakemodel.errors import InputError
from fakemodel.ntuples.selecting.regions import verdicts_of
from fakemodel.ntuples.selecting.selected import Members, Selected
from fakemodel.support.arrays import Array
from fakemodel.support.wording import plural, quote


def depends_on_tight_objects(selected: Selected, members: Members) -> bool:
    """Whether an event could pass with different tight objects, and its cuts or bins would tell those apart."""
    if members.bin_if_tight is None:
        return False
    return bool((selected.within_cuts(members.region) & selected.verdict(members.region, "with_loose")).any())


def check_expressible(selected: Selected) -> None:
    for members in () if selected.request.is_measurement else selected.members:
        if region_plan(members).categories == "all" and depends_on_tight_objects(selected, members):
            raise EntryError(
                f"the cuts or bins of {quote(members.region.name)} use the tight objects, and some events can pass "
                'with a loose one. The likelihood of all categories cannot hold that; leave out "categories: all"',
                "regions",
                region_plan(members).declared_name,
            )
        selection = members.region.selection
        if not selection.patterns:
            continue
        by_order = members.can_pass & verdicts_of(selection.text).needs_order.take(selected.signature)
        if by_order.any():
            raise InputError(
                f"the likelihood cannot express {quote(selection.text)}. It knows how many objects of each category "
                f"are tight, but in {plural(int(by_order.sum()), 'event')} of {selected.chunk.source} it matters "
                "which ones are, through their order. Select on numbers of tight objects, or use weights"
            )


def check_unweighted(selected: Selected, weights: Array | None) -> None:
    if weights is not None and (weights[selected.keep] != 1).any():
        raise InputError(
            'the data have weights, and the likelihood needs counts; in the layout, put the weight under "simulation" '
            '(and set "weight": "1" to ignore a column of that name)'
        )


class _Reach(NamedTuple):
    """The events of a region, as flags."""

    region: RegionPlan
    used: Array  # tight or not
    selected: Selected
    members: Members

    def that(self, verdict: str) -> Array:
        return np.asarray(self.used & self.selected.verdict(self.region, verdict))


def _reach(selected: Selected, members: Members, has_fakes: bool) -> _Reach:
    used = members.can_pass if has_fakes else members.is_tight
    if has_fakes and members.bin_if_tight is not None:
        used = used | (members.bin_if_tight >= 0)
    return _Reach(region_plan(members), used & selected.keep, selected, members)


def _sharing_pairs(reaches: Sequence[_Reach]) -> Iterator[tuple[_Reach, _Reach]]:
    """Those that share events, and for which that matters: a blind region with an open one, or two that the
    results rest on."""
    used = np.array([reach.used for reach in reaches])
    several = used[:, used.sum(axis=0, dtype=np.int16) > 1].astype(np.float32)
    for i, j in np.argwhere(np.triu(several @ several.T, 1)).tolist():
        first, second = sorted((reaches[i], reaches[j]), key=lambda reach: not reach.region.blind)
        roles = {first.region.role, second.region.role}
        is_apart = (
            "validation" in roles
            or roles == {"measurement"}
            or (first.region.may_overlap and second.region.may_overlap)
        )
        if first.region.blind != second.region.blind or not is_apart:
            yield first, second


def _conflicts(first: _Reach, second: _Reach) -> Array:
    """The shared events that cannot serve both. A blind region comes first."""
    regions, shared = (first.region, second.region), first.used & second.used
    if any(region.categories == "all" or region.measurement for region in regions):
        return np.asarray(shared)
    conflicts = first.members.is_tight & second.members.is_tight
    if first.region.objects == second.region.objects:
        conflicts = conflicts | first.that("if_tight") & second.that("if_tight")
    if first.region.blind and not second.region.blind:
        conflicts = conflicts | first.that("with_loose")
    return np.asarray(shared & conflicts)


def check_sharing(selections: Sequence[Selected], has_fakes: bool) -> set[str]:
    """Two regions may share events that are tight in at most one of them. Returns the open regions that share some
    with a blind one: they lack its tight events, which the matrix method would need."""
    reaches = [
        _reach(selected, members, has_fakes)
        for selected in selections
        for members in selected.members
        if not region_plan(members).parent or region_plan(members).measurement
    ]
    lacking = set()
    for first, second in _sharing_pairs(reaches) if len(reaches) > 1 else ():
        names = f"the regions {quote(first.region.declared_name)} and {quote(second.region.declared_name)}"
        unblinds = first.region.blind and not second.region.blind
        if (conflicts := _conflicts(first, second)).any():
            cure = "the fit would count them twice; make"
            if unblinds and not second.region.is_fitted:
                cure = "that would unblind it, so blind both or make"
            raise EntryError(
                f"{names} share events that are tight in both, or could be, such as "
                f"{first.selected.chunk.describe(int(conflicts.argmax()))}; {cure} their cuts exclude each other",
                "regions",
                second.region.declared_name,
            )
        if (first.that("if_tight") & second.that("if_tight")).any():
            first.selected.findings.remarks.append(
                f"{names} take their fakes from some of the same events. The error of the sum of the fakes "
                "allows for that, but Method B tests a signal as if the two estimates were independent"
            )
        if unblinds:
            lacking.add(second.region.name)
    return lacking
