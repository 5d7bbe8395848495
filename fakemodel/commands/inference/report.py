"""The ``report`` command: everything about one workspace, on one page."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from fakemodel.commands.job import Job
from fakemodel.errors import InputError
from fakemodel.inference.fit_summary import fit_experiment
from fakemodel.inference.intervals.profiles import FAKE_RATE, scan_experiment
from fakemodel.inference.limit_summary import limit_experiment
from fakemodel.inference.results import Comparison, FitResult, ScanResult
from fakemodel.inference.settings import Settings
from fakemodel.methods.experiment import Experiment
from fakemodel.plots.report_page import page
from fakemodel.support.api.public import public
from fakemodel.support.files import PathLike, keeps_inputs, write_text
from fakemodel.support.records import Progress, Record, announce
from fakemodel.support.workers import Pool
from fakemodel.workspace.loading import MeasurementChoice, PatchLike, WorkspaceLike, open_workspace


@dataclass(frozen=True)
class ReportResult(Record):
    """``limits`` is ``None`` without a signal, and ``profile`` without a floating fake yield."""

    fits: Mapping[str, FitResult]
    limits: Comparison | None
    profile: ScanResult | None
    warnings: tuple[str, ...]
    html: str = field(repr=False, compare=False)

    def __str__(self) -> str:
        return str(self.limits or self.fits["B"])


def _methods(experiment: Experiment, warnings: list[str]) -> list[str]:
    if not experiment.setup.has_objects:
        return ["B"]
    try:
        experiment.matrix.estimates()
    except InputError as error:
        warnings.append(f"Method A is left out: {error}")
        return ["B", "C"]
    return ["A", "B", "C"]


@public
@keeps_inputs
def report(
    workspace: WorkspaceLike,
    *,
    output: PathLike | None = None,
    title: str | None = None,
    cl: float = 0.95,
    calculator: str | None = None,
    toys: int | None = None,
    precision: float = 0.01,
    seed: int = 0,
    minimizer: str = "newton",
    gof_toys: int | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    fixed: Mapping[str, float] | None = None,
    poi: str | None = None,
    measurement: str | None = None,
    patch: PatchLike = None,
    patch_name: str | None = None,
    progress: Progress | None = None,
) -> ReportResult:
    """One self-contained HTML page with the inputs, fits, limits and diagnostics of all methods.

    Args:
        title: That of the page; by default the name of the workspace's file.

    Example:
        >>> page = fm.report(fm.example("simple"), output="report.html", calculator="asymptotic")
    """
    settings = Settings(
        calculator=calculator, toys=toys, seed=seed, cl=cl, precision=precision, minimizer=minimizer
    )
    job = Job(settings, Pool(workers, scheduler), gof_toys, progress)
    experiment = job.experiment(
        open_workspace(workspace, patch, patch_name), MeasurementChoice(measurement, poi, fixed)
    )
    warnings: list[str] = []
    methods, limits, profile = _methods(experiment, warnings), None, None
    with job:
        diagnosis = job.diagnosis(experiment)
        fits = {name: fit_experiment(experiment, name, diagnosis) for name in methods if name != "C"}
        if "C" in methods:
            fits["C"] = dataclasses.replace(fits["B"], method="C")
        if experiment.model.poi is None:
            warnings += [text for result in fits.values() for text in result.warnings]
        else:
            limits = limit_experiment(experiment, methods, settings, diagnosis, job.pool, progress)
            warnings += limits.warnings
    if fits["B"].fake_rate.up > 0:
        profile = scan_experiment(experiment, FAKE_RATE, None, 41, fits["B"].warnings)
    warnings = list(dict.fromkeys(warnings))
    if title is None:
        title = "workspace" if isinstance(workspace, Mapping) else Path(workspace).name
    html = page(title, experiment, settings, fits, limits, profile, warnings)
    if output is not None:
        write_text(output, html)
    return announce(ReportResult(fits, limits, profile, tuple(warnings), html))
