"""The storage of lists, tuples and ranges. What is built on it is in `supplied`."""

from collections.abc import Callable, Sequence

from wearlab.core.steps.compiler.flow import choose, count, flow, when
from wearlab.core.steps.compiler.numbers import as_index
from wearlab.core.steps.compiler.prototypes import filled, open_words
from wearlab.core.steps.compiler.values import NONE, List, Range, Slice, Tuple, Value, storable
from wearlab.core.steps.compiler.words import (
    ADDRESS,
    TRUE,
    WHOLE,
    UnsupportedError,
    Word,
    allocate,
    hand_over,
    hand_over_if,
    load,
    offset,
    quotient,
    select,
    store,
    whole,
)

ITEMS, LENGTH, CAPACITY, HEADER_WORDS = range(4)
_SPARE = 8  # places for further items, which spares most lists any growing


def checked_place(index: Word, length: Word) -> Word:
    """A negative one counts from the end."""
    place = select(index < 0, index + length, index)
    hand_over_if((place < 0) | (place >= length))
    return place


def check_changeable(is_fixed: Word) -> None:
    """What lies outside the step is changed only by Python, which refuses that for keys."""
    if is_fixed is TRUE:
        raise UnsupportedError
    hand_over_if(is_fixed)


def length_of_range(span: Range) -> Word:
    distance = select(span.step > 0, span.stop - span.start, span.start - span.stop)
    if span.step.known not in (1, -1):
        distance = quotient(distance + abs(span.step) - 1, abs(span.step))
    return select(distance > 0, distance, whole(0))


def places_of(part: Slice, length: Word) -> Range:
    """As `slice.indices` gives them."""
    step = whole(1) if part.step == NONE else as_index(part.step)
    hand_over_if(step.equals(0))
    is_backward = step < 0
    low, high = select(is_backward, whole(-1), whole(0)), select(is_backward, length - 1, length)

    def end(given: Value, default: Word) -> Word:
        if given == NONE:
            return default
        index = as_index(given)
        place = select(index < 0, index + length, index)
        return select(place < low, low, select(place > high, high, place))

    return Range(
        end(part.start, select(is_backward, high, low)), end(part.stop, select(is_backward, low, high)), step
    )


def pick(items: Sequence[Value], place: Word) -> Value:
    if place.known is not None:
        return items[int(place.known)]
    found = items[-1]
    for number in reversed(range(len(items) - 1)):
        found = choose(place.equals(number), items[number], found)
    return found


def length(items: List) -> Word:
    return load(WHOLE, items.header, LENGTH)


def _width(items: List) -> int:
    """Of an item, in words."""
    return len(list(open_words(flow().prototypes.of_items(items.site))))


def _address(items: List, place: Word) -> Word:
    return offset(load(ADDRESS, items.header, ITEMS), place * _width(items))


def item_at(items: List, place: Word) -> Value:
    if (prototype := flow().prototypes.of_items(items.site)) is None:
        hand_over()
    address = _address(items, place)
    words = [load(word.kind, address, number) for number, word in enumerate(open_words(prototype))]
    return filled(prototype, iter(words))


def put(items: List, place: Word, item: Value) -> None:
    prototypes = flow().prototypes
    prototypes.admit(items.site, storable(item))
    address = _address(items, place)
    for number, word in enumerate(open_words(prototypes.of_items(items.site), item)):
        store(word, address, number)


def new_list(items: Sequence[Value], is_tuple: bool = False) -> List:
    found = List(allocate(whole(HEADER_WORDS)), flow().new_place(), is_tuple)
    for item in items:
        flow().prototypes.admit(found.site, storable(item))
    capacity = len(items) or _SPARE
    store(allocate(whole(capacity * _width(found))), found.header, ITEMS)
    store(whole(len(items)), found.header, LENGTH)
    store(whole(capacity), found.header, CAPACITY)
    for place, item in enumerate(items):
        put(found, whole(place), item)
    return found


def as_list(items: Tuple) -> List:
    return new_list(items.items, is_tuple=True)


def append(items: List, item: Value) -> None:
    check_changeable(items.is_fixed)
    flow().prototypes.admit(items.site, storable(item))
    end, width = length(items), _width(items)

    def grow() -> None:
        old, capacity = load(ADDRESS, items.header, ITEMS), end * 2 + _SPARE
        new = allocate(capacity * width)
        count(end * width, lambda place: store(load(WHOLE, old, place), new, place))
        store(new, items.header, ITEMS)
        store(capacity, items.header, CAPACITY)

    when(end.equals(load(WHOLE, items.header, CAPACITY)), grow)
    put(items, end, item)
    store(end + 1, items.header, LENGTH)


def cut(items: List, end: Word) -> None:
    """Keep only so many."""
    check_changeable(items.is_fixed)
    store(end, items.header, LENGTH)


def each_item(items: List, body: Callable[[Value], None]) -> None:
    count(lambda: length(items), lambda place: body(item_at(items, place)))
