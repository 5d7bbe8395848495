"""The limits of an analysis: one for each signal, and only expected ones while it is blind."""

import dataclasses
import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from fakemodel.analysis.compiling import no_events
from fakemodel.commands.job import Job
from fakemodel.errors import FakemodelError, Interrupted
from fakemodel.inference.diagnostics.diagnosis import Diagnosis
from fakemodel.inference.limit_summary import grid_result, limit_experiment
from fakemodel.inference.results import GridPoint, GridResult, LimitResult
from fakemodel.inference.settings import Settings
from fakemodel.methods.experiment import Experiment
from fakemodel.model.setup import Setup
from fakemodel.results.outline import Outline
from fakemodel.support.workers import Pool
from fakemodel.workspace.loading import MeasurementChoice, Patched

SIGNALS_PER_PROCESS = 8  # with fewer, starting the processes takes longer than they save


def _expected_only(result: LimitResult) -> LimitResult:
    hidden = {
        kind: dataclasses.replace(getattr(result, kind), observed=math.nan, observed_error=None)
        for kind in ("CLs", "CLsb")
    }
    scan = dataclasses.replace(result.scan, observed=(math.nan,) * len(result.scan.mu))
    return dataclasses.replace(result, n_tight=math.nan, scan=scan, CLs=hidden["CLs"], CLsb=hidden["CLsb"])


class GridSignal(NamedTuple):
    name: str
    values: Mapping[str, Any]
    setup: Setup | None  # None if it has no events
    region: str | None = None  # its best, if some overlap


class SignalGrid(NamedTuple):
    """``points`` has the coordinates of the signals that have some, and fills as ``signals`` is read."""

    signals: Iterable[GridSignal]
    size: int
    points: dict[str, Sequence[float]]
    labels: Sequence[str]


def grid_of_alternatives(outline: Outline) -> SignalGrid:
    names, samples = outline.description.alternatives, outline.description.samples
    points = {name: point for name in names if (point := samples[name].point)}
    signals = (
        GridSignal(
            name,
            {"signal": name, **dict(zip("xy", points.get(name, ())))},
            outline.model_of(signal=name) if name in outline.signals_with_events else None,
            samples[name].best_region,
        )
        for name in names
    )
    return SignalGrid(signals, len(names), points, outline.description.point_labels)


def grid_of_patches(
    first: Patched, others: Iterable[Patched], choice: MeasurementChoice, outline: Outline
) -> SignalGrid:
    """A point lies at its values, if those are one or two numbers. Ours name a signal, which the description places."""
    points: dict[str, Sequence[float]] = {}

    def signal(point: Patched) -> GridSignal:
        values = list(point.values.values())
        described = outline.description.samples.get(str(values[0])) if values else None
        if 1 <= len(values) <= 2 and all(isinstance(value, int | float) for value in values):
            points[str(point.name)] = values
        elif described and described.point:
            points[str(point.name)] = described.point
        return GridSignal(
            str(point.name),
            point.values,
            choice.setup_of(point.workspace),
            described.best_region if described else None,
        )

    labels = outline.description.point_labels or [
        name for name, x in first.values.items() if not isinstance(x, str)
    ]
    return SignalGrid(map(signal, itertools.chain([first], others)), first.count, points, labels)


@dataclasses.dataclass(frozen=True)
class _Limiter:
    method: str
    settings: Settings
    is_blind: bool
    workers: int  # for the toys of one signal


def _limit_of_point(limiter: _Limiter, signal: GridSignal) -> GridPoint:
    """The goodness of fit is that of the first signal, whose warnings stand beside all limits."""
    if signal.setup is None:
        return GridPoint(signal.name, signal.values, None, no_events(signal.name))
    try:
        experiment, method = Experiment(signal.setup), limiter.method
        with Pool(limiter.workers) as pool:
            diagnosis = Diagnosis(experiment, limiter.settings.seed, 0, pool)
            found = limit_experiment(experiment, [method], limiter.settings, diagnosis, pool, None)[method]
    except FakemodelError as error:
        return GridPoint(signal.name, signal.values, None, str(error), signal.region)
    shown = _expected_only(found) if limiter.is_blind else found
    return GridPoint(signal.name, signal.values, shown, None, signal.region)


def _settings(job: Job, signals: int) -> Settings:
    return job.settings if job.settings.toys else job.settings.by_events(signals)


def grid_limits(job: Job, grid: SignalGrid, method: str, is_blind: bool) -> GridResult:
    """Many signals are shared out whole, and a few toy by toy. After Ctrl-C, it raises ``Interrupted`` with the
    signals that are finished."""
    workers, found = job.pool.workers, list[GridPoint]()
    is_shared = job.pool.scheduler is not None or grid.size >= SIGNALS_PER_PROCESS * workers
    limiter = _Limiter(method, _settings(job, grid.size), is_blind, 1 if is_shared else workers)
    try:
        with Pool(workers if is_shared else 1, job.pool.scheduler, processes=True) as pool:
            for point in pool.map(_limit_of_point, limiter, grid.signals):
                found.append(point)
                if job.progress:
                    job.progress("signals", len(found), grid.size)
    except KeyboardInterrupt:
        raise Interrupted(grid_result(found)) from None
    return grid_result(found)


def single_limit(
    job: Job, experiment: Experiment, diagnosis: Diagnosis, method: str, is_blind: bool
) -> LimitResult:
    result = limit_experiment(experiment, [method], _settings(job, 1), diagnosis, job.pool, job.progress)[
        method
    ]
    return _expected_only(result) if is_blind else result
