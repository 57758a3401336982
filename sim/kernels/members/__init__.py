"""A kernel's parameters for one member of a family after another."""

from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

from wearlab.systems.loading import with_numbers

_KEPT = 256  # members, for a family of whole numbers, in which they come again


class MemberPacker:
    """It makes each member's scenario. A system for which that is slow has a packer of its own."""

    def __init__(self, plant: Any, pack: Callable[[Any], Any]) -> None:
        self.plant, self._pack = plant, pack
        self._packed = lru_cache(maxsize=_KEPT)(lambda *items: pack(with_numbers(plant, dict(items))))

    def pack(self, copy: int, values: Mapping[str, float]) -> Any:
        """Of the plant with these values of some keys. They last until that copy's next ones are made."""
        return self._packed(*values.items())
