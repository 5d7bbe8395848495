"""A fit as a result: the fake yield with its breakdown, the parameters, and the diagnostics."""

import math

from fakemodel.inference.diagnostics.diagnosis import Diagnosis
from fakemodel.inference.results import Breakdown, FitResult
from fakemodel.methods.experiment import Experiment
from fakemodel.support.arrays import correlation


def fit_experiment(experiment: Experiment, method: str, diagnosis: Diagnosis) -> FitResult:
    setup, n_tight = experiment.setup, experiment.n_tight
    if method == "A":
        matrix = experiment.fitted_matrix
        by_bin = {setup.bin_names[b]: matrix.rate([b]) for b in matrix.bins}
        breakdown = Breakdown(by_bin, matrix.by_makeup(), matrix.by_source())
        empty = (
            []
            if setup.has_objects
            else ["there is no object channel, so the matrix method has nothing to estimate"]
        )
        return FitResult(
            "A",
            matrix.rate(),
            n_tight,
            breakdown,
            (*setup.warnings, *matrix.warnings(), *empty),
            by_region=experiment.fakes_by_region("A"),
        )

    from fakemodel.inference.diagnostics.fit_warnings import pulls

    found = experiment.fit
    model = found.model
    goodness, warnings = diagnosis.full
    by_bin = {setup.bin_names[b]: rate for b, rate in found.by_bin.items()}
    return FitResult(
        method,
        found.rate,
        n_tight,
        Breakdown(by_bin, found.by_makeup(), found.by_source()),
        (*setup.warnings, *warnings),
        mu_hat=None if model.poi is None else float(found.best.x[model.poi]),
        parameters=dict(zip(model.labels, found.best.x.tolist())),
        uncertainties={
            label: math.sqrt(variance) if variance > 1e-30 else None
            for label, variance in zip(model.labels, found.covariance.diagonal())
        },
        pulls=tuple(pulls(found)),
        goodness_of_fit=goodness,
        by_region=found.by_region,
        correlations=correlation(found.covariance),
        nll=experiment.maximum.best.nll,
    )
