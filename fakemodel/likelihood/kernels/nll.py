"""The NLL with its gradient and Hessian: values forwards through the graph, derivatives backwards."""

import math

import numpy as np

from fakemodel.likelihood.compiler.jit import entry, kernel
from fakemodel.likelihood.compiler.passing import by_reference
from fakemodel.likelihood.kernels.functions import apply_function
from fakemodel.likelihood.kernels.layout import (
    HESSIAN,
    IDENTITY,
    INDEX,
    JACOBIAN,
    Graph,
    HubWork,
    Likelihood,
    Links,
    NodeWork,
    Polynomials,
    Spans,
)
from fakemodel.likelihood.kernels.logarithms import poisson_sum
from fakemodel.support.arrays import Array


@kernel
def polynomial(table: Polynomials, first: int, stop: int, value: Array) -> float:
    """The sum of these terms."""
    total = 0.0
    for term in range(first, stop):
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
        nodes, linear = graph.nodes, graph.links.first_linear[i]
        total, f = polynomial(nodes, nodes.first_term[i], linear, work.value), nodes.first_factor[linear]
        for k in range(nodes.first_term[i + 1] - linear):
            total += nodes.coefficient[linear + k] * work.value[nodes.factor[f + k]]
        work.value[i] = total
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
        linear = links.first_linear[i]
        for k in range(nodes.first_term[i + 1] - linear):
            j = nodes.factor[nodes.first_factor[linear] + k]
            partial = nodes.coefficient[linear + k] * work.slope[j]
            for d in range(links.first_input[j], links.first_input[j + INDEX(1)]):
                work.row[links.input[d]] += partial * work.inner[d]
        for term in range(nodes.first_term[i], linear):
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
def poisson_slopes(table: Polynomials, cell: Array, count: Array, hubs: HubWork) -> None:
    """Each occupied cell's ratio of count to rate, and the gradient of the Poisson terms by the hubs."""
    value, by_log, products = hubs.value, hubs.rate, hubs.products
    for i in range(len(cell)):
        start, stop, nu = table.first_term[cell[i]], table.first_term[cell[i] + INDEX(1)], 0.0
        for term in range(start, stop):
            product = table.coefficient[term]
            for f in range(table.first_factor[term], table.first_factor[term + INDEX(1)]):
                product *= value[table.factor[f]]
            products[term - start] = product
            nu += product
        weight = hubs.ratios[i] = count[i] / nu
        for term in range(start, stop):
            share = weight * products[term - start]
            if share != 0.0:
                for f in range(table.first_factor[term], table.first_factor[term + INDEX(1)]):
                    by_log[table.factor[f]] += share
                continue
            others, zeros, zero = weight * table.coefficient[term], 0, INDEX(0)
            for f in range(table.first_factor[term], table.first_factor[term + INDEX(1)]):
                if value[table.factor[f]] == 0.0:
                    zeros, zero = zeros + 1, table.factor[f]
                else:
                    others *= value[table.factor[f]]
            if zeros == 1:
                hubs.adjoint[zero] -= others
    for j in range(len(value)):
        if by_log[j] != 0.0:
            hubs.adjoint[j], by_log[j] = -by_log[j] / value[j], 0.0


@kernel
def poisson_terms(table: Polynomials, cell: Array, count: Array, hubs: HubWork) -> None:
    """As ``poisson_slopes``, and the second derivatives too."""
    value, half, rate, suffix, touched = hubs.value, hubs.half, hubs.rate, hubs.suffix, hubs.touched
    for i in range(len(cell)):
        e, n = np.int64(cell[i]), count[i]
        nu = polynomial(table, table.first_term[e], table.first_term[e + 1], value)
        inverse = 1.0 / nu
        weight = hubs.ratios[i] = n * inverse
        if not nu > 0.0:
            return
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


