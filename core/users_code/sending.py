"""Pickling the user's code for a process that lacks its files."""

import copyreg
import io
import marshal
import sys
import types
from collections.abc import Iterable
from functools import cached_property, lru_cache
from pkgutil import resolve_name
from typing import Any

import cloudpickle
import numpy as np

from wearlab.core.users_code.ownership import is_users_module


def _reduced_property(thing: "cached_property[Any]") -> tuple[Any, ...]:
    return cached_property, (thing.func,), {"attrname": thing.attrname}


# Before Python 3.12 it holds a lock. This serves other picklers too, such as that of Gymnasium's workers.
copyreg.pickle(cached_property, _reduced_property)


def _memo(function: Any, options: dict[str, Any]) -> Any:
    return lru_cache(**options)(function)


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, types.CodeType):  # cloudpickle drops its file's name, which errors must give
            return marshal.loads, (marshal.dumps(thing),)
        if hasattr(type(thing), "cache_clear") and is_users_module(thing.__module__):  # or it goes by name
            return _memo, (thing.__wrapped__, thing.cache_parameters())
        name = thing.__name__ if isinstance(thing, np.ufunc) else ""
        if name and getattr(sys.modules.get("scipy.special"), name, None) is thing:
            return resolve_name, (f"scipy.special:{name}",)  # or it is looked for in `__main__`
        return super().reducer_override(thing)


class _AsNewClasses(_Pickler):
    """cloudpickle gives a class an id. Where that id is known, loading overwrites the class that has it."""

    def reducer_override(self, thing: Any) -> Any:
        reduced = super().reducer_override(thing)
        if isinstance(thing, type) and isinstance(reduced, tuple) and len(reduced) > 2:
            make, (*arguments, _, extra), *rest = reduced
            return make, (*arguments, None, extra), *rest
        return reduced


def pickled_by_value(thing: Any, modules: Iterable[str], as_new_classes: bool = False) -> bytes:
    """Those of the modules that are the user's own go with it, as they may hold more than their files say.

    With `as_new_classes`, loading it leaves alone the original classes, and those of any other pickle.
    """
    own = set(filter(is_users_module, modules)) - {"__main__"} - cloudpickle.list_registry_pickle_by_value()
    loaded, file = [sys.modules[name] for name in own if name in sys.modules], io.BytesIO()
    try:
        for module in loaded:
            cloudpickle.register_pickle_by_value(module)
        (_AsNewClasses if as_new_classes else _Pickler)(file).dump(thing)
    finally:
        for module in loaded:
            cloudpickle.unregister_pickle_by_value(module)
    return file.getvalue()
