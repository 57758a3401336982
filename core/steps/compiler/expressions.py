"""The instructions that need only the stack. Each function here has the name that `bytecode` gives one."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from wearlab.core.steps.compiler import attributes, bytecode, lists, operators
from wearlab.core.steps.compiler.flow import run
from wearlab.core.steps.compiler.outside import outside
from wearlab.core.steps.compiler.prototypes import general
from wearlab.core.steps.compiler.values import (
    NONE,
    Array,
    Dictionary,
    Function,
    Known,
    List,
    Number,
    Slice,
    Text,
    Tuple,
    UnlikeItems,
    Value,
    boolean,
    expect,
    integer,
    storable,
)
from wearlab.core.steps.compiler.words import UnsupportedError, flag, hand_over_if, whole

Stack = list[Value]
NULL = Known(object())  # Python's place holder on the stack
_FORMATTED = Known(object())  # an f-string, which only print takes
_MOST_STARRED = 64  # arguments
_ROWS = {Array, List, Tuple}
_INSTRUCTIONS: dict[str, Callable[[Stack, Any], Value | None]] = {}


def apply(name: str, stack: Stack, argument: Any) -> None:
    if name not in _INSTRUCTIONS:
        raise UnsupportedError
    if result := _INSTRUCTIONS[name](stack, argument):
        stack.append(result)


def _instruction(function: Callable[[Stack, Any], Value | None]) -> Callable[[Stack, Any], Value | None]:
    """What it returns is pushed."""
    _INSTRUCTIONS[function.__name__.lstrip("_")] = function
    return function


def popped(stack: Stack, count: int) -> list[Value]:
    """In the order in which they were pushed, less any that are null."""
    return [value for value in [stack.pop() for _ in range(count)][::-1] if value is not NULL]


@_instruction
def _load_constant(stack: Stack, constant: Any) -> Value:
    return outside().read(constant)


@_instruction
def _load_common_constant(stack: Stack, _: Any) -> Value:
    """Python compares it with any, all or tuple, for a short cut. As it is none, the call is made."""
    return _FORMATTED


@_instruction
def _push_null(stack: Stack, _: Any) -> Value:
    return NULL


@_instruction
def _pop(stack: Stack, _: Any) -> None:
    stack.pop()


@_instruction
def _copy(stack: Stack, depth: int) -> Value:
    return storable(stack[-depth])


@_instruction
def _swap(stack: Stack, depth: int) -> None:
    stack[-1], stack[-depth] = stack[-depth], stack[-1]


@_instruction
def _unary(stack: Stack, function: Any) -> Value:
    return operators.unary(function, stack.pop())


@_instruction
def _binary(stack: Stack, function: Any) -> Value:
    return operators.binary(function, *popped(stack, 2))


@_instruction
def _in_place(stack: Stack, function: Any) -> Value:
    return operators.in_place(function, *popped(stack, 2))


@_instruction
def _to_bool(stack: Stack, _: Any) -> Value:
    return boolean(operators.truth(stack.pop()))


@_instruction
def _negate(stack: Stack, _: Any) -> Value:
    return boolean(~operators.truth(stack.pop()))


@_instruction
def _is(stack: Stack, _: Any) -> Value:
    return boolean(operators.is_same(*popped(stack, 2)))


@_instruction
def _in(stack: Stack, _: Any) -> Value:
    return operators.is_within(*popped(stack, 2))


@_instruction
def _get_item(stack: Stack, _: Any) -> Value:
    return operators.get_item(*popped(stack, 2))


@_instruction
def _set_item(stack: Stack, _: Any) -> None:
    value, owner, index = popped(stack, 3)
    operators.set_item(owner, index, value)


@_instruction
def _delete_item(stack: Stack, _: Any) -> None:
    owner, index = popped(stack, 2)
    run(attributes.get(expect(List, owner), "pop"), index)


@_instruction
def _get_attribute(stack: Stack, name: str) -> Value:
    return attributes.get(stack.pop(), name)


@_instruction
def _set_attribute(stack: Stack, name: str) -> None:
    value, owner = popped(stack, 2)
    attributes.assign(owner, name, value)


@_instruction
def _unpack(stack: Stack, count: int) -> None:
    given = stack.pop()
    items = given if isinstance(given, Tuple) else expect(List, run(list, given))
    hand_over_if(~operators.length(items).equals(count))
    for place in reversed(range(count)):
        stack.append(items.items[place] if isinstance(items, Tuple) else lists.item_at(items, whole(place)))


@_instruction
def _unpack_with_star(stack: Stack, counts: int) -> None:
    after, before = divmod(counts, 256)
    items = expect(List, run(list, stack.pop()))
    end = lists.length(items) - after
    hand_over_if(end < before)
    stack += [lists.item_at(items, end + place) for place in reversed(range(after))]
    stack.append(operators.get_item(items, Slice(integer(whole(before)), integer(end), NONE)))
    stack += [lists.item_at(items, whole(place)) for place in reversed(range(before))]


@_instruction
def _build_tuple(stack: Stack, count: int) -> Value:
    return Tuple(tuple(map(storable, popped(stack, count))))


@_instruction
def _build_list(stack: Stack, count: int) -> Value:
    items = popped(stack, count)
    return (
        UnlikeItems(tuple(items))
        if len({type(item) for item in items} & _ROWS) > 1
        else lists.new_list(items)
    )


@_instruction
def _build_slice(stack: Stack, count: int) -> Value:
    return Slice(*[*popped(stack, count), NONE][:3])


def _table(keys: list[Value], values: list[Value]) -> Dictionary:
    """Of keys that are in the code itself, and differ."""
    are_plain = all(isinstance(key, Text | Number) and general(key) == key for key in keys)
    if not are_plain or len({key.value.known if isinstance(key, Number) else key for key in keys}) < len(
        keys
    ):
        raise UnsupportedError
    return Dictionary(tuple(keys), tuple(map(storable, values)))


@_instruction
def _build_map(stack: Stack, count: int) -> Value:
    both = popped(stack, 2 * count)
    return _table(both[::2], both[1::2])


@_instruction
def _build_const_key_map(stack: Stack, count: int) -> Value:
    *values, keys = popped(stack, count + 1)
    return _table(list(expect(Tuple, keys).items), values)


@_instruction
def _list_append(stack: Stack, depth: int) -> None:
    item = stack.pop()
    lists.append(expect(List, stack[-depth]), item)


@_instruction
def _list_extend(stack: Stack, depth: int) -> None:
    more = stack.pop()
    run(list.extend, stack[-depth], more)


@_instruction
def _list_to_tuple(stack: Stack, _: Any) -> Value:
    return replace(expect(List, stack.pop()), is_tuple=True)


def _takes(specimen: float, form: str) -> bool:
    try:
        format(specimen, form)
    except ValueError:
        return False
    return True


@_instruction
def _format(stack: Stack, has_form: bool) -> Value:
    value, *forms = popped(stack, 1 + has_form)
    if forms:
        number, form = expect(Number, value), outside().text(forms[0])
        if not _takes(-1, form):
            raise UnsupportedError
        hand_over_if((number.is_float & flag(not _takes(0.5, form))) | (number.is_bool & number.is_numpy))
    return _FORMATTED


@_instruction
def _build_string(stack: Stack, count: int) -> Value:
    popped(stack, count)
    return _FORMATTED


@_instruction
def _set_function_attribute(stack: Stack, which: int) -> Value:
    function, value = expect(Function, stack.pop()), stack.pop()
    if which == bytecode.CLOSURE:
        return replace(function, cells=expect(Tuple, value).items)
    if which == bytecode.DEFAULTS:
        return replace(function, defaults=expect(Tuple, value).items)
    if which == bytecode.NAMED_DEFAULTS:
        raise UnsupportedError
    return function


@_instruction
def _call_with_names(stack: Stack, count: int) -> Value:
    names = [outside().text(name) for name in expect(Tuple, stack.pop()).items]
    function, *given = popped(stack, count)
    return run(function, *given[: -len(names)], **dict(zip(names, given[-len(names) :], strict=True)))


@_instruction
def _call_with_star(stack: Stack, count: int) -> Value:
    function, arguments, *named = popped(stack, count)
    if named:
        raise UnsupportedError
    if isinstance(arguments, Tuple):
        return run(function, *arguments.items)
    if (count_of_items := operators.length(arguments).known) is None or count_of_items > _MOST_STARRED:
        raise UnsupportedError
    return run(
        function, *(operators.get_item(arguments, integer(whole(place))) for place in range(count_of_items))
    )
