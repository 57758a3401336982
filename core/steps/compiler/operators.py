"""Python's operators, for each form of value that has them."""

import enum
import operator
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from wearlab.core.steps.compiler import arrays, lists, numbers, supplied
from wearlab.core.steps.compiler.dtypes import kind_of
from wearlab.core.steps.compiler.flow import branch, count, flow, leave, merge, resume, run, split
from wearlab.core.steps.compiler.values import (
    CONFLICT,
    NONE,
    Array,
    Dictionary,
    Generator,
    Known,
    Law,
    List,
    Maybe,
    Number,
    Range,
    Slice,
    Text,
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
    PathEndedError,
    UnsupportedError,
    Word,
    flag,
    hand_over,
    hand_over_if,
    whole,
)

Body = Callable[[Value], None]
_UNROLLED = 4  # items of a tuple, up to which a loop's body is compiled for each
_ORDERS = (operator.lt, operator.le, operator.gt, operator.ge)


def length(given: Value) -> Word:
    value = present(given)
    if isinstance(value, Tuple | Dictionary):
        return whole(len(value.items if isinstance(value, Tuple) else value.keys))
    if isinstance(value, Array) and value.shape:
        return value.shape[0]
    return lists.length_of_range(value) if isinstance(value, Range) else lists.length(expect(List, value))


def only_element(array: Array) -> Number:
    hand_over_if(~arrays.size_of(array.shape).equals(1))
    return arrays.element(array, (whole(0),) * len(array.shape))


def truth(value: Value) -> Word:
    if isinstance(value, Maybe):
        return truth(branch(value.is_none, lambda: boolean(FALSE), lambda: boolean(truth(present(value)))))
    if isinstance(value, Number | Array):
        return numbers.truth(value if isinstance(value, Number) else only_element(value))
    if isinstance(value, Law):
        return TRUE
    return ~(value.place if isinstance(value, Text) else length(value)).equals(0)


def each(given: Value, body: Body) -> None:
    items = present(given)
    if isinstance(items, Dictionary):
        items = Tuple(items.keys)
    if (
        isinstance(items, Tuple)
        and len(items.items) > _UNROLLED
        and flow().prototypes.common(*items.items) != CONFLICT
    ):
        items = lists.as_list(items)
    if isinstance(items, Tuple):
        for item in items.items:
            body(item)
    elif isinstance(items, Range):
        start, step = items.start, items.step
        count(lists.length_of_range(items), lambda turn: body(integer(start + turn * step)))
    elif isinstance(items, Array):
        arrays.each_row(items, body)
    elif isinstance(items, Generator):
        items.run(body)
    else:
        lists.each_item(expect(List, items), body)


def _is_identified(value: Value) -> bool:
    """The compiler's own place holders are not."""
    return isinstance(value, Known) and value != CONFLICT


def is_same(one: Value, other: Value) -> Word:
    if CONFLICT in (one, other):
        raise UnsupportedError
    if NONE in (one, other):
        rest = other if one == NONE else one
        return rest.is_none if isinstance(rest, Maybe) else FALSE
    if isinstance(one, Number) and isinstance(other, Number) and other.is_bool is TRUE:
        hand_over_if(one.is_numpy & other.is_numpy)
        return one.is_bool & ~one.is_numpy & ~other.is_numpy & one.value.equals(other.value)
    if _is_identified(one) and _is_identified(other):
        return flag(one == other)
    raise UnsupportedError


def is_tuple(value: Value) -> bool:
    return isinstance(value, Tuple) or (isinstance(value, List) and value.is_tuple)


def _are_alike_sequences(one: Value, other: Value) -> bool:
    return (
        isinstance(one, Tuple | List) and isinstance(other, Tuple | List) and is_tuple(one) == is_tuple(other)
    )


def _are_equal(one: Value, other: Value) -> Word:
    """Of values that are not both numbers or arrays."""
    for first, second in ((one, other), (other, one)):
        if isinstance(first, Maybe):
            if isinstance(second.value if isinstance(second, Maybe) else second, Array | Known):
                raise UnsupportedError
            return truth(
                branch(
                    first.is_none,
                    lambda: boolean(is_same(second, NONE)),  # noqa: B023, as it is called at once
                    lambda: binary(operator.eq, present(first), second),  # noqa: B023
                )
            )
    if isinstance(one, Text) and isinstance(other, Text):
        return one.place.equals(other.place)
    if _are_alike_sequences(one, other):
        return truth(run(supplied.are_equal, one, other))
    if {type(one), type(other)} == {Text, Number}:
        return FALSE
    if all(isinstance(each, Known) and isinstance(each.thing, enum.Enum) for each in (one, other)):
        return flag(expect(Known, one).thing == expect(Known, other).thing)
    raise UnsupportedError


def _is_numpy(value: Value) -> Word:
    inner = value.value if isinstance(value, Maybe) else value
    return inner.is_numpy if isinstance(inner, Number) else FALSE


def _of_sequences(function: Any, one: Value, other: Value) -> Value:
    if function in _ORDERS and _are_alike_sequences(one, other):
        return binary(function, *expect(Tuple, run(supplied.first_difference, one, other)).items)
    if function is operator.add and isinstance(one, Tuple) and isinstance(other, Tuple):
        return Tuple(one.items + other.items)
    items, times = (other, one) if isinstance(one, Number) else (one, other)
    if function is operator.add and _are_alike_sequences(one, other):
        found = run(supplied.joined, one, other)
    elif function is operator.mul and isinstance(items, Tuple | List) and isinstance(times, Number):
        found = run(supplied.repeated, items, times)
    else:
        raise UnsupportedError
    return replace(expect(List, found), is_tuple=is_tuple(items))


