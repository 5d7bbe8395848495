"""Finding the parameters that can give the likelihood several minima."""

import numpy as np

from fakemodel.likelihood.kernels.layout import CODE4, CODE4P, INDEX, LOG_CODE4, Bends, Effort, Graph
from fakemodel.model.interpolation import POWERS
from fakemodel.model.setup import Setup
from fakemodel.support.arrays import Array, offsets
from fakemodel.support.wording import listing, quote

FEW_BENDS = 12
SMALL_MODEL = 100  # parameters
PROBES = np.array([-3.0, -2.0, -1.4, -1.0, -0.7, -0.35, 0.0, 0.35, 0.7, 1.0, 1.4, 2.0, 3.0])


def _factors(constants: Array) -> Array:
    """(nodes, probes) of normsys nodes."""
    inside = 1 + constants[:, :6] @ (PROBES[:, None] ** POWERS).T
    outside = np.exp(np.where(PROBES > 0, constants[:, 6:7], constants[:, 7:8]) * PROBES)
    return np.where(np.abs(PROBES) < 1, inside, outside)


def find_bends(graph: Graph, is_free: Array, one_sided: list[int]) -> Bends:
    """Those of a normsys, a non-closure, or a histosys or efficiency whose two sides are not mirror images."""
    nodes = np.flatnonzero(np.isin(graph.function, (CODE4, LOG_CODE4, CODE4P)))
    parameter = graph.links.input[graph.links.first_input[nodes]]
    order = np.argsort(parameter, kind="stable")
    order = order[is_free[parameter[order]]]
    nodes, (parameters, sizes) = nodes[order], np.unique(parameter[order], return_counts=True)
    square = PROBES**2
    even = np.where(square > 1, 8 * np.abs(PROBES), square * (15 + square * (3 * square - 10)))
    values = np.where((graph.function[nodes] == CODE4P)[:, None], even, _factors(graph.constants[nodes]))
    is_one_sided = np.isin(parameters, one_sided)
    return Bends(
        parameters.astype(INDEX),
        is_one_sided,
        offsets(sizes).astype(INDEX),
        nodes.astype(INDEX),
        PROBES,
        values,
    )


def negative_factors(bends: Bends) -> list[int]:
    """The parameters of each normsys that is so lopsided that its interpolation falls below 0.

    A product of such factors can take any value of either sign, which gives the likelihood very many minima.
    """
    owners = np.repeat(bends.parameter, np.diff(bends.first_node))
    return np.unique(owners[(bends.values < 0).any(axis=1)]).tolist()


def is_rugged(bends: Bends) -> bool:
    """Whether there are too many minima to visit them all."""
    return len(bends.parameter) > FEW_BENDS and len(negative_factors(bends)) > 2


def effort_for(bends: Bends, parameters: int, is_toy: bool) -> Effort:
    """In a small model with few bends, the data's fits restart every one on both sides, and toys the one-sided ones."""
    if is_rugged(bends):
        return Effort(0.0, 0.0, 2) if is_toy else Effort(0.4, 0.0, 40)
    if len(bends.parameter) > FEW_BENDS:
        return Effort(0.2, 0.0, 1000) if is_toy else Effort(0.5, 0.3, 1000)
    is_small = parameters <= SMALL_MODEL
    if is_toy:
        return Effort(0.7, 2.0, 1000, one_sided=1e9 * is_small)
    return Effort(1e9 if is_small else 0.9, 5.0, 1000)


def rugged_warnings(bends: Bends, labels: list[str]) -> list[str]:
    is_deep = len(bends.parameter) > FEW_BENDS and bends.values.min() < -1
    if not (is_rugged(bends) or is_deep):
        return []
    names = listing((quote(labels[p]) for p in negative_factors(bends)), 4)
    return [
        f"the normsys factors of {names} are so lopsided that their interpolation turns a yield negative. That gives "
        "the likelihood very many minima, and a fit may miss the lowest; cap such factors, or drop them "
        "from tiny samples"
    ]


def one_sided_names(setup: Setup) -> set[str]:
    """The variations whose up and down move some yield or efficiency the same way."""
    efficiencies = [measured for pair in setup.efficiencies for measured in pair]
    found = {
        name for measured in efficiencies for name, (up, down) in measured.shifts.items() if up * down > 0
    }
    for _, sample in setup.samples():
        found.update(m.name for m in sample.modifiers if m.name not in found and m.is_one_sided(sample.data))
    return found
