"""The modules that one piece of the user's code imports.

Python keeps one module of each name, and never reads its file again. So the second of two helpers called
`settings` would be answered by the first, and an edited helper by its old self. While a piece of code runs,
its own helpers therefore take those names.
"""

import hashlib
import importlib.util
import os
import struct
import sys
import threading
from collections.abc import Iterable, Sequence
from contextlib import suppress
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import CodeType, ModuleType

from wearlab.core.users_code import ownership

_DIGEST = "wearlab_digest"  # on a module's spec, which a reload renews
_BYTECODE_HEADER = struct.Struct("<4xIII")  # flags, and the source's time and size (PEP 552)
_UNKNOWN = "edited since it was imported"


def digest_of(path: str) -> str | None:
    try:
        with open(path, "rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return None


def _is_newer_than_bytecode(path: str) -> bool:
    with suppress(OSError, struct.error), open(importlib.util.cache_from_source(path), "rb") as file:
        flags, *source = _BYTECODE_HEADER.unpack(file.read(_BYTECODE_HEADER.size))
        status = os.stat(path)
        return not flags and source != [int(status.st_mtime) % 2**32, status.st_size % 2**32]
    return False


def imported_files() -> dict[str, str | None]:
    """The files of the user's loaded modules, each with the digest that it had when it was imported."""
    files = {}
    for module in ownership.loaded_modules().values():
        if (path := ownership.file_of(module)) is None:
            continue
        noted = getattr(module.__spec__, "__dict__", {})
        if _DIGEST not in noted:
            noted[_DIGEST] = _UNKNOWN if _is_newer_than_bytecode(path) else digest_of(path)
        files[path] = noted[_DIGEST]
    return files


class _FromSource(SourceFileLoader):
    """Cached bytecode misses an edit that keeps a file's size, within the same second."""

    def get_code(self, fullname: str) -> CodeType:
        return self.source_to_code(self.get_data(self.path), self.path)


def _package_of(name: str) -> str:
    return name.partition(".")[0]


def _places(spec: ModuleSpec | None) -> list[str]:
    places = [] if spec is None else [spec.origin] if spec.origin else spec.submodule_search_locations or []
    return [os.path.realpath(place) for place in places]


class Imports:
    """Within `with`, the modules in `folders` come before any others of the user's, and edits take effect.

    Python's own modules and installed packages are never displaced.
    """

    def __init__(self, folders: Sequence[str] = ()) -> None:
        self.folders = [os.path.abspath(folder) for folder in folders]
        self._modules: dict[str, ModuleType] = {}  # its own, while they are out of `sys.modules`
        self._path = list(self.folders)  # what it adds to `sys.path`, with what its code has added
        self._depth = 0
        self._found: list[str] = []  # the names of the user's modules that it has imported since entering
        importlib.invalidate_caches()
        loaded = ownership.loaded_modules()
        is_edited = any(digest != digest_of(path) for path, digest in imported_files().items())
        self._packages = {  # whose modules are its own. An edit may reach any module through another
            name for name in map(_package_of, loaded) if is_edited or self._has_another(name)
        }

    def _beside(self, name: str) -> ModuleSpec | None:
        """The top-level module of this name in its folders."""
        if name == "wearlab" or name in sys.stdlib_module_names:
            return None
        if (spec := PathFinder.find_spec(name, self.folders)) is None:
            return None
        other = PathFinder.find_spec(name, [each for each in sys.path if each not in self.folders])
        if other and other.origin and not (spec.origin and ownership.is_users_path(other.origin)):
            return None
        if spec.submodule_search_locations:  # a namespace package would go on to follow `sys.path`
            spec.submodule_search_locations = list(spec.submodule_search_locations)
        return spec

    def _has_another(self, name: str) -> bool:
        own = _places(self._beside(name))
        return bool(own) and own != _places(getattr(sys.modules.get(name), "__spec__", None))

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        """As a finder on `sys.meta_path`."""
        if _package_of(name) in sys.stdlib_module_names:
            return None
        beside = None if path else self._beside(name)
        spec = beside or PathFinder.find_spec(name, path)
        if spec is None or not all(map(ownership.is_users_path, _places(spec))):
            return None
        if not (spec.origin or beside):  # a bare folder, which yields to any other finder
            self._found.append(name)
            return None
        if spec.origin and isinstance(spec.loader, SourceFileLoader):
            spec.loader = _FromSource(name, spec.origin)
            setattr(spec, _DIGEST, digest_of(spec.origin))
        self._found.append(name)
        return spec

    def _taken_out(self, names: Iterable[str]) -> dict[str, ModuleType]:
        """Of `sys.modules`, those of these modules that are in its packages."""
        own = [name for name in names if _package_of(name) in self._packages and name in sys.modules]
        return {name: sys.modules.pop(name) for name in dict.fromkeys(own)}

    def __enter__(self) -> None:
        self._depth += 1
        if self._depth == 1:
            clashes = any(name in sys.modules for name in self._packages)
            self._outer_modules = self._taken_out(list(sys.modules) if clashes else ())
            self._outer_path = list(sys.path)
            sys.modules.update(self._modules)
            sys.path += [folder for folder in self._path if folder not in sys.path]
            sys.meta_path.insert(0, self)
        _entered.stack = [*getattr(_entered, "stack", ()), self]

    def __exit__(self, *_: object) -> None:
        _entered.stack = _entered.stack[:-1]
        self._depth -= 1
        if self._depth:
            return
        sys.meta_path.remove(self)
        self._path = [folder for folder in sys.path if folder not in self._outer_path]
        sys.path[:] = self._outer_path
        for name in set(map(_package_of, self._found)) & set(sys.modules):
            if _places(PathFinder.find_spec(name)) != _places(sys.modules[name].__spec__):
                self._packages.add(name)  # as an import outside would not find this one
        self._modules = self._taken_out([*self._modules, *self._found])
        self._found.clear()
        sys.modules.update(self._outer_modules)


_entered = threading.local()


def current() -> Imports | None:
    """Those of the code that is being loaded or run."""
    stack: list[Imports] = getattr(_entered, "stack", [])
    return stack[-1] if stack else None
