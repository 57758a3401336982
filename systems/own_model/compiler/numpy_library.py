"""The functions and methods of NumPy that are compiled."""

import math
import operator
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from wearlab.systems.own_model.compiler import arrays, lists, numbers, operators, supplied_numpy
from wearlab.systems.own_model.compiler.arrays import (
    Shape,
    as_array,
    elementwise,
    in_a_row,
    operand,
    with_kind,
)
from wearlab.systems.own_model.compiler.dtypes import kind_of
from wearlab.systems.own_model.compiler.flow import branch, choose, run
from wearlab.systems.own_model.compiler.outside import outside
from wearlab.systems.own_model.compiler.values import (
    NONE,
    Array,
    Dtype,
    Known,
    List,
    Number,
    Range,
    Slice,
    Tuple,
    UnlikeItems,
    Value,
    boolean,
    expect,
    known_whole,
    present,
)
from wearlab.systems.own_model.compiler.words import (
    FALSE,
    FLOAT,
    TRUE,
    UnsupportedError,
    Word,
    flag,
    hand_over_if,
    quotient,
    real,
    select,
)

Implementation = Callable[..., Value]
_FLOATS, _BOOLS, _WHOLES = (float, np.float64), (bool, np.bool_), (int, np.int64)
_ZERO, _ONE = Number(real(0)), Number(real(1))

# Making arrays.


def _flags(dtype: Value, like: Array | Number) -> tuple[Word, Word]:
    """Whether it is of floats, and whether of bools."""
    if dtype == NONE or isinstance(dtype, Dtype):
        own = dtype if isinstance(dtype, Dtype) else like
        return own.is_float, own.is_bool
    kind = expect(Known, dtype).thing
    if not any(kind is each for each in (*_FLOATS, *_BOOLS, *_WHOLES)):
        raise UnsupportedError
    return flag(kind in _FLOATS), flag(kind in _BOOLS)


def _length(value: Value) -> Word:
    hand_over_if(expect(Number, value).is_bool)
    return numbers.as_index(value)


def _shape(value: Value) -> Shape:
    return tuple(map(_length, value.items if isinstance(value, Tuple) else [value]))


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
        _length(each)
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


# Element by element.


def _of_each(function: Any, apply: Callable[..., Number], count: int) -> Implementation:
    def implementation(*given: Value) -> Value:
        if len(given) != count:
            raise UnsupportedError
        return elementwise(function, apply, *given)

    return implementation


def _without_nan(choice: Callable[[Number, Number], Number]) -> Callable[[Number, Number], Number]:
    def apply(one: Number, other: Number) -> Number:
        for number in (one, other):
            hand_over_if(number.is_float & numbers.is_nan(number.value))
        return choice(one, other)

    return apply


_minimum, _maximum = _without_nan(numbers.least), _without_nan(numbers.greatest)


def _clip(a: Value, low: Value = NONE, high: Value = NONE, /) -> Value:
    if low == NONE:
        return elementwise(lambda a, high: np.clip(a, None, high), _minimum, a, high)
    if high == NONE:
        return elementwise(lambda a, low: np.clip(a, low, None), _maximum, a, low)
    return elementwise(np.clip, lambda a, low, high: _minimum(_maximum(a, low), high), a, low, high)


def _clip_method(a: Value, /, min: Value = NONE, max: Value = NONE) -> Value:
    return _clip(a, min, max)


def _clip_function(a: Value, a_min: Value, a_max: Value) -> Value:
    return _clip(a, a_min, a_max)


def _power(base: Value, exponent: Value, /) -> Value:
    """NumPy has short cuts for some exponents, which give a bool another type."""
    if isinstance(found := operand(base), Array):
        hand_over_if(found.is_bool)
    if isinstance(exponent, Number) and exponent.value.known == 2:
        return elementwise(np.power, lambda each, _: numbers.multiply(each, each), found, exponent)
    return elementwise(np.power, numbers.power, found, exponent)


def _round(a: Value, decimals: Value = _ZERO) -> Value:
    places = known_whole(decimals)
    return elementwise(
        partial(np.round, decimals=places), lambda each: numbers.to_decimals(each, decimals), a
    )


def _rounded(how: str) -> Callable[[Number], Number]:
    return lambda number: Number(numbers.rounded(number, how))


def _sign(number: Number) -> Number:
    hand_over_if(numbers.is_nan(number.value))
    return Number(select(numbers.truth(number), select(number.value > 0, real(1), real(-1)), real(0)))


def _logical(combine: Callable[..., Word]) -> Callable[..., Number]:
    return lambda *given: boolean(combine(*map(numbers.truth, given)))


def _where(condition: Value, /, *arms: Value) -> Value:
    def apply(holds: Number, one: Number, other: Number) -> Number:
        return expect(Number, choose(numbers.truth(holds), one, other))

    return _of_each(np.where, apply, 3)(condition, *arms) if arms else _nonzero(np.where, condition)


