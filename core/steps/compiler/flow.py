"""Variables, branches and loops.

Every call is compiled into its caller, so one mapping holds the variables of all functions, the fields and
the tallies. An **edge** is a path that waits to go on elsewhere: its last block, and its variables.
"""

from collections import Counter
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import suppress
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, NoReturn

from wearlab.core.steps.compiler.prototypes import Prototypes, filled, general, open_words
from wearlab.core.steps.compiler.values import NONE, UNBOUND, Value
from wearlab.core.steps.compiler.words import (
    FALSE,
    TRUE,
    Block,
    Code,
    PathEndedError,
    Word,
    emit,
    select,
    whole,
    write,
)

Variables = dict[Hashable, Value]
# Is told the instruction's place, and all other values that the rest of the run can depend on, if these are
# known.
OnReading = Callable[[int, Sequence[Value] | None], None]


@dataclass(frozen=True)
class Edge:
    block: Block
    variables: Variables
    carried: tuple[Value, ...] = ()  # such as a result


class Flow:
    """One round through a step. `run` calls a function of Python's or of the compiler's on values."""

    def __init__(
        self, prototypes: Prototypes, places: dict[Hashable, int], run: Callable[..., Value]
    ) -> None:
        self.code, self.prototypes, self.run = Code(), prototypes, run
        self.variables: Variables = {}
        self.instruction: Hashable = None  # the one that is being compiled
        self.calls: tuple[int, ...] = ()  # the places of those under way
        self.on_reading: dict[int, OnReading] = {}  # by the outermost function's parameter
        self._places, self._visits = places, Counter[Hashable]()

    def new_place(self) -> int:
        """A name for a call, a loop or a list. It is the same in each round, if the way to it is."""
        self._visits[self.instruction] += 1
        return self._places.setdefault((self.instruction, self._visits[self.instruction]), len(self._places))


open_flow: ContextVar[Flow] = ContextVar("open_flow")
flow = open_flow.get


def run(function: Any, /, *arguments: Value, **named: Value) -> Value:
    return flow().run(function, *arguments, **named)


def leave(*carried: Value) -> Edge:
    """The present path, which must not be added to until it is resumed."""
    return Edge(flow().code.block, flow().variables, carried)


def resume(edge: Edge) -> None:
    flow().code.block, flow().variables = edge.block, edge.variables


def split(condition: Word) -> tuple[Edge | None, Edge | None]:
    """The paths on which it holds, and on which it does not."""
    if condition is TRUE or condition is FALSE:
        return (leave(), None) if condition is TRUE else (None, leave())
    one, other = (Edge(flow().code.new_block(), dict(flow().variables)) for _ in range(2))
    write(f"br {condition}, label %{one.block.label}, label %{other.block.label}")
    return one, other


def _met(edges: Sequence[Edge], values: Sequence[Value]) -> Value:
    prototype = flow().prototypes.common(*values)
    if all(value is prototype for value in values):
        return prototype

    def phis() -> Iterator[Word]:
        for words in zip(*(open_words(prototype, value) for value in values), strict=True):
            sources = (f"[{word.text}, %{edge.block.label}]" for word, edge in zip(words, edges, strict=True))
            yield emit(words[0].kind, f"phi {words[0].kind} {', '.join(sources)}")

    return filled(prototype, phis())


def merge(edges: Sequence[Edge]) -> tuple[Value, ...]:
    """Go on where these meet. Gives what they carry."""
    if not edges:
        raise PathEndedError
    if len(edges) == 1:
        resume(edges[0])
        return edges[0].carried
    block = flow().code.block = flow().code.new_block()
    for edge in edges:
        edge.block.lines.append(f"br label %{block.label}")
    names = dict.fromkeys(name for edge in edges for name in edge.variables)
    flow().variables = {
        name: _met(edges, [edge.variables.get(name, UNBOUND) for edge in edges]) for name in names
    }
    return tuple(_met(edges, values) for values in zip(*(edge.carried for edge in edges), strict=True))


