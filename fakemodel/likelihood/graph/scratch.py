"""The scratch arrays of the kernels, for one thread. Of a large matrix, only the pages of its blocks are ever used."""

from typing import NamedTuple

import numpy as np

from fakemodel.likelihood.graph.blocks import SHARED, spans_of
from fakemodel.likelihood.kernels.layout import (
    EXACT,
    INDEX,
    Graph,
    HubWork,
    NodeWork,
    Polynomials,
    Spans,
    StepWork,
    Work,
)
from fakemodel.support.arrays import Array


class Structure(NamedTuple):
    """Which second derivatives can differ from 0."""

    block: Array  # (P,)
    spans: Spans
    hub_spans: Spans

    @classmethod
    def of(cls, block: Array, hub_block: Array, places: int) -> "Structure":
        return cls(block, spans_of(block, places), spans_of(hub_block, places))


def node_work(graph: Graph, size: int) -> NodeWork:
    value, bend, adjoint = np.zeros((3, len(graph.function)))
    return NodeWork(
        value, np.ones(len(value)), bend, adjoint, np.ones(len(graph.links.input)), np.zeros(size)
    )


def work_for(graph: Graph, table: Polynomials, structure: Structure) -> Work:
    hubs, size = len(graph.links.hub_node), len(structure.block)
    term_factors = max(int(np.diff(p.first_factor).max(initial=0)) for p in (graph.nodes, table))
    cell_factors = int(np.diff(table.first_factor[table.first_term]).max(initial=0))
    cell_terms = int(np.diff(table.first_term).max(initial=0))
    value, adjoint, rate = np.zeros((3, hubs))
    hub_work = HubWork(
        value, adjoint, np.zeros((hubs, hubs)), rate, np.zeros(len(table.first_term)),
        np.zeros(cell_factors + 1, INDEX), np.zeros(cell_terms), np.zeros(term_factors + 1), structure.hub_spans,
    )  # fmt: skip
    return Work(node_work(graph, size), hub_work, np.zeros(size), np.zeros((size, size)), structure.spans)


def step_work_for(block: Array, prior: Array) -> StepWork:
    size = len(block)
    step, inverse, direction, residual, origin = np.zeros((5, size))
    free, stop = np.zeros((2, size), INDEX)
    order = np.lexsort((block, block == SHARED)).astype(INDEX)
    return StepWork(
        step, free, np.zeros((size, size)), inverse, direction, residual, origin, prior, np.zeros(1),
        np.zeros(2, np.int64), np.zeros(size, bool), np.full(1, EXACT), block, order, stop,
    )  # fmt: skip
