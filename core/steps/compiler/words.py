"""Machine words, and the LLVM text of the function that computes them.

An operator on words writes an instruction into the function that is open, and gives the word of its result.
If the result is known already, nothing is written. That is how a step's types are found: they are flags, most
of which turn out to be known.
"""

import operator
import struct
from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, NoReturn

FLAG, WHOLE, FLOAT, ADDRESS = "i1", "i64", "double", "ptr"
HAND_OVER = "hand_over"  # the label of the block that returns a failure
_MOST_INSTRUCTIONS = 100_000  # which LLVM compiles in some seconds


class UnsupportedError(Exception):
    """The step uses something that is not compiled."""

    def __init__(self) -> None:
        self.places: list[tuple[str, int]] = []  # the file and the line of each call, the deepest first


class PathEndedError(Exception):
    """No run gets beyond here: each has been handed over, or has jumped elsewhere."""


@dataclass(frozen=True, slots=True)
class Word:
    """`==` tells whether two are the same word. `equals` compares their values as the code runs."""

    kind: str
    text: str
    known: Any = field(default=None, compare=False)

    def __str__(self) -> str:
        return f"{self.kind} {self.text}"

    def __bool__(self) -> NoReturn:
        raise TypeError("A word has no truth until the code runs.")

    def _combined(self, other: "Word | float", name: str, fold: Callable[[Any, Any], Any]) -> "Word":
        other = self._like(other)
        if self.known is not None and other.known is not None:
            return constant(self.kind, fold(self.known, other.known))
        return emit(self.kind, f"{'f' * (self.kind == FLOAT)}{name} {self}, {other.text}")

    def _like(self, other: "Word | float") -> "Word":
        return other if isinstance(other, Word) else constant(self.kind, other)

    def __add__(self, other: "Word | float") -> "Word":
        return self._combined(other, "add", operator.add)

    def __sub__(self, other: "Word | float") -> "Word":
        return self._combined(other, "sub", operator.sub)

    def __mul__(self, other: "Word | float") -> "Word":
        return self._combined(other, "mul", operator.mul)

    def __truediv__(self, other: "Word | float") -> "Word":
        """Of floats, where the divisor is not zero."""
        return self._combined(other, "div", operator.truediv)

    def __neg__(self) -> "Word":
        return self * -1

    def __abs__(self) -> "Word":
        if self.known is not None:
            return constant(self.kind, abs(self.known))
        return call_c("llvm.fabs.f64", self) if self.kind == FLOAT else select(self < 0, -self, self)

    def __and__(self, other: "Word") -> "Word":
        if self is FALSE or other is TRUE or self == other:
            return self
        return other if self is TRUE or other is FALSE else self._combined(other, "and", operator.and_)

    def __or__(self, other: "Word") -> "Word":
        if self is TRUE or other is FALSE or self == other:
            return self
        return other if self is FALSE or other is TRUE else self._combined(other, "or", operator.or_)

    def __xor__(self, other: "Word") -> "Word":
        return self._combined(other, "xor", operator.xor)

    def __invert__(self) -> "Word":
        """Of a flag."""
        return self ^ TRUE

    def _compared(self, other: "Word | float", name: str, fold: Callable[[Any, Any], bool]) -> "Word":
        """Nothing holds of NaN."""
        other = self._like(other)
        if self.known is not None and other.known is not None:
            return flag(fold(self.known, other.known))
        how = f"fcmp o{name}" if self.kind == FLOAT else f"icmp {'s' * (name != 'eq')}{name}"
        return emit(FLAG, f"{how} {self}, {other.text}")

    def __lt__(self, other: "Word | float") -> "Word":
        return self._compared(other, "lt", operator.lt)

    def __le__(self, other: "Word | float") -> "Word":
        return self._compared(other, "le", operator.le)

    def __gt__(self, other: "Word | float") -> "Word":
        return self._compared(other, "gt", operator.gt)

    def __ge__(self, other: "Word | float") -> "Word":
        return self._compared(other, "ge", operator.ge)

    def equals(self, other: "Word | float") -> "Word":
        return TRUE if self.kind != FLOAT and self == other else self._compared(other, "eq", operator.eq)

    def to(self, kind: str) -> "Word":
        """A float must be in range to become whole, and is then cut toward zero."""
        if kind == self.kind:
            return self
        if self.known is not None:
            return constant(kind, self.known)
        if self.kind == FLAG:
            return emit(kind, f"{'uitofp' if kind == FLOAT else 'zext'} {self} to {kind}")
        how = {FLAG: "trunc", FLOAT: "sitofp", WHOLE: "fptosi" if self.kind == FLOAT else "ptrtoint"}[kind]
        return emit(kind, f"{how} {self} to {kind}")


TRUE, FALSE = Word(FLAG, "true", True), Word(FLAG, "false", False)