def _of_arrays(function: Any, one: Value, other: Value) -> Value:
    if function is operator.matmul:
        return run(np.matmul, one, other)
    if function is operator.pow:
        return run(np.power, one, other)
    return arrays.elementwise(function, numbers.BINARY[function], one, other)


def binary(function: Any, one: Value, other: Value) -> Value:
    are_numbers = isinstance(one, Number) and isinstance(other, Number)
    has_array = isinstance(one, Array) or isinstance(other, Array)
    if function in (operator.eq, operator.ne) and not (are_numbers or has_array):
        hand_over_if(_is_numpy(one) | _is_numpy(other))  # which would answer with a bool of its own
        equal = _are_equal(one, other)
        return boolean(equal if function is operator.eq else ~equal)
    one, other = present(one), present(other)
    if isinstance(one, Array) or isinstance(other, Array):
        return _of_arrays(function, one, other)
    if isinstance(one, Number) and isinstance(other, Number) and function in numbers.BINARY:
        return numbers.BINARY[function](one, other)
    return _of_sequences(function, one, other)


def in_place(function: Any, given: Value, other: Value) -> Value:
    target = present(given)
    if isinstance(target, Array):
        lists.check_changeable(target.is_fixed)
        if function is operator.matmul:
            raise UnsupportedError
        kind_of(getattr(operator, f"i{function.__name__.rstrip('_')}"), [target, arrays.operand(other)])
        read = arrays.spread(arrays.operand(binary(function, target, other)), target.shape)
        return arrays.fill(target, lambda places: read(places).value)
    if isinstance(target, List) and not target.is_tuple:
        if function is not operator.add or isinstance(present(other), Array | Number):
            raise UnsupportedError
        run(list.extend, target, other)
        return target
    return binary(function, target, other)


def unary(function: Any, given: Value) -> Value:
    if isinstance(value := present(given), Array):
        return arrays.elementwise(function, numbers.UNARY[function], value)
    return numbers.UNARY[function](expect(Number, value))


def _check_key(key: Value) -> None:
    """Python needs its hash."""
    if isinstance(key, Tuple):
        for item in key.items:
            _check_key(item)
    elif isinstance(key.value if isinstance(key, Maybe) else key, Array | List | Dictionary):
        raise UnsupportedError


def is_within(item: Value, given: Value) -> Value:
    if isinstance(items := present(given), Dictionary):
        _check_key(item)
    if isinstance(items, Array) and (len(items.shape) != 1 or not isinstance(item, Number)):
        raise UnsupportedError
    return run(supplied.contains, items, item)


def looked_up(table: Dictionary, key: Value, otherwise: Callable[[], Value]) -> Value:
    _check_key(key)
    if table.values is None:
        raise UnsupportedError
    found = []
    with suppress(PathEndedError):
        for own_key, value in zip(table.keys, table.values, strict=True):
            hit, miss = split(truth(binary(operator.eq, own_key, key)))
            if hit:
                resume(hit)
                found.append(leave(value))
            if not miss:
                raise PathEndedError
            resume(miss)
        found.append(leave(otherwise()))
    return merge(found)[0]


def _part_of(items: Tuple | List | Range, part: Slice) -> Value:
    places = lists.places_of(part, length(items))
    ends = [word.known for word in (places.start, places.stop, places.step)]
    if isinstance(items, Tuple) and None not in ends:
        return Tuple(tuple(items.items[place] for place in range(*ends)))
    if isinstance(items, Range):
        if items.step.known not in (1, -1):  # so that nothing grows beyond what is exact
            raise UnsupportedError
        start, stop = (items.start + place * items.step for place in (places.start, places.stop))
        return Range(start, stop, items.step * places.step)
    return replace(expect(List, run(supplied.taken, items, places)), is_tuple=is_tuple(items))


def _scalar(index: Value) -> Value:
    """An array without axes, such as np.where makes of numbers, serves as an index."""
    return only_element(index) if isinstance(index, Array) and not index.shape else index


def get_item(given: Value, index: Value) -> Value:
    items = present(given)
    if isinstance(items, Array):
        return arrays.get_item(items, index)
    if isinstance(items, Dictionary):
        return looked_up(items, index, hand_over)
    if not isinstance(items, Tuple | List | Range):
        raise UnsupportedError
    if isinstance(index, Slice):
        return _part_of(items, index)
    place = lists.checked_place(numbers.as_index(_scalar(index)), length(items))
    if isinstance(items, Range):
        return integer(items.start + place * items.step)
    if isinstance(items, Tuple) and not items.items:
        hand_over()
    return lists.pick(items.items, place) if isinstance(items, Tuple) else lists.item_at(items, place)


def set_item(given: Value, index: Value, value: Value) -> None:
    if isinstance(items := present(given), Array):
        arrays.set_item(items, index, value)
        return
    if not isinstance(items, List) or items.is_tuple:
        raise UnsupportedError
    lists.check_changeable(items.is_fixed)
    if isinstance(index, Slice):
        run(supplied.replace_part, items, lists.places_of(index, length(items)), value)
    else:
        lists.put(items, lists.checked_place(numbers.as_index(_scalar(index)), length(items)), value)
