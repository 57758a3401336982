"""Compiled code on disk. The cache saves time, but can never stop a computation or change its result.

Numba's own cache does not serve. It misses changes in the functions that a function calls, unpickles damaged
files, lets write errors through, and keeps an index that two processes can spoil. Here each specialisation is
one file, with a checksum, whose name is a hash of everything that the code was made from.
"""

import atexit
import hashlib
import os
import pickle
import re
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import compiler, serialize
from numba.core.caching import NullCache
from numba.core.runtime import rtsys

from wearlab.core import progress
from wearlab.core.files import replacing

_WAIT = "Compiling for this kind of plant. This takes some seconds, and later runs reuse the result."
_IMPORT = re.compile(r"^from (wearlab[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_CHECKSUM_BYTES = hashlib.sha256().digest_size
_NAME_DIGITS = 32  # of the hash; 128 bits make a collision unthinkable
_UNUSED_DAYS = 30  # after which a file is removed; making it again takes only seconds
_MOST_BYTES = 100_000_000  # of all files, which is several versions' worth of every kernel
_COMPILER_SETTINGS = ("OPT", "BOUNDSCHECK", "LOOP_VECTORIZE", "SLP_VECTORIZE", "USING_SVML")


@cache
def _source(module: str) -> tuple[str, list[str]]:
    """A loaded module's hash, and those of wearlab's modules that it imports."""
    content = Path(sys.modules[module].__file__ or "").read_bytes()
    imported = []
    for parent, names in _IMPORT.findall(content.decode()):
        imported += [parent, *(f"{parent}.{name}" for name in re.findall(r"\w+", names))]
    return hashlib.sha256(content).hexdigest(), [name for name in imported if name in sys.modules]


def source_hashes(modules: list[str]) -> list[str]:
    """Of these modules and all that they import. Each is read once, so call this as soon as it is loaded."""
    hashes: dict[str, str] = {}
    waiting = list(modules)
    while waiting:
        if (module := waiting.pop()) not in hashes:
            hashes[module], imported = _source(module)
            waiting += imported
    return sorted(hashes.values())


def _classes_modules(types: Any) -> Iterator[str]:
    """A named tuple's class may choose the code that is compiled, so its module is a source too."""
    for each in types:
        if isinstance(each, numba.types.BaseNamedTuple):
            yield each.instance_class.__module__
            yield from _classes_modules(each.types)


def _folder() -> Path:
    root = numba.config.CACHE_DIR or os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
    return Path(root) / "wearlab"


def _remove_unused() -> None:
    """A file's time is that of its last use. Those of an earlier version are never used again."""
    with suppress(OSError, RuntimeError):  # there may be no home folder
        paths = [*_folder().glob("*.code"), *_folder().glob(".*.part")]
        kept_bytes = 0
        for status, path in sorted(((each.stat(), each) for each in paths), key=lambda f: -f[0].st_mtime):
            kept_bytes += status.st_size
            if kept_bytes > _MOST_BYTES or time.time() - status.st_mtime > _UNUSED_DAYS * 24 * 3600:
                path.unlink(missing_ok=True)


atexit.register(_remove_unused)  # by when this process has marked the files that it needs


class CompileCache(NullCache):  # type: ignore[misc]
    """Whatever goes wrong in reading or writing, the function is simply compiled again."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def _file(self, types: Any, codegen: Any) -> Path:
        function = self._function
        origin = [
            function.__module__,
            function.__qualname__,
            source_hashes([function.__module__, *_classes_modules(types)]),
            list(map(str, types)),
            codegen.magic_tuple(),  # the processor
            [sys.version, numba.__version__, llvmlite.__version__, np.__version__],
            [getattr(numba.config, name, None) for name in _COMPILER_SETTINGS],
        ]
        name = hashlib.sha256(repr(origin).encode()).hexdigest()[:_NAME_DIGITS]
        return _folder() / f"{function.__name__}-{name}.code"

    def load_overload(self, types: Any, context: Any) -> Any:
        with suppress(Exception):
            path = self._file(types, context.codegen())
            content = path.read_bytes()
            with suppress(OSError):  # the cache may be read-only
                os.utime(path)
            checksum, pickled = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
            if hashlib.sha256(pickled).digest() == checksum:
                if b"NRT_" in pickled:  # it makes arrays. Numba would load its whole compiler, for this alone
                    rtsys.initialize(context)
                return compiler.CompileResult._rebuild(context, *pickle.loads(pickled))
        progress.announce(_WAIT)
        return None

    def save_overload(self, types: Any, result: Any) -> None:
        if result.library.has_dynamic_globals:  # which are addresses in this process
            return
        with suppress(Exception):
            path, pickled = self._file(types, result.codegen), serialize.dumps(result._reduce())
            path.parent.mkdir(parents=True, exist_ok=True)
            with replacing(path) as file:
                file.write(hashlib.sha256(pickled).digest() + pickled)
        _remove_unused()  # now too, since a worker ends without running its exit handlers
