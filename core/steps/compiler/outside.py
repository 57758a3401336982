"""What a step reads from outside itself: keys, globals, closures and the constants of its code.

The model's numbers, and all addresses, are read from a block of memory as the step runs. So another value of
a key leaves the code's text as it is, and needs no new machine code.
"""

import enum
import struct
import types
from collections.abc import Callable, Hashable
from contextvars import ContextVar
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from wearlab.core.arrays import Floats, Ints
from wearlab.core.laws import distributions
from wearlab.core.steps.compiled.laws import PackedLaw, packed_law
from wearlab.core.steps.compiler import arrays, lists
from wearlab.core.steps.compiler.dtypes import DTYPES
from wearlab.core.steps.compiler.prototypes import Prototypes, general, mapped, open_words
from wearlab.core.steps.compiler.values import (
    EXACT,
    NONE,
    Array,
    Dictionary,
    Known,
    Law,
    List,
    Method,
    Number,
    Range,
    Slice,
    Text,
    Tuple,
    Value,
    expect,
)
from wearlab.core.steps.compiler.words import (
    ADDRESS,
    FLOAT,
    TRUE,
    UnsupportedError,
    Word,
    constant,
    flag,
    load,
    offset,
    real,
    whole,
)
from wearlab.core.steps.values import KeyLaw, Numbers, bare

_KEYS = Word(ADDRESS, "%keys")
_SHORT_TUPLE = 16  # items, up to which each has words of its own, and may be of another form
_SMALL_TABLE = 64  # entries of a dict or a set, which is searched from its start
_NUMBER_TYPES = (bool, int, float, *(dtype.type for dtype in DTYPES))


def _bits(word: Word) -> int:
    return int(struct.unpack("q", struct.pack("d", word.known))[0] if word.kind == FLOAT else word.known)


def _number(thing: Any) -> Number:
    is_float, is_numpy = isinstance(thing, float), isinstance(thing, np.generic)
    is_big = not is_float and abs(int(thing)) >= EXACT
    if is_big and (is_numpy or abs(thing) > np.finfo(float).max.item()):
        raise UnsupportedError
    is_bool = isinstance(thing, bool | np.bool_)
    return Number(real(float(thing)), flag(is_float), flag(is_bool), flag(is_numpy), flag(is_big))


def _form(value: Value) -> tuple[Value, list[int]]:
    """What of a member's value is written into the code; and the words that stand in the block."""
    words: list[int] = []

    def blank(word: Word) -> Word:
        if word.kind not in (ADDRESS, FLOAT):
            return word
        words.append(_bits(word))
        return constant(word.kind, 0)

    return mapped(value, blank), words


