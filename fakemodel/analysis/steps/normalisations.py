"""The free normalisations, as the measurement of a map needs them to subtract their samples."""

from collections.abc import Sequence

import numpy as np

from fakemodel.analysis.steps.measured_maps import Normalisation
from fakemodel.methods.experiment import Experiment
from fakemodel.methods.fit import Fit
from fakemodel.model.modifier import Scaling
from fakemodel.results.predictions.predictor import Predictor

LARGEST_ERROR = 0.5  # relative to the value, or to 1. Beyond that, a normalisation is as good as unknown.


def _measured_in(fit: Fit | None, factors: Sequence[Scaling]) -> dict[str, Normalisation]:
    found = {}
    for factor in factors:
        if not fit or not fit.model.first.keys() >= set(factor.parameter_names):
            continue
        places = [fit.model.first[name] for name in factor.parameter_names]
        values = dict(zip(factor.parameter_names, fit.best.x[places]))
        value = factor.factor_at(values)
        slopes = np.array(
            [(factor.factor_at(values | {name: x + 1e-6}) - value) / 1e-6 for name, x in values.items()]
        )
        error = float(slopes @ fit.covariance_with_mu[np.ix_(places, places)] @ slopes) ** 0.5
        if 0 < error < LARGEST_ERROR * max(value, 1):
            found[factor.name] = Normalisation(value, error)
    return found


def fitted_normalisations(predictor: Predictor, factors: Sequence[Scaling]) -> dict[str, Normalisation]:
    """By name, those of these ``factors`` that the data measure. The control regions come first, so that unblinding
    moves no map. What they leave open comes from all open regions, with a free signal."""
    found = _measured_in(predictor.control_fit(), factors)
    channels = predictor.outline.channels(lambda region: region.is_fitted and not region.is_blind)
    if (lacking := [factor for factor in factors if factor.name not in found]) and channels:
        found |= _measured_in(Experiment(predictor.outline.model_of(channels)).fit, lacking)
    return found
