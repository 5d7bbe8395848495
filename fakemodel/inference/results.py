"""The results of ``fit``, ``cls``, ``limit``, ``significance`` and ``scan``."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from fakemodel.methods.estimate import METHOD_NAMES, FakeRate
from fakemodel.support.arrays import Array
from fakemodel.support.records import Record
from fakemodel.support.tables import MOST_DECIMALS, Number, Table, decimals_for, fixed, number

Lines = tuple[tuple[tuple[float, float], ...], ...]
"""Each is a row of points (x, y)."""

BAND_NAMES = ("-2 sigma", "-1 sigma", "median", "+1 sigma", "+2 sigma")


def _events(count: float) -> str:
    return "blind" if math.isnan(count) else f"{count:.10g}"


def _fake_yields(result: "FitResult | LimitResult") -> dict[str, FakeRate]:
    """By the title of their row."""
    if len(result.by_region) > 1:
        return {f"fake yield in {name}": rate for name, rate in result.by_region.items()}
    return {"fake yield": result.fake_rate} if result.fake_rate else {}


@dataclass(frozen=True)
class Margin(Record):
    """Observed and fitted counts of one kind, such as the tight/loose patterns of a channel."""

    kind: str
    channel: str
    labels: tuple[str, ...]
    observed: tuple[float, ...]
    expected: tuple[float, ...]


@dataclass(frozen=True)
class GoodnessOfFit(Record):
    """The same toys give the ``bias`` of the fake yield, and ``matrix_deviation``: how many standard deviations
    the matrix method lies from the fit, given that both use the same events. Both are ``None`` without fakes."""

    p_value: float
    toys: int
    seed: int
    worst: str
    margins: tuple[Margin, ...]
    bias: float | None = None
    matrix_deviation: float | None = None

    def __str__(self) -> str:
        return f"p = {self.p_value:.2g} ({self.toys} toys)"


@dataclass(frozen=True)
class Breakdown(Record):
    """The fake yield by bin and by real/fake make-up, and its uncertainty by source (in quadrature)."""

    by_bin: Mapping[str, FakeRate]
    by_makeup: Mapping[str, float]
    by_source: Mapping[str, float]

    def tables(self) -> Sequence[Table]:
        sources = sorted(self.by_source.items(), key=lambda item: -item[1])
        if len(sources) > 12:
            sources[11:] = [(f"{len(sources) - 11} others", sum(size**2 for _, size in sources[11:]) ** 0.5)]
        tables = [
            [["bin", "fake yield"], *([name, str(rate)] for name, rate in self.by_bin.items())],
            [["make-up", "fake yield"], *([name, number(rate)] for name, rate in self.by_makeup.items())],
            [["source", "uncertainty of the fake yield"], *([name, number(size)] for name, size in sources)],
        ]
        return [Table(rows) for rows in tables if len(rows) > 2]


@dataclass(frozen=True)
class Impact:
    """The shifts of the POI in new fits, with a parameter held one error from its best value. A free normalisation
    has no prefit error."""

    postfit_up: float
    postfit_down: float
    prefit_up: float | None
    prefit_down: float | None


@dataclass(frozen=True)
class Pull(Record):
    """A constrained parameter in units of its constraint, and the shifts that 1 sigma of it causes to first order.
    Of one that ``is_free``, ``pull`` and ``error`` are the value itself and its error. The leading ones of a ``run``
    have their ``impact`` from new fits."""

    name: str
    pull: float
    error: float
    fake_rate_impact: float
    mu_impact: float
    is_free: bool = False
    impact: Impact | None = None

    @property
    def largest_impact(self) -> float:
        """After the fit."""
        return (
            max(abs(self.impact.postfit_up), abs(self.impact.postfit_down))
            if self.impact
            else abs(self.mu_impact)
        )


@dataclass(frozen=True)
class FitResult(Record):
    """``uncertainties`` are from the Hessian; ``None`` for a parameter that is fixed or on a bound. ``nll`` is the
    negative log likelihood at the best fit, up to a constant that is the same for all fits of one workspace."""

    method: str
    fake_rate: FakeRate
    n_tight: float
    breakdown: Breakdown
    warnings: tuple[str, ...]
    mu_hat: float | None = None
    parameters: Mapping[str, float] = field(default_factory=dict)
    uncertainties: Mapping[str, float | None] = field(default_factory=dict)
    pulls: tuple[Pull, ...] = ()
    goodness_of_fit: GoodnessOfFit | None = None
    correlations: Array | None = field(default=None, repr=False, compare=False)  # in the order of parameters
    by_region: Mapping[str, FakeRate] = field(default_factory=dict)  # the fake yield of each channel
    nll: float | None = None

    @cached_property
    def covariance(self) -> dict[str, dict[str, float]]:
        """``covariance[a][b]``, by the names of two parameters. It is 0 where one of them has no uncertainty."""
        if self.correlations is None:
            return {}
        errors = np.array([error or 0.0 for error in self.uncertainties.values()])
        rows = (self.correlations[: len(errors), : len(errors)] * np.outer(errors, errors)).tolist()
        return {name: dict(zip(self.parameters, row)) for name, row in zip(self.parameters, rows)}

    def parameter_table(self) -> Table:
        """Each parameter with its value and uncertainty. ``to_pandas()`` makes a DataFrame of any table."""
        rows = [["parameter", "value", "uncertainty"]]
        for name, value in self.parameters.items():
            error = self.uncertainties[name]
            decimals = min(decimals_for(error), MOST_DECIMALS) if error else 4
            rows.append([name, fixed(value, decimals), fixed(error, decimals)])
        return Table(rows)

    def pull_table(self) -> Table:
        """The constrained parameters, with the shifts that 1 sigma of each causes."""
        header = ["parameter", "pull", "error", "impact on the fake yield", "impact on mu"]
        impacts = [(pull.fake_rate_impact, pull.mu_impact) for pull in self.pulls]
        decimals = [2, 2, *(decimals_for(max(map(abs, column)) / 10) for column in zip(*impacts))]
        numbers = ((pull.pull, pull.error, *own) for pull, own in zip(self.pulls, impacts))
        return Table(
            [header, *([pull.name, *map(fixed, own, decimals)] for pull, own in zip(self.pulls, numbers))]
        )

    def to_pandas(self) -> Any:
        """The ``parameter_table`` as a DataFrame."""
        return self.parameter_table().to_pandas()

    def tables(self) -> Sequence[Table]:
        rows = [["method", METHOD_NAMES[self.method]], ["tight events", _events(self.n_tight)]]
        rows += [[title, str(rate)] for title, rate in _fake_yields(self).items() if self.breakdown.by_bin]
        if self.mu_hat is not None:
            rows.append(["best-fit mu", number(self.mu_hat)])
        if self.goodness_of_fit:
            rows.append(["goodness of fit", str(self.goodness_of_fit)])
        return [Table(rows), *self.breakdown.tables(), *([self.parameter_table()] if self.parameters else [])]


@dataclass(frozen=True, kw_only=True)
class _Test(Record):
    """``toys`` is the number per hypothesis. It and ``seed`` are ``None`` for a calculator without toys."""

    method: str
    calculator: str
    engine: str
    toys: int | None
    seed: int | None
    failed_toys: int
    warnings: tuple[str, ...]

    def _how(self) -> str:
        how = f"{self.toys:,} toys, seed {self.seed}" if self.toys else self.calculator
        return how + (" (pyhf)" if self.engine == "pyhf" else "")

    def _head(self) -> list[list[str]]:
        return [["method", METHOD_NAMES[self.method]], ["calculator", self._how()]]


@dataclass(frozen=True, kw_only=True)
class ClsResult(_Test):
    """``expected`` is CLs under background only, -2 to +2 sigma. ``mc_error`` is by p-value."""

    mu: float
    q: float
    CLsb: float
    CLb: float
    CLs: float
    expected: tuple[float, ...]
    mc_error: Mapping[str, float] | None

    def tables(self) -> Sequence[Table]:
        errors = self.mc_error or {}
        rows = [
            [name, number(getattr(self, name), errors.get(name))]
            for name in ("mu", "q", "CLsb", "CLb", "CLs")
        ]
        return [Table([*self._head(), *rows, ["expected CLs", "  ".join(map(number, self.expected))]])]


@dataclass(frozen=True, kw_only=True)
class SignificanceResult(_Test):
    """Without an excess, q0 and the significance are 0. ``expected`` is the asymptotic significance at mu = 1, or
    ``None`` if there are too many event categories for Asimov data."""

    mu_hat: float
    q0: float
    p0: float
    significance: float
    mc_error: float | None
    expected: float | None = None

    def tables(self) -> Sequence[Table]:
        rows: list[list[str]] = [
            ["best-fit mu", number(self.mu_hat)],
            ["q0", number(self.q0)],
            ["p0", number(self.p0, self.mc_error)],
        ]
        rows.append(["significance", f"{self.significance:.2f} sigma"])
        if self.expected is not None:
            rows.append(["  expected at mu = 1", f"{self.expected:.2f} sigma"])
        return [Table([*self._head(), *rows])]


@dataclass(frozen=True)
class UpperLimit(Record):
    """``expected`` runs from -2 to +2 sigma. The errors are those of Monte Carlo; ``None`` without toys.

    A limit is infinite if no signal strength is excluded.
    """

    observed: float
    expected: tuple[float, ...]
    observed_error: float | None
    expected_errors: tuple[float, ...] | None


@dataclass(frozen=True)
class ClsScan(Record):
    """CLs at the values of mu that the limit search tested; ``expected`` has one row per band."""

    mu: tuple[float, ...]
    observed: tuple[float, ...]
    expected: tuple[tuple[float, ...], ...]


@dataclass(frozen=True, kw_only=True)
class LimitResult(_Test):
    cl: float
    fake_rate: FakeRate | None  # None for a workspace without fakes
    n_tight: float
    CLs: UpperLimit
    CLsb: UpperLimit
    scan: ClsScan
    goodness_of_fit: GoodnessOfFit | None
    by_region: Mapping[str, FakeRate] = field(default_factory=dict)  # the fake yield of each channel

    def tables(self) -> Sequence[Table]:
        return [_limit_table([self])]


def cls_row(result: LimitResult | None) -> tuple[float, ...]:
    """The observed CLs limit and the five expected ones; NaN where there is no result."""
    return (result.CLs.observed, *result.CLs.expected) if result else (math.nan,) * 6


def _limit_table(results: Sequence[LimitResult]) -> Table:
    def row(title: str, entry: Callable[[LimitResult], str]) -> list[str]:
        return [title, *map(entry, results)]

    def limit_rows(title: str, kind: str) -> list[list[str]]:
        limits: list[UpperLimit] = [getattr(result, kind) for result in results]
        medians = [number(x.expected[2], x.expected_errors[2] if x.expected_errors else None) for x in limits]
        return [
            [
                f"{100 * results[0].cl:g}% {title} limit",
                *(number(x.observed, x.observed_error) for x in limits),
            ],
            ["  expected", *medians],
            *(
                [
                    f"  +-{n} sigma",
                    *(f"{number(x.expected[2 - n])} to {number(x.expected[2 + n])}" for x in limits),
                ]
                for n in (1, 2)
            ),
        ]

    table = [row("", lambda r: METHOD_NAMES[r.method]), row("tight events", lambda r: _events(r.n_tight))]
    for title in _fake_yields(results[0]):
        table.append([title, *(str(_fake_yields(result).get(title, "-")) for result in results)])
    table += [*limit_rows("CLs", "CLs"), *limit_rows("CLs+b", "CLsb"), row("calculator", lambda r: r._how())]
    if any(result.goodness_of_fit for result in results):
        table.append(row("goodness of fit", lambda r: str(r.goodness_of_fit or "-")))
    return Table(table)


@dataclass(frozen=True)
class Comparison(Record):
    """Limits by several methods: ``comparison["B"]`` or ``comparison.methods["B"]``."""

    methods: Mapping[str, LimitResult]
    warnings: tuple[str, ...]

    def __getitem__(self, method: str) -> LimitResult:
        return self.methods[method]

    def tables(self) -> Sequence[Table]:
        return [_limit_table(list(self.methods.values()))]


@dataclass(frozen=True)
class GridPoint(Record):
    """A point of a patch set. If it failed, ``limit`` is ``None`` and ``error`` says why."""

    name: str
    values: Mapping[str, Any]
    limit: LimitResult | Comparison | None
    error: str | None
    region: str | None = None  # of those that may overlap, the one that it is tested in


@dataclass(frozen=True)
class GridResult(Record):
    points: tuple[GridPoint, ...]
    warnings: tuple[str, ...]

    def tables(self) -> Sequence[Table]:
        table = [["point", "values", "method", "CLs limit", *BAND_NAMES]]
        for point in self.points:
            values = [f"{label}={value}" for label, value in point.values.items() if value != point.name]
            head = [point.name, " ".join([*values, *([f"in {point.region}"] if point.region else [])])]
            if point.limit is None:
                table.append([*head, "-", "failed", *["-"] * 5])
                continue
            for r in point.limit.methods.values() if isinstance(point.limit, Comparison) else [point.limit]:
                table.append(
                    [
                        *head,
                        r.method,
                        number(r.CLs.observed, r.CLs.observed_error),
                        *map(number, r.CLs.expected),
                    ]
                )
        return [Table(table)]


@dataclass(frozen=True)
class ScanResult(Record):
    """The profile likelihood. ``delta_nll`` is 0.5 at the ends of the 68% interval, infinite where impossible.
    ``statistics_only`` is the same with all but the free normalisations fixed at the best fit."""

    parameter: str
    best: float
    values: tuple[float, ...]
    delta_nll: tuple[float, ...]
    warnings: tuple[str, ...]
    statistics_only: tuple[float, ...] | None = None

    def tables(self) -> Sequence[Table]:
        rises = (Number.of(f"{rise:.4f}", rise) for rise in self.delta_nll)
        return [Table.of_columns((self.parameter, map(number, self.values)), ("delta NLL", rises))]


@dataclass(frozen=True)
class ContourResult(Record):
    """``contours["68"]`` and ``["95"]`` are the lines of a profile in two parameters. They end at the bounds."""

    parameter: tuple[str, str]
    best: tuple[float, ...]
    contours: Mapping[str, Lines]
    warnings: tuple[str, ...]

    def points(self) -> Table:
        rows = (
            [level, number, *point]
            for level, lines in self.contours.items()
            for number, line in enumerate(lines)
            for point in line
        )
        return Table([["contour", "line", *self.parameter], *rows])

    def tables(self) -> Sequence[Table]:
        rows = [["", *self.parameter], ["best fit", *map(number, self.best)]]
        for level, lines in self.contours.items():
            for line in lines:
                rows.append(
                    [f"{level}% contour", *(f"{number(min(x))} to {number(max(x))}" for x in zip(*line))]
                )
        return [Table(rows)]


def spans_text(spans: Iterable[Sequence[float]]) -> str:
    return ", and ".join(f"{number(low)} to {number(high)}" for low, high in spans)


@dataclass(frozen=True)
class IntervalResult(Record):
    """The interval of a parameter runs from ``low`` to ``high``. It ends at a bound if it meets one. With several
    minima it may have several ``parts``, and those two are then the ends of the part with the best fit."""

    parameter: str
    value: float
    low: float
    high: float
    cl: float
    warnings: tuple[str, ...]
    parts: tuple[tuple[float, float], ...] = ()
    calculator: str = "asymptotic"
    toys: int | None = None

    def tables(self) -> Sequence[Table]:
        rows = [
            [self.parameter, number(self.value)],
            [f"{100 * self.cl:.4g}% interval", spans_text(self.parts)],
        ]
        return [
            Table([*rows, *([["calculator", f"Feldman-Cousins, {self.toys:,} toys"]] if self.toys else [])])
        ]
