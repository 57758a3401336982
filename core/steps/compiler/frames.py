"""Compiling one call of a Python function, by following its instructions with values in place of objects.

Blocks are taken in their order, each once all edges to it have been met. A `for` loop is turned inside out:
the iterable is asked to run its body, so that one form serves ranges, lists, tuples and generators.
"""

import builtins
import inspect
from collections.abc import Callable, Hashable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from types import FunctionType
from typing import Any, NoReturn

from wearlab.core.steps.compiler import expressions, library, operators
from wearlab.core.steps.compiler.bytecode import Bytecode, bytecode_of
from wearlab.core.steps.compiler.expressions import NULL, Stack, popped
from wearlab.core.steps.compiler.flow import Edge, Loop, OnReading, flow, leave, merge, resume, split
from wearlab.core.steps.compiler.outside import outside
from wearlab.core.steps.compiler.values import (
    CONFLICT,
    NONE,
    UNBOUND,
    Cell,
    Function,
    Generator,
    Known,
    Maybe,
    Method,
    Native,
    Tuple,
    Value,
    expect,
    present,
    storable,
)
from wearlab.core.steps.compiler.words import (
    FALSE,
    PathEndedError,
    UnsupportedError,
    hand_over,
    hand_over_if,
)
from wearlab.core.steps.reach import plain_function

_DEEPEST = 40  # calls within calls. Only a function that calls itself gets so far
_ITERABLE = ".0"  # the argument of a comprehension


@dataclass
class _Region:
    """The whole function, or the body of one `for` loop, from the instruction after its `head`."""

    head: int
    last: int
    calls: tuple[int, ...]  # under way as it began. A jump out of it ends any others, which are generators
    outer: "_Region | None" = None
    waiting: dict[int, list[Edge]] = field(default_factory=dict)  # by target


def _end_calls_but(calls: tuple[int, ...]) -> None:
    """A function's variable is named by the place of its call, and its own name."""
    own = flow()
    own.variables = {
        name: value
        for name, value in own.variables.items()
        if not isinstance(name, tuple) or name[0] in calls
    }


def _bound(value: Value) -> Value:
    if value == CONFLICT:
        raise UnsupportedError
    if not isinstance(value, Maybe):
        return value
    hand_over_if(value.is_unbound)
    if value.value is None:
        return NONE
    return value.value if value.is_none is FALSE else Maybe(value.value, value.is_none, FALSE)


def _bytecode(function: Function) -> Bytecode:
    return bytecode_of(function.code, function.code.co_filename)


