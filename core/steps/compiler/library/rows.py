"""NumPy's functions of a whole row: reductions, sorting, joining and products."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from wearlab.core.steps.compiler import arrays, supplied_numpy
from wearlab.core.steps.compiler.arrays import (
    as_array,
    in_a_row,
    with_kind,
)
from wearlab.core.steps.compiler.dtypes import kind_of
from wearlab.core.steps.compiler.flow import run
from wearlab.core.steps.compiler.library.new_arrays import as_length
from wearlab.core.steps.compiler.outside import outside
from wearlab.core.steps.compiler.values import (
    NONE,
    ZERO,
    Array,
    Implementation,
    Known,
    List,
    Number,
    Slice,
    Tuple,
    UnlikeItems,
    Value,
    expect,
    known_whole,
)
from wearlab.core.steps.compiler.words import (
    FALSE,
    UnsupportedError,
    hand_over_if,
    real,
)


def _reduction(function: Any, of_row: Any) -> Implementation:
    def implementation(a: Value, axis: Value = NONE) -> Value:
        array, along = as_array(a), None if axis == NONE else known_whole(axis)
        kind = kind_of(partial(function, axis=along), [array])
        if along is None or len(array.shape) == 1:
            return with_kind(run(of_row, in_a_row(array)), kind)
        if len(array.shape) != 2:
            raise UnsupportedError
        rows = array if along % 2 else arrays.transposed(array)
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
    as_length(count)
    return _like(function, of_row, _row(a), expect(Number, count))


def nonzero(function: Any, a: Value) -> Value:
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
    **{owner.nonzero: partial(nonzero, owner.nonzero) for owner in _BOTH},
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
    np.bincount: lambda x, /, *, minlength=ZERO: _with_count(
        lambda row, n: np.bincount(row, minlength=n), supplied_numpy.counts, x, minlength
    ),
    np.repeat: partial(_with_count, np.repeat, supplied_numpy.each_repeated),
    np.tile: partial(_with_count, np.tile, supplied_numpy.tiled),
    np.delete: partial(_with_count, np.delete, supplied_numpy.without),
    np.outer: lambda a, b: _like(np.outer, supplied_numpy.outer, _row(a), _row(b)),
    np.array_equal: lambda a1, a2: _like(np.array_equal, supplied_numpy.are_equal, _row(a1), _row(a2)),
    np.append: _append,
}
