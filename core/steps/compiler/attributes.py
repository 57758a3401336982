"""What follows a dot."""

import types
from dataclasses import replace

import numpy as np

from wearlab.core.steps.compiled.laws import survival_address
from wearlab.core.steps.compiler import arrays, numbers
from wearlab.core.steps.compiler.operators import is_tuple
from wearlab.core.steps.compiler.outside import outside
from wearlab.core.steps.compiler.values import (
    Array,
    Dictionary,
    Dtype,
    Handle,
    Known,
    Law,
    List,
    Method,
    Native,
    Number,
    Range,
    Tuple,
    Value,
    boolean,
    expect,
    integer,
    present,
)
from wearlab.core.steps.compiler.words import (
    FALSE,
    TRUE,
    UnsupportedError,
    call_address,
    hand_over_if,
)


def _survival(law: Law, t: Value) -> Value:
    """A count's law is no `KeyLaw`: it gives a number of NumPy's, and takes a negative time for zero."""
    if isinstance(t, Array) and t.shape:
        chances = arrays.new_array(t.shape)
        return arrays.fill(chances, lambda at: expect(Number, _survival(law, arrays.element(t, at))).value)
    time = expect(Number, t)
    hand_over_if(time.is_big | (~law.is_key & (time.value < 0)))
    chance = call_address(outside().function_at(survival_address()), law.address, time.value)
    return Number(chance, is_float=TRUE, is_numpy=~law.is_key, is_drawn=time.is_drawn)


def _of_array(array: Array, name: str) -> Value | None:
    if name == "T":
        return arrays.transposed(array)
    if name == "dtype":
        return Dtype(array.is_float, array.is_bool)
    if name == "size":
        return integer(arrays.size_of(array.shape))
    if name == "ndim":
        return outside().read(len(array.shape))
    return Tuple(tuple(map(integer, array.shape))) if name == "shape" else None


def _of_number(number: Number, name: str) -> Value | None:
    if name == "value" and outside().is_member(number):
        return replace(number)
    if name == "item":
        hand_over_if(~number.is_numpy)
        return Native(lambda: replace(number, is_numpy=FALSE))
    if name == "is_integer":
        hand_over_if(~(number.is_float & numbers.is_finite(number.value)))
        return Native(lambda: boolean(numbers.rounded(number, "floor").equals(number.value)))
    return None


def _of_object(owner: object, name: str) -> Value:
    """The numbers of a module or a class are written into the code. Others may differ with the keys."""
    try:
        member = outside().member(owner, name)
    except Exception:
        raise UnsupportedError from None
    is_constant = isinstance(owner, types.ModuleType | type)
    return outside().read(member, None if is_constant else (id(owner), name))


def _class_of(value: Value) -> type | None:
    if is_tuple(value):
        return tuple
    if isinstance(value, Dictionary):
        return None if value.values is None else dict
    return {Array: np.ndarray, List: list}.get(type(value))


def get(given: Value, name: str) -> Value:
    owner = present(given)
    if isinstance(owner, Handle):
        return owner.get(name)
    if isinstance(owner, Known) and type(owner.thing) is not object:
        return _of_object(owner.thing, name)
    if isinstance(owner, Law) and name in ("mean", "survival"):
        return owner.mean if name == "mean" else Method(Native(_survival), owner)
    if isinstance(owner, Tuple) and name in owner.names:
        return owner.items[owner.names.index(name)]
    if isinstance(owner, Range) and name in ("start", "stop", "step"):
        return integer(getattr(owner, name))
    if isinstance(owner, Array) and (found := _of_array(owner, name)):
        return found
    if isinstance(owner, Number) and (found := _of_number(owner, name)):
        return found
    if (kind := _class_of(owner)) and callable(method := getattr(kind, name, None)):
        return Method(Known(method), owner)
    raise UnsupportedError


def assign(owner: Value, name: str, value: Value) -> None:
    if not (setter := expect(Handle, owner).set):
        raise UnsupportedError
    setter(name, value)
