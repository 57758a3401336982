"""What a floor knows of each system, by the system's name."""

from collections.abc import Callable, Iterator
from functools import cache
from typing import Generic, TypeVar

from wearlab.core.errors import WearlabError

Part = TypeVar("Part")


class Registry(Generic[Part]):
    """Each part is loaded when it is first asked for, so that work on one system imports no other."""

    def __init__(self, what: str, refusal: type[WearlabError] = WearlabError) -> None:
        """`what` names the part in the `refusal` for a system that has none."""
        self._what, self._refusal = what, refusal
        self._loaders: dict[str, Callable[[], Part]] = {}

    def enter(self, *systems: str) -> Callable[[Callable[[], Part]], Callable[[], Part]]:
        """A decorator for the function that gives the part of these systems."""

        def entered(load: Callable[[], Part]) -> Callable[[], Part]:
            self._loaders |= dict.fromkeys(systems, cache(load))
            return load

        return entered

    def __iter__(self) -> Iterator[str]:
        return iter(self._loaders)

    def __getitem__(self, system: str) -> Part:
        if system not in self._loaders:
            raise self._refusal(f"The system {system} has no {self._what}.")
        return self._loaders[system]()

    def get(self, system: str) -> Part | None:
        """For a part that a system need not have."""
        return self[system] if system in self._loaders else None