class Outside:
    """It serves all parts of one model. The addresses in its block are valid while it lives."""

    def __init__(
        self, model: Any, prototypes: Prototypes, pack_law: Callable[[Any], PackedLaw] = packed_law
    ) -> None:
        self.model, self._prototypes, self._pack_law = model, prototypes, pack_law
        self.laws: dict[int, distributions.Law] = {}  # by address
        self.arrays: list[Any] = []  # the copies that the code reads, and never writes
        self._texts = [""]
        self.words: list[int] = []  # of the block
        self._places: dict[Hashable, int] = {}  # of each thing's first word in it
        self._lifted: dict[int, tuple[Any, Value]] = {}  # by id, with the thing, which keeps its id its own
        self._members: dict[tuple[int, str], tuple[Any, Any]] = {}
        self._lists: list[tuple[Any, Hashable, list[Value]]] = []
        self._kept: list[Any] = []

    def text(self, value: Value) -> str:
        """One that must be known while compiling."""
        if (place := expect(Text, value).place.known) is None:
            raise UnsupportedError
        return self._texts[int(place)]

    def member(self, owner: Any, name: str) -> Any:
        """It is read once, as a property may make a new array each time."""
        if (id(owner), name) not in self._members:
            self._members[id(owner), name] = owner, getattr(owner, name)
        return self._members[id(owner), name][1]

    def is_member(self, number: Number) -> bool:
        """Of an IntEnum, as it was read."""
        return any(
            value is number and isinstance(thing, enum.IntEnum) for thing, value in self._lifted.values()
        )

    def read(self, thing: Any, name: Hashable = None) -> Value:
        """With a `name`, its numbers stand in the block. Without, they are written into the code."""
        value, words = self._lift(thing), list[Word]()
        if isinstance(thing, enum.IntEnum):
            return value
        is_new = (key := (name, id(thing))) not in self._places
        first = self._places.setdefault(key, len(self.words))

        def from_block(word: Word) -> Word:
            if not (word.kind == ADDRESS or (word.kind == FLOAT and name is not None)):
                return word
            words.append(word)
            return load(word.kind, _KEYS, first + len(words) - 1, is_constant=True)

        found: Value = mapped(value, from_block)
        if is_new:
            self.words += map(_bits, words)
        return found

    @property
    def members_read(self) -> dict[str, Any]:
        """Of the model, by name."""
        return {name: thing for (owner, name), (_, thing) in self._members.items() if owner == id(self.model)}

    def rewrite(self, block: Ints, name: str, thing: Any) -> "Outside | None":
        """Put another value of one of the model's members into a copy of the block.

        Returns what must be kept for as long as that is used; or None if the value needs other code.
        """
        before = self.member(self.model, name)
        if (first := self._places.get(((id(self.model), name), id(before)))) is None or isinstance(
            thing, enum.IntEnum
        ):
            return self if thing is before else None
        if type(thing) is type(before) and type(thing) in (int, float) and abs(before) < EXACT > abs(thing):
            block.view(float)[first] = thing
            return self
        other, old = Outside(None, Prototypes(), partial(PackedLaw, is_only_drawn=True)), self._lift(before)
        other._texts = list(self._texts)
        new = other._lift(thing)
        if isinstance(new, List) and isinstance(old, List) and len(other._lists) == 1:
            (header, _, items), prototype = other._lists.pop(), self._prototypes.of_items(old.site)
            if not prototype or any(
                Prototypes().common(prototype, general(each)) != prototype for each in items
            ):
                return None
            other._fill(header, prototype, items)
            new = replace(new, site=old.site)
        form, words = _form(new)
        if other._lists or form != _form(old)[0]:
            return None
        block[first : first + len(words)] = words
        return other

    def function_at(self, address: int) -> Word:
        if (key := ("function", address)) not in self._places:
            self._places[key] = len(self.words)
            self.words.append(address)
        return load(ADDRESS, _KEYS, self._places[key], is_constant=True)

    def table(self, numbers: Floats) -> Word:
        """The address of their copy in the block. In a fused loop they are then constants."""
        if (key := ("table", id(numbers))) not in self._places:
            self._places[key] = len(self.words)
            self.words += numbers.view(np.int64).ravel().tolist()
        return offset(_KEYS, self._places[key])

    def _address(self, array: Any) -> Word:
        self._kept.append(array)
        return constant(ADDRESS, array.ctypes.data)

    def _array(self, array: Any) -> Array:
        copy = np.array(array, dtype=float, order="C")
        if array.dtype not in DTYPES or (array.dtype.kind == "i" and (abs(copy) >= EXACT).any()):
            raise UnsupportedError
        self.arrays.append(copy)
        shape = tuple(map(whole, copy.shape))
        kinds = array.dtype.kind == "f", array.dtype.kind == "b", isinstance(array, Numbers), True
        return Array(self._address(copy), shape, arrays.strides_of(shape), *map(flag, kinds))

    def _list(self, items: Any) -> List:
        header, site = np.zeros(lists.HEADER_WORDS, np.int64), f"outside {id(items)}"
        values = list(map(self._lift, items))
        for value in values:
            self._prototypes.admit(site, value)
        self._lists.append((header, site, values))
        return List(self._address(header), site, isinstance(items, tuple), is_fixed=TRUE)

    def _law(self, law: distributions.Law) -> Law:
        packed = self._pack_law(bare(law))
        self._kept.append(packed)
        self.laws[packed.address] = bare(law)
        mean = expect(Number, self._lift(law.mean))
        return Law(constant(ADDRESS, packed.address), mean, flag(isinstance(law, KeyLaw)))

    def _lift(self, thing: Any) -> Value:
        """As a value all of whose words are known."""
        if id(thing) not in self._lifted:
            self._lifted[id(thing)] = thing, self._value_of(thing)
        return self._lifted[id(thing)][1]

    def _value_of(self, thing: Any) -> Value:
        """A subclass may do anything, so it is not taken for its base."""
        kind = type(thing)
        if thing is None:
            return NONE
        if kind in _NUMBER_TYPES or isinstance(thing, enum.IntEnum):
            return _number(thing)
        if kind is str:
            self._texts += [thing] * (thing not in self._texts)
            return Text(whole(self._texts.index(thing)))
        if kind in (np.ndarray, Numbers):
            return self._array(thing)
        if (kind is tuple and len(thing) <= _SHORT_TUPLE) or (
            kind.__base__ is tuple and hasattr(kind, "_fields")
        ):
            return Tuple(tuple(map(self._lift, thing)), getattr(kind, "_fields", ()))
        if kind in (list, tuple):
            return self._list(thing)
        if kind is range and max(map(abs, (thing.start, thing.stop, thing.step))) < EXACT:
            return Range(whole(thing.start), whole(thing.stop), whole(thing.step))
        if kind is slice:
            return Slice(*map(self._lift, (thing.start, thing.stop, thing.step)))
        if kind in (dict, set, frozenset) and len(thing) <= _SMALL_TABLE:
            values = tuple(map(self._lift, thing.values())) if kind is dict else None
            return Dictionary(tuple(map(self._lift, thing)), values)
        if kind is types.MethodType:
            return Method(Known(thing.__func__), self._lift(thing.__self__))
        return self._law(thing) if isinstance(thing, distributions.Law) else Known(thing)

    def _fill(self, header: Ints, prototype: Value | None, items: list[Value]) -> None:
        """A list."""
        words = [_bits(word) for item in items for word in open_words(prototype, item)]
        header[:] = self._address(np.array(words, np.int64)).known, len(items), len(items)

    def finish(self) -> int:
        """The block's address, once the lists' prototypes are settled."""
        for header, site, values in self._lists:
            self._fill(header, self._prototypes.of_items(site), values)
        return int(self._address(np.array(self.words, np.int64)).known)


open_outside: ContextVar[Outside] = ContextVar("open_outside")
outside = open_outside.get