def flag(value: object) -> Word:
    return TRUE if value else FALSE


def constant(kind: str, value: float) -> Word:
    """A known address is for data in memory. None but the null one may be written into the code."""
    if kind == FLAG:
        return flag(value)
    if kind == FLOAT:
        return Word(kind, "0x" + struct.pack(">d", value).hex(), float(value))
    return Word(kind, "null" if kind == ADDRESS and not value else str(int(value)), int(value))


def whole(value: int) -> Word:
    return constant(WHOLE, value)


def real(value: float) -> Word:
    return constant(FLOAT, value)


@dataclass
class Block:
    label: str
    lines: list[str] = field(default_factory=list)


class Code:
    """The body of one function. Instructions go to the end of `block`."""

    def __init__(self) -> None:
        self.blocks: list[Block] = []
        self.declarations: dict[str, str] = {}
        self.room: list[str] = []  # on the stack, which is set aside as the function begins
        self._names = 0
        self.block = self.new_block()

    def new_name(self) -> str:
        self._names += 1
        if self._names > _MOST_INSTRUCTIONS:
            raise UnsupportedError
        return f"%v{self._names}"

    def new_block(self) -> Block:
        self.blocks.append(Block(f"b{len(self.blocks)}"))
        return self.blocks[-1]


open_code: ContextVar[Code] = ContextVar("open_code")


def write(instruction: str) -> None:
    open_code.get().block.lines.append(instruction)


def emit(kind: str, instruction: str) -> Word:
    code = open_code.get()
    name = code.new_name()
    code.block.lines.append(f"{name} = {instruction}")
    return Word(kind, name)


def hand_over() -> NoReturn:
    write(f"br label %{HAND_OVER}")
    raise PathEndedError


def hand_over_if(condition: Word) -> None:
    if condition is TRUE:
        hand_over()
    if condition is not FALSE:
        code = open_code.get()
        rest = code.new_block()
        write(f"br {condition}, label %{HAND_OVER}, label %{rest.label}, !prof !0")
        code.block = rest


def select(condition: Word, chosen: Word, other: Word) -> Word:
    if condition is TRUE or chosen == other:
        return chosen
    return other if condition is FALSE else emit(chosen.kind, f"select {condition}, {chosen}, {other}")


def quotient(top: Word, bottom: Word) -> Word:
    """Of whole words, cut toward zero."""
    return top._combined(bottom, "sdiv", lambda a, b: abs(a) // abs(b) * (-1 if (a < 0) != (b < 0) else 1))


def call_c(name: str, *arguments: Word) -> Word:
    """A function of floats, from LLVM or the C library. LLVM may not put another in place of the latter."""
    kinds = ", ".join(each.kind for each in arguments)
    traits = "" if name.startswith("llvm.") else "nobuiltin nounwind willreturn memory(none)"
    open_code.get().declarations[name] = f"declare double @{name}({kinds}) {traits}"
    return emit(FLOAT, f"call double @{name}({', '.join(map(str, arguments))})")


def on_stack(words: int) -> Word:
    code = open_code.get()
    name = code.new_name()
    code.room.append(f"{name} = alloca i64, i64 {max(words, 1)}, align 8")
    return Word(ADDRESS, name)


def offset(address: Word, place: Word | int) -> Word:
    """So many words further on."""
    place = whole(place) if isinstance(place, int) else place
    return address if place.known == 0 else emit(ADDRESS, f"getelementptr i64, {address}, {place}")


def load(kind: str, address: Word, place: Word | int = 0, is_constant: bool = False) -> Word:
    """In memory, a flag is a whole word."""
    stored = WHOLE if kind == FLAG else kind
    promise = ", !invariant.load !1" * is_constant
    return emit(stored, f"load {stored}, {offset(address, place)}, align 8{promise}").to(kind)


def store(word: Word, address: Word, place: Word | int = 0) -> None:
    write(f"store {word.to(WHOLE) if word.kind == FLAG else word}, {offset(address, place)}, align 8")


def allocate(words: Word) -> Word:
    """Memory that lasts until the function returns. See `linking`."""
    address = emit(ADDRESS, f"call ptr @allocate(ptr %arena, {words})")
    hand_over_if(address.equals(0))
    return address


def attempt(function: Word, *arguments: Word) -> tuple[Word, Word]:
    """Call a function in the form of `core.pointers`. Gives whether it has failed, and its result if not."""
    result, given = on_stack(1), ", ".join(map(str, arguments))
    status = emit("i32", f"call i32 {function.text}({result}, ptr %exception, {given})")
    return ~status.equals(0), load(FLOAT, result)


def call_address(function: Word, *arguments: Word) -> Word:
    """As `attempt`. If it fails, the run is handed over."""
    has_failed, result = attempt(function, *arguments)
    hand_over_if(has_failed)
    return result
