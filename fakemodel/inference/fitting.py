"""The ``fit`` command."""

import math
from collections.abc import Callable
from functools import cache

from fakemodel.arrays import correlation
from fakemodel.inference.results import Breakdown, FitResult, GoodnessOfFit
from fakemodel.inference.settings import Settings, check_count
from fakemodel.methods.estimate import METHODS
from fakemodel.methods.experiment import Experiment
from fakemodel.parallel import Pool
from fakemodel.records import announce
from fakemodel.text import check_choice
from fakemodel.workspace.loading import PatchLike, WorkspaceLike, open_analysis

Diagnosis = Callable[[], tuple[GoodnessOfFit | None, list[str]]]


def diagnosis_of(experiment: Experiment, seed: int, gof_toys: int | None, pool: Pool) -> Diagnosis:
    """The goodness of fit and the warnings of the likelihood fit, computed once, when first asked for."""

    @cache
    def run() -> tuple[GoodnessOfFit | None, list[str]]:
        from fakemodel.inference.diagnostics import diagnose  # loads Numba

        return diagnose(experiment.fit, seed, gof_toys, pool)

    return run


def fit_experiment(experiment: Experiment, method: str, diagnosis: Diagnosis) -> FitResult:
    analysis, n_tight = experiment.analysis, experiment.n_tight
    if method == "A":
        matrix = experiment.matrix
        by_bin = {analysis.bin_names[b]: matrix.rate([b]) for b in matrix.bins}
        breakdown = Breakdown(by_bin, matrix.by_makeup(), matrix.by_source())
        empty = (
            []
            if analysis.has_objects
            else ["there is no object channel, so the matrix method has nothing to estimate"]
        )
        return FitResult(
            "A", matrix.rate(), n_tight, breakdown, (*analysis.warnings, *matrix.warnings(), *empty)
        )

    from fakemodel.inference.diagnostics import pulls  # loads Numba

    found, model = experiment.fit, experiment.model
    goodness, warnings = diagnosis()
    by_bin = {analysis.bin_names[b]: rate for b, rate in found.by_bin.items()}
    return FitResult(
        method,
        found.rate,
        n_tight,
        Breakdown(by_bin, found.by_makeup(), found.by_source()),
        (*analysis.warnings, *warnings),
        mu_hat=None if model.poi is None else float(found.best.x[model.poi]),
        parameters=dict(zip(model.labels, found.best.x.tolist())),
        uncertainties={
            label: math.sqrt(variance) if variance > 1e-30 else None
            for label, variance in zip(model.labels, found.covariance.diagonal())
        },
        pulls=tuple(pulls(found)),
        goodness_of_fit=goodness,
        correlations=correlation(found.covariance),
    )


def fit(
    workspace: WorkspaceLike,
    method: str = "B",
    *,
    minimizer: str = "newton",
    gof_toys: int | None = None,
    seed: int = 0,
    workers: int | None = None,
    measurement: str | None = None,
    patch: PatchLike = None,
    patch_name: str | None = None,
) -> FitResult:
    """The fake rate with its 68% interval: by the matrix method (A), or by maximum likelihood (B, C).

    A likelihood fit comes with a goodness of fit from ``gof_toys`` toys: as many as it needs by default,
    none for 0.
    """
    check_choice("method", method, METHODS)
    check_count("gof_toys", gof_toys, 0)
    Settings(seed=seed, minimizer=minimizer)
    experiment = Experiment(open_analysis(workspace, measurement, patch, patch_name), minimizer)
    with Pool(workers) as pool:
        return announce(fit_experiment(experiment, method, diagnosis_of(experiment, seed, gof_toys, pool)))
