"""What a user's policy holds, in its attributes, closures and globals: its networks, weights and statistics.

Scoring runs the networks as at test time, and leaves everything as it found it.
"""

import copy
import functools
import itertools
import random
import sys
import types
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from numbers import Number
from typing import Any, TypeVar

import numpy as np

from wearlab.core.arrays import Array
from wearlab.core.users_code import imports, ownership
from wearlab.core.users_policies.pytorch import check_mode, is_module, mode_switches

Thing = TypeVar("Thing")

_MOST_OBJECTS = 20_000  # searched, the nearest first; that takes some tens of milliseconds
_MOST_ITEMS = 500  # of one container. A longer one is a replay buffer or a log
_MOST_NUMBERS = 20_000_000  # of an array that is copied. A larger one is a replay buffer
_ENVIRONMENTS = ("env", "venv", "envs")  # attributes that lead to plants, which a simulation may step
_PLAIN = (type(None), bool, int, float, complex, str, bytes, np.generic)


def _is_array(thing: Any) -> bool:
    """Of any library."""
    return hasattr(type(thing), "__array__") and not isinstance(thing, np.generic)


def _attributes(thing: Any) -> dict[str, Any]:
    with suppress(Exception):  # it may have none, or be a proxy
        if isinstance(found := vars(thing), dict):
            return found
    return {}


def _named_by(function: types.FunctionType) -> dict[str, Any]:
    """The globals that a function of the user's names."""
    if not ownership.is_users_module(function.__module__):
        return {}
    names = ownership.names_in(function.__code__)
    return {name: function.__globals__[name] for name in names if name in function.__globals__}


def _function_parts(function: types.FunctionType) -> Iterator[Any]:
    yield from (*(function.__closure__ or ()), function.__defaults__, function.__kwdefaults__)
    yield from _named_by(function).values()
    if ownership.is_users_module(function.__module__):  # it may import a module as it runs
        yield from (
            sys.modules[name] for name in ownership.names_in(function.__code__) if name in sys.modules
        )


def _object_parts(thing: Any) -> Iterator[Any]:
    yield type(thing)
    yield from (value for name, value in list(_attributes(thing).items()) if name not in _ENVIRONMENTS)
    for name in getattr(type(thing), "__slots__", ()):
        with suppress(Exception):
            yield getattr(thing, name)
    if is_module(thing):
        yield from (*thing.modules(), *thing.parameters(), *thing.buffers())


def _parts(thing: Any) -> Iterable[Any]:
    if isinstance(thing, dict):
        return list(itertools.islice(dict.values(thing), _MOST_ITEMS))
    if isinstance(thing, list | tuple | set | deque):
        return list(itertools.islice(thing, _MOST_ITEMS))
    if isinstance(thing, types.FunctionType):
        return _function_parts(thing)
    if isinstance(thing, types.CellType):
        with suppress(ValueError):  # it is empty
            return [thing.cell_contents]
    if isinstance(thing, types.MethodType):
        return thing.__self__, thing.__func__
    if isinstance(thing, functools.partial):
        return thing.func, thing.args, thing.keywords
    if isinstance(thing, types.ModuleType):
        names = vars(thing) if ownership.is_loaded_from_users(thing) else {}
        return [value for name, value in list(names.items()) if not name.startswith("__")]
    if isinstance(thing, type):
        return (
            [*thing.__bases__, *vars(thing).values()] if ownership.is_users_module(thing.__module__) else []
        )
    is_plant = type(thing).__module__.startswith(("wearlab.systems.", "wearlab.sim.", "wearlab.exact."))
    return () if is_plant or _is_array(thing) else _object_parts(thing)


def inner_objects(policy: Any) -> list[Any]:
    found, waiting = {id(policy): policy}, deque([policy])
    while waiting and len(found) < _MOST_OBJECTS:
        with suppress(Exception):  # a dead proxy, say
            for part in _parts(waiting.popleft()):
                if not issubclass(type(part), _PLAIN) and id(part) not in found:
                    found[id(part)] = part
                    waiting.append(part)
    return list(found.values())


def spare(thing: Thing) -> Thing:
    """A copy to probe, so that the user's own memory and random numbers stay as they are."""
    try:
        return copy.deepcopy(thing)
    except Exception:  # it may hold an open file, or anything else
        return thing