@kernel
def add_outer(links: Links, inner: Array, j: int, k: int, weight: float, half: Array) -> None:
    """half += weight * (gradient of j's polynomial) (gradient of k's polynomial)^T"""
    for d in range(links.first_input[j], links.first_input[j + 1]):
        p, scaled = links.input[d], weight * inner[d]
        for c in range(links.first_input[k], links.first_input[k + 1]):
            half[p, links.input[c]] += scaled * inner[c]


@kernel
def pull_back(
    nodes: Polynomials, links: Links, work: NodeWork, hubs: HubWork, half: Array, curved: bool
) -> None:
    """Carry the adjoints back to the parameters. If ``curved``, add each node's own second derivatives."""
    suffix, block, shared = hubs.suffix, hubs.spans.block, len(hubs.spans.first) - 2
    for i in range(len(work.value) - 1, len(work.row) - 1, -1):
        if work.adjoint[i] == 0.0:
            continue
        if curved and work.bend[i] != 0.0:
            add_outer(links, work.inner, i, i, 0.5 * work.adjoint[i] * work.bend[i], half)
        linear, adjoint = links.first_linear[i], work.adjoint[i] * work.slope[i]
        f = nodes.first_factor[linear]
        for t in range(nodes.first_term[i + 1] - linear):
            work.adjoint[nodes.factor[f + t]] += adjoint * nodes.coefficient[linear + t]
        for term in range(nodes.first_term[i], linear):
            first, last = nodes.first_factor[term], nodes.first_factor[term + 1]
            right = 1.0
            for a in range(last - first - 1, -1, -1):
                suffix[a] = right
                right *= work.value[nodes.factor[first + a]]
            left = adjoint * nodes.coefficient[term]
            for a in range(last - first):
                j = np.int64(nodes.factor[first + a])
                work.adjoint[j] += left * suffix[a]
                middle = left
                for b in range(a + 1, last - first if curved else 0):
                    k = np.int64(nodes.factor[first + b])
                    g, h = links.hub[j], links.hub[k]
                    if g >= 0 and h >= 0 and block[g] < block[h]:
                        g, h = h, g
                    if g >= 0 and h >= 0 and (block[g] == block[h] or block[g] == shared):
                        hubs.half[g, h] += middle * suffix[b]
                    else:
                        add_outer(
                            links, work.inner, j, k, middle * suffix[b] * work.slope[j] * work.slope[k], half
                        )
                    middle *= work.value[k]
                left *= work.value[j]


@kernel
def hubs_to_parameters(links: Links, work: NodeWork, hubs: HubWork, half: Array, spans: Spans) -> None:
    """half += J^T hubs.half J, with J the gradients of the hubs. Clears hubs.half."""
    row = work.row
    for g in range(len(links.hub_node)):
        block, used = hubs.spans.block[g], False
        for s in range(hubs.spans.first[block], hubs.spans.first[block + 1]):
            for h in range(hubs.spans.columns[s, 0], hubs.spans.columns[s, 1]):
                if hubs.half[g, h] != 0.0:
                    used = True
                    k = links.hub_node[h]
                    scaled, hubs.half[g, h] = hubs.half[g, h] * work.slope[k], 0.0
                    for d in range(links.first_input[k], links.first_input[k + 1]):
                        row[links.input[d]] += scaled * work.inner[d]
        j = links.hub_node[g]
        for s in range(spans.first[block], spans.first[block + 1] if used else 0):
            start, stop = spans.columns[s, 0], spans.columns[s, 1]
            for d in range(links.first_input[j], links.first_input[j + 1]):
                p, scaled = links.input[d], work.slope[j] * work.inner[d]
                for c in range(start, stop):
                    half[p, c] += scaled * row[c]
            for c in range(start, stop):
                row[c] = 0.0


@kernel
def clear(matrix: Array, spans: Spans) -> None:
    for row in range(len(matrix)):
        for s in range(spans.first[spans.block[row]], spans.first[spans.block[row] + 1]):
            for column in range(spans.columns[s, 0], spans.columns[s, 1]):
                matrix[row, column] = 0.0


