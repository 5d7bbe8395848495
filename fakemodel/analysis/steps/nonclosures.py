"""Non-closures whose size is measured: in a validation region, or in a simulation."""

import dataclasses
from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fakemodel.analysis.compiling import compile_plan
from fakemodel.analysis.histograms.records import Histograms, RegionHistograms
from fakemodel.analysis.loose_events import own_loose_events
from fakemodel.analysis.plan import Plan, Systematic
from fakemodel.analysis.steps.discrepancy import Discrepancy, miss_between, miss_of
from fakemodel.errors import InputError
from fakemodel.model import made_up
from fakemodel.model.description import FAKES
from fakemodel.model.parameters import Note
from fakemodel.results.predictions.predictor import Predictor
from fakemodel.results.predictions.shared import Shared
from fakemodel.support.arrays import Array
from fakemodel.support.records import log
from fakemodel.support.wording import quote

LEAST_FACTOR = 0.1


class Closure(NamedTuple):
    """By bin: a simulation's events whose objects are all tight, and what its other events predict of them."""

    tight: Array
    tight_errors: Array
    predicted: Array
    predicted_errors: Array

    def miss(self) -> Discrepancy | None:
        if not self.predicted.sum() > 0:
            return None
        variances = self.tight_errors**2 + self.predicted_errors**2
        return miss_between(
            self.tight - self.predicted, np.append(variances, variances.sum()), self.predicted
        )


def closure_in(region: RegionHistograms, sample: str, histograms: Histograms) -> Closure:
    counts = region.closure_samples[sample]
    events, prediction = counts.events, own_loose_events(counts, region.selection, histograms.items)
    cells, _, weights, squares, *_ = events.where(
        events.cells.passes(region.selection) & (events.cells.n_loose == 0)
    )
    tight, variances = (
        np.bincount(cells.bin, own, region.plan.size).astype(float) for own in (weights, squares)
    )
    return Closure(tight, np.sqrt(variances), prediction.nominal.weighted, prediction.stat)


def _factors(
    name: str, region: RegionHistograms, miss: Discrepancy, sign: float
) -> Iterator[tuple[str, tuple[Any, Any]]]:
    """Where the bins do not miss alike, each gets a parameter of its own too."""
    yield name, (max(1 + sign * miss.size, LEAST_FACTOR), max(1 - sign * miss.size, LEAST_FACTOR))
    for b, size in enumerate(miss.scatter * np.eye(region.plan.size) if miss.scatter else ()):
        yield made_up.of_one_bin(name, region.plan.name, b), (1 + size, np.maximum(1 - size, LEAST_FACTOR))


class MeasuredNonclosures:
    """``histograms`` has them, and their warnings."""

    def __init__(self, plan: Plan, histograms: Histograms, method: str) -> None:
        self._plan, self._before, self._method = plan, histograms, method
        self._warnings: list[str] = []
        notes = dict(histograms.notes)
        regions = list(histograms.regions)
        for entry in (entry for entry in plan.systematics if entry.measured_in):
            is_simulated = entry.measured_in in regions[0].closure_samples
            misses = self._in_simulation(entry) if is_simulated else self._in_data(entry)
            for i, region in enumerate(regions):
                if entry.acts_on(FAKES, region.plan):
                    miss = misses[region.plan.declared_name]
                    sign = -1 if is_simulated and miss.common < 0 else 1  # so that regions move as they miss
                    factors = dict(_factors(entry.name, region, miss, sign))
                    regions[i] = dataclasses.replace(region, nonclosures={**region.nonclosures, **factors})
                    notes |= {name: Note(part_of=entry.name) for name in factors if name != entry.name}
        warnings = [*histograms.warnings, *self._warnings]
        self.histograms = dataclasses.replace(histograms, regions=regions, notes=notes, warnings=warnings)

    @cached_property
    def _predictor(self) -> Predictor:
        return Predictor(compile_plan(self._plan, self._before), self._method)

    @cached_property
    def _normalised(self) -> Shared:
        """Only control regions normalise the other samples, so unblinding changes no non-closure."""
        return self._predictor.after(self._predictor.control_fit())

    def _tell(self, text: str, miss: Discrepancy) -> None:
        if 1 - miss.size < LEAST_FACTOR:
            self._warnings.append(
                f"{text}. Its lower side stops at a factor of {LEAST_FACTOR:g}; check the maps"
            )
        elif miss.scatter:
            self._warnings.append(
                f"{text}. So each bin gets that as a non-closure of its own too; check the maps"
            )
        else:
            log.info(text)

    def _in_data(self, entry: Systematic) -> dict[str, Discrepancy]:
        predictor, region = self._predictor, str(entry.measured_in)
        outline = predictor.outline
        yields = predictor.extrapolated(outline.regions[region], self._normalised)
        if not yields.closing_fakes.sum() > 1e-9:
            raise InputError(
                f"systematic {quote(entry.name)}: region {quote(region)} has no fakes to measure it with"
            )
        miss = miss_of(outline.regions[region].tight_data, yields, outline.predicted)
        self._tell(f"{quote(entry.name)} is {miss.size:.1%}: in {quote(region)} the data {miss}", miss)
        return dict.fromkeys(outline.regions, miss)

    def _in_simulation(self, entry: Systematic) -> dict[str, Discrepancy]:
        sample, found = str(entry.measured_in), {}
        for region in self._before.regions:
            if entry.acts_on(FAKES, region.plan) and not region.plan.parent:
                name, miss = region.plan.name, closure_in(region, sample, self._before).miss()
                if not miss:
                    raise InputError(
                        f"systematic {quote(entry.name)}: {quote(sample)} predicts no fakes in region {quote(name)}; "
                        "list the regions that it can measure"
                    )
                where = f"{quote(entry.name)} is {miss.size:.1%} in {quote(name)}"
                self._tell(f"{where}: the tight events of {quote(sample)} {miss}", miss)
                found[name] = miss
        return found
