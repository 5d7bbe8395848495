"""The yields of all regions of an analysis, and the workspace that is fitted."""

import dataclasses
from collections.abc import Collection
from functools import cached_property

import numpy as np

from fakemodel.analysis.compiling import Compiled, compile_plan, with_warnings
from fakemodel.analysis.gathering import Gathered, RegionCounts
from fakemodel.analysis.plan import FAKES, FLIPS, POI, Plan
from fakemodel.analysis.predictions.blind import expected_all_tight, with_hidden_passing
from fakemodel.analysis.predictions.channel import Prediction
from fakemodel.analysis.predictions.shared import Shared, yield_gradients
from fakemodel.analysis.predictions.validation import Miss, miss_of, validation_warnings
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


def _reduced(experiment: Experiment) -> Experiment:
    """Method A's likelihood, in which the non-closures and the efficiencies keep their names. What a fit learns
    about them can then reach the regions outside it."""
    return Experiment(Setup(experiment.reduced("A", keep_names=True)))


class Predictions:
    """With several signals, the fit is that of the first."""

    def __init__(self, plan: Plan, gathered: Gathered, method: str) -> None:
        self.plan, self.method, self._warnings = plan, method, list[str]()
        self.gathered = dataclasses.replace(
            gathered, regions=[self._with_passing(region, gathered) for region in gathered.regions]
        )
        self.counts = {region.plan.name: region for region in self.gathered.regions}
        self.backgrounds = [s.name for s in plan.samples if s.role == "background"]
        self.backgrounds += [FLIPS, FAKES] if FLIPS in gathered.regions[0].samples else [FAKES]
        self.is_blind = any(region.blind and region.is_fitted for region in plan.regions)
        in_maps = (name for files in plan.all_files for name in files.era.categories.systematics)
        self._nominal = Shared(frozenset([*plan.systematics, *in_maps]))
        self.compiled = compile_plan(plan, self.gathered)
        if plan.measured:
            self._measure_nonclosures()
        self._fill_blind_regions()

    def _with_passing(self, region: RegionCounts, gathered: Gathered) -> RegionCounts:
        if not region.plan.blind or region.plan.categories == "all":
            return region
        filled = with_hidden_passing(region, gathered.items)
        if hidden := filled.data.events.sum() - region.data.events.sum():
            self._warnings.append(
                f"region {quote(region.plan.name)} is blind, and about {hidden:.3g} of its tight events have a loose "
                "object too. The other events hardly tell how many, so its fakes may be off by a factor of 2 or "
                "more until it is opened; a cut on count() avoids that"
            )
        return filled

    def _spec(self, channels: Collection[str]) -> Json:
        return self.compiled.part(channels, without=self.plan.signals[1:])

    def _background_fit(
        self, channels: Collection[str], hidden: Collection[str] = ()
    ) -> LikelihoodFit | None:
        """The ``hidden`` channels take part with their loose events, which cannot measure a free normalisation."""
        if not channels and not hidden:
            return None
        setup = Setup(self._spec([*channels, *hidden]))
        setup = _reduced(Experiment(setup)).setup if self.method == "A" else setup.without_tight(hidden)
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

    def _miss(self, name: str, region: str, shared: Shared) -> Miss:
        yields = self._extrapolated(region, shared)
        if not yields.closing_fakes.sum() > 1e-9:
            raise InputError(
                f"systematic {quote(name)}: region {quote(region)} has no fakes to measure it with"
            )
        miss = miss_of(self.data(region), yields, self.backgrounds)
        text = f"{quote(name)} is {miss.size:.1%}: in {quote(region)} {miss}"
        if 1 - miss.size < LEAST_FACTOR:
            self._warnings.append(
                f"{text}. Its lower side stops at a factor of {LEAST_FACTOR:g}; check the maps"
            )
        elif miss.scatter:
            self._warnings.append(
                f"{text}. So each bin gets that as a non-closure of its own too; check the maps"
            )
        else:
            log.info(text)
        return miss

    def _measure_nonclosures(self) -> None:
        """Only control regions normalise the other samples, so unblinding does not change them."""
        controls = self.compiled.names(lambda region: region.role == "control" and not region.blind)
        shared = self._after(self._background_fit(controls))
        factors = dict(self.plan.factors.get(FAKES, {}))
        by_bin: dict[str, dict[str, tuple[Array, Array]]] = {}
        for name, source in self.plan.measured.items():
            miss = self._miss(name, source, shared)
            factors[name] = 1 + miss.size, max(1 - miss.size, LEAST_FACTOR)
            for region in self.plan.regions if miss.scatter else ():
                for b, size in enumerate(miss.scatter * np.eye(region.size)):
                    sides = 1 + size, np.maximum(1 - size, LEAST_FACTOR)
                    by_bin.setdefault(region.name, {})[f"{name}_{region.name}_bin{b}"] = sides
        self.plan = dataclasses.replace(
            self.plan, factors={**self.plan.factors, FAKES: factors}, bin_nonclosures=by_bin
        )
        self._nominal = Shared(self._nominal.named | {name for own in by_bin.values() for name in own})
        self.compiled = compile_plan(self.plan, self.gathered)

    @cached_property
    def _open_fit(self) -> LikelihoodFit | None:
        hidden = self.compiled.names(lambda region: region.is_fitted and region.blind and self.method != "A")
        return self._background_fit(
            self.compiled.names(lambda region: region.is_fitted and not region.blind), hidden
        )

    def _expected_observation(self, channel: str, shared: Shared) -> Json:
        prediction = Prediction(self._spec([channel]), shared)
        if not prediction.region.by_weights:
            return prediction.observation_with(prediction.expected_tight())
        tight = expected_all_tight(self.counts[channel], self.gathered.items, prediction.in_likelihood())
        return prediction.observation_with(tight)

    def _fill_blind_regions(self) -> None:
        spec, blind = self.compiled.spec, self.compiled.names(lambda region: region.blind)
        if not blind:
            return
        shared = self._after(self._open_fit)
        observations = [
            self._expected_observation(entry["name"], shared) if entry["name"] in blind else entry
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
        spec = self.compiled.part(self.compiled.names(lambda region: region.is_fitted), without=others)
        return with_warnings(spec, self.warnings)

    @property
    def warnings(self) -> list[str]:
        """Those that the workspace carries. They include the validation regions' once ``stages`` has run."""
        return [*self.compiled.warnings, *self._warnings]

    def prefit(self, region: str, fitted: Shared) -> Yields:
        """The fakes need the free normalisations to subtract the simulations, and take the ``fitted`` ones."""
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
        normalisations = [sample.normfactor for sample in self.plan.samples if sample.normfactor]
        shared = self._nominal.with_normalisations(fitted, normalisations)
        for channel in self.compiled.names(lambda own: own.name == region):
            self._predict(yields, channel, shared, self.plan.systematics)
        return yields

    def _fitted(self, yields: Yields, fit: LikelihoodFit, region: Region, shared: Shared) -> None:
        model, bins = fit.model, self.compiled.channels[region.name][1]
        known = self.counts[self.compiled.channels[region.name][0].name].samples
        for sample in region.samples:
            # A reduced workspace holds the fakes as two samples.
            name = sample.name if sample.name in known or model.setup.carries_poi(sample) else FAKES
            yields.add(name, bins, model.tight_yields(region.name, sample.name, fit.values))
            gradients = yield_gradients(fit.fitter, fit.best.x, region.name, sample.name)
            slopes = {model.labels[p]: gradients[:, p] for p in np.flatnonzero(gradients.any(axis=0))}
            shared.propagate(yields, name, bins, slopes, model)
        # The Hessian says nothing about fakes that end at 0.
        is_empty = yields.values[FAKES][bins] <= 1e-9
        if is_empty.any():
            if region.has_fakes:
                errors = fit.upper_errors(region.bins)
            else:
                errors = self.prefit(self.compiled.channels[region.name][0].name, shared).errors([FAKES])[
                    bins
                ]
            yields.shift((STATISTICS, region.name), FAKES, bins, np.diag(errors * is_empty))

    def stages(self, experiment: Experiment) -> dict[str, tuple[Yields, Yields]]:
        """By region, the yields before and after the fit. ``experiment`` is that of ``workspace``.

        While a fitted region is blind, the fit is one of the background alone to the events that may be seen. Every
        region outside the fit is predicted from it.
        """
        if self.is_blind:
            fit = self._open_fit
        else:
            fit = (_reduced(experiment) if self.method == "A" else experiment).fit
        shared, postfit = self._after(fit), dict[str, Yields]()
        for channel in fit.model.declared.regions if fit else ():
            plan = self.compiled.channels[channel.name][0]
            assert fit
            self._fitted(postfit.setdefault(plan.name, Yields(plan.size)), fit, channel, shared)
        for region in self.plan.regions:
            if region.name not in postfit:
                postfit[region.name] = self._extrapolated(region.name, shared)
            if not region.is_fitted and not region.blind:
                data = self.data(region.name)
                self._warnings += validation_warnings(
                    region.name, data, postfit[region.name], self.backgrounds
                )
        return {name: (self.prefit(name, shared), postfit[name]) for name in self.counts}
