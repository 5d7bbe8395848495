"""Which Hessian the next step uses. A Hessian and its factor cost many times more than a gradient, so they are kept
for as long as the fit converges quickly, and from one mu to the next."""

import numpy as np

from fakemodel.likelihood.compiler.jit import kernel
from fakemodel.likelihood.kernels.layout import (
    CLIP,
    EXACT,
    EXPECTED,
    GRADIENT,
    HESSIAN,
    OLD,
    Fitting,
    Graph,
    Work,
)

SMALL_RIDGE = 1e-8  # a Hessian that needs more than this to be positive is not to be trusted


@kernel
def needed_depth(fitting: Fitting) -> int:
    """How far the next evaluation must go."""
    return np.int64(HESSIAN if fitting.newton.hessian[0] == EXACT else GRADIENT)  # type: ignore[return-value]


@kernel
def forget_hessian(fitting: Fitting) -> None:
    fitting.newton.hessian[0] = EXACT


@kernel
def is_on_corner(graph: Graph, work: Work) -> bool:
    """The curvature of a clip's corner is huge, and says nothing about the points nearby."""
    found = False
    for i in range(len(graph.function)):
        found |= graph.function[i] == CLIP and work.nodes.bend[i] != 0.0
    return found


@kernel
def keep_hessian_if_sound(fitting: Fitting) -> None:
    """After a step has been solved with it."""
    newton, likelihood = fitting.newton, fitting.likelihood
    is_sound = newton.hessian[0] != EXPECTED and newton.ridge[0] <= SMALL_RIDGE
    if is_sound and newton.hessian[0] == EXACT:
        is_sound = not is_on_corner(likelihood.graph, likelihood.work)
    newton.hessian[0] = OLD if is_sound else EXACT
