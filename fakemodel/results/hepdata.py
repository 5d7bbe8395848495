"""The results as a submission to HEPData."""

import dataclasses
import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import yaml

from fakemodel.inference.results import cls_row
from fakemodel.results.parameters import Interval
from fakemodel.results.regions import STAGES, RegionResult
from fakemodel.results.run_result import RunResult
from fakemodel.results.tables import BANDS, limits_of, ranking_rows
from fakemodel.results.unfolded import Unfolded
from fakemodel.support.json_documents import Json
from fakemodel.support.tables import BinEdges, Heading, Table, number
from fakemodel.support.wording import safe_names


class _Entry(NamedTuple):
    name: str
    description: str
    table: Table
    independent: int = 1  # of its columns


Column = tuple[str, Iterable[Any]]


def _names(title: str, names: Iterable[str]) -> Column:
    """HEPData takes text such as 100-200 for a range, unless it has other words."""
    return title, [f"{title} {name}" if name[:1] in "+-.0123456789" else name for name in names]


def _bins(region: RegionResult) -> Column:
    if not any(map(math.isfinite, region.edges)):
        return "bin", ["all events"]
    return region.axis_label or region.variable or "bin", itertools.starmap(
        BinEdges, itertools.pairwise(region.edges)
    )


def _region(name: str, region: RegionResult) -> _Entry:
    columns = (
        [_bins(region)]
        if region.data is None
        else [_bins(region), (Heading.of("data", stage="observed"), region.data)]
    )
    totals = [("total", region.total)] if region.total else []
    for stage in STAGES:
        for title, entry in [("total background", region.background), *totals, *region.entries()]:
            if yields := getattr(entry, stage):
                heading = Heading.of(title, stage=stage.replace("_", " "))
                columns.append((heading, map(number, yields.value, yields.error)))
    description = f"Events in {region.label or name}, with the total uncertainty of each prediction."
    return _Entry(f"yields_{name}", description, Table.of_columns(*columns))


def _of_fit(result: RunResult) -> Iterator[_Entry]:
    if result.parameters and not result.is_blind:
        names = _names("parameter", map(result.title, result.parameters))
        table = Table.of_columns(names, ("value", map(str, result.parameters.values())))
        yield _Entry("parameters", "The best fit, with 68% profile intervals.", table)
    if sigmas := result.significance:
        table = Table(
            [["kind", "significance"], ["observed", sigmas.observed], ["expected", sigmas.expected]]
        )
        yield _Entry("significance", "In standard deviations.", table)
    if result.impacts:
        names = _names("source", map(result.title, result.impacts))
        table = Table.of_columns(names, ("impact", result.impacts.values()))
        yield _Entry("impacts", "The uncertainty of the signal strength, by source.", table)


def _of_unfolding(name: str, unfolded: Unfolded) -> Iterator[_Entry]:
    variable = unfolded.axis_label or "truth"
    bins = list(itertools.starmap(BinEdges, itertools.pairwise(unfolded.edges)))
    for unit, spectrum in (("events", unfolded), ("fb", unfolded.fb), ("share", unfolded.normalised)):
        if spectrum:
            measured = map(str, map(Interval, spectrum.value, spectrum.down, spectrum.up))
            table = Table.of_columns(
                (variable, bins),
                (f"measured [{unit}]", measured),
                (f"predicted [{unit}]", spectrum.predicted),
            )
            yield _Entry(
                f"unfolded_{unit}_{name}",
                f"The spectrum of {name} in each bin of its truth, with 68% profile intervals.",
                table,
            )
            pairs = (
                [*pair, x]
                for pair, x in zip(itertools.product(bins, bins), np.ravel(spectrum.covariance).tolist())
            )
            table = Table([[variable, f"{variable}, second", "covariance"], *pairs])
            yield _Entry(f"covariance_{unit}_{name}", f"The covariance of that spectrum in {unit}.", table, 2)
    cells = zip(
        itertools.product(bins, _names("bin", unfolded.seen_bins)[1]), np.ravel(unfolded.migration).tolist()
    )
    table = Table([[variable, "fitted bin", "share"], *([*pair, share] for pair, share in cells)])
    yield _Entry(
        f"migration_{name}", "The share of each bin of the truth that is seen in each fitted bin.", table, 2
    )


