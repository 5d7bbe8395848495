"""Numba's cache, made to survive a damaged file and a full disk. This rests on its internals."""

import contextlib
from collections.abc import Callable
from typing import Any

from numba.core.caching import FunctionCache

from fakemodel.support.records import log


class _Cache(FunctionCache):
    def __init__(self, function: Callable[..., Any], before_compiling: Callable[[], None]) -> None:
        super().__init__(function)
        self._before_compiling = before_compiling

    def load_overload(self, *arguments: Any) -> Any:
        try:
            found = super().load_overload(*arguments)
        except Exception:  # an emptied or cut file fails in many ways
            found = None
            with contextlib.suppress(OSError):
                self.flush()
        if found is None:
            self._before_compiling()
        return found

    def save_overload(self, *arguments: Any) -> None:
        try:
            super().save_overload(*arguments)
        except Exception:
            log.warning(
                "cannot keep the compiled kernels; set NUMBA_CACHE_DIR to a folder with room",
                extra={"notice": True},
            )


def attach(compiled: Any, before_compiling: Callable[[], None]) -> None:
    """Raises ``AttributeError`` or ``TypeError`` under a Numba that keeps its cache in another way."""
    if not all(hasattr(compiled._cache, name) for name in ("load_overload", "save_overload")):
        raise AttributeError("the cache has other methods")
    compiled._cache = _Cache(compiled.py_func, before_compiling)
