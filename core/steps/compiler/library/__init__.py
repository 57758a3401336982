"""Every function and method that is compiled, apart from those written in Python, which are followed."""

from typing import Any

from wearlab.core.steps.compiler import supplied, supplied_numpy
from wearlab.core.steps.compiler.library import elements, new_arrays, python, rows
from wearlab.core.steps.compiler.values import Function, Known, Native, Value

_NATIVE = python.FUNCTIONS | new_arrays.FUNCTIONS | elements.FUNCTIONS | rows.FUNCTIONS
_STAND_INS: dict[int, Value] = {
    **{id(function): Native(implementation) for function, implementation in _NATIVE.items()},
    **{id(function): Known(written) for function, written in python.SUPPLIED.items()},
}


def stand_in(function: Any) -> Value:
    """What is called in its place, or else the function itself."""
    return _STAND_INS.get(id(function), Known(function))


def is_supplied(function: Function) -> bool:
    return function.scope is vars(supplied) or function.scope is vars(supplied_numpy)
