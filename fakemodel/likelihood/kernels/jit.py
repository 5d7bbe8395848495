"""How kernels are compiled and cached."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import event

from fakemodel.support.records import log

# Numba checks only an entry point's own file for changes, not those of the kernels that it calls.
_DIGEST = hashlib.sha256(
    b"".join(p.read_bytes() for p in sorted(Path(__file__).parent.glob("*.py")))
).hexdigest()

# Without the runtime (_nrt), no reference is counted at each call; counting would dominate a small fit.
# The fast-math flags leave out those that assume there is no infinity or NaN.
_OPTIONS = {
    "_nrt": False,
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "nsz"},
    "no_cfunc_wrapper": True,
}


def kernel(function: Callable[..., Any]) -> Any:
    """A function that only other kernels call."""
    return numba.njit(function, no_cpython_wrapper=True, **_OPTIONS)  # type: ignore[call-overload]


def entry(function: Callable[..., Any]) -> Any:
    """A function that Python calls. It is cached beside the package, or else in the user's cache."""
    function.__qualname__ += f"_{_DIGEST[:12]}"
    try:
        return numba.njit(function, cache=True, nogil=True, **_OPTIONS)  # type: ignore[call-overload]
    except RuntimeError:
        _Notice.text = "compiling the kernels; no folder can hold them, so set NUMBA_CACHE_DIR to keep them"
        return numba.njit(function, nogil=True, **_OPTIONS)  # type: ignore[call-overload]


class _Notice(event.Listener):
    text = "compiling the kernels (once per installation; it takes some seconds)"
    given = False

    def on_start(self, started: Any) -> None:
        if not self.given and started.data["dispatcher"].py_func.__module__.startswith("fakemodel."):
            self.given = True
            log.warning(self.text, extra={"notice": True})

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Notice())
