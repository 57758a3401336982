"""Copies on the compiled kernel that are each another member of a family, and often get a new one."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from wearlab.core.arrays import Array, Floats, Ints
from wearlab.core.errors import ScenarioError
from wearlab.core.spaces.observations import Grid
from wearlab.sim.compiled_copies import CompiledCopies
from wearlab.sim.interface import KERNELS
from wearlab.sim.kernels.members import MemberPacker, loops
from wearlab.systems.loading import load
from wearlab.systems.scenario import Scenario


class MemberCopies(CompiledCopies):
    """`plants` has one member, which stands for all. A copy's own is made only if it is asked for."""

    def __init__(self, plant: Scenario, size: int, seed: int, shown: Grid | None = None) -> None:
        super().__init__(plant, size, seed, shown)
        self._values: list[Mapping[str, float]] = [{}] * size
        self._members: dict[int, Scenario] = {}
        self._pack_all()

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | dict.fromkeys(("_packer", "_parameters", "_table"))

    def _pack_all(self) -> None:
        super()._pack_all()
        plant = self.plants[0]
        kernel, self._members = KERNELS[plant.system], {}
        self._packer = (kernel.member_packer or MemberPacker)(plant, kernel.pack)
        self._table = np.zeros((self.size, loops.words_of(self.packed)), np.int64)
        self._parameters = [self.packed] * self.size
        loops.store(self.packed, self._table, 0, self.packed)
        self._table[1:] = self._table[0]
        for copy, values in enumerate(self._values):
            if values:
                self._pack_member(copy, values)

    def _pack_member(self, copy: int, values: Mapping[str, float]) -> None:
        parameters = self._packer.pack(copy, values)
        if parameters is not self._parameters[copy]:
            if not loops.store(self.packed, self._table, copy, parameters):
                raise ScenarioError(
                    f"The member with {values} is simulated in another way than the rest. Narrow the ranges."
                )
            self._parameters[copy] = parameters
        self._values[copy] = values
        self._members.pop(copy, None)

    def take_members(
        self, which: Ints, values: Sequence[Mapping[str, float]], rng: np.random.Generator
    ) -> None:
        for copy, own in zip(which.tolist(), values, strict=True):
            self._pack_member(copy, own)
        for name in self._block_sources:  # which were drawn from the former member's laws
            self.machines[name]["left"][which] = 0

    def plant_of(self, copy: int) -> Scenario:
        if copy not in self._members:
            self._members[copy] = load(self.plants[0], **self._values[copy])
        return self._members[copy]

    def discount_rate(self, copy: int) -> float:
        return float(self._parameters[copy].discount_per_time)

    def _by_plant(self, which: Ints) -> Iterator[tuple[Scenario, Ints]]:
        return ((self.plant_of(copy), np.array([place])) for place, copy in enumerate(which.tolist()))

    def masks(self) -> Array:
        space = self.plants[0].space
        if not space.masks:
            return space.mask(self._seen)
        if not (space.masks.is_listed and KERNELS[space.system].allows):
            return super().masks()
        allowed, actions = np.empty((self.size, space.action_set.count), bool), space.action_set.listed()
        loops.fill_allowed(self.packed, self._table, self.machines, np.ascontiguousarray(actions), allowed)
        return space.masks.by_entry(allowed | ~allowed.any(axis=1, keepdims=True))

    def _step(self, actions: Ints) -> tuple[Array, Floats]:
        scaled, outcome = np.empty(self._seen.shape, dtype=np.float32), np.empty((3, self.size))
        ((_, (example, scaling)),) = self._stretches
        loops.advance(example, self._table, self.machines, actions, self._seen, scaling, scaled, outcome)
        return scaled, outcome
