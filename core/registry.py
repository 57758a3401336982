"""What a floor knows of each system, by the system's name."""

import pkgutil
from collections.abc import Iterator
from typing import Generic, TypeVar, cast

from wearlab.core.errors import WearlabError

Part = TypeVar("Part")


class Registry(Generic[Part]):
    """A part may be imported only when it is first asked for, so that work on one system imports no other."""

    def __init__(self, what: str, refusal: type[WearlabError] = WearlabError) -> None:
        """`what` names the part in the `refusal` for a system that has none."""
        self._what, self._refusal = what, refusal
        self._parts: dict[str, Part | str] = {}

    def enter(self, system: str, part: Part | str) -> None:
        """The part itself; or where it will be found, as in "package.module:name"."""
        self._parts[system] = part

    def __iter__(self) -> Iterator[str]:
        return iter(self._parts)

    def __getitem__(self, system: str) -> Part:
        if system not in self._parts:
            raise self._refusal(f"The system {system} has no {self._what}.")
        if isinstance(place := self._parts[system], str):
            self._parts[system] = pkgutil.resolve_name(place)
        return cast(Part, self._parts[system])

    def get(self, system: str) -> Part | None:
        """For a part that a system need not have."""
        return self[system] if system in self._parts else None
