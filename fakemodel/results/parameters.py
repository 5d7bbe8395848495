"""The fitted signal strength and normalisations, and what the other parameters do to the signal strength."""

import dataclasses
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import chdtrc

from fakemodel.errors import FitError
from fakemodel.inference.diagnostics.fit_warnings import pulls
from fakemodel.inference.intervals.impacts import refitted_impact
from fakemodel.inference.intervals.profiles import REACH
from fakemodel.inference.results import Pull, ScanResult
from fakemodel.likelihood.minimisers.branches import (
    Branch,
    Span,
    branches_of,
    profile_along,
    span_with,
    spans_within,
)
from fakemodel.likelihood.minimisers.fitter import Fitter
from fakemodel.methods.estimate import STATISTICS
from fakemodel.methods.fit import Fit
from fakemodel.methods.likelihood_fit import LikelihoodFit
from fakemodel.model.description import FAKES
from fakemodel.model.parameters import Kind, Origin, ParameterSet
from fakemodel.results.outline import Outline
from fakemodel.results.predictions.yields import SIMULATION
from fakemodel.support.arrays import Array, correlation
from fakemodel.support.labels import Label
from fakemodel.support.tables import Number
from fakemodel.support.wording import quote

LEADING = 15  # parameters, whose correlations are kept, and whose impacts come from new fits
SCANNED = 21  # values of a POI


@dataclass(frozen=True)
class Interval:
    """The 68% profile interval runs from ``value - down`` to ``value + up``. If it has several ``parts``, that is the
    one with the best fit. A POI of a measurement has the two distances from the data's ``statistics`` alone too."""

    value: float
    down: float
    up: float
    parts: tuple[tuple[float, float], ...] = ()
    statistics: tuple[float, float] | None = None

    def __str__(self) -> Number:
        return Number.interval(self.value, self.down, self.up)


@dataclass(frozen=True)
class Saturated:
    """The goodness of fit against a model that fits every count: ``q`` is -2 log of the likelihood ratio, and ``p``
    that of a chi-square."""

    q: float
    degrees_of_freedom: int
    p: float | None


def saturated_of(fit: LikelihoodFit) -> Saturated | None:
    """None in the paper's likelihood, most of whose counts are empty."""
    model = fit.model
    if model.sources:
        return None
    free = int(((model.lower < model.upper) & (model.widths == 0)).sum())
    freedom, q = model.setup.bins + len(model.constrained) - free, max(2 * fit.best.nll, 0.0)
    return Saturated(q, freedom, float(chdtrc(freedom, q)) if freedom > 0 else None)


@dataclass(frozen=True)
class Correlations:
    names: tuple[str, ...]
    matrix: tuple[tuple[float, ...], ...]


