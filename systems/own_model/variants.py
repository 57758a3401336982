"""A model with other values of some keys, made in microseconds. It has only those, and what follows.

Making a whole model takes milliseconds, for its fingerprint and its checks, and compiling it a tenth of a
second.
"""

import inspect
import itertools
import weakref
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from operator import attrgetter
from typing import Any, NoReturn

from wearlab.systems.overrides import other_discount_removed, overridden
from wearlab.systems.own_model import keys
from wearlab.systems.own_model.model import Model
from wearlab.systems.scenario import written

_numbers = itertools.count()


class _KeyRead(BaseException):
    """No handler of the user's is to catch it."""


def _refuse(_: Any) -> NoReturn:
    raise _KeyRead


def _bare(kind: type, values: Mapping[str, Any]) -> Any:
    """With an identity of its own, for any cache of the user's."""
    model: Any = object.__new__(kind)
    identity = f"variant {next(_numbers)}"
    vars(model).update(values, _fingerprint=identity, _cache_identity=identity)
    return model


def _layout_text(model: Any) -> str:
    return repr((model.fields(), model.actions(), model.stages(), model.ends_after))


class Variants:
    """Of one model, in the keys that are named in `heads`."""

    def __init__(self, model: Model, heads: Sequence[str]) -> None:
        self._kind = type(model)
        self._declared = keys.declared_keys(self._kind, [Model, *self._kind._own_classes()])
        self._heads, self._values = heads, {name: getattr(model, name) for name in model.key_names}
        self._varies_discount = bool(set(heads) & set(keys.DISCOUNTS))
        self._values |= {"_name": model.name, "_key_names": model.key_names}
        members = {name: inspect.getattr_static(self._kind, name, None) for name in vars(model)}
        cached = [name for name, each in members.items() if isinstance(each, cached_property)]
        self._shared = dict(self._values)
        for name in cached:
            if not (hasattr(Model, name) or self.may_change(name)):
                self._share(name)
        self._varies_layout = self._may_change(_layout_text)

    def _share(self, name: str) -> None:
        """Give all variants one value of a property; unless it holds the model, to read its keys later."""
        model = _bare(self._kind, self._values)
        value, reference = getattr(model, name), weakref.ref(model)
        del model
        if reference() is None:
            self._shared[name] = value

    def _may_change(self, compute: Callable[[Any], Any]) -> bool:
        """Code that gets by without looking at the keys does the same whatever their values."""
        members = {"__module__": self._kind.__module__, **dict.fromkeys(self._heads, property(_refuse))}
        watched = type(self._kind.__name__, (self._kind,), members)
        try:
            compute(
                _bare(watched, {name: each for name, each in self._values.items() if name not in self._heads})
            )
        except (_KeyRead, Exception):
            return True
        return False

    def may_change(self, member: str) -> bool:
        return self._may_change(attrgetter(member))

    def layout_of(self, variant: Any) -> str:
        """The same for variants with the same fields, actions, stages and end."""
        return _layout_text(variant) if self._varies_layout else ""

    def at(self, values: Mapping[str, float]) -> Any:
        """It raises what the model's own checks do."""
        given: dict[str, Any] = other_discount_removed(values) if self._varies_discount else {}
        for key, value in values.items():
            head, *path = key.split(".")
            whole = given[head] if head in given else written(self._values[head])
            given[head] = overridden(whole, path, value, key)
        model = _bare(
            self._kind, self._shared | {head: self._declared[head].read(each) for head, each in given.items()}
        )
        model.check_keys()
        return model
