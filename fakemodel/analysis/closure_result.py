"""The result of ``closure``."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from fakemodel.analysis.plan import RegionPlan
from fakemodel.analysis.steps.nonclosures import Closure
from fakemodel.results.regions import Yield
from fakemodel.support.arrays import Array
from fakemodel.support.records import Record
from fakemodel.support.tables import Table, with_error


def _yield(values: Array, errors: Array) -> Yield:
    return Yield(
        tuple(values.tolist()), tuple(errors.tolist()), float(values.sum()), float(np.linalg.norm(errors))
    )


def _ratio(tight: float, tight_error: float, predicted: float, error: float) -> tuple[float, float]:
    if not predicted > 0:
        return math.nan, math.nan
    return tight / predicted, math.hypot(tight_error, error * tight / predicted) / predicted


@dataclass(frozen=True)
class RegionClosure:
    """``ratio`` is ``tight`` over ``predicted``; its ``sum`` is that of their sums. All errors are statistical."""

    variable: str | None
    edges: tuple[float, ...]
    tight: Yield
    predicted: Yield
    ratio: Yield
    label: str | None
    axis_label: str | None

    @classmethod
    def of(cls, region: RegionPlan, closure: Closure) -> "RegionClosure":
        tight, predicted = _yield(*closure[:2]), _yield(*closure[2:])
        values, errors = zip(*map(_ratio, tight.value, tight.error, predicted.value, predicted.error))
        ratio = Yield(values, errors, *_ratio(tight.sum, tight.sum_error, predicted.sum, predicted.sum_error))
        return cls(
            region.variable, tuple(region.edges), tight, predicted, ratio, region.label, region.axis_label
        )


@dataclass(frozen=True)
class ClosureResult(Record):
    """``regions`` has each distribution too, as REGION/NAME."""

    sample: str
    regions: Mapping[str, RegionClosure]
    warnings: tuple[str, ...]

    def rows(self) -> Iterator[Sequence[object]]:
        keys = "tight", "predicted", "ratio"
        yield ["region", "bin", "low", "high", *(key + end for key in keys for end in ("", "_error"))]
        for name, region in self.regions.items():
            for b, edges in enumerate(zip(region.edges, region.edges[1:])):
                columns = (getattr(region, key) for key in keys)
                yield [name, b, *edges, *(x for own in columns for x in (own.value[b], own.error[b]))]

    def tables(self) -> Sequence[Table]:
        rows = [[f"closure of {self.sample}", "tight", "predicted", "ratio"]]
        for name, region in self.regions.items():
            columns = region.tight, region.predicted, region.ratio
            rows.append(
                [
                    name,
                    *("-" if math.isnan(own.sum) else with_error(own.sum, own.sum_error) for own in columns),
                ]
            )
        return [Table(rows)]
