"""The limits of an analysis: one for each signal, and only expected ones while it is blind."""

import dataclasses
import math

from fakemodel.analysis.predictions.regions import Predictions
from fakemodel.commands.job import Job
from fakemodel.errors import FakemodelError
from fakemodel.inference.diagnostics.diagnosis import Diagnosis
from fakemodel.inference.limit_summary import grid_result, limit_experiment
from fakemodel.inference.results import GridPoint, GridResult, LimitResult
from fakemodel.inference.settings import Settings
from fakemodel.methods.experiment import Experiment
from fakemodel.support.records import Progress
from fakemodel.workspace.setup import Setup

MOST_FOR_TOYS = 100  # parameters


def _expected_only(result: LimitResult) -> LimitResult:
    hidden = {
        kind: dataclasses.replace(getattr(result, kind), observed=math.nan, observed_error=None)
        for kind in ("CLs", "CLsb")
    }
    scan = dataclasses.replace(result.scan, observed=(math.nan,) * len(result.scan.mu))
    return dataclasses.replace(result, n_tight=math.nan, scan=scan, CLs=hidden["CLs"], CLsb=hidden["CLsb"])


def _settings(job: Job, experiment: Experiment, method: str) -> Settings:
    is_large = experiment.for_test(method).model.size > MOST_FOR_TOYS
    if is_large and job.settings.calculator is None and job.settings.toys is None:
        return dataclasses.replace(job.settings, calculator="asymptotic")
    return job.settings


def analysis_limits(
    job: Job, predictions: Predictions, experiment: Experiment, diagnosis: Diagnosis
) -> LimitResult | GridResult:
    """``experiment`` and ``diagnosis`` are those of the first signal."""
    method, signals = predictions.method, predictions.plan.signals
    settings = _settings(job, experiment, method)

    def limit_of(own: Experiment, progress: Progress | None) -> LimitResult:
        checks = diagnosis if own is experiment else diagnosis.for_another_signal(own)
        result = limit_experiment(own, [method], settings, checks, job.pool, progress)[method]
        return _expected_only(result) if predictions.is_blind else result

    if len(signals) < 2:
        return limit_of(experiment, job.progress)
    grid: list[GridPoint] = []
    for name in signals:
        if job.progress:
            job.progress("signals", len(grid), len(signals))
        try:
            own = Experiment(Setup(predictions.workspace(name))) if grid else experiment
            grid.append(GridPoint(name, {"signal": name}, limit_of(own, None), None))
        except FakemodelError as error:
            grid.append(GridPoint(name, {"signal": name}, None, str(error)))
    return grid_result(grid)