_OF_ONE: dict[Any, Callable[[Number], Number]] = {
    **{
        getattr(np, name): numbers.from_c(name)
        for name in (
            "sqrt",
            "exp",
            "expm1",
            "log",
            "log1p",
            "log2",
            "log10",
            "exp2",
            "sin",
            "cos",
            "tan",
            "tanh",
        )
    },
    **{getattr(np, name): _rounded(name) for name in ("floor", "ceil", "trunc", "rint")},
    **{getattr(np, f"arc{name}"): numbers.from_c(f"a{name}") for name in ("sin", "cos", "tan")},
    **dict.fromkeys((np.absolute, np.fabs), numbers.absolute),
    np.negative: numbers.UNARY[operator.neg],
    np.square: lambda number: numbers.multiply(number, number),
    np.sign: _sign,
    np.logical_not: _logical(operator.invert),
    np.isnan: lambda number: boolean(numbers.is_nan(number.value)),
    np.isfinite: lambda number: boolean(numbers.is_finite(number.value)),
    np.isinf: lambda number: boolean(abs(number.value).equals(math.inf)),
}
_OF_TWO: dict[Any, Callable[[Number, Number], Number]] = {
    np.minimum: _minimum,
    np.maximum: _maximum,
    np.add: numbers.add,
    np.subtract: numbers.subtract,
    np.multiply: numbers.multiply,
    np.divide: numbers.divide,
    np.floor_divide: numbers.BINARY[operator.floordiv],
    np.mod: numbers.BINARY[operator.mod],
    np.logical_and: _logical(operator.and_),
    np.logical_or: _logical(operator.or_),
}

# Whole rows.


def _reduction(function: Any, of_row: Any) -> Implementation:
    def implementation(a: Value, axis: Value = NONE) -> Value:
        array, along = as_array(a), None if axis == NONE else known_whole(axis)
        kind = kind_of(partial(function, axis=along), [array])
        if along is None or len(array.shape) == 1:
            return with_kind(run(of_row, in_a_row(array)), kind)
        if len(array.shape) != 2:
            raise UnsupportedError
        rows = array if along % 2 else replace(array, shape=array.shape[::-1], strides=array.strides[::-1])
        return with_kind(run(supplied_numpy.for_each_row, Known(of_row), replace(rows, is_own=FALSE)), kind)

    return implementation


def _row(value: Value) -> Array:
    if len((array := as_array(value)).shape) != 1:
        raise UnsupportedError
    return array


def _like(function: Any, of_rows: Any, *given: Array | Number) -> Value:
    """`of_rows` finds the values of NumPy's function. Its arrays give NumPy's numbers."""
    kind = kind_of(function, given)
    for each in given:
        hand_over_if(each.is_big if isinstance(each, Number) else FALSE)
    return with_kind(
        run(of_rows, *(replace(each, is_own=FALSE) if isinstance(each, Array) else each for each in given)),
        kind,
    )


def _of_row(function: Any, of_row: Any) -> Implementation:
    return lambda a, /: _like(function, of_row, _row(a))


def _with_count(function: Any, of_row: Any, a: Value, count: Value, /) -> Value:
    _length(count)
    return _like(function, of_row, _row(a), expect(Number, count))


def _nonzero(function: Any, a: Value) -> Value:
    return Tuple((_like(lambda row: function(row)[0], supplied_numpy.nonzero_places, _row(a)),))


def _argsort(a: Value, /, *, kind: Value = NONE) -> Value:
    if kind != NONE and outside().text(kind) not in ("stable", "mergesort"):
        raise UnsupportedError
    return _like(np.argsort, supplied_numpy.order if kind == NONE else supplied_numpy.stable_order, _row(a))


def _sort_in_place(a: Value, /) -> Value:
    arrays.assign(_row(a), _like(np.sort, supplied_numpy.in_order, _row(a)))
    return NONE


def _concatenate(rows: Value, /) -> Value:
    if isinstance(rows, List):
        return run(supplied_numpy.concatenated, rows)
    if len(parts := (rows if isinstance(rows, UnlikeItems) else expect(Tuple, rows)).items) < 2:
        raise UnsupportedError
    found: Value = _row(parts[0])
    for part in parts[1:]:
        found = _like(lambda *both: np.concatenate(both), supplied_numpy.joined, _row(found), _row(part))
    return found


def _append(arr: Value, values: Value) -> Value:
    both = [replace(in_a_row(array), is_own=array.is_own) for array in map(as_array, (arr, values))]
    return _like(np.append, supplied_numpy.joined, *both)


def _product(function: Any) -> Implementation:
    def implementation(a: Value, b: Value, /) -> Value:
        if not {len((one := as_array(a)).shape), len((other := as_array(b)).shape)} <= {1, 2}:
            raise UnsupportedError
        return _like(function, supplied_numpy.matrix_product, one, other)

    return implementation


