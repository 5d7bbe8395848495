"""The yields of a region, as a result."""

import dataclasses
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import numpy as np

from fakemodel.objects.axes import Axis, bin_names
from fakemodel.results.outline import Outline, RegionOutline
from fakemodel.results.predictions.stages import Stages
from fakemodel.results.predictions.validation import significance
from fakemodel.results.predictions.yields import Yields
from fakemodel.support.labels import Label, label_or

ByBin = tuple[float, ...]
STAGES = Stages._fields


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
    """``postfit`` is ``None`` for a signal that was not in the fit. ``background_only`` is after a fit of the control
    regions alone; it is ``None`` for a signal, and where they do not measure a free normalisation of the region.
    ``unsmoothed`` has the smoothed variations as they were counted."""

    role: str
    prefit: Yield
    postfit: Yield | None
    variations: Mapping[str, Sides]
    background_only: Yield | None = None
    unsmoothed: Mapping[str, Sides] = field(default_factory=dict)
    label: str | None = None
    colour: str | None = None
    group: str | None = None


@dataclass(frozen=True)
class Total:
    """The sum of the backgrounds. ``uncertainties`` are those of ``prefit.sum``, by source or by its group."""

    prefit: Yield
    postfit: Yield
    uncertainties: Mapping[str, float]
    background_only: Yield | None = None


@dataclass(frozen=True)
class RegionResult:
    """``pulls`` are the significances of the data against the postfit background. They and ``data`` are
    ``None`` in a blind region. ``groups`` are the sums of the samples of each group. In a measurement, ``total`` is the
    background with the signals, and the pulls are against that."""

    role: str
    selection: str
    variable: str | None
    edges: tuple[float, ...]
    data: tuple[float, ...] | None
    samples: Mapping[str, SampleResult]
    background: Total
    pulls: ByBin | None
    label: str | None = None
    axis_label: str | None = None
    groups: Mapping[str, SampleResult] = field(default_factory=dict)
    distributions: Mapping[str, "RegionResult"] = field(default_factory=dict)
    total: Total | None = None
    axes: tuple[Axis, ...] = ()  # of unrolled bins, whose ``edges`` only number them

    @property
    def prediction(self) -> Total:
        """What the data are compared with."""
        return self.total or self.background

    @property
    def bin_names(self) -> list[str]:
        return bin_names(*(axis.edges for axis in self.axes)) if self.axes else bin_names(self.edges)

    def entries(self) -> list[tuple[str, SampleResult]]:
        """What figures and tables show, each with its title: the groups, and the samples that have none."""
        found: dict[tuple[str, str], tuple[str, SampleResult]] = {}
        for name, sample in self.samples.items():
            if sample.group:
                found["group", sample.group] = Label(sample.group), self.groups[sample.group]
            else:
                found["sample", name] = label_or(sample.label, name), sample
        return list(found.values())


def sides_around(nominal: Yield, changes: Mapping[str, np.ndarray]) -> dict[str, Sides]:
    return {name: Sides(*map(tuple, (change + nominal.value).tolist())) for name, change in changes.items()}


def _of_samples(outline: Outline, names: list[str], role: str, stages: Stages) -> SampleResult:
    alone = stages.background_only if role != "signal" or outline.setup.is_measurement else None
    return SampleResult(
        role,
        prefit=Yield.of(stages.prefit, names),
        postfit=Yield.of(stages.postfit, names) if outline.idle_signals.isdisjoint(names) else None,
        variations={},
        background_only=Yield.of(alone, names) if alone else None,
    )


def _sample(outline: Outline, name: str, stages: Stages) -> SampleResult:
    given = outline.samples[name]
    found = _of_samples(outline, [name], str(given.role), stages)
    variations = sides_around(found.prefit, stages.prefit.variations.get(name, {}))
    return dataclasses.replace(
        found, variations=variations, label=given.label, colour=given.colour, group=given.group
    )


def _total(outline: Outline, samples: list[str], stages: Stages) -> Total:
    variances: dict[str, float] = {}
    for source, variance in stages.prefit.variances(samples).items():
        line = outline.line_of(source)
        variances[line] = variances.get(line, 0) + float(variance[-1])
    together = _of_samples(outline, samples, "background", stages)
    assert together.postfit
    errors = {line: variance**0.5 for line, variance in variances.items()}
    return Total(together.prefit, together.postfit, errors, together.background_only)


def _region(outline: Outline, region: RegionOutline, stages: Stages) -> RegionResult:
    samples = {name: _sample(outline, name, stages) for name in outline.samples}
    groups = {}
    for group in dict.fromkeys(sample.group for sample in samples.values() if sample.group):
        members = [name for name, sample in samples.items() if sample.group == group]
        colour = next((samples[name].colour for name in members if samples[name].colour), None)
        role = "signal" if all(samples[name].role == "signal" for name in members) else "background"
        groups[group] = dataclasses.replace(_of_samples(outline, members, role, stages), colour=colour)
    background = _total(outline, outline.backgrounds, stages)
    total = _total(outline, outline.predicted, stages) if outline.setup.is_measurement else None
    postfit = (total or background).postfit
    pulls = significance(region.tight_data, np.array(postfit.value), np.array(postfit.error))
    data = tuple(int(events) if events.is_integer() else events for events in region.tight_data.tolist())
    given = region.description
    return RegionResult(
        role=outline.regions[region.parent].role if region.parent else region.role,
        selection=str(given.selection),
        variable=given.variable,
        edges=tuple(given.edges or ()),
        data=None if region.is_blind else data,
        samples=samples,
        background=background,
        total=total,
        pulls=None if region.is_blind else tuple(pulls.tolist()),
        label=given.label,
        axis_label=given.axis_label,
        groups=groups,
        axes=tuple(given.axes),
    )


def nested(outline: Outline, results: Mapping[str, RegionResult]) -> dict[str, RegionResult]:
    """With each distribution within the region that it shows."""
    found = {}
    for name in (name for name, region in outline.regions.items() if not region.parent):
        shown = [other for other, region in outline.regions.items() if region.parent == name]
        distributions = {other.removeprefix(f"{name}/"): results[other] for other in shown}
        found[name] = dataclasses.replace(results[name], distributions=distributions)
    return found


def region_results(outline: Outline, stages: Mapping[str, Stages]) -> dict[str, RegionResult]:
    """Of every region and distribution."""
    return {name: _region(outline, region, stages[name]) for name, region in outline.regions.items()}
