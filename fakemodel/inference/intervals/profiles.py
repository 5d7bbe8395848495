"""The profile likelihood of a parameter, or of the fake yield, at a list of values."""

import math
from collections.abc import Sequence
from statistics import NormalDist

import numpy as np

from fakemodel.errors import FitError, InputError
from fakemodel.inference.intervals.contours import contours_of
from fakemodel.inference.intervals.unified import UnifiedInterval
from fakemodel.inference.results import ContourResult, IntervalResult, ScanResult, spans_text
from fakemodel.likelihood.minimisers.branches import Span, joined_spans, span_with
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
    if node < model.size and len(model.curved):
        spans = fit.spans_of(node, REACH)
        if math.isfinite(spans[-1][1] - spans[0][0]):
            return np.linspace(spans[0][0], spans[-1][1], points).tolist()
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


def several_parts_warning(parameter: str, spans: Sequence[Span], cl: float) -> list[str]:
    if len(spans) < 2:
        return []
    return [
        f"the likelihood has several minima, and the {100 * cl:.0f}% interval of {quote(parameter)} is in "
        f"{len(spans)} parts: {spans_text(spans)}"
    ]


def profile_interval(
    experiment: Experiment,
    parameter: str,
    cl: float,
    warnings: Sequence[str],
    by_toys: UnifiedInterval | None = None,
) -> IntervalResult:
    fit, offset = _fit_for(experiment, parameter)
    sigmas, node = NormalDist().inv_cdf((1 + cl) / 2), _node(fit, parameter)
    if parameter == FAKE_RATE:
        found = fit.interval_at_lowest(node, math.inf, sigmas)
        low = found.value + offset - found.down
        spans = [(max(low, 0.0) if offset else low, found.value + offset + found.up)]
    else:
        spans = fit.spans_of(node, sigmas)
    if by_toys:
        spans = joined_spans(by_toys.span(span, sigmas) for span in spans)
        warnings = [*warnings, *by_toys.warnings()]
    value = float(fit.values[node]) + offset
    warnings = [*warnings, *several_parts_warning(parameter, spans, cl)]
    return IntervalResult(
        parameter,
        value,
        *span_with(value, spans),
        cl,
        tuple(dict.fromkeys(warnings)),
        tuple(spans),
        "toys" if by_toys else "asymptotic",
        by_toys.toys if by_toys else None,
    )


def scan_in_plane(
    experiment: Experiment, parameters: Sequence[str], points: int, warnings: Sequence[str]
) -> ContourResult:
    if len(set(parameters)) != 2 or len(parameters) != 2 or FAKE_RATE in parameters:
        raise InputError("contours need two different parameters, and the fake yield is none")
    return contours_of(
        experiment.maximum, [_node(experiment.maximum, name) for name in parameters], points, warnings
    )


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
