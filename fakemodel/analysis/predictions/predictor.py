"""The yields of a region at given values of the parameters, or after a fit."""

from collections.abc import Collection

import numpy as np

from fakemodel.analysis.compiling import compile_plan
from fakemodel.analysis.gathering.records import Gathered
from fakemodel.analysis.plan import ANY_SIGNAL, FAKES, FLIPS, POI, Plan
from fakemodel.analysis.predictions.channel import MatrixPrediction, OneChannel, Prediction
from fakemodel.analysis.predictions.shared import Shared, yield_gradients
from fakemodel.analysis.predictions.yields import Yields, statistics_of
from fakemodel.likelihood.minimisers.fitter import pinned
from fakemodel.likelihood.model import Model
from fakemodel.methods.estimate import STATISTICS
from fakemodel.methods.experiment import Experiment
from fakemodel.methods.fit import Fit
from fakemodel.methods.likelihood_fit import LikelihoodFit
from fakemodel.methods.sparse_fit import with_own_fakes
from fakemodel.support.json_documents import Json
from fakemodel.workspace.by_weights.pooling import Target
from fakemodel.workspace.setup import Region, Setup


class Predictor:
    """With several signals, its fits have the first that has events."""

    def __init__(self, plan: Plan, gathered: Gathered, method: str) -> None:
        self.plan, self.gathered = plan, gathered
        self.method = method if plan.has_fakes else "B"  # the methods differ only in their fakes
        self.compiled = compile_plan(plan, gathered)
        self._channels: dict[str, OneChannel] = {}
        self.counts = {region.plan.name: region for region in gathered.regions}
        self.backgrounds = [sample.name for sample in plan.with_role("background")]
        if FLIPS in gathered.regions[0].samples:
            self.backgrounds.append(FLIPS)
        if plan.has_fakes:
            self.backgrounds.append(FAKES)
        in_maps = (name for own in plan.map_sets.values() for name in own.categories.systematics)
        nonclosures = (name for region in gathered.regions for name in region.nonclosures)
        self.nominal = Shared(frozenset([*plan.systematic_names, *in_maps, *nonclosures]))

    def spec(self, channels: Collection[str], signal: str | None = None) -> Json:
        chosen = [signal] if signal else self.compiled.signals[:1]
        return self.compiled.part(channels, without=set(self.plan.signals) - set(chosen))

    def background_fit(self, channels: Collection[str], hidden: Collection[str] = ()) -> Fit | None:
        """The ``hidden`` channels take part with their loose events, which cannot measure a free normalisation."""
        if not channels and not hidden:
            return None
        setup = Setup(self.spec([*channels, *hidden]))
        setup = Experiment(setup).with_names("A").setup if self.method == "A" else setup.without_tight(hidden)
        model = Model(setup, pooled_for=Target.BACKGROUNDS)
        samples = [s for r in setup.regions for s in r.samples if s.is_fake or r.name in channels]
        measured = {modifier["name"] for sample in samples for modifier in sample.modifiers} - {POI}
        bounds = model.lower, model.upper
        for name, item in setup.parameters.items():
            if item.type == "normfactor" and name not in measured:
                bounds = pinned(bounds, model.first[name], float(name != POI))
        return with_own_fakes(LikelihoodFit(model, bounds=bounds))

    def control_fit(self) -> Fit | None:
        return self.background_fit(self.compiled.names(lambda own: own.role == "control" and not own.blind))

    def after(self, fit: Fit | None) -> Shared:
        return self.nominal.after(fit) if fit else self.nominal

    def _prediction(self, channel: str, shared: Shared) -> Prediction | MatrixPrediction:
        kind = MatrixPrediction if self.method == "A" else Prediction
        if channel not in self._channels:
            self._channels[channel] = OneChannel(self.spec([channel]))
        return kind(self._channels[channel], shared)

    def extrapolated(self, region: str, shared: Shared) -> Yields:
        """Without a fit of its tight events."""
        yields = Yields(self.counts[region].plan.size)
        for channel in self.compiled.names(lambda own: own.name == region):
            prediction, bins = self._prediction(channel, shared), self.compiled.channels[channel][1]
            if self.plan.has_fakes:
                prediction.add_fakes(yields, bins, varied=None)
            prediction.add_simulated(yields, bins)
        return yields

    def prefit(self, region: str, fitted: Shared) -> Yields:
        """The fakes need the free normalisations to subtract the simulations, and take the ``fitted`` ones."""
        counts = self.counts[region]
        yields, bins = Yields(counts.plan.size), range(counts.plan.size)
        for name, sample in counts.samples.items():
            yields.add(name, bins, sample.yields)
            yields.shift(statistics_of(name), name, bins, np.diag(sample.errors))
            for key, (hi, lo) in sample.factors.items():
                yields.vary(key, name, bins, (hi - 1) * sample.yields, (lo - 1) * sample.yields)
            for key, change in sample.changes.items():
                yields.vary(key, name, bins, *change.sums[:, 0])
        shared = self.nominal.with_normalisations(fitted, self.plan.normfactors)
        for channel in self.compiled.names(lambda own: own.name == region and self.plan.has_fakes):
            own_bins = self.compiled.channels[channel][1]
            self._prediction(channel, shared).add_fakes(yields, own_bins, self.plan.systematic_names)
        return yields

    def _add_fitted(self, yields: Yields, fit: Fit, channel: Region, shared: Shared) -> None:
        model, (plan, bins) = fit.model, self.compiled.channels[channel.name]
        for sample in channel.samples:
            # A reduced workspace holds the fakes as several samples.
            name = sample.name if sample.name in (*self.counts[plan.name].samples, ANY_SIGNAL) else FAKES
            yields.add(name, bins, model.tight_yields(channel.name, sample.name, fit.values))
            gradients = yield_gradients(fit.fitter, fit.best.x, channel.name, sample.name)
            shared.propagate(yields, name, bins, gradients, model)
        if channel.has_fakes and (has_few_events := fit.has_few_events[channel.bins]).any():
            errors = np.zeros(len(bins))
            errors[has_few_events] = fit.upper_errors(np.array(channel.bins)[has_few_events].tolist())
            # The covariance lets mu pass its bound, which says nothing true about so few events.
            yields.narrow(FAKES, bins, np.where(has_few_events, errors, np.inf))
            yields.widen(FAKES, bins, errors, fit.by_region[channel.name].larger_side)
        elif self.plan.has_fakes and (is_empty := yields.sum([FAKES])[bins] <= 1e-9).any():
            # The Hessian says nothing about Method A's fakes that end at 0.
            prefit_errors = self.prefit(plan.name, shared).errors([FAKES])[bins]
            yields.shift((STATISTICS, channel.name), FAKES, bins, np.diag(is_empty * prefit_errors))

    def fitted(self, fit: Fit | None, shared: Shared) -> dict[str, Yields]:
        """By region of the fit. ``shared`` are the parameters after it."""
        found: dict[str, Yields] = {}
        for channel in fit.model.declared.regions if fit else ():
            assert fit
            plan = self.compiled.channels[channel.name][0]
            self._add_fitted(found.setdefault(plan.name, Yields(plan.size)), fit, channel, shared)
        return found
