"""The events that a likelihood cannot count."""

import itertools
from collections.abc import Sequence

import numpy as np

from fakemodel.analysis.plan import RegionPlan
from fakemodel.errors import InputError
from fakemodel.ntuples.selecting.regions import verdicts_of
from fakemodel.ntuples.selecting.selected import Selected
from fakemodel.support.arrays import Array
from fakemodel.support.wording import plural, quote


class SharedEvents(InputError):
    def __init__(self, message: str, region: str = "") -> None:
        super().__init__(message)
        self.region = region

    def __reduce__(self) -> tuple[type, tuple[str, str]]:
        return type(self), (str(self), self.region)


def check_expressible(selected: Selected) -> None:
    for members in selected.members:
        if members.tight_cuts:
            cause = "it must not depend on which objects are tight; that belongs in the selection"
            raise InputError(f"{selected.chunk.source}: {quote(members.tight_cuts[0])}: {cause}")
        selection = members.region.selection
        if not selection.patterns:
            continue
        tangled = members.can_pass & verdicts_of(selection.text).needs_order.take(selected.signature)
        if tangled.any():
            raise InputError(
                f"the likelihood cannot express {quote(selection.text)}. It knows how many objects of each category "
                f"are tight, but in {plural(int(tangled.sum()), 'event')} of {selected.chunk.source} it matters "
                "which ones are, through their order. Select on numbers of tight objects, or use weights"
            )


def check_unweighted(selected: Selected, weights: Array | None) -> None:
    if weights is not None and (weights[selected.keep] != 1).any():
        raise InputError(
            'the data have weights, and the likelihood needs counts; in the layout, put the weight under "simulation" '
            '(and set "weight": "1" to ignore a column of that name)'
        )


def check_disjoint(selected: Selected, regions: Sequence[RegionPlan]) -> None:
    """Fitted regions must not share events, and an open region none with a blind one."""
    events = {members.region.name: members.can_pass for members in selected.members}
    fitted = [region for region in regions if region.is_fitted]
    pairs = [(first, second) for first in regions if first.blind for second in regions if not second.blind]
    if (
        len(fitted) > 1
        and np.sum([events[r.name] for r in fitted], axis=0, dtype=np.int16).max(initial=0) > 1
    ):
        pairs += itertools.combinations(fitted, 2)
    for first, second in pairs:
        shared = events[first.name] & events[second.name] & selected.keep
        if shared.any():
            if first.is_fitted and second.is_fitted:
                cure = "the fit would count them twice; make"
            else:
                cure = "that would unblind it, so blind both or make"
            raise SharedEvents(
                f"the regions {quote(first.name)} and {quote(second.name)} share events, tight or loose, such as "
                f"{selected.chunk.describe(int(shared.argmax()))}; {cure} their cuts exclude each other",
                second.name,
            )
