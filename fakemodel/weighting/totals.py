"""The weights of all events of the data and of the prompt simulation, added up as they are read."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from fakemodel.ntuples.chunks import Chunk
from fakemodel.ntuples.findings import Findings
from fakemodel.ntuples.selecting.request import Request
from fakemodel.ntuples.selecting.selected import Selected
from fakemodel.support.arrays import Array
from fakemodel.weighting.chunk_sums import Weighted, WeightTotals
from fakemodel.weighting.formula import WeightFormula


@dataclass(frozen=True)
class Weigher:
    """Gives a chunk's weights for the fakes; and for the flips, if there is a formula for them."""

    request: Request
    scale: float
    fakes: WeightFormula
    flips: WeightFormula | None
    histograms: Mapping[str, list[float]]

    def __call__(self, chunk: Chunk) -> tuple[tuple[Weighted, Weighted | None], Findings]:
        selected = Selected(self.request, chunk)
        weights = selected.scaled_weights(self.scale)
        fakes, flips = Weighted(self.fakes, self.histograms, selected, weights), None
        if self.flips:
            flips = Weighted(self.flips, self.histograms, selected, weights, flipped=True)
        return (fakes, flips), selected.close()


class Totals:
    """``sums`` are by bin, and then for each histogram. With ``keep``, each event's weight is kept too."""

    def __init__(
        self, formula: WeightFormula, bins: int, histograms: Mapping[str, list[float]], keep: bool
    ) -> None:
        sizes = [bins, *(len(edges) + 1 for edges in histograms.values())]
        self.sums = [WeightTotals.empty(size, len(formula.parameters)) for size in sizes]
        self._kept = [np.zeros(0)] if keep else None

    def add(self, weighted: Weighted, sign: float) -> None:
        for total, own in zip(self.sums, weighted.sums):
            total.add(own, sign)
        if self._kept is not None:
            self._kept.append(sign * weighted.nominal())

    def add_nothing(self, events: int) -> None:
        if self._kept is not None:
            self._kept.append(np.zeros(events))

    @property
    def per_event(self) -> Array | None:
        return None if self._kept is None else np.concatenate(self._kept)
