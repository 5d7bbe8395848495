"""One Newton step within bounds: the minimum of the quadratic model, by an active-set method."""

import math

import numpy as np

from fakemodel.likelihood.kernels.jit import kernel
from fakemodel.likelihood.kernels.layout import INDEX, StepWork
from fakemodel.support.arrays import Array


@kernel
def factorise(gradient: Array, hessian: Array, work: StepWork, size: int, ridge: float) -> bool:
    """U with U^T U = Hessian + ridge * scale over the free parameters. False if there is none."""
    upper = work.triangle
    for a in range(size):
        p = work.free[a]
        for b in range(INDEX(a), INDEX(size)):
            upper[a, b] = hessian[p, work.free[b]]
        # The gradient gives a scale to a parameter in which the NLL is linear.
        upper[a, a] += ridge * (abs(hessian[p, p]) + 1e-4 * gradient[p] * gradient[p])
        # The constraints are stiffened first, as the diagonal is so large that it would stop every weak direction.
        upper[a, a] += work.prior[p] * (0.0 if ridge <= 1e-8 else 1e4 * ridge if ridge < 3e-3 else 30.0)
        for k in range(a):
            above = upper[k, a]
            for b in range(INDEX(a), INDEX(size)):
                upper[a, b] -= above * upper[k, b]
        if not upper[a, a] > 0.0:
            return False
        inverse = 1.0 / math.sqrt(upper[a, a])
        for b in range(INDEX(a), INDEX(size)):
            upper[a, b] *= inverse
    return True


@kernel
def solve(upper: Array, size: int, vector: Array) -> None:
    for a in range(size):
        solved = vector[a] = vector[a] / upper[a, a]
        for b in range(INDEX(a + 1), INDEX(size)):
            vector[b] -= upper[a, b] * solved
    for a in range(size - 1, -1, -1):
        rest = vector[a]
        for b in range(INDEX(a + 1), INDEX(size)):
            rest -= upper[a, b] * vector[b]
        vector[a] = rest / upper[a, a]


@kernel
def decouple(upper: Array, size: int, gone: int) -> None:
    """Take one parameter out of the factorisation, by Givens rotations of its row into the later ones."""
    for a in range(gone):
        upper[a, gone] = 0.0
    for a in range(gone + 1, size):
        norm = math.sqrt(upper[a, a] * upper[a, a] + upper[gone, a] * upper[gone, a])
        cos, sin = upper[a, a] / norm, upper[gone, a] / norm
        for b in range(INDEX(a), INDEX(size)):
            upper[a, b], upper[gone, b] = (
                cos * upper[a, b] + sin * upper[gone, b],
                cos * upper[gone, b] - sin * upper[a, b],
            )
        upper[gone, a] = 0.0


@kernel
def newton_step(
    x: Array, gradient: Array, hessian: Array, lower: Array, upper: Array, work: StepWork
) -> float:
    """Fill in ``work.step``, and return the decrease of the NLL that it should bring (NaN if there is none)."""
    size = np.int64(0)  # a literal would have its callees compiled twice
    for p in range(len(x)):
        work.step[p] = 0.0
        held = (x[p] <= lower[p] and gradient[p] >= 0.0) or (x[p] >= upper[p] and gradient[p] <= 0.0)
        idle = abs(gradient[p]) < 1e-100 and abs(hessian[p, p]) < 1e-100
        if not (held or idle):
            work.free[size] = p
            work.residual[size] = -gradient[p]
            size += 1
    ridge = 1e-11
    while not factorise(gradient, hessian, work, size, ridge):
        ridge = 5.0 * ridge if ridge >= 1e-8 else work.ridge[0] / 25.0 if work.ridge[0] > 25e-8 else 1e-8
        if ridge > 1e30:
            return math.nan
    work.ridge[0] = ridge
    if ridge > 1e-8:  # a barely positive matrix would give a wild step
        factorise(gradient, hessian, work, size, 2.0 * ridge)
    decrease = 0.0
    for _ in range(size):
        for a in range(size):
            work.direction[a] = work.residual[a]
        solve(work.triangle, size, work.direction)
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
        decouple(work.triangle, size, blocked)
    return decrease
