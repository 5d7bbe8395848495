"""P(event category) / P(tight) for every event category of a channel, in pyhf's tensor operations."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fakemodel.errors import InputError
from fakemodel.frameworks.pyhf.shares import MARGIN, Shares, to_fractions
from fakemodel.model.modifiers.shapes import shape_parameters
from fakemodel.model.parameters import Kind
from fakemodel.objects.categories import CategoryTable, read_category
from fakemodel.objects.cells import Cells, parse_labels
from fakemodel.objects.selection import parse_selection
from fakemodel.objects.shape_reading import read_shape
from fakemodel.support.arrays import Array
from fakemodel.support.json_documents import Json
from fakemodel.support.wording import quote

Lookup = Callable[[list[str]], Any]
"""The values (batch, n) of the parameters with the given names."""


def parameter_set(
    kind: str, inits: Any, bounds: tuple[float, float], scalar: bool = False, **more: Any
) -> Json:
    """A parameter set as pyhf's builders declare one. Equal declarations of one name are merged."""
    inits = tuple(float(value) for value in inits)
    base = {"paramset_type": kind, "n_parameters": len(inits), "is_scalar": scalar, "fixed": False}
    return base | {"inits": inits, "bounds": (bounds,) * len(inits)} | more


THETA = parameter_set("constrained_by_normal", [0], (-5.0, 5.0), scalar=True, auxdata=(0.0,))


def _shift(tb: Any, t: Any, up: Array, down: Array) -> Any:
    """By code4p, from the parameters (batch, n) and the changes (n, values) at +1 and -1 sigma."""
    even = tb.where(tb.abs(t) > 1, 8 * tb.abs(t), t * t * (15 + t * t * (3 * t * t - 10)))
    return t @ tb.astensor((up - down) / 2) + even @ tb.astensor((up + down) / 16)


