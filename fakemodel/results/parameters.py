"""The fitted signal strength and normalisations, and what the other parameters do to the signal strength."""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from fakemodel.inference.diagnostics.fit_warnings import pulls
from fakemodel.inference.results import Pull
from fakemodel.methods.estimate import STATISTICS
from fakemodel.methods.fit import Fit
from fakemodel.model.description import FAKES
from fakemodel.model.parameters import Kind, Origin, ParameterSet
from fakemodel.results.outline import Outline
from fakemodel.results.predictions.yields import SIMULATION
from fakemodel.support.arrays import Array, correlation
from fakemodel.support.labels import Label
from fakemodel.support.tables import Number, digits_for

LEADING = 15  # parameters, whose correlations are kept


@dataclass(frozen=True)
class Interval:
    """The 68% profile interval runs from ``value - down`` to ``value + up``."""

    value: float
    down: float
    up: float

    def __str__(self) -> Number:
        return Number.interval(self.value, self.down, self.up, digits_for(max(self.down, self.up, 1e-4)))


@dataclass(frozen=True)
class Correlations:
    names: tuple[str, ...]
    matrix: tuple[tuple[float, ...], ...]


class FittedParameters:
    """Those of the ``fit`` on which the method tests the signal."""

    def __init__(self, fit: Fit, outline: Outline) -> None:
        self.fit, self.model, self._outline = fit, fit.model, outline
        self._sets = sets = self.model.setup.parameters
        self._covariance = fit.covariance_with_mu
        free = [sets[name] for name in (outline.setup.poi, *outline.normalisations) if name in sets]
        self._free = [item.name for item in free if item.kind is Kind.NORMFACTOR]
        self._free = [name for name in self._free if name not in fit.unconstrained]
        labels = outline.labels()
        self._titles = {
            label: Label(title) if name in labels else title
            for name, item in sets.items()
            for label, title in zip(item.labels, item.titles)
        }

    def intervals(self) -> dict[str, Interval]:
        found = {name: self.fit.interval_of(name) for name in self._free}
        return {
            name: Interval(interval.value, interval.down, interval.up) for name, interval in found.items()
        }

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

    def _one_way_shifts(self) -> dict[str, float]:
        """By systematic whose two sides go the same way: the mean of the shifts of mu at its +1 and -1 sigma. The
        covariance cannot see that, since it has only half their difference. One Newton step gives each shift."""
        fit, found = self.fit.maximum, {}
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
        is_free = np.array([origin is Origin.NORMALISATION for origin in self.model.origins]) | ~is_nuisance
        sources = dict.fromkeys([*lines[is_nuisance], SIMULATION])
        variances = {line: self._explained(is_nuisance & (lines == line)) for line in sources}
        for name, shift in self._one_way_shifts().items():
            variances[self._line(self._sets[name])] += shift**2
        variances[STATISTICS] = max(float(self._covariance[poi, poi]) - self._explained(~is_free), 0)
        return {line: variances[line] ** 0.5 for line in sorted(variances, key=lambda line: -variances[line])}

    def ranking(self) -> tuple[Pull, ...]:
        ranked = sorted(pulls(self.fit), key=lambda pull: -abs(pull.mu_impact))
        return tuple(dataclasses.replace(pull, name=self._titles[pull.name]) for pull in ranked)

    def correlations(self) -> Correlations:
        """Of mu, the free normalisations, and the parameters that are most correlated with those."""
        rho, free = correlation(self._covariance), [self.model.first[name] for name in self._free]
        strength = np.abs(rho[free] if free else rho - np.eye(len(rho))).max(axis=0)
        ranked = dict.fromkeys([*free, *np.argsort(-strength, kind="stable").tolist()])
        shown = [p for p in ranked if self._covariance[p, p] > 0][:LEADING]
        names = tuple(self._titles[self.model.labels[p]] for p in shown)
        return Correlations(names, tuple(map(tuple, rho[np.ix_(shown, shown)].tolist())))
