"""The options that hypothesis tests share."""

import math
import numbers
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from fakemodel.errors import InputError
from fakemodel.support.wording import check_choice, quote

CALCULATORS = ("toys", "exact", "asymptotic")
ENGINES = ("native", "pyhf")
MINIMIZERS = ("newton", "minuit")
STATISTICS = ("qtilde", "q")
TESTS_IN_FULL = 10  # so many get the whole time for toys each


if TYPE_CHECKING:
    from fakemodel.model.setup import Setup


def check_count(option: str, value: object, least: int, required: bool = False) -> None:
    if (required or value is not None) and not (
        isinstance(value, numbers.Integral) and least <= int(value) < 2**63
    ):
        raise InputError(f"{option} must be a whole number of at least {least}, not {quote(value)}")


def check_mu(mu: float) -> None:
    if not (isinstance(mu, int | float | numbers.Real) and 0 <= mu <= 1e12):
        raise InputError(f"mu must be a number from 0 to 1e12, not {quote(mu)}")


def check_counts(setup: "Setup", calculator: str | None) -> None:
    if setup.description.has_weighted_data and calculator in ("toys", "exact"):
        raise InputError(
            "the data have weights, and toys are whole counts that cannot be compared with them; use the "
            "asymptotic calculator"
        )


@dataclass(frozen=True)
class Settings:
    calculator: str | None = None
    toys: int | None = None
    seed: int = 0
    cl: float = 0.95
    precision: float = 0.01
    engine: str = "native"
    minimizer: str = "newton"
    statistic: str = "qtilde"
    negative_background: bool = False
    # If given, the asymptotic formulae give way to toys where few events decide, and those may take this share of
    # the usual time.
    time_for_toys: float | None = None

    def by_events(self, tests: int = 1) -> "Settings":
        """With toys only where few events decide, unless the user has chosen. Many ``tests`` share the time."""
        if self.calculator in ("asymptotic", "toys"):
            return self
        return replace(self, time_for_toys=min(1, TESTS_IN_FULL / max(tests, 1)))

    def __post_init__(self) -> None:
        if self.calculator is not None:
            check_choice("calculator", self.calculator, CALCULATORS)
        check_choice("engine", self.engine, ENGINES)
        check_choice("minimizer", self.minimizer, MINIMIZERS)
        check_choice("statistic", self.statistic, STATISTICS)
        check_count("toys", self.toys, 1)
        check_count("seed", self.seed, 0, required=True)
        if not 0.6 <= self.cl <= 0.9999:
            raise InputError(f"cl must be from 0.6 to 0.9999 (0.95 for 95%), not {self.cl}")
        if not 0 < self.precision < math.inf:
            raise InputError(f"precision must be above 0 (0.01 for 1%), not {self.precision}")
        if self.engine == "pyhf" and self.calculator == "exact":
            raise InputError("pyhf has no exact calculator; use toys or asymptotic, or the native engine")
        if self.engine == "pyhf" and (self.statistic != "qtilde" or self.negative_background):
            raise InputError("the statistic q and a negative background need the native engine")
