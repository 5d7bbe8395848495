"""A sample of an object channel in numbers, for a batch of parameter points: its margins in closed form, and
random events."""

import itertools
import math

import numpy as np

from fakemodel.likelihood.graph.builder import NodeValues
from fakemodel.likelihood.graph.cell_rates import Source
from fakemodel.likelihood.model import CompiledModel
from fakemodel.objects.cells import ABSENT, Cells
from fakemodel.objects.selection import MAX_OBJECTS, Selection, outcome_of, outcomes
from fakemodel.objects.shapes import FAKE, REAL
from fakemodel.support.arrays import Array, ratio


class Mixture:
    """Terms of real and fake slots. A tree becomes a composition with binomial weights."""

    def __init__(self, model: CompiledModel, source: Source, values: NodeValues) -> None:
        nodes, shape, points = source.nodes, source.nodes.shape, len(values)
        assert source.region.selection
        self.selection, self._merged, self._shape = source.region.selection, source.region.merged, shape
        self.slot = 2 * np.maximum(shape.group, 0) + np.arange(2)[:, None]  # (nature, category)
        self.slots = int(self.slot.max()) + 1
        terms, weights = list(shape.terms), nodes.weights.at(values)
        beta = nodes.objects.at(values).reshape(points, 2, -1, 2).sum(axis=3)  # (points, nature, category)
        if shape.type == "tree":
            pi = nodes.pi.at(values)
            beta = beta[:, :1] * np.stack([1 - pi, pi], axis=1)
            split = [(t, len(term), n) for t, term in enumerate(terms) for n in range(len(term) + 1)]
            terms = [(REAL,) * (m - n) + (FAKE,) * n for _, m, n in split]
            weights = np.stack([weights[:, t] * math.comb(m, n) for t, m, n in split], axis=1)
        norms = self._by_slot(beta)
        for t, term in enumerate(terms):
            weights[:, t] *= norms[:, term].prod(axis=1)
        all_events = weights.sum(axis=1, keepdims=True)
        weights = ratio(weights, all_events)
        efficiency = model.efficiencies.at(values).reshape(points, -1, 2).transpose(0, 2, 1)
        outcomes = np.stack([efficiency, 1 - efficiency], axis=-1)
        # (points, nature, category, tight/loose), summing to 1 in each slot
        self.objects = ratio(beta, norms[:, self.slot])[..., None] * outcomes
        self._tight = self._by_slot(self.objects[..., 0])
        # By multiplicity: slots (terms, m) and weights (points, terms).
        self.terms: dict[int, tuple[Array, Array]] = {}
        for m in sorted({len(term) for term in terms}):
            chosen = [t for t, term in enumerate(terms) if len(term) == m]
            self.terms[m] = np.array([terms[t] for t in chosen]), weights[:, chosen]
        # (points, bins). A non-closure makes the two differ.
        self._tight_rate = source.tight_rates.at(values) * all_events
        self._loose_rate = source.rates.at(values) * all_events

    def scale(self, tight: Array, others: Array) -> None:
        """Multiply the rates of each bin's tight events, and those of its other events."""
        self._tight_rate, self._loose_rate = self._tight_rate * tight, self._loose_rate * others

    def _by_slot(self, values: Array) -> Array:
        """Sums (points, slots) of values (points, nature, category)."""
        sums = np.zeros((len(values), self.slots))
        np.add.at(sums.T, self.slot.ravel(), values.reshape(len(values), -1).T)
        return sums

    def _passes(self, selection: Selection, m: int) -> Array:
        """(terms, outcomes)."""
        return selection.by_outcome(self._shape.is_negative(selection, self.terms[m][0]))

    def _by_outcome(self, m: int, without: tuple[int, ...] = ()) -> Array:
        """(points, terms, outcomes): the probability of each, leaving out the factors of the positions ``without``."""
        slots, weights = self.terms[m]
        result = np.repeat(weights[..., None], 2**m, axis=2)
        for j in set(range(m)) - set(without):
            tight = self._tight[:, slots[:, j], None]
            result *= np.where(outcomes(m)[:, j], 1 - tight, tight)
        return result

    def tight_yields(self, m: int) -> Array:
        """(points, terms), summed over the bins."""
        passing = (self._by_outcome(m) * self._passes(self.selection, m)).sum(axis=2)
        return np.asarray(passing * self._tight_rate.sum(axis=1, keepdims=True))

    def patterns(self) -> Array:
        """(points, bins, 7, 7): the mean number of events with each number of objects and of tight objects."""
        result = np.zeros((*self._tight_rate.shape, MAX_OBJECTS + 1, MAX_OBJECTS + 1))
        for m in self.terms:
            probability, passes = self._by_outcome(m), self._passes(self.selection, m)
            has_tight = (~outcomes(m)).sum(axis=1)[:, None] == np.arange(m + 1)
            for rate, chosen in ((self._tight_rate, passes), (self._loose_rate, ~passes)):
                result[:, :, m, : m + 1] += (
                    rate[..., None] * ((probability * chosen).sum(axis=1) @ has_tight)[:, None]
                )
        return result

    def _given(self, m: int, positions: tuple[int, ...]) -> Array:
        """(terms, points, outcomes of the positions): the events of each term, given whether the objects at
        ``positions`` are loose. Merged events are left out, as the model says nothing about their categories."""
        if_tight, if_loose = (
            rate.sum(axis=1)[:, None, None] for rate in (self._tight_rate, self._loose_rate)
        )
        rates = np.where(self._passes(self.selection, m), if_tight, if_loose)
        if self._merged:
            rates *= ~self._passes(self._merged, m)
        own_outcome = outcome_of(outcomes(m)[:, positions])[:, None] == np.arange(2 ** len(positions))
        return np.asarray(((self._by_outcome(m, positions) * rates) @ own_outcome).transpose(1, 0, 2))

    def object_counts(self) -> Array:
        """(points, 2 * categories): the mean number of each object."""
        filled = np.zeros((self.slots, len(self.objects), 2))
        for m, (slots, _) in self.terms.items():
            for j in range(m):
                np.add.at(filled, slots[:, j], self._given(m, (j,)))
        return np.einsum("nkpo,pnko->pko", filled[self.slot], self.objects).reshape(len(self.objects), -1)

    def pair_counts(self) -> Array:
        """(points, categories, categories): the mean number of pairs of objects, in the upper triangle."""
        points, size = len(self.objects), self.slot.shape[1]
        filled = np.zeros((self.slots, self.slots, points, 4))  # by the pair's outcome
        for m, (slots, _) in self.terms.items():
            for i, j in itertools.combinations(range(m), 2):
                np.add.at(filled, (slots[:, i], slots[:, j]), self._given(m, (i, j)))
        ordered = np.zeros((points, size, size))
        for first, second in itertools.product((REAL, FAKE), repeat=2):
            spread = filled[np.ix_(self.slot[first], self.slot[second])].transpose(2, 0, 1, 3)
            for a, b in itertools.product((0, 1), repeat=2):  # whether each of the two is loose
                both = self.objects[:, first, :, a, None] * self.objects[:, second, None, :, b]
                ordered += spread[..., a + 2 * b] * both
        return np.triu(ordered) + np.triu(ordered.transpose(0, 2, 1), 1)

    def draw(self, rng: np.random.Generator, events: int, b: int) -> Cells:
        """Cells in bin 0 for random events of the region's bin b, at the first point."""
        if_tight, if_loose = self._tight_rate[0, b], self._loose_rate[0, b]
        if if_tight == if_loose:
            return self._draw(rng, events)
        kept: list[Cells] = []
        while sum(map(len, kept)) < events:
            cells = self._draw(rng, events + 100)
            chance = np.where(cells.passes(self.selection), if_tight, if_loose)
            kept.append(cells[rng.random(len(cells)) * max(if_tight, if_loose) < chance])
        return Cells.joined(kept)[:events]

    def _draw(self, rng: np.random.Generator, events: int) -> Cells:
        weights = np.concatenate([w[0] for _, w in self.terms.values()])
        slots = np.concatenate([Cells.of(0, s).objects for s, _ in self.terms.values()])
        chosen = np.repeat(slots, rng.multinomial(events, weights / weights.sum()), axis=0)
        chosen = chosen[rng.permutation(events), : max(self.terms)]
        objects = np.full(chosen.shape, ABSENT, np.int32)
        owner = np.repeat(self.slot, 2, axis=1)  # (nature, object)
        for slot in np.flatnonzero(np.bincount(chosen.ravel() + 1)[1:]).tolist():
            nature, is_here = slot % 2, chosen == slot
            candidates = np.flatnonzero(owner[nature] == slot)
            probability = np.maximum(self.objects[0, nature].ravel()[candidates], 0)
            numbers = rng.multinomial(is_here.sum(), probability / probability.sum())
            objects[is_here] = rng.permutation(np.repeat(candidates, numbers))
        return Cells.of(0, objects)
