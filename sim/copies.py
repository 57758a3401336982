"""Independent copies of a plant that are stepped from outside: what environments ask of either engine."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from wearlab.core.arrays import Array, Floats, Ints
from wearlab.core.errors import WearlabError
from wearlab.core.spaces.observations import Grid
from wearlab.sim import states
from wearlab.sim.meter import Meter
from wearlab.sim.runs import RESTART, SKIP
from wearlab.sim.states import State
from wearlab.systems.loading import load
from wearlab.systems.scenario import Scenario

SEEDS = 2**63  # the bound of those drawn from a generator


class Copies(ABC):
    """Copies may have scenarios of their own, of one system. `which` is always an array of their numbers."""

    def __init__(self, plant: Scenario, size: int, shown: Grid | None) -> None:
        self.size, self.shown = size, shown  # the grid that scales observations, if not each scenario's own
        self.plants, self.owners = [plant], np.zeros(size, dtype=np.int64)
        self.meter: Meter | None = None

    @abstractmethod
    def _step(self, actions: Ints) -> tuple[Array, Floats]: ...

    @abstractmethod
    def _tallied_step(self, actions: Ints) -> tuple[Array, Floats, Floats]:
        """With the step's own tallies, by copy."""

    @abstractmethod
    def observations(self) -> Floats:
        """In natural units, as of the last step."""

    @abstractmethod
    def _read(self, which: Ints, names: tuple[str, ...]) -> State: ...

    @abstractmethod
    def _write(self, which: Ints, state: State) -> None: ...

    @abstractmethod
    def _adopt_plants(self, rng: np.random.Generator) -> None:
        """`plants` and `owners` have changed."""

    @abstractmethod
    def reseed(self, which: Ints, seed: int) -> None:
        """Give them new random streams."""

    def step(self, actions: Ints) -> tuple[Array, Floats]:
        """Scaled observations; and rows of reward, duration and discount. Also takes RESTART and SKIP.

        Under a meter, a copy restarts only when the meter has ended its episode.
        """
        if self.meter is None:
            return self._step(actions)
        actions = actions.copy()
        firsts = actions.reshape(self.size, -1)[:, 0]
        restarting = firsts == RESTART
        firsts[restarting & ~self.meter.ended] = SKIP
        scaled, outcome, tallies = self._tallied_step(actions)
        self.meter.ended &= ~restarting
        self.meter.record(firsts >= 0, tallies, outcome)
        return scaled, outcome

    def step_on(self, actions: Ints) -> tuple[Array, Floats]:
        """As `step`, but a copy that reaches its end then starts again."""
        scaled, outcome = self.step(actions)
        has_ended = self.plants[0].cost_criterion.has_end and not outcome[2].all()
        return self.restart(outcome[2] == 0) if has_ended else scaled, outcome

    def restart(self, which: Array | slice = slice(None)) -> Array:
        """`which` may also be a mask. Returns the scaled observations of all."""
        actions = np.full((self.size, *self.plants[0].space.action_set.shape), SKIP)
        actions[which] = RESTART
        return self.step(actions)[0]

    def look(self) -> Array:
        return self.restart(slice(0))

    def plant_of(self, copy: int) -> Scenario:
        return self.plants[int(self.owners[copy])]

    def discount_rate(self, copy: int) -> float:
        return self.plant_of(copy).discount_per_time

    def masks(self) -> Array:
        """By copy: the actions that are allowed now."""
        seen, masks = self.observations(), np.empty((self.size, self.plants[0].space.action_set.width), bool)
        for plant, places in self._by_plant(np.arange(self.size)):
            masks[places] = plant.space.mask(seen[places])
        return masks

    def take_members(
        self, which: Ints, values: Sequence[Mapping[str, float]], rng: np.random.Generator
    ) -> None:
        """Give these copies their plant with those values of some keys. They must then be restarted."""
        by_copy = list(map(self.plant_of, range(self.size)))
        for copy, own in zip(which.tolist(), values, strict=True):
            by_copy[copy] = load(by_copy[copy], **own)
        self.assign(by_copy, rng)

    def _by_plant(self, which: Ints) -> Iterator[tuple[Scenario, Ints]]:
        """Each scenario of these copies, with its places among them."""
        for owner in np.unique(self.owners[which]).tolist():
            yield self.plants[owner], np.flatnonzero(self.owners[which] == owner)

    def set_fields(self, which: Ints, fields: Mapping[str, Any], rng: np.random.Generator) -> None:
        """Change some fields of the present decision, and draw what is hidden from its conditional law."""
        wanted = states.with_fields(self.plants[0], self.observations()[which], fields)
        for plant, places in self._by_plant(which):
            self._write(which[places], states.state_at(plant, wanted[places], rng))

    def start_at(self, observation: Floats, rng: np.random.Generator) -> None:
        """Put all copies at exactly this observation, even between two decisions."""
        observations = np.tile(observation, (self.size, 1))
        self._write(np.arange(self.size), states.state_at(self.plants[0], observations, rng, is_exact=True))

    def draw_future(self, which: Ints, rng: np.random.Generator) -> None:
        """Keep what has happened so far, and let nothing that is to come depend on the old streams."""
        self.reseed(which, int(rng.integers(SEEDS)))
        for plant, places in self._by_plant(which):
            past = self._read(which[places], states.past_attributes(plant))
            self._write(which[places], states.future(plant, past, rng))

    def assign(self, by_copy: Sequence[Scenario], rng: np.random.Generator) -> None:
        """Give each copy a scenario. One whose scenario changes must be restarted."""
        numbers = {plant: number for number, plant in enumerate(dict.fromkeys(by_copy))}
        self.plants, self.owners = list(numbers), np.array([numbers[plant] for plant in by_copy])
        self._adopt_plants(rng)

    def change_plants(self, which: Ints, by_copy: Sequence[Scenario], rng: np.random.Generator) -> None:
        """These go on from their present fields; or from the start, if the new plant has no such decision."""
        seen = self.observations()[which]
        self.assign(by_copy, rng)
        self.restart(which)
        for copy, row in zip(which, seen, strict=True):
            try:
                self._write(np.array([copy]), states.state_at(by_copy[copy], row[None], rng))
            except WearlabError:
                continue
        self.look()
