"""The impact of a parameter on the POI, from new fits."""

import math
from typing import cast

import numpy as np

from fakemodel.errors import FitError
from fakemodel.inference.results import Impact
from fakemodel.likelihood.minimisers.fitter import pinned
from fakemodel.methods.likelihood_fit import LikelihoodFit


def refitted_impact(fit: LikelihoodFit, label: str) -> Impact | None:
    """Each fit starts where the covariance puts it, and follows that minimum. None if one of them fails, or if the
    parameter belongs to one sparse bin."""
    model, best, covariance = fit.model, fit.best.x, fit.covariance
    if label not in model.labels or not covariance[(p := model.labels.index(label)), p] > 0:
        return None
    error, prior = math.sqrt(covariance[p, p]), float(fit.prior_widths[p])
    shifts: list[float | None] = []
    for step in (error, -error, prior, -prior):
        value = float(np.clip(best[p] + step, fit.fitter.bounds[0][p], fit.fitter.bounds[1][p]))
        start = best + covariance[p] / covariance[p, p] * (value - best[p])
        try:
            found = fit.fitter.nearest(start, pinned(fit.fitter.bounds, p, value)) if step else None
        except FitError:
            return None
        if found and found.nll == math.inf:
            return None
        shifts.append(float(found.x[model.poi] - best[model.poi]) if found else None)
    return Impact(cast(float, shifts[0]), cast(float, shifts[1]), shifts[2], shifts[3])
