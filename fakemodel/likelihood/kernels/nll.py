"""The NLL with its gradient and Hessian: values forwards through the graph, derivatives backwards."""

import math

import numpy as np

from fakemodel.likelihood.kernels.functions import apply_function
from fakemodel.likelihood.kernels.jit import entry, kernel
from fakemodel.likelihood.kernels.layout import (
    IDENTITY,
    Data,
    Graph,
    HubWork,
    Links,
    NodeWork,
    Polynomials,
    Work,
)
from fakemodel.support.arrays import Array


@kernel
def polynomial(table: Polynomials, i: int, value: Array) -> float:
    total = 0.0
    for term in range(table.first_term[i], table.first_term[i + 1]):
        product = table.coefficient[term]
        for f in range(table.first_factor[term], table.first_factor[term + 1]):
            product *= value[table.factor[f]]
        total += product
    return total


@kernel
def node_values(graph: Graph, x: Array, work: NodeWork, hub_value: Array) -> None:
    for i in range(len(x)):
        work.value[i] = x[i]
    for i in range(len(x), len(work.value)):
        work.value[i] = polynomial(graph.nodes, i, work.value)
        if graph.function[i] != IDENTITY:
            work.value[i], work.slope[i], work.bend[i] = apply_function(
                graph.function[i], graph.constants, i, work.value[i]
            )
    for h in range(len(hub_value)):
        hub_value[h] = work.value[graph.links.hub_node[h]]


@kernel
def node_gradients(nodes: Polynomials, links: Links, work: NodeWork, suffix: Array) -> None:
    """The gradient of each node's polynomial. Products leave one factor out, since factors can be 0."""
    for i in range(len(work.row), len(work.value)):
        for term in range(nodes.first_term[i], nodes.first_term[i + 1]):
            first, last = nodes.first_factor[term], nodes.first_factor[term + 1]
            right = 1.0
            for a in range(last - first - 1, -1, -1):
                suffix[a] = right
                right *= work.value[nodes.factor[first + a]]
            left = nodes.coefficient[term]
            for a in range(last - first):
                j = nodes.factor[first + a]
                partial = left * suffix[a] * work.slope[j]
                for d in range(links.first_input[j], links.first_input[j + 1]):
                    work.row[links.input[d]] += partial * work.inner[d]
                left *= work.value[j]
        for d in range(links.first_input[i], links.first_input[i + 1]):
            work.inner[d] = work.row[links.input[d]]
            work.row[links.input[d]] = 0.0


@kernel
def poisson_terms(
    table: Polynomials, cell: Array, count: Array, first: int, last: int, hubs: HubWork
) -> float:
    """-sum of n (1 + log(rate / n)) over the occupied cells, and its derivatives by the hubs."""
    value, half, rate, suffix, touched = hubs.value, hubs.half, hubs.rate, hubs.suffix, hubs.touched
    for j in range(len(value)):
        hubs.adjoint[j] = 0.0
    events, logs = 0.0, 0.0
    for i in range(first, last):
        e, n = np.int64(cell[i]), count[i]
        nu = polynomial(table, e, value)
        if not nu > 0.0:
            return math.inf
        inverse = 1.0 / nu
        weight = n * inverse
        events += n
        logs += n * math.log(weight)
        size = 0
        for term in range(table.first_term[e], table.first_term[e + 1]):
            start, stop = table.first_factor[term], table.first_factor[term + 1]
            right = 1.0
            for a in range(stop - start - 1, -1, -1):
                suffix[a] = right
                right *= value[table.factor[start + a]]
            left = table.coefficient[term]
            for a in range(stop - start):
                j = table.factor[start + a]
                partial = left * suffix[a]
                if rate[j] == 0.0 and partial != 0.0:
                    touched[size] = j
                    size += 1
                rate[j] += partial
                middle = weight * left
                for b in range(a + 1, stop - start):
                    k = table.factor[start + b]
                    half[j, k] -= middle * suffix[b]
                    middle *= value[k]
                left *= value[j]
        for a in range(size):
            j = touched[a]
            scaled = weight * rate[j]
            hubs.adjoint[j] -= scaled
            scaled *= inverse
            half[j, j] += 0.5 * scaled * rate[j]
            rate[j] = 0.0
            for b in range(a + 1, size):
                half[j, touched[b]] += scaled * rate[touched[b]]
    return logs - events


@kernel
def add_outer(links: Links, inner: Array, j: int, k: int, weight: float, half: Array) -> None:
    """half += weight * (gradient of j's polynomial) (gradient of k's polynomial)^T"""
    for d in range(links.first_input[j], links.first_input[j + 1]):
        p, scaled = links.input[d], weight * inner[d]
        for c in range(links.first_input[k], links.first_input[k + 1]):
            half[p, links.input[c]] += scaled * inner[c]


