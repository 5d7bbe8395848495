"""The yields of a region at given values of the parameters, or after a fit."""

from collections.abc import Collection
from functools import cached_property

import numpy as np

from fakemodel.likelihood.minimisers.fitter import pinned
from fakemodel.likelihood.model import CompiledModel
from fakemodel.methods.estimate import STATISTICS
from fakemodel.methods.experiment import Experiment
from fakemodel.methods.fit import Fit
from fakemodel.methods.likelihood_fit import LikelihoodFit
from fakemodel.methods.sparse_fit import with_own_fakes
from fakemodel.model.by_weights.pooling import Target
from fakemodel.model.channels import Region, Sample
from fakemodel.model.interpolation import shift_at
from fakemodel.model.modifiers.histosys import HistoSys
from fakemodel.model.modifiers.lumi import Lumi
from fakemodel.model.modifiers.staterror import StatError
from fakemodel.model.parameters import Kind, Origin
from fakemodel.model.setup import Setup
from fakemodel.results.outline import Outline, RegionOutline
from fakemodel.results.predictions.channel import MatrixPrediction, OneChannel, Prediction
from fakemodel.results.predictions.shared import Shared, yield_gradients
from fakemodel.results.predictions.yields import Yields, statistics_of
from fakemodel.support.arrays import Array


