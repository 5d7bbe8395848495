"""Leaving out the systematics that hardly move a sample."""

import dataclasses
from collections.abc import Mapping
from typing import TypeVar

import numpy as np

from fakemodel.analysis.histograms.records import Factors, Pruned, RegionHistograms, SampleHistograms
from fakemodel.model.description import FAKES

Value = TypeVar("Value")


def _small_factors(factors: Factors, share: float) -> list[str]:
    return [name for name, sides in factors.items() if np.abs(np.array(sides) - 1).max() < share]


def _small_changes(sample: SampleHistograms, share: float) -> list[str]:
    """What it adds to the loose events counts too, as that is subtracted from the fakes."""
    tight = np.abs(sample.yields)
    enough = np.maximum(share * np.array([tight, tight, np.maximum(tight, np.abs(sample.weighted))]), 1e-300)
    return [name for name, change in sample.changes.items() if (np.abs(change.sums) < enough).all()]


def _without(table: Mapping[str, Value], names: list[str]) -> dict[str, Value]:
    return {name: value for name, value in table.items() if name not in names}


def pruned(region: RegionHistograms, share: float) -> tuple[RegionHistograms, list[Pruned]]:
    """Without what moves no bin of a sample by that ``share``."""
    small = {FAKES: _small_factors(region.nonclosures, share)}
    samples = {}
    for name, sample in region.samples.items():
        small[name] = names = [*_small_factors(sample.factors, share), *_small_changes(sample, share)]
        samples[name] = dataclasses.replace(
            sample,
            factors=_without(sample.factors, names),
            changes=_without(sample.changes, names),
            varied_events=_without(sample.varied_events, names),
        )
    left_out = [Pruned(key, sample, region.plan.name) for sample, names in small.items() for key in names]
    kept = dataclasses.replace(
        region, samples=samples, nonclosures=_without(region.nonclosures, small[FAKES])
    )
    return kept, [] if region.plan.parent else left_out
