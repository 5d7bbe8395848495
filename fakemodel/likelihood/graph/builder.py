"""Writing the likelihood's graph with ordinary arithmetic. Constants fold away as it is built."""

from collections.abc import Iterable, Sequence, Sized
from itertools import chain
from typing import NamedTuple

import numpy as np

from fakemodel.likelihood.kernels.layout import IDENTITY, INDEX, RECIPROCAL, Graph, Links, Polynomials
from fakemodel.support.arrays import Array, offsets

Parameters = Array
"""(P,) in the order of ``Model.labels``; or (points, P) for several points at once."""

NodeValues = Array
"""(nodes,) or (points, nodes). The first P nodes are the parameters, and the last is the total rate."""


class Poly:
    """A polynomial in nodes: the coefficient of each sorted tuple of nodes."""

    __slots__ = ("terms",)

    def __init__(self, terms: dict[tuple[int, ...], float]) -> None:
        self.terms = terms if all(terms.values()) else {nodes: c for nodes, c in terms.items() if c != 0}

    def __add__(self, other: "Poly | float") -> "Poly":
        return total([self, other])

    def __mul__(self, other: "Poly | float") -> "Poly":
        if not isinstance(other, Poly):
            factor = float(other)
            return Poly({nodes: c * factor for nodes, c in self.terms.items()})
        if other.terms == {(): 1.0}:
            return self
        terms: dict[tuple[int, ...], float] = {}
        right = other.terms.items()
        for a, x in self.terms.items():
            for b, y in right:
                nodes = tuple(sorted(a + b))
                terms[nodes] = terms.get(nodes, 0.0) + x * y
        return Poly(terms)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "Poly":
        return self * -1

    def __sub__(self, other: "Poly | float") -> "Poly":
        return self + -other

    def __rsub__(self, other: float) -> "Poly":
        return -self + other

    @property
    def is_constant(self) -> bool:
        return not any(self.terms)


def poly(value: Poly | float) -> Poly:
    return value if isinstance(value, Poly) else Poly({(): float(value)})


def total(parts: Iterable[Poly | float]) -> Poly:
    terms: dict[tuple[int, ...], float] = {}
    for part in parts:
        for nodes, c in poly(part).terms.items():
            terms[nodes] = terms.get(nodes, 0.0) + c
    return Poly(terms)


class Handles(NamedTuple):
    """Quantities of the form ``scale * node``; the node is -1 for a constant."""

    scale: Array
    node: Array

    def at(self, values: NodeValues) -> Array:
        """The quantities, from node values of shape (..., nodes)."""
        return np.asarray(self.scale * np.where(self.node >= 0, values[..., self.node], 1.0))

    def chosen(self, rows: Array | range) -> "Handles":
        return Handles(self.scale[rows], self.node[rows])


def _starts(runs: Iterable[Sized]) -> Array:
    return offsets(list(map(len, runs))).astype(INDEX)


def _first_linear(nodes: Polynomials) -> Array:
    others = np.append(
        0, 1 + np.flatnonzero(np.diff(nodes.first_factor) != 1)
    )  # the place after each other term
    after_last = others[np.searchsorted(others, nodes.first_term[1:], side="right") - 1]
    return np.asarray(np.maximum(after_last, nodes.first_term[:-1]), INDEX)


class GraphBuilder:
    def __init__(self, parameters: int) -> None:
        self._rows: list[tuple[int, Poly, tuple[float, ...]]] = [(IDENTITY, poly(0), ())] * parameters
        self._inputs = [[p] for p in range(parameters)]  # by node, the parameters that it depends on
        self._inputs_of: dict[object, list[int]] = {}
        self._known: dict[object, int] = {}
        self._hubs: set[int] = set()

    @staticmethod
    def parameter(index: int) -> Poly:
        return Poly({(index,): 1.0})

    def _append(self, function: int, inner: Poly, constants: tuple[float, ...]) -> int:
        self._rows.append((function, inner, constants))
        products = tuple(inner.terms)
        if products not in self._inputs_of:
            nodes = set(chain.from_iterable(products))
            self._inputs_of[products] = sorted(set().union(*(self._inputs[node] for node in nodes)))
        self._inputs.append(self._inputs_of[products])
        return len(self._rows) - 1

    def index(self, inner: Poly, function: int = IDENTITY, constants: Sequence[float] = ()) -> int:
        """The node that equals ``function(inner)``. Expressions that are written alike share one."""
        key = (function, *inner.terms, *inner.terms.values(), *constants)
        if (node := self._known.get(key)) is None:
            node = self._known[key] = self._append(function, inner, tuple(constants))
        return node

    def apply(self, function: int, inner: Poly, constants: Sequence[float] = ()) -> Poly:
        return Poly({(self.index(inner, function, constants),): 1.0})

    def node(self, inner: Poly, hub: bool = False) -> Poly:
        """The same quantity as a constant, or a multiple of a single node."""
        if len(inner.terms) == 1 and len(nodes := next(iter(inner.terms))) > 1:
            inner = self.apply(IDENTITY, Poly({nodes: 1.0})) * inner.terms[nodes]
        elif len(inner.terms) > 1:
            inner = self.apply(IDENTITY, inner)
        if hub:
            self._hubs.update(*inner.terms)
        return inner

    def reciprocal(self, inner: Poly) -> Poly:
        if inner.is_constant:
            return poly(1 / inner.terms[()])
        return self.node(self.apply(RECIPROCAL, inner), hub=True)

    def handles(self, quantities: Iterable[Poly], hub: bool = False) -> Handles:
        terms = [next(iter(self.node(q, hub).terms.items()), ((), 0.0)) for q in quantities]
        return Handles(
            np.array([c for _, c in terms]), np.array([n[0] if n else -1 for n, _ in terms], np.int32)
        )

    def finish(self, total_rate: Poly) -> Graph:
        self._append(IDENTITY, total_rate, ())
        functions, inners, given = zip(*self._rows)
        terms = [inner.terms for inner in inners]
        products = list(chain.from_iterable(terms))
        nodes = Polynomials(
            _starts(terms),
            np.fromiter(chain.from_iterable(map(dict.values, terms)), float),
            _starts(products),
            np.fromiter(chain.from_iterable(products), INDEX),
        )
        constants = np.zeros((len(given), 8))
        for i, own in enumerate(given):
            if own:
                constants[i, : len(own)] = own
        hub_node = np.array(sorted(self._hubs), INDEX)
        hub = np.full(len(self._rows), -1, np.int32)
        hub[hub_node] = np.arange(len(hub_node))
        inputs = np.fromiter(chain.from_iterable(self._inputs), INDEX)
        links = Links(_starts(self._inputs), inputs, hub, hub_node, _first_linear(nodes))
        return Graph(nodes, np.array(functions, np.int32), constants, links)
