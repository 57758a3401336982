"""The instructions that need only the stack, under the names that `bytecode` gives them."""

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


def popped(stack: Stack, count: int) -> list[Value]:
    """In the order in which they were pushed, less any that are null."""
    return [value for value in [stack.pop() for _ in range(count)][::-1] if value is not NULL]


def result_of(name: str, stack: Stack, argument: Any) -> Value | None:
    """Compile one instruction. It takes its operands off the stack; any result is then to be pushed."""
    match name:
        case "load_constant":
            return outside().read(argument)
        case "load_common_constant":
            # Python compares it with any, all or tuple, for a short cut. As it is none, the call is made.
            return _FORMATTED
        case "push_null":
            return NULL
        case "pop":
            stack.pop()
        case "copy":
            return storable(stack[-argument])
        case "swap":
            stack[-1], stack[-argument] = stack[-argument], stack[-1]

        # Operators.
        case "unary":
            return operators.unary(argument, stack.pop())
        case "binary":
            return operators.binary(argument, *popped(stack, 2))
        case "in_place":
            return operators.in_place(argument, *popped(stack, 2))
        case "to_bool":
            return boolean(operators.truth(stack.pop()))
        case "negate":
            return boolean(~operators.truth(stack.pop()))
        case "is":
            return boolean(operators.is_same(*popped(stack, 2)))
        case "in":
            return operators.is_within(*popped(stack, 2))

        # Items and attributes.
        case "get_item":
            return operators.get_item(*popped(stack, 2))
        case "set_item":
            value, owner, index = popped(stack, 3)
            operators.set_item(owner, index, value)
        case "delete_item":
            owner, index = popped(stack, 2)
            run(attributes.get(expect(List, owner), "pop"), index)
        case "get_attribute":
            return attributes.get(stack.pop(), argument)
        case "set_attribute":
            value, owner = popped(stack, 2)
            attributes.assign(owner, argument, value)

        # Tuples, lists, dicts and texts. The argument counts items, or is the list's depth in the stack.
        case "unpack":
            _unpack(stack, argument)
        case "unpack_with_star":
            _unpack_with_star(stack, argument)
        case "build_tuple":
            return Tuple(tuple(map(storable, popped(stack, argument))))
        case "build_list":
            return _list(popped(stack, argument))
        case "build_slice":
            return Slice(*[*popped(stack, argument), NONE][:3])
        case "build_map":
            both = popped(stack, 2 * argument)
            return _table(both[::2], both[1::2])
        case "build_const_key_map":
            *values, keys = popped(stack, argument + 1)
            return _table(list(expect(Tuple, keys).items), values)
        case "list_append":
            item = stack.pop()
            lists.append(expect(List, stack[-argument]), item)
        case "list_extend":
            more = stack.pop()
            run(list.extend, stack[-argument], more)
        case "list_to_tuple":
            return replace(expect(List, stack.pop()), is_tuple=True)
        case "format":
            return _format(stack, has_form=argument)
        case "build_string":
            popped(stack, argument)
            return _FORMATTED

        # Functions.
        case "set_function_attribute":
            return _set_function_attribute(stack, argument)
        case "call_with_names":
            return _call_with_names(stack, argument)
        case "call_with_star":
            return _call_with_star(stack, argument)
        case _:
            raise UnsupportedError
    return None


def _unpack(stack: Stack, count: int) -> None:
    given = stack.pop()
    items = given if isinstance(given, Tuple) else expect(List, run(list, given))
    hand_over_if(~operators.length(items).equals(count))
    for place in reversed(range(count)):
        stack.append(items.items[place] if isinstance(items, Tuple) else lists.item_at(items, whole(place)))


def _unpack_with_star(stack: Stack, counts: int) -> None:
    after, before = divmod(counts, 256)
    items = expect(List, run(list, stack.pop()))
    end = lists.length(items) - after
    hand_over_if(end < before)
    stack += [lists.item_at(items, end + place) for place in reversed(range(after))]
    stack.append(operators.get_item(items, Slice(integer(whole(before)), integer(end), NONE)))
    stack += [lists.item_at(items, whole(place)) for place in reversed(range(before))]


def _list(items: list[Value]) -> Value:
    are_unlike = len({type(item) for item in items} & _ROWS) > 1
    return UnlikeItems(tuple(items)) if are_unlike else lists.new_list(items)


def _table(keys: list[Value], values: list[Value]) -> Dictionary:
    """Of keys that are in the code itself, and differ."""
    are_plain = all(isinstance(key, Text | Number) and general(key) == key for key in keys)
    if not are_plain or len({key.value.known if isinstance(key, Number) else key for key in keys}) < len(
        keys
    ):
        raise UnsupportedError
    return Dictionary(tuple(keys), tuple(map(storable, values)))


def _takes(specimen: float, form: str) -> bool:
    try:
        format(specimen, form)
    except ValueError:
        return False
    return True


def _format(stack: Stack, has_form: bool) -> Value:
    value, *forms = popped(stack, 1 + has_form)
    if forms:
        number, form = expect(Number, value), outside().text(forms[0])
        if not _takes(-1, form):
            raise UnsupportedError
        hand_over_if((number.is_float & flag(not _takes(0.5, form))) | (number.is_bool & number.is_numpy))
    return _FORMATTED


def _set_function_attribute(stack: Stack, which: int) -> Value:
    function, value = expect(Function, stack.pop()), stack.pop()
    if which == bytecode.CLOSURE:
        return replace(function, cells=expect(Tuple, value).items)
    if which == bytecode.DEFAULTS:
        return replace(function, defaults=expect(Tuple, value).items)
    if which == bytecode.NAMED_DEFAULTS:
        raise UnsupportedError
    return function


def _call_with_names(stack: Stack, count: int) -> Value:
    names = [outside().text(name) for name in expect(Tuple, stack.pop()).items]
    function, *given = popped(stack, count)
    return run(function, *given[: -len(names)], **dict(zip(names, given[-len(names) :], strict=True)))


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
