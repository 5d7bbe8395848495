"""How kernels are compiled and cached."""

import functools
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

from fakemodel.errors import InputError
from fakemodel.likelihood.compiler.pipeline import Pipeline
from fakemodel.support.records import log

if getattr(numba.config, "DISABLE_JIT", False):
    raise InputError("NUMBA_DISABLE_JIT is set, but the fits run only compiled; unset it")

# Numba checks only an entry point's own file for changes, not those of the kernels that it calls.
_SOURCES = [
    path for folder in ("compiler", "kernels") for path in (Path(__file__).parents[1] / folder).glob("*.py")
]
_DIGEST = hashlib.sha256(b"".join(path.read_bytes() for path in sorted(_SOURCES))).hexdigest()

# Without the runtime (_nrt), no reference is counted at each call; counting would dominate a small fit.
# The fast-math flags leave out those that assume there is no infinity or NaN.
_OPTIONS = {
    "_nrt": False,
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "nsz"},
    "no_cfunc_wrapper": True,
    "pipeline_class": Pipeline,
}


def kernel(function: Callable[..., Any]) -> Any:
    """A function that only other kernels call."""
    return numba.njit(function, no_cpython_wrapper=True, **_OPTIONS)  # type: ignore[call-overload]


@functools.cache
def _tell_once(text: str) -> None:
    log.warning(f"compiling the kernels{text}", extra={"notice": True})


def _keep(compiled: Any, before_compiling: Callable[[], None]) -> None:
    try:
        from fakemodel.likelihood.compiler.caching import attach

        attach(compiled, before_compiling)
    except (ImportError, AttributeError, TypeError):
        compiled.enable_caching()


def entry(function: Callable[..., Any], is_slow: bool = False) -> Any:
    """A function that Python calls. It is cached beside the package, or else in the user's cache. If it ``is_slow``
    to compile, the user is told."""

    def tell(text: str = " (once per installation; it takes about a quarter of a minute)") -> None:
        if is_slow:
            _tell_once(text)

    function.__qualname__ += f"_{_DIGEST[:12]}"
    compiled = numba.njit(function, nogil=True, **_OPTIONS)  # type: ignore[call-overload]
    try:
        _keep(compiled, tell)
    except (RuntimeError, OSError):
        tell("; no folder can hold them, so set NUMBA_CACHE_DIR to keep them")
    return compiled


slow_entry = functools.partial(entry, is_slow=True)
