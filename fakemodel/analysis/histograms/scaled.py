"""The sums of each group of files, with its scale."""

from collections.abc import Mapping

import numpy as np

from fakemodel.analysis.counting.counts import FileCounts, varied_name
from fakemodel.analysis.counting.normalisation import sum_key
from fakemodel.analysis.counting.sums import CROSS, LINEAR, PARTS, SQUARES, TIGHT
from fakemodel.analysis.plan import OWN, Files, Plan, RegionPlan, Side, SumOfWeights, Variation
from fakemodel.errors import InputError
from fakemodel.ntuples.findings import Findings
from fakemodel.support.arrays import Array, ratio
from fakemodel.support.wording import plural, quote


def counted_in(files: Files, side: Side) -> tuple[Files, int] | None:
    """The files and the row of their sums that hold a variation."""
    if side in files.others:
        files, side = files.others[side], OWN
    return (files, 1 + list(files.variations).index(side)) if side in files.variations else None


class Scaled:
    def __init__(self, tallies: Mapping[Files, FileCounts]) -> None:
        self.tallies = tallies

    def warnings(self, plan: Plan) -> list[str]:
        """Raises ``InputError`` for faulty events."""
        findings = Findings()
        for tally in self.tallies.values():
            tally.findings.ends = None
            findings.merge(tally.findings)
        return findings.conclude(plan.drop_invalid, plan.is_file)

    def sum_of_weights(self, files: Files, given: SumOfWeights) -> float | None:
        if not isinstance(given, dict):
            return given
        total = float(self.tallies[files].sums_of_weights[sum_key(given)])
        if not total > 0:
            raise InputError(f"sample {quote(files.sample)}: its files give a sum of weights of {total:g}")
        return total

    def scale(self, files: Files, row: int = 0) -> float:
        variation = list(files.variations.values())[row - 1] if row else Variation()
        own = None if variation.set_factors else variation.sum_of_weights
        return files.scale / (self.sum_of_weights(files, own or files.sum_of_weights) or 1)

    def _row(self, files: Files, region: RegionPlan, row: int) -> Array:
        sums, scale = self.tallies[files].varied.get(region.name), self.scale(files, row)
        if sums is None:
            return np.zeros((PARTS, region.size))
        return np.asarray(
            sums[row] * np.array([scale] * LINEAR + [scale**2, scale * self.scale(files)])[:, None]
        )

    def nominal(self, files: Files, region: RegionPlan) -> Array:
        """(PARTS, bins), as is the next."""
        return np.nan_to_num(self._row(files, region, 0))

    def truth(self, files: Files) -> float:
        """The yield in their bin of the truth, before any other cut."""
        return float(self.scale(files) * self.tallies[files].truth.get("0", 0))

    def _keeping_truth(self, nominal: Files, files: Files, row: int, scale: Array | float) -> Array | None:
        """What brings a variation that is ``acceptance_only`` back to the nominal yield of the truth."""
        varied = self.tallies[files].truth.get(str(row))
        return None if varied is None else ratio(self.truth(nominal), scale * varied)

    def varied(self, files: Files, region: RegionPlan, side: Side, nominal: Array) -> Array | None:
        if side in files.factors:
            sums = files.factors[side] * nominal
            sums[SQUARES] = files.factors[side] * sums[CROSS]
            return np.asarray(sums)
        if not (place := counted_in(files, side)):
            return None
        sums = self._row(place[0], region, place[1])
        if (factor := self._keeping_truth(files, *place, self.scale(*place))) is not None:
            sums = sums * np.array([factor] * LINEAR + [factor**2, factor])[:, None]
        if (is_missing := np.isnan(sums)).any():
            return np.where(is_missing, nominal * ratio(sums[TIGHT], nominal[TIGHT]), sums)
        return sums

    def members(self, files: Files, region: RegionPlan, side: Side) -> Array | None:
        """The sums (members, LINEAR, bins) of a set; None if no event counts."""
        place = counted_in(files, side)
        sums = self.tallies[files].sets.get(varied_name(region.name, place[1])) if place else None
        if sums is None or not place:
            return None
        if (factors := self._keeping_truth(files, *place, 1.0)) is not None:
            return np.asarray(factors[:, None, None] * sums)
        variation = files.variations[side]
        if not isinstance(variation.sum_of_weights, dict):
            return self.scale(files) * sums
        totals = np.atleast_1d(self.tallies[files].sums_of_weights[sum_key(variation.sum_of_weights)])
        numbers = np.array(variation.members or range(len(sums)))
        if numbers.max() >= len(totals) or not (totals[numbers] > 0).all():
            raise InputError(
                f"the sum_of_weights of its set has {plural(len(totals), 'entry', 'entries')} in "
                f"{quote(files.sample)}, and needs a positive one for each member up to {numbers.max()}"
            )
        return np.asarray(files.scale / totals[numbers, None, None] * sums)
