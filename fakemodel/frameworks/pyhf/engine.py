"""pyhf as the engine: it does every fit behind q and the p-values. Our own fit only suggests where to start."""

import logging
import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pyhf
from pyhf.infer.calculators import AsymptoticCalculator, ToyCalculator

from fakemodel.errors import FitError
from fakemodel.frameworks.pyhf.models import model_of, pyhf_parameters
from fakemodel.inference.calculators.protocol import PValues
from fakemodel.inference.calculators.statistic import Statistic
from fakemodel.inference.calculators.toys import Ensemble, generator
from fakemodel.inference.settings import Settings
from fakemodel.likelihood.minimisers.starts import interior

CHUNK = 25


class PyhfCalculators:
    default_toys = 500

    def __init__(self, statistic: Statistic, settings: Settings) -> None:
        self._statistic, self.settings = statistic, settings
        self.model, self.data = model_of(statistic.model.setup)
        self._asymptotic: dict[float, tuple[PValues, dict[str, list[float]]]] = {}

    @contextmanager
    def running(self) -> Iterator[None]:
        """A tight optimiser on the user's tensor backend. pyhf's and NumPy's global state is put back."""
        backend, optimizer = pyhf.get_backend()
        state, logger = np.random.get_state(), logging.getLogger("pyhf")
        level = logger.level
        minuit = self.settings.minimizer == "minuit"
        ours = (
            pyhf.optimize.minuit_optimizer(tolerance=1e-3)
            if minuit
            else pyhf.optimize.scipy_optimizer(tolerance=1e-11)
        )
        pyhf.set_backend(backend, ours)
        logger.setLevel(logging.CRITICAL)
        try:
            with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
                yield
        except pyhf.exceptions.FailedMinimization as error:
            raise FitError(
                f"a fit in pyhf failed ({error}); try another minimizer, or the native engine"
            ) from None
        finally:
            logger.setLevel(level)
            np.random.set_state(state)
            pyhf.set_backend(backend, optimizer)

    def arguments(self, mu: float) -> tuple[Any, ...]:
        """The data, model, initial values, bounds and fixed flags, as pyhf's functions take them."""
        ours, config = self._statistic.model, self.model.config
        bounds = [list(pair) for pair in config.suggested_bounds()]
        bounds[config.poi_index] = [
            0.0,
            max(bounds[config.poi_index][1], 10 * mu, 10 * self._statistic.mu_hat),
        ]
        start = interior(ours, self._statistic.conditional(mu).x, 0.01)
        inits = np.clip(pyhf_parameters(ours.setup, self.model, ours.by_name(start)), *np.array(bounds).T)
        return self.data, self.model, inits.tolist(), bounds, config.suggested_fixed()

    def q(self, mu: float, test: str = "qtilde") -> float:
        with self.running():
            q = float(pyhf.infer.utils.get_test_stat(test)(mu, *self.arguments(mu)))
        check = self._statistic.q0() if test == "q0" else self._statistic.q(mu)
        if not abs(q - check) <= 0.01 * (1 + check):
            raise FitError(
                f"at mu = {mu:g}, pyhf's fits give q = {q:.4g} and ours {check:.4g}; try another minimizer"
            )
        return q

    def q0(self) -> float:
        return self.q(0.0, "q0")

    def _compute(self, mu: float) -> tuple[PValues, dict[str, list[float]]]:
        if mu not in self._asymptotic:
            q = self.q(mu)
            with self.running():
                calculator = AsymptoticCalculator(*self.arguments(mu))
                shift = calculator.teststatistic(mu)
                distributions = calculator.distributions(mu)
                sb, b, ratio = map(float, calculator.pvalues(shift, *distributions))
                bands = [[float(p) for p in band] for band in calculator.expected_pvalues(*distributions)]
            if not math.isfinite(ratio):
                raise FitError(f"pyhf's CLs at mu = {mu:g} is 0 / 0; use the native engine")
            self._asymptotic[mu] = PValues(q, sb, b, ratio), {"CLsb": bands[0], "CLs": bands[2]}
        return self._asymptotic[mu]

    def observed(self, mu: float) -> PValues:
        return self._compute(mu)[0]

    def expected(self, mu: float, kind: str, band: int) -> float:
        return self._compute(mu)[1][kind][band]

    def affordable(self, mus: int) -> int:
        return self.default_toys if mus == 1 else 200

    def ensemble(self, mus: Sequence[float], stream: int, bands: bool) -> Ensemble:
        return _PyhfEnsemble(self, mus, stream, bands, "qtilde")

    def discovery(self) -> Ensemble:
        return _PyhfEnsemble(self, [0.0], 0, False, "q0")


class _PyhfEnsemble(Ensemble):
    """From ``ToyCalculator.distributions``; ``hypotest`` compares ties without a tolerance."""

    def __init__(
        self, engine: PyhfCalculators, mus: Sequence[float], stream: int, bands: bool, test: str
    ) -> None:
        super().__init__([engine.q(mu, test) for mu in mus], bands)
        self._engine, self._mus, self._stream, self._test = engine, mus, stream, test

    @property
    def hypotheses(self) -> int:
        return 2 * len(self._mus)

    def _draw(self, i: int, first: int, toys: int) -> tuple[Any, Any]:
        engine, mu = self._engine, self._mus[i]
        with engine.running():
            np.random.seed(
                generator(engine.settings.seed, self._stream, i, first).integers(
                    2**32, size=4, dtype=np.uint32
                )
            )
            calculator = ToyCalculator(
                *engine.arguments(mu), test_stat=self._test, ntoys=toys, track_progress=False
            )
            tested, other = (np.array(d.samples, float) for d in calculator.distributions(mu))
        return (other, tested) if self._test == "q0" else (tested, other)

    def _produce(self, target: int) -> Iterator[tuple[int, int]]:
        """One failed fit ends pyhf's loop, so such a chunk is redone toy by toy, and only its failures are lost."""
        for i, tally in enumerate(self.tallies):
            pending = [(first, min(CHUNK, target - first)) for first in range(self.toys, target, CHUNK)]
            while pending:
                first, toys = pending.pop(0)
                try:
                    q = np.concatenate(self._draw(i, first, toys))
                except FitError:
                    if toys > 1:
                        pending = [(first + j, 1) for j in range(toys)] + pending
                    else:
                        yield 2, 2
                    continue
                with_signal, good = np.arange(2 * toys) < toys, np.isfinite(q)
                tally.add(q[good], 1.0 * with_signal[good], 1.0 * ~with_signal[good])
                yield 2 * toys, int((~good).sum())
        self.toys = target
