"""Copies of the user's functions that Numba can compile, with all that they call and read."""

import builtins
import enum
import inspect
import types
from typing import Any

import numba

from wearlab.core.users_code.ownership import names_in
from wearlab.systems.own_model.compiled.handles import METHOD_OPTIONS, Handle, add_method
from wearlab.systems.own_model.compiled.memory import as_array
from wearlab.systems.own_model.compiled.rewriting import StepPipeline, plainer_code
from wearlab.systems.own_model.reach import Reach, outer_values, plain_function

_OPTIONS = {**METHOD_OPTIONS, "boundscheck": True, "pipeline_class": StepPipeline}
_KNOWN_CLASSES = (BaseException, enum.Enum, tuple)  # which Numba takes as they are


def _silence(*anything: Any) -> None:
    """In place of print, which would print for each of millions of outcomes."""


class Copies:
    """Each has the digest in its name, since code from the cache is linked by name."""

    def __init__(self, reach: Reach, model: Handle, digest: str) -> None:
        self._reach, self._digest = reach, digest
        self._compiled: dict[types.FunctionType, Any] = {}
        self._names = {name for function in reach.functions for name in names_in(function.__code__)}
        self._namespaces: dict[Any, types.ModuleType] = {}
        for name, member in reach.methods.items():
            if (function := plain_function(member)) and not isinstance(member, classmethod):
                add_method(
                    model, name, self._method(function, isinstance(member, staticmethod)), boundscheck=True
                )

    def _method(self, function: types.FunctionType, is_static: bool) -> Any:
        """The function that chooses a method's code. It must have the method's own arguments."""
        copy, signature = self.of(function), inspect.signature(function)
        owner = [inspect.Parameter("model_", inspect.Parameter.POSITIONAL_OR_KEYWORD)] * is_static
        arguments = [*(each.name for each in owner), *signature.parameters]
        scope: dict[str, Any] = {"copy": copy, "__name__": __name__}
        name = f"call_{len(self._compiled)}_{function.__name__}_{self._digest}".replace("<lambda>", "")
        exec(f"def {name}({', '.join(arguments)}): return copy({', '.join(signature.parameters)})", scope)
        passing = scope[name]
        passing.__defaults__ = (
            *(function.__defaults__ or ()),
            *(function.__kwdefaults__ or {}).values(),
        ) or None

        def choose(*kinds: Any, **named: Any) -> Any:
            return passing

        choose.__signature__ = inspect.signature(passing)  # type: ignore[attr-defined]
        return choose

    def of(self, function: types.FunctionType) -> Any:
        if function in self._compiled:
            return self._compiled[function]
        code, scope = plainer_code(function), {"__name__": __name__, "__builtins__": builtins}
        cells = tuple(types.CellType() for _ in code.co_freevars)
        copy = types.FunctionType(code, scope, function.__name__, function.__defaults__, cells)
        copy.__kwdefaults__ = function.__kwdefaults__
        copy.__qualname__ = f"{function.__qualname__}_{len(self._compiled)}_{self._digest}"
        self._compiled[function] = numba.njit(**_OPTIONS)(copy)  # already, as it may call itself
        outer = {name: self._converted(value) for name, value in outer_values(function).items()}
        scope |= {"print": numba.njit(_silence), **outer}
        for name, cell in zip(code.co_freevars, cells, strict=True):
            cell.cell_contents = outer.get(name)
        if (owner := outer_values(function).get("__class__")) and owner in self._reach.classes:
            scope["super"] = self._above(owner)
        return self._compiled[function]

    def _above(self, owner: type) -> types.ModuleType:
        """What super() gives in that class."""
        above, classes = types.ModuleType("super"), list(self._reach.classes)
        vars(above)["start"] = numba.njit(_silence)
        for parent in reversed(classes[classes.index(owner) + 1 :]):
            vars(above).update(
                {name: self._converted(vars(parent)[name]) for name in self._names & set(vars(parent))}
            )
        return above

    def _namespace(self, thing: type | types.ModuleType) -> types.ModuleType:
        """Numba reads the attributes of a module, but not those of a class."""
        if thing not in self._namespaces:
            found = self._namespaces[thing] = types.ModuleType(f"{thing.__name__}_{self._digest}")
            for name in sorted(self._names):
                if name[:2] != "__" and (member := inspect.getattr_static(thing, name, None)) is not None:
                    setattr(found, name, self._converted(member))
        return self._namespaces[thing]

    def _converted(self, value: Any) -> Any:
        if (function := plain_function(value)) and self._reach.is_own(function):
            return value if isinstance(value, classmethod) else self.of(function)
        is_known = isinstance(value, type) and issubclass(value, _KNOWN_CLASSES)
        if isinstance(value, type | types.ModuleType) and not is_known and self._reach.is_own(value):
            return self._namespace(value)
        is_plain_tuple = isinstance(value, tuple) and (
            hasattr(value, "_fields") or len(set(map(type, value))) == 1
        )
        if is_plain_tuple and not any(isinstance(item, list | tuple) for item in value):
            return value
        return value if (array := as_array(value)) is None else array
