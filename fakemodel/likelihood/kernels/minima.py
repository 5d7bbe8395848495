"""The search for the lowest of several minima.

The Poisson terms are convex in the rates, so they lie above their tangent at a minimum. With the tangent in their
place, the NLL falls apart into one function for each parameter, as far as variations add up. If none of those dips
below its value at the minimum, no lower minimum exists. Where one does, the fit starts again there.
"""

import math

import numpy as np

from fakemodel.likelihood.compiler.jit import kernel
from fakemodel.likelihood.kernels.layout import (
    GRADIENT,
    LOG_CODE4,
    Effort,
    Fitting,
    Graph,
    Minima,
    Search,
    Work,
)
from fakemodel.likelihood.kernels.newton import copy, minimise
from fakemodel.likelihood.kernels.nll import derivatives
from fakemodel.support.arrays import Array

NEAR = 0.3  # a restart this close to a minimum would only find it again


@kernel
def find_targets(graph: Graph, search: Search, x: Array, work: Work, minima: Minima) -> None:
    """For each bend and side, the deepest dip of its function, from the derivatives at x that ``work`` holds."""
    bends, nodes, change = search.bends, work.nodes, minima.change
    for b in range(len(bends.parameter)):
        p, caution = (
            bends.parameter[b],
            search.effort.caution + search.effort.one_sided * bends.is_one_sided[b],
        )
        for g in range(len(change)):
            change[g] = 0.0
        slope = work.gradient[p]
        for i in range(bends.first_node[b], bends.first_node[b + 1]):
            node = bends.node[i]
            pull, value = nodes.adjoint[node], nodes.value[node]
            slope -= pull * nodes.slope[node]
            if graph.function[node] == LOG_CODE4:
                value = math.exp(value)
                pull /= value
            for g in range(len(change)):
                change[g] += pull * (bends.values[i, g] - value)
        for side in range(2):
            restart = 2 * b + side
            minima.dips[restart] = 0.0
            for g in range(len(change)):
                theta = bends.probes[g]
                distance = theta - x[p] if side else x[p] - theta
                if distance > NEAR and search.lower[p] <= theta <= search.upper[p]:
                    rise = change[g] + slope * (theta - x[p]) + 0.5 * (1.0 - caution) * distance * distance
                    if rise < minima.dips[restart] * distance * distance:
                        minima.targets[restart], minima.dips[restart] = theta, rise / (distance * distance)


@kernel
def take_deepest(dips: Array) -> int:
    """The place of the deepest dip, which is then cleared; -1 if there is none."""
    deepest, depth = -1, 0.0
    for i in range(len(dips)):
        if dips[i] < depth:
            deepest, depth = i, dips[i]
    if deepest >= 0:
        dips[deepest] = 0.0
    return deepest


@kernel
def remember(minima: Minima, known: int, x: Array, nll: float, tolerance: float) -> int:
    """Add a minimum, unless it is known or there is no room. Returns how many are known then."""
    for i in range(known):
        if abs(minima.nlls[i] - nll) < tolerance:
            return known
    if known == len(minima.nlls):
        return known
    copy(x, minima.points[known])
    minima.nlls[known] = nll
    return known + 1


@kernel
def wall_between(start: float, target: float, effort: Effort) -> float:
    """A bound that keeps a restart from falling straight back, before the other parameters have followed."""
    if effort.caution > 1.0:  # no dip has shown where the ridge is, so it may be anywhere up to the target
        return target
    return 0.0 if target * start < 0.0 else 0.6 * start + 0.4 * target


@kernel
def explore(fitting: Fitting, index: int, lowest: float, found: Array, x: Array) -> float:
    """Move the minimum ``found`` to the lowest that restarts of one parameter at a time lead to. Returns its NLL."""
    likelihood, search, minima = fitting.likelihood, fitting.search, fitting.minima
    lower, upper, tolerance = search.lower, search.upper, 1e-5 + 10.0 * search.tolerance
    known, visited = remember(minima, np.int64(0), found, lowest, tolerance), 0
    restarts = 0
    while visited < known and restarts < search.effort.restarts:
        origin, is_lowest = minima.points[visited], minima.nlls[visited] < lowest + tolerance
        visited += 1
        if minima.nlls[visited - 1] > lowest + search.effort.reach + tolerance:
            continue
        if not minima.is_evaluated[0]:
            derivatives(likelihood, index, origin, np.int64(GRADIENT))
        find_targets(likelihood.graph, search, origin, likelihood.work, minima)
        for _ in range(len(minima.dips)):
            restart = take_deepest(minima.dips)
            if restart < 0 or restarts >= search.effort.restarts:
                break
            p, side, target = search.bends.parameter[restart // 2], restart % 2, minima.targets[restart]
            copy(found if is_lowest else origin, x)
            if not (target - x[p] if side else x[p] - target) > NEAR:
                continue
            restarts += 1
            minima.is_evaluated[0], bounds = False, lower if side else upper
            bound, wall = bounds[p], wall_between(x[p], target, search.effort)
            bounds[p], x[p] = wall, target
            for _ in range(2):
                nll = minimise(fitting, index, lowest + search.effort.reach, x)
                bounds[p] = bound
                if x[p] != wall or not nll < lowest + search.effort.reach:
                    break
            if nll < lowest - tolerance:
                lowest = nll
                copy(x, found)
                if known == len(minima.nlls):  # make room, and go on from here
                    known = visited = 0
                    break
            if nll < lowest + search.effort.reach + tolerance:
                known = remember(minima, known, x, nll, tolerance)
        if known == 0:
            known = remember(minima, known, found, lowest, tolerance)
    return lowest
