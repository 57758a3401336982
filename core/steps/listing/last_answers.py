"""A loop over the answers to a step's last question, compiled with the step inside it.

Most runs of a long listing differ from the one before only in that answer. The loop does for them what
`rows._list_row` does, and adds a leaf to the last one if they lead to the same state. It returns at the first
run that asks a further question or fails, and leaves that to the shared code.
"""

from functools import lru_cache, partial

import numpy as np

from wearlab.core.steps.compiled.program import Program, call_part
from wearlab.core.steps.compiler.flow import count, when
from wearlab.core.steps.compiler.handwritten import QUESTION, RESULT, Memory, defined, give, shifted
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
    store,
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
    """What it adds to is kept on the stack, and copied to the walk after each run."""

    def __init__(self, program: Program, part: int, digits: Digits, walk: Memory, first_sum: Word) -> None:
        self._part, self._digits, self._walk, self._rate = part, digits, walk, program.own.discount_per_time
        self._depth, self._tallies = walk["known"].read() - 1, len(program.own.layout.tallies)
        self._question, self._walks_sums = _at(walk, "questions", self._depth), _at(walk, "sums", first_sum)
        self._after, self._amounts = Memory.new(float, len(digits)), Memory.new(float, self._tallies)
        self._width = 1 + self._tallies + len(PROJECTIONS) * program.may_draw
        self._sums, self._leaf = Memory.new(float, self._width), Memory.new(walk["leaves"].dtype)
        self._sums.copy_from(self._walks_sums, self._width)
        self._leaf.assign(self._last_leaf)
        walk["fresh"].write(self._depth + 1)

    @property
    def _last_leaf(self) -> Memory:
        return _at(self._walk, "leaves", self._walk["leaf_count"].read() - 1)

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
        code += walk["held_action"].read()
        lost = -call_c("expm1", time * -self._rate) if self._rate else real(0)
        self._sums.add(weight * (lost / self._rate if self._rate else time))
        for number in range(self._tallies):
            self._sums[1 + number].add(weight * self._amounts[number].read())
        if self._width > 1 + self._tallies:
            when(walk["nested"].read() > 0, lambda: self._project(code, weight))
        self._walks_sums.copy_from(self._sums, self._width)
        is_same = leaf["code"].read().equals(code) & leaf["discount"].read().equals(real(1) - lost)
        leaf["weight"].write(select(is_same, leaf["weight"].read(), real(0)) + weight)
        leaf["code"].write(code)
        leaf["discount"].write(real(1) - lost)
        walk["leaf_count"].add((~is_same).to(WHOLE))
        self._last_leaf.assign(leaf)

    def run(self, place: Word) -> None:
        """With the answer that stands here."""
        walk, question = self._walk, self._question
        store(walk["note_count"].read().to(FLOAT), RESULT)
        _at(walk, "answers", self._depth).write(_at(walk, "values", place).read())
        for name in ("position", "hashed", "key", "route"):
            walk[name].write(whole(0))
        room = walk["before"], walk["action"], self._after, self._amounts, walk
        time = call_part(self._part, walk["stage"].read(), *room)
        hand_over_if(~walk["trouble"].read().equals(0))
        self._add_leaf(time, question["weight"].read() * _at(walk, "chances", place).read())
        question["place"].write(place)
        walk["runs"].add(1)


def _write_loop(
    program: Program, part: int, digits: Digits, address: Word, room: Word, first_sum: Word
) -> None:
    """After a leaf: the further usual answers to its last question, while there is `room` for their leaves.

    Whether it fails or not, its result is the count of the notes that stand.
    """
    walk = Memory(address, WALK)
    store(walk["note_count"].read().to(FLOAT), RESULT)
    question = _at(walk, "questions", walk["known"].read() - 1)
    first, spare = question["place"].read() + 1, room - walk["leaf_count"].read()
    left = question["first_rare"].read() - first
    most = select(left < spare, left, spare)
    is_usual = (walk["known"].read() > 0) & walk["is_rare"].read().equals(0)
    hand_over_if(~(is_usual & question["is_draw"].read().equals(0) & (most > 1)))
    loop = _Loop(program, part, digits, walk, first_sum)
    count(most, lambda turn: loop.run(first + turn))
    give(walk["note_count"].read().to(FLOAT))


@lru_cache(maxsize=_KEPT)
def last_answers(program: Program, part: int, digits: Digits) -> MachineCode:
    """For a part that is compiled, of a model without real-valued fields."""
    parameters = {"walk": ADDRESS, "room": WHOLE, "first_sum": WHOLE}
    loop = defined(partial(_write_loop, program, part, digits), parameters, own="walk")
    return program.fused(loop, defined(_write_answer, QUESTION))
