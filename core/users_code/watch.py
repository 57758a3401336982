"""Noticing, within microseconds, that some variables have changed; and putting them back."""

import types
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import chain
from operator import call, is_
from typing import Any

import numpy as np

from wearlab.core.arrays import Array

_QUICK_ITEMS, _QUICK_BYTES = 1000, 64_000  # of a container and an array, which some microseconds compare
_UNSET = object()


@dataclass
class Variables:
    """Places whose contents can change."""

    names: list[tuple[Any, str]] = field(default_factory=list)  # each in a class, or in a dict of globals
    cells: list[types.CellType] = field(default_factory=list)  # of closures
    containers: list[list[Any] | dict[Any, Any]] = field(default_factory=list)
    arrays: list[Array] = field(default_factory=list)


def _namespace(owner: Any) -> Mapping[str, Any]:
    return vars(owner) if isinstance(owner, type) else owner


def _contents(cells: Iterable[types.CellType]) -> list[Any]:
    return [cell.cell_contents for cell in cells]


class Watch:
    """It leaves out large containers and arrays, so that it can be asked at each step of an environment."""

    def __init__(self, variables: Variables) -> None:
        self._getters = [_namespace(owner).get for owner, _ in variables.names]
        self._names, self._cells = [name for _, name in variables.names], variables.cells
        self._views = [
            each.values() if isinstance(each, dict) else each
            for each in variables.containers
            if len(each) <= _QUICK_ITEMS
        ]
        self._arrays = [each for each in variables.arrays if each.nbytes <= _QUICK_BYTES]
        self._held, self._sizes = list(self._objects()), self._sizes_and_bytes()

    def _objects(self) -> Iterable[Any]:
        return chain(map(call, self._getters, self._names), _contents(self._cells), *self._views)

    def _sizes_and_bytes(self) -> list[int | bytes]:
        return [*map(len, self._views), *map(np.ndarray.tobytes, self._arrays)]

    def has_changed(self) -> bool:
        """Also if a name is given an equal value again."""
        return not all(map(is_, self._objects(), self._held)) or self._sizes_and_bytes() != self._sizes


class Saved:
    """The present values of some variables."""

    def __init__(self, variables: Variables) -> None:
        self._variables = variables
        self._names = [(owner, name, _namespace(owner).get(name, _UNSET)) for owner, name in variables.names]
        self._cells = list(zip(variables.cells, _contents(variables.cells), strict=True))
        self._containers = [(each, each.copy()) for each in variables.containers]
        self._arrays = [(each, each.copy()) for each in variables.arrays if each.flags.writeable]

    @contextmanager
    def in_force(self) -> Iterator[None]:
        """Within `with`, the variables have these values again."""
        present = Saved(self._variables)
        self.restore()
        try:
            yield
        finally:
            present.restore()

    def restore(self) -> None:
        for owner, name, value in self._names:
            if value is _UNSET or _namespace(owner).get(name) is value:
                continue
            if isinstance(owner, type):
                setattr(owner, name, value)
            else:
                owner[name] = value
        for cell, value in self._cells:
            cell.cell_contents = value
        for container, before in self._containers:
            if isinstance(container, dict):
                container.update(before)
                for key in container.keys() - set(before):
                    del container[key]
            else:
                container[:] = before
        for array, numbers in self._arrays:
            if array.tobytes() != numbers.tobytes():  # it may be mapped to a file
                np.copyto(array, numbers)
