"""The arrays that the kernels work on.

The likelihood is a graph of *nodes*. The first P nodes are the parameters. Every other node is a
function of one variable, applied to a polynomial in earlier nodes; the last one is the total rate.
The rate of a cell is a polynomial in *hubs*, a subset of the nodes. Second derivatives between hubs
are summed in a small matrix, and carried over to the parameters once, however many cells there are.

    NLL = total rate - sum over occupied cells of n (1 + log(rate / n)) + sum of weight (node - aux)^2 / 2
"""

from typing import NamedTuple

import numpy as np

from fakemodel.support.arrays import Array

IDENTITY, RECIPROCAL, EXP, CODE4, LOG_CODE4, CODE4P, CLIP, POWER, LOG, SIN, ABS = range(11)
GRADIENT, JACOBIAN, HESSIAN = range(3)  # how far an evaluation goes; the Jacobian is that of the nodes
EXACT, OLD, EXPECTED = range(
    3
)  # a step's Hessian: that of its own point, of an earlier one, or of Asimov data
INDEX = np.uint32  # unsigned, so that Numba adds no test for negative indices


class Polynomials(NamedTuple):
    """Polynomial i is the sum over its terms of the coefficient times the product of the factors."""

    first_term: Array  # (polynomials + 1,)
    coefficient: Array  # (terms,)
    first_factor: Array  # (terms + 1,)
    factor: Array  # (factors,) a node in the graph, a hub in a table of cells


class Links(NamedTuple):
    first_input: Array  # (nodes + 1,)
    input: Array  # (inputs,) the parameters that each node depends on
    hub: Array  # (nodes,) a node's number among the hubs, or -1
    hub_node: Array  # (hubs,)
    first_linear: Array  # (nodes,) from this term on, each of a node's terms has exactly one factor


class Graph(NamedTuple):
    nodes: Polynomials
    function: Array  # (nodes,)
    constants: Array  # (nodes, 8) of the function
    links: Links


class Data(NamedTuple):
    """A batch of data sets."""

    first: Array  # (data sets + 1,) into cell and events
    cell: Array  # (occupied,) a row of the table of cells
    events: Array  # (occupied,) above 0
    aux: Array  # (data sets, Gaussians)
    gauss_node: Array  # (Gaussians,)
    gauss_weight: Array  # (Gaussians,) 1 / sigma^2


class Spans(NamedTuple):
    """Where the rows of a matrix can differ from 0. Rows of one block have the same spans of columns."""

    block: Array  # (rows,) the last block is that of the shared rows
    first: Array  # (blocks + 1,)
    columns: Array  # (spans, 2) start and stop


class NodeWork(NamedTuple):
    value: Array  # (nodes,)
    slope: Array  # (nodes,) first derivative of the node's function
    bend: Array  # (nodes,) second derivative
    adjoint: Array  # (nodes,) d NLL / d node
    inner: Array  # (inputs,) gradient of the node's polynomial
    row: Array  # (P,) scratch, kept at 0


class HubWork(NamedTuple):
    value: Array  # (hubs,)
    adjoint: Array  # (hubs,)
    half: Array  # (hubs, hubs) the second derivatives are half + half.T; kept at 0
    rate: Array  # (hubs,) d rate / d hub of one cell, kept at 0
    ratios: Array  # (cells,) count / rate of the occupied ones
    touched: Array  # (most factors in a cell,)
    products: Array  # (most terms in a cell,)
    suffix: Array  # (most factors in a term + 1,)
    spans: Spans  # of ``half``


class Work(NamedTuple):
    nodes: NodeWork
    hubs: HubWork
    gradient: Array  # (P,)
    half: Array  # (P, P) the Hessian is half + half.T
    spans: Spans  # of ``half``, with the blocks numbered as for the hubs


class Likelihood(NamedTuple):
    graph: Graph
    table: Polynomials  # the rates of the cells
    data: Data
    work: Work


class StepWork(NamedTuple):
    step: Array  # (P,)
    free: Array  # (P,) the parameters that may move
    triangle: Array  # (P, P) Cholesky factor of their Hessian
    inverse: Array  # (P,) of its diagonal
    direction: Array  # (P,)
    residual: Array  # (P,)
    origin: Array  # (P,) where a line search starts
    prior: Array  # (P,) the curvature of each parameter's constraint, or 0
    ridge: Array  # (1,) what the last step needed to make the Hessian positive
    sizes: Array  # (2,) the rows of the triangle, and how many of them lie in blocks
    in_triangle: Array  # (P,) whether the triangle lets a parameter move
    hessian: Array  # (1,) the one that the next step uses; see hessian.py
    block: Array  # (P,) the one bin or channel that a parameter acts in; -1 if it is shared
    order: Array  # (P,) the parameters block by block, and the shared ones last
    stop: Array  # (P,) by row of the triangle, where its block ends


class Bends(NamedTuple):
    """The unit Gaussians that act through curved functions, and so can give the likelihood several minima."""

    parameter: Array  # (bends,)
    is_one_sided: Array  # (bends,)
    first_node: Array  # (bends + 1,)
    node: Array  # (curved nodes,) those that are functions of the parameter alone
    probes: Array  # (probes,) values of a parameter
    values: Array  # (curved nodes, probes) the function there; of a logarithm, its exponential


class Effort(NamedTuple):
    """How hard to look for a lower minimum."""

    caution: float  # the share of a constraint that is not counted on to rule one out
    reach: float  # the search goes on from minima whose NLL is at most this far above the lowest
    restarts: int  # at most, in one fit
    one_sided: float = 0.0  # more caution, for a variation whose two sides go the same way


class Minima(NamedTuple):
    """Scratch for the search among minima."""

    points: Array  # (most minima, P)
    nlls: Array  # (most minima,)
    targets: Array  # (2 * bends,) where to restart each parameter, below and above
    dips: Array  # (2 * bends,) how promising each restart is: the lower the more; 0 for not at all
    change: Array  # (probes,)
    is_hidden: Array  # (P,)
    is_evaluated: (
        Array  # (1,) whether the derivatives that were last computed are those of the lowest minimum
    )


class Search(NamedTuple):
    """What to fit. With ``mus``, each data set is also fitted with the POI fixed at each of them."""

    starts: Array  # (starts, P)
    always: int  # so many starts are always tried, the others only if those fail
    lower: Array  # (P,)
    upper: Array  # (P,)
    information: Array  # (P, P) half of the expected Hessian at starts[0], or (0, 0)
    tolerance: float  # on the estimated distance to the minimum
    faint: Array  # (P,) a share that ends below this is also tried at 0
    usual: Array  # (P,) the usual value of a factor that multiplies others, or else 0
    poi: int
    floor: float  # the POI stays above this until the signal's shape has settled
    mus: Array  # (mus,) rising
    side: float  # +1 skips the mus below the best fit, -1 those above it, and 0 none
    bends: Bends
    effort: Effort


class Fitting(NamedTuple):
    likelihood: Likelihood
    search: Search
    newton: StepWork
    minima: Minima
