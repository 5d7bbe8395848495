"""The ``study`` command."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fakemodel.commands.job import Job
from fakemodel.errors import FitError, ImpossibleData, InputError
from fakemodel.inference.settings import Settings, check_count
from fakemodel.methods.estimate import METHODS
from fakemodel.studies.folder import FORMAT_KEY, StudyFolder, chunks_of
from fakemodel.studies.plan import StudyPlan
from fakemodel.studies.results import StudyResult, study_result
from fakemodel.studies.trials import run_trials, truth_of
from fakemodel.studies.truth import check_truth
from fakemodel.support.api.public import public
from fakemodel.support.files import PathLike
from fakemodel.support.json_documents import Json, normalise
from fakemodel.support.records import Progress, announce
from fakemodel.support.wording import check_choice
from fakemodel.support.workers import Pool
from fakemodel.version import __version__
from fakemodel.workspace.document import spec_of
from fakemodel.workspace.loading import MeasurementChoice, PatchLike, WorkspaceLike, open_workspace
from fakemodel.workspace.repeats import without_repeats
from fakemodel.workspace.writing import measurement_json


def _methods(methods: str | Sequence[str]) -> list[str]:
    names = methods.replace(",", "") if isinstance(methods, str) else methods
    for name in names or [""]:
        check_choice("each method", name, METHODS)
    return sorted(set(names))


def _manifest(plan: StudyPlan) -> Json:
    truth = truth_of(plan)
    if plan.limits and truth.model.poi is None:
        raise InputError(
            "no sample carries the parameter of interest, so there are no limits; use --no-limits"
        )
    # One data set here refuses bad options before anything is written, and compiles the kernels for all workers.
    run_trials(plan, range(1), recorded=(FitError, ImpossibleData))
    manifest = {
        FORMAT_KEY: 1,
        "release": __version__,
        "true_values": {
            "mu": truth.mu,
            "fake_rate": truth.fake_rate,
            "matrix_fake_rate": truth.matrix_fake_rate,
        },
        "warnings": [*truth.model.declared.warnings, *truth.warnings()],
        "chunk": int(np.clip(plan.datasets // 40, 1, 20 if plan.limits else 100)),
        "plan": plan.to_json(),
    }
    return dict(normalise(manifest, ""))


@public
def study(
    workspace: WorkspaceLike,
    *,
    mu: float | None = None,
    datasets: int = 1000,
    events: int | None = None,
    methods: str | Sequence[str] = METHODS,
    limits: bool = True,
    truth: WorkspaceLike | None = None,
    output: PathLike | None = None,
    cl: float = 0.95,
    calculator: str | None = None,
    toys: int | None = None,
    precision: float = 0.03,
    seed: int = 0,
    statistic: str = "qtilde",
    negative_background: bool = False,
    minimizer: str = "newton",
    gof_toys: int = 99,
    workers: int | None = None,
    scheduler: Any = None,
    fixed: Mapping[str, float] | None = None,
    poi: str | None = None,
    measurement: str | None = None,
    patch: PatchLike = None,
    patch_name: str | None = None,
    progress: Progress | None = None,
) -> StudyResult:
    """Run the methods on toy data sets, made as by ``generate``: bias, spread, coverage and limits.

    Args:
        datasets: How many.
        events: How many in each data set; by default a Poisson number.
        methods: Which to run.
        limits: Whether to search for each limit. Coverage does not need that.
        output: A folder in which the rows are saved as they come. The same call resumes.

    Example:
        >>> fm.study(fm.example("simple"), datasets=5, methods="A", limits=False, workers=1).datasets
        5
    """
    check_truth(mu, seed, events)
    check_count("datasets", datasets, 1, required=True)
    if datasets > 1e8:
        raise InputError(f"{datasets:,} data sets; the limit is 100,000,000")
    settings = Settings(
        calculator=calculator,
        toys=toys,
        seed=seed,
        cl=cl,
        precision=precision,
        minimizer=minimizer,
        statistic=statistic,
        negative_background=negative_background,
    )
    job = Job(settings, Pool(workers, scheduler, processes=True), gof_toys, progress)
    document = open_workspace(workspace, patch, patch_name)
    setup = job.experiment(document, MeasurementChoice(measurement, poi, fixed)).setup
    spec = without_repeats(spec_of(document), [])
    if fixed or poi:
        spec["measurements"] = [measurement_json(setup)]
    source = None if truth is None else without_repeats(spec_of(open_workspace(truth)), [])
    plan = StudyPlan(
        spec,
        source,
        setup.measurement.name,
        mu,
        datasets,
        events,
        _methods(methods),
        bool(limits),
        gof_toys,
        settings,
    )
    manifest = _manifest(plan)
    folder = None if output is None else StudyFolder(output)
    manifest = folder.claim(manifest) if folder else manifest
    todo = [chunk for chunk in chunks_of(manifest) if not (folder and folder.has(chunk))]
    done, kept = datasets - sum(map(len, todo)), []
    with job:
        for chunk, rows in zip(todo, job.pool.map(run_trials, plan, todo)):
            if folder:
                folder.save(chunk, rows)
            else:
                kept.append(rows)
            done += len(chunk)
            if progress:
                progress("data sets", done, datasets)
    result = folder.finish(manifest) if folder else study_result(np.concatenate(kept), manifest)
    for name, summary in result.methods.items():
        if summary.failed == datasets:
            error = result.rows["error"][result.rows["method"] == name][0]
            raise FitError(f"Method {name} failed on every data set; on the first: {error}")
    return announce(result)
