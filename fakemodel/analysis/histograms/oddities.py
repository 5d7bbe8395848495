"""Warnings about counts that can hardly be meant."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from fakemodel.analysis.counting.counts import FileCounts, summed
from fakemodel.analysis.counting.sums import TIGHT
from fakemodel.analysis.histograms.records import RegionHistograms
from fakemodel.analysis.plan import Files, Plan
from fakemodel.model.description import FAKES
from fakemodel.support.arrays import Array
from fakemodel.support.wording import listing, quote

ABSURD_FACTOR = 10


def _factors_on_total(sample: str, regions: Sequence[RegionHistograms]) -> dict[str, Array]:
    """By systematic, the sample's yield in all regions at +1 and -1 sigma, over the nominal one."""
    parts = [region.samples[sample] for region in regions if not region.plan.parent]
    total = sum(np.abs(part.yields).sum() for part in parts)
    found: dict[str, Array] = {}
    for part in parts if total else ():
        changes = {name: change.sums[:, TIGHT].sum(axis=1) for name, change in part.changes.items()}
        changes |= {name: np.subtract(sides, 1) * part.yields.sum() for name, sides in part.factors.items()}
        for name, change in changes.items():
            found[name] = found.get(name, 1.0) + change / total
    return found


def _advice(plan: Plan, systematic: str) -> str:
    for files in plan.all_files:
        for variation in files.variations.values():
            if variation.systematic == systematic and isinstance(variation.sum_of_weights, dict):
                return (
                    "check its sum_of_weights. One that is a ratio to the nominal sum, as NanoAOD's LHEScaleSumw and "
                    'LHEPdfSumw are, needs "relative: true"'
                )
    return "a factor or a member of a set must be a ratio to the nominal weight, and not a whole weight or a percentage"


def absurd_variations(plan: Plan, regions: Sequence[RegionHistograms]) -> Iterator[str]:
    worst: dict[str, tuple[float, str]] = {}
    for sample in regions[0].samples:
        for name, factors in _factors_on_total(sample, regions).items():
            worst[name] = max(worst.get(name, (0.0, "")), (float(np.abs(factors).max()), sample))
    for region in (region for region in regions if not region.plan.parent):
        for name, sides in region.nonclosures.items():
            worst[name] = max(worst.get(name, (0.0, "")), (float(np.median(sides[0])), FAKES))
    for name, (factor, sample) in worst.items():
        if factor > ABSURD_FACTOR:
            yield (
                f"at 1 sigma, the systematic {quote(name)} makes {quote(sample)} {factor:.3g} times as large; "
                + _advice(plan, name)
            )


def eras_without_data(plan: Plan, tallies: Mapping[Files, FileCounts]) -> Iterator[str]:
    """Their simulations still count in full, which looks like a deficit."""
    by_era: dict[str, list[FileCounts]] = {}
    for files, counts in tallies.items():
        if files.is_data and files.inputs:
            by_era.setdefault(files.era.name, []).append(counts)
    sees_no_event = not plan.has_fakes and all(region.blind for region in plan.regions)
    for era, parts in by_era.items():
        if len(by_era) > 1 and not sees_no_event and not any(counts.findings.used for counts in parts):
            steps = summed([counts.cut_flow for counts in parts])
            last = next((f" after the step {quote(cut)}" for cut, left in steps.items() if not left[0]), "")
            yield (
                f"no event of the data of the era {quote(era)} is left{last}, while its simulations count in full; "
                "check its good runs, its files and the cuts"
            )


def mixed_ids(tallies: Mapping[Files, FileCounts]) -> Iterator[str]:
    """Files of data that tell their events apart in different ways cannot be compared."""
    by_era: dict[str, set[tuple[str, ...]]] = {}
    for files, counts in tallies.items():
        by_era.setdefault(files.era.name, set()).update(counts.findings.ids)
    for ways in by_era.values():
        if len(ways) > 1:
            shown = "; ".join(listing(way) or "none" for way in sorted(ways))
            yield (
                f"the files of data have different ids ({shown}), so an event that is in two of them may count twice; "
                'name those that all have under "ids" in the layout'
            )
