"""NumPy's functions that make an array, or give one another type or shape."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from wearlab.core.steps.compiler import arrays, lists, numbers, operators, supplied_numpy
from wearlab.core.steps.compiler.arrays import (
    Shape,
    as_array,
)
from wearlab.core.steps.compiler.flow import branch, run
from wearlab.core.steps.compiler.outside import outside
from wearlab.core.steps.compiler.values import (
    NONE,
    ZERO,
    Array,
    Dtype,
    Implementation,
    Known,
    Number,
    Range,
    Tuple,
    Value,
    expect,
    known_whole,
    present,
)
from wearlab.core.steps.compiler.words import (
    FALSE,
    FLOAT,
    TRUE,
    UnsupportedError,
    Word,
    flag,
    hand_over_if,
    quotient,
    real,
)

_FLOATS, _BOOLS, _WHOLES = (float, np.float64), (bool, np.bool_), (int, np.int64)
_ONE = Number(real(1))


def _flags(dtype: Value, like: Array | Number) -> tuple[Word, Word]:
    """Whether it is of floats, and whether of bools."""
    if dtype == NONE or isinstance(dtype, Dtype):
        own = dtype if isinstance(dtype, Dtype) else like
        return own.is_float, own.is_bool
    kind = expect(Known, dtype).thing
    if not any(kind is each for each in (*_FLOATS, *_BOOLS, *_WHOLES)):
        raise UnsupportedError
    return flag(kind in _FLOATS), flag(kind in _BOOLS)


def as_length(value: Value) -> Word:
    hand_over_if(expect(Number, value).is_bool)
    return numbers.as_index(value)


def _shape(value: Value) -> Shape:
    return tuple(map(as_length, value.items if isinstance(value, Tuple) else [value]))


def _filled(shape: Shape, flags: tuple[Word, Word], number: Number) -> Array:
    hand_over_if(number.is_big)
    array = arrays.new_array(shape, *flags)
    arrays.assign(array, number)
    return array


def _full(shape: Value, fill_value: Value, dtype: Value = NONE) -> Array:
    number = expect(Number, fill_value)
    return _filled(_shape(shape), _flags(dtype, number), number)


def _full_like(a: Value, fill_value: Value, dtype: Value = NONE) -> Array:
    like = as_array(a)
    return replace(_filled(like.shape, _flags(dtype, like), expect(Number, fill_value)), is_own=like.is_own)


def _all_of(number: Number) -> Implementation:
    return lambda shape, dtype=NONE: _full(shape, numbers.to_float(number), dtype)


def _all_of_like(number: Number) -> Implementation:
    return lambda a, /, dtype=NONE: _full_like(a, number, dtype)


def _as_type(a: Value, /, dtype: Value) -> Array:
    source = as_array(a)
    array = arrays.new_array(source.shape, *_flags(dtype, source))
    arrays.fill(array, lambda places: arrays.converted(arrays.element(source, places), array))
    return replace(array, is_own=source.is_own)


def _array(given: Value, /, dtype: Value = NONE) -> Array:
    is_new = dtype == NONE and not isinstance(present(given), Array)
    return replace(as_array(given) if is_new else _as_type(given, dtype), is_own=FALSE)


def _as_array(a: Value, dtype: Value = NONE) -> Value:
    array = replace(as_array(a), is_own=FALSE)
    is_float, is_bool = _flags(dtype, array)
    is_same = is_float.equals(array.is_float) & is_bool.equals(array.is_bool)
    return branch(is_same, lambda: array, lambda: _as_type(array, dtype))


def _computed_now(function: Any, /, *given: Value) -> Array:
    """Of arguments that stand in the code."""
    found = [expect(Number, each) for each in given]
    if any(each.value.known is None or each.is_float.known is None for each in found):
        raise UnsupportedError
    arguments = (each.value.known if each.is_float is TRUE else known_whole(each) for each in found)
    return arrays.copy(expect(Array, outside().read(function(*arguments))))


def _arange(first: Value, /, *others: Value) -> Array:
    if any(expect(Number, each).is_float is TRUE for each in (first, *others)):
        return _computed_now(np.arange, first, *others)
    for each in (first, *others):
        as_length(each)
    span = expect(Range, run(range, first, *others))
    array = arrays.new_array((lists.length_of_range(span),), is_float=FALSE)
    return arrays.fill(array, lambda places: (span.start + places[0] * span.step).to(FLOAT))


def _reshaped(given: Value, /, *lengths: Value) -> Array:
    """Only where that gives a view."""
    array = expect(Array, given)
    shape = _shape(lengths[0] if len(lengths) == 1 else Tuple(lengths))
    if not lengths or [length.known for length in shape].count(-1) > 1:
        raise UnsupportedError
    for stride, wanted in zip(array.strides, arrays.strides_of(array.shape), strict=True):
        hand_over_if(~stride.equals(wanted))
    size, given_size = arrays.size_of(array.shape), abs(arrays.size_of(shape))
    if any(length.known == -1 for length in shape):
        hand_over_if(given_size.equals(0))
        shape = tuple(quotient(size, given_size) if length.known == -1 else length for length in shape)
    for length in shape:
        hand_over_if((length < 0) | (length > size + 1))
    hand_over_if(~arrays.size_of(shape).equals(size))
    return replace(array, shape=shape, strides=arrays.strides_of(shape))


def _fill(array: Value, value: Value, /) -> Value:
    arrays.assign(replace(expect(Array, array), is_own=FALSE), expect(Number, value))
    return NONE


def _to_list(given: Value, /) -> Value:
    array = replace(expect(Array, given), is_own=TRUE)
    return run(list if len(array.shape) == 1 else supplied_numpy.nested_lists, array)


def _item(array: Value, /) -> Number:
    return replace(operators.only_element(expect(Array, array)), is_numpy=FALSE)


def _as_scalar(convert: Callable[[Number], Number]) -> Implementation:
    def implementation(value: Value, /) -> Value:
        hand_over_if(expect(Number, value).is_big)
        return replace(convert(expect(Number, value)), is_numpy=TRUE)

    return implementation


FUNCTIONS: dict[Any, Implementation] = {
    **dict.fromkeys((np.zeros, np.empty), _all_of(ZERO)),
    **dict.fromkeys((np.zeros_like, np.empty_like), _all_of_like(ZERO)),
    np.ones: _all_of(_ONE),
    np.ones_like: _all_of_like(_ONE),
    np.full: _full,
    np.full_like: _full_like,
    np.array: _array,
    np.asarray: _as_array,
    np.arange: _arange,
    np.copy: lambda a, /: _array(a),
    np.float64: _as_scalar(numbers.to_float),
    np.int64: _as_scalar(numbers.to_int),
    np.ndarray.copy: lambda a, /: arrays.copy(expect(Array, a)),
    np.ndarray.astype: _as_type,
    np.ndarray.reshape: _reshaped,
    np.ndarray.fill: _fill,
    np.ndarray.tolist: _to_list,
    np.ndarray.item: _item,
    np.ndarray.flatten: lambda a, /: _reshaped(arrays.copy(expect(Array, a)), Number(real(-1))),
    np.ndarray.ravel: lambda a, /: _reshaped(a, Number(real(-1))),
    **{function: partial(_computed_now, function) for function in (np.eye, np.identity, np.linspace)},
}
