"""The yields of all regions: before the fit, after it, and after a fit of the control regions alone."""

from collections.abc import Mapping
from typing import NamedTuple

from fakemodel.methods.experiment import Experiment
from fakemodel.methods.fit import Fit
from fakemodel.results.outline import Outline
from fakemodel.results.predictions.predictor import Predictor
from fakemodel.results.predictions.shared import Shared
from fakemodel.results.predictions.validation import validation_warnings
from fakemodel.results.predictions.yields import Yields
from fakemodel.support.records import Progress, log
from fakemodel.support.wording import listing


class Stages(NamedTuple):
    """``background_only`` is None if the region has a free normalisation that no control region measures."""

    prefit: Yields
    postfit: Yields
    background_only: Yields | None


def _all_regions(
    predictor: Predictor, fit: Fit | None, shared: Shared, progress: Progress | None, title: str
) -> dict[str, Yields]:
    """Each sample of a distribution is scaled by what the fit did to its region beyond the shared parameters."""
    regions = predictor.outline.regions
    found = predictor.fitted(fit, shared)
    parents = {region.parent for region in regions.values() if region.parent in found}
    unfitted = {
        name: predictor.extrapolated(regions[name], shared.for_other_bins()) for name in parents if name
    }
    for done, (name, region) in enumerate(regions.items()):
        if progress:
            progress(title, done, len(regions))
        if name not in found:
            found[name] = predictor.extrapolated(region, shared)
        if region.parent in unfitted:
            found[name].scale_like(found[region.parent], unfitted[region.parent])
    return found


def _background_only(predictor: Predictor, progress: Progress | None) -> dict[str, Yields]:
    setup, outline = predictor.setup, predictor.outline
    fit = predictor.control_fit()
    shared = predictor.after(fit)
    found = _all_regions(predictor, fit, shared, progress, "background-only yields")
    known = {label for label, shifts in shared.shifts.items() if shifts.any()}
    known -= set(fit.inseparable if fit else ())
    unknown = [name for name in outline.normalisations if known.isdisjoint(setup.parameters[name].labels)]
    if unknown:
        log.info(
            f"no control region measures {listing(unknown)}, so regions with it have no background-only yields"
        )
    for channel, sample in setup.samples():
        if sample.data.any() and set(unknown).intersection(sample.parameter_names):
            found.pop(outline.region_of[channel.name].name, None)
    return found


def fitted_yields(
    predictor: Predictor, experiment: Experiment, progress: Progress | None = None
) -> tuple[dict[str, Yields], Shared]:
    """By region, and the parameters after the fit. ``experiment`` is that of the fitted channels.

    While a fitted region is blind, the fit is one of the background alone to the events that may be seen. Every
    region outside the fit is predicted from it.
    """
    if predictor.outline.is_blind:
        fit = predictor.open_fit
    else:
        fit = (experiment.with_names("A") if predictor.method == "A" else experiment).fit
    shared = predictor.after(fit)
    return _all_regions(predictor, fit, shared, progress, "postfit yields"), shared


def failed_validations(outline: Outline, postfit: Mapping[str, Yields]) -> list[str]:
    """A warning for each validation region whose data differ from its prediction."""
    return [
        warning
        for region in outline.tested_regions
        for warning in validation_warnings(
            region.name, region.tight_data, postfit[region.name], outline.predicted
        )
    ]


def stages_of(
    predictor: Predictor, experiment: Experiment, progress: Progress | None = None
) -> dict[str, Stages]:
    postfit, shared = fitted_yields(predictor, experiment, progress)
    background_only = _background_only(predictor, progress)
    found, regions = {}, predictor.outline.regions
    for done, (name, region) in enumerate(regions.items()):
        if progress:
            progress("prefit yields", done, len(regions))
        found[name] = Stages(predictor.prefit(region, shared), postfit[name], background_only.get(name))
    return found
