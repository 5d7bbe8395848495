"""The tables of an analysis, as CSV and as LaTeX."""

import dataclasses
import math
from collections.abc import Iterator, Mapping, Sequence

from fakemodel.inference.results import GridResult, LimitResult, cls_row
from fakemodel.model.description import TOTAL
from fakemodel.results.exclusion import Exclusion
from fakemodel.results.of_events import CutFlow
from fakemodel.results.regions import STAGES, RegionResult
from fakemodel.results.run_result import RunResult
from fakemodel.support.labels import Label
from fakemodel.support.tables import Table, number, with_error

BANDS = ("expected_minus2", "expected_minus1", "expected", "expected_plus1", "expected_plus2")

Rows = Iterator[Sequence[object]]


def _region_rows(name: str, region: RegionResult) -> Rows:
    for b, edges in enumerate(zip(region.edges, region.edges[1:])):
        for sample, entry in {**region.samples, TOTAL: region.prediction}.items():
            stages = [getattr(entry, stage) for stage in STAGES]
            numbers = [x for own in stages for x in ((own.value[b], own.error[b]) if own else (None, None))]
            yield [name, b, *edges, sample, *numbers]
        if region.data is not None:
            yield [name, b, *edges, "data", *[region.data[b], None] * len(STAGES)]


def yield_rows(regions: Mapping[str, RegionResult]) -> Rows:
    yield [
        "region",
        "bin",
        "low",
        "high",
        "sample",
        *(stage + end for stage in STAGES for end in ("", "_error")),
    ]
    for name, region in regions.items():
        yield from _region_rows(name, region)


def parameter_rows(result: RunResult) -> Rows:
    yield ["quantity", "value", "down", "up"]
    for name, interval in result.parameters.items():
        yield [name, interval.value, interval.down, interval.up]
    if result.significance:
        yield ["observed significance", result.significance.observed, None, None]
        yield ["expected significance", result.significance.expected, None, None]


def impact_rows(result: RunResult) -> Rows:
    yield ["source", "impact"]
    yield from result.impacts.items()


def ranking_rows(result: RunResult) -> Rows:
    yield ["parameter", "pull", "error", "postfit_up", "postfit_down", "prefit_up", "prefit_down"]
    for pull in result.ranking:
        yield [
            pull.name,
            pull.pull,
            pull.error,
            *(dataclasses.astuple(pull.impact) if pull.impact else [None] * 4),
        ]


def unfolded_rows(result: RunResult) -> Rows:
    yield ["sample", "unit", "low", "high", "value", "down", "up", "predicted"]
    for name, unfolded in result.unfolded.items():
        for unit, spectrum in (("events", unfolded), ("fb", unfolded.fb), ("share", unfolded.normalised)):
            if spectrum:
                numbers = spectrum.value, spectrum.down, spectrum.up, spectrum.predicted
                yield from ([name, unit, *row] for row in zip(unfolded.edges, unfolded.edges[1:], *numbers))


def scan_rows(result: RunResult) -> Rows:
    yield ["parameter", "value", "delta_nll", "statistics_only"]
    for name, scan in result.scans.items():
        yield from ([name, *row] for row in zip(scan.values, scan.delta_nll, scan.statistics_only or ()))


def plane_rows(result: RunResult) -> Rows:
    yield ["x", "y", "contour", "line", "x_value", "y_value"]
    for plane in result.contours:
        yield from ([*plane.parameter, *row] for row in plane.points()[1:])


def limits_of(result: RunResult) -> dict[str, LimitResult | None]:
    """By signal; None for one that failed."""
    if isinstance(result.limit, GridResult):
        return {
            own.name: own.limit if isinstance(own.limit, LimitResult) else None for own in result.limit.points
        }
    return {"signal": result.limit} if result.limit else {}


def limit_rows(result: RunResult) -> Rows:
    points = result.exclusion.points if result.exclusion else {}
    yield ["signal", "x", "y", "observed", *BANDS]
    for name, own in limits_of(result).items():
        limits = cls_row(own)
        yield [
            name,
            *(*points.get(name, ()), None, None)[:2],
            *(None if math.isnan(x) else x for x in limits),
        ]


def contour_rows(result: RunResult) -> Rows:
    assert result.exclusion
    yield ["contour", "line", "x", "y"]
    grid, names = result.exclusion, ("observed", *BANDS, "cross_section_up", "cross_section_down")
    for name, lines in zip(
        names, (grid.observed, *grid.bands, grid.cross_section_up, grid.cross_section_down)
    ):
        yield from ([name, i, *point] for i, line in enumerate(lines or ()) for point in line)


def discovery_rows(result: RunResult) -> Rows:
    yield [
        "region",
        "events",
        "background",
        "background_error",
        "p0",
        "significance",
        "limit",
        *BANDS,
        "limit_fb",
    ]
    for name, own in result.discovery.items():
        counts = own.events, own.background, own.background_error, own.p0, own.significance
        yield [
            name,
            *counts,
            own.limit.observed,
            *own.limit.expected,
            own.limit_fb.observed if own.limit_fb else None,
        ]


def cut_flow_rows(flows: Sequence[CutFlow]) -> Rows:
    yield ["sample", "era", "files", "sum_of_weights", "scale", "cut", "events", "yield", "error"]
    for flow in flows:
        head = flow.sample, flow.era, flow.files, flow.sum_of_weights, flow.scale
        yield from ([*head, step.cut, step.events, step.weighted, step.error] for step in flow.steps)


def bin_table(name: str, region: RegionResult) -> Table:
    """After the fit."""
    total, data = region.prediction.postfit, region.data or ["blind"] * len(region.bin_names)
    rows = zip(region.bin_names, map(with_error, total.value, total.error), map(str, data))
    return Table([[name, "total" if region.total else "background", "data"], *map(list, rows)])


def point_table(grid: Exclusion) -> Table:
    rows: list[list[str]] = [[*map(Label, grid.labels), "limit on mu", "expected"]]
    for name, (observed, _, _, expected, _, _) in grid.limits.items():
        rows.append([*(f"{x:g}" for x in grid.points[name]), number(observed), number(expected)])
    return Table(rows)


def sample_table(flows: Sequence[CutFlow]) -> Table:
    rows = [["sample", "era", "files", "events", "sum of weights", "scale"]]
    for flow in flows:
        events, total = flow.steps[0].events if flow.steps else 0, flow.sum_of_weights
        rows.append(
            [
                flow.sample,
                flow.era or "-",
                str(flow.files),
                f"{events:,}",
                f"{total:.8g}" if total else "-",
                f"{flow.scale:.6g}",
            ]
        )
    return Table(rows)


def cut_flow_table(flow: CutFlow) -> Table:
    head = [f"{flow.sample} {flow.era}".strip(), "events", "yield"]
    return Table([head, *([step.cut, f"{step.events:,}", number(step.weighted)] for step in flow.steps)])


def uncertainty_rows(result: RunResult) -> Rows:
    yield ["region", "source", "uncertainty", "background"]
    for name, region in result.regions.items():
        total = region.background.prefit
        for source, error in [*region.background.uncertainties.items(), (TOTAL, total.sum_error)]:
            yield [name, source, error, total.sum]
