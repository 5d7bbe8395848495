"""What was read, and what looks wrong in it: the cut flow, and variations that a reviewer would question."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from fakemodel.analysis.counting.counts import Tally
from fakemodel.analysis.gathering.records import Change, Gathered
from fakemodel.analysis.gathering.scaled import Scaled
from fakemodel.analysis.plan import Files
from fakemodel.support.arrays import Array

NOTABLE = 0.005  # the size of a variation, as a share of the nominal yields, from which it is judged


@dataclass(frozen=True)
class Step:
    """The events that are left after a cut, and their scaled weights with the statistical error."""

    cut: str
    events: int
    weighted: float
    error: float


@dataclass(frozen=True)
class CutFlow:
    """Of one sample in one era. Data leave out the tight events of blind regions, from the first step on."""

    sample: str
    era: str
    files: int
    sum_of_weights: float | None
    scale: float
    steps: tuple[Step, ...]


def cut_flows(tallies: Mapping[Files, Tally]) -> tuple[CutFlow, ...]:
    scaled, found = Scaled(tallies), []
    for files, tally in tallies.items():
        if not files.yields_only:
            scale, steps = scaled.scale(files), list[Step]()
            for cut, (events, weights, squares) in tally.cut_flow.items():
                if cut != "not seen before" or events != steps[-1].events:
                    steps.append(Step(cut, int(events), float(scale * weights), float(scale * squares**0.5)))
            total = scaled.sum_of_weights(files, files.sum_of_weights)
            number = len({file.identity for file in files.inputs})
            found.append(CutFlow(files.sample, files.era.name, number, total, scale, tuple(steps)))
    return tuple(found)


@dataclass(frozen=True)
class Effect:
    """That of a systematic on a sample in a region, and why it is listed."""

    systematic: str
    sample: str
    region: str
    reason: str


def _oddities(change: Change, nominal: Array) -> Iterator[str]:
    up, down = change.sums[:, 0]
    squares = up**2 + down**2
    if squares.sum() / 2 <= NOTABLE**2 * (nominal**2).sum():
        return
    if squares[up * down > 0].sum() > squares.sum() / 2:
        yield "both sides go the same way"
    if not change.is_smoothed and np.sum(change.noise) > squares.sum() / 2:
        yield "mostly noise"


def odd_variations(gathered: Gathered) -> tuple[Effect, ...]:
    found = []
    for region in (own for own in gathered.regions if not own.plan.parent):
        for name, sample in region.samples.items():
            for systematic, change in sample.changes.items():
                if reasons := list(_oddities(change, sample.yields)):
                    found.append(Effect(systematic, name, region.plan.name, ", and ".join(reasons)))
    return tuple(found)


def pruned_variations(gathered: Gathered, share: float) -> tuple[Effect, ...]:
    return tuple(Effect(*entry, f"it moves no bin by {100 * share:g}%") for entry in gathered.pruned)
