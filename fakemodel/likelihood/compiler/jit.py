"""How kernels are compiled and cached."""

import contextlib
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import event
from numba.core.caching import FunctionCache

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


class _Cache(FunctionCache):
    """Takes a damaged file for a missing one, and does without a folder that cannot be written."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # an emptied or cut file fails in many ways
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except Exception:
            log.warning(
                "cannot keep the compiled kernels; set NUMBA_CACHE_DIR to a folder with room",
                extra={"notice": True},
            )


def entry(function: Callable[..., Any]) -> Any:
    """A function that Python calls. It is cached beside the package, or else in the user's cache."""
    function.__qualname__ += f"_{_DIGEST[:12]}"
    compiled = numba.njit(function, nogil=True, **_OPTIONS)  # type: ignore[call-overload]
    try:
        compiled._cache = _Cache(function)
    except (RuntimeError, OSError):
        _Notice.text = "compiling the kernels; no folder can hold them, so set NUMBA_CACHE_DIR to keep them"
    return compiled


class _Notice(event.Listener):
    text = "compiling the kernels (once per installation; it takes about a quarter of a minute)"
    given = False

    def on_start(self, started: Any) -> None:
        # The other entry points take a second or two, whenever they are first needed.
        if not self.given and started.data["dispatcher"].py_func.__module__.endswith(".kernels.batch"):
            self.given = True
            log.warning(self.text, extra={"notice": True})

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Notice())
