"""A workspace's channels from counted data and simulation."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from fakemodel.analysis.counting import Counted
from fakemodel.analysis.shapes.fakes import FakeShapes, matrix_weights
from fakemodel.analysis.shapes.grouping import sides
from fakemodel.analysis.shapes.real_objects import RealShapes
from fakemodel.efficiencies.categories import MapCategory
from fakemodel.errors import InputError
from fakemodel.objects.cells import labels
from fakemodel.objects.selection import MAX_OBJECTS, Selection
from fakemodel.support.arrays import Array
from fakemodel.support.wording import quote
from fakemodel.workspace.components import Background, Channel, Component, Fakes, Signal

SIGNAL, FAKES, NONCLOSURE = "signal", "fakes", "nonclosure"


def _by_bin(sample: Counted, values: Array, bins: range) -> Array:
    return np.bincount(sample.cells.bin - bins.start, values, len(bins)).astype(float)


class Channels:
    def __init__(
        self,
        data: Counted,
        simulations: Mapping[str, Counted],
        categories: Sequence[MapCategory],
        selection: Selection,
        kind: str,
        nonclosure: float,
    ) -> None:
        """``kind`` is that of the fakes' shape, and ``nonclosure`` their relative error in the tight events."""
        self.data, self.simulations, self.categories = data, simulations, categories
        self.selection, self.kind, self.nonclosure = selection, kind, nonclosure
        samples = [data, *simulations.values()]
        fewest = next(m for m in range(1, MAX_OBJECTS + 1) if selection.by_tight(m).any())
        self._fake_shapes = FakeShapes(categories, sides(categories, samples), samples, fewest)
        self._real_shapes = RealShapes(categories, sides(categories, samples), samples, fewest)

    def _is_tight(self, sample: Counted) -> Array:
        return sample.cells.passes(self.selection)

    def check(self, name: str) -> list[str]:
        """Warnings about a simulation. The model takes its objects to be real, and tight at the real efficiency."""
        sample, found = self.simulations[name], []
        if not sample.weights[self._is_tight(sample)].any():
            if name == SIGNAL:
                raise InputError("no event of the signal passes the cuts and the selection")
            found.append("no event passes the cuts and the selection")
        cells, real = sample.cells, np.array([item.real.value for item in self.categories])
        excess = cells.n_tight - (real[cells.category] * cells.is_present).sum(axis=1)
        shares, miss = sample.by_category(len(real)), sample.weights @ excess
        if shares.sum() > 0 and abs(miss) > max(
            0.02 * shares.sum(), 3 * math.sqrt(sample.squares @ excess**2)
        ):
            expected = shares @ real / shares.sum()
            found.append(
                f"{expected + miss / shares.sum():.1%} of its objects are tight, but the real efficiencies give "
                f"{expected:.1%}; check them, and keep fake objects out with simulation > cut in the layout"
            )
        if (shares < 0).any():
            found.append("some category has a negative sum of weights, and counts as one without events")
        return [f"sample {quote(name)}: {text}" for text in found]

    def _tight_yield(self, sample: Counted, bins: range) -> float:
        part = sample.in_bins(bins)
        return float(part.weights @ self._is_tight(part))

    def _possible_signal(self, bins: range) -> float:
        """The fit may scale the signal to an excess, and a limit to what the data can hide."""
        observed = self._tight_yield(self.data, bins)
        prompt = sum(
            self._tight_yield(sample, bins) for name, sample in self.simulations.items() if name != SIGNAL
        )
        return max(observed - prompt, 3 + 2 * math.sqrt(observed))

    def _simulated(self, name: str, title: str, bins: range) -> list[Component]:
        sample = self.simulations[name].in_bins(bins)
        yields, squares = (
            _by_bin(sample, x * self._is_tight(sample), bins) for x in (sample.weights, sample.squares)
        )
        if yields.min() < 0:
            where = f"sample {quote(name)}, bin {bins[yields.argmin()]}"
            raise InputError(f"{where}: its weights sum to {yields.min():.3g}; merge bins or samples")
        kind = Signal if name == SIGNAL else Background
        events = self._possible_signal(bins) if name == SIGNAL else yields.sum()
        shape = self._real_shapes.simulated(sample, events, f"{name}_{title}_shape")
        return [kind(shape, yields.tolist(), stat=np.sqrt(squares).tolist(), name=name)] if shape else []

    def _fakes(self, data: Counted, title: str, bins: range) -> Fakes:
        """The nominal rate is that of the matrix method, but at least half an event."""
        weights = matrix_weights(
            data,
            self.categories,
            lambda tight, fake, m: self.selection.passes(tight, m - tight) & (fake > 0),
        )
        nominal = np.maximum(_by_bin(data, data.events * weights, bins), 0.5)
        shape = self._fake_shapes.shape(self.kind, data, f"{FAKES}_{title}_shape")
        return Fakes(
            shape, nominal.tolist(), nonclosure={NONCLOSURE: self.nonclosure} if self.nonclosure else None
        )

    def channel(self, title: str, bins: range) -> Channel:
        data = self.data.in_bins(bins)
        components = [
            component for name in self.simulations for component in self._simulated(name, title, bins)
        ]
        any_signal = SIGNAL not in self.simulations
        if any_signal:
            tight = data.where(data.cells.n_loose == 0)
            components.insert(0, Signal(self._real_shapes.any_signal(tight, f"{SIGNAL}_{title}_shape")))
        observed: list[dict[str, float]] = [{} for _ in bins]
        for b, label, n in zip(
            data.cells.bin.tolist(),
            labels(data.cells, (item.name for item in self.categories)),
            data.events.tolist(),
        ):
            observed[b - bins.start][label] = int(n)
        return Channel(
            title, [*components, self._fakes(data, title, bins)], observed, self.selection.text, any_signal
        )
