"""The storage of NumPy's arrays: views, broadcasting, indexing and assignment."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from wearlab.core.pointers import WORD
from wearlab.core.steps.compiler import lists, numbers, supplied_numpy
from wearlab.core.steps.compiler.dtypes import Kind, kind_of
from wearlab.core.steps.compiler.flow import branch, count, flow, run
from wearlab.core.steps.compiler.values import (
    NONE,
    Array,
    List,
    Number,
    Range,
    Slice,
    Tuple,
    Value,
    boolean,
    expect,
    present,
)
from wearlab.core.steps.compiler.words import (
    FALSE,
    FLAG,
    FLOAT,
    TRUE,
    WHOLE,
    UnsupportedError,
    Word,
    allocate,
    hand_over_if,
    load,
    offset,
    on_stack,
    select,
    store,
    whole,
)

HAS_DRAWN = "has drawn"  # the variable that tells whether the step has drawn from a law so far
_LONGEST = 1 << 24  # elements of a new array
Shape = tuple[Word, ...]
Places = tuple[Word, ...]


def size_of(shape: Shape) -> Word:
    size = whole(1)
    for length in shape:
        size *= length
    return size


def strides_of(shape: Shape) -> Shape:
    """Of an array whose elements follow each other, row by row."""
    return tuple(size_of(shape[axis + 1 :]) for axis in range(len(shape)))


def new_array(shape: Shape, is_float: Word = TRUE, is_bool: Word = FALSE, is_own: Word = FALSE) -> Array:
    for axis, length in enumerate(shape):
        hand_over_if((length < 0) | (length > _LONGEST) | (size_of(shape[: axis + 1]) > _LONGEST))
    return Array(allocate(size_of(shape)), shape, strides_of(shape), is_float, is_bool, is_own)


def _address(array: Array, places: Places) -> Word:
    address = array.data
    for place, stride in zip(places, array.strides, strict=True):
        address = offset(address, place * stride)
    return address


def element(array: Array, places: Places) -> Number:
    """As a number of NumPy's. An array does not record which of its elements depend on a draw."""
    has_drawn = numbers.truth(expect(Number, flow().variables[HAS_DRAWN]))
    is_drawn = has_drawn & array.is_float & ~array.is_fixed
    return Number(
        load(FLOAT, _address(array, places)), array.is_float, array.is_bool, TRUE, is_drawn=is_drawn
    )


def each_place(shape: Shape, body: Callable[[Places], Any], outer: Places = ()) -> None:
    if len(outer) == len(shape):
        body(outer)
    else:
        count(shape[len(outer)], lambda place: each_place(shape, body, (*outer, place)))


def fill(array: Array, value_at: Callable[[Places], Word]) -> Array:
    each_place(array.shape, lambda places: store(value_at(places), _address(array, places)))
    return array


def copy(array: Array) -> Array:
    new = new_array(array.shape, array.is_float, array.is_bool, array.is_own)
    return fill(new, lambda places: element(array, places).value)


def _from_numbers(items: List) -> Array:
    """It is of floats if any item is one, or if there is none."""
    length, kinds = lists.length(items), on_stack(2)
    store(length.equals(0), kinds, 0)
    store(length > 0, kinds, 1)

    def value_at(places: Places) -> Word:
        item = expect(Number, lists.item_at(items, places[0]))
        hand_over_if(item.is_big)
        store(load(FLAG, kinds, 0) | item.is_float, kinds, 0)
        store(load(FLAG, kinds, 1) & item.is_bool, kinds, 1)
        return item.value

    array, sample = fill(new_array((length,)), value_at), flow().prototypes.of_items(items.site)
    is_float = TRUE if isinstance(sample, Number) and sample.is_float is TRUE else load(FLAG, kinds, 0)
    is_bool = FALSE if isinstance(sample, Number) and sample.is_bool is FALSE else load(FLAG, kinds, 1)
    return replace(array, is_float=is_float, is_bool=is_bool)


def _from_few_numbers(items: Sequence[Number]) -> Array:
    array, is_float, is_bool = new_array((whole(len(items)),)), FALSE, TRUE
    for place, item in enumerate(items):
        hand_over_if(item.is_big)
        store(item.value, array.data, place)
        is_float, is_bool = is_float | item.is_float, is_bool & item.is_bool
    return replace(array, is_float=is_float, is_bool=is_bool) if items else array


def as_array(given: Value) -> Array:
    """As `np.asanyarray`."""
    value = present(given)
    if isinstance(value, Array):
        return value
    if isinstance(value, Number):
        return replace(_from_few_numbers([value]), shape=(), strides=())
    if isinstance(value, Range):
        value = run(list, value)
    if isinstance(value, Tuple) and all(isinstance(item, Number) for item in value.items):
        return _from_few_numbers([expect(Number, item) for item in value.items])
    items = lists.as_list(value) if isinstance(value, Tuple) else expect(List, value)
    if isinstance(flow().prototypes.of_items(items.site), Array | List | Tuple | Range):
        return expect(Array, run(supplied_numpy.stacked, items))
    return _from_numbers(items)


