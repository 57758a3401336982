"""Pickling the user's code for a process that lacks its files."""

import io
import sys
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import cloudpickle

from wearlab.core.users_code.ownership import is_users_module


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, cached_property):  # which holds a lock before Python 3.12
            return cached_property, (thing.func,), {"attrname": thing.attrname}
        return super().reducer_override(thing)


def pickled_by_value(thing: Any, modules: Iterable[str]) -> bytes:
    """Those of the modules that are the user's own go with it, as they may hold more than their files say."""
    own = set(filter(is_users_module, modules)) - {"__main__"} - cloudpickle.list_registry_pickle_by_value()
    loaded, file = [sys.modules[name] for name in own if name in sys.modules], io.BytesIO()
    try:
        for module in loaded:
            cloudpickle.register_pickle_by_value(module)
        _Pickler(file).dump(thing)
    finally:
        for module in loaded:
            cloudpickle.unregister_pickle_by_value(module)
    return file.getvalue()
