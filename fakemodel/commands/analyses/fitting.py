"""From the predictions of an analysis to its result, step by step. A step that fails loses no other."""

import dataclasses
import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

from fakemodel.analysis.file.document import Document
from fakemodel.analysis.plan import POI
from fakemodel.analysis.predictions.regions import Predictions
from fakemodel.analysis.results.exclusion import exclusion_of
from fakemodel.analysis.results.parameters import Parameters, systematic_groups
from fakemodel.analysis.results.reading import odd_variations, pruned_variations
from fakemodel.analysis.results.regions import RegionResults
from fakemodel.analysis.results.run_result import RunResult
from fakemodel.analysis.results.significance import AnySignal, Significance, Tests, discovery_in
from fakemodel.commands.analyses.limits import analysis_limits
from fakemodel.commands.job import Job
from fakemodel.errors import FakemodelError
from fakemodel.inference.diagnostics.sparse_bins import gaussian_warnings
from fakemodel.inference.fit_summary import fit_experiment
from fakemodel.inference.limit_summary import merged_warnings
from fakemodel.inference.results import FitResult, GridResult
from fakemodel.methods.experiment import Experiment
from fakemodel.support.wording import listing, quote
from fakemodel.workspace.document import Workspace
from fakemodel.workspace.loading import open_setup


def _one_of_each_kind(warnings: list[str]) -> list[str]:
    """The p-value and the limit may both warn of low counts, with slightly different figures."""
    return list({text.partition("(")[0]: text for text in warnings}.values())


class Fitting:
    """``result`` starts with the yields and the fit, and each method adds to it. ``stop`` is what the command must
    raise once the result is written."""

    def __init__(self, document: Document, predictions: Predictions, method: str, job: Job) -> None:
        self._document, self.predictions, self.job = document, predictions, job
        self.stop: BaseException | None = None
        self.experiment = experiment = Experiment(open_setup(predictions.workspace()))
        self._progress("fit")
        groups, labels = systematic_groups(predictions), document.spec.get("labels", {})
        regions = RegionResults(predictions, labels, groups).of(predictions.stages(experiment, job.progress))
        # Now the warnings of the validation regions are known too.
        experiment.setup.warnings = list(dict.fromkeys([*predictions.warnings, *experiment.setup.warnings]))
        self._diagnosis = job.diagnosis(experiment)
        fit, plan = self._fit(method), predictions.plan
        self.result = RunResult(
            method,
            document.luminosity,
            regions,
            fit,
            limit=None,
            warnings=tuple(dict.fromkeys(fit.warnings)),
            workspace=Workspace(predictions.saved_workspace()),
            pruned=pruned_variations(predictions.gathered, plan.prune),
            odd_variations=odd_variations(predictions.gathered),
            labels={entry.group: entry.group for entry in plan.systematics if entry.group} | labels,
        )

    def _progress(self, step: str, done: int = 0, total: int = 1) -> None:
        if self.job.progress:
            self.job.progress(step, done, total)

    def _fit(self, method: str) -> FitResult:
        self._progress("goodness of fit")
        fit = fit_experiment(self.experiment, self.predictions.method, self._diagnosis)
        if self.predictions.method == "A":
            fit = dataclasses.replace(fit, warnings=(*fit.warnings, *self._diagnosis.warnings("A")))
        return dataclasses.replace(
            fit, method=method, n_tight=math.nan if self.predictions.is_blind else fit.n_tight
        )

    def add(self, *warnings: str, **fields: Any) -> None:
        every = tuple(dict.fromkeys([*self.result.warnings, *warnings]))
        self.result = dataclasses.replace(self.result, warnings=every, **fields)

    @contextmanager
    def step(self, failure: str, is_needed: bool = False) -> Iterator[None]:
        """If it fails, the result gets a warning. If it ``is_needed``, the command ends with the error too."""
        try:
            yield
        except KeyboardInterrupt:
            self.add(f"{failure}: interrupted")
            self.stop = KeyboardInterrupt()
        except FakemodelError as error:
            self.add(f"{failure}: {error}")
            if is_needed:
                self.stop = self.stop or error

    @property
    def is_interrupted(self) -> bool:
        return isinstance(self.stop, KeyboardInterrupt)

    def add_parameters(self) -> None:
        self._progress("intervals and impacts")
        with self.step("there are no intervals or impacts"):
            fit = self.experiment.with_names(self.predictions.method).fit
            found = Parameters(fit, self.experiment.setup, self.predictions, self.result.labels)
            self.add(impacts=found.impacts(), ranking=found.ranking(), correlations=found.correlations())
            self.add(parameters=found.intervals())

    def add_significance(self) -> None:
        if POI not in self.experiment.setup.parameters or self.is_interrupted:
            return
        self._progress("significance")
        with self.step("there is no significance"):
            tests = Tests(
                self.experiment.with_names(self.predictions.method), self.job.settings, self.job.pool
            )
            observed, p0 = (None, None) if self.predictions.is_blind else tests.observed()
            warnings = [f"the significance: {text}" for text in tests.warnings]
            if self.predictions.method != "B":
                warnings += gaussian_warnings(self.experiment.setup, self.predictions.method)
            self.add(*warnings, significance=Significance(observed, tests.expected(), p0))

    def add_limits(self) -> None:
        plan = self.predictions.plan
        if not plan.signals and POI not in self.experiment.setup.parameters:
            self.add("there is no signal sample to share among the signal bins, so there is no limit")
        elif not self.is_interrupted:
            with self.step("there is no limit", is_needed=True):
                limit = analysis_limits(self.job, self.predictions, self.experiment, self._diagnosis)
                self.add(*limit.warnings, limit=limit)
        points = {sample.name: sample.point for sample in plan.samples if sample.point}
        if isinstance(grid := self.result.limit, GridResult) and len(points) > 1:
            with self.step("there is no contour"):
                labels = self._document.spec.get("point_labels", ())
                self.add(exclusion=exclusion_of(grid, points, self.job.settings.cl, labels))

    @cached_property
    def _any_signal(self) -> AnySignal:
        return AnySignal(self.predictions)

    def add_discovery(self) -> None:
        regions = {
            name: own for name, own in self.result.regions.items() if own.role == "signal" and own.data
        }
        found, doubts = {}, []
        for done, (name, region) in enumerate(regions.items()):
            if self.is_interrupted:
                break
            self._progress("limits on any signal", done, len(regions))
            with self.step(f"there is no limit on any signal in {quote(name)}"):
                tests = Tests(
                    self._any_signal.experiment(name), self.job.settings, self.job.pool, len(regions)
                )
                events, background = sum(region.data or ()), region.background.background_only
                found[name] = discovery_in(tests, events, background, self.result.luminosity)
                doubts += [(quote(name), _one_of_each_kind(tests.warnings))]
        warnings = merged_warnings([*doubts, ("", [])], lambda names: f"any signal in {listing(names)}")
        self.add(*warnings, discovery=found)
