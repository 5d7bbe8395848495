"""What a study finds. Every ``_error`` is the statistical error from the finite number of data sets."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from fakemodel.inference.diagnostics.goodness_of_fit import BAD_FIT
from fakemodel.likelihood.graph.builder import Parameters
from fakemodel.methods.estimate import METHOD_NAMES
from fakemodel.support.arrays import Array
from fakemodel.support.records import Record
from fakemodel.support.tables import Table, number


@dataclass(frozen=True)
class TrueValues(Record):
    """``matrix_fake_rate`` is what Method A estimates: the fakes of the object channels alone."""

    mu: float
    fake_rate: float
    matrix_fake_rate: float


@dataclass(frozen=True)
class RateSummary(Record):
    """``slope`` is that of a straight line through the estimates against n_T."""

    mean: float
    mean_error: float
    bias: float
    std: float
    negative_fraction: float
    slope: float
    slope_error: float
    interval_coverage: float
    interval_coverage_error: float


@dataclass(frozen=True)
class Coverage(Record):
    """The share of data sets that do not exclude the true mu."""

    CLsb: float
    CLsb_error: float
    CLs: float
    CLs_error: float


@dataclass(frozen=True)
class LimitSummary(Record):
    mean: float
    median: float
    std: float


@dataclass(frozen=True)
class MethodSummary(Record):
    """``limits`` has "CLs" and "CLsb". ``bad_fit_fraction`` is the share that the goodness of fit flags."""

    fake_rate: RateSummary
    coverage: Coverage
    limits: Mapping[str, LimitSummary] | None
    bad_fit_fraction: float
    failed: int


def _percent(share: float, error: float = 0.0) -> str:
    return (
        "-"
        if math.isnan(share)
        else f"{share:.1%}" + (f" +- {100 * error:.{1 if error > 5e-4 else 3}f}" if error else "")
    )


@dataclass(frozen=True)
class StudyResult(Record):
    """``rows`` is a NumPy record array with the columns of ``results.csv``. What is undefined is NaN."""

    datasets: int
    events: int | None
    seed: int
    cl: float
    truth: TrueValues
    methods: Mapping[str, MethodSummary]
    warnings: tuple[str, ...]
    rows: Array = field(repr=False, compare=False)

    def tables(self) -> Sequence[Table]:
        entries: dict[str, Callable[[MethodSummary], str]] = {
            "fake yield, mean": lambda m: number(m.fake_rate.mean, m.fake_rate.mean_error),
            "  bias": lambda m: number(m.fake_rate.bias),
            "  spread": lambda m: number(m.fake_rate.std),
            "  negative": lambda m: _percent(m.fake_rate.negative_fraction),
            "  slope against n_T": lambda m: number(m.fake_rate.slope, m.fake_rate.slope_error),
            "  interval covers": lambda m: _percent(
                m.fake_rate.interval_coverage, m.fake_rate.interval_coverage_error
            ),
            "CLs+b limit covers": lambda m: _percent(m.coverage.CLsb, m.coverage.CLsb_error),
            "CLs limit covers": lambda m: _percent(m.coverage.CLs, m.coverage.CLs_error),
            "CLs+b limit, median": lambda m: number(m.limits["CLsb"].median if m.limits else None),
            "CLs limit, median": lambda m: number(m.limits["CLs"].median if m.limits else None),
            "flagged as a bad fit": lambda m: _percent(m.bad_fit_fraction),
            "failed data sets": lambda m: f"{m.failed:,}",
        }
        rows = [[title, *map(entry, self.methods.values())] for title, entry in entries.items()]
        head = [
            ["data sets", f"{self.datasets:,}, seed {self.seed}"],
            ["true mu", number(self.truth.mu)],
            ["true fake yield", number(self.truth.fake_rate)],
        ]
        names = ["", *(METHOD_NAMES[name] for name in self.methods)]
        return [Table(head), Table([names, *(row for row in rows if set(row[1:]) != {"-"})])]


def _known(values: Array) -> Array:
    return np.asarray(values[~np.isnan(values)])


def _share(flags: Array) -> tuple[float, float]:
    """With its binomial error; for none or all, that of one in n."""
    n = len(flags)
    if not n:
        return math.nan, math.nan
    share = float(flags.mean())
    return share, math.sqrt(share * (1 - share) / n) or 1 / n


def _moments(values: Array) -> tuple[float, float]:
    return float(values.mean()) if len(values) else math.nan, float(values.std(ddof=1)) if len(
        values
    ) > 1 else math.nan


def _slope(x: Parameters, y: Array) -> tuple[float, float]:
    """Least squares, with an error that allows for a spread that changes with x."""
    if len(x) < 3 or not np.ptp(x):
        return math.nan, math.nan
    x, y = x - x.mean(), y - y.mean()
    slope = float((x * y).sum() / (x * x).sum())
    return slope, math.sqrt(((x * (y - slope * x)) ** 2).sum()) / float((x * x).sum())


def _limits(values: Array) -> LimitSummary:
    mean, std = (math.inf, math.inf) if np.isinf(values).any() else _moments(values)
    return LimitSummary(mean, float(np.median(values)) if len(values) else math.nan, std)


def summarise(rows: Array, true_rate: float, cl: float, limits: bool) -> MethodSummary:
    """From the rows of one method."""
    fitted = rows[~np.isnan(rows["fake_rate"])]
    rates = fitted["fake_rate"]
    mean, std = _moments(rates)
    miss = true_rate - rates
    return MethodSummary(
        RateSummary(
            mean,
            std / math.sqrt(max(len(rates), 1)),
            mean - true_rate,
            std,
            _share(rates < -1e-12)[0],
            *_slope(fitted["n_tight"], rates),
            *_share((miss >= -fitted["down"] - 1e-12) & (miss <= fitted["up"] + 1e-12)),
        ),
        Coverage(*_share(_known(rows["CLsb"]) > 1 - cl), *_share(_known(rows["CLs"]) > 1 - cl)),
        {kind: _limits(_known(rows[f"limit_{kind}"])) for kind in ("CLs", "CLsb")} if limits else None,
        _share(_known(rows["gof_p_value"]) <= BAD_FIT)[0],
        int((rows["error"] != "").sum()),
    )


def study_result(rows: Array, manifest: Mapping) -> StudyResult:
    """From the rows so far, and the content of ``study.json``."""
    plan, truth = manifest["plan"], TrueValues(**manifest["true_values"])
    settings, methods, warnings = plan["settings"], {}, list(manifest["warnings"])
    datasets = len(rows) // len(plan["methods"])
    if datasets < plan["datasets"]:
        warnings.append(f"the study is unfinished: {datasets:,} of {plan['datasets']:,} data sets are done")
    for name in plan["methods"]:
        own = rows[rows["method"] == name]
        true_rate = truth.matrix_fake_rate if name == "A" else truth.fake_rate
        methods[name] = summarise(own, true_rate, settings["cl"], plan["limits"])
        if not math.isclose(true_rate, truth.fake_rate):
            warnings.append(
                f"Method A leaves out the fakes of ordinary channels, so its truth is {true_rate:.4g}"
            )
        if len(failed := own[own["error"] != ""]):
            warnings.append(
                f"Method {name} failed on {len(failed):,} of {datasets:,} data sets, which its figures leave out; "
                f"data set {failed[0]['dataset']}: {failed[0]['error']}"
            )
        if undefined := int((np.isnan(own["CLs"]) & ~np.isnan(own["CLsb"])).sum()):
            warnings.append(
                f"Method {name}: CLs is 0 / 0 in {undefined:,} data sets, which its coverage leaves out"
            )
        if toys := int(np.nansum(own["failed_toys"])):
            warnings.append(
                f"Method {name}: the fits of {toys:,} toys failed; the p-values come from the others"
            )
    return StudyResult(
        datasets, plan["events"], settings["seed"], settings["cl"], truth, methods, tuple(warnings), rows
    )
