"""What stands for one of Python's objects while a step is compiled: some machine words, and a fixed form."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from types import CodeType
from typing import Any, TypeVar

from wearlab.core.steps.compiler.words import (
    FALSE,
    FLOAT,
    TRUE,
    UnsupportedError,
    Word,
    hand_over_if,
    real,
)

EXACT = 2.0**53  # below which a float holds every whole number


@dataclass(frozen=True)
class Value:
    pass


@dataclass(frozen=True)
class Number(Value):
    """A bool, an int or a float, of Python or NumPy. The `value` is always a float; the flags give the type.

    An int that `is_big` is from `EXACT` on in size, and its value is rounded as `float` would round it.
    A float that `is_drawn` may depend on a draw from a continuous law.
    """

    value: Word
    is_float: Word = FALSE
    is_bool: Word = FALSE
    is_numpy: Word = FALSE
    is_big: Word = FALSE
    is_drawn: Word = FALSE


@dataclass(frozen=True)
class Text(Value):
    """One of the texts that the step names, by its place in a list of them. The empty one is the first."""

    place: Word


@dataclass(frozen=True)
class Tuple(Value):
    items: tuple[Value, ...]
    names: tuple[str, ...] = ()  # of a named tuple


@dataclass(frozen=True)
class Range(Value):
    start: Word
    stop: Word
    step: Word


@dataclass(frozen=True)
class Slice(Value):
    start: Value
    stop: Value
    step: Value


@dataclass(frozen=True)
class List(Value):
    """Or a tuple whose length is not known. All lists of one `site` store their items in the same way."""

    header: Word  # the address of: its items' address, its length, and its capacity
    site: Hashable
    is_tuple: bool = False
    is_fixed: Word = FALSE


@dataclass(frozen=True)
class Array(Value):
    """Of bools, int64 or float64, all stored as floats. Strides count words."""

    data: Word
    shape: tuple[Word, ...]
    strides: tuple[Word, ...]
    is_float: Word = TRUE
    is_bool: Word = FALSE
    is_own: Word = FALSE  # whether it is of the class `Numbers`, as fields and keys are
    is_fixed: Word = FALSE


@dataclass(frozen=True)
class Dtype(Value):
    is_float: Word
    is_bool: Word


@dataclass(frozen=True)
class Dictionary(Value):
    """A dict that is only read; or without values, a set."""

    keys: tuple[Value, ...]
    values: tuple[Value, ...] | None


@dataclass(frozen=True)
class Law(Value):
    address: Word
    mean: Number
    is_key: Word  # whether it is a `KeyLaw`


@dataclass(frozen=True)
class Maybe(Value):
    """Where a variable may be None, or not yet assigned."""

    value: Value | None
    is_none: Word
    is_unbound: Word


@dataclass(frozen=True, eq=False)
class Known(Value):
    """An object that is at hand while compiling, such as a module, a function or the model."""

    thing: Any

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Known) and self.thing is other.thing

    def __hash__(self) -> int:
        return id(self.thing)


@dataclass(frozen=True)
class Method(Value):
    function: Value
    owner: Value


@dataclass(frozen=True)
class Cell(Value):
    """A variable that an inner function shares."""

    variable: Hashable


class Opaque(Value):
    """One that is equal only to itself, and so cannot pass a point where different ones meet."""

    __eq__, __hash__ = object.__eq__, object.__hash__


@dataclass(frozen=True, eq=False)
class Function(Opaque):
    code: CodeType
    scope: Mapping[str, Any]
    defaults: tuple[Value, ...] = ()
    named_defaults: tuple[tuple[str, Value], ...] = ()
    cells: tuple[Value, ...] = ()  # each is a `Cell`, or one of Python's that is `Known`


@dataclass(frozen=True, eq=False)
class Generator(Opaque):
    """`run` compiles its code, with a loop's body in the place of each yield."""

    run: Callable[[Callable[[Value], None]], None]


@dataclass(frozen=True, eq=False)
class UnlikeItems(Opaque):
    """A list such as [orders[1:], [order]], whose items have different forms. Only concatenate takes it."""

    items: tuple[Value, ...]


@dataclass(frozen=True, eq=False)
class Handle(Opaque):
    """`state`, `tally` or `chance`."""

    get: Callable[[str], Value]
    set: Callable[[str, Value], None] | None = None


Implementation = Callable[..., Value]


@dataclass(frozen=True, eq=False)
class Native(Opaque):
    """A function of the compiler's, from values to a value."""

    function: Implementation


ZERO = Number(real(0))
NONE, UNBOUND = Maybe(None, TRUE, FALSE), Maybe(None, FALSE, TRUE)
CONFLICT = Known(object())  # where values of different forms meet. Nothing accepts it

Kind = TypeVar("Kind", bound=Value)


def present(value: Value) -> Value:
    """For a use that None does not have."""
    if not isinstance(value, Maybe):
        return value
    hand_over_if(value.is_none | value.is_unbound if value.value else TRUE)
    assert value.value
    return value.value


def expect(kind: type[Kind], value: Value) -> Kind:
    if not isinstance(found := present(value), kind):
        raise UnsupportedError
    return found


def storable(value: Value) -> Value:
    """A generator is used up by one loop, which is followed only if no variable can keep it for another."""
    if isinstance(value, Generator):
        raise UnsupportedError
    return value


def integer(word: Word) -> Number:
    """Python's int, from a whole word that is below `EXACT`."""
    return Number(word.to(FLOAT))


def boolean(condition: Word, is_numpy: Word = FALSE) -> Number:
    return Number(condition.to(FLOAT), is_bool=TRUE, is_numpy=is_numpy)


def known_whole(value: Value) -> int:
    """One that must be an int in the code itself, such as an axis."""
    number = expect(Number, value)
    if number.value.known is None or number.is_float is not FALSE or number.is_bool is not FALSE:
        raise UnsupportedError
    return int(number.value.known)
