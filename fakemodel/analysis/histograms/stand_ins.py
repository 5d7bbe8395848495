"""Events that stand in for histograms, so that all later steps are those of ntuples.

The likelihood sees a bin's loose events only through the sum of their weights, and that of their squares. Events with
two neighbouring fake factors from a fixed ladder have exactly those sums.
"""

import numpy as np

from fakemodel.analysis.counting.counts import NOTHING, Counted, added, signed_cells
from fakemodel.analysis.plan import EntryError, RegionPlan
from fakemodel.efficiencies.categories import MapCategory
from fakemodel.objects.categories import Measured
from fakemodel.objects.cells import Cells
from fakemodel.objects.selection import MAX_OBJECTS
from fakemodel.support.arrays import Array, ratio

LADDER = 2.0 ** np.arange(-30, 21)
USUAL_FACTOR = 0.25  # in a region without any loose event
MOST_ALIKE = 20  # kinds of events that stand for a sample's tight ones


def ladder_categories() -> list[MapCategory]:
    """They follow the category of the tight objects."""
    return [
        MapCategory(f"fake_factor_{factor:g}", "", {}, Measured(1.0, {}), Measured(factor, {}), True)
        for factor in LADDER.tolist()
    ]


def _rung_below(factors: Array | float) -> Array:
    return np.clip(
        np.searchsorted(LADDER, np.multiply(factors, 1 + 1e-6), side="right") - 1, 0, len(LADDER) - 2
    )


class StandIns:
    """In one region. They have as few objects as its selection allows. ``tight_category`` is any sound one."""

    def __init__(self, region: RegionPlan, tight_category: int) -> None:
        self._region, self._tight_category = region, tight_category
        signs = region.selection.signs
        self._objects = next(m for m in range(len(signs) + 1, MAX_OBJECTS + 1) if region.selection.admits(m))
        self._is_negative = (np.arange(self._objects) == 0) & ("OS" in signs)

    def _cells(self, rungs: Array | int = 0, loose: int = 0) -> Cells:
        """One in each bin, of which so many objects are ``loose``."""
        bins, is_loose = np.arange(self._region.size), np.arange(self._objects) < loose
        category = np.where(is_loose, 1 + np.broadcast_to(rungs, len(bins))[:, None], self._tight_category)
        return signed_cells(bins, category, self._is_negative, is_loose)

    def tight(self, yields: Array, variances: Array, like: Counted = NOTHING) -> Counted:
        """With the objects of the most frequent events ``like`` them, if there are any."""
        if not len(like.cells):
            return Counted(self._cells(), yields, yields, variances).where((yields != 0) | (variances != 0))
        kinds = added([like._replace(cells=like.cells.all_tight().moved_to(0))])
        kinds = kinds.where(np.argsort(-kinds.events, kind="stable")[:MOST_ALIKE])
        bins, kind = np.divmod(np.arange(len(yields) * len(kinds.events)), len(kinds.events))
        shares = kinds.events[kind] / kinds.events.sum()
        return Counted(
            kinds.cells[kind].moved_to(bins), shares, shares * yields[bins], shares * variances[bins]
        )

    @staticmethod
    def usual_rung(weights: Array, squares: Array) -> int:
        """That of the region's typical loose event."""
        are_positive = (weights > 0) & (weights**2 >= squares * (1 - 1e-6))
        return int(
            _rung_below(ratio(squares[are_positive].sum(), weights[are_positive].sum()) or USUAL_FACTOR)
        )

    def simulated_loose(self, weights: Array, squares: Array, rung: int) -> Counted:
        found = Counted(
            self._cells(rung, 1), 1.0 + 0 * weights, weights / LADDER[rung], squares / LADDER[rung] ** 2
        )
        return found.where((weights != 0) | (squares != 0))

    def _counted(self, rungs: Array, loose: int, events: Array) -> Counted:
        return Counted(self._cells(rungs, loose), events, events, events).where(events > 1e-9)

    def observed_loose(self, weights: Array, squares: Array) -> Counted:
        """A sum below the root of its squares needs negative weights: those of events with two loose objects."""
        are_positive = (weights > 0) & (weights**2 >= squares * (1 - 1e-6))
        rungs = _rung_below(ratio(squares, weights))
        factor = LADDER[rungs]
        above = np.clip((squares - factor * weights) / (2 * factor**2), 0, np.abs(weights) / (2 * factor))
        below = (weights - 2 * factor * above) / factor
        parts = [
            self._counted(rungs, 1, below * are_positive),
            self._counted(rungs + 1, 1, above * are_positive),
        ]

        if (are_mixed := ~are_positive & (squares > 0)).any():
            if self._objects < 2:
                cause = "its loose histogram has negative weights, which events of one object cannot have"
                raise EntryError(cause, "regions", self._region.name)
            largest = np.sqrt(np.where(weights < 0, np.minimum(ratio(squares, -weights), 1), squares))
            rungs = np.minimum(_rung_below(np.where(weights, largest, 1)), self.usual_rung(weights, squares))
            factor = LADDER[rungs]
            double = (squares - factor * weights) / (factor**3 * (1 + factor))
            single = (weights + factor**2 * double) / factor
            parts += [
                self._counted(rungs, 1, single * are_mixed),
                self._counted(rungs, 2, double * are_mixed),
            ]
        return added(parts)
