"""Hypothesis tests on one likelihood, by the calculator and engine that the settings choose."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.special import ndtr, ndtri

from fakemodel.errors import FitError, InputError, Interrupted
from fakemodel.inference.calculators.asymptotic import Asymptotic, validity_warnings
from fakemodel.inference.calculators.exact import Exact, as_single_bin
from fakemodel.inference.calculators.protocol import ALL_CURVES, Calculator, Curve, PValues
from fakemodel.inference.calculators.statistic import Statistic
from fakemodel.inference.calculators.time_left import Watch
from fakemodel.inference.calculators.toy_histograms import error_of
from fakemodel.inference.calculators.toys import Ensemble, NativeToys, ToySource, failure_warnings
from fakemodel.inference.diagnostics.sparse_bins import gaussian_warnings
from fakemodel.inference.limits.crossing import crossing, formula_limits
from fakemodel.inference.limits.infinite import highest_mu, open_limit_warnings
from fakemodel.inference.limits.toy_search import FEW_EXTREME, FEWEST_TOYS, Range, too_extreme, toy_limits
from fakemodel.inference.settings import Settings, check_counts
from fakemodel.likelihood.graph.bends import rugged_warnings
from fakemodel.likelihood.sampling import asimov, has_asimov
from fakemodel.methods.estimate import METHODS
from fakemodel.methods.experiment import Experiment
from fakemodel.support.arrays import Array
from fakemodel.support.records import Progress, R, announce
from fakemodel.support.wording import check_choice
from fakemodel.support.workers import Pool

CLS_CURVES = ALL_CURVES[:6]
LARGE_TOLERANCE = 5e-4  # of the asymptotic limits of a large model
VERDICT_TOYS = (100, 400, 1600, 6400)
NOTABLE_EXCESS = 1.0  # sigma. Below it, the calculator changes no claim.
USEFUL_TOYS = 500  # per hypothesis. With fewer, their own error is as large as that of the formulae.
MUS_OF_A_LIMIT = 7


class Engine(Calculator, ToySource, Protocol):
    """Another program that does the fits behind the p-values."""

    def q0(self) -> float: ...


EngineMaker = Callable[[Statistic, Settings], Engine]


class Limits(NamedTuple):
    values: dict[Curve, float]
    errors: dict[Curve, float] | None
    mus: Array  # a scan, for plots
    pvalues: dict[Curve, Array]


class Tester:
    def __init__(
        self,
        experiment: Experiment,
        settings: Settings,
        pool: Pool,
        progress: Progress | None = None,
        make_engine: EngineMaker | None = None,
    ) -> None:
        self._make_engine = make_engine
        self.experiment, self.settings, self.pool, self.watch = experiment, settings, pool, Watch(progress)
        self.model = experiment.model
        self.poi = self.model.require_poi()
        self.warnings = rugged_warnings(self.model.bends, self.model.labels)
        self.ensemble: Ensemble | None = None  # the toys behind the last result
        self.is_interrupted = False  # whether Ctrl-C cut them short
        self._tilde = settings.statistic == "qtilde"
        if not self._tilde:
            if experiment.setup.has_objects:
                raise InputError(
                    "the statistic q needs a negative signal, which Method B cannot have; use A or C"
                )
            self.model = self.model.with_negative_poi()
        self._single = as_single_bin(self.model, experiment.dataset) if settings.engine == "native" else None
        usual = "toys" if settings.time_for_toys is None else "asymptotic"
        self.calculator = settings.calculator or ("exact" if self._single else usual)
        if experiment.setup.description.has_weighted_data:
            check_counts(experiment.setup, settings.calculator)
            self.calculator, self.settings = "asymptotic", dataclasses.replace(settings, time_for_toys=None)
        if self.calculator == "exact" and not self._single:
            raise InputError(
                "the exact calculator needs one Poisson count and at most one Gaussian; use toys"
            )

    @cached_property
    def statistic(self) -> Statistic:
        statistic = Statistic(self.model, self.experiment.dataset, self.settings.minimizer, self._tilde)
        if self._tilde and self.model.lower[self.poi] >= 0:  # else the model allows what the test does not
            self.experiment.lowest = statistic.free
        return statistic

    @cached_property
    def _foreign(self) -> Engine | None:
        return self._make_engine(self.statistic, self.settings) if self._make_engine else None

    @cached_property
    def _formula(self) -> Calculator:
        if self.calculator == "exact":
            assert self._single
            return Exact(self._single, self._tilde)
        return self._foreign or Asymptotic(self.statistic)

    @cached_property
    def toys(self) -> ToySource:
        return self._foreign or NativeToys(self.statistic, self.settings.seed, self.pool)

    def _check_asymptotic(self, mu: float) -> None:
        if self.calculator == "asymptotic":
            formula = self._formula
            self.warnings += (
                formula.warnings(mu)
                if isinstance(formula, Asymptotic)
                else validity_warnings(self.statistic, mu)
            )

    def _turns_to_toys(self, mu: float, mus: int) -> bool:
        """Whether they are needed for a test at mu, and quick enough for so many values of it."""
        time_for_toys = self.settings.time_for_toys
        if (
            self.calculator != "asymptotic"
            or time_for_toys is None
            or not validity_warnings(self.statistic, mu)
        ):
            return False
        if self.settings.toys or time_for_toys * self.toys.affordable(mus) >= USEFUL_TOYS:
            self.calculator = "toys"
            return True
        self.warnings.append(
            "toys would take too long for a model of this size, so the result is asymptotic; ask for them with "
            "--calculator toys"
        )
        return False

    def _finish(self, ensemble: Ensemble, is_interrupted: bool = False) -> None:
        self.ensemble, self.is_interrupted = ensemble, is_interrupted
        self.warnings += failure_warnings(ensemble.failed, ensemble.made)
        if is_interrupted:
            self.warnings.append(f"interrupted: this is from the first {ensemble.toys:,} toys per hypothesis")
        if self.settings.engine == "pyhf" and self.model.bends.is_one_sided.any():
            self.warnings.append(
                "some variations move a yield the same way up and down, which can give a toy several minima, and "
                "pyhf finds only the nearest; the native engine looks for the lowest"
            )

    def _run(self, ensemble: Ensemble) -> dict[str, Array]:
        try:
            ensemble.grow(
                self.settings.toys or min(self.toys.default_toys, self.toys.affordable(1)), self.watch
            )
        except KeyboardInterrupt:
            if ensemble.toys < FEWEST_TOYS or not ensemble.tallies[0].extreme:
                raise
            self._finish(ensemble, is_interrupted=True)
        else:
            self._finish(ensemble)
        extreme = ensemble.tallies[0].extreme
        if 0 < extreme < FEW_EXTREME:
            self.warnings.append(f"only {extreme} toys are as extreme as the data; use more toys")
        return ensemble.tallies[0].observed()

    def observed(self, mu: float) -> PValues:
        """The p-values of a calculator without toys."""
        return self._formula.observed(mu)

    def verdict(self, mu: float) -> PValues:
        """The p-values at mu, from only as many toys as it takes to tell on which side of 1 - cl they lie."""
        if self.calculator != "toys":
            return self.observed(mu)
        if self.statistic.q(mu) == 0:
            return PValues(0.0, 1.0, 1.0, 1.0)
        ensemble, alpha = self.toys.ensemble([mu], 0, bands=False), 1 - self.settings.cl
        for target in [self.settings.toys] if self.settings.toys else VERDICT_TOYS:
            ensemble.grow(target)
            sb, b, both = (float(rows[0]) for rows in ensemble.tallies[0].observed().values())
            if all(abs(sb - edge) > 3.5 * math.sqrt(edge / target) for edge in (alpha, alpha * b)):
                break
        self._finish(ensemble)
        return PValues(ensemble.tallies[0].q, sb, b, both)

    def test(self, mu: float) -> tuple[PValues, list[float], dict[str, float] | None]:
        """The p-values at mu, the expected CLs, and the Monte Carlo errors."""
        if self.calculator != "toys":
            self._check_asymptotic(mu)
            return self.observed(mu), [curve.at(self._formula, mu) for curve in CLS_CURVES[1:]], None
        ensemble = self.toys.ensemble([mu], 0, bands=True)
        replicas, tally = self._run(ensemble), ensemble.tallies[0]
        if not tally.extreme:
            raise too_extreme(ensemble.made)
        curves = tally.curves()
        pvalues = PValues(tally.q, *(float(replicas[kind][0]) for kind in PValues._fields[1:]))
        errors = {kind: error_of(np.nan_to_num(rows)) for kind, rows in replicas.items()}
        return pvalues, [float(curves[curve][0]) for curve in CLS_CURVES[1:]], errors

    def discovery(self) -> tuple[float, float, float, float | None]:
        """q0, p0, the significance, and the Monte Carlo error of p0."""
        if self.statistic.q0() == math.inf:
            self.warnings.append("the background alone cannot produce these data, so p0 is 0")
            return math.inf, 0.0, math.inf, None
        if self.calculator != "asymptotic":
            return self._toy_discovery()
        q0, mu_hat = (self._foreign or self.statistic).q0(), self.statistic.mu_hat
        is_notable = math.sqrt(q0) > NOTABLE_EXCESS
        if is_notable and self._turns_to_toys(mu_hat, 1):
            try:
                return self._toy_discovery()
            except FitError as error:
                self.calculator, self.ensemble = "asymptotic", None
                self.warnings.append(f"the significance is asymptotic, since {error}")
        if is_notable or self.settings.time_for_toys is None:
            self.warnings += validity_warnings(self.statistic, mu_hat)
        return q0, float(ndtr(-math.sqrt(q0))), math.sqrt(q0), None

    def expected_significance(self) -> float | None:
        """That of the Asimov data of the fit at mu = 1."""
        if not has_asimov(self.model):
            return None
        truth = self.statistic.conditional(1.0).x
        statistic = Statistic(self.model, asimov(self.model, truth), self.settings.minimizer, truth=truth)
        return math.sqrt(statistic.rise(0.0))

    def _toy_discovery(self) -> tuple[float, float, float, float | None]:
        ensemble = self.toys.discovery()
        p0 = self._run(ensemble)["CLb"]
        if p0[0] == 0:
            raise FitError(
                f"none of {ensemble.made:,} toys is as extreme as the data; use more toys, or asymptotic"
            )
        return ensemble.tallies[0].q, float(p0[0]), max(0.0, float(-ndtri(p0[0]))), error_of(p0)

    def _formula_limits(self, curves: Sequence[Curve], guess: float, ceiling: float) -> dict[Curve, float]:
        alpha, formula = 1 - self.settings.cl, self._formula
        if self.calculator != "asymptotic" or not self.statistic.fitter.has_large_histograms:
            tolerance = 1e-6 if self.settings.engine == "native" else 1e-4
            return formula_limits(formula, curves, alpha, guess, ceiling, tolerance)
        # Each value of mu costs a long search among minima, unless it is close to an earlier one. So the limit is first
        # found without that search.
        (median,) = formula_limits(formula, [Curve("CLs", 2)], alpha, guess, ceiling, 0.01).values()
        guess, rough = min(self.statistic.mu_hat + 0.75 * median, ceiling), math.nan
        if isinstance(formula, Asymptotic):
            rough = crossing(formula.rough_cls, alpha, guess, 0.0, ceiling, LARGE_TOLERANCE)
        is_near = 0 < rough < math.inf
        return formula_limits(
            formula, curves, alpha, rough if is_near else guess, ceiling, LARGE_TOLERANCE, is_near
        )

    def limits(self, curves: Sequence[Curve] = ALL_CURVES) -> Limits:
        """Only all curves together come with a scan."""
        alpha, ceiling = 1 - self.settings.cl, highest_mu(self.experiment)
        guess = (2 + 2 * math.sqrt(self.experiment.tight.min())) / self.model.signal_yield
        if self.calculator != "toys":
            values = self._formula_limits(curves, guess, ceiling)
            observed = min(values[Curve("CLs", None)], ceiling)
            if not self._turns_to_toys(observed, MUS_OF_A_LIMIT):
                self._check_asymptotic(observed)
                limits = Limits(values, None, *self._scan(values, guess))
        if self.calculator == "toys":
            limits = self._toy_limits(self._rough_range(curves, alpha, guess, ceiling))
        if math.inf in limits.values.values():
            self.warnings += open_limit_warnings(limits.values, self.statistic, ceiling)
        if limits.values.get(Curve("CLsb", None)) == 0:
            self.warnings.append(
                "the data are so far below the background that CLs+b excludes every mu, so that limit is 0"
            )
        if math.inf > limits.values[Curve("CLs", None)] > self.model.upper[self.poi]:
            self.warnings.append(
                f"the limit lies above the POI's upper bound of {self.model.upper[self.poi]:g}, which was ignored"
            )
        return limits

    def _scan(self, values: dict[Curve, float], guess: float) -> tuple[Array, dict[Curve, Array]]:
        if len(values) < len(ALL_CURVES):
            return np.zeros(0), {}
        points = [values[curve] for curve in CLS_CURVES if values[curve] < math.inf] or [guess]
        mus = np.unique([*points, *(min(points) * np.array([0.1, 0.4, 0.7])), 1.25 * max(points)])
        return mus, {curve: np.array([curve.at(self._formula, mu) for mu in mus]) for curve in CLS_CURVES}

    def _rough_range(self, curves: Sequence[Curve], alpha: float, guess: float, ceiling: float) -> Range:
        median, observed = Curve("CLs", 2), Curve("CLs", None)
        rough = Asymptotic(self.statistic, wald=self.model.cell_count > 100_000)
        guesses = formula_limits(rough, list(dict.fromkeys([median, *curves])), alpha, guess, ceiling, 0.02)
        floor = -0.9 * math.log(alpha) / self.model.signal_yield  # asymptotics undershoot with few events
        guesses = {curve: max(mu, floor) if curve.kind == "CLs" else mu for curve, mu in guesses.items()}
        scale = next(mu for mu in (guesses[median], guesses[observed], guess) if mu < math.inf)
        step = guesses[observed] if 1.5 * guesses[observed] < scale else scale
        if 2 * scale < guesses[observed] < math.inf:  # after an excess, a rough limit must still be close
            guesses |= formula_limits(rough, [observed], alpha, guesses[observed], ceiling, 1e-5)
            step = max(guesses[observed] - self.statistic.mu_hat, scale)
        return Range({curve: guesses[curve] for curve in curves}, scale, step, ceiling)

    def _toy_limits(self, where: Range) -> Limits:
        found = toy_limits(self.toys, where, self.settings, self.watch)
        self._finish(found.ensemble, found.is_interrupted)
        wanted = 0.1 if self.settings.toys else self.settings.precision
        if found.relative_error > wanted and not found.is_interrupted:
            self.warnings.append(
                f"with {found.ensemble.toys:,} toys per hypothesis, the limits have Monte Carlo errors of up to "
                f"{found.relative_error:.1%}; ask for more with --toys"
            )
        return Limits(found.limits, found.errors, found.mus, found.pvalues)


def tester_for(
    experiment: Experiment,
    method: str,
    settings: Settings,
    pool: Pool,
    progress: Progress | None,
    make_engine: EngineMaker | None = None,
) -> Tester:
    check_choice("method", method, METHODS)
    if settings.negative_background and (method == "B" or not experiment.setup.has_objects):
        raise InputError("a negative background is an option for the fake yield of Methods A and C")
    tester = Tester(
        experiment.for_test(method, settings.negative_background), settings, pool, progress, make_engine
    )
    if method == "A" and experiment.setup.has_objects:
        tester.warnings += experiment.matrix.warnings()
    if method != "B":
        tester.warnings += gaussian_warnings(experiment.setup, method)
    return tester


def settings_for(method: str, settings: Settings, methods: Sequence[str]) -> Settings:
    """Among several methods, the options that only A and C have leave B as it is."""
    if method != "B" or len(methods) == 1:
        return settings
    calculator = None if settings.calculator == "exact" else settings.calculator
    return dataclasses.replace(settings, statistic="qtilde", negative_background=False, calculator=calculator)


def provenance(experiment: Experiment, method: str, tester: Tester, *warnings: str) -> dict[str, Any]:
    """The fields that all test results share."""
    ensemble = tester.ensemble
    return {
        "method": method,
        "calculator": tester.calculator,
        "engine": tester.settings.engine,
        "toys": ensemble.toys if ensemble else None,
        "seed": tester.settings.seed if ensemble else None,
        "failed_toys": ensemble.failed if ensemble else 0,
        "warnings": tuple(dict.fromkeys([*experiment.setup.warnings, *tester.warnings, *warnings])),
    }


def concluded(result: R, tester: Tester) -> R:
    if tester.is_interrupted:
        raise Interrupted(announce(result))
    return announce(result)