def _of_measurement(result: RunResult) -> Iterator[_Entry]:
    for name, unfolded in result.unfolded.items():
        yield from _of_unfolding(name, unfolded)
    for name, scan in result.scans.items():
        table = Table.of_columns(
            (result.title(name), scan.values),
            ("delta NLL", scan.delta_nll),
            ("statistics only", scan.statistics_only or ()),
        )
        yield _Entry(f"scan_{name}", "The profile likelihood, with the systematics and without.", table)
    for plane in result.contours:
        for level, lines in plane.contours.items():
            for i, line in enumerate(lines, 1):
                name = "contour_{}_{}_{}_{}".format(level, i, *plane.parameter)
                yield _Entry(
                    name,
                    f"A line of the {level}% contour.",
                    Table([map(result.title, plane.parameter), *line]),
                )
    if result.pois and (found := result.correlations):
        cells = zip(
            itertools.product(_names("parameter", found.names)[1], repeat=2), np.ravel(found.matrix).tolist()
        )
        table = Table(
            [["parameter", "second parameter", "correlation"], *([*pair, rho] for pair, rho in cells)]
        )
        yield _Entry("correlations", "Of the POIs and the leading other parameters.", table, 2)


def _limit_columns(rows: Iterable[Sequence[float]]) -> list[Column]:
    return [(name.replace("_", " "), column) for name, column in zip(("observed", *BANDS), zip(*rows))]


def _at_level(entry: _Entry, cl: float) -> _Entry:
    """HEPData lays a qualifier over the columns from the left, so each of them gets it."""
    level, header = f"{100 * cl:g}%", entry.table[0]
    header[entry.independent :] = [Heading.of(title, CL=level) for title in header[entry.independent :]]
    return entry._replace(description=f"{entry.description} The confidence level is {level}.")


def _of_limits(result: RunResult) -> Iterator[_Entry]:
    grid = result.exclusion
    if limits := limits_of(result):
        signals = [_names("signal", limits)]
        if grid and grid.points.keys() == limits.keys():
            signals += zip(grid.labels, zip(*grid.points.values()))
        table = Table.of_columns(*signals, *_limit_columns(map(cls_row, limits.values())))
        yield _Entry("limits", "CLs upper limits on the signal strength.", table, len(signals))
    if regions := list(result.discovery.values()):
        table = Table.of_columns(
            _names("region", result.discovery),
            ("events", [region.events for region in regions]),
            ("background", [number(region.background, region.background_error) for region in regions]),
            ("p0", [region.p0 for region in regions]),
            *_limit_columns((region.limit.observed, *region.limit.expected) for region in regions),
            ("observed in fb", [region.limit_fb.observed if region.limit_fb else None for region in regions]),
        )
        yield _Entry("discovery", "CLs upper limits on the events of any signal.", table)
    if grid and len(grid.labels) == 2:
        for name, lines in zip(("observed", *BANDS), (grid.observed, *grid.bands)):
            for i, line in enumerate(lines or (), 1):
                yield _Entry(
                    f"contour_{name}_{i}",
                    "A line on which the limit on mu is 1.",
                    Table([grid.labels, *line]),
                )


def hepdata_files(result: RunResult, cl: float) -> dict[str, str]:
    """The text of each file, by its name. ``cl`` is that of the limits."""
    entries = [*_of_fit(result), *(_at_level(entry, cl) for entry in _of_limits(result))]
    if not result.is_blind:
        entries += _of_measurement(result)
    if ranked := [pull for pull in result.ranking if pull.impact]:
        table = Table(row for row in ranking_rows(dataclasses.replace(result, ranking=tuple(ranked))))
        table = Table.of_columns(
            _names("parameter", (pull.name for pull in ranked)),
            *((title.replace("_", " "), cells) for title, *cells in list(zip(*table))[1:]),
        )
        entries.append(
            _Entry("ranking", f"The shifts of {result.poi} when a parameter is held one error away.", table)
        )
    for name, region in result.regions.items():
        entries.append(_region(name, region))
        entries += [_region(f"{name} {key}", shown) for key, shown in region.distributions.items()]
    comment = " ".join(["Written by fakemodel.", *(f"Warning: {text}." for text in result.warnings)])
    documents: list[Json] = [{"comment": comment}]
    files: dict[str, str] = {}
    for entry in entries:
        (stem,) = safe_names([entry.name[:56]], [name.removesuffix(".yaml") for name in files]).values()
        files[f"{stem}.yaml"] = yaml.safe_dump(entry.table.hepdata(entry.independent), sort_keys=False)
        documents.append(
            {"name": stem, "description": entry.description, "keywords": [], "data_file": f"{stem}.yaml"}
        )
    return files | {"submission.yaml": yaml.safe_dump_all(documents, sort_keys=False)}