def operand(given: Value) -> Number | Array:
    value = present(given)
    return value if isinstance(value, Number) else as_array(value)


def _shape(value: Number | Array) -> Shape:
    return value.shape if isinstance(value, Array) else ()


def common_shape(values: Sequence[Number | Array]) -> Shape:
    """`spread` checks that each does fit it."""
    lengths = [whole(1)] * max(len(_shape(value)) for value in values)
    for value in values:
        for axis, length in enumerate(_shape(value), -len(_shape(value))):
            lengths[axis] = select(lengths[axis].equals(1), length, lengths[axis])
    return tuple(lengths)


def spread(value: Number | Array, shape: Shape) -> Callable[[Places], Number]:
    """Its element for each place of that shape, by broadcasting."""
    if isinstance(value, Number):
        return lambda places: replace(value, is_numpy=TRUE)
    if (extra := len(shape) - len(value.shape)) < 0:
        raise UnsupportedError
    strides = [whole(0)] * extra
    for length, stride, wanted in zip(value.shape, value.strides, shape[extra:], strict=True):
        hand_over_if(~(length.equals(wanted) | length.equals(1)))
        strides.append(select(length.equals(wanted), stride, whole(0)))
    return lambda places: element(replace(value, strides=tuple(strides)), places)


def with_kind(value: Value, kind: Kind) -> Value:
    """The same numbers, as NumPy would return them."""
    if kind.is_array:
        return replace(as_array(value), is_float=kind.is_float, is_bool=kind.is_bool, is_own=kind.is_plain)
    number = element(value, ()) if isinstance(value, Array) else expect(Number, value)
    return Number(number.value, kind.is_float, kind.is_bool, ~kind.is_plain, is_drawn=number.is_drawn)


def elementwise(function: Callable[..., Any], apply: Callable[..., Number], *given: Value) -> Value:
    """`apply` does for single numbers what NumPy's `function` does."""
    operands = [operand(each) for each in given]
    kind, shape = kind_of(function, operands), common_shape(operands)
    for each in operands:
        hand_over_if(each.is_big if isinstance(each, Number) else FALSE)
    readers = [spread(each, shape) for each in operands]

    def at(places: Places) -> Number:
        return apply(*(read(places) for read in readers))

    return with_kind(fill(new_array(shape), lambda places: at(places).value) if shape else at(()), kind)


def converted(number: Number, array: Array) -> Word:
    """As it is stored there. NumPy cuts a fraction off, where `Numbers` refuses it."""

    def as_whole() -> Number:
        hand_over_if(number.is_big)
        cut = numbers.to_int(replace(number, is_drawn=number.is_drawn & ~array.is_own))
        hand_over_if(array.is_own & number.is_float & ~cut.value.equals(number.value))
        return cut

    def as_whole_or_bool() -> Value:
        return branch(array.is_bool, lambda: boolean(numbers.truth(number)), as_whole)

    return expect(Number, branch(array.is_float, lambda: number, as_whole_or_bool)).value


def _hand_over_if_tangled(target: Array, source: Array) -> None:
    """NumPy does not always copy a row first that overlaps its target at another pace."""
    if len(target.shape) == 1 and source.shape:
        one, other = target.strides[0], source.strides[-1]
        if (is_uneven := ~one.equals(other) & (one * other > 0)) is not FALSE:
            ahead = (source.data.to(WHOLE) - target.data.to(WHOLE)) * select(one > 0, whole(1), whole(-1))
            own_bytes, its_bytes = (
                abs(one) * (target.shape[0] - 1) * WORD,
                abs(other) * (source.shape[-1] - 1) * WORD,
            )
            hand_over_if(is_uneven & (ahead <= own_bytes) & (-ahead <= its_bytes))


def _source(value: Value, shape: Shape) -> Callable[[Places], Number]:
    """It is copied first, since it may be a view of its target."""
    given = present(value)
    return spread(copy(given) if isinstance(given, Array) else operand(given), shape)


def assign(target: Array, value: Value) -> None:
    """target[...] = value."""
    lists.check_changeable(target.is_fixed)
    if isinstance(given := present(value), Array):
        _hand_over_if_tangled(target, given)
    if isinstance(given, Number):  # which is refused even where there is nothing to fill
        word = converted(given, target)
        fill(target, lambda places: word)
        return
    hand_over_if(target.is_own & ~target.is_float & size_of(target.shape).equals(0))
    read = _source(given, target.shape)
    fill(target, lambda places: converted(read(places), target))


def _indices(array: Array, index: Value) -> list[Value]:
    if isinstance(index, List) and index.is_tuple:
        hand_over_if(~lists.length(index).equals(len(array.shape)))
        return [lists.item_at(index, whole(axis)) for axis in range(len(array.shape))]
    return list(index.items) if isinstance(index, Tuple) else [index]


