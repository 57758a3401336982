"""Numba compilation, cached on disk.

Numba renews a cached function when its own file changes, but not when a function that it calls does.
So the cache lives in a folder named after the sources that a function is built from. The folder is the
user's own, which also serves a read-only install.
"""

import os
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache

Function = TypeVar("Function", bound=Callable[..., Any])


class _CheckedCache(FunctionCache):  # type: ignore[misc]
    """Two processes that save different specialisations at once can leave one under the other's name."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        found = super().load_overload(signature, context)
        return found if found is None or tuple(found.signature.args) == tuple(signature) else None


def _cache_folder(sources: Path | None) -> str:
    stamp = 0
    for path in sorted(sources.glob("*.py")) if sources else []:
        stamp = zlib.crc32(path.read_bytes(), stamp)
    root = numba.config.CACHE_DIR or os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return os.path.join(root, "wearlab", f"{stamp:08x}")


def compiled(calls: Path | None = None, **options: Any) -> Callable[[Function], Function]:
    """Compile a function that Python calls. `calls` is the folder of the code that it calls in turn."""

    def decorate(function: Function) -> Function:
        dispatcher = numba.njit(nogil=True, error_model="numpy", **options)(function)
        if numba.config.DISABLE_JIT:
            return function
        usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, _cache_folder(calls)
        try:
            dispatcher._cache = _CheckedCache(function)
        except RuntimeError:  # no folder can be written: compile on each run
            pass
        finally:
            numba.config.CACHE_DIR = usual
        return cast(Function, dispatcher)

    return decorate


# Without reference counts, which would cost more than a simulated decision does. No allocation, then.
INLINED = {"error_model": "numpy", "forceinline": True, "_nrt": False}


def inlined(function: Function) -> Function:
    """Compile a function into the compiled code that calls it."""
    return cast(Function, numba.njit(**INLINED)(function))


# The wrappers by which Python would call such a function take longer to compile than it does.
_SUBROUTINE = {
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract"},
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
}


def subroutine(function: Function) -> Function:
    """Compile a function that only compiled code calls. It may make arrays, and sum in any order."""
    return cast(Function, numba.njit(**_SUBROUTINE)(function))


def loop(function: Function) -> Function:
    """A `subroutine` that makes no arrays. Without reference counts it compiles and runs faster."""
    return cast(Function, numba.njit(**_SUBROUTINE, _nrt=False)(function))
