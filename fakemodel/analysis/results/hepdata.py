"""The results as a submission to HEPData."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import yaml

from fakemodel.analysis.results.regions import STAGES, RegionResult, Yield
from fakemodel.analysis.results.run_result import RunResult
from fakemodel.analysis.results.tables import BANDS, limits_of
from fakemodel.inference.results import cls_row
from fakemodel.support.json_documents import Json
from fakemodel.support.wording import safe_names


class _Table(NamedTuple):
    name: str
    description: str
    independent: list[Json]
    dependent: list[Json]


def _value(value: Any, error: float | None = None) -> Json:
    """HEPData writes a missing number as a dash, and refuses an error of 0."""
    if value is None or (isinstance(value, float) and not math.isfinite(value)):
        return {"value": "-"}
    entry: Json = {"value": str(value) if isinstance(value, str) else value}
    return entry | ({"errors": [{"symerror": error, "label": "total"}]} if error else {})


def _column(name: str, values: Sequence[Any]) -> Json:
    return {
        "header": {"name": str(name)},
        "values": [own if isinstance(own, dict) else _value(own) for own in values],
    }


def _names(title: str, names: Sequence[str]) -> Json:
    """HEPData takes text such as 100-200 for a range, unless it has other words."""
    return _column(title, [f"{title} {name}" if name[:1] in "+-.0123456789" else name for name in names])


def _bins(region: RegionResult) -> Json:
    if not any(map(math.isfinite, region.edges)):
        return _column("bin", ["all events"])
    spans = [{"low": low, "high": high} for low, high in itertools.pairwise(region.edges)]
    return _column(region.axis_label or region.variable or "bin", spans)


def _yields(title: str, stage: str, own: Yield) -> Json:
    values = [_value(value, error) for value, error in zip(own.value, own.error)]
    return _column(title, values) | {"qualifiers": [{"name": "stage", "value": stage.replace("_", " ")}]}


def _region(name: str, region: RegionResult) -> _Table:
    columns = [] if region.data is None else [_column("data", region.data)]
    for stage in STAGES:
        for title, entry in [("total background", region.background), *region.entries()]:
            if own := getattr(entry, stage):
                columns.append(_yields(title, stage, own))
    description = f"Events in {region.label or name}, with the total uncertainty of each prediction."
    return _Table(f"yields_{name}", description, [_bins(region)], columns)


def _of_fit(result: RunResult) -> Iterator[_Table]:
    if result.parameters and not result.is_blind:
        values = [
            {
                "value": own.value,
                "errors": [{"asymerror": {"minus": -own.down, "plus": own.up}, "label": "total"}],
            }
            for own in result.parameters.values()
        ]
        names = _names("parameter", list(map(result.title, result.parameters)))
        yield _Table(
            "parameters", "The best fit, with 68% profile intervals.", [names], [_column("value", values)]
        )
    if own := result.significance:
        sigmas = _column("significance", [own.observed, own.expected])
        yield _Table(
            "significance", "In standard deviations.", [_column("kind", ["observed", "expected"])], [sigmas]
        )
    if result.impacts:
        names, sizes = (
            _names("source", list(map(result.title, result.impacts))),
            list(result.impacts.values()),
        )
        yield _Table(
            "impacts",
            "The uncertainty of the signal strength, by source.",
            [names],
            [_column("impact", sizes)],
        )


def _limit_columns(rows: Sequence[Sequence[float]]) -> list[Json]:
    return [_column(name.replace("_", " "), column) for name, column in zip(("observed", *BANDS), zip(*rows))]


def _of_limits(result: RunResult) -> Iterator[_Table]:
    if limits := limits_of(result):
        rows = [cls_row(own) for own in limits.values()]
        signals = [_names("signal", list(limits))]
        if (grid := result.exclusion) and grid.points.keys() == limits.keys():
            signals += [_column(label, own) for label, own in zip(grid.labels, zip(*grid.points.values()))]
        yield _Table("limits", "CLs upper limits on the signal strength.", signals, _limit_columns(rows))
    if found := list(result.discovery.values()):
        counts = [
            _column("events", [own.events for own in found]),
            _column("background", [_value(own.background, own.background_error) for own in found]),
            _column("p0", [own.p0 for own in found]),
            *_limit_columns([(own.limit.observed, *own.limit.expected) for own in found]),
            _column("observed in fb", [own.limit_fb.observed if own.limit_fb else None for own in found]),
        ]
        regions = [_names("region", list(result.discovery))]
        yield _Table("discovery", "CLs upper limits on the events of any signal.", regions, counts)
    if (grid := result.exclusion) and len(grid.labels) == 2:
        for name, lines in zip(("observed", *BANDS), (grid.observed, *grid.bands)):
            for i, line in enumerate(lines or ()):
                x, y = (_column(label, own) for label, own in zip(grid.labels, zip(*line)))
                yield _Table(f"contour_{name}_{i + 1}", "A line on which the limit on mu is 1.", [x], [y])


def hepdata_files(result: RunResult) -> dict[str, str]:
    """The text of each file, by its name."""
    tables = [*_of_fit(result), *_of_limits(result)]
    for name, region in result.regions.items():
        tables.append(_region(name, region))
        tables += [_region(f"{name} {key}", own) for key, own in region.distributions.items()]
    comment = " ".join(["Written by fakemodel.", *(f"Warning: {text}." for text in result.warnings)])
    documents: list[Json] = [{"comment": comment}]
    files: dict[str, str] = {}
    for table in tables:
        (stem,) = safe_names([table.name[:56]], [name.removesuffix(".yaml") for name in files]).values()
        content = {"independent_variables": table.independent, "dependent_variables": table.dependent}
        files[f"{stem}.yaml"] = yaml.safe_dump(content, sort_keys=False)
        documents.append(
            {"name": stem, "description": table.description, "keywords": [], "data_file": f"{stem}.yaml"}
        )
    return files | {"submission.yaml": yaml.safe_dump_all(documents, sort_keys=False)}
