"""How named tuples pass between kernels. This file holds no physics.

Numba passes a tuple as all of its parts, which for ours are hundreds of numbers. Passing its address is faster. Where
the installed Numba cannot do that, the kernels take the tuples as they are, with the same results.
"""

from functools import cache
from typing import Any, NamedTuple

import numba
from llvmlite import binding
from numba.extending import intrinsic

OLDEST_LLVM = (
    22  # that is known to take references. LLVM 14 aborts the process, which no probe would survive.
)


class _Probe(NamedTuple):
    first: int
    second: float


def _as_it_is(typing: Any, value: Any) -> Any:
    return value(value), lambda context, builder, signature, arguments: arguments[0]


@cache
def way_of_passing() -> Any:
    """By address if a small kernel gives the right answer that way."""
    if binding.llvm_version_info[0] < OLDEST_LLVM:
        return _as_it_is
    try:
        from fakemodel.likelihood.compiler.references import on_stack

        address_of: Any = intrinsic(on_stack)
        add = numba.njit(lambda probe: probe.first + probe.second)
        works = numba.njit(lambda probe: add(address_of(probe)))(_Probe(1, 0.5)) == 1.5
    except Exception:  # a change within Numba can show in any way
        return _as_it_is
    return on_stack if works else _as_it_is


@intrinsic
def _by_reference(typing: Any, value: Any) -> Any:
    return way_of_passing()(typing, value)


# For an entry point, which must only hand the reference on: it is valid until that function returns, and Numba may
# take a store through a local variable for dead code.
by_reference: Any = _by_reference
