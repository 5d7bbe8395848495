"""The asymptotic formulae of Cowan, Cranmer, Gross and Vitells (arXiv:1007.1727)."""

import math

import numpy as np
from scipy.special import log_ndtr

from fakemodel.inference.calculators.few_events import few_event_warnings
from fakemodel.inference.calculators.protocol import SIGMAS, PValues
from fakemodel.inference.calculators.statistic import Statistic
from fakemodel.likelihood.minimisers.covariance import covariance
from fakemodel.likelihood.minimisers.starts import signal_shape_floats
from fakemodel.likelihood.sampling import asimov, has_asimov


def _pvalues(q: float, shift: float, root_asimov: float) -> PValues:
    """``shift`` is the statistic on a scale where it is a unit Gaussian under background only."""
    sb, b = float(log_ndtr(-shift - root_asimov)), float(log_ndtr(-shift))
    return PValues(q, math.exp(sb), math.exp(b), math.exp(min(sb - b, 0.0)))


class Asymptotic:
    """With ``wald``, or with too many event categories for Asimov data, sigma comes from the Hessian."""

    def __init__(self, statistic: Statistic, wald: bool = False) -> None:
        self.statistic, model = statistic, statistic.model
        self._background = statistic.conditional(0.0).x
        self.wald = wald or not has_asimov(model)
        if self.wald:
            poi = np.arange(model.size) == statistic.poi
            variance = covariance(statistic.fitter, statistic.free.x, poi)[statistic.poi, statistic.poi]
            self._sigma = max(math.sqrt(variance), 1.5 / model.signal_yield)
        else:
            data = asimov(model, self._background)
            self._asimov = Statistic(
                model, data, statistic.fitter.minimizer, statistic.tilde, self._background
            )
            fitter = self._asimov.fitter
            fitter.starts = statistic.fitter.starts
            self._is_costly = fitter.has_large_histograms or (fitter.is_large and model.setup.has_objects)

    def _root_asimov(self, mu: float) -> float:
        if self.wald:
            return mu / self._sigma
        if self._is_costly and mu > 0:
            return self._interpolated(mu)
        return math.sqrt(self._asimov.rise(mu))

    def _interpolated(self, mu: float) -> float:
        """The fits of a large model are costly, but sqrt(q) / mu of Asimov data changes slowly. It is
        a cubic through the four nearest powers of 2, in signal events."""
        unit = 1 / self.statistic.model.signal_yield
        place = math.log2(mu / unit)
        powers = np.maximum(math.floor(place) - 1, -3) + np.arange(4)
        slopes = [math.sqrt(self._asimov.rise(unit * 2.0**power)) / 2.0**power for power in powers.tolist()]
        if min(slopes) <= 0:
            return math.sqrt(self._asimov.rise(mu))
        return mu / unit * math.exp(np.polyval(np.polyfit(powers - max(place, -3), np.log(slopes), 3), 0))

    def observed(self, mu: float) -> PValues:
        return self._at(mu, self.statistic.q(mu))

    def rough_cls(self, mu: float) -> float:
        return self._at(mu, self.statistic.rough_q(mu)).CLs

    def _at(self, mu: float, q: float) -> PValues:
        root = self._root_asimov(mu)
        beyond = self.statistic.tilde and q > root**2 > 1e-12
        return _pvalues(q, (q - root**2) / (2 * root) if beyond else math.sqrt(q) - root, root)

    def expected(self, mu: float, kind: str, band: int) -> float:
        return float(getattr(_pvalues(0.0, -SIGMAS[band], self._root_asimov(mu)), kind))

    def warnings(self, mu: float) -> list[str]:
        found = validity_warnings(self.statistic, mu)
        if self.wald:
            found.append(
                "too many event categories for Asimov data, so the width of mu comes from the Hessian"
            )
        return found


def _is_linear(statistic: Statistic, mu: float) -> bool:
    """Whether the change of the yields from 0 to mu keeps its shape, as it does for a signal of mu squared."""
    model = statistic.model
    if statistic.poi not in model.curved:
        return True
    points = np.tile(statistic.free.x, (3, 1))
    points[:, statistic.poi] = 0, mu / 2, mu
    nothing, half, whole = model.bin_yields(model.values(points))
    first, second = (
        (half - nothing) / np.sqrt(np.abs(nothing) + 1),
        (whole - half) / np.sqrt(np.abs(nothing) + 1),
    )
    return bool(first @ second >= 0.95 * np.linalg.norm(first) * np.linalg.norm(second))


def validity_warnings(statistic: Statistic, mu: float) -> list[str]:
    found = few_event_warnings(statistic, mu)
    if not _is_linear(statistic, mu):
        found.append(
            "the yields are far from linear in the POI, so the asymptotic formulae may be off, and values below the "
            "limit may be excluded too; use toys, and look at a scan"
        )
    if signal_shape_floats(statistic.model):
        found.append(
            "the signal's shape floats, so the asymptotic formulae do not hold, and a significance can be far too "
            "high; use toys"
        )
    return found
