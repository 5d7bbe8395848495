"""The steps by which Numba compiles a kernel: those of ``deferring.py``, which take half the time, or else its own."""

from functools import cache
from typing import Any

import numba
from numba.core.compiler import CompilerBase, DefaultPassBuilder


class _Deferring(CompilerBase):
    def define_pipelines(self) -> list[Any]:
        from fakemodel.likelihood.compiler.deferring import deferred_passes

        return [deferred_passes(self.state)]


@cache
def can_defer() -> bool:
    """Whether a small kernel gives the right answer that way."""
    options: Any = {"pipeline_class": _Deferring, "_nrt": False, "no_cfunc_wrapper": True}
    try:
        double = numba.njit(lambda x: 2 * x, no_cpython_wrapper=True, **options)  # type: ignore[call-overload]
        return bool(numba.njit(lambda x: double(x) + 1, **options)(3) == 7)
    except Exception:  # a change within Numba can show in any way
        return False


class Pipeline(_Deferring):
    def define_pipelines(self) -> list[Any]:
        if can_defer():
            return super().define_pipelines()
        return [DefaultPassBuilder.define_nopython_pipeline(self.state)]
