"""The samples of each region, in the categories of the workspace."""

import dataclasses
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from fakemodel.analysis.counting.counts import NOTHING, Counted
from fakemodel.analysis.counting.sums import TIGHT
from fakemodel.analysis.plan import RegionPlan
from fakemodel.efficiencies.categories import MapCategory
from fakemodel.model.modifier import Scaling
from fakemodel.model.parameters import Note
from fakemodel.objects.categories import Category
from fakemodel.objects.cells import SharedEvents
from fakemodel.objects.selection import Selection
from fakemodel.support.arrays import Array, ratio

Factors = Mapping[str, tuple[Any, Any]]
"""By systematic, the factors at +1 and -1 sigma: numbers, or arrays by bin."""


class Change(NamedTuple):
    """What a systematic does to one sample in one region. Each array starts with up or down."""

    sums: Array  # (2, LINEAR, bins) the changes of TIGHT, PASSING and WEIGHTED
    unsmoothed: Array  # (2, bins) those of TIGHT, as they were counted
    noise: Array  # (2, bins) the variance of those
    is_smoothed: bool = False

    def plus(self, other: "Change") -> "Change":
        sums, unsmoothed, noise = (ours + theirs for ours, theirs in zip(self[:3], other[:3]))
        return Change(sums, unsmoothed, noise, self.is_smoothed or other.is_smoothed)


@dataclass(frozen=True)
class SampleHistograms:
    """A simulated sample, or the flips, in one region."""

    role: str
    events: Counted
    yields: Array  # (bins,) tight
    errors: Array  # (bins,) statistical
    free_factors: Sequence[Scaling] = ()  # the POI among them
    factors: Factors = field(default_factory=dict)
    changes: Mapping[str, Change] = field(default_factory=dict)
    varied_events: Mapping[str, tuple[Counted, Counted]] = field(default_factory=dict)  # for its shape
    weights_only: Counted = NOTHING
    weighted: Array | float = 0.0  # (bins,) the fake-factor weights of its loose events
    passing: Array | float = 0.0  # (bins,) its tight events that have a loose object too

    part_of: str | None = None  # the signal that it is a bin of the truth of
    is_given: bool = False  # as histograms or yields, so that its ``events`` are only stand-ins

    def with_split_shapes(self) -> "SampleHistograms":
        """Each change as a factor on all bins, and a change of the form that keeps their sum."""
        factors, changes, total = dict(self.factors), dict(self.changes), self.yields.sum()
        for name, change in self.changes.items():
            norms = 1 + ratio(change.sums[:, TIGHT].sum(axis=1), total)
            if total > 0 and norms.min() > 0 and np.abs(norms - 1).max() > 1e-9:
                nominal = np.array(
                    [self.yields, self.passing + 0 * self.yields, self.weighted + 0 * self.yields]
                )
                changes[name] = change._replace(sums=(nominal + change.sums) / norms[:, None, None] - nominal)
                factors[name] = tuple((norms * factors.get(name, 1)).tolist())
        return dataclasses.replace(self, factors=factors, changes=changes)

    def with_signs(self, signs: Array) -> "SampleHistograms":
        """With each bin multiplied by +1 or -1."""
        changes = {
            name: change._replace(sums=change.sums * signs, unsmoothed=change.unsmoothed * signs)
            for name, change in self.changes.items()
        }
        found = self.with_events(
            lambda counted: counted._replace(weights=counted.weights * signs[counted.cells.bin])
        )
        return dataclasses.replace(
            found,
            yields=self.yields * signs,
            changes=changes,
            weighted=self.weighted * signs,
            passing=self.passing * signs,
        )

    def with_events(self, change: Callable[[Counted], Counted]) -> "SampleHistograms":
        varied = {key: (change(up), change(down)) for key, (up, down) in self.varied_events.items()}
        return dataclasses.replace(
            self, events=change(self.events), varied_events=varied, weights_only=change(self.weights_only)
        )


@dataclass(frozen=True)
class RegionHistograms:
    plan: RegionPlan
    selection: Selection
    data: Counted
    samples: dict[str, SampleHistograms]
    nonclosures: Factors = field(default_factory=dict)
    closure_samples: dict[str, SampleHistograms] = field(default_factory=dict)
    weights_only: Counted = NOTHING  # of the data
    lacks_real_maps: bool = False  # so that each simulation gives its own events with a loose object
    by_factors: bool = False  # whether Method A must be the fake-factor method

    @property
    def tight_data(self) -> Array:
        cells = self.data.cells
        return np.bincount(cells.bin, self.data.events * cells.passes(self.selection), self.plan.size).astype(
            float
        )

    def all_events(self) -> Iterator[Counted]:
        yield from (self.data, self.weights_only)
        for sample in (*self.samples.values(), *self.closure_samples.values()):
            yield from (sample.events, sample.weights_only)
            for sides in sample.varied_events.values():
                yield from sides

    def with_events(self, change: Callable[[Counted], Counted]) -> "RegionHistograms":
        return dataclasses.replace(
            self,
            data=change(self.data),
            weights_only=change(self.weights_only),
            samples={name: sample.with_events(change) for name, sample in self.samples.items()},
            closure_samples={
                name: sample.with_events(change) for name, sample in self.closure_samples.items()
            },
        )


class Pruned(NamedTuple):
    systematic: str
    sample: str
    region: str


@dataclass(frozen=True)
class Histograms:
    regions: list[RegionHistograms]
    categories: list[Category]  # none for the template method
    items: list[MapCategory]  # the same, as the maps have them
    families: list[str]  # by category: its maps and its charge, which no shape's group may mix
    warnings: list[str]
    events_read: int
    pruned: list[Pruned] = field(default_factory=list)
    shared: Mapping[tuple[str, str], SharedEvents] = field(default_factory=dict)  # by pair of regions
    notes: Mapping[str, Note] = field(default_factory=dict)  # of the parameters that the user has not named
    truth_yields: Mapping[str, float] = field(default_factory=dict)  # by sample that is a bin of a truth
