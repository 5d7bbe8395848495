"""A shape in numbers, for a batch of parameter points: its margins in closed form, and random events."""

import math

import numpy as np

from fakemodel.arrays import Array, ratio
from fakemodel.likelihood.model import Model
from fakemodel.workspace.cells import make_cells
from fakemodel.workspace.selection import MAX_OBJECTS, Selection
from fakemodel.workspace.shapes import Shape


def shape_values(model: Model, shape: Shape, key: str, points: Array) -> Array:
    """(points, entries) of one group of a shape, each block summing to 1."""
    values = np.tile(shape.values[key], (len(points), 1))
    name = f"{shape.name}.{key}"
    if key in shape.floating and name in model.first:
        values = points[:, model.first[name] : model.first[name] + values.shape[1]].copy()
        for block in shape.blocks(key):
            values[:, block] = ratio(values[:, block], values[:, block].sum(axis=1, keepdims=True))
    return values


class Mixture:
    """Terms of real and fake slots. A tree becomes a composition with binomial weights."""

    def __init__(self, model: Model, shape: Shape, values: Array) -> None:
        """``values`` are node values (points, nodes), whose first columns are the parameters."""
        read = {key: shape_values(model, shape, key, values) for key in shape.values}
        terms, weights = list(shape.terms), read[shape.weights_key]
        if shape.type == "tree":
            shares = np.stack([read["beta"] * (1 - read["pi"]), read["beta"] * read["pi"]], axis=1)
            real, fake = shares.sum(axis=2).T
            beta = ratio(shares, shares.sum(axis=2, keepdims=True))
            split = [(t, len(term), n) for t, term in enumerate(terms) for n in range(len(term) + 1)]
            terms = [(0,) * (m - n) + (1,) * n for _, m, n in split]
            weights = np.stack(
                [weights[:, t] * math.comb(m, n) * real ** (m - n) * fake**n for t, m, n in split], 1
            )
        else:
            beta = np.stack([read[key] for key in shape.beta_keys], axis=1)
        self.beta = beta * (shape.group >= 0)  # (points, nature, category)
        efficiency = model.efficiencies.at(values).reshape(len(values), -1, 2).transpose(0, 2, 1)
        outcomes = np.stack([efficiency, 1 - efficiency], axis=-1)
        self.objects = self.beta[..., None] * outcomes  # (points, nature, category, tight/loose)
        self.slot = 2 * np.maximum(shape.group, 0) + np.arange(2)[:, None]  # (nature, category)
        self.slots = int(self.slot.max()) + 1
        # By multiplicity: slots (terms, m) and weights (points, terms).
        self.terms: dict[int, tuple[Array, Array]] = {}
        for m in sorted({len(term) for term in terms}):
            chosen = [t for t, term in enumerate(terms) if len(term) == m]
            self.terms[m] = np.array([terms[t] for t in chosen]), weights[:, chosen]

    def by_tight(self, m: int) -> Array:
        """(points, terms, m + 1): the probability of each term with each number of tight objects."""
        tight = np.zeros((len(self.beta), self.slots))
        np.add.at(tight.T, self.slot.ravel(), self.objects[..., 0].reshape(len(tight), -1).T)
        slots, weights = self.terms[m]
        result = np.zeros((*weights.shape, m + 1))
        result[..., 0] = weights
        for column in slots.T:
            gained = result * tight[:, column, None]
            result -= gained
            result[..., 1:] += gained[..., :-1]
        return result

    def tight_fraction(self, selection: Selection) -> Array:
        return np.sum(
            [self.by_tight(m)[..., selection.by_tight(m)].sum(axis=(1, 2)) for m in self.terms], axis=0
        )

    def patterns(self) -> Array:
        """(points, 7, 7): the probability of each number of objects and of tight objects."""
        result = np.zeros((len(self.beta), MAX_OBJECTS + 1, MAX_OBJECTS + 1))
        for m in self.terms:
            result[:, m, : m + 1] = self.by_tight(m).sum(axis=1)
        return result

    def objects_per_event(self) -> Array:
        """(points, 2 * categories): the mean number of each object."""
        filled = np.zeros((len(self.beta), self.slots))
        for slots, weights in self.terms.values():
            for column in slots.T:
                np.add.at(filled.T, column, weights.T)
        return np.asarray((filled[:, self.slot, None] * self.objects).sum(axis=1).reshape(len(filled), -1))

    def pairs_per_event(self) -> Array:
        """(points, categories, categories): the mean number of pairs of objects, in the upper triangle."""
        filled = np.zeros((len(self.beta), self.slots, self.slots))
        for m, (slots, weights) in self.terms.items():
            for i, j in zip(*np.triu_indices(m, 1)):
                np.add.at(filled.T, (slots[:, j], slots[:, i]), weights.T)
        spread = filled[:, self.slot[:, :, None, None], self.slot]
        ordered = (spread * self.beta[..., None, None] * self.beta[:, None, None]).sum(axis=(1, 3))
        return np.triu(ordered) + np.triu(ordered.transpose(0, 2, 1), 1)

    def draw(self, rng: np.random.Generator, events: int) -> Array:
        """Cells in bin 0 for random events at the first point."""
        weights = np.concatenate([w[0] for _, w in self.terms.values()])
        slots = np.concatenate([make_cells(0, s)[:, 1:] for s, _ in self.terms.values()])
        chosen = np.repeat(slots, rng.multinomial(events, weights / weights.sum()), axis=0)
        chosen = chosen[rng.permutation(events), : max(self.terms)]
        # One cumulative distribution for all slots, in which slot s takes up the interval [s, s + 1).
        owner = np.repeat(self.slot.ravel(), 2)
        probability = np.maximum(self.objects[0].ravel(), 0)
        order = np.flatnonzero(probability)[np.argsort(owner[probability > 0], kind="stable")]
        owner, running = owner[order], np.cumsum(probability[order])
        edges = owner + running - np.append(0, running)[np.searchsorted(owner, owner)]
        edges[np.append(owner[1:] != owner[:-1], True)] = np.unique(owner) + 1
        used = chosen >= 0
        objects = np.full(chosen.shape, np.iinfo(np.int32).max, np.int32)
        picks = np.searchsorted(edges, chosen[used] + rng.random(used.sum()) * (1 - 1e-12), side="right")
        objects[used] = order[picks] % (2 * self.beta.shape[2])
        cells = make_cells(0, objects)
        cells[cells == np.iinfo(np.int32).max] = -1
        return cells
