"""From a model to its results, step by step. A step that fails loses no other."""

import dataclasses
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, cast

from fakemodel.analysis.compiling import no_events
from fakemodel.commands.analyses.limits import SignalGrid, grid_limits, single_limit
from fakemodel.commands.job import Job
from fakemodel.errors import FakemodelError, InputError, Interrupted
from fakemodel.inference.diagnostics.sparse_bins import gaussian_warnings
from fakemodel.inference.fit_summary import fit_experiment
from fakemodel.inference.intervals.profiles import scan_in_plane, several_parts_warning
from fakemodel.inference.limit_summary import merged_warnings
from fakemodel.inference.results import FitResult, GridResult, LimitResult
from fakemodel.methods.experiment import Experiment
from fakemodel.model.modifiers.quadratic import Quadratic
from fakemodel.model.setup import Setup
from fakemodel.results.exclusion import exclusion_of
from fakemodel.results.outline import RegionOutline
from fakemodel.results.parameters import FittedParameters, saturated_of
from fakemodel.results.predictions.predictor import Predictor
from fakemodel.results.predictions.stages import failed_validations, stages_of
from fakemodel.results.regions import nested, region_results
from fakemodel.results.run_result import RunResult
from fakemodel.results.significance import Significance, Tests, discovery_in
from fakemodel.results.unfolded import unfolded_of
from fakemodel.support.wording import listing, quote
from fakemodel.workspace.document import Workspace

CONTOUR_POINTS = 31  # along each axis


def _one_of_each_kind(warnings: list[str]) -> list[str]:
    """The p-value and the limit may both warn of low counts, with slightly different figures."""
    return list({text.partition("(")[0]: text for text in warnings}.values())


