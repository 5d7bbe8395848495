"""The yields of a region, as a result."""

import dataclasses
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import numpy as np

from fakemodel.analysis.gathering.records import RegionCounts
from fakemodel.analysis.plan import FAKES, FLIPS
from fakemodel.analysis.predictions.regions import Predictions, Stages
from fakemodel.analysis.predictions.validation import significance
from fakemodel.analysis.predictions.yields import Yields
from fakemodel.analysis.results.labels import Label, label_or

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
    ``None`` in a blind region. ``groups`` are the sums of the samples of each group."""

    role: str
    selection: str
    variable: str | None
    edges: tuple[float, ...]
    data: tuple[int, ...] | None
    samples: Mapping[str, SampleResult]
    background: Total
    pulls: ByBin | None
    label: str | None = None
    axis_label: str | None = None
    groups: Mapping[str, SampleResult] = field(default_factory=dict)
    distributions: Mapping[str, "RegionResult"] = field(default_factory=dict)

    @property
    def bin_names(self) -> list[str]:
        return [f"[{low:g}, {high:g})" for low, high in zip(self.edges, self.edges[1:])]

    def entries(self) -> list[tuple[str, SampleResult]]:
        """What figures and tables show, each with its title: the groups, and the samples that have none."""
        found: dict[tuple[str, str], tuple[str, SampleResult]] = {}
        for name, sample in self.samples.items():
            if sample.group:
                found["group", sample.group] = Label(sample.group), self.groups[sample.group]
            else:
                found["sample", name] = label_or(sample.label, name), sample
        return list(found.values())


def _sides(nominal: Yield, changes: Mapping[str, np.ndarray]) -> dict[str, Sides]:
    return {name: Sides(*map(tuple, (own + nominal.value).tolist())) for name, own in changes.items()}


class RegionResults:
    """``labels`` are those of the fakes and the flips, and ``groups`` those of the systematics that have one."""

    def __init__(
        self, predictions: Predictions, labels: Mapping[str, str], groups: Mapping[str, str]
    ) -> None:
        self._predictions, self._labels, self._groups = predictions, labels, groups
        self._samples = {sample.name: sample for sample in predictions.plan.samples}

    def _of_samples(self, names: list[str], role: str, stages: Stages) -> SampleResult:
        is_fitted = role != "signal" or names == self._predictions.compiled.signals[:1]
        alone = stages.background_only if role != "signal" else None
        return SampleResult(
            role,
            prefit=Yield.of(stages.prefit, names),
            postfit=Yield.of(stages.postfit, names) if is_fitted else None,
            variations={},
            background_only=Yield.of(alone, names) if alone else None,
        )

    def _sample(self, name: str, counts: RegionCounts, stages: Stages) -> SampleResult:
        own = counts.samples.get(name)
        found = self._of_samples([name], own.role if own else FAKES, stages)
        unsmoothed = (
            {key: change.unsmoothed for key, change in own.changes.items() if change.is_smoothed}
            if own
            else {}
        )
        found = dataclasses.replace(
            found,
            variations=_sides(found.prefit, stages.prefit.variations.get(name, {})),
            unsmoothed=_sides(found.prefit, unsmoothed),
        )
        if name in (FAKES, FLIPS):
            return dataclasses.replace(found, label=self._labels.get(name))
        given = self._samples[name]
        return dataclasses.replace(found, label=given.label, colour=given.colour, group=given.group)

    def _total(self, stages: Stages) -> Total:
        backgrounds, variances = self._predictions.backgrounds, dict[str, float]()
        for source, variance in stages.prefit.variances(backgrounds).items():
            line = self._groups.get(source, source)
            variances[line] = variances.get(line, 0) + float(variance[-1])
        together = self._of_samples(backgrounds, "background", stages)
        assert together.postfit
        errors = {line: variance**0.5 for line, variance in variances.items()}
        return Total(together.prefit, together.postfit, errors, together.background_only)

    def _region(self, counts: RegionCounts, stages: Stages) -> RegionResult:
        plan, names = counts.plan, list(counts.samples)
        if self._predictions.plan.has_fakes:
            names.append(FAKES)
        samples, groups = {name: self._sample(name, counts, stages) for name in names}, {}
        for group in dict.fromkeys(sample.group for sample in samples.values() if sample.group):
            members = [name for name, sample in samples.items() if sample.group == group]
            colour = next((samples[name].colour for name in members if samples[name].colour), None)
            groups[group] = dataclasses.replace(
                self._of_samples(members, "background", stages), colour=colour
            )
        total, data = self._total(stages), counts.tight_data
        pulls = significance(data, np.array(total.postfit.value), np.array(total.postfit.error))
        return RegionResult(
            role=plan.role,
            selection=plan.selection.text,
            variable=plan.variable,
            edges=tuple(plan.edges),
            data=None if plan.blind else tuple(map(round, data.tolist())),
            samples=samples,
            background=total,
            pulls=None if plan.blind else tuple(pulls.tolist()),
            label=plan.label,
            axis_label=plan.axis_label,
            groups=groups,
        )

    def of(self, stages: Mapping[str, Stages]) -> dict[str, RegionResult]:
        found: dict[str, RegionResult] = {}
        for name, counts in self._predictions.counts.items():
            result, parent = self._region(counts, stages[name]), counts.plan.parent
            if parent:
                own = {name.removeprefix(f"{parent}/"): dataclasses.replace(result, role=found[parent].role)}
                found[parent] = dataclasses.replace(
                    found[parent], distributions={**found[parent].distributions, **own}
                )
            else:
                found[name] = result
        return found
