"""The limits of an analysis: one for each signal, and only expected ones while it is blind."""

import dataclasses
import math
from collections.abc import Iterator

from fakemodel.analysis.compiling import no_events
from fakemodel.analysis.predictions.regions import Predictions
from fakemodel.commands.job import Job
from fakemodel.errors import FakemodelError, InputError
from fakemodel.inference.diagnostics.diagnosis import Diagnosis
from fakemodel.inference.limit_summary import grid_result, limit_experiment
from fakemodel.inference.results import GridPoint, GridResult, LimitResult
from fakemodel.inference.settings import Settings
from fakemodel.methods.experiment import Experiment
from fakemodel.support.json_documents import Json
from fakemodel.support.workers import Pool
from fakemodel.workspace.setup import Setup

SIGNALS_PER_PROCESS = 8  # with fewer, starting the processes takes longer than they save


def _expected_only(result: LimitResult) -> LimitResult:
    hidden = {
        kind: dataclasses.replace(getattr(result, kind), observed=math.nan, observed_error=None)
        for kind in ("CLs", "CLsb")
    }
    scan = dataclasses.replace(result.scan, observed=(math.nan,) * len(result.scan.mu))
    return dataclasses.replace(result, n_tight=math.nan, scan=scan, CLs=hidden["CLs"], CLsb=hidden["CLsb"])


@dataclasses.dataclass(frozen=True)
class _Limiter:
    method: str
    settings: Settings
    workers: int  # for the toys of one signal


def _limit_of_point(limiter: _Limiter, spec: Json) -> LimitResult | str:
    """Or why there is none. The goodness of fit is that of the first signal, whose warnings stand beside all limits."""
    try:
        experiment, method = Experiment(Setup(spec)), limiter.method
        with Pool(limiter.workers) as pool:
            diagnosis = Diagnosis(experiment, limiter.settings.seed, 0, pool)
            return limit_experiment(experiment, [method], limiter.settings, diagnosis, pool, None)[method]
    except FakemodelError as error:
        return str(error)


def _of_signals(job: Job, predictions: Predictions, settings: Settings) -> Iterator[LimitResult | str]:
    """For each that has events. Many are shared out whole, and a few toy by toy."""
    signals, workers = predictions.compiled.signals, job.pool.workers
    is_shared = job.pool.scheduler is not None or len(signals) >= SIGNALS_PER_PROCESS * workers
    limiter = _Limiter(predictions.method, settings, 1 if is_shared else workers)
    with Pool(workers if is_shared else 1, job.pool.scheduler, processes=True) as pool:
        yield from pool.map(_limit_of_point, limiter, map(predictions.workspace, signals))


def _grid(job: Job, predictions: Predictions, settings: Settings) -> GridResult:
    samples, grid = predictions.plan.with_role("signal"), list[GridPoint]()
    limits = _of_signals(job, predictions, settings)
    for sample in samples:
        if job.progress:
            job.progress("signals", len(grid), len(samples))
        found = next(limits) if sample.name in predictions.compiled.signals else no_events(sample.name)
        values = {"signal": sample.name, **dict(zip("xy", sample.point or ()))}
        if isinstance(found, str):
            grid.append(GridPoint(sample.name, values, None, found))
        else:
            grid.append(
                GridPoint(sample.name, values, _expected_only(found) if predictions.is_blind else found, None)
            )
    next(limits, None)  # which lets its workers go
    return grid_result(grid)


def analysis_limits(
    job: Job, predictions: Predictions, experiment: Experiment, diagnosis: Diagnosis
) -> LimitResult | GridResult:
    """``experiment`` and ``diagnosis`` are those of the first signal that has events."""
    method, signals = predictions.method, predictions.plan.signals
    if signals and not predictions.compiled.signals:
        raise InputError(no_events(signals[0]))
    settings = job.settings if job.settings.toys else job.settings.by_events(len(signals))
    if len(signals) > 1:
        return _grid(job, predictions, settings)
    result = limit_experiment(experiment, [method], settings, diagnosis, job.pool, job.progress)[method]
    return _expected_only(result) if predictions.is_blind else result