def branch(condition: Word, then: Callable[[], Value | None], otherwise: Callable[[], Value | None]) -> Value:
    ends = []
    for edge, compile_arm in zip(split(condition), (then, otherwise), strict=True):
        if edge:
            resume(edge)
            with suppress(PathEndedError):
                ends.append(leave(compile_arm() or NONE))
    return merge(ends)[0]


def when(condition: Word, then: Callable[[], Any]) -> None:
    def compile_arm() -> None:
        then()

    branch(condition, compile_arm, lambda: None)


def choose(condition: Word, chosen: Value, other: Value) -> Value:
    """Between two that have both been computed."""
    if condition is TRUE or condition is FALSE:
        return chosen if condition is TRUE else other
    prototype = flow().prototypes.common(chosen, other)
    pairs = zip(open_words(prototype, chosen), open_words(prototype, other), strict=True)
    return filled(prototype, (select(condition, *pair) for pair in pairs))


class Loop:
    """Making one begins its head. The variables that change within it are those found in earlier rounds."""

    def __init__(self) -> None:
        own = flow()
        self._changing = own.prototypes.at_loops.setdefault(own.new_place(), {})
        self._before = own.code.block
        self._head = own.code.block = own.code.new_block()
        self._before.lines.append(f"br label %{self._head.label}")
        self._phis: dict[Hashable, list[int]] = {}  # by variable: their lines in the head
        for name, prototype in self._changing.items():
            first = own.variables.get(name, UNBOUND)
            prototype = self._changing[name] = own.prototypes.common(prototype, general(first))
            lines = self._phis[name] = []
            words = [self._phi(word, lines) for word in open_words(prototype, first)]
            own.variables[name] = filled(prototype, iter(words))
        self._at_head = dict(own.variables)

    def _phi(self, first: Word, lines: list[int]) -> Word:
        lines.append(len(self._head.lines))
        return emit(first.kind, f"phi {first.kind} [{first.text}, %{self._before.label}]")

    def counter(self) -> Word:
        """Of the turns so far. It is asked for before anything else is written."""
        self._counter_line: list[int] = []
        return self._phi(whole(0), self._counter_line)

    def again(self, counted: Word | None = None) -> NoReturn:
        """Back to the head, with the counter's next value if there is one."""
        own = flow()
        for name in dict.fromkeys([*self._at_head, *own.variables]):
            value = own.variables.get(name, UNBOUND)
            if name in self._phis or value != self._at_head.get(name, UNBOUND):
                self._pass_on(name, value)
        if counted is not None:
            self._arrive(self._counter_line, [counted])
        write(f"br label %{self._head.label}")
        raise PathEndedError

    def _pass_on(self, name: Hashable, value: Value) -> None:
        prototypes, assumed = flow().prototypes, self._changing.get(name)
        start = assumed or general(self._at_head.get(name, UNBOUND))
        needed = self._changing[name] = prototypes.common(start, general(value))
        if needed != assumed or name not in self._phis:
            prototypes.have_changed = True
        elif not prototypes.have_changed:
            self._arrive(self._phis[name], list(open_words(needed, value)))

    def _arrive(self, lines: list[int], words: list[Word]) -> None:
        for line, word in zip(lines, words, strict=True):
            self._head.lines[line] += f", [{word.text}, %{flow().code.block.label}]"


def count(end: Word | Callable[[], Word], body: Callable[[Word], Any]) -> None:
    """A loop from 0. An `end` that is a function is found again at each turn, as a list's length is."""
    if isinstance(end, Word) and end.known is not None and end.known <= 1:
        if end.known == 1:
            body(whole(0))
        return
    loop = Loop()
    turn = loop.counter()
    inside, beyond = split(turn < (end if isinstance(end, Word) else end()))
    assert inside and beyond
    resume(inside)
    with suppress(PathEndedError):
        body(turn)
        loop.again(turn + 1)
    resume(beyond)
