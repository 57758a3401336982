"""What the SimPy processes share: streams of draws, the pause at each decision, tallies, the trace."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Iterator
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np
import simpy

from wearlab.core.arrays import Floats
from wearlab.systems import catalog
from wearlab.systems.scenario import Scenario

Events = Generator[simpy.Event, Any, None]
Sample = Callable[[np.random.Generator, int], Floats]
Record = Callable[[dict[str, Any]], None]
Rule = Callable[[tuple[float, ...]], int]
Kind = TypeVar("Kind", bound=Scenario)

RELAXATION_LIVES = 10  # of the machine, after which its cycle no longer shows where it began
_DRAWS_AT_ONCE = 512  # NumPy's cost per call is that of some hundred draws


def _draws(sample: Sample, rng: np.random.Generator) -> Iterator[float]:
    while True:
        yield from sample(rng, _DRAWS_AT_ONCE).tolist()


class Process(ABC, Generic[Kind]):
    """One plant in SimPy. It stands still at each decision until `step` brings the action."""

    traced: ClassVar[tuple[str, ...]]  # the attributes in each row of a trace
    event_tallies: ClassVar[tuple[str, ...]] = ()  # the tallies that count events, which may be rare

    def __init__(self, plant: Kind, seed: np.random.SeedSequence, record: Record | None = None) -> None:
        self.plant, self.record, self._seed = plant, record, seed
        self.tally = dict.fromkeys(plant.tallies, 0.0)
        self.weight = 1.0  # what a cost at the start of this step counts for, under discounting
        self.auxiliary = self.stream(np.random.Generator.random)
        self._prices = list(plant.prices.values())
        self._action: simpy.Event | None = None
        self._unasked = 0
        self.prepare()

    @staticmethod
    @abstractmethod
    def relaxation_time(plant: Kind) -> float:
        """Roughly how many decisions the plant takes to forget its start state."""

    @staticmethod
    def events_per_decision(plant: Kind) -> float:
        """Roughly, where they can be many."""
        return 1.0

    @abstractmethod
    def prepare(self) -> None:
        """Open a stream for each source of chance."""

    @abstractmethod
    def machine(self) -> Events:
        """The machine's life from the start state. It yields `self.decision()` to get an action."""

    @abstractmethod
    def observe(self) -> tuple[float, ...]: ...

    def stream(self, sample: Sample) -> Callable[[], float]:
        return _draws(sample, np.random.default_rng(self._seed.spawn(1)[0])).__next__

    def note(self, event: str) -> None:
        if self.record:
            self.record(
                {"time": self.env.now, "event": event, **{name: getattr(self, name) for name in self.traced}}
            )

    def decision(self) -> simpy.Event:
        """An event whose value is the action. One that is already over lets the machine go on at once."""
        if self._unasked:
            self._unasked -= 1
            return self._answers[self._rule(self.observe())]
        self._action = self.env.event()
        return self._action

    def restart(self) -> None:
        self.env, self.weight = simpy.Environment(), 1.0
        self._answers = [self.env.timeout(0, action) for action in range(len(self.plant.space.actions))]
        self.env.run()
        self.env.process(self.machine())
        self._run()

    def _run(self) -> None:
        self._action, step = None, self.env.step
        while self._action is None:
            step()

    def step(self, action: int) -> float:
        """Go on to the next decision, and return the time that takes."""
        assert self._action is not None
        began = self.env.now
        self._action.succeed(action)
        self._run()
        return self.env.now - began

    def follow(self, rule: Rule, decisions: int) -> float:
        """Make some decisions by a rule, without standing still at each. Returns the time they take."""
        self._rule, self._unasked = rule, decisions - 1
        return self.step(rule(self.observe()))

    @property
    def cost(self) -> float:
        """Of all that is in the tallies."""
        return sum(price * self.tally[name] for name, price in self._prices)

    def clear(self) -> None:
        for name in self.tally:
            self.tally[name] = 0.0


def process_class(plant: Scenario) -> type[Process[Any]]:
    found: type[Process[Any]] = catalog.part("wearlab.sim.processes", plant.system).Plant
    return found


def start_process(
    plant: Scenario, seed: np.random.SeedSequence, record: Record | None = None
) -> Process[Any]:
    process = process_class(plant)(plant, seed, record)
    process.restart()
    process.clear()
    return process
