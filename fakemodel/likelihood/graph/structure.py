"""Which parameters of a model meet in its Hessian, and the scratch arrays that follow from that."""

import numpy as np

from fakemodel.likelihood.graph.blocks import (
    FEW_PARAMETERS,
    find_blocks,
    hub_blocks,
    inputs_of,
    spans_of,
    with_tie,
)
from fakemodel.likelihood.graph.builder import (
    Handles,
)
from fakemodel.likelihood.graph.cell_rates import Source
from fakemodel.likelihood.graph.scratch import Structure, step_work_for, work_for
from fakemodel.likelihood.kernels.layout import Graph, Polynomials, StepWork, Work
from fakemodel.likelihood.parameter_vector import ParameterVector
from fakemodel.model.setup import Setup
from fakemodel.support.arrays import Array


def _meeting_hubs(plain_rates: Handles, sources: list[Source], setup: Setup) -> list[list[int]]:
    """The hubs, as nodes, that meet in the cells of each ordinary bin and of each object channel. The counts that the
    default likelihood makes of one bin are one place."""
    places: list[list[int]] = [[node] for node in plain_rates.node[: setup.bins].tolist()]
    for part in setup.regions:
        for b, added in zip(setup.region(part.part_of).bins, part.bins) if part.part_of else ():
            places[b], places[added] = places[b] + places[added], []
    for source in sources:
        own = places[source.region.bins[0]]
        for handles in (source.rates, source.tight_rates, source.nodes.weights, source.nodes.objects):
            own += handles.node.ravel().tolist()
        for b in source.region.bins[1:]:
            own += places[b]
            places[b] = []
    return [[node for node in place if node >= 0] for place in places]


class HessianStructure:
    """In its methods, ``pulled`` is a node on which the spare Gaussian acts."""

    def __init__(
        self,
        vector: ParameterVector,
        graph: Graph,
        plain_rates: Handles,
        sources: list[Source],
        constrained: Array,
    ) -> None:
        """``constrained`` are the nodes of formulas on which a Gaussian acts."""
        self._graph = graph
        places = _meeting_hubs(plain_rates, sources, vector.setup) if vector.size > FEW_PARAMETERS else []
        block = find_blocks(vector.size, [inputs_of(graph.links, place) for place in places])
        for tied in (*vector.blocks, *(inputs_of(graph.links, [node]) for node in constrained)):
            block = with_tie(block, tied)
        self._place_count = len(places)
        self._structure = Structure.of(block, hub_blocks(graph.links, places, block), len(places))
        self._prior = np.zeros(vector.size)
        self._prior[vector.gauss] = vector.widths[vector.gauss] ** -2.0
        self._prior[vector.poisson] = vector.widths[vector.poisson]

    def _with(self, pulled: int | None) -> Structure:
        if pulled is None:
            return self._structure
        block = with_tie(self._structure.block, inputs_of(self._graph.links, [pulled]))
        return self._structure._replace(block=block, spans=spans_of(block, self._place_count))

    def work(self, table: Polynomials, pulled: int | None = None) -> Work:
        """Scratch arrays for one thread."""
        return work_for(self._graph, table, self._with(pulled))

    def step_work(self, pulled: int | None = None) -> StepWork:
        return step_work_for(self._with(pulled).block, self._prior.copy())

    @property
    def factorising_work(self) -> float:
        """The cube of the number of parameters, or less where the Hessian has blocks."""
        shared, *sizes = np.bincount(self._structure.block + 1).astype(float)
        return float(shared**3 + sum((size + shared) ** 3 - shared**3 for size in sizes))
