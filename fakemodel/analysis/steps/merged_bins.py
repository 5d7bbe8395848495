"""Bins that are chosen by merging finer ones. The choice never looks at the tight data."""

import dataclasses
import math
from collections.abc import Mapping

import numpy as np

from fakemodel.analysis.counting.counts import FileCounts
from fakemodel.analysis.file.size import check_plan_size
from fakemodel.analysis.histograms.rebinning import rebinned
from fakemodel.analysis.histograms.records import Histograms, RegionHistograms
from fakemodel.analysis.histograms.regions import gather
from fakemodel.analysis.loose_events import efficiencies_of
from fakemodel.analysis.plan import EntryError, Files, Merging, Plan
from fakemodel.objects.fake_factors import fake_factor, fake_factor_weights, passes_if_tight
from fakemodel.support.arrays import Array, ratio


def _expected(region: RegionHistograms, histograms: Histograms) -> Array:
    """(3, bins): all signals, the background with its fakes, and the variance of that."""
    signal, background, variance = found = np.zeros((3, region.plan.size))
    for sample in region.samples.values():
        signal += sample.yields * (sample.role == "signal")
        background += sample.yields * (sample.role != "signal")
        variance += sample.errors**2 * (sample.role != "signal")
    if histograms.categories:
        cells = region.data.cells
        loose = region.data.where(passes_if_tight(cells, region.selection) & ~cells.passes(region.selection))
        weights = fake_factor_weights(loose.cells, fake_factor(efficiencies_of(histograms.items)[:, 1]))
        background += np.bincount(loose.cells.bin, loose.events * weights, len(signal))
        background -= sum(
            sample.weighted for sample in region.samples.values() if sample.role == "background"
        )
        variance += np.bincount(loose.cells.bin, loose.events * weights**2, len(signal))
    return found


def first_bins(rule: Merging, signal: Array, background: Array, variance: Array) -> list[int]:
    """Of each merged bin, the first fine one. What is left at the end joins its neighbour if it lacks the precision."""
    shares = rule.signal * ratio(signal, signal.sum()) + rule.background * ratio(background, background.sum())
    needed = 1 - 1e-9 if rule.signal or rule.background else 0
    starts, share, events, squares = [], 0.0, 0.0, 0.0
    for b in reversed(range(len(signal))):
        share, events, squares = share + shares[b], events + background[b], squares + variance[b]
        is_precise = events > 0 and math.sqrt(squares) < rule.error * events
        if is_precise and (share >= needed or b == 0):
            starts.append(b)
            share = events = squares = 0.0
    return [0, *starts[-2::-1]]


def with_merged_bins(plan: Plan, counts: Mapping[Files, FileCounts]) -> tuple[Plan, dict[Files, FileCounts]]:
    counts = dict(counts)
    if not any(region.merge for region in plan.regions):
        return plan, counts
    nominal, regions = gather(dataclasses.replace(plan, systematics=(), prune=0.0), counts), []
    for fine in nominal.regions:
        region = fine.plan
        if region.merge:
            signal, background, variance = _expected(fine, nominal)
            if not background.sum() > 0 or (region.merge.signal and not signal.sum() > 0):
                lacking = "signal" if background.sum() > 0 else "background"
                raise EntryError(
                    f"its bins cannot be merged, since it has no {lacking}", "regions", region.name
                )
            starts = first_bins(region.merge, signal, background, variance)
            new_bins = np.searchsorted(starts, np.arange(region.size), side="right") - 1
            counts = {files: rebinned(own, region.name, new_bins) for files, own in counts.items()}
            region = dataclasses.replace(region, edges=[region.edges[b] for b in (*starts, -1)], merge=None)
        regions.append(region)
    plan = dataclasses.replace(plan, regions=regions)
    check_plan_size(plan)
    return plan, counts