class FittedParameters:
    """Those of the ``fit`` on which the method tests the signal. It differs from the ``maximum`` of the likelihood
    in having the parameters of each sparse bin."""

    def __init__(self, fit: Fit, maximum: LikelihoodFit, outline: Outline) -> None:
        self.fit, self.model, self._maximum, self._outline = fit, fit.model, maximum, outline
        self._sets = sets = self.model.setup.parameters
        self._covariance = fit.covariance_with_mu
        free = [sets[name] for name in (*outline.setup.pois, *outline.normalisations) if name in sets]
        self._free = [item.name for item in free if item.kind is Kind.NORMFACTOR]
        self._free = [name for name in self._free if name not in fit.unconstrained]
        labels = outline.labels()
        self._titles = {
            label: Label(title) if name in labels else title
            for name, item in sets.items()
            for label, title in zip(item.labels, item.titles)
        }

    @cached_property
    def _without_systematics(self) -> list[Branch]:
        """With all but the free normalisations fixed at the best fit."""
        fit = self._maximum
        is_free = fit.model.is_normalisation
        lower, upper = (np.where(is_free, bound, fit.best.x) for bound in fit.fitter.bounds)
        fitter = Fitter(fit.model, fit.fitter.dataset, fit.fitter.minimizer, (lower, upper))
        return branches_of(fitter, fit.best, REACH**2 / 2)

    @property
    def measured(self) -> list[str]:
        """The POIs of a measurement that the fit can move."""
        pois = self._outline.setup.measurement.pois
        return [name for name in self._free if name in pois and not self._sets[name].fixed[0]]

    def _interval(self, name: str) -> Interval:
        fit, found = self._maximum, self.fit.interval_of(name)
        place, parts, statistics = fit.model.first[name], tuple[Span, ...](), None
        if len(fit.model.curved) and len(spans := fit.spans_of(place)) > 1:
            parts = tuple(spans)
        if name in self.measured:
            low, high = span_with(found.value, spans_within(self._without_systematics, place, 0.5))
            statistics = found.value - low, high - found.value
        return Interval(found.value, found.down, found.up, parts, statistics)

    def intervals(self) -> dict[str, Interval]:
        return {name: self._interval(name) for name in self._free}

    def scan(self, name: str) -> ScanResult:
        """Of a POI, with the systematics and without."""
        fit = self._maximum
        place, branches = fit.model.first[name], fit.branches(REACH)
        spans = spans_within(branches, place, REACH**2 / 2)
        if not math.isfinite(spans[-1][1] - spans[0][0]):
            raise FitError(f"the data do not constrain {quote(name)}; give it bounds")
        across = [np.linspace(*span, SCANNED) for span in spans]
        between = [
            np.linspace(below[1], above[0], SCANNED // 3) for below, above in itertools.pairwise(spans)
        ]
        values = np.unique(np.concatenate([*across, *between, [fit.best.x[place]]])).tolist()
        whole, fixed = (
            profile_along(own, place, values).tolist() for own in (branches, self._without_systematics)
        )
        return ScanResult(name, float(fit.best.x[place]), tuple(values), tuple(whole), (), tuple(fixed))

    def _line(self, item: ParameterSet) -> str:
        if item.note.origin in (Origin.SYSTEMATIC, Origin.NORMALISATION):
            return self._outline.line_of(item.name)
        return SIMULATION if item.note.origin is Origin.SIMULATION else FAKES

    def _explained(self, fixed: Array) -> float:
        """By how much the variance of mu falls when these parameters are fixed at their best fit."""
        rows = np.flatnonzero(fixed & (self._covariance.diagonal() > 0))
        if not len(rows):
            return 0.0
        sigma = np.sqrt(self._covariance.diagonal()[rows])
        shared, among = (
            self._covariance[self.model.poi, rows] / sigma,
            correlation(self._covariance[np.ix_(rows, rows)]),
        )
        return max(float(shared @ np.linalg.solve(among + 1e-12 * np.eye(len(rows)), shared)), 0.0)

    @cached_property
    def _one_way_shifts(self) -> dict[str, float]:
        """By systematic whose two sides go the same way: the mean of the shifts of mu at its +1 and -1 sigma. The
        covariance cannot see that, since it has only half their difference. One Newton step gives each shift."""
        fit, found = self._maximum, {}
        model, best, covariance = fit.model, fit.best.x, fit.covariance_with_mu
        for p in model.bends.parameter[model.bends.is_one_sided].tolist():
            if not covariance[p, p] > 0:
                continue
            step = covariance[p] / covariance[p, p] ** 0.5
            response = covariance[model.poi] - step[model.poi] * step  # of mu, while this parameter is held
            mus = []
            for sigmas in (1, -1, 0):
                x = np.clip(best + sigmas * step, *fit.fitter.bounds)
                nll, gradient = fit.fitter.slope(x)
                mus.append(x[model.poi] - response @ gradient if nll < math.inf else math.nan)
            found[model.labels[p]] = float(np.nan_to_num((mus[0] + mus[1]) / 2 - mus[2]))
        return found

    def impacts(self) -> dict[str, float]:
        """The data's is the error of mu with all fixed but the free normalisations."""
        poi = self.model.poi
        if poi is None or not self._covariance[poi, poi] > 0 or self.model.labels[poi] not in self._free:
            return {}
        lines = np.array([self._line(item) for item in self._sets.values() for _ in item.labels], object)
        is_nuisance = np.arange(len(lines)) != poi
        is_free = self.model.is_normalisation | ~is_nuisance
        is_nuisance &= ~self.model.is_poi
        sources = dict.fromkeys([*lines[is_nuisance], SIMULATION])
        variances = {line: self._explained(is_nuisance & (lines == line)) for line in sources}
        for name, shift in self._one_way_shifts.items():
            variances[self._line(self._sets[name])] += shift**2
        variances[STATISTICS] = max(float(self._covariance[poi, poi]) - self._explained(~is_free), 0)
        return {line: variances[line] ** 0.5 for line in sorted(variances, key=lambda line: -variances[line])}

    def _free_pulls(self) -> Iterator[Pull]:
        poi, covariance = self.model.poi, self._covariance
        for name in self._free:
            p = self.model.first[name]
            if poi is not None and not self.model.is_poi[p] and (error := math.sqrt(covariance[p, p])):
                yield Pull(
                    name,
                    float(self.fit.best.x[p]),
                    error,
                    0.0,
                    float(covariance[poi, p] / error),
                    is_free=True,
                )

    def ranking(self, leading: int = LEADING) -> tuple[Pull, ...]:
        """The ``leading`` ones by the covariance are fitted again, and come first."""
        ranked = [*pulls(self.fit), *self._free_pulls()]
        one_way = self._one_way_shifts if self.model.poi is not None else {}

        def size(pull: Pull) -> float:
            return abs(pull.mu_impact) / (1 if pull.is_free else max(pull.error, 0.1)) + abs(
                one_way.get(pull.name, 0)
            )

        ranked.sort(key=lambda pull: -size(pull))
        if self.model.poi is not None and self.model.labels[self.model.poi] in self._free:
            impacts = [refitted_impact(self._maximum, pull.name) for pull in ranked[:leading]]
            refitted = [dataclasses.replace(pull, impact=impact) for pull, impact in zip(ranked, impacts)]
            ranked[:leading] = sorted(refitted, key=lambda pull: -pull.largest_impact)
        return tuple(dataclasses.replace(pull, name=self._titles[pull.name]) for pull in ranked)

    def correlations(self) -> Correlations:
        """Of mu, the free normalisations, and the parameters that are most correlated with those."""
        rho, free = correlation(self._covariance), [self.model.first[name] for name in self._free]
        strength = np.abs(rho[free] if free else rho - np.eye(len(rho))).max(axis=0)
        ranked = dict.fromkeys([*free, *np.argsort(-strength, kind="stable").tolist()])
        shown = [p for p in ranked if self._covariance[p, p] > 0][: max(LEADING, len(self.measured))]
        names = tuple(self._titles[self.model.labels[p]] for p in shown)
        return Correlations(names, tuple(map(tuple, rho[np.ix_(shown, shown)].tolist())))