class Predictor:
    """Of a whole model. With several signals, its fits have the first that has events."""

    def __init__(self, setup: Setup, method: str) -> None:
        self.setup = setup
        self.outline = Outline(setup)
        self.method = method if self.outline.has_fakes else "B"  # the methods differ only in their fakes
        self.nominal = Shared(setup.assumed_pois)
        systematics = (setup.parameters[name] for name in self.outline.names_from(Origin.SYSTEMATIC))
        self._varied = [item.name for item in systematics if item.kind is Kind.THETA and not item.fixed[0]]
        self._channels: dict[str, OneChannel] = {}

    def background_fit(self, channels: Collection[str], hidden: Collection[str] = ()) -> Fit | None:
        """The ``hidden`` channels take part with their loose events, which cannot measure a free normalisation."""
        setup = self.outline.model_of([*channels, *hidden])
        if not setup.regions:
            return None
        setup = Experiment(setup).with_names("A").setup if self.method == "A" else setup.without_tight(hidden)
        model = CompiledModel(setup, pooled_for=Target.BACKGROUNDS)
        samples = [sample for region, sample in setup.samples() if sample.is_fake or region.name in channels]
        measured = {name for sample in samples for name in sample.parameter_names} - set(setup.pois)
        bounds = model.lower, model.upper
        for name, item in setup.parameters.items():
            if item.kind is Kind.NORMFACTOR and name not in measured:
                bounds = pinned(bounds, model.first[name], setup.assumed_pois.get(name, item.inits[0]))
        return with_own_fakes(LikelihoodFit(model, bounds=bounds))

    def control_fit(self) -> Fit | None:
        return self.background_fit(
            self.outline.channels(lambda region: region.role == "control" and not region.is_blind)
        )

    @cached_property
    def open_fit(self) -> Fit | None:
        """Of the background alone, to the events that may be seen."""
        fitted = self.outline.channels(lambda region: region.is_fitted)
        blind = [name for name in fitted if self.outline.region_of[name].is_blind]
        hidden = [name for name in blind if self.method != "A" and self.setup.region(name).selection]
        return self.background_fit([name for name in fitted if name not in blind], hidden)

    def after(self, fit: Fit | None) -> Shared:
        return self.nominal.after(fit) if fit else self.nominal

    def channel(self, name: str) -> OneChannel:
        if name not in self._channels:
            self._channels[name] = OneChannel(self.outline.model_of([name]), self.outline)
        return self._channels[name]

    def _prediction(self, channel: str, shared: Shared) -> Prediction | MatrixPrediction:
        return (MatrixPrediction if self.method == "A" else Prediction)(self.channel(channel), shared)

    def extrapolated(self, region: RegionOutline, shared: Shared) -> Yields:
        """Without a fit of its tight events."""
        yields = Yields(region.size)
        for name, bins in region.channels.items():
            prediction = self._prediction(name, shared)
            if prediction.region.estimates_fakes:
                prediction.add_fakes(yields, bins, varied=None)
            prediction.add_simulated(yields, bins)
        return yields

    def _variations(self, sample: Sample) -> dict[str, Array]:
        """By systematic, (up or down, bins): the changes of the yields that the sample states."""
        found: dict[str, Array] = {}
        for modifier in sample.modifiers:
            sides = modifier.sides(sample.data)
            if isinstance(modifier, Lumi):
                width = self.setup.parameters[modifier.name].widths[0]
                sides = (1 + width) * sample.data, (1 - width) * sample.data
            if sides and not self.setup.parameters[modifier.name].fixed[0]:
                change = np.array(sides) - sample.data
                if (before := found.get(modifier.name)) is not None:  # a normsys and a histosys of one name
                    change = before + change + before * change / np.where(sample.data, sample.data, np.inf)
                found[modifier.name] = change
        return found

    def _add_nominal(self, yields: Yields, channel: Region, sample: Sample, bins: range) -> None:
        setup, title = self.setup, self.outline.title_of(sample)
        values = setup.nominal_values
        nominal = sample.data.copy()
        for variation in sample.of_class(HistoSys):
            if theta := values[variation.name][0]:
                nominal += shift_at(theta, variation.hi - sample.data, variation.lo - sample.data)
        moved = (
            m for m in sample.modifiers if m.kind is not Kind.THETA or values[m.name][0]
        )  # the others are 1
        scale = setup.scale(channel, moved, values)
        yields.add(title, bins, scale * nominal)
        if errors := [modifier.errors for modifier in sample.of_class(StatError)]:
            others = setup.scale(channel, sample.free_factors, values)
            cause = statistics_of(title, self.outline.role_of(title))
            yields.shift(cause, title, bins, np.diag(np.abs(others) * np.linalg.norm(errors, axis=0)))
        for name, change in self._variations(sample).items():
            yields.vary(name, title, bins, *scale * change)

    def prefit(self, region: RegionOutline, fitted: Shared) -> Yields:
        """The fakes need the free normalisations to subtract the simulations, and take the ``fitted`` ones."""
        yields = Yields(region.size)
        shared = self.nominal.with_normalisations(
            fitted, [*self.outline.normalisations, *self.setup.measurement.pois]
        )
        for name, bins in region.channels.items():
            channel = self.setup.region(name)
            for sample in channel.samples:
                if not (sample.is_fake and channel.selection):
                    self._add_nominal(yields, channel, sample, bins)
            if channel.estimates_fakes:
                self._prediction(name, shared).add_fakes(yields, bins, self._varied)
        for title, amounts in region.description.raised_by.items():
            yields.add(title, range(region.size), -np.array(amounts))
        return yields

    def _add_fitted(self, yields: Yields, fit: Fit, channel: Region, shared: Shared) -> None:
        region, fakes = self.outline.region_of[channel.name], self.outline.fakes
        bins = region.channels[channel.name]
        declared = self.setup.region(channel.name)
        names_of_fakes = [sample.name for sample in declared.fakes]  # a reduced model does not mark them
        for name in dict.fromkeys(sample.part_of or sample.name for sample in channel.samples):
            title = fakes if name in names_of_fakes else name
            yields.add(title, bins, fit.model.tight_yields(channel.name, name, fit.values))
            gradients = yield_gradients(fit.fitter, fit.best.x, channel.name, name)
            shared.propagate(yields, title, bins, gradients, fit.model)
        if channel.estimates_fakes and (has_few_events := fit.has_few_events[channel.bins]).any():
            errors = np.zeros(len(bins))
            errors[has_few_events] = fit.upper_errors(np.array(channel.bins)[has_few_events].tolist())
            # The covariance lets mu pass its bound, which says nothing true about so few events.
            yields.narrow(fakes, bins, np.where(has_few_events, errors, np.inf))
            yields.widen(fakes, bins, errors, fit.by_region[channel.name].larger_side)
        elif declared.estimates_fakes and (is_empty := yields.sum([fakes])[bins] <= 1e-9).any():
            # The Hessian says nothing about Method A's fakes that end at 0.
            prefit_errors = self.prefit(region, shared).errors([fakes])[bins]
            yields.shift((STATISTICS, channel.name), fakes, bins, np.diag(is_empty * prefit_errors))

    def fitted(self, fit: Fit | None, shared: Shared) -> dict[str, Yields]:
        """By region of the fit. ``shared`` are the parameters after it."""
        found: dict[str, Yields] = {}
        for channel in fit.model.declared.regions if fit else ():
            assert fit
            region = self.outline.region_of[channel.name]
            self._add_fitted(found.setdefault(region.name, Yields(region.size)), fit, channel, shared)
        return found
