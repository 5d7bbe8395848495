"""The result of ``run``."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from fakemodel.analysis.plan import RegionPlan
from fakemodel.analysis.predictions.validation import significance
from fakemodel.analysis.predictions.yields import Yields
from fakemodel.inference.results import FitResult, GridResult, LimitResult
from fakemodel.support.arrays import Array, ratio
from fakemodel.support.records import Record, Table
from fakemodel.workspace.document import Workspace

ByBin = tuple[float, ...]


@dataclass(frozen=True)
class Yield:
    """Tight events by bin, and their ``sum`` over the bins, each with its whole uncertainty."""

    value: ByBin
    error: ByBin
    sum: float
    sum_error: float

    @classmethod
    def of(cls, yields: Yields, samples: Collection[str]) -> "Yield":
        values, errors = yields.sum(samples), yields.errors(samples).tolist()
        return cls(tuple(values.tolist()), tuple(errors[:-1]), float(values.sum()), errors[-1])


@dataclass(frozen=True)
class Sides:
    """The prefit yields at +1 and -1 sigma."""

    up: ByBin
    down: ByBin


@dataclass(frozen=True)
class SampleResult:
    """``postfit`` is ``None`` for a signal that was not in the fit."""

    role: str
    prefit: Yield
    postfit: Yield | None
    variations: Mapping[str, Sides]


@dataclass(frozen=True)
class Total:
    """The sum of the backgrounds. ``uncertainties`` are those of ``prefit.sum``, by source."""

    prefit: Yield
    postfit: Yield
    uncertainties: Mapping[str, float]


@dataclass(frozen=True)
class RegionResult:
    """``pulls`` are the significances of the data against the postfit background. They and ``data`` are
    ``None`` in a blind region."""

    role: str
    selection: str
    variable: str | None
    edges: tuple[float, ...]
    data: tuple[int, ...] | None
    samples: Mapping[str, SampleResult]
    background: Total
    pulls: ByBin | None

    @property
    def bin_names(self) -> list[str]:
        return [f"[{low:g}, {high:g})" for low, high in zip(self.edges, self.edges[1:])]


def region_result(
    plan: RegionPlan, data: Array, roles: Mapping[str, str], prefit: Yields, postfit: Yields
) -> RegionResult:
    samples, signals = {}, [name for name, role in roles.items() if role == "signal"]
    for name, role in roles.items():
        nominal = prefit.sum([name])
        variations = {
            key: Sides(*(tuple(side.tolist()) for side in nominal + changes))
            for key, changes in prefit.variations.get(name, {}).items()
        }
        after = None if name in signals[1:] else Yield.of(postfit, [name])
        samples[name] = SampleResult(role, Yield.of(prefit, [name]), after, variations)
    backgrounds = [name for name in roles if name not in signals]
    sources = {line: float(np.sqrt(variance[-1])) for line, variance in prefit.variances(backgrounds).items()}
    total = Total(Yield.of(prefit, backgrounds), Yield.of(postfit, backgrounds), sources)
    pulls = significance(data, np.array(total.postfit.value), np.array(total.postfit.error))
    return RegionResult(
        plan.role,
        plan.selection.text,
        plan.variable,
        tuple(plan.edges),
        None if plan.blind else tuple(map(round, data.tolist())),
        samples,
        total,
        None if plan.blind else tuple(pulls.tolist()),
    )


def with_error(value: float, error: float) -> str:
    """Rounded to two digits of the error."""
    digits = int(np.clip(1 - np.floor(np.log10(error or abs(value) or 10)), 0, 4))
    return f"{round(value, digits) + 0:.{digits}f} +- {error:.{digits}f}"


@dataclass(frozen=True)
class RunResult(Record):
    """``limit`` is a ``GridResult`` for several signals, and ``None`` if none was set. ``luminosity`` is in 1/pb."""

    method: str
    luminosity: float | None
    regions: Mapping[str, RegionResult]
    fit: FitResult
    limit: LimitResult | GridResult | None
    warnings: tuple[str, ...]
    workspace: Workspace = field(repr=False, compare=False)

    def yield_table(self, stage: str = "postfit") -> Table:
        """One column for each region. ``stage`` is "prefit" or "postfit"."""

        def cell(entry: SampleResult | Total) -> str:
            own = getattr(entry, stage)
            return with_error(own.sum, own.sum_error) if own else "-"

        regions = list(self.regions.values())
        rows = {name: [name, *(cell(r.samples[name]) for r in regions)] for name in regions[0].samples}
        signals = [rows.pop(name) for name, sample in regions[0].samples.items() if sample.role == "signal"]
        return [
            [stage, *self.regions],
            *rows.values(),
            ["total background", *(cell(region.background) for region in regions)],
            ["data", *("blind" if r.data is None else str(sum(r.data)) for r in regions)],
            *signals,
        ]

    def uncertainty_table(self) -> Table:
        """The relative uncertainty of each region's prefit background, by source."""
        totals = [region.background for region in self.regions.values()]
        errors = {
            name: [t.uncertainties.get(name, 0.0) for t in totals] for t in totals for name in t.uncertainties
        }
        errors["total"] = [total.prefit.sum_error for total in totals]
        shares = {
            name: ratio(np.array(row), np.abs([t.prefit.sum for t in totals])) for name, row in errors.items()
        }
        names = sorted(shares, key=lambda name: (name == "total", -shares[name].max()))
        return [["source", *self.regions], *([name, *(f"{x:.1%}" for x in shares[name])] for name in names)]

    def tables(self) -> Sequence[Table]:
        return [self.yield_table(), *(self.limit.tables() if self.limit else ())]
