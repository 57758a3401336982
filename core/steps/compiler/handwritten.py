"""Functions that are written in words directly: what answers a step's questions, and loops around a step.

Such a function keeps what changes in memory, so it needs only one round. Memory on the stack ends up in
registers.
"""

from collections.abc import Callable, Mapping
from contextlib import suppress
from contextvars import copy_context
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from wearlab.core.pointers import WORD
from wearlab.core.steps.compiler import frames, linking
from wearlab.core.steps.compiler.flow import Flow, open_flow
from wearlab.core.steps.compiler.linking import Definition
from wearlab.core.steps.compiler.prototypes import Prototypes
from wearlab.core.steps.compiler.words import (
    ADDRESS,
    FLOAT,
    WHOLE,
    PathEndedError,
    Word,
    emit,
    load,
    offset,
    on_stack,
    open_code,
    store,
    whole,
    write,
)

RESULT = Word(ADDRESS, "%result")
QUESTION = {"chance": ADDRESS, "kind": WHOLE, "subject": ADDRESS, "first": FLOAT, "second": FLOAT}


def give(result: Word) -> NoReturn:
    store(result, RESULT)
    write(f"br label %{linking.FINISH}")
    raise PathEndedError


def defined(write_body: Callable[..., Any], parameters: Mapping[str, str], own: str = "") -> Definition:
    """The parameters' kinds are given by name. What lies at the address `own` is reached in no other way."""

    def definition() -> Definition:
        open_flow.set(flow := Flow(Prototypes(), {}, frames.call))
        open_code.set(flow.code)
        with suppress(PathEndedError):
            write_body(*(Word(kind, f"%{name}") for name, kind in parameters.items()))
        listed = (f"{kind} {'noalias ' * (name == own)}%{name}" for name, kind in parameters.items())
        return linking.definition_of(flow.code, ", ".join(listed))

    return copy_context().run(definition)


def pointer(address: Word) -> Word:
    return emit(ADDRESS, f"inttoptr {address} to ptr")


def bits_of(number: Word) -> Word:
    return emit(WHOLE, f"bitcast {number} to i64")


def shifted(bits: Word, places: int) -> Word:
    """To the left; or to the right if negative, with zeros coming in."""
    return emit(WHOLE, f"{'shl' if places > 0 else 'lshr'} {bits}, {abs(places)}")


def small_at(address: Word, kind: str, place: Word) -> Word:
    """From an array of `i8` or `i16`, none of which is negative."""
    small = emit(kind, f"load {kind}, ptr {emit(ADDRESS, f'getelementptr {kind}, {address}, {place}').text}")
    return emit(WHOLE, f"zext {small} to i64")


@dataclass(frozen=True)
class Memory:
    """A NumPy record, array or number at an address. All its fields lie on whole words."""

    address: Word
    dtype: np.dtype[Any]

    @classmethod
    def new(cls, dtype: Any, count: int = 1) -> "Memory":
        return cls(on_stack(count * np.dtype(dtype).itemsize // WORD), np.dtype(dtype))

    def __getitem__(self, key: str | int | Word) -> "Memory":
        """A field by its name, or an entry by its place."""
        if isinstance(key, str):
            assert self.dtype.fields
            dtype, start = self.dtype.fields[key][:2]
            return Memory(offset(self.address, start // WORD), dtype.base)
        place = whole(key) if isinstance(key, int) else key
        return Memory(offset(self.address, place * (self.dtype.itemsize // WORD)), self.dtype)

    def read(self) -> Word:
        return load(FLOAT if self.dtype.kind == "f" else WHOLE, self.address)

    def write(self, word: Word) -> None:
        store(word, self.address)

    def add(self, amount: Word | float) -> None:
        self.write(self.read() + amount)

    def assign(self, other: "Memory") -> None:
        """A record of numbers."""
        for name in self.dtype.names or ():
            self[name].write(other[name].read())

    def copy_from(self, other: "Memory", count: int) -> None:
        """So many numbers."""
        for place in range(count):
            self[place].write(other[place].read())