class AtTestTime:
    """Within `with`, a policy's networks are in evaluation mode, and its own modules are those imported."""

    def __init__(self, policy: Any) -> None:
        held = inner_objects(policy)
        for each in held:
            check_mode(each)
        self._switches = [(each, *switch) for each in held for switch in mode_switches(each)]
        self._imports: AbstractContextManager[None] = imports.current() or nullcontext()
        self._before: list[list[Any]] = []

    def __enter__(self) -> None:
        self._imports.__enter__()
        self._before.append([getattr(network, name) for network, name, _ in self._switches])
        self._set([value for _, _, value in self._switches])

    def _set(self, values: list[Any]) -> None:
        for (network, name, _), value in zip(self._switches, values, strict=True):
            if getattr(network, name) is not value:
                setattr(network, name, value)

    def __exit__(self, *_: object) -> None:
        self._set(self._before.pop())
        self._imports.__exit__(None, None, None)


Undo = Callable[[], object]


def _is_numeric(value: Any) -> bool:
    return isinstance(value, Number) or _is_array(value)


def _rebinding(names: dict[Any, Any], kept: Iterable[Any], removes_new: bool = False) -> Undo:
    """To give these names their present values again, where either value is a number or an array."""
    before = {name: names[name] for name in kept}

    def undo() -> None:
        for name, value in before.items():
            if name in names and (_is_numeric(value) or (value is None and _is_numeric(names[name]))):
                names[name] = value
        for name in set(names) - set(before) if removes_new else ():
            if _is_numeric(names[name]):
                del names[name]

    return undo


def _refilling(array: Array) -> Undo:
    before = array.copy()

    def undo() -> None:
        if not np.array_equal(array, before):  # it may be mapped to a file
            np.copyto(array, before)

    return undo


def _refilling_tensor(tensor: Any) -> Undo:
    data, before = tensor.data, tensor.detach().clone()

    def undo() -> None:
        if not (data.shape == tensor.shape and data.data_ptr() == tensor.data_ptr()):
            tensor.data = data
        if not data.equal(before):
            data.copy_(before)

    return undo


def _keeps_statistics(names: dict[Any, Any]) -> bool:
    """Other objects of a library, such as a progress bar or a connection, must be left to count."""
    return any(map(_is_array, itertools.islice(names.values(), _MOST_ITEMS))) or {"mean", "var"} <= set(names)


def _undoing(thing: Any) -> Undo | None:
    if isinstance(thing, np.ndarray):
        can_change = thing.flags.writeable and not thing.dtype.hasobject
        return _refilling(thing) if can_change and thing.size <= _MOST_NUMBERS else None
    if "torch" in sys.modules and isinstance(thing, sys.modules["torch"].Tensor):
        return _refilling_tensor(thing) if thing.numel() <= _MOST_NUMBERS else None
    if isinstance(thing, types.CellType):
        value = thing.cell_contents
        is_statistic = _is_array(value) or isinstance(value, float)
        return functools.partial(setattr, thing, "cell_contents", value) if is_statistic else None
    if isinstance(thing, types.FunctionType):
        named = _named_by(thing).items()
        return _rebinding(thing.__globals__, [n for n, v in named if _is_array(v) or isinstance(v, float)])
    if isinstance(thing, dict):
        return _rebinding(thing, thing) if _keeps_statistics(thing) else None
    if isinstance(thing, type | types.ModuleType):
        return None
    names = _attributes(thing)
    if ownership.is_users_module(type(thing).__module__) or _keeps_statistics(names):
        return _rebinding(names, names, removes_new=True)
    return None


def _rewinding(thing: Any) -> Undo | None:
    """To have a random generator draw the same numbers again."""
    if isinstance(thing, np.random.Generator):
        return functools.partial(setattr, thing.bit_generator, "state", thing.bit_generator.state)
    if isinstance(thing, random.Random) or thing is random:
        return functools.partial(thing.setstate, thing.getstate())
    torch_generator = getattr(sys.modules.get("torch"), "Generator", np.random.RandomState)
    if isinstance(thing, np.random.RandomState | torch_generator) or thing is np.random:
        return functools.partial(thing.set_state, thing.get_state())
    return None


class Snapshot:
    """The numbers in some objects. With `chance`, also their random generators and the global ones."""

    def __init__(self, held: list[Any], chance: bool = False) -> None:
        shared = [random, np.random, getattr(sys.modules.get("torch"), "default_generator", None)]
        self._undoing: list[Undo] = []
        for how, things in ((_undoing, held), (_rewinding, [*held, *shared] if chance else [])):
            for thing in things:
                with suppress(Exception):  # a lazy tensor or an empty cell has nothing to keep
                    self._undoing += filter(None, [how(thing)])

    def restore(self) -> None:
        for undo in self._undoing:
            with suppress(RuntimeError):  # a tensor that cannot be compared or written, and so is unchanged
                undo()


@contextmanager
def preserved(*policies: Any) -> Iterator[None]:
    """Whatever these policies learn, or count, from being scored is forgotten afterwards."""
    snapshot = Snapshot(inner_objects(policies))
    try:
        yield
    finally:
        snapshot.restore()
