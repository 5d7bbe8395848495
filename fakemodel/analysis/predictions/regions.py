"""The yields of all regions of an analysis, and the workspace that is fitted."""

import dataclasses
from functools import cached_property
from typing import NamedTuple

from fakemodel.analysis.compiling import with_warnings
from fakemodel.analysis.gathering.records import Gathered, RegionCounts
from fakemodel.analysis.plan import Plan
from fakemodel.analysis.predictions.blind import expected_all_tight, with_hidden_passing
from fakemodel.analysis.predictions.channel import OneChannel, Prediction
from fakemodel.analysis.predictions.nonclosures import MeasuredNonclosures
from fakemodel.analysis.predictions.predictor import Predictor
from fakemodel.analysis.predictions.shared import Shared
from fakemodel.analysis.predictions.validation import validation_warnings
from fakemodel.analysis.predictions.yields import Yields
from fakemodel.methods.experiment import Experiment
from fakemodel.methods.fit import Fit
from fakemodel.support.json_documents import Json
from fakemodel.support.records import Progress, log
from fakemodel.support.wording import listing, quote
from fakemodel.workspace.setup import BLIND_MEASUREMENT


class Stages(NamedTuple):
    """``background_only`` is None if the region has a free normalisation that no control region measures."""

    prefit: Yields
    postfit: Yields
    background_only: Yields | None


def _with_passing(region: RegionCounts, gathered: Gathered, warnings: list[str]) -> RegionCounts:
    if not region.plan.blind or region.plan.categories == "all" or not gathered.categories:
        return region
    filled = with_hidden_passing(region, gathered.items)
    if (hidden := filled.data.events.sum() - region.data.events.sum()) and not region.plan.parent:
        warnings.append(
            f"region {quote(region.plan.name)} is blind, and about {hidden:.3g} of its tight events have a loose "
            "object too. The other events hardly tell how many, so its fakes may be off by a factor of 2 or "
            "more until it is opened; a cut on count() avoids that"
        )
    return filled


class Predictions(Predictor):
    """Its workspace has the measured non-closures, and the expected background in blind regions."""

    def __init__(self, plan: Plan, gathered: Gathered, method: str) -> None:
        self._warnings: list[str] = []
        regions = [_with_passing(region, gathered, self._warnings) for region in gathered.regions]
        self.nonclosures = MeasuredNonclosures(plan, dataclasses.replace(gathered, regions=regions), method)
        super().__init__(plan, self.nonclosures.gathered, method)
        self._warnings += self.nonclosures.warnings
        self.is_blind = any(region.blind and region.is_fitted for region in plan.regions)
        self._fill_blind_regions()

    @cached_property
    def _open_fit(self) -> Fit | None:
        has_loose_counts = self.method != "A" and self.plan.has_fakes
        hidden = self.compiled.names(lambda region: region.is_fitted and region.blind and has_loose_counts)
        return self.background_fit(
            self.compiled.names(lambda region: region.is_fitted and not region.blind), hidden
        )

    def _expected_observation(self, channel: str, shared: Shared) -> Json:
        prediction = Prediction(OneChannel(self.spec([channel])), shared)
        if not self.plan.has_fakes:
            return {"name": channel, "data": prediction.expected_events().tolist()}
        if not prediction.region.by_weights:
            return prediction.observation_with(prediction.expected_tight())
        tight = expected_all_tight(self.counts[channel], self.gathered.items, prediction.in_likelihood())
        return prediction.observation_with(tight)

    def _fill_blind_regions(self) -> None:
        spec, blind = self.compiled.spec, self.compiled.names(lambda region: region.blind)
        if not blind:
            return
        shared = self.after(self._open_fit)
        observations = [
            entry | self._expected_observation(entry["name"], shared) if entry["name"] in blind else entry
            for entry in spec["observations"]
        ]
        channels = [own | {"blind": True} if own["name"] in blind else own for own in spec["channels"]]
        filled = spec | {"channels": channels, "observations": observations}
        self.compiled = dataclasses.replace(self.compiled, spec=filled)

    def workspace(self, signal: str | None = None) -> Json:
        """The fitted regions, with one of the signals."""
        return with_warnings(
            self.spec(self.compiled.names(lambda region: region.is_fitted), signal), self.warnings
        )

    def saved_workspace(self, signal: str | None = None) -> Json:
        """The template method's is plain pyhf, which has no place for warnings. The name of its measurement says
        whether it is blind."""
        spec = self.workspace(signal)
        if self.plan.has_fakes:
            return spec
        (measurement,) = spec["measurements"]
        return {
            "version": spec["version"],
            "channels": [{"name": own["name"], "samples": own["samples"]} for own in spec["channels"]],
            "observations": spec["observations"],
            "measurements": [measurement | {"name": BLIND_MEASUREMENT} if self.is_blind else measurement],
        }

    @property
    def warnings(self) -> list[str]:
        """Those that the workspace carries. They include the validation regions' once ``stages`` has run."""
        return [*self.compiled.warnings, *self._warnings]

    def _all_regions(
        self, fit: Fit | None, shared: Shared, progress: Progress | None, title: str
    ) -> dict[str, Yields]:
        """Each sample of a distribution is scaled by what the fit did to its region beyond the shared parameters."""
        found = self.fitted(fit, shared)
        parents = {region.parent for region in self.plan.regions if region.parent in found}
        unfitted = {name: self.extrapolated(name, shared.for_other_bins()) for name in parents if name}
        for done, region in enumerate(self.plan.regions):
            if progress:
                progress(title, done, len(self.plan.regions))
            if region.name not in found:
                found[region.name] = self.extrapolated(region.name, shared)
            if region.parent in unfitted:
                found[region.name].scale_like(found[region.parent], unfitted[region.parent])
        return found

    def _background_only(self, progress: Progress | None) -> dict[str, Yields]:
        fit = self.control_fit()
        shared = self.after(fit)
        found = self._all_regions(fit, shared, progress, "background-only yields")
        unknown = [
            name
            for name in self.plan.normfactors
            if name not in shared.shifts or not shared.shifts[name].any()
        ]
        if unknown:
            log.info(
                f"no control region measures {listing(unknown)}, so regions with it have no background-only yields"
            )
        return {
            name: yields
            for name, yields in found.items()
            if not any(
                own.normfactor in unknown and own.yields.any() for own in self.counts[name].samples.values()
            )
        }

    def stages(self, experiment: Experiment, progress: Progress | None = None) -> dict[str, Stages]:
        """By region. ``experiment`` is that of ``workspace``.

        While a fitted region is blind, the fit is one of the background alone to the events that may be seen. Every
        region outside the fit is predicted from it.
        """
        if self.is_blind:
            fit = self._open_fit
        else:
            fit = (experiment.with_names("A") if self.method == "A" else experiment).fit
        shared = self.after(fit)
        postfit, background_only = (
            self._all_regions(fit, shared, progress, "postfit yields"),
            self._background_only(progress),
        )
        found = {}
        for done, region in enumerate(self.plan.regions):
            name = region.name
            if progress:
                progress("prefit yields", done, len(self.plan.regions))
            if not (region.is_fitted or region.blind or region.parent):
                data = self.counts[name].tight_data
                self._warnings += validation_warnings(name, data, postfit[name], self.backgrounds)
            found[name] = Stages(self.prefit(name, shared), postfit[name], background_only.get(name))
        return found
