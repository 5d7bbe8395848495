"""The free normalisations, as the measurement of a map needs them to subtract their samples."""

from collections.abc import Collection

from fakemodel.analysis.steps.measured_maps import Normalisation
from fakemodel.methods.experiment import Experiment
from fakemodel.methods.fit import Fit
from fakemodel.results.predictions.predictor import Predictor

LARGEST_ERROR = 0.5  # relative to the value, or to 1. Beyond that, a normalisation is as good as unknown.


def _measured_in(fit: Fit | None, names: Collection[str]) -> dict[str, Normalisation]:
    found = {}
    for name in (name for name in names if fit and name in fit.model.first):
        assert fit
        place = fit.model.first[name]
        value, error = float(fit.best.x[place]), float(fit.covariance_with_mu[place, place]) ** 0.5
        if 0 < error < LARGEST_ERROR * max(value, 1):
            found[name] = Normalisation(value, error)
    return found


def fitted_normalisations(predictor: Predictor, names: Collection[str]) -> dict[str, Normalisation]:
    """Those of these ``names`` that the data measure. The control regions come first, so that unblinding moves no
    map. What they leave open comes from all open regions, with a free signal."""
    found = _measured_in(predictor.control_fit(), names)
    channels = predictor.outline.channels(lambda region: region.is_fitted and not region.is_blind)
    if (lacking := set(names) - found.keys()) and channels:
        found |= _measured_in(Experiment(predictor.outline.model_of(channels)).fit, sorted(lacking))
    return found
