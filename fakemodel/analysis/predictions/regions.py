"""The yields of all regions of an analysis, and the workspace that is fitted."""

import dataclasses
import math
from collections.abc import Collection
from functools import cached_property

import numpy as np

from fakemodel.analysis.compiling import Compiled, compile_plan
from fakemodel.analysis.gathering import Gathered
from fakemodel.analysis.plan import FAKES, FLIPS, POI, Plan
from fakemodel.analysis.predictions.channel import Prediction
from fakemodel.analysis.predictions.shared import Shared, yield_gradients
from fakemodel.analysis.predictions.yields import SIMULATION, Yields
from fakemodel.errors import InputError
from fakemodel.likelihood.minimisers.fitter import pinned
from fakemodel.likelihood.model import Model
from fakemodel.methods.estimate import STATISTICS
from fakemodel.methods.experiment import Experiment
from fakemodel.methods.likelihood_fit import LikelihoodFit
from fakemodel.support.arrays import Array
from fakemodel.support.json_documents import Json
from fakemodel.support.records import log
from fakemodel.support.wording import quote
from fakemodel.workspace.setup import Region, Setup

LEAST_FACTOR = 0.1  # of a measured non-closure


class Predictions:
    """With several signals, the fit is that of the first."""

    def __init__(self, plan: Plan, gathered: Gathered, method: str) -> None:
        self.plan, self.gathered, self.method = plan, gathered, method
        self.counts = {region.plan.name: region for region in gathered.regions}
        self.backgrounds = [s.name for s in plan.samples if s.role == "background"]
        self.backgrounds += [FLIPS] * (FLIPS in gathered.regions[0].samples) + [FAKES]
        self.is_blind = any(region.blind and region.is_fitted for region in plan.regions)
        in_maps = (name for files in plan.all_files for name in files.era.categories.systematics)
        self._nominal = Shared(frozenset([*plan.systematics, *in_maps]))
        self.compiled = compile_plan(plan, gathered)
        if plan.measured:
            self._measure_nonclosures()
        self._fill_blind_regions()

    def _spec(self, channels: Collection[str]) -> Json:
        return self.compiled.part(channels, without=self.plan.signals[1:])

    def _background_fit(
        self, channels: Collection[str], hidden: Collection[str] = ()
    ) -> LikelihoodFit | None:
        """The ``hidden`` channels take part with their loose events, which cannot measure a free normalisation."""
        if not channels and not hidden:
            return None
        experiment = Experiment(Setup(self._spec([*channels, *hidden])))
        setup = (
            experiment.for_test("A").setup if self.method == "A" else experiment.setup.without_tight(hidden)
        )
        model = Model(setup)
        samples = [s for r in setup.regions for s in r.samples if s.is_fake or r.name in channels]
        measured = {modifier["name"] for sample in samples for modifier in sample.modifiers} - {POI}
        bounds = model.lower, model.upper
        for name, item in setup.parameters.items():
            if item.type == "normfactor" and name not in measured:
                bounds = pinned(bounds, model.first[name], float(name != POI))
        return LikelihoodFit(model, bounds=bounds)

    def _after(self, fit: LikelihoodFit | None) -> Shared:
        return self._nominal.after(fit) if fit else self._nominal

    def _predict(
        self, yields: Yields, channel: str, shared: Shared, varied: Collection[str] = ()
    ) -> Prediction:
        """Adds the fakes."""
        prediction, bins = Prediction(self._spec([channel]), shared), self.compiled.channels[channel][1]
        (prediction.matrix_fakes if self.method == "A" else prediction.fitted_fakes)(yields, bins, varied)
        return prediction

    def _extrapolated(self, region: str, shared: Shared) -> Yields:
        yields = Yields(self.counts[region].plan.size)
        for channel in self.compiled.names(lambda own: own.name == region):
            self._predict(yields, channel, shared).simulated(yields, self.compiled.channels[channel][1])
        return yields

    def data(self, region: str) -> Array:
        counts = self.counts[region]
        tight = counts.data.events * counts.data.cells.passes(counts.selection)
        return np.bincount(counts.data.cells.bin, tight, counts.plan.size)

    def _measure_nonclosures(self) -> None:
        """Each is the share of the fakes by which its region misses, or the statistical error of that if it is
        larger. Only control regions normalise the other samples, so unblinding does not change it."""
        shared = self._after(
            self._background_fit(self.compiled.names(lambda r: r.role == "control" and not r.blind))
        )
        factors, warnings = dict(self.plan.factors.get(FAKES, {})), []
        for name, region in self.plan.measured.items():
            yields = self._extrapolated(region, shared)
            fakes, total = yields.sum([FAKES]).sum(), yields.sum(self.backgrounds).sum()
            if not fakes > 0:
                raise InputError(
                    f"systematic {quote(name)}: region {quote(region)} has no fakes to measure it with"
                )
            miss = (self.data(region).sum() - total) / fakes
            error = math.sqrt(max(total, 0) + yields.variances([FAKES])[STATISTICS][-1]) / fakes
            size = max(abs(miss), error)
            factors[name] = (1 + size, max(1 - size, LEAST_FACTOR))
            text = (
                f"{quote(name)} is {size:.1%}: in {quote(region)} the data differ from the prediction by "
                f"{miss:+.1%} +- {error:.1%} of the fakes"
            )
            if 1 - size < LEAST_FACTOR:
                warnings.append(
                    f"{text}. Its lower side stops at a factor of {LEAST_FACTOR:g}; check the maps"
                )
            else:
                log.info(text)
        self.plan = dataclasses.replace(self.plan, factors={**self.plan.factors, FAKES: factors})
        self.compiled = compile_plan(self.plan, self.gathered)
        self.compiled.warnings.extend(warnings)

    @cached_property
    def _open_fit(self) -> LikelihoodFit | None:
        hidden = self.compiled.names(lambda region: region.is_fitted and region.blind and self.method != "A")
        return self._background_fit(
            self.compiled.names(lambda region: region.is_fitted and not region.blind), hidden
        )

    def _fill_blind_regions(self) -> None:
        spec, blind = self.compiled.spec, self.compiled.names(lambda region: region.blind)
        if not blind:
            return
        shared = self._after(self._open_fit)
        observations = [
            Prediction(self._spec([entry["name"]]), shared).with_expected_tight()
            if entry["name"] in blind
            else entry
            for entry in spec["observations"]
        ]
        channels = [
            channel | ({"blind": True} if channel["name"] in blind else {}) for channel in spec["channels"]
        ]
        filled = spec | {"channels": channels, "observations": observations}
        self.compiled = Compiled(filled, self.compiled.channels, self.compiled.warnings)

    def workspace(self, signal: str | None = None) -> Json:
        """The fitted regions, with one of the signals."""
        others = set(self.plan.signals) - {signal or next(iter(self.plan.signals), "")}
        return self.compiled.part(self.compiled.names(lambda region: region.is_fitted), without=others)

    def prefit(self, region: str) -> Yields:
        counts = self.counts[region]
        yields, bins = Yields(counts.plan.size), range(counts.plan.size)
        for name, sample in counts.samples.items():
            yields.add(name, bins, sample.yields)
            yields.shift(
                (STATISTICS if name == FLIPS else SIMULATION, name), name, bins, np.diag(sample.errors)
            )
            scaled = {
                key: (hi * sample.yields, lo * sample.yields)
                for key, (hi, lo) in self.plan.factors.get(name, {}).items()
            }
            for key, (up, down) in {**scaled, **sample.varied}.items():
                yields.vary(key, name, bins, up - sample.yields, down - sample.yields)
        for channel in self.compiled.names(lambda own: own.name == region):
            self._predict(yields, channel, self._nominal, self.plan.systematics)
        return yields

    def _fitted(self, yields: Yields, fit: LikelihoodFit, region: Region, shared: Shared) -> None:
        model, bins = fit.model, self.compiled.channels[region.name][1]
        known = self.counts[self.compiled.channels[region.name][0].name].samples
        for sample in region.samples:
            # A reduced workspace holds the fakes as two samples.
            name = sample.name if sample.name in known or model.setup.carries_poi(sample) else FAKES
            yields.add(name, bins, model.yields[sample].at(fit.values))
            gradients = yield_gradients(fit.fitter, fit.best.x, sample)
            slopes = {model.labels[p]: gradients[:, p] for p in np.flatnonzero(gradients.any(axis=0))}
            shared.propagate(yields, name, bins, slopes, model)
        # The Hessian says nothing about fakes that end at 0.
        is_empty = yields.values[FAKES][bins] <= 1e-9
        if is_empty.any():
            if region.has_fakes:
                errors = fit.upper_errors(region.bins)
            else:
                errors = self.prefit(self.compiled.channels[region.name][0].name).errors([FAKES])[bins]
            yields.shift((STATISTICS, region.name), FAKES, bins, np.diag(errors * is_empty))

    def postfit(self, experiment: Experiment) -> dict[str, Yields]:
        """``experiment`` is that of ``workspace``. While a fitted region is blind, the fit is one of the
        background alone to the events that may be seen. Every region outside the fit is predicted from it."""
        fit = (
            self._open_fit
            if self.is_blind
            else (experiment.for_test("A") if self.method == "A" else experiment).fit
        )
        shared, found = self._after(fit), dict[str, Yields]()
        for region in fit.model.setup.regions if fit else ():
            plan = self.compiled.channels[region.name][0]
            assert fit
            self._fitted(found.setdefault(plan.name, Yields(plan.size)), fit, region, shared)
        return {name: found.get(name) or self._extrapolated(name, shared) for name in self.counts}
