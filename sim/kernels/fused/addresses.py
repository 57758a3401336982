"""The addresses that a fused loop reads. They are not in its code, which so serves many policies."""

import numpy as np

from wearlab.core.arrays import Array
from wearlab.core.steps.compiler.handwritten import Memory
from wearlab.core.steps.compiler.linking import MachineCode
from wearlab.core.steps.compiler.words import ADDRESS, WHOLE, Word, load

BLOCK = "block"  # the loop's parameter that points to them. The first is that of the code itself


class Addresses:
    def __init__(self) -> None:
        self.listed: list[int] = []

    def word(self, address: int, kind: str = WHOLE) -> Word:
        self.listed.append(address)
        return load(kind, Word(ADDRESS, f"%{BLOCK}"), len(self.listed), is_constant=True)

    def memory(self, array: Array) -> Memory:
        """The array must outlive the loop's use."""
        return Memory(self.word(array.ctypes.data, ADDRESS), array.dtype)


class FusedLoop:
    """Its `address` is that of its block, and is valid while it lives."""

    def __init__(self, code: MachineCode, addresses: Addresses) -> None:
        self._code, self._block = code, np.array([code.address, *addresses.listed], np.int64)
        self.address = self._block.ctypes.data
