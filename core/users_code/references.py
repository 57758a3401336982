"""What some classes' code can read: globals, closures and attributes, in installed packages too.

The search goes by names, and so errs on the side of too much: of a module or class that it meets, it takes
each attribute that any function met so far names. It stays out of Python's own modules and the large
numerical libraries, which are known by their versions.
"""

import functools
import importlib
import os
import sys
import types
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from importlib import metadata
from typing import Any

import numpy as np

from wearlab.core.users_code.fingerprints import Fingerprint
from wearlab.core.users_code.ownership import globals_read, is_users_module, names_in, names_used, texts_in
from wearlab.core.users_code.watch import Variables

_LIBRARIES = frozenset(
    {"wearlab", "numpy", "scipy", "pandas", "numba", "gymnasium", "matplotlib", "sklearn", "statsmodels"}
    | {"sympy", "mpmath", "networkx", "torch", "jax", "tensorflow", "pydantic", "pytest", "_pytest"}
    | sys.stdlib_module_names - {"__main__"}
)
_MOST_FUNCTIONS = 500  # of installed packages, the nearest first. Beyond them it is a large library too
_PLAIN = (type(None), bool, int, float, complex, str, bytes, np.generic)
_HOLDERS = ("__func__", "__self__", "__wrapped__", "func", "fget", "args", "keywords", "py_func", "pyfunc")
_WRAPPERS = (
    types.MethodType,
    staticmethod,
    classmethod,
    property,
    functools.cached_property,
    functools.partial,
)


def _is_library(module: str | None) -> bool:
    return isinstance(module, str) and module.partition(".")[0] in _LIBRARIES and not is_users_module(module)


_distributions = functools.cache(metadata.packages_distributions)


@functools.cache
def _versions(package: str) -> list[str]:
    """Its compiled code and its data files change only with these."""
    return sorted(set(map(metadata.version, _distributions().get(package, ()))))


