"""Every method on each toy data set. A data set has its own seeds, so its row does not depend on who computes it."""

import dataclasses
from functools import cached_property
from typing import Any

from fakemodel.errors import FakemodelError
from fakemodel.inference.calculators.protocol import OBSERVED_CURVES
from fakemodel.inference.calculators.toys import generator
from fakemodel.inference.diagnostics.goodness_of_fit import goodness_of_fit
from fakemodel.inference.hypothesis_tests import settings_for, tester_for
from fakemodel.likelihood.model import CompiledModel
from fakemodel.methods.experiment import Experiment
from fakemodel.studies.plan import StudyPlan
from fakemodel.studies.rows import blank_rows
from fakemodel.studies.truth import STREAM, Truth
from fakemodel.support.arrays import Array
from fakemodel.support.workers import Pool
from fakemodel.workspace.reading import read_setup


def truth_of(plan: StudyPlan) -> Truth:
    source = None if plan.truth is None else CompiledModel(read_setup(plan.truth))
    return Truth(CompiledModel(read_setup(plan.workspace, plan.measurement)), source, plan.mu, plan.events)


class Trial:
    def __init__(self, plan: StudyPlan, truth: Truth, index: int) -> None:
        self.plan, self.truth = plan, truth
        rng = generator(plan.settings.seed, STREAM, index)
        model, data = truth.model, truth.draw(rng)
        if model.declared.has_weights:  # that likelihood takes its units from the data
            self.experiment = Experiment(truth.setup(data), plan.settings.minimizer)
        else:
            self.experiment = Experiment(model.setup, plan.settings.minimizer, (model, data))
        self.settings = dataclasses.replace(plan.settings, seed=int(rng.integers(2**62)))

    @cached_property
    def _goodness(self) -> float:
        fit = self.experiment.unpooled_maximum
        goodness, _ = goodness_of_fit(fit, self.settings.seed, self.plan.gof_toys, Pool(1))
        return goodness.p_value

    def fill(self, row: Any) -> None:
        """Step by step, so that a failure keeps what came before it."""
        experiment, method = self.experiment, str(row["method"])
        row["n_tight"] = experiment.n_tight
        rate = experiment.fake_rate(method)
        row["fake_rate"], row["down"], row["up"] = rate.value, rate.down, rate.up
        poi = experiment.model.poi
        if method != "A" and self.plan.gof_toys:
            row["gof_p_value"] = self._goodness
        if poi is None:
            return
        if method != "A":
            row["mu_hat"] = experiment.maximum.best.x[poi]
        settings = settings_for(method, self.settings, self.plan.methods)
        tester = tester_for(experiment, method, settings, Pool(1), None)
        pvalues = tester.verdict(self.truth.mu)
        row["CLsb"], row["CLs"] = pvalues.CLsb, pvalues.CLs
        row["failed_toys"] = tester.ensemble.failed if tester.ensemble else 0
        if self.plan.limits:
            limits = tester.limits(OBSERVED_CURVES)
            if tester.is_interrupted:  # a row from fewer toys would change the study
                raise KeyboardInterrupt
            for curve, limit in limits.values.items():
                row[f"limit_{curve.kind}"] = limit
            row["failed_toys"] += tester.ensemble.failed if tester.ensemble else 0


def run_trials(plan: StudyPlan, datasets: range, recorded: Any = FakemodelError) -> Array:
    """The rows of some data sets. An error of the ``recorded`` kinds goes into its row."""
    truth, rows = truth_of(plan), blank_rows(datasets, plan.methods)
    for index, own in zip(datasets, rows.reshape(len(datasets), -1)):
        trial = Trial(plan, truth, index)
        for row in own:
            try:
                trial.fill(row)
            except recorded as error:
                row["error"] = str(error)
    return rows
