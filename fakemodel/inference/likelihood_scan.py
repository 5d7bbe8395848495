"""The profile likelihood of a parameter, or of the fake yield, at a list of values."""

import math
from collections.abc import Sequence
from statistics import NormalDist

import numpy as np

from fakemodel.errors import FitError, InputError
from fakemodel.inference.results import IntervalResult, ScanResult
from fakemodel.likelihood.minimisers.fitter import pinned
from fakemodel.likelihood.minimisers.profile import LowerMinimum
from fakemodel.likelihood.model import CompiledModel
from fakemodel.methods.experiment import Experiment
from fakemodel.methods.likelihood_fit import LikelihoodFit
from fakemodel.model.parameters import Kind
from fakemodel.support.wording import quote, suggest

FAKE_RATE = "fake_rate"
REACH = 2.5  # of the default range, in sigma


def _floats(model: CompiledModel, parameter: str) -> bool:
    return parameter in model.labels and bool((model.lower < model.upper)[model.labels.index(parameter)])


def _node(fit: LikelihoodFit, parameter: str) -> int:
    model = fit.model
    if parameter == FAKE_RATE:
        if fit.rate.up == fit.rate.down == 0:
            raise InputError("the workspace has no floating fake yield to scan; name a parameter")
        return model.fake_node
    if parameter not in model.labels:
        raise InputError(
            f"unknown parameter {quote(parameter)}{suggest(parameter, [FAKE_RATE, *model.labels])}"
        )
    index = model.labels.index(parameter)
    if model.lower[index] == model.upper[index]:
        raise InputError(f"{quote(parameter)} is fixed, so it has no profile")
    if model.kinds[index] == Kind.SHARES:
        raise InputError(
            f"{quote(parameter)} is one of several shares that sum to 1, and cannot be scanned alone"
        )
    return index


def _default_values(fit: LikelihoodFit, node: int, points: int) -> list[float]:
    model, best, profile = fit.model, float(fit.values[node]), fit.profile(node)
    low, high = (model.lower[node], model.upper[node]) if node < model.size else (0.0, math.inf)
    up = profile.distance(+1)
    down = fit.profile(node).distance(-1) if low >= 0 else up
    reach = REACH if down > 0.5 * up else REACH**2  # next to a bound, the NLL rises linearly
    return np.linspace(max(low, best - REACH * down), min(high, best + reach * up), points).tolist()


def _rises(fit: LikelihoodFit, node: int, values: Sequence[float]) -> dict[float, float]:
    """Outwards from the best fit, so that each fit starts from its neighbour."""
    model, best = fit.model, float(fit.values[node])
    rises = {}
    for side in (
        sorted(v for v in values if v >= best),
        sorted((v for v in values if v < best), reverse=True),
    ):
        profile = fit.profile(node)
        point, tolerance = profile.start, 1e-4 * profile.scale
        for value in side:
            if node >= model.size:
                reached = profile.at(value, point, tolerance, enough=1e6)
                if abs(reached.value - value) > 10 * tolerance or (
                    value <= 0 and reached.slope * reached.value < -0.1
                ):
                    rises[value] = math.inf
                    continue
                point = reached
                rises[value] = max(point.rise + point.slope * (value - point.value), 0.0)
            elif not model.lower[node] <= value <= model.upper[node]:
                rises[value] = math.inf
            else:
                found = fit.fitter.attempt(pinned(fit.fitter.bounds, node, value), [point.x])
                if found.nll < fit.best.nll - 1e-4:
                    raise LowerMinimum(found.x)
                point, rises[value] = point._replace(x=found.x), max(found.nll - fit.best.nll, 0.0)
    return rises


def _fit_for(experiment: Experiment, parameter: str) -> tuple[LikelihoodFit, float]:
    """The pooled fakes of sparse bins differ a little from the sum of those bins' own estimates. Their profile is
    moved there by an offset, which is returned too. The factor of one such bin is profiled without pooling."""
    fit = experiment.maximum
    if fit.model.form.is_pooled and parameter == FAKE_RATE:
        return fit, experiment.fit.rate.value - fit.rate.value
    if fit.model.form.is_pooled and not _floats(fit.model, parameter):
        return experiment.unpooled_maximum, 0.0
    return fit, 0.0


def profile_interval(
    experiment: Experiment, parameter: str, cl: float, warnings: Sequence[str]
) -> IntervalResult:
    fit, offset = _fit_for(experiment, parameter)
    sigmas = NormalDist().inv_cdf((1 + cl) / 2)
    found = fit.interval_at_lowest(_node(fit, parameter), math.inf, sigmas)
    value = found.value + offset
    low = max(value - found.down, 0.0) if offset else value - found.down
    return IntervalResult(parameter, value, low, value + found.up, cl, tuple(dict.fromkeys(warnings)))


def scan_experiment(
    experiment: Experiment,
    parameter: str,
    values: Sequence[float] | None,
    points: int,
    warnings: Sequence[str],
) -> ScanResult:
    fit, offset = _fit_for(experiment, parameter)
    node = _node(fit, parameter)
    try:
        if values is None:
            grid = [value + offset for value in _default_values(fit, node, points)]
        else:
            grid = [float(value) for value in values]
        if not all(abs(value) <= 1e12 for value in grid):
            raise InputError("the values to scan must be finite numbers of at most 1e12")
        rises = _rises(fit, node, [value - offset for value in grid])
    except LowerMinimum:
        raise FitError("the scan met a lower minimum than the fit did; float fewer groups") from None
    return ScanResult(
        parameter,
        float(fit.values[node]) + offset,
        tuple(grid),
        tuple(rises[value - offset] for value in grid),
        tuple(dict.fromkeys(warnings)),
    )
