"""One Newton step within bounds: the minimum of the quadratic model, by an active-set method."""

import math

import numpy as np

from fakemodel.likelihood.compiler.jit import kernel
from fakemodel.likelihood.kernels.layout import INDEX, StepWork
from fakemodel.support.arrays import Array

# How a factorisation ends: with its pivots as they came, a small one raised, a negative one turned, or not at all.
UNCHANGED, RAISED, TURNED, FAILED = range(4)
FLOOR = 0.5  # of a constraint's curvature
TURNED_RIDGE = 1e-4  # a Hessian with a turned pivot is trusted as little as one that needs this ridge
PANEL = 24  # so many rows stay in the processor's cache while all later rows use them


@kernel
def subtract_rows(upper: Array, a: int, first: int, last: int, start: int, stop: int) -> None:
    """From the columns ``start`` to ``stop`` of row a, take the part of the finished rows ``first`` to ``last``."""
    k = first
    while k + 4 <= last:  # four at a time, which spares memory traffic
        p, q, r, s = upper[k, a], upper[k + 1, a], upper[k + 2, a], upper[k + 3, a]
        for b in range(INDEX(start), INDEX(stop)):
            upper[a, b] -= p * upper[k, b] + q * upper[k + 1, b] + r * upper[k + 2, b] + s * upper[k + 3, b]
        k += 4
    for rest in range(k, last):
        above = upper[rest, a]
        for b in range(INDEX(start), INDEX(stop)):
            upper[a, b] -= above * upper[rest, b]


@kernel
def fill_triangle(gradient: Array, half: Array, work: StepWork, size: int, local: int, ridge: float) -> None:
    """With Hessian + ridge * scale over the free parameters."""
    upper, stop = work.triangle, 0
    for a in range(size):
        p = work.free[a]
        stop = a if stop < a else stop
        while stop < local and work.block[work.free[stop]] == work.block[p]:
            stop += 1
        work.stop[a] = stop
        for b in range(INDEX(a), INDEX(stop)):
            upper[a, b] = half[p, work.free[b]] + half[work.free[b], p]
        for b in range(INDEX(local if a < local else a), INDEX(size)):
            upper[a, b] = half[p, work.free[b]] + half[work.free[b], p]
        # The gradient gives a scale to a parameter in which the NLL is linear.
        upper[a, a] += ridge * (abs(upper[a, a]) + 1e-4 * gradient[p] * gradient[p])
        # The constraints are stiffened first, as the diagonal is so large that it would stop every weak direction.
        upper[a, a] += work.prior[p] * (0.0 if ridge <= 1e-8 else 1e4 * ridge if ridge < 3e-3 else 30.0)


@kernel
def factorise(gradient: Array, half: Array, work: StepWork, ridge: float, floor: float) -> int:
    """U with U^T U = Hessian + ridge * scale over the free parameters. Returns one of the four outcomes above.

    With a ``floor`` above 0, a constrained parameter keeps at least that share of its constraint's curvature, and a
    negative curvature changes its sign. The first ``local`` parameters form blocks that do not touch each other, so
    row k of U is 0 from ``work.stop[k]`` up to ``local``.
    """
    size, local, outcome = work.sizes[0], work.sizes[1], UNCHANGED
    fill_triangle(gradient, half, work, size, local, ridge)
    upper, block, done = work.triangle, np.int64(0), np.int64(0)  # the shared rows lack those from done on
    for a in range(size):
        stop, shared = np.int64(work.stop[a]), local if a < local else a
        if a < local:
            block = np.int64(a) if work.stop[block] <= a else block
            subtract_rows(upper, a, block, a, a, stop)
        while a >= local and done + PANEL <= a:
            for later in range(a, size):
                subtract_rows(upper, later, done, done + PANEL, later, size)
            done += PANEL
        if size > PANEL:
            subtract_rows(upper, a, block if a < local else done, a, shared, size)
        else:  # a call would cost more than such short rows do
            for k in range(block if a < local else 0, a):
                above = upper[k, a]
                for b in range(INDEX(shared), INDEX(size)):
                    upper[a, b] -= above * upper[k, b]
        least = floor * work.prior[work.free[a]]
        if least > 0.0 and upper[a, a] < least:
            outcome = max(outcome, RAISED if upper[a, a] > 0.0 else TURNED)
            upper[a, a] = max(abs(upper[a, a]), least)
        if not upper[a, a] > 0.0:
            return FAILED
        inverse = 1.0 / math.sqrt(upper[a, a])
        for b in range(INDEX(a), INDEX(stop)):
            upper[a, b] *= inverse
        for b in range(INDEX(shared), INDEX(size)):
            upper[a, b] *= inverse
        work.inverse[a] = inverse
    return outcome


