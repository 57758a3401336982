"""A loop over the answers to a step's last question, compiled with the step inside it.

Most runs of a long listing differ from the one before only in that answer. The loop does for them what
`rows._list_row` does, and adds a leaf to the last one if they lead to the same state. It returns at the first
run that asks a further question or fails, and leaves that to the shared code.
"""

from functools import lru_cache, partial
from typing import NoReturn

import numpy as np

from wearlab.core.steps.compiled.program import Program, attempt_part
from wearlab.core.steps.compiler.flow import count, when
from wearlab.core.steps.compiler.handwritten import QUESTION, Memory, defined, give, shifted
from wearlab.core.steps.compiler.linking import MachineCode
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
from wearlab.core.steps.listing.rows import PROJECTIONS
from wearlab.core.steps.listing.walk import WALK

Digits = tuple[tuple[float, float, int], ...]  # for each number of the state: `low`, `per_step` and `stride`
_KEPT = 8  # loops: a step's and its stages', for a few models in turn


def _at(walk: Memory, name: str, place: Word) -> Memory:
    """Each length is a power of two. Masking by it shows LLVM that no other field is touched."""
    return walk[name][place & whole(WALK[name].shape[0] - 1)]


def _write_answer(chance: Word, *_: Word) -> None:
    walk = Memory(chance, WALK)
    position = walk["position"].read()
    hand_over_if(position >= walk["known"].read())
    walk["position"].add(1)
    give(_at(walk, "answers", position).read())


class _Loop:
    """What it adds to is kept on the stack, and copied to the walk as it ends."""

    def __init__(self, program: Program, part: int, digits: Digits, walk: Memory, first_sum: Word) -> None:
        self._part, self._digits, self._walk, self._rate = part, digits, walk, program.own.discount_per_time
        self._depth, self._tallies = walk["known"].read() - 1, len(program.own.layout.tallies)
        self._question, self._walks_sums = _at(walk, "questions", self._depth), _at(walk, "sums", first_sum)
        self._after, self._amounts = Memory.new(float, len(digits)), Memory.new(float, self._tallies)
        self._width = 1 + self._tallies + len(PROJECTIONS) * program.may_draw
        self._sums, self._leaf = Memory.new(float, self._width), Memory.new(walk["leaves"].dtype)
        self._sums.copy_from(self._walks_sums, self._width)
        self._leaf_count, self._is_drawing = Memory.new(int), program.may_draw
        self._leaf_count.write(walk["leaf_count"].read())
        self._leaf.assign(self._last_leaf)
        self._weight, self._held = self._question["weight"].read(), walk["held_action"].read()
        walk["fresh"].write(self._depth + 1)

    @property
    def _last_leaf(self) -> Memory:
        return _at(self._walk, "leaves", self._leaf_count.read() - 1)

    def _project(self, code: Word, weight: Word) -> None:
        mixed, factors = code + 1, np.array(PROJECTIONS, np.uint64).view(np.int64).tolist()
        for number in range(2):
            mixed *= factors[number]
            mixed = (mixed ^ shifted(mixed, -29)) * factors[1 - number]
            self._sums[1 + self._tallies + number].add(weight * shifted(mixed, -40).to(FLOAT) * 2.0**-24)

    def _add_leaf(self, time: Word, weight: Word) -> None:
        walk, leaf, code = self._walk, self._leaf, whole(0)
        for number, (low, per_step, stride) in enumerate(self._digits):
            code += ((self._after[number].read() - low) * per_step + 0.5).to(WHOLE) * stride
        code += self._held
        lost = -call_c("expm1", time * -self._rate) if self._rate else real(0)
        self._sums.add(weight * (lost / self._rate if self._rate else time))
        for number in range(self._tallies):
            self._sums[1 + number].add(weight * self._amounts[number].read())
        if self._is_drawing:
            when(walk["nested"].read() > 0, lambda: self._project(code, weight))
        is_same = leaf["code"].read().equals(code) & leaf["discount"].read().equals(real(1) - lost)
        leaf["weight"].write(select(is_same, leaf["weight"].read(), real(0)) + weight)
        leaf["code"].write(code)
        leaf["discount"].write(real(1) - lost)
        self._leaf_count.add((~is_same).to(WHOLE))
        self._last_leaf.assign(leaf)

    def end(self, place: Word) -> NoReturn:
        """After the answer that stands here."""
        self._walks_sums.copy_from(self._sums, self._width)
        self._walk["leaf_count"].write(self._leaf_count.read())
        self._walk["runs"].add(place - self._question["place"].read())
        self._question["place"].write(place)
        give(real(0))

    def run(self, place: Word) -> None:
        """With the answer that stands here."""
        walk, notes = self._walk, self._walk["note_count"].read()
        _at(walk, "answers", self._depth).write(_at(walk, "values", place).read())
        for name in ("position", "hashed", "key", "route") if self._is_drawing else ("position",):
            walk[name].write(whole(0))
        room = walk["before"], walk["action"], self._after, self._amounts, walk
        has_failed, time = attempt_part(self._part, walk["stage"].read(), *room)

        def undo() -> None:
            walk["note_count"].write(notes)
            self.end(place - 1)

        when(has_failed | ~walk["trouble"].read().equals(0), undo)
        self._add_leaf(time, self._weight * _at(walk, "chances", place).read())


def _write_loop(
    program: Program, part: int, digits: Digits, address: Word, room: Word, first_sum: Word
) -> None:
    """After a leaf: the further usual answers to its last question, as far as there is `room` for leaves."""
    walk = Memory(address, WALK)
    question = _at(walk, "questions", walk["known"].read() - 1)
    last, spare = question["place"].read(), room - walk["leaf_count"].read()
    left = question["first_rare"].read() - last - 1
    most = select(left < spare, left, spare)
    is_usual = (walk["known"].read() > 0) & walk["is_rare"].read().equals(0)
    hand_over_if(~(is_usual & question["is_draw"].read().equals(0) & (most > 1)))
    loop = _Loop(program, part, digits, walk, first_sum)
    count(most, lambda turn: loop.run(last + 1 + turn))
    loop.end(last + most)


@lru_cache(maxsize=_KEPT)
def last_answers(program: Program, part: int, digits: Digits) -> MachineCode:
    """For a part that is compiled, of a model without real-valued fields."""
    parameters = {"walk": ADDRESS, "room": WHOLE, "first_sum": WHOLE}
    loop = defined(partial(_write_loop, program, part, digits), parameters, own="walk")
    return program.fused(loop, defined(_write_answer, QUESTION))