class DenseShape:
    def __init__(self, modifier: Json) -> None:
        layout = modifier["data"]["layout"]
        table = CategoryTable(list(map(read_category, layout["categories"])))
        names = table.names
        shape = read_shape(modifier, names)
        if shape is None:
            raise InputError(f"the shape {quote(modifier['name'])} is not valid; run fakemodel validate")
        self.shape = shape
        own_sets = [item for item in shape_parameters(shape) if item.kind is not Kind.THETA]
        self.sets = {item.name.rsplit(".", 1)[1]: item for item in own_sets}
        self._shares = {
            key: Shares(item.inits, item.blocks) for key, item in self.sets.items() if item.blocks
        }
        measured = [efficiency for pair in table.efficiencies for efficiency in pair]
        self.thetas = sorted({name for m in measured for name in m.shifts})
        self._nominal = np.array([m.value for m in measured])
        shifts = np.array([[m.shifts.get(name, (0, 0)) for m in measured] for name in self.thetas]).reshape(
            -1, len(measured), 2
        )
        self._up, self._down = shifts[..., 0], shifts[..., 1]
        cells = parse_labels(layout["event_categories"], names)
        self.size = len(cells)
        self._tight = cells.passes(
            parse_selection(layout["selection"]).with_charges(table.categories)
        ).astype(float)
        self._merged = self._tight * (cells.n_loose == 0) * layout.get("merge_tight", False)
        self._list_terms(cells)

    def _list_terms(self, cells: Cells) -> None:
        """Rectangular arrays (cells, terms) and (cells, terms, objects), padded with a factor that is 1."""
        per_nature = 2 * len(self.shape.group)
        found = []
        for rows, own in cells.by_multiplicity():
            for way, (natures, term, factor) in enumerate(self.shape.assignments(own)):
                found.append((rows, way, own.objects + per_nature * np.array(natures), term, factor))
        ways = 1 + max(way for _, way, *_ in found)
        self._factor, self._term = np.zeros((self.size, ways)), np.zeros((self.size, ways), int)
        self._object = np.full((self.size, ways, cells.multiplicity.max()), 2 * per_nature)
        for rows, way, objects, term, factor in found:
            self._factor[rows, way], self._term[rows, way] = factor, term
            self._object[rows, way, : objects.shape[1]] = objects

    def required_parsets(self) -> dict[str, Json]:
        systematics = [name for by_name in self.shape.syst.values() for name in by_name]
        required = dict.fromkeys([*self.thetas, *systematics], THETA)
        for item in self.sets.values():
            if item.constraint:
                bounds, centres = (item.lower[0], item.upper[0]), tuple(item.auxdata.tolist())
                required[item.name] = parameter_set(
                    "constrained_by_normal", item.inits, bounds, auxdata=centres
                )
                continue
            inits = (
                to_fractions(item.inits, item.blocks)
                if item.blocks
                else np.clip(item.inits, MARGIN, 1 - MARGIN)
            )
            required[item.name] = parameter_set("unconstrained", inits, (MARGIN, 1 - MARGIN))
        return required

    def _group(self, tb: Any, lookup: Lookup, key: str, ones: Any) -> Any:
        exponents = []
        if f"{key}_stat" in self.sets:
            errors = self.shape.stat[key]
            exponents.append(
                lookup([self.sets[f"{key}_stat"].name]) @ tb.astensor(np.diag(errors)[errors > 0])
            )
        if by_name := self.shape.syst.get(key):
            up, down = np.array(list(by_name.values())).transpose(1, 0, 2)
            exponents.append(_shift(tb, lookup(list(by_name)), up, down))
        if exponents:
            return self._normalised(tb, tb.astensor(self.shape.values[key]) * tb.exp(sum(exponents)), key)
        if key not in self.sets:
            return ones * tb.astensor(self.shape.values[key])
        values = lookup([self.sets[key].name])
        return self._shares[key](tb, values) if key in self._shares else values

    def _normalised(self, tb: Any, shares: Any, key: str) -> Any:
        """Each block of the shares over its sum."""
        together = np.zeros((len(self.shape.values[key]),) * 2)
        for block in self.shape.blocks(key):
            together[np.ix_(block, block)] = 1
        return shares / (shares @ tb.astensor(together) + tb.astensor(1.0 * ~together.any(axis=0)))

    def _pooled(self, tb: Any, lookup: Lookup, ones: Any) -> tuple[Any, list[Any]]:
        """The weights of the terms, and the betas of real and fake objects."""
        shape, pooling = self.shape, self.shape.pooling
        assert pooling
        beta, log_odds = self._group(tb, lookup, "beta", ones), ones * tb.astensor(pooling.log_odds)
        if "tilts" in self.sets:
            log_odds = log_odds + lookup([self.sets["tilts"].name]) @ tb.astensor(pooling.tilts)
        real = beta * tb.exp(log_odds)
        groups = np.arange(shape.group.max() + 1)
        mean_odds = real @ tb.astensor(1.0 * (shape.group[:, None] == groups))
        real_slots = np.array([[term.count(2 * group) for term in shape.terms] for group in groups], float)
        odds = tb.exp(tb.log(mean_odds + 1e-300) @ tb.astensor(real_slots))
        within = (
            self._group(tb, lookup, "makeup", ones)[:, pooling.makeup]
            * tb.astensor(pooling.share_of_makeup)
            * odds
        )
        same_pattern = tb.astensor(1.0 * (pooling.pattern[:, None] == pooling.pattern))
        weights = (
            self._group(tb, lookup, "patterns", ones)[:, pooling.pattern] * within / (within @ same_pattern)
        )
        return weights, [self._normalised(tb, real, "beta"), beta]

    def _efficiencies(self, tb: Any, lookup: Lookup, ones: Any) -> tuple[Any, Any]:
        values = ones * tb.astensor(self._nominal)
        if self.thetas:
            values = tb.clip(values + _shift(tb, lookup(self.thetas), self._up, self._down), 0.0, 1.0)
        return values[:, 0::2], values[:, 1::2]

    def factors(self, tb: Any, lookup: Lookup, batch: int) -> Any:
        """(batch, event categories)."""
        shape, ones = self.shape, tb.ones((batch, 1))
        real, fake = self._efficiencies(tb, lookup, ones)
        if shape.pooling:
            weights, betas = self._pooled(tb, lookup, ones)
        else:
            weights = self._group(tb, lookup, shape.weights_key, ones)
            betas = [self._group(tb, lookup, key, ones) for key in shape.beta_keys]
        if shape.type == "tree":
            real, betas = real + self._group(tb, lookup, "pi", ones) * (fake - real), betas * 2
        objects = [
            tb.reshape(tb.stack([b * e, b * (1 - e)], axis=2), (batch, -1))
            for b, e in zip(betas, (real, fake))
        ]
        chosen = tb.concatenate([*objects, ones], axis=1)[:, self._object]
        probability = tb.sum(
            tb.astensor(self._factor) * weights[:, self._term] * tb.product(chosen, axis=3), axis=2
        )
        factors = probability / tb.sum(probability * tb.astensor(self._tight), axis=1)[:, None]
        if self._merged.any():  # with equal shares for all samples, only the sum of these counts matters
            merged = tb.astensor(self._merged)
            mean = tb.sum(factors * merged, axis=1)[:, None] / self._merged.sum()
            factors = factors * (1 - merged) + mean * merged
        # The floor keeps the gradient of an empty bin with no expected events finite.
        return factors + 1e-100