@kernel
def make_positive(gradient: Array, half: Array, work: StepWork) -> bool:
    """Factorise the Hessian, or else a positive matrix near it. False if there is none.

    Away from a minimum, curved systematics make most Hessians indefinite. Mending their pivots takes one
    factorisation, where the search for a ridge takes four or five.
    """
    last_ridge, ridge = work.ridge[0], 1e-11
    outcome = factorise(gradient, half, work, ridge, FLOOR)
    if outcome == TURNED:
        work.ridge[0] = TURNED_RIDGE
        return True
    if outcome == RAISED:
        outcome = factorise(gradient, half, work, ridge, 0.0)
        if outcome == FAILED:
            work.ridge[0] = TURNED_RIDGE
            return factorise(gradient, half, work, ridge, FLOOR) != FAILED
    while outcome == FAILED:
        ridge = 5.0 * ridge if ridge >= 1e-8 else last_ridge / 25.0 if last_ridge > 25e-8 else 1e-8
        if ridge > 1e30:
            return False
        outcome = factorise(gradient, half, work, ridge, 0.0)
    work.ridge[0] = ridge
    if ridge > 1e-8:  # a barely positive matrix would give a wild step
        factorise(gradient, half, work, 2.0 * ridge, 0.0)
    return True


@kernel
def solve(work: StepWork, size: int, local: int) -> None:
    upper, vector = work.triangle, work.direction
    for a in range(size):
        solved = vector[a] = vector[a] * work.inverse[a]
        for b in range(INDEX(a + 1), work.stop[a]):
            vector[b] -= upper[a, b] * solved
        for b in range(INDEX(local if a < local else a + 1), INDEX(size)):
            vector[b] -= upper[a, b] * solved
    for a in range(size - 1, -1, -1):
        rest = vector[a]
        for b in range(INDEX(a + 1), work.stop[a]):
            rest -= upper[a, b] * vector[b]
        for b in range(INDEX(local if a < local else a + 1), INDEX(size)):
            rest -= upper[a, b] * vector[b]
        vector[a] = rest * work.inverse[a]


@kernel
def rotate(upper: Array, a: int, gone: int, cos: float, sin: float, start: int, stop: int) -> None:
    for b in range(INDEX(start), INDEX(stop)):
        kept, removed = upper[a, b], upper[gone, b]
        upper[a, b], upper[gone, b] = cos * kept + sin * removed, cos * removed - sin * kept


@kernel
def decouple(work: StepWork, size: int, local: int, gone: int) -> None:
    """Take one parameter out of the factorisation, by Givens rotations of its row into the later ones."""
    upper = work.triangle
    work.in_triangle[work.free[gone]] = False
    for a in range(gone):
        upper[a, gone] = 0.0
    for a in range(gone + 1, size):
        if work.stop[gone] <= a < local:
            continue
        norm = math.sqrt(upper[a, a] * upper[a, a] + upper[gone, a] * upper[gone, a])
        work.inverse[a] = 1.0 / norm
        cos, sin = upper[a, a] * work.inverse[a], upper[gone, a] * work.inverse[a]
        rotate(upper, a, gone, cos, sin, a, np.int64(work.stop[a]))
        rotate(upper, a, gone, cos, sin, local if a < local else a, size)
        upper[gone, a] = 0.0


@kernel
def can_move(p: int, x: Array, gradient: Array, half: Array, lower: Array, upper: Array) -> bool:
    held = (x[p] <= lower[p] and gradient[p] >= 0.0) or (x[p] >= upper[p] and gradient[p] <= 0.0)
    idle = abs(gradient[p]) < 1e-100 and abs(half[p, p]) < 1e-100
    return not (held or idle)


@kernel
def newton_step(
    x: Array, gradient: Array, half: Array, lower: Array, upper: Array, work: StepWork, reuse: bool
) -> float:
    """Fill in ``work.step``, and return the decrease of the NLL that it should bring (NaN if there is none).

    ``reuse`` says that the Hessian is that of the last step, so that its factor may still serve.
    """
    for p in work.order:
        work.step[p] = 0.0
        if reuse and not work.in_triangle[p] and can_move(p, x, gradient, half, lower, upper):
            reuse = False
    if not reuse:
        size = local = np.int64(0)  # a literal would have its callees compiled twice
        for p in work.order:
            work.in_triangle[p] = can_move(p, x, gradient, half, lower, upper)
            if work.in_triangle[p]:
                work.free[size] = p
                size += 1
                local += work.block[p] >= 0
        work.sizes[0], work.sizes[1] = size, local
        if not make_positive(gradient, half, work):
            return math.nan
    size, local = work.sizes[0], work.sizes[1]
    for a in range(size):
        p = work.free[a]
        if reuse and work.in_triangle[p] and not can_move(p, x, gradient, half, lower, upper):
            decouple(work, size, local, a)
        work.residual[a] = -gradient[p] if work.in_triangle[p] else 0.0
    decrease = 0.0
    for _ in range(size):
        for a in range(size):
            work.direction[a] = work.residual[a]
        solve(work, size, local)
        length, blocked, gain = 1.0, -1, 0.0
        for a in range(size):
            p, move = work.free[a], work.direction[a]
            gain += move * work.residual[a]
            room = (upper[p] if move > 0.0 else lower[p]) - x[p] - work.step[p]
            if abs(room) < length * abs(move):
                length, blocked = abs(room / move), a
        decrease += gain * length * (1.0 - 0.5 * length)
        for a in range(size):
            work.step[work.free[a]] += length * work.direction[a]
            work.residual[a] *= 1.0 - length
        if blocked < 0:
            break
        p = work.free[blocked]
        work.step[p] = (upper[p] if work.direction[blocked] > 0.0 else lower[p]) - x[p]
        work.residual[blocked] = 0.0
        decouple(work, size, local, np.int64(blocked))
    return decrease