class _Frame:
    def __init__(self, function: Function, on_yield: Callable[[Value], None] | None) -> None:
        self._function, self._on_yield = function, on_yield
        self._bytecode, self._place = _bytecode(function), flow().new_place()
        self._callers, self._line = flow().calls, function.code.co_firstlineno
        self._loops: dict[int, tuple[Loop, tuple[Value, ...]]] = {}  # by head, with the stack there
        self._returns: list[Edge] = []
        self._on_reading: dict[str, OnReading] = {}

    def run(self, arguments: Mapping[str, Value]) -> Value:
        own, code = flow(), self._function.code
        if len(own.calls) >= _DEEPEST:
            raise UnsupportedError
        given = {**arguments, **dict(zip(code.co_freevars, self._function.cells, strict=True))}
        own.variables |= {(self._place, name): value for name, value in given.items()}
        for place, tell in own.on_reading.items() if not own.calls else ():
            if place < code.co_argcount and code.co_varnames[place] not in code.co_cellvars:
                self._on_reading[code.co_varnames[place]] = tell
            else:  # it may be read in some other way
                tell(0, None)
        own.calls += (self._place,)
        try:
            self._run_region(_Region(-1, len(self._bytecode.instructions), own.calls), ())
        except UnsupportedError as error:
            error.places.append((code.co_filename, self._line))
            raise
        finally:
            own.calls = self._callers
        return merge(self._returns)[0]

    # From block to block.

    def _run_region(self, region: _Region, stack: tuple[Value, ...]) -> None:
        """Afterwards, only edges to its head are still waiting."""
        with suppress(PathEndedError):
            self._jump(region, region.head, region.head + 1, stack)
        while ahead := [place for place in region.waiting if place != region.head]:
            with suppress(PathEndedError):
                self._run_block(region, min(ahead))

    def _jump(self, region: _Region, source: int, target: int, stack: tuple[Value, ...]) -> NoReturn:
        if target in self._bytecode.doomed:
            hand_over()
        while not region.head <= target <= region.last:
            _end_calls_but(region.calls)
            assert region.outer
            region = region.outer
        if region.head < target <= source:
            if target not in self._loops or self._loops[target][1] != stack:
                raise UnsupportedError
            self._loops[target][0].again()
        region.waiting.setdefault(target, []).append(leave(*stack))
        raise PathEndedError

    def _run_block(self, region: _Region, place: int) -> NoReturn:
        instructions, stack = self._bytecode.instructions, list(merge(region.waiting.pop(place)))
        if place in self._bytecode.loop_ends and instructions[place].name != "for":
            flow().instruction = self._place, place
            self._loops[place] = Loop(), tuple(stack)
        while True:
            name, argument, self._line = instructions[place]
            flow().instruction = self._place, place
            match name:
                case "load_local" if argument in self._on_reading:
                    self._on_reading[argument](place, self._live_values(place, argument, stack))
                case "jump":
                    self._jump(region, place, argument, tuple(stack))
                case "jump_if":
                    self._end_by_branch(region, place, (argument, place + 1), stack)
                case "jump_unless":
                    self._end_by_branch(region, place, (place + 1, argument), stack)
                case "for":
                    self._end_by_for(region, place, argument, stack)
                case "return":
                    self._end_by_return(stack.pop())
            if result := self._result_of(name, stack, argument):
                stack.append(result)
            if (place := place + 1) in self._bytecode.targets:
                self._jump(region, place - 1, place, tuple(stack))

    def _end_by_branch(self, region: _Region, place: int, targets: tuple[int, int], stack: Stack) -> NoReturn:
        for edge, target in zip(split(operators.truth(stack.pop())), targets, strict=True):
            if edge:
                resume(edge)
                with suppress(PathEndedError):
                    self._jump(region, place, target, tuple(stack))
        raise PathEndedError

    def _end_by_for(self, region: _Region, place: int, beyond: int, stack: Stack) -> NoReturn:
        iterable, calls, line = stack.pop(), flow().calls, self._line

        def body(item: Value) -> None:
            inner = _Region(place, self._bytecode.loop_ends.get(place, place), calls, region)
            self._run_region(inner, (*stack, NULL, item))
            self._line = line
            merge(inner.waiting.get(place, []))

        operators.each(iterable, body)
        self._jump(region, place, beyond, tuple(stack))

    def _end_by_return(self, result: Value) -> NoReturn:
        _end_calls_but(self._callers)
        self._returns.append(leave(result))
        raise PathEndedError

    # The instructions that need the frame.

    def _result_of(self, name: str, stack: Stack, argument: Any) -> Value | None:
        """As `expressions.result_of`, to which it leaves all others. Most arguments name a variable."""
        variables = flow().variables
        match name:
            case "load_local":
                return self._local(argument)
            case "store_local":
                variables[self._place, argument] = storable(stack.pop())
            case "delete_local":
                self._local(argument)  # which must be bound
                del variables[self._place, argument]
            case "set_local_aside":
                return variables.pop((self._place, argument), UNBOUND)
            case "make_cell":
                cell = Cell((self._place, flow().new_place()))
                variables[cell.variable] = variables.get((self._place, argument), UNBOUND)
                variables[self._place, argument] = cell
            case "load_cell":
                return self._content(self._local(argument))
            case "store_cell":
                variables[self._shared(self._local(argument))] = storable(stack.pop())
            case "load_global":
                scope = self._function.scope if argument in self._function.scope else vars(builtins)
                return outside().read(scope[argument]) if argument in scope else hand_over()
            case "make_function":
                return Function(expect(Known, stack.pop()).thing, self._function.scope)
            case "call":
                return self._call(*popped(stack, argument))
            case "yield":
                if not self._on_yield:
                    raise UnsupportedError
                self._on_yield(storable(stack.pop()))
                return NONE
            case _:
                return expressions.result_of(name, stack, argument)
        return None

    def _live_values(self, place: int, parameter: str, stack: Stack) -> list[Value] | None:
        """Beside this parameter, if it is as it was given. In a loop, the turn is in none of them."""
        code, bytecode = self._function.code, self._bytecode
        is_assigned = any(each[:2] == ("store_local", parameter) for each in bytecode.instructions[:place])
        if is_assigned or bytecode.is_in_loop(place):
            return None
        unread = {*code.co_varnames[1:]} - bytecode.read_from(place)  # `super()` reads the first unseen
        dead = {(self._place, name) for name in (parameter, *unread)}
        return [*stack, *(value for name, value in flow().variables.items() if name not in dead)]

    def _local(self, name: str) -> Value:
        return _bound(flow().variables.get((self._place, name), UNBOUND))

    def _shared(self, cell: Value) -> Hashable:
        """It is gone with the call that made it."""
        if (variable := expect(Cell, cell).variable) not in flow().variables:
            raise UnsupportedError
        return variable

    def _content(self, cell: Value) -> Value:
        if isinstance(cell, Known):
            return outside().read(outside().member(cell.thing, "cell_contents"))
        return _bound(flow().variables[self._shared(cell)])

    def _call(self, function: Value, *arguments: Value) -> Value:
        if function == Known(super) and not arguments:
            first = self._local(self._function.code.co_varnames[0])
            owner = self._content(first) if isinstance(first, Cell) else first
            arguments = self._content(self._local("__class__")), owner
        return call(function, *arguments)


