"""Two checks of the fitted fake yield, on toys drawn at the best fit: is it biased, and does Method A agree?"""

import contextlib
from typing import NamedTuple

import numpy as np

from fakemodel.errors import InputError
from fakemodel.likelihood.graph.builder import Parameters
from fakemodel.likelihood.sampling import Batch
from fakemodel.methods.likelihood_fit import LikelihoodFit
from fakemodel.methods.matrix import MatrixMethod
from fakemodel.support.arrays import Array

FEWEST_TOYS = 20
DISAGREEMENT = 2.7  # standard deviations
# The share of toys that may lie further out. With few events the difference is far from Gaussian.
TAIL = 0.011


class Verdict(NamedTuple):
    bias: float | None
    matrix_deviation: float | None
    warnings: list[str]


class SelfCheck:
    def __init__(self, fit: LikelihoodFit) -> None:
        self._model, self._rate, self._truth = fit.model, fit.rate, fit.best.x
        self._has_fakes = any(source.sample.is_fake for source in fit.model.sources)
        self._matrix: MatrixMethod | None = None
        model, dataset = fit.model, fit.fitter.dataset
        with contextlib.suppress(InputError):  # where Method A does not apply, there is nothing to compare
            if self._has_fakes:
                observed = MatrixMethod(model.setup, dataset.counts, model.by_name(model.auxdata_of(dataset)))
                self._observed = (
                    observed.rate().value,
                    float(fit.values[model.fake_nodes][observed.bins].sum()),
                )
                self._matrix = MatrixMethod(model.setup, dataset.counts, model.by_name(fit.best.x))

    def rates(self, batch: Batch, points: Parameters) -> Array:
        """(toys, 2): the fitted fake yield, and by how much the matrix method exceeds it in the object channels.

        The matrix method follows each toy's auxiliary measurements to first order.
        """
        model, rates = self._model, np.zeros((len(points), 2))
        if self._has_fakes:
            values = model.values(points)
            rates[:, 0] = values[:, model.fake_node]
        if self._matrix:
            matrix = batch.counts() @ self._matrix.cell_weights(batch.cells)
            for name, shift in self._matrix.shifts.items():
                theta = model.first[name]
                matrix += shift.sum() * (
                    batch.data.aux[:, np.searchsorted(model.gauss, theta)] - self._truth[theta]
                )
            rates[:, 1] = matrix - values[:, model.fake_nodes][:, self._matrix.bins].sum(axis=1)
        return rates

    def verdict(self, rates: Array) -> Verdict:
        if not self._has_fakes or len(rates) < FEWEST_TOYS:
            return Verdict(None, None, [])
        fitted, differences = rates.T
        bias, bias_error = fitted.mean() - self._rate.value, fitted.std() / len(fitted) ** 0.5
        warnings = []
        half_interval = (self._rate.down + self._rate.up) / 2
        if abs(bias) - 2 * bias_error > half_interval + 1e-9:
            warnings.append(
                f"the fake yield is biased: toys drawn at the best fit come out {bias:+.3g} from it, more than "
                f"half its interval ({half_interval:.3g}). Use a shape with fewer free weights, or Method A"
            )
        if not self._matrix or not differences.std() > 1e-6 * half_interval:
            return Verdict(float(bias), None, warnings)
        by_matrix, by_fit = self._observed
        deviation = (by_matrix - by_fit - differences.mean()) / differences.std()
        beyond = np.mean(np.sign(deviation) * (differences - by_matrix + by_fit) >= 0)
        if abs(deviation) > DISAGREEMENT and beyond <= TAIL:
            warnings.append(
                f"Methods A and B disagree: the matrix method gives {by_matrix:.4g} fakes and the fit {by_fit:.4g}, "
                f"which is {abs(deviation):.1f} sigma as both use the same events. Check the efficiencies, the prompt "
                "backgrounds and the shape of the fakes"
            )
        return Verdict(float(bias), float(deviation), warnings)