@kernel
def derivatives(likelihood: Likelihood, index: int, x: Array, depth: int) -> float:
    """The NLL of one data set at x; infinite where it is undefined. Fills in the derivatives up to ``depth``."""
    graph, table, data, work = likelihood.graph, likelihood.table, likelihood.data, likelihood.work
    nodes, hubs, links, curved = work.nodes, work.hubs, graph.links, depth == HESSIAN
    node_values(graph, x, nodes, hubs.value)
    for j in range(len(hubs.value)):
        hubs.adjoint[j] = 0.0
    first, last = data.first[index], data.first[index + 1]
    cells, counts = data.cell[first:last], data.events[first:last]
    if curved:
        poisson_terms(table, cells, counts, hubs)
    else:
        poisson_slopes(table, cells, counts, hubs)
    nll = nodes.value[-1] + poisson_sum(counts, hubs.ratios)
    if depth >= JACOBIAN:
        node_gradients(graph.nodes, links, nodes, hubs.suffix)
    if not abs(nll) < math.inf:
        if curved:
            clear(hubs.half, hubs.spans)
        return math.inf
    for j in range(len(nodes.adjoint)):
        nodes.adjoint[j] = hubs.adjoint[links.hub[j]] if links.hub[j] >= 0 else 0.0
    nodes.adjoint[-1] += 1.0
    if curved:
        clear(work.half, work.spans)
    for g in range(len(data.gauss_node)):
        i, weight = np.int64(data.gauss_node[g]), data.gauss_weight[g]
        if weight > 0.0:
            pull = nodes.value[i] - data.aux[index, g]
            nll += 0.5 * weight * pull * pull
            nodes.adjoint[i] += weight * pull
            if curved:
                add_outer(links, nodes.inner, i, i, 0.5 * weight * nodes.slope[i] * nodes.slope[i], work.half)
    pull_back(graph.nodes, links, nodes, hubs, work.half, curved)
    if curved:
        hubs_to_parameters(links, nodes, hubs, work.half, work.spans)
    for p in range(len(x)):
        work.gradient[p] = nodes.adjoint[p]
    return nll


@kernel
def poisson_nll(likelihood: Likelihood, index: int, x: Array) -> float:
    """The counts' part of the NLL, without derivatives."""
    table, data, work = likelihood.table, likelihood.data, likelihood.work
    node_values(likelihood.graph, x, work.nodes, work.hubs.value)
    first, last = data.first[index], data.first[index + 1]
    cells, counts = data.cell[first:last], data.events[first:last]
    for i in range(len(cells)):
        rate = polynomial(
            table, table.first_term[cells[i]], table.first_term[cells[i] + INDEX(1)], work.hubs.value
        )
        work.hubs.ratios[i] = counts[i] / rate
    return work.nodes.value[-1] + poisson_sum(counts, work.hubs.ratios)


@kernel
def nll_value(likelihood: Likelihood, index: int, x: Array) -> float:
    """The NLL without derivatives; NaN or infinite where it is undefined."""
    data, work = likelihood.data, likelihood.work
    nll = poisson_nll(likelihood, index, x)
    for g in range(len(data.gauss_node)):
        pull = work.nodes.value[data.gauss_node[g]] - data.aux[index, g]
        nll += 0.5 * data.gauss_weight[g] * pull * pull
    return nll


@entry
def evaluate(likelihood: Likelihood, index: int, x: Array, depth: int) -> float:
    return derivatives(by_reference(likelihood), index, x, depth)


@entry
def predict(
    graph: Graph, table: Polynomials, points: Array, nodes: NodeWork, hubs: Array, values: Array, rates: Array
) -> None:
    """For each point, the value of every node and the rate of every cell of the table."""
    graph_at, table_at, nodes_at = by_reference(graph), by_reference(table), by_reference(nodes)
    for i in range(len(points)):
        node_values(graph_at, points[i], nodes_at, hubs)
        for j in range(values.shape[1]):
            values[i, j] = nodes.value[j]
        for e in range(rates.shape[1]):
            rates[i, e] = polynomial(table_at, table.first_term[e], table.first_term[e + 1], hubs)