def _arguments(function: Function, given: tuple[Value, ...], named: dict[str, Value]) -> dict[str, Value]:
    """By parameter."""
    code = function.code
    names, wanted = (
        code.co_varnames[: code.co_argcount],
        code.co_varnames[: code.co_argcount + code.co_kwonlyargcount],
    )
    found = dict(zip(names, given, strict=False))
    has_star = code.co_flags & inspect.CO_VARARGS
    if code.co_flags & inspect.CO_VARKEYWORDS or (len(given) > len(names) and not has_star):
        raise UnsupportedError
    if named.keys() - (set(wanted[code.co_posonlyargcount :]) - found.keys()):
        raise UnsupportedError
    defaults = dict(zip(names[::-1], function.defaults[::-1], strict=False)) | dict(function.named_defaults)
    found = defaults | found | named
    if len(found) < len(wanted):
        raise UnsupportedError
    if has_star:
        found[code.co_varnames[len(wanted)]] = Tuple(tuple(map(storable, given[len(names) :])))
    if not library.is_supplied(function):  # which loops over each argument once
        for name in found.keys() - {_ITERABLE}:
            storable(found[name])
    return found


def _lifted(function: FunctionType) -> Function:
    read = outside().read
    return Function(
        function.__code__,
        function.__globals__,
        tuple(map(read, function.__defaults__ or ())),
        tuple((name, read(value)) for name, value in (function.__kwdefaults__ or {}).items()),
        tuple(map(Known, function.__closure__ or ())),
    )


def _run_generator(function: Function, arguments: Mapping[str, Value], body: Callable[[Value], None]) -> None:
    _Frame(function, body).run(arguments)


def call(callee: Any, /, *given: Value, **named: Value) -> Value:
    """`callee` is a value, or a function itself."""
    function = present(callee) if isinstance(callee, Value) else Known(callee)
    if isinstance(function, Method):
        return call(function.function, function.owner, *given, **named)
    if isinstance(function, Known):
        function = library.stand_in(function.thing)
    if isinstance(function, Native):
        try:
            inspect.signature(function.function).bind(*given, **named)
        except TypeError:
            raise UnsupportedError from None
        return function.function(*given, **named)
    if isinstance(function, Known) and (plain := plain_function(function.thing)):
        function = _lifted(plain)
    function = expect(Function, function)
    arguments = _arguments(function, given, named)
    if function.code.co_flags & (inspect.CO_COROUTINE | inspect.CO_ASYNC_GENERATOR):
        raise UnsupportedError
    if function.code.co_flags & inspect.CO_GENERATOR:
        if any(each.name == "PUSH_EXC_INFO" for each in _bytecode(function).instructions):
            raise UnsupportedError  # a handler also runs when a loop leaves the generator
        return Generator(partial(_run_generator, function, arguments))
    return _Frame(function, None).run(arguments)