def _place(array: Array, index: Value, length: Word) -> Word:
    """To `Numbers` a bool is 0 or 1. To any other array it is a mask."""
    number = expect(Number, index)
    hand_over_if(number.is_bool & ~array.is_own)
    return lists.checked_place(numbers.as_index(replace(number, is_bool=FALSE)), length)


def view(array: Array, indices: Sequence[Value]) -> Array:
    if sum(index != NONE for index in indices) > len(array.shape):
        raise UnsupportedError
    data, shape, strides, axis = array.data, [], [], 0
    for index in indices:
        if index == NONE:
            shape.append(whole(1))
            strides.append(whole(0))
            continue
        length, stride, axis = array.shape[axis], array.strides[axis], axis + 1
        if isinstance(index, Slice):
            places = lists.places_of(index, length)
            data = offset(data, places.start * stride)
            shape.append(lists.length_of_range(places))
            strides.append(stride * places.step)
        else:
            data = offset(data, _place(array, index, length) * stride)
    return replace(
        array, data=data, shape=(*shape, *array.shape[axis:]), strides=(*strides, *array.strides[axis:])
    )


def _listed_places(index: Value, length: Word) -> Number | Array:
    """A mask becomes the places that it selects."""
    if isinstance(given := operand(index), Number):
        return given
    if not given.shape or (given.is_bool is not FALSE and len(given.shape) > 1):
        raise UnsupportedError
    hand_over_if(given.is_float)

    def selected() -> Value:
        hand_over_if(~given.shape[0].equals(length))
        return run(supplied_numpy.nonzero_places, given)

    return replace(
        expect(Array, branch(given.is_bool, selected, lambda: given)), is_float=FALSE, is_bool=FALSE
    )


def _gathering(array: Array, indices: Sequence[Value]) -> tuple[Shape, Callable[[Places], Places]]:
    """For indices that are arrays, on the first axes: the shape that they select, and where each lies."""
    if len(indices) > len(array.shape):
        raise UnsupportedError
    listed = [_listed_places(index, length) for index, length in zip(indices, array.shape, strict=False)]
    listed = [copy(each) if isinstance(each, Array) else each for each in listed]  # it may be the target
    for each, length in zip(listed, array.shape, strict=False):
        if isinstance(each, Number):
            _place(array, each, length)
    shape = common_shape(listed)
    hand_over_if(size_of(shape).equals(0) if len(listed) > 1 else FALSE)  # where NumPy's checks vary
    readers = [spread(each, shape) for each in listed]

    def where(places: Places) -> Places:
        first = zip(readers, array.shape, strict=False)
        found = [_place(array, read(places[: len(shape)]), length) for read, length in first]
        return *found, *places[len(shape) :]

    return (*shape, *array.shape[len(indices) :]), where


def _is_basic(indices: Sequence[Value]) -> bool:
    return not any(isinstance(index, Array | List | Tuple | Range) for index in indices)


def _view_or_element(part: Array) -> Value:
    """With an index for every axis, NumPy gives a number."""
    return part if part.shape else replace(element(part, ()), is_numpy=~part.is_own)


def get_item(array: Array, index: Value) -> Value:
    if _is_basic(indices := _indices(array, index)):
        return _view_or_element(view(array, indices))
    shape, where = _gathering(array, indices)
    found = new_array(shape, array.is_float, array.is_bool, array.is_own)
    return fill(found, lambda places: element(array, where(places)).value)


def set_item(array: Array, index: Value, value: Value) -> None:
    if _is_basic(indices := _indices(array, index)):
        part = view(array, indices)
        assign(part, value if part.shape else expect(Number, value))
        return
    lists.check_changeable(array.is_fixed)
    shape, where = _gathering(array, indices)
    given = operand(value)
    checked = new_array(_shape(given), array.is_float, array.is_bool, array.is_own)
    assign(checked, given)
    read = spread(checked, shape)
    each_place(shape, lambda places: store(read(places).value, _address(array, where(places))))


def each_row(array: Array, body: Callable[[Value], None]) -> None:
    if not array.shape:
        raise UnsupportedError

    def row(place: Word) -> Value:
        data = offset(array.data, place * array.strides[0])
        return _view_or_element(replace(array, data=data, shape=array.shape[1:], strides=array.strides[1:]))

    count(array.shape[0], lambda place: body(row(place)))


def in_a_row(array: Array) -> Array:
    """All its elements, as one row of NumPy's own class that is only to be read."""
    if len(array.shape) != 1:
        array = replace(copy(array), shape=(size_of(array.shape),), strides=(whole(1),))
    return replace(array, is_own=FALSE)


def transposed(array: Array) -> Array:
    return replace(array, shape=array.shape[::-1], strides=array.strides[::-1])
