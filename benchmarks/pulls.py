"""Pulls of a whole analysis on Pythia events, over many seeds. ``make.py`` beside the events writes each data set."""

import runpy
import sys
import tempfile
from pathlib import Path

import numpy as np

import fakemodel as fm
from benchmarks.closure import PYTHIA_TOP
from benchmarks.measuring import line
from benchmarks.toys import contest
from fakemodel.analysis.file.document import open_analysis
from fakemodel.analysis.file.planning import plan_of
from fakemodel.commands.analyses.reading import Reader
from fakemodel.likelihood.minimisers.covariance import covariance
from fakemodel.likelihood.minimisers.fitter import Fitter, pinned
from fakemodel.methods.experiment import Experiment
from fakemodel.results.predictions.predictor import Predictor
from fakemodel.results.predictions.stages import stages_of

MAKER = Path(PYTHIA_TOP).parent.parent / "analysis" / "make.py"


def _pulls(folder, truth):
    document = open_analysis(folder / "analysis.yaml")
    plan = plan_of(document)
    predictor = Predictor(Reader(document, False, 1, None, None).model(plan, "B", {}).setup, "B")
    experiment, found = Experiment(predictor.outline.model_of()), {}
    for region, (prefit, postfit, _) in stages_of(predictor, experiment).items():
        for stage, yields in (("prefit", prefit), ("postfit", postfit)):
            own = (yields.values["fakes"] - truth["true_fakes"][region]) / yields.errors(["fakes"])[:-1]
            found |= {f"fakes, {stage}, {region} bin {b}": pull for b, pull in enumerate(own)}
    fit, p = experiment.fit, experiment.model.first["mu_WZ"]
    found["mu_WZ"] = (fit.best.x[p] - truth["mu_WZ"]) / np.sqrt(fit.covariance_with_mu[p, p])
    return found | _without_signal(plan, experiment.model, truth)


def _without_signal(plan, model, truth):
    """The true mu is 0, which is its bound. So its pull is sqrt(q0), half of a unit Gaussian with a mean of 0.40 and
    a width of 0.58; and only a fit at mu = 0 can leave the fakes without a bias."""
    fitter = Fitter(model, model.observed, bounds=pinned((model.lower, model.upper), model.poi, 0.0))
    null = fitter.minimise(thorough=False)
    free = fitter.minimise((model.lower, model.upper), [null.x], thorough=False)
    gradients = fitter.jacobian(null.x, model.fake_nodes)
    errors = np.sqrt(np.diag(gradients @ covariance(fitter, null.x) @ gradients.T))
    places = [(region.name, b) for region in plan.regions if region.is_fitted for b in range(region.size)]
    found = {"mu": np.sqrt(2 * max(null.nll - free.nll, 0))}
    for (region, b), value, error in zip(places, model.values(null.x)[model.fake_nodes], errors):
        found[f"fakes, fit at mu = 0, {region} bin {b}"] = (value - truth["true_fakes"][region][b]) / error
    return found


def pulls(seeds=300):
    make, rows = runpy.run_path(str(MAKER))["make"], []
    for seed in range(seeds):
        with tempfile.TemporaryDirectory() as folder:
            rows.append(_pulls(Path(folder), make(Path(folder), seed)))
        print(f"{seed + 1} of {seeds}", end="\r", file=sys.stderr)
    for name in rows[0]:
        values = np.array([row[name] for row in rows])
        print(f"| {name} | {values.mean():+.2f} | {values.std():.2f} |")


def analysis_limit():
    """With toys and an error of 2%, on two cores."""
    with tempfile.TemporaryDirectory() as folder:
        runpy.run_path(str(MAKER))["make"](Path(folder), 0)
        workspace = fm.run(Path(folder, "analysis.yaml"), limits=False, gof_toys=0, cache=False).workspace
    found = []
    for toys in (150, None):
        time, count = contest("harder").in_pyhf_toys(
            lambda toys=toys: found.append(
                fm.limit(workspace, toys=toys, precision=0.02, gof_toys=0, workers=2)
            ),
            1,
        )
        limit = found[-1].CLs
        errors = np.divide([limit.observed_error, *limit.expected_errors], [limit.observed, *limit.expected])
        detail = f"{time:.0f} s; errors of the observed limit and the bands {np.round(100 * errors, 1)}%"
        line(f"analysis limit, {found[-1].toys} toys each, in pyhf toys", detail, count, at_most=3000)
