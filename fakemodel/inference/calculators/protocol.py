"""What every calculator gives for one value of mu."""

from statistics import NormalDist
from typing import NamedTuple, Protocol

SIGMAS = (-2, -1, 0, 1, 2)
LEVELS = tuple(NormalDist().cdf(n) for n in SIGMAS)


class PValues(NamedTuple):
    q: float
    CLsb: float
    CLb: float
    CLs: float


class Calculator(Protocol):
    """A calculator without Monte Carlo noise."""

    def observed(self, mu: float) -> PValues: ...

    def expected(self, mu: float, kind: str, band: int) -> float:
        """The quantile ``LEVELS[band]`` of ``kind``, "CLs" or "CLsb", under background only."""


class Curve(NamedTuple):
    """A p-value against mu: the observed one, or one band of the expected."""

    kind: str
    band: int | None

    def at(self, formula: Calculator, mu: float) -> float:
        if self.band is None:
            return float(getattr(formula.observed(mu), self.kind))
        return formula.expected(mu, self.kind, self.band)


ALL_CURVES = tuple(Curve(kind, band) for kind in ("CLs", "CLsb") for band in (None, *range(5)))
OBSERVED_CURVES = (Curve("CLs", None), Curve("CLsb", None))
