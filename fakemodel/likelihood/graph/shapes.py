"""A shape as nodes of the graph.

Floating shares are not normalised, which turns their simplex into a box. Every rate is divided by
P(tight) from the same shares, so their scale drops out; a Gaussian on their sum pins it at 1.
"""

import math
from collections.abc import Sequence

import numpy as np

from fakemodel.likelihood.graph.builder import Handles, Poly, poly, total
from fakemodel.likelihood.graph.modifiers import Modifiers
from fakemodel.objects.selection import Selection, outcomes
from fakemodel.objects.shapes import Shape


class ShapeNodes:
    def __init__(self, shape: Shape, modifiers: Modifiers, efficiencies: Sequence[Sequence[Poly]]) -> None:
        """``efficiencies[category][nature]`` has the real efficiency first."""
        self.shape, self._modifiers = shape, modifiers
        self._builder = builder = modifiers.builder
        size = len(efficiencies)
        objects = [poly(0)] * (4 * size)
        self._tight, self._loose, norms = {}, {}, {}
        betas = self._betas()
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
        shares = self._shares(shape.weights_key)
        self.all_events = total(shares)  # on the scale of the rates
        if len(shape.terms) == 1:
            self._weights = shares
            for slot in shape.terms[0]:
                self.all_events *= norms[slot]
        else:
            self._weights = (
                self._pooled_weights(shares, norms) if shape.pooling else self._scaled(shares, norms)
            )
            self.all_events = builder.node(self.all_events, hub=True)
        self.weights: Handles = builder.handles(self._weights, hub=True)  # by term
        self.objects: Handles = builder.handles(objects, hub=True)  # by nature * 2 * categories + object
        self.pi: Handles = builder.handles(pi)  # by category; only a tree has it

    def _shares(self, key: str) -> list[Poly]:
        name = f"{self.shape.name}.{key}"
        values = [poly(value) for value in self.shape.values[key]]
        if key in self.shape.floating and name in self._modifiers.sets:
            blocks = self._modifiers.sets[name].blocks
            for entry in range(len(values)) if key == "pi" else (int(i) for block in blocks for i in block):
                values[entry] = self._modifiers.parameter(name, entry)
        errors = self.shape.stat.get(key, np.zeros(0))
        for theta, entry in enumerate(np.flatnonzero(errors).tolist()):
            values[entry] *= self._modifiers.deviation(f"{name}_stat", [(theta, errors[entry])])
        if key in self.shape.syst:
            factors = self._modifiers.log_shifts(self.shape.syst[key])
            values = [value * factor for value, factor in zip(values, factors)]
        return values

    def _betas(self) -> list[list[Poly]]:
        """By nature and category."""
        shape = self.shape
        if not shape.pooling:
            return [self._shares(key) for key in shape.beta_keys]
        real, fake = [], self._shares("beta")
        for share, log_odds, tilts in zip(fake, shape.pooling.log_odds, shape.pooling.tilts.T):
            odds = self._modifiers.deviation(f"{shape.name}.tilts", enumerate(tilts)) * math.exp(log_odds)
            real.append(self._builder.node(share * odds))
        return [real, fake]

    def _scaled(self, shares: list[Poly], norms: dict[int, Poly]) -> list[Poly]:
        """Each term's share over the sums of its betas."""
        weights = []
        for term, weight in zip(self.shape.terms, shares):
            for slot in term:
                weight *= self._builder.reciprocal(norms[slot])
            weights.append(self._builder.node(weight))
        return weights

    def _pooled_weights(self, patterns: list[Poly], norms: dict[int, Poly]) -> list[Poly]:
        """Each pattern's share, divided among its terms by the make-up and the odds of being real."""
        pooling, makeup = self.shape.pooling, self._shares("makeup")
        assert pooling
        weights = [makeup[k] * share for k, share in zip(pooling.makeup, pooling.share_of_makeup)]
        for p, share in enumerate(patterns):
            own = np.flatnonzero(pooling.pattern == p)
            events = total(
                math.prod((norms[slot] for slot in self.shape.terms[t]), start=weights[t]) for t in own
            )
            scale = share * self._builder.reciprocal(events)
            for t in own:
                weights[t] = self._builder.node(weights[t] * scale)
        return weights

    def tight_events(self, selection: Selection) -> Poly:
        """P(tight) on the scale of the rates: a sum over the terms, and over their outcomes that pass."""
        parts = []
        for term, weight in zip(self.shape.terms, self._weights):
            passes = selection.by_outcome(self.shape.is_negative(selection, np.array([term])))[0]
            for is_loose in outcomes(len(term))[passes]:
                sums = ((self._loose if loose else self._tight)[slot] for slot, loose in zip(term, is_loose))
                parts.append(math.prod((self._builder.node(part, hub=True) for part in sums), start=weight))
        return total(parts)