class ResultSteps:
    """After ``start``, ``result`` has the yields and the fit, and each method adds to it. ``stop`` is what the command
    must raise once the result is written."""

    def __init__(self, predictor: Predictor, job: Job) -> None:
        self.predictor, self.outline, self.job = predictor, predictor.outline, job
        self.stop: BaseException | None = None
        self.experiment = Experiment(self.outline.model_of())

    def start(self, workspace: Workspace, method: str) -> None:
        predictor, experiment, job = self.predictor, self.experiment, self.job
        self._progress("fit")
        stages = stages_of(predictor, experiment, job.progress)
        self.regions = region_results(self.outline, stages)
        self.failed_validations = failed_validations(
            self.outline, {name: s.postfit for name, s in stages.items()}
        )
        setup = experiment.setup
        setup.warnings = list(dict.fromkeys([*setup.doubts, *self.failed_validations, *setup.warnings]))
        self._diagnosis = job.diagnosis(experiment)
        fit = self._fit(method)
        self.result = RunResult(
            method,
            setup.description.luminosity,
            nested(self.outline, self.regions),
            fit,
            limit=None,
            warnings=tuple(dict.fromkeys(fit.warnings)),
            workspace=workspace,
            labels=self.outline.labels(),
            poi=setup.poi,
            pois=tuple(setup.measurement.pois),
            is_asimov=setup.description.is_asimov,
        )

    def _progress(self, step: str, done: int = 0, total: int = 1) -> None:
        if self.job.progress:
            self.job.progress(step, done, total)

    def _fit(self, method: str) -> FitResult:
        self._progress("goodness of fit")
        fit = fit_experiment(self.experiment, self.predictor.method, self._diagnosis)
        if self.predictor.method == "A":
            fit = dataclasses.replace(fit, warnings=(*fit.warnings, *self._diagnosis.warnings("A")))
        return dataclasses.replace(
            fit, method=method, n_tight=math.nan if self.outline.is_blind else fit.n_tight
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

    @property
    def _has_signal(self) -> bool:
        return self.experiment.setup.poi in self.experiment.setup.parameters

    def add_parameters(self) -> None:
        self._progress("intervals and impacts")
        with self.step("there are no intervals or impacts"):
            experiment = self.experiment.with_names(self.predictor.method)
            found = FittedParameters(experiment.fit, experiment.maximum, self.outline)
            self.add(impacts=found.impacts(), ranking=found.ranking(), correlations=found.correlations())
            intervals = found.intervals()
            in_parts = (
                text
                for name, own in intervals.items()
                for text in several_parts_warning(name, own.parts, 0.68)
            )
            self.add(*in_parts, parameters=intervals)
            if not (self.outline.is_blind or self.result.is_asimov):
                self.add(saturated=saturated_of(experiment.unpooled_maximum))
            self._add_measurement(found)

    def _add_measurement(self, found: FittedParameters) -> None:
        description, result = self.outline.description, self.result
        if self.outline.setup.is_measurement and self.predictor.method != "B":
            self.add(*gaussian_warnings(self.experiment.setup, self.predictor.method))
        for name, unfolding in description.unfolded.items():
            with self.step(f"there is no spectrum of {quote(name)}"):
                spectrum = unfolded_of(
                    unfolding, found.fit, result.parameters, result.regions, result.luminosity
                )
                self.add(unfolded={**self.result.unfolded, name: spectrum})
        scanned = [name for name in found.measured if name not in self._unfolded_pois]
        for done, name in enumerate(scanned):
            self._progress("scans", done, len(scanned))
            with self.step(f"there is no scan of {quote(name)}"):
                if not self.is_interrupted:
                    self.add(scans={**self.result.scans, name: found.scan(name)})
        for done, pair in enumerate(() if self.is_interrupted else description.contours):
            self._progress("contours", done, len(description.contours))
            with self.step(f"there are no contours of {listing(map(quote, pair))}"):
                plane = scan_in_plane(
                    self.experiment.with_names(self.predictor.method), pair, CONTOUR_POINTS, ()
                )
                self.add(contours=(*self.result.contours, plane))

    @property
    def _unfolded_pois(self) -> set[str]:
        return {name for unfolding in self.outline.description.unfolded.values() for name in unfolding.pois}

    @property
    def signal_strengths(self) -> list[str]:
        """The POIs for which 0 means that a signal is not there."""
        setup = self.experiment.setup
        couplings = {
            name
            for _, sample in setup.samples()
            for form in sample.of_class(Quadratic)
            for name in form.names
        }
        return [
            name
            for name in setup.pois
            if name in setup.parameters and name not in couplings | self._unfolded_pois
        ]

    def _significance(self, experiment: Experiment, title: str) -> Significance:
        tests = Tests(experiment.with_names(self.predictor.method), self.job.settings, self.job.pool)
        observed, p0 = (None, None) if self.outline.is_blind else tests.observed()
        warnings = [f"{title}: {text}" for text in tests.warnings]
        if self.predictor.method != "B":
            warnings += gaussian_warnings(self.experiment.setup, self.predictor.method)
        self.add(*warnings)
        return Significance(observed, tests.expected(), p0)

    def add_significance(self) -> None:
        setup = self.experiment.setup
        for name in self.signal_strengths:
            if self.is_interrupted or (len(setup.pois) > 1 and setup.parameters[name].fixed[0]):
                continue
            self._progress("significance")
            if len(setup.pois) == 1:
                with self.step("there is no significance"):
                    self.add(significance=self._significance(self.experiment, "the significance"))
                continue
            with self.step(f"there is no significance of {quote(name)}"):
                found = self._significance(
                    Experiment(setup.with_poi(name)), f"the significance of {quote(name)}"
                )
                self.add(significances={**self.result.significances, name: found})

    def _limit(self, grid: SignalGrid) -> LimitResult | GridResult:
        method, outline = self.predictor.method, self.outline
        if outline.description.alternatives and not outline.signals_with_events:
            raise InputError(no_events(outline.description.alternatives[0]))
        if grid.size > 1 or (grid.size and any(own.description.is_spare for own in outline.regions.values())):
            try:
                return grid_limits(self.job, grid, method, outline.is_blind)
            except Interrupted as stop:
                if not (finished := len(stop.result.points)):
                    raise
                self.add(
                    f"interrupted: only {finished} of the {grid.size} signals have a limit, and there is no contour"
                )
                self.stop = KeyboardInterrupt()
                return cast(GridResult, stop.result)
        return single_limit(self.job, self.experiment, self._diagnosis, method, outline.is_blind)

    def add_limits(self, grid: SignalGrid) -> None:
        if not grid.size and not self._has_signal:
            self.add("there is no signal sample to share among the signal bins, so there is no limit")
        elif not self.is_interrupted:
            with self.step("there is no limit", is_needed=True):
                limit = self._limit(grid)
                self.add(*limit.warnings, limit=limit)
        if (
            isinstance(found := self.result.limit, GridResult)
            and len(grid.points) > 1
            and not self.is_interrupted
        ):
            with self.step("there is no contour"):
                described = self.outline.description.samples
                of_points = {
                    point.name: described.get(str(point.values.get("signal"))) for point in found.points
                }
                errors = {name: own.cross_section_error or 0 for name, own in of_points.items() if own}
                self.add(
                    exclusion=exclusion_of(found, grid.points, self.job.settings.cl, grid.labels, errors)
                )

    def add_discovery(self, model_for: Callable[[RegionOutline], Setup]) -> None:
        """For each open signal region. If several channels have the signal, the description must say which those are,
        since the others may be needed as control regions."""
        regions = [region for region in self.outline.regions.values() if region.role == "signal"]
        if len(regions) > 1:
            regions = [region for region in regions if region.description.role]
        regions = [region for region in regions if not region.is_blind]
        found, doubts = {}, []
        for done, region in enumerate(regions):
            if self.is_interrupted:
                break
            self._progress("limits on any signal", done, len(regions))
            name, shown = region.name, self.result.regions[region.name]
            with self.step(f"there is no limit on any signal in {quote(name)}"):
                experiment = Experiment(model_for(region)).for_test(self.predictor.method)
                tests = Tests(experiment, self.job.settings, self.job.pool, len(regions))
                events, background = sum(shown.data or ()), shown.background.background_only
                found[name] = discovery_in(tests, events, background, self.result.luminosity)
                doubts += [(quote(name), _one_of_each_kind(tests.warnings))]
        warnings = merged_warnings([*doubts, ("", [])], lambda names: f"any signal in {listing(names)}")
        self.add(*warnings, discovery=found)