@kernel
def pull_back(nodes: Polynomials, links: Links, work: NodeWork, hubs: HubWork, half: Array) -> None:
    """Carry the adjoints back to the parameters, and add each node's own second derivatives."""
    suffix = hubs.suffix
    for i in range(len(work.value) - 1, len(work.row) - 1, -1):
        if work.adjoint[i] == 0.0:
            continue
        if work.bend[i] != 0.0:
            add_outer(links, work.inner, i, i, 0.5 * work.adjoint[i] * work.bend[i], half)
        for term in range(nodes.first_term[i], nodes.first_term[i + 1]):
            first, last = nodes.first_factor[term], nodes.first_factor[term + 1]
            right = 1.0
            for a in range(last - first - 1, -1, -1):
                suffix[a] = right
                right *= work.value[nodes.factor[first + a]]
            left = work.adjoint[i] * work.slope[i] * nodes.coefficient[term]
            for a in range(last - first):
                j = np.int64(nodes.factor[first + a])
                work.adjoint[j] += left * suffix[a]
                middle = left
                for b in range(a + 1, last - first):
                    k = np.int64(nodes.factor[first + b])
                    if links.hub[j] >= 0 and links.hub[k] >= 0:
                        hubs.half[links.hub[j], links.hub[k]] += middle * suffix[b]
                    else:
                        add_outer(
                            links, work.inner, j, k, middle * suffix[b] * work.slope[j] * work.slope[k], half
                        )
                    middle *= work.value[k]
                left *= work.value[j]


@kernel
def hubs_to_parameters(links: Links, work: NodeWork, hub_half: Array, half: Array) -> None:
    """half += J^T hub_half J, with J the gradients of the hubs. Clears hub_half."""
    row = work.row
    for g in range(len(links.hub_node)):
        used = False
        for h in range(len(links.hub_node)):
            if hub_half[g, h] != 0.0:
                used = True
                k = links.hub_node[h]
                scaled, hub_half[g, h] = hub_half[g, h] * work.slope[k], 0.0
                for d in range(links.first_input[k], links.first_input[k + 1]):
                    row[links.input[d]] += scaled * work.inner[d]
        if used:
            j = links.hub_node[g]
            for d in range(links.first_input[j], links.first_input[j + 1]):
                p, scaled = links.input[d], work.slope[j] * work.inner[d]
                for c in range(len(row)):
                    half[p, c] += scaled * row[c]
            for c in range(len(row)):
                row[c] = 0.0


@entry
def evaluate(graph: Graph, table: Polynomials, data: Data, index: int, x: Array, work: Work) -> float:
    """The NLL of one data set at x; infinite where it is undefined. Fills in the gradient and Hessian."""
    nodes, hubs, links, hessian = work.nodes, work.hubs, graph.links, work.hessian
    node_values(graph, x, nodes, hubs.value)
    nll = nodes.value[-1] + poisson_terms(
        table, data.cell, data.events, data.first[index], data.first[index + 1], hubs
    )
    node_gradients(graph.nodes, links, nodes, hubs.suffix)
    if not abs(nll) < math.inf:
        for j in range(len(hubs.value)):
            for k in range(len(hubs.value)):
                hubs.half[j, k] = 0.0
        return math.inf
    for j in range(len(nodes.adjoint)):
        nodes.adjoint[j] = hubs.adjoint[links.hub[j]] if links.hub[j] >= 0 else 0.0
    nodes.adjoint[-1] += 1.0
    for p in range(len(x)):
        for q in range(len(x)):
            hessian[p, q] = 0.0
    for g in range(len(data.gauss_node)):
        i, weight = np.int64(data.gauss_node[g]), data.gauss_weight[g]
        if weight > 0.0:
            pull = nodes.value[i] - data.aux[index, g]
            nll += 0.5 * weight * pull * pull
            nodes.adjoint[i] += weight * pull
            if links.hub[i] >= 0:
                hubs.half[links.hub[i], links.hub[i]] += 0.5 * weight
            else:
                add_outer(links, nodes.inner, i, i, 0.5 * weight * nodes.slope[i] * nodes.slope[i], hessian)
    pull_back(graph.nodes, links, nodes, hubs, hessian)
    hubs_to_parameters(links, nodes, hubs.half, hessian)
    for p in range(len(x)):
        work.gradient[p] = nodes.adjoint[p]
        for q in range(p + 1):
            hessian[p, q] = hessian[q, p] = hessian[p, q] + hessian[q, p]
    return nll


@kernel
def poisson_nll(graph: Graph, table: Polynomials, data: Data, index: int, x: Array, work: Work) -> float:
    """The counts' part of the NLL, without derivatives."""
    node_values(graph, x, work.nodes, work.hubs.value)
    nll = work.nodes.value[-1]
    for i in range(data.first[index], data.first[index + 1]):
        n = data.events[i]
        nll += n * (math.log(n / polynomial(table, np.int64(data.cell[i]), work.hubs.value)) - 1.0)
    return nll


@kernel
def nll_value(graph: Graph, table: Polynomials, data: Data, index: int, x: Array, work: Work) -> float:
    """The NLL without derivatives; NaN or infinite where it is undefined."""
    nll = poisson_nll(graph, table, data, index, x, work)
    for g in range(len(data.gauss_node)):
        pull = work.nodes.value[data.gauss_node[g]] - data.aux[index, g]
        nll += 0.5 * data.gauss_weight[g] * pull * pull
    return nll


@entry
def predict(graph: Graph, table: Polynomials, points: Array, work: Work, values: Array, rates: Array) -> None:
    """For each point, the value of every node and the rate of every cell of the table."""
    for i in range(len(points)):
        node_values(graph, points[i], work.nodes, work.hubs.value)
        for j in range(values.shape[1]):
            values[i, j] = work.nodes.value[j]
        for e in range(rates.shape[1]):
            rates[i, e] = polynomial(table, e, work.hubs.value)
