"""Pulls of a whole analysis on Pythia events, over many seeds. ``make.py`` beside the events writes each data set."""

import runpy
import sys
import tempfile
from pathlib import Path

import numpy as np

import fakemodel as fm
from benchmarks.closure import PYTHIA_TOP
from fakemodel.analysis.counting.cache import Cache
from fakemodel.analysis.counting.files import count_all
from fakemodel.analysis.file.planning import plan_of
from fakemodel.analysis.gathering import gather
from fakemodel.analysis.predictions.regions import Predictions
from fakemodel.likelihood.minimisers.covariance import covariance
from fakemodel.methods.experiment import Experiment
from fakemodel.support.workers import Pool
from fakemodel.workspace.setup import Setup

MAKER = Path(PYTHIA_TOP).parent.parent / "analysis" / "make.py"


def _pulls(folder, truth):
    plan = plan_of(fm.Analysis.load(folder / "analysis.yaml"))
    predictions = Predictions(plan, gather(plan, count_all(plan, Pool(1), Cache(None), None)), "B")
    experiment, found = Experiment(Setup(predictions.workspace())), {}
    for region, postfit in predictions.postfit(experiment).items():
        for stage, yields in (("prefit", predictions.prefit(region)), ("postfit", postfit)):
            own = (yields.values["fakes"] - truth["true_fakes"][region]) / yields.errors(["fakes"])[:-1]
            found |= {f"fakes, {stage}, {region} bin {b}": pull for b, pull in enumerate(own)}
    fit, model = experiment.fit, experiment.model
    matrix = covariance(fit.fitter, fit.best.x, np.arange(model.size) == model.poi)
    p = model.first["mu_WZ"]
    found["mu_WZ"] = (fit.best.x[p] - truth["mu_WZ"]) / np.sqrt(matrix[p, p])
    # The true mu is 0, which is its bound, so one Newton step says where it would go without the bound.
    unbounded = (
        fit.best.x[model.poi] - matrix[model.poi, model.poi] * fit.fitter.objective(fit.best.x)[1][model.poi]
    )
    return found | {"mu": unbounded / np.sqrt(matrix[model.poi, model.poi])}


def pulls(seeds=300):
    make, rows = runpy.run_path(str(MAKER))["make"], []
    for seed in range(seeds):
        with tempfile.TemporaryDirectory() as folder:
            rows.append(_pulls(Path(folder), make(Path(folder), seed)))
        print(f"{seed + 1} of {seeds}", end="\r", file=sys.stderr)
    for name in rows[0]:
        values = np.array([row[name] for row in rows])
        print(f"| {name} | {values.mean():+.2f} | {values.std():.2f} |")
