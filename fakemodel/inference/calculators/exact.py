"""The ``exact`` calculator: infinitely many toys, for a model that is one Poisson times one Gaussian."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, xlogy

from fakemodel.errors import FitError
from fakemodel.inference.calculators.protocol import LEVELS, PValues
from fakemodel.likelihood.kernels import counting
from fakemodel.likelihood.model import CompiledModel, Dataset
from fakemodel.support.arrays import Array

REACH = 9.0  # in sigma


class SingleBin(NamedTuple):
    """n ~ Poisson(signal * mu + b) and a ~ Gauss(b, sigma), with b in [low, high]."""

    n: float
    signal: float
    a: float
    sigma: float
    low: float
    high: float


def as_single_bin(model: CompiledModel, dataset: Dataset) -> SingleBin | None:
    """Recognise the model by its yield, which must be linear in mu and in at most one Gaussian parameter."""
    if model.setup.bins != 1 or model.setup.has_objects or model.setup.in_formulas or model.setup.constraints:
        return None
    poi, links, node = model.require_poi(), model.graph.links, model.plain_rates.node[0]
    inputs = links.input[links.first_input[node] : links.first_input[node + 1]].tolist()
    free = [p for p in inputs if p != poi and model.lower[p] < model.upper[p]]
    if len(free) > 1 or not set(free) <= set(model.gauss.tolist()):
        return None
    steps = np.array([0, 1, 0, -4.3, -0.6, 0.4, 3.7])
    mus = np.array([0, 0, 1, 0, 3, 0.5, 7]) / model.signal_yield
    points = np.tile(model.inits, (len(steps), 1))
    points[:, poi] = mus
    points[:, free] += steps[:, None] * model.widths[free]
    yields = model.bin_yields(model.values(points))[:, 0]
    b, slope, signal = yields[0], yields[1] - yields[0], model.signal_yield
    if not np.allclose(yields, b + slope * steps + signal * mus, rtol=1e-9, atol=1e-9 * (abs(slope) + 1)):
        return None
    n = float(model.setup.tight_counts(dataset.counts)[0])
    if not free or slope == 0:
        return SingleBin(n, signal, float(b), 0.0, float(b), float(b))
    p = free[0]
    a, *ends = (
        float(b + slope * (x - model.inits[p]) / model.widths[p])
        for x in (model.auxdata_of(dataset)[p], model.lower[p], model.upper[p])
    )
    low, high = (0.0 if abs(end) < 1e-12 * (abs(b) + abs(slope)) else end for end in sorted(ends))
    return SingleBin(n, signal, a, abs(float(slope)), low, high)


class Exact:
    def __init__(self, problem: SingleBin, tilde: bool = True) -> None:
        self.problem, self.tilde = problem, tilde
        self._scratch = np.zeros((400, 3))

    def _counts(self, means: list[float]) -> Array:
        """The counts to sum over. A smooth sum over very many needs only every few of them."""
        p, width = self.problem, math.sqrt(min(means))
        smooth = min(means) - p.low > 2 * REACH * (p.sigma + width) < p.high - max(means) and p.sigma > 0
        stride = max(1, int(min(p.sigma, width) / 4) if smooth else 0, int(math.sqrt(max(means)) / 300))
        windows = []
        for mean in (*means, p.n):
            reach = REACH * math.sqrt(mean) + 14
            windows.append(np.arange(max(0, int((mean - reach) / stride)), int((mean + reach) / stride) + 1))
        return np.unique(np.concatenate(windows)) * float(stride)

    def _setup(self, mu: float) -> tuple[counting.Counting, counting.Hypotheses, float]:
        p = self.problem
        model = counting.Counting(p.signal * mu, p.sigma, p.low, p.high, 0.0 if self.tilde else -math.inf)
        q, _, b_with = counting.statistic(p.n, p.a, model)
        b_without = counting.statistic(p.n, p.a, model._replace(signal=0.0))[2]
        means = [max(model.signal + b_with, 0.0), max(b_without, 0.0)]
        n = self._counts(means)
        weights = [np.exp(xlogy(n, mean) - mean - gammaln(n + 1)) for mean in means]
        with_signal, without = (w / max(w.sum(), 1e-300) for w in weights)
        centres = (b_with, b_without, p.a)
        ends = min(centres) - REACH * p.sigma, max(centres) + REACH * p.sigma
        return model, counting.Hypotheses(n, with_signal, without, b_with, b_without, *ends), max(q, 0.0)

    def observed(self, mu: float) -> PValues:
        model, toys, q = self._setup(float(mu))
        sb, b = (min(p, 1.0) for p in counting.tails(q, model, toys))
        if b < 1e-250:
            raise FitError(
                f"{self.problem.n:g} events are so far below the background of {self.problem.a:.4g} that CLb is "
                "0 to numerical precision; check the background"
            )
        return PValues(q, sb, b, sb / b)

    def expected(self, mu: float, kind: str, band: int) -> float:
        model, toys, _ = self._setup(float(mu))
        return float(counting.expected(LEVELS[band], kind == "CLs", model, toys, self._scratch))
