"""Leaving the optimisation of a kernel to the entry point that calls it. This rests on Numba's internals, and
``pipeline.py`` decides on its use.

By itself, Numba optimises a function together with all that it calls, and makes machine code of that. The innermost
kernels would go through this once for every level above them.
"""

from typing import Any

from llvmlite.binding import Linkage
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import DefaultPassBuilder
from numba.core.compiler_machinery import LoweringPass, register_pass
from numba.core.typed_passes import NativeLowering


class _OptimisedOnce(JITCodeLibrary):
    """The LLVM code of an entry point. It is optimised as a whole, and not function by function before that."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout


class _Unoptimised(_OptimisedOnce):
    """LLVM code that is only ever linked into that of a caller."""

    def finalize(self) -> None:
        self._finalized = True

    def _get_module_for_linking(self) -> Any:
        """With all that it calls. Only an entry point asks for this."""
        needed = [self]
        for library in needed:
            if isinstance(library, _Unoptimised):
                needed += [own for own in dict.fromkeys(library._linking_libraries) if own not in needed]
        whole = self._final_module.clone()
        for library in needed[1:]:
            if isinstance(library, _Unoptimised):
                whole.link_in(library._final_module, preserve=True)
        for library in needed[1:]:
            if not isinstance(library, _Unoptimised):  # Numba's own, of which only what is called gets linked
                whole.link_in(library._get_module_for_linking(), preserve=True)
        for function in whole.functions:
            if not function.is_declaration and function.linkage == Linkage.external:
                function.linkage = Linkage.linkonce_odr
        return whole


@register_pass(mutates_CFG=False, analysis_only=False)
class _MakeCallable(LoweringPass):
    """Callers find a kernel by the built-in function that stands for its machine code. Ours has no such code."""

    _name = "fakemodel_make_callable"

    def __init__(self) -> None:
        LoweringPass.__init__(self)

    def run_pass(self, state: Any) -> bool:
        stand_in = object().__dir__
        state.targetctx.insert_user_function(stand_in, state.cr.fndesc, [state.library])
        state.cr = state.cr._replace(cfunc=stand_in)
        return True


def deferred_passes(state: Any) -> Any:
    passes = DefaultPassBuilder.define_nopython_pipeline(state)
    codegen, name = state.targetctx.codegen(), state.func_id.func_qualname
    if state.flags.no_cpython_wrapper:
        state.library, state.flags.no_compile = _Unoptimised(codegen, name), True
        passes.add_pass_after(_MakeCallable, NativeLowering)
        passes.finalize()
    else:
        state.library = _OptimisedOnce(codegen, name)
        state.library.enable_object_caching()
    return passes
