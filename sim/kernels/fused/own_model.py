"""The decisions of a fused loop, which are those of `own_model.step` within `loops.run`."""

from functools import partial
from typing import Any

import numpy as np

from wearlab.core.steps.compiled.program import attempt_part, program_of
from wearlab.core.steps.compiler.flow import count, when
from wearlab.core.steps.compiler.handwritten import QUESTION, Memory, defined, give
from wearlab.core.steps.compiler.words import (
    ADDRESS,
    FLOAT,
    WHOLE,
    Word,
    call_c,
    hand_over_if,
    real,
    select,
    whole,
)
from wearlab.core.steps.own_step import ALLOWS, ENDS, LONGEST_INSTANT, STEP
from wearlab.sim.kernels.fused import chance, policy
from wearlab.sim.kernels.fused.addresses import BLOCK, Addresses, FusedLoop
from wearlab.sim.kernels.own_chance import DRAWING
from wearlab.sim.runs import FAINTEST_DISCOUNT, ROULETTE_WEIGHT
from wearlab.systems.own_model.model import Model

_MOST_NUMBERS = 256  # in the state, the action and the tallies. With more, the step itself takes all the time


class _Decision:
    """It works on the stack, and writes to the machine only once nothing can be left to the shared loop."""

    def __init__(self, plant: Model, packed: Any, machine: Memory, addresses: Addresses) -> None:
        self._layout, self._rate, self._machine = plant.own_step.layout, plant.discount_per_time, machine
        self._grid, self._addresses, self._drawing = plant.grid, addresses, Memory.new(DRAWING)
        self._drawing["note"].write(whole(0))
        for name in ("ask", "draw", "guides"):
            self._drawing[name].write(addresses.word(getattr(packed, name)))
        self._numbers, self._tallies = len(self._layout.spans), len(self._layout.tallies)
        self._state, self._after = (Memory.new(float, self._numbers) for _ in range(2))
        self._amounts, self._totals = (Memory.new(float, self._tallies) for _ in range(2))
        self._action = Memory.new(np.int64, len(self._layout.entries))
        self._cost, self._time, self._weight = (Memory.new(float) for _ in range(3))
        self._streams = {name: Memory.new(machine[name].dtype) for name in ("events", "auxiliary")}

    def _tally(self, place: int) -> Memory:
        return self._machine["tally"]["parts"][place]["amount"]

    def _call(self, part: int, stage: Word) -> Word:
        room = self._state, self._action, self._after, self._amounts, self._drawing
        has_failed, result = attempt_part(part, stage, *room)
        hand_over_if(has_failed)
        return result

    def _leave_if_over(self, decisions_made: int) -> None:
        if self._layout.ends_after:
            hand_over_if(self._machine["values"][self._numbers].read() < 1 + decisions_made)
        if self._layout.has.ends:
            hand_over_if(~self._call(ENDS, whole(ENDS)).equals(0))

    def _weight_before(self) -> Word:
        return self._machine["weight"].read() if self._rate else real(1)

    def _begin(self) -> None:
        self._state.copy_from(self._machine["values"], self._numbers)
        for name, stream in self._streams.items():
            stream.assign(self._machine[name])
        for place in range(self._tallies):
            self._totals[place].write(self._tally(place).read())
        self._cost.write(real(0))
        self._time.write(real(0))
        self._weight.write(self._weight_before())

    def _run_part(self, part: int, stage: Word) -> None:
        self._time.add(self._call(part, stage))
        self._state.copy_from(self._after, self._numbers)
        cost = real(0)
        for place in range(self._tallies):
            self._totals[place].add(self._weight.read() * self._amounts[place].read())
            cost = cost + self._amounts[place].read() if place < len(self._layout.costs) else cost
        self._cost.add(cost)

    def _play_roulette(self) -> None:
        survives = chance.uniform(self._streams["auxiliary"]) * ROULETTE_WEIGHT < self._weight.read()
        hand_over_if(~survives)
        self._weight.write(real(ROULETTE_WEIGHT))

    def _discount(self) -> Word:
        """The weight. Returns the present value of the step's time."""
        factor = call_c("exp", self._time.read() * -self._rate)
        hand_over_if(factor < FAINTEST_DISCOUNT)
        self._weight.write(self._weight.read() * factor)
        when(self._weight.read() < ROULETTE_WEIGHT, self._play_roulette)
        return (real(1) - factor) / self._rate

    def _commit(self, span: Word) -> None:
        machine, layout = self._machine, self._layout
        tally, weight = machine["tally"], self._weight_before()
        machine["values"].copy_from(self._state, self._numbers)
        machine["events"].assign(self._streams["events"])
        for place in range(self._tallies):
            self._tally(place).write(self._totals[place].read())
        if layout.has.allows:
            self._tally(self._tallies + 1).add(weight)
        if layout.ends_after:
            machine["values"][self._numbers].add(-1)
        instant = select(self._time.read().equals(0), machine["instant"].read() + 1, whole(0))
        machine["instant"].write(whole(0) if layout.has_end else instant)
        machine["decisions"].add(1)
        tally["cost"].add(weight * self._cost.read())
        tally["time"].add(weight * span)
        if self._rate or layout.has_end:
            tally["episodes"].add((whole(1) - machine["under_way"].read()).to(FLOAT))
            machine["under_way"].write(whole(1))
            machine["weight"].write(self._weight.read())
            machine["auxiliary"].assign(self._streams["auxiliary"])

    def write(self, rule: Any, quota: Word) -> None:
        machine = self._machine
        hand_over_if((machine["decisions"].read() >= quota) & machine["under_way"].read().equals(0))
        hand_over_if(machine["instant"].read() > LONGEST_INSTANT)
        self._begin()
        self._leave_if_over(0)
        policy.write_action(rule, machine["values"], self._grid, self._action, self._addresses)
        if self._layout.has.allows:
            hand_over_if(self._call(ALLOWS, whole(ALLOWS)).equals(0))
        chance.branch(self._streams["events"], self._drawing["stream"])
        self._run_part(STEP, whole(STEP))
        count(whole(self._layout.stages), partial(self._run_part, 0))
        self._leave_if_over(1)
        self._commit(self._discount() if self._rate else self._time.read())


def fused_loop(plant: Model, packed: Any, record: np.dtype[Any], rule: Any) -> FusedLoop | None:
    """See `Kernel.fuse`. None where a belief or plain Python would take most of the time anyway."""
    program, layout = program_of(plant.own_step), plant.own_step.layout
    is_large = len(layout.spans) + len(layout.entries) + len(layout.tallies) > _MOST_NUMBERS
    if program.is_slow or layout.hiding or is_large or not policy.is_table(rule):
        return None

    addresses = Addresses()

    def write_loop(address: Word, most: Word, quota: Word, _: Word) -> None:
        machine = Memory(address, record)
        count(most, lambda _: _Decision(plant, packed, machine, addresses).write(rule, quota))
        give(real(0))

    loop = defined(
        write_loop, {"machine": ADDRESS, "most": WHOLE, "quota": WHOLE, BLOCK: ADDRESS}, own="machine"
    )
    return FusedLoop(program.fused(loop, defined(chance.write_answer, QUESTION)), addresses)