def _search(a: Value, v: Value, side: Value = NONE) -> Value:
    sides = {"left": supplied_numpy.places_before, "right": supplied_numpy.places_up_to}
    if not (count := sides.get("left" if side == NONE else outside().text(side))):
        raise UnsupportedError
    return _like(np.searchsorted, count, _row(a), expect(Number, v))


def _as_scalar(convert: Callable[[Number], Number]) -> Implementation:
    def implementation(value: Value, /) -> Value:
        hand_over_if(expect(Number, value).is_big)
        return replace(convert(expect(Number, value)), is_numpy=TRUE)

    return implementation


_REDUCTIONS = {
    "sum": supplied_numpy.total,
    "prod": math.prod,
    "mean": supplied_numpy.mean,
    "min": supplied_numpy.least,
    "max": supplied_numpy.greatest,
    "argmin": supplied_numpy.place_of_least,
    "argmax": supplied_numpy.place_of_greatest,
    "var": supplied_numpy.variance,
    "std": supplied_numpy.deviation,
    "any": any,
    "all": all,
}
_ROW_METHODS = {"cumsum": supplied_numpy.running_totals, "cumprod": supplied_numpy.running_products}
_BOTH = (np, np.ndarray)  # for what is a function and a method

FUNCTIONS: dict[Any, Implementation] = {
    **dict.fromkeys((np.zeros, np.empty), _all_of(_ZERO)),
    **dict.fromkeys((np.zeros_like, np.empty_like), _all_of_like(_ZERO)),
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
    **{function: _of_each(function, apply, 1) for function, apply in _OF_ONE.items()},
    **{function: _of_each(function, apply, 2) for function, apply in _OF_TWO.items()},
    np.power: _power,
    np.where: _where,
    np.clip: _clip_function,
    np.ndarray.clip: _clip_method,
    **dict.fromkeys((np.round, np.around, np.ndarray.round), _round),
    **{
        getattr(owner, name): _reduction(getattr(owner, name), of_row)
        for name, of_row in _REDUCTIONS.items()
        for owner in _BOTH
    },
    np.count_nonzero: _reduction(np.count_nonzero, supplied_numpy.count_nonzero),
    **{
        getattr(owner, name): _of_row(getattr(owner, name), of_row)
        for name, of_row in _ROW_METHODS.items()
        for owner in _BOTH
    },
    **{owner.nonzero: partial(_nonzero, owner.nonzero) for owner in _BOTH},
    **{owner.dot: _product(owner.dot) for owner in _BOTH},
    np.matmul: _product(np.matmul),
    np.flatnonzero: _of_row(np.flatnonzero, supplied_numpy.nonzero_places),
    np.diff: _of_row(np.diff, supplied_numpy.differences),
    np.sort: _of_row(np.sort, supplied_numpy.in_order),
    np.ndarray.sort: _sort_in_place,
    **dict.fromkeys((np.argsort, np.ndarray.argsort), _argsort),
    **dict.fromkeys((np.searchsorted, np.ndarray.searchsorted), _search),
    np.roll: lambda a, shift: _like(np.roll, supplied_numpy.rolled, _row(a), expect(Number, shift)),
    np.interp: lambda x, xp, fp: _like(
        np.interp, supplied_numpy.interpolated, expect(Number, x), _row(xp), _row(fp)
    ),
    **dict.fromkeys((np.concatenate, np.hstack), _concatenate),
    np.amin: _reduction(np.amin, supplied_numpy.least),
    np.amax: _reduction(np.amax, supplied_numpy.greatest),
    np.ptp: _reduction(np.ptp, supplied_numpy.peak_to_peak),
    np.linalg.norm: _of_row(np.linalg.norm, supplied_numpy.norm),
    np.unique: _of_row(np.unique, supplied_numpy.distinct),
    np.flip: lambda m, /: arrays.view(_row(m), [Slice(NONE, NONE, Number(real(-1)))]),
    np.ndarray.flatten: lambda a, /: _reshaped(arrays.copy(expect(Array, a)), Number(real(-1))),
    np.ndarray.ravel: lambda a, /: _reshaped(a, Number(real(-1))),
    np.bincount: lambda x, /, *, minlength=_ZERO: _with_count(
        lambda row, n: np.bincount(row, minlength=n), supplied_numpy.counts, x, minlength
    ),
    np.repeat: partial(_with_count, np.repeat, supplied_numpy.each_repeated),
    np.tile: partial(_with_count, np.tile, supplied_numpy.tiled),
    np.delete: partial(_with_count, np.delete, supplied_numpy.without),
    np.outer: lambda a, b: _like(np.outer, supplied_numpy.outer, _row(a), _row(b)),
    np.array_equal: lambda a1, a2: _like(np.array_equal, supplied_numpy.are_equal, _row(a1), _row(a2)),
    np.isclose: lambda a, b: elementwise(
        np.isclose, lambda *both: expect(Number, run(supplied_numpy.is_close, *both)), a, b
    ),
    **{function: partial(_computed_now, function) for function in (np.eye, np.identity, np.linspace)},
    np.append: _append,
}
