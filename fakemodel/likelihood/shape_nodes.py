"""A shape as nodes of the graph.

Floating shares are not normalised, which turns their simplex into a box. Every rate is divided by
P(tight) from the same shares, so their scale drops out; a Gaussian on their sum pins it at 1.
"""

from collections.abc import Sequence

from fakemodel.likelihood.graph import Handles, Poly, poly, total
from fakemodel.likelihood.modifiers import Modifiers
from fakemodel.workspace.selection import Selection
from fakemodel.workspace.shapes import Shape


class ShapeNodes:
    def __init__(self, shape: Shape, modifiers: Modifiers, efficiencies: Sequence[Sequence[Poly]]) -> None:
        """``efficiencies[category][nature]`` has the real efficiency first."""
        self.shape, self._modifiers = shape, modifiers
        self._builder = builder = modifiers.builder
        size = len(efficiencies)
        objects = [poly(0)] * (4 * size)
        self._tight, self._loose, norms = {}, {}, {}
        betas = [self._shares(key) for key in shape.beta_keys]
        pi = self._shares("pi") if shape.type == "tree" else []
        for slot in shape.slots:
            nature, members = slot % 2, shape.members(slot).tolist()
            beta = betas[nature]
            for k in members:
                real, fake = efficiencies[k]
                tight = real + pi[k] * (fake + -1 * real) if pi else efficiencies[k][nature]
                first = 2 * (nature * size + k)
                objects[first] = builder.node(beta[k] * builder.node(tight))
                objects[first + 1] = builder.node(beta[k] * builder.node(1 + -1 * tight))
            self._tight[slot] = total(objects[2 * (nature * size + k)] for k in members)
            self._loose[slot] = total(objects[2 * (nature * size + k) + 1] for k in members)
            norms[slot] = builder.node(total(beta[k] for k in members), hub=True)
        self._weights = self._shares(shape.weights_key)
        self.all_events = total(self._weights)  # on the scale of the rates
        if len(shape.terms) == 1:
            for slot in shape.terms[0]:
                self.all_events *= norms[slot]
        else:
            for t, term in enumerate(shape.terms):
                for slot in term:
                    self._weights[t] *= builder.reciprocal(norms[slot])
                self._weights[t] = builder.node(self._weights[t])
        self.all_events = builder.node(self.all_events, hub=True) if len(shape.terms) > 1 else self.all_events
        self.weights: Handles = builder.handles(self._weights, hub=True)  # by term
        self.objects: Handles = builder.handles(objects, hub=True)  # by nature * 2 * categories + object

    def _shares(self, key: str) -> list[Poly]:
        name = f"{self.shape.name}.{key}"
        values = [poly(value) for value in self.shape.values[key]]
        if key in self.shape.floating and name in self._modifiers.sets:
            blocks = self._modifiers.sets[name].blocks
            for entry in range(len(values)) if key == "pi" else (int(i) for block in blocks for i in block):
                values[entry] = self._modifiers.parameter(name, entry)
        return values

    def tight_events(self, selection: Selection) -> Poly:
        """P(tight) on the scale of the rates: for each term, a convolution over its number of tight objects."""
        parts = []
        for term, weight in zip(self.shape.terms, self._weights):
            passes = selection.by_tight(len(term))
            by_tight = [weight]
            for slot in term:
                tight = self._builder.node(self._tight[slot], hub=True)
                loose = self._builder.node(self._loose[slot], hub=True) if passes[:-1].any() else poly(0)
                by_tight = [a * loose + b * tight for a, b in zip([*by_tight, poly(0)], [poly(0), *by_tight])]
            parts += [part for part, passed in zip(by_tight, passes) if passed]
        return total(parts)
