"""The fitted signal strength and normalisations, and what the other parameters do to the signal strength."""

import dataclasses
import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from fakemodel.analysis.plan import FAKES, POI
from fakemodel.analysis.predictions.regions import Predictions
from fakemodel.analysis.predictions.yields import SIMULATION
from fakemodel.analysis.results.labels import Label, label_or
from fakemodel.inference.diagnostics.fit_warnings import pulls
from fakemodel.inference.results import Pull
from fakemodel.methods.estimate import STATISTICS
from fakemodel.methods.fit import Fit
from fakemodel.support.arrays import Array, correlation
from fakemodel.workspace.setup import Setup

LEADING = 15  # parameters, whose correlations are kept
_PLAIN_NAMES = (
    (r"staterror_(.+)", r"simulation statistics, \1"),
    (r"fake_rate_(.+)", r"fakes, \1"),
    (r"fakes_(.+)_norm(.*)", r"fakes, \1\2"),
    (r"fakes_(.+)_negative(.*)", r"double fakes, \1\2"),
    (r"fakes_(.+)_passing(.*)", r"fakes with a loose object, \1\2"),
    (r"fake_correlation_(\d+)", r"fakes, common part \1"),
    (r"(.+)\.(real|fake)_efficiency", r"\2 efficiency, \1"),
    (r"(.+)_(real|fake|factor)_stat(\d+)", r"\2 map of \1, bin \3"),
    (r"(.+)_stat(\[\d+\])?", r"statistics of \1\2"),
)


@dataclass(frozen=True)
class Interval:
    """The 68% profile interval runs from ``value - down`` to ``value + up``."""

    value: float
    down: float
    up: float

    def __str__(self) -> str:
        digits = int(np.clip(1 - np.floor(np.log10(max(self.down, self.up, 1e-4))), 0, 4))
        return f"{self.value:.{digits}f} -{self.down:.{digits}f} +{self.up:.{digits}f}"


@dataclass(frozen=True)
class Correlations:
    names: tuple[str, ...]
    matrix: tuple[tuple[float, ...], ...]


def systematic_groups(predictions: Predictions) -> dict[str, str]:
    """By parameter that the analyst named, or that a measured non-closure added: its group, or else its own name."""
    groups = {name: name for name in sorted(predictions.nominal.named)}
    groups |= {entry.name: Label(entry.group) for entry in predictions.plan.systematics if entry.group}
    return groups | {name: groups[owner] for name, owner in predictions.nonclosures.owners.items()}


class Parameters:
    """Those of the ``fit`` on which the method tests the signal. ``declared`` is the workspace before any reduction."""

    def __init__(
        self, fit: Fit, declared: Setup, predictions: Predictions, labels: Mapping[str, str]
    ) -> None:
        self.fit, self.model, self._labels = fit, fit.model, labels
        self._free = [name for name in (POI, *predictions.plan.normfactors) if name in self.model.first]
        self._named = systematic_groups(predictions) | {name: name for name in self._free}
        real = [sample for region in declared.regions for sample in region.samples if not sample.is_fake]
        self._of_simulations = {modifier["name"] for sample in real for modifier in sample.modifiers}
        self._real_shapes = tuple(sample.shape.name for sample in real if sample.shape)
        self._covariance = fit.covariance_with_mu

    def intervals(self) -> dict[str, Interval]:
        found = {name: self.fit.interval_of(name) for name in self._free}
        return {name: Interval(own.value, own.down, own.up) for name, own in found.items()}

    def _group(self, name: str) -> str:
        if name in self._named:
            return self._named[name]
        return SIMULATION if name in self._of_simulations or name.startswith(self._real_shapes) else FAKES

    def _title(self, label: str) -> str:
        if label in self._named:
            return label_or(self._labels.get(label), label)
        for pattern, plain in _PLAIN_NAMES:
            if match := re.fullmatch(pattern, label):
                return re.sub(r"\[(\d+)\]$", r" bin \1", match.expand(plain))
        return label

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

    def impacts(self) -> dict[str, float]:
        """The data's is the error of mu with all fixed but the free normalisations."""
        poi, sets = self.model.poi, self.model.setup.parameters
        if poi is None or not self._covariance[poi, poi] > 0:
            return {}
        groups = np.array([self._group(name) for name, item in sets.items() for _ in item.labels], object)
        found = {
            group: self._explained(groups == group)
            for group in dict.fromkeys([*groups, SIMULATION])
            if group != POI
        }
        found[STATISTICS] = self._covariance[poi, poi] - self._explained(~np.isin(groups, self._free))
        return {
            group: max(float(found[group]), 0) ** 0.5 for group in sorted(found, key=lambda key: -found[key])
        }

    def ranking(self) -> tuple[Pull, ...]:
        ranked = sorted(pulls(self.fit), key=lambda pull: -abs(pull.mu_impact))
        return tuple(dataclasses.replace(pull, name=self._title(pull.name)) for pull in ranked)

    def correlations(self) -> Correlations:
        """Of mu, the free normalisations, and the parameters that are most correlated with those."""
        rho, free = correlation(self._covariance), [self.model.first[name] for name in self._free]
        strength = np.abs(rho[free] if free else rho - np.eye(len(rho))).max(axis=0)
        ranked = dict.fromkeys([*free, *np.argsort(-strength, kind="stable").tolist()])
        shown = [p for p in ranked if self._covariance[p, p] > 0][:LEADING]
        names = tuple(self._title(self.model.labels[p]) for p in shown)
        return Correlations(names, tuple(map(tuple, rho[np.ix_(shown, shown)].tolist())))
