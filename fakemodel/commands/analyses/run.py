"""The ``run`` command."""

import dataclasses
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from fakemodel.analysis.counting.cache import Cache, default_folder
from fakemodel.analysis.counting.files import count_all
from fakemodel.analysis.file.document import AnalysisLike, Document, open_analysis
from fakemodel.analysis.file.planning import plan_of, with_lines
from fakemodel.analysis.gathering import gather
from fakemodel.analysis.plan import FAKES, POI
from fakemodel.analysis.predictions.regions import Predictions
from fakemodel.analysis.results import RegionResult, RunResult, region_result
from fakemodel.commands.analyses.limits import analysis_limits
from fakemodel.commands.analyses.outputs import write_outputs
from fakemodel.commands.job import Job
from fakemodel.commands.workspaces.reduce import Reduced
from fakemodel.errors import FakemodelError, InputError
from fakemodel.frameworks.formats import FILE_NAMES, FORMATS
from fakemodel.inference.fit_summary import fit_experiment
from fakemodel.inference.settings import Settings
from fakemodel.methods.estimate import METHODS
from fakemodel.methods.experiment import Experiment
from fakemodel.ntuples.reader import reading_workers
from fakemodel.plots.regions import STYLES
from fakemodel.support.files import PathLike, keeps_inputs, make_folder
from fakemodel.support.records import Progress, announce
from fakemodel.support.wording import check_choice, listing
from fakemodel.support.workers import Pool
from fakemodel.workspace.document import Workspace
from fakemodel.workspace.loading import open_setup


def _regions(predictions: Predictions, experiment: Experiment) -> dict[str, RegionResult]:
    stages, results = predictions.stages(experiment), {}
    for name, counts in predictions.counts.items():
        roles = {key: sample.role for key, sample in counts.samples.items()} | {FAKES: FAKES}
        results[name] = region_result(counts.plan, predictions.data(name), roles, *stages[name])
    return results


def _luminosity(analysis: Document) -> float | None:
    parts = [era.get("luminosity") for era in analysis.spec.get("eras", [analysis.spec])]
    return sum(parts) if all(parts) else None


def _exported(folder: Path, formats: list[str], experiment: Experiment, method: str) -> list[str]:
    """Write the reduced model, and return the warnings."""
    old = [name for kind, name in FILE_NAMES.items() if kind not in formats and (folder / name).exists()]
    warnings = []
    if old:
        warnings.append(
            f"the output folder still has {listing(old)} from before, which this run has not renewed"
        )
    if formats:
        reduced = Reduced(experiment, *(("A", "all") if method == "A" else ("C", "loose")), False)
        for kind in formats:
            reduced.write(kind, folder / FILE_NAMES[kind])
        warnings += reduced.warnings
    return warnings


@keeps_inputs
def run(
    analysis: AnalysisLike,
    output: PathLike | None = None,
    method: str = "B",
    *,
    limits: bool = True,
    style: str = "plain",
    export: Sequence[str] = (),
    cache: PathLike | bool = True,
    cl: float = 0.95,
    calculator: str | None = None,
    toys: int | None = None,
    precision: float = 0.02,
    seed: int = 0,
    gof_toys: int | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    progress: Progress | None = None,
) -> RunResult:
    """A whole analysis, from ntuples to yields and limits. Tables, figures and a report go to the folder ``output``.

    ``cache`` is the folder that keeps the counts of each file; by default one in the user's cache, and none if
    false. ``export`` lists formats of ``reduce``. The other options are those of ``limit``, except that a model
    with more than 100 parameters gets the asymptotic calculator by default.
    """
    check_choice("method", method, METHODS)
    check_choice("style", style, STYLES)
    export = [export] if isinstance(export, str) else list(export)
    for kind in export:
        check_choice("export", kind, FORMATS)
    if export and output is None:
        raise InputError("export needs an output folder")
    settings = Settings(calculator=calculator, toys=toys, seed=seed, cl=cl, precision=precision)
    job, document = Job(settings, Pool(workers, scheduler), gof_toys, progress), open_analysis(analysis)
    plan = plan_of(document)
    if output is not None:
        make_folder(output)
    kept = Cache(default_folder() if cache is True else cache or None)
    with with_lines(document), Pool(workers if scheduler else reading_workers(workers), scheduler) as readers:
        gathered = gather(plan, count_all(plan, readers, kept, progress, check_first=True))
    predictions = Predictions(plan, gathered, method)
    experiment, stop = Experiment(open_setup(predictions.workspace())), None
    regions, limit = _regions(predictions, experiment), None
    workspace = Workspace(predictions.workspace())  # now with the warnings of the validation regions
    experiment.setup.warnings = list(dict.fromkeys([*predictions.warnings, *experiment.setup.warnings]))
    with job:
        diagnosis = job.diagnosis(experiment)
        fit = fit_experiment(experiment, method, diagnosis)
        if predictions.is_blind:
            fit = dataclasses.replace(fit, n_tight=math.nan)
        if method == "A":
            fit = dataclasses.replace(fit, warnings=(*fit.warnings, *diagnosis.warnings(method)))
        warnings = list(fit.warnings)
        if limits and POI not in experiment.setup.parameters:
            warnings.append("there is no signal sample to share among the signal bins, so there is no limit")
        elif limits:
            try:
                limit = analysis_limits(job, predictions, experiment, diagnosis)
                warnings += limit.warnings
            except (FakemodelError, KeyboardInterrupt) as error:  # the yields are written all the same
                stop = KeyboardInterrupt() if isinstance(error, KeyboardInterrupt) else error
                warnings.append(f"there is no limit: {str(stop) or 'interrupted'}")
    if output is not None:
        warnings += _exported(Path(output), export, experiment, method)
    result = RunResult(
        method, _luminosity(document), regions, fit, limit, tuple(dict.fromkeys(warnings)), workspace
    )
    announce(result)
    if output is not None:
        title = Path(document.source).name or "from Python"
        write_outputs(Path(output), title, style, result, predictions, experiment, job.settings)
    if stop:
        raise stop
    return result
