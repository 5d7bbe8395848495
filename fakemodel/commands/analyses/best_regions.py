"""Of signal regions that may overlap, the one with the best expected limit for each signal."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from fakemodel.analysis.histograms.records import Histograms
from fakemodel.analysis.steps.blinding import with_expected_data
from fakemodel.commands.analyses.limits import GridSignal, SignalGrid, grid_limits
from fakemodel.commands.job import Job
from fakemodel.inference.results import GridPoint, LimitResult
from fakemodel.inference.settings import Settings
from fakemodel.model.setup import Setup
from fakemodel.results.outline import Outline
from fakemodel.support.workers import Pool


def _expected_limit(point: GridPoint) -> float:
    return point.limit.CLs.expected[2] if isinstance(point.limit, LimitResult) else math.inf


def with_best_regions(
    setup: Setup, histograms: Histograms, names: Sequence[str], method: str, workers: int | None
) -> Setup:
    """The choice is made with all those regions blind. So no fluctuation of their tight events can decide it."""
    description = setup.description.with_best_region(names[0], names)
    setup = dataclasses.replace(setup, description=description)
    channels = {channel for name in names for channel in description.regions[name].channels or [name]}
    blind = setup.with_regions(
        [dataclasses.replace(own, is_blind=own.is_blind or own.name in channels) for own in setup.regions]
    )
    blind = with_expected_data(blind, histograms, method)
    if not (signals := Outline(blind).signals_with_events):
        return setup

    limits = []
    with Job(Settings(calculator="asymptotic"), Pool(workers), 0, None) as job:
        for name in names:
            outline = Outline(
                dataclasses.replace(blind, description=description.with_best_region(name, names))
            )
            grid = [GridSignal(signal, {}, outline.model_of(signal=signal)) for signal in signals]
            found = grid_limits(
                job, SignalGrid(grid, len(grid), {}, ()), method if outline.has_fakes else "B", True
            )
            limits.append(list(map(_expected_limit, found.points)))
    best = {signal: names[place] for signal, place in zip(signals, np.argmin(limits, axis=0).tolist())}
    samples = {
        name: dataclasses.replace(own, best_region=best.get(name))
        for name, own in description.samples.items()
    }
    description = dataclasses.replace(description.with_best_region(best[signals[0]], names), samples=samples)
    return dataclasses.replace(setup, description=description)
