"""What the values have in common that meet in one place: after a branch, at a loop's head, or in a list.

A **prototype** is a value in which some words are open. It stands for all values that agree with its other
words, and only the open ones have to be passed on or stored. A loop's or a list's prototype is not known
until the code after it has been seen. So the compiler assumes the least, widens a prototype when a value does
not fit, and goes through the step again until all fit.
"""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import replace
from typing import Any

from wearlab.core.steps.compiler.values import CONFLICT, Known, List, Maybe, Opaque, Value
from wearlab.core.steps.compiler.words import ADDRESS, FALSE, UnsupportedError, Word, constant

_OPEN = "?"


class _ConflictError(Exception):
    pass


def _has_parts(thing: Any) -> bool:
    return isinstance(thing, Value) and not isinstance(thing, Known | Opaque)


def _as_maybe(value: Any) -> Maybe:
    return value if isinstance(value, Maybe) else Maybe(value, FALSE, FALSE)


def mapped(thing: Any, change: Callable[[Word], Word]) -> Any:
    """The same value, with each of its words changed."""
    if isinstance(thing, Word):
        return change(thing)
    if isinstance(thing, tuple):
        return tuple(mapped(each, change) for each in thing)
    return (
        type(thing)(*(mapped(each, change) for each in vars(thing).values())) if _has_parts(thing) else thing
    )


def general(value: Value) -> Value:
    """The prototype that keeps only its constants."""

    def opened(word: Word) -> Word:
        return Word(word.kind, _OPEN) if word.known is None or word.kind == ADDRESS else word

    found: Value = mapped(value, opened)
    return found


def open_words(prototype: Any, value: Any = None) -> Iterator[Word]:
    """The value's words in the open places. Where it has none, as None has not, they are zero."""
    if isinstance(prototype, Word):
        if prototype.text == _OPEN:
            yield constant(prototype.kind, 0) if value is None else value
    elif isinstance(prototype, tuple):
        for place, each in enumerate(prototype):
            yield from open_words(each, None if value is None else value[place])
    elif _has_parts(prototype):
        value = _as_maybe(value) if isinstance(prototype, Maybe) and value else value
        for name, each in vars(prototype).items():
            yield from open_words(each, getattr(value, name) if value else None)


def filled(prototype: Value, words: Iterator[Word]) -> Value:
    found: Value = mapped(prototype, lambda word: next(words) if word.text == _OPEN else word)
    return found


class Prototypes:
    """What has been learned in all rounds. `have_changed` if the present round has assumed too little."""

    def __init__(self) -> None:
        self.at_loops: dict[Hashable, dict[Hashable, Value]] = {}  # of the variables that change in each
        self._of_items: dict[Hashable, Value] = {}
        self._merged_into: dict[Hashable, Hashable] = {}
        self._used: set[Hashable] = set()  # the sites whose prototype this round has relied on
        self.have_changed = False

    def begin_round(self) -> None:
        self._used.clear()
        self.have_changed = False

    def _root(self, site: Hashable) -> Hashable:
        while site in self._merged_into:
            site = self._merged_into[site]
        return site

    def of_items(self, site: Hashable) -> Value | None:
        """None if no list of this site has an item."""
        self._used.add(site := self._root(site))
        return self._of_items.get(site)

    def admit(self, site: Hashable, item: Value) -> None:
        before = self._of_items.get(site := self._root(site))
        after = self.common(before, general(item)) if before else general(item)
        if after == CONFLICT or isinstance(after, Opaque):
            raise UnsupportedError
        if after != before:
            self._of_items[site] = after
            self.have_changed |= site in self._used

    def _merged(self, one: Hashable, other: Hashable) -> Hashable:
        one, other = self._root(one), self._root(other)
        if one != other:
            first, second = self._of_items.get(one), self._of_items.get(other)
            self._merged_into[other] = one  # already, as a list may hold lists of its own site
            both = self.common(first, second) if first and second else first or second
            if both == CONFLICT:
                del self._merged_into[other]
                raise _ConflictError
            if both:
                self._of_items[one] = both
            self.have_changed |= both != first or both != second
            self._used.add(one)
        return one

    def _common(self, one: Any, other: Any) -> Any:
        if one is other or one == other:
            return one
        if isinstance(one, Word):
            return Word(one.kind, _OPEN)
        if isinstance(one, Maybe) or isinstance(other, Maybe):
            one, other = _as_maybe(one), _as_maybe(other)
            if not (one.value and other.value):
                inner = one.value or other.value
                one, other = (replace(each, value=inner and general(inner)) for each in (one, other))
        if isinstance(one, List) and isinstance(other, List) and one.is_tuple == other.is_tuple:
            site = self._merged(one.site, other.site)
            one, other = replace(one, site=site), replace(other, site=site)
        if isinstance(one, tuple) and isinstance(other, tuple) and len(one) == len(other):
            return tuple(map(self._common, one, other))
        if _has_parts(one) and type(one) is type(other):
            return type(one)(*map(self._common, vars(one).values(), vars(other).values()))
        raise _ConflictError

    def common(self, first: Value, *others: Value) -> Value:
        """Their prototype, or `CONFLICT`."""
        if CONFLICT in (first, *others):
            return CONFLICT
        try:
            for other in others:
                first = self._common(first, other)
        except _ConflictError:
            return CONFLICT
        return first
