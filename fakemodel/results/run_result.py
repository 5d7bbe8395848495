"""The result of ``run``."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fakemodel.efficiencies.maps import Efficiencies
from fakemodel.inference.results import (
    ContourResult,
    FitResult,
    GridResult,
    LimitResult,
    Pull,
    ScanResult,
    spans_text,
)
from fakemodel.results.exclusion import Exclusion
from fakemodel.results.of_events import CutFlow, Effect
from fakemodel.results.parameters import Correlations, Interval, Saturated
from fakemodel.results.regions import STAGES, RegionResult, SampleResult, Total
from fakemodel.results.significance import AnyLimit, Discovery, Significance
from fakemodel.results.style import Style
from fakemodel.results.unfolded import Unfolded
from fakemodel.support.arrays import ratio
from fakemodel.support.labels import label_or
from fakemodel.support.records import Record
from fakemodel.support.tables import Number, Table, decimals_for, fixed, number, with_error
from fakemodel.workspace.document import Workspace

MOST_SIGNALS = 5  # in a table of yields
MOST_ROWS = 8  # of impacts, on the terminal
MOST_COLUMNS = 6  # regions, on the terminal


def events_text(events: float) -> str:
    """Only an expectation has a fraction."""
    return f"{events:.0f}" if events == round(events) else number(events)


def _expected(limit: AnyLimit) -> str:
    _, low, median, high, _ = limit.expected
    return f"{number(median)} ({number(low)} to {number(high)})"


@dataclass(frozen=True)
class RunResult(Record):
    """``limit`` is a ``GridResult`` for several signals, and ``None`` if none was set. ``luminosity`` is in 1/pb.

    ``parameters``, ``significance``, ``impacts``, ``ranking`` and ``correlations`` are those of the fit with the first
    signal that has events. ``measured_maps`` are by the name of their file. A measurement with several POIs has
    the ``significances`` of those that are signal strengths, and its impacts are those on the first.
    """

    method: str
    luminosity: float | None
    regions: Mapping[str, RegionResult]
    fit: FitResult
    limit: LimitResult | GridResult | None
    warnings: tuple[str, ...]
    workspace: Workspace = field(repr=False, compare=False)
    parameters: Mapping[str, Interval] = field(default_factory=dict)
    significance: Significance | None = None
    impacts: Mapping[str, float] = field(default_factory=dict)
    ranking: tuple[Pull, ...] = ()
    correlations: Correlations | None = None
    discovery: Mapping[str, Discovery] = field(default_factory=dict)
    exclusion: Exclusion | None = None
    cut_flow: tuple[CutFlow, ...] = ()
    pruned: tuple[Effect, ...] = ()
    odd_variations: tuple[Effect, ...] = ()
    measured_maps: Mapping[str, Efficiencies] = field(default_factory=dict)
    labels: Mapping[str, str] = field(default_factory=dict)  # of parameters and of groups of systematics
    poi: str = "mu"
    pois: tuple[str, ...] = ()  # of a measurement
    significances: Mapping[str, Significance] = field(default_factory=dict)
    saturated: Saturated | None = None
    unfolded: Mapping[str, Unfolded] = field(default_factory=dict)
    scans: Mapping[str, ScanResult] = field(default_factory=dict)
    contours: tuple[ContourResult, ...] = ()
    is_asimov: bool = False
    style: Style = field(default_factory=Style, repr=False, compare=False)

    @property
    def is_blind(self) -> bool:
        """Whether a fitted region is."""
        return any(region.data is None and region.role != "validation" for region in self.regions.values())

    @property
    def has_fakes(self) -> bool:
        return any(
            sample.role == "fakes" for region in self.regions.values() for sample in region.samples.values()
        )

    @property
    def total_title(self) -> str:
        return "total" if self.pois else "total background"

    @property
    def data_title(self) -> str:
        return "Asimov data" if self.is_asimov else "data"

    def title(self, name: str) -> str:
        """That of a parameter, or of a group of them."""
        return label_or(self.labels.get(name), name)

    def region_titles(self) -> list[str]:
        return [label_or(region.label, name) for name, region in self.regions.items()]

    def yield_table(self, stage: str = "postfit") -> Table:
        """One column for each region. ``stage`` is "prefit", "postfit" or "background_only"."""

        def cell(entry: SampleResult | Total) -> str:
            own = getattr(entry, stage)
            return with_error(own.sum, own.sum_error) if own else "-"

        regions, backgrounds, signals = list(self.regions.values()), [], []
        for entries in zip(*(region.entries() for region in regions)):
            title, first = entries[0]
            row = [title, *(cell(entry) for _, entry in entries)]
            if first.role != "signal" or self.pois:
                backgrounds.append(row)
            elif getattr(first, stage):
                signals.append(row)
        rows = [
            [stage.replace("_", " "), *self.region_titles()],
            *backgrounds,
            [self.total_title, *(cell(region.prediction) for region in regions)],
            [self.data_title, *("blind" if r.data is None else events_text(sum(r.data)) for r in regions)],
        ]
        return Table([*rows, *signals[:MOST_SIGNALS]], ruled=[len(rows) - 2, len(rows)])

    def yield_tables(self) -> list[Table]:
        """For each stage that some region has."""
        totals = [region.background for region in self.regions.values()]
        return [self.yield_table(stage) for stage in STAGES if any(getattr(own, stage) for own in totals)]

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
        rows = [[self.title(name), *(Number.of(f"{x:.1%}", x) for x in shares[name])] for name in names]
        return Table([["source", *self.region_titles()], *rows], ruled=[len(rows)])

    def signal_table(self) -> Table:
        """The few numbers that matter most."""
        expected = (
            "fit to the expectation" if self.pois or self.is_asimov else "fit to the expected background"
        )
        rows = [[expected if self.is_blind or self.is_asimov else "fit", ""]]
        for name, interval in self.parameters.items():
            rows.append([self.title(name), str(interval)])
            if interval.parts:
                rows.append(["  68% interval", spans_text(interval.parts)])
            if (of_poi := self.significances.get(name)) and of_poi.expected is not None:
                seen = "blind" if of_poi.observed is None else f"{of_poi.observed:.2f} sigma"
                rows.append(["  significance", f"{seen} ({of_poi.expected:.2f} expected)"])
        if self.saturated and self.saturated.p is not None:
            rows.append(["goodness of fit (saturated)", f"p = {self.saturated.p:.2g}"])
        if own := self.significance:
            observed, expected = (
                "-" if z is None else f"{z:.2f} sigma" for z in (own.observed, own.expected)
            )
            rows += [
                ["significance", "blind" if self.is_blind else observed],
                ["  expected at mu = 1", expected],
            ]
        if isinstance(self.limit, LimitResult):
            limit = AnyLimit(self.limit.CLs.observed, self.limit.CLs.expected)
            rows.append(
                [
                    f"{100 * self.limit.cl:g}% CLs limit on {self.poi}",
                    "blind" if self.is_blind else number(limit.observed),
                ]
            )
            rows.append(["  expected (+-1 sigma)", _expected(limit)])
        return Table(rows)

    def impact_table(self) -> Table:
        decimals = max(decimals_for(max(self.impacts.values(), default=1) / 10), 0)
        sizes = (Number.of(f"{size:.{decimals}f}", size) for size in self.impacts.values())
        return Table.of_columns(("source", map(self.title, self.impacts)), (f"impact on {self.poi}", sizes))

    def ranking_table(self) -> Table:
        decimals = max(decimals_for(max((pull.largest_impact for pull in self.ranking), default=1) / 10), 0)
        rows: list[list[Any]] = [
            ["parameter", "pull", "postfit up", "postfit down", "prefit up", "prefit down"]
        ]
        for pull in self.ranking:
            shifts = dataclasses.astuple(pull.impact) if pull.impact else [None] * 4
            rows.append(
                [pull.name, with_error(pull.pull, pull.error), *(fixed(shift, decimals) for shift in shifts)]
            )
        return Table(rows)

    def discovery_table(self) -> Table:
        rows = [["any signal in", "events", "background", "p0", "limit in events", "expected"]]
        if self.luminosity:
            rows[0].append("limit in fb")
        for name, own in self.discovery.items():
            background = (
                "-" if own.background is None else with_error(own.background, own.background_error or 0)
            )
            title = label_or(self.regions[name].label, name)
            rows.append(
                [
                    title,
                    f"{own.events:.10g}",
                    background,
                    f"{own.p0:.2g}",
                    number(own.limit.observed),
                    _expected(own.limit),
                ]
            )
            if own.limit_fb:
                rows[-1].append(number(own.limit_fb.observed))
        return Table(rows)

    def tables(self) -> Sequence[Table]:
        yields = self.yield_table()
        if len(self.regions) > MOST_COLUMNS:
            shown = [
                row
                for row in yields
                if row is yields[0] or row[0] in (self.title("fakes"), self.total_title, self.data_title)
            ]
            yields = Table(zip(*shown))
        limits = self.limit.tables() if self.limit else ()
        tables = [
            self.signal_table(),
            *(spectrum.table(name) for name, spectrum in self.unfolded.items()),
            yields,
            *limits,
            Table(self.impact_table()[: MOST_ROWS + 1]),
            self.discovery_table(),
        ]
        return [table for table in tables if len(table) > 1]