class References:
    """`names` are all that the code uses, and `variables` the places that it can read."""

    def __init__(self, classes: Sequence[type], values: Sequence[Any] = ()) -> None:
        self.names: set[str] = set()
        self.variables = Variables()
        self.memos: list[Any] = []  # functions under `functools.cache`
        self._classes, self._met = classes, dict[int, Any]()
        self._waiting = deque([*classes, *values])
        self._owners: list[Any] = []  # modules, classes and objects, whose attributes are met by name
        self._bound: set[tuple[int, str]] = set()
        self._by_module: list[tuple[str, str, Any]] = []  # a module, a name within it, and the value
        self._modules: set[str] = set()
        self._installed_functions = 0
        while self._waiting:
            while self._waiting:
                with suppress(Exception):  # a dead proxy, say
                    self._meet(self._waiting.popleft())
            for owner in self._owners:
                self._meet_attributes(owner)

    def _bind(self, owner: Any, name: str, module: str, label: str = "") -> None:
        if (id(owner), name) not in self._bound:
            self._bound.add((id(owner), name))
            value = (vars(owner) if isinstance(owner, type) else owner)[name]
            self.variables.names.append((owner, name))
            self._by_module.append((module, label + name, value))
            self._waiting.append(value)

    def _meet_attributes(self, owner: Any) -> None:
        if isinstance(owner, types.ModuleType):
            for name in sorted(self.names & vars(owner).keys()):
                self._bind(vars(owner), name, owner.__name__)
        elif isinstance(owner, type):
            for name, member in list(vars(owner).items()):
                is_special = name.startswith("__") and isinstance(member, types.FunctionType)
                is_ordinary = not name.startswith(("__", "_abc_"))
                if "__annotate" not in name and (
                    is_special or (is_ordinary and (name in self.names or owner in self._classes))
                ):
                    self._bind(owner, name, owner.__module__, f"{owner.__qualname__}.")
        else:  # so that it is the same before and after a step has read them
            for name in sorted(self.names - vars(owner).keys()):
                if isinstance(getattr(type(owner), name, None), functools.cached_property):
                    with suppress(Exception):
                        self._waiting.append(getattr(owner, name))

    def _meet_function(self, function: types.FunctionType) -> None:
        for cell in function.__closure__ or ():
            with suppress(ValueError):  # not yet assigned
                self._waiting.append(cell.cell_contents)
                self.variables.cells.append(cell)
        module = function.__globals__.get("__name__") or "__main__"
        is_users = is_users_module(module)
        if _is_library(module) or (not is_users and self._installed_functions >= _MOST_FUNCTIONS):
            return
        self._installed_functions += not is_users
        self.names |= {*names_in(function.__code__), *texts_in(function.__code__)}  # getattr takes a text
        self._by_module.append((module, function.__qualname__, function.__code__))
        self._waiting += [function.__defaults__, function.__kwdefaults__, vars(function) or None]
        for name in globals_read(function.__code__):
            if name in function.__globals__:
                self._bind(function.__globals__, name, module)
        for name in names_used(function.__code__, "IMPORT_NAME"):
            self._meet_import(name, module, is_users)

    def _meet_import(self, name: str, importer: str, is_users: bool) -> None:
        """One within a function. An installed package is followed only into its own modules."""
        package = importer.partition(".")[0]
        is_followed = is_users or name.partition(".")[0] == package
        if is_followed and name.partition(".")[0] not in _LIBRARIES:
            with suppress(Exception):  # which the function itself will raise, if it gets there
                self._waiting += [importlib.import_module(name), sys.modules[name.partition(".")[0]]]

    def _meet(self, thing: Any) -> None:
        if isinstance(thing, _PLAIN) or id(thing) in self._met:
            return
        self._met[id(thing)] = thing
        if isinstance(thing, np.ndarray):
            self.variables.arrays += [thing] * (not thing.dtype.hasobject)
        elif isinstance(thing, list | dict | tuple):
            self.variables.containers += [] if isinstance(thing, tuple) else [thing]
            items = thing.values() if isinstance(thing, dict) else thing
            self._waiting += [each for each in items if not isinstance(each, _PLAIN)]
            self._waiting.append(type(thing))
        elif isinstance(thing, types.FunctionType):
            self._meet_function(thing)
        elif isinstance(thing, types.ModuleType | type):
            module = thing.__module__ if isinstance(thing, type) else thing.__name__
            if not _is_library(module):
                self._modules.add(module)
                self._owners.append(thing)
                self._waiting += thing.__bases__ if isinstance(thing, type) else ()
        elif isinstance(thing, (*_WRAPPERS, np.vectorize)) or hasattr(type(thing), "__get__"):
            self._waiting += [getattr(thing, name, None) for name in _HOLDERS]
            self.memos += [thing] * (hasattr(thing, "cache_clear") and not _is_library(thing.__module__))
        elif isinstance(thing, types.SimpleNamespace) or not _is_library(type(thing).__module__):
            self._waiting.append(type(thing))
            self._waiting.append(vars(thing))
            self._owners.append(thing)
        elif isinstance(thing, types.BuiltinFunctionType) and not _is_library(thing.__module__):
            self._modules.add(thing.__module__ or "builtins")

    def _outside(self, modules: set[str]) -> Iterator[tuple[str, ...]]:
        others = self._modules | {module for module, _, _ in self._by_module}
        others = {each for each in others if not (each in modules or each == "__main__" or _is_library(each))}
        for module, name, value in self._by_module:
            if module in others and not isinstance(value, types.ModuleType):
                found = Fingerprint(value, names=self.names)
                yield module, name, found.digest if found.is_complete else type(value).__name__
        for module in others:
            if not is_users_module(module):
                yield module, "__version__", *_versions(module.partition(".")[0])
        if self.names & {"environ", "getenv"}:
            yield from (("os", f"environ[{name!r}]", os.environ[name]) for name in self.names & {*os.environ})

    def outside(self, modules: set[str]) -> dict[str, str]:
        """By name, a digest of each thing that is read from beyond these modules."""
        parts: dict[str, list[str]] = {}
        for module, name, *digests in sorted(self._outside(modules)):
            parts.setdefault(f"{module}.{name}", []).extend(digests)
        return {name: " ".join(digests) for name, digests in parts.items()}
