"""A fingerprint of a user's function or agent, which changes whenever anything that it refers to does.

It follows a function's code, defaults, closure and globals, and what the user's own modules among these hold.
Installed packages are known by name and version. What cannot be followed gets a new fingerprint each time.
"""

import copyreg
import hashlib
import inspect
import sys
import types
import uuid
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from wearlab.core.users_code.ownership import globals_read, is_users_module

_PLAIN = (type(None), bool, int, float, complex, str, bytes, type(Ellipsis), range)
MEMBER_ORDER = "__member_order__"  # a class may note its members' order here, since pickling sorts them
_CLASS_NOISE = {
    *("__module__", "__dict__", "__weakref__", "_abc_impl", "__firstlineno__", "__slotnames__", MEMBER_ORDER),
    *("__static_attributes__", "__annotate_func__", "__annotations_cache__", "__classdictcell__"),
}
_PICKLE_PROTOCOL = 4


def _members(kind: type) -> dict[str, Any]:
    """The same whether or not its annotations have been read, which from Python 3.14 evaluates them."""
    names = dict.fromkeys([*vars(kind).get(MEMBER_ORDER, ()), *vars(kind)])
    found = {
        name: vars(kind)[name] if name in vars(kind) else inspect.getattr_static(kind, name, None)
        for name in names
        if name not in _CLASS_NOISE
    }
    with suppress(NameError):
        found["__annotations__"] = inspect.get_annotations(kind)
    return {name: value for name, value in found.items() if name != "__annotations__" or value}


def _is_numpys_generator(thing: Any) -> bool:
    """The global one, which each of SciPy's laws holds."""
    return type(thing).__name__ == "RandomState" and thing is getattr(np.random.random, "__self__", None)


class Fingerprint:
    def __init__(
        self,
        thing: Any,
        is_followed: Callable[[str], bool] = is_users_module,
        names: Collection[str] | None = None,
    ) -> None:
        """`is_followed` says which modules are known by their content.

        If `names` are given, an object's other cached properties are left out.
        """
        self._is_followed, self._names = is_followed, names
        self._hash = hashlib.sha256()
        self._met: dict[int, tuple[int, Any]] = {}  # holding each object keeps its id from being reused
        self.modules: set[str] = set()  # the user's own that were met, which a worker may lack
        try:
            self._add(thing)
            self.digest, self.is_complete = self._hash.hexdigest(), True
        except Exception:
            self.digest, self.is_complete = uuid.uuid4().hex, False

    def _text(self, *values: Any) -> None:
        self._hash.update(repr(values).encode())

    def _add_all(self, *things: Any) -> None:
        self._text(len(things))
        for thing in things:
            self._add(thing)

    def _add_installed(self, module: str, name: str) -> None:
        self._text(module, name, getattr(sys.modules.get(module.partition(".")[0]), "__version__", None))

    def _add_function(self, function: types.FunctionType) -> None:
        cells = [cell.cell_contents for cell in function.__closure__ or ()]
        self._add_all(cells, function.__defaults__, function.__kwdefaults__)
        if not self._is_followed(function.__module__):
            self._add_installed(function.__module__ or "", function.__qualname__)
            return
        self.modules.add(function.__module__)
        self._add_all(function.__code__, vars(function))
        for name in globals_read(function.__code__):
            if name in function.__globals__:
                self._add_all(name, function.__globals__[name])

    def _add_namespace(self, thing: type | types.ModuleType, module: str) -> None:
        if not self._is_followed(module):
            self._add_installed(module, thing.__name__)
            return
        self.modules.add(module)
        if isinstance(thing, type):
            self._add_all(thing.__bases__, _members(thing))
        else:
            self._add({key: value for key, value in vars(thing).items() if not key.startswith("__")})

    def _state(self, thing: Any, state: Any) -> Any:
        """Without the cached values that cannot matter. Those of wearlab's objects follow from the rest."""
        kind = type(thing)
        counted = () if kind.__module__.startswith("wearlab.") else self._names
        if counted is None or type(state) is not dict:
            return state
        cached = {name for name in state if isinstance(getattr(kind, str(name), None), cached_property)}
        kept = [name for name in state if name not in cached] + sorted(cached & {*counted})
        return {name: state[name] for name in kept} or None if cached else state

    def _add_object(self, thing: Any) -> None:
        """By what pickling it would store."""
        if hasattr(type(thing), "detach") and hasattr(
            type(thing), "numpy"
        ):  # a tensor's pickle has its address
            self._add(thing.detach().cpu().numpy())
        elif hasattr(type(thing), "__fingerprint_parts__"):  # a model, whose pickle holds its fingerprint
            self._add_all(*thing.__fingerprint_parts__())
        elif reduce := copyreg.dispatch_table.get(type(thing)):  # as for the annotation `int | None`
            self._add_all(*reduce(thing))
        elif isinstance(reduced := thing.__reduce_ex__(_PICKLE_PROTOCOL), str):
            self._add_all(reduced, getattr(thing, "__wrapped__", None))
        elif not _is_numpys_generator(thing):
            parts = [list(part) if isinstance(part, Iterator) else part for part in reduced]
            self._add_all(*parts[:2], *(self._state(thing, state) for state in parts[2:3]), *parts[3:])

    def _add_parts(self, thing: Any) -> None:
        if type(thing) in (list, tuple):
            self._add_all(*thing)
        elif type(thing) in (dict, types.MappingProxyType):
            self._add_all(*thing.items())
        elif type(thing) in (set, frozenset):
            self._text(sorted(Fingerprint(each).digest for each in thing))
        elif isinstance(thing, np.ndarray) and not thing.dtype.hasobject:
            self._text(thing.dtype, thing.shape)
            self._hash.update(thing.tobytes())
        elif isinstance(thing, types.CodeType):
            self._add_all(
                thing.co_code, thing.co_consts, thing.co_names, thing.co_varnames, thing.co_argcount
            )
        elif isinstance(thing, types.FunctionType):
            self._add_function(thing)
        elif isinstance(thing, types.MethodType):
            self._add_all(thing.__func__, thing.__self__)
        elif isinstance(thing, property):
            self._add(thing.fget)
        elif isinstance(thing, cached_property):
            self._add(thing.func)
        elif isinstance(thing, staticmethod | classmethod):
            self._add(thing.__func__)
        elif hasattr(type(thing), "_compile_for_args"):  # Numba's, whose pickle has a random name
            self._add(thing.py_func)
        elif isinstance(thing, type | types.ModuleType):
            self._add_namespace(thing, thing.__module__ if isinstance(thing, type) else thing.__name__)
        else:
            self._add_object(thing)

    def _add(self, thing: Any) -> None:
        if type(thing) in _PLAIN:
            self._text(thing)
        elif id(thing) in self._met:
            self._text("again", self._met[id(thing)][0])
        else:
            if type(thing) not in (tuple, slice):  # whether two equal ones are one object is up to Python
                self._met[id(thing)] = (len(self._met), thing)
            self._text(type(thing).__name__)
            self._add_parts(thing)
