"""A walk through the tree of one step's outcomes.

The step is run again and again. Each run is given the answers of the `script`, and the first possible answer
to any further question. Afterwards the last question that has another answer moves on to it.
"""

import math
from typing import Any

import numpy as np

from wearlab.core import size_limits
from wearlab.core.compiling import inlined, outlined, simulating
from wearlab.core.pointers import address_of, call, floats_at, record_at
from wearlab.systems.own_model.chance import BINOMIAL, CHOICE, DRAW, FLIP, POISSON
from wearlab.systems.own_model.compiled.questions import CHANCE, is_valid

MOST_REALS, MOST_TALLIES, MOST_NESTED, MOST_ATOMS = 6, 256, 6, 1 << 16
_MOST_QUESTIONS, MOST_ANSWERS = 1 << 16, 1 << 20  # on one path
MOST_LEAVES, MOST_NODES, _MOST_SUMS = 1 << 21, 1 << 16, 1 << 22
_TAIL = 1e-12  # of the likeliest count's chance; what lies beyond goes to the last count that is listed
_NEGLIGIBLE, _LONG_PATH = (
    1e-15,
    24,
)  # a path so unlikely and so long is in a loop, and follows one answer only
_GOLDEN = (math.sqrt(5) - 1) / 2  # whose multiples are spread evenly over [0, 1)
# Why a walk has stopped, apart from a fault in the model.
NO_TROUBLE, TOO_MANY_OUTCOMES, TOO_MANY_DRAWS, NEEDS_GRID = range(4)


def _fields(kind: str, names: str, *shape: int) -> list[Any]:
    return [(name, kind, shape) for name in names.split()]


# A question has the answers from `start` to `end`, and stands at `place`. `weight` is the path's before it.
# If it `holds_counts`, these answers are still those of a count of this `kind`, `first` and `second`.
_QUESTION = np.dtype(
    [*_fields("i8", "start end place is_draw holds_counts kind"), *_fields("f8", "weight first second")]
)
# A draw from a continuous law. Its nodes and panels are those from the first to the end ones; see
# `quadrature`.
_DRAW = np.dtype(
    [
        *_fields("i8", "law question first_node end_node node first_panel unjudged end_panel rounds"),
        *_fields("f8", "share mass"),
    ]
)
_NODE = np.dtype(
    [*_fields("f8", "value hazard residual square weight mass"), *_fields("i8", "first_leaf end_leaf")]
)
_PANEL = np.dtype(
    [*_fields("i8", "low middle high parent is_split"), *_fields("f8", "mass at_low at_middle at_high")]
)
# A number of the state. Its digit in a state's code counts steps from `low`, or is a point of its `REAL`.
NUMBER = np.dtype([("low", "f8"), ("step", "f8"), ("per_step", "f8"), ("size", "i8"), ("stride", "i8")])
_REAL = np.dtype(
    [
        *_fields("i8", "place stride cells atoms most_atoms digit"),
        *_fields("f8", "low span"),
        ("atom_values", "f8", (MOST_ATOMS,)),
        ("atom_keys", "i8", (2 * MOST_ATOMS,)),
        ("atom_numbers", "i4", (2 * MOST_ATOMS,)),
    ]
)
_LEAF = np.dtype([("code", "i8"), ("weight", "f8"), ("discount", "f8")])
WALK = np.dtype(
    [
        *CHANCE,
        *_fields("i8", "part in_python keys stage"),
        # The addresses of what only models with laws or real-valued fields need to have compiled.
        *_fields("i8", "begin_draw next_node place_reals"),
        *_fields("i8", "number_count real_count tally_count width nested leaf_count runs trouble"),
        *_fields("i8", "most_nodes may_use_grid used_grid used_quadrature"),
        *_fields("f8", "weight discount_per_time tolerance coarsest"),
        *_fields("f8", "before after spare", size_limits.MODEL_NUMBERS),
        ("action", "i8", (size_limits.MODEL_NUMBERS,)),
        *_fields("f8", "tallies spare_tallies", MOST_TALLIES),
        ("numbers", NUMBER, (size_limits.MODEL_NUMBERS,)),
        ("reals", _REAL, (MOST_REALS,)),
        ("questions", _QUESTION, (_MOST_QUESTIONS,)),
        ("answers", "f8", (_MOST_QUESTIONS,)),
        *_fields("f8", "values chances", MOST_ANSWERS),
        ("draws", _DRAW, (MOST_NESTED,)),
        ("nodes", _NODE, (MOST_NODES,)),
        ("panels", _PANEL, (MOST_NODES,)),
        ("allowed", "f8", (MOST_NESTED * 2 * MOST_TALLIES,)),
        ("sums", "f8", (_MOST_SUMS,)),
        ("leaves", _LEAF, (MOST_LEAVES,)),
        ("positions", "f8", (2 * MOST_LEAVES,)),
    ]
)
walk_at = record_at(WALK)
SUMS = _MOST_SUMS


@inlined
def give_up(walk: Any, trouble: int) -> None:
    walk.trouble = trouble
    raise ValueError


@inlined
def _next_chance(kind: int, first: float, second: float, count: float) -> float:
    """Over that of this count."""
    if kind == POISSON:
        return first / (count + 1)
    return (first - count) / (count + 1) * second / (1 - second)


@outlined
def _counts(walk: Any, start: int, kind: int, first: float, second: float) -> int:
    """Poisson or binomial answers, outward from the likeliest. Returns their end."""
    values, chances = walk.values, walk.chances
    likeliest = np.floor(first if kind == POISSON else (first + 1) * second)
    most = second if kind == POISSON else first
    count, chance = likeliest, 1.0
    while count > 0 and chance > _TAIL and likeliest - count < MOST_ANSWERS:
        count -= 1
        chance /= _next_chance(kind, first, second, count)
    end, total = start, 0.0
    while count <= likeliest or chance > _TAIL:
        if end == start or count <= most:
            if end == MOST_ANSWERS:
                give_up(walk, TOO_MANY_OUTCOMES)
            values[end], chances[end], end = min(count, most), 0.0, end + 1
        if count >= most and end == start + 1:
            chances[start] = 1.0
            return end
        chances[end - 1] += chance
        total += chance
        chance *= _next_chance(kind, first, second, count)
        count += 1
    for place in range(start, end):
        chances[place] /= total
    return end


@inlined
def _choices(walk: Any, start: int, kind: int, subject: int, first: float) -> int:
    row, count = floats_at(subject, int(first)), 2 if kind == FLIP else int(first)
    if start + count > MOST_ANSWERS:
        give_up(walk, TOO_MANY_OUTCOMES)
    end, total = start, 0.0
    for answer in range(count):
        chance = row[answer] if kind == CHOICE else first if answer else 1 - first
        if chance > 0:
            walk.values[end], walk.chances[end], end, total = answer, chance, end + 1, total + chance
    for place in range(start, end):
        walk.chances[place] /= total
    return end


@inlined
def _keep_one(walk: Any, start: int, end: int) -> None:
    """As if drawn, so that a loop which ends by chance does end."""
    left, place = walk.known * _GOLDEN % 1, start
    while place < end - 1 and left > walk.chances[place]:
        left, place = left - walk.chances[place], place + 1
    walk.values[start], walk.chances[start] = walk.values[place], 1.0


@inlined
def _list_answers(walk: Any, start: int, kind: int, subject: int, first: float, second: float) -> int:
    """Returns their end."""
    question = walk.questions[walk.known]
    question.holds_counts = walk.questions[walk.known + 1].holds_counts = 0
    if kind == DRAW:
        has_failed, last = call(walk.begin_draw, (address_of(walk), subject, first, second))
        if has_failed:
            raise ValueError
        return int(last)
    if kind == BINOMIAL and not 0 < second < 1:
        walk.values[start], walk.chances[start] = first * (second >= 1), 1.0
        return start + 1
    if kind == BINOMIAL or kind == POISSON:  # noqa: SIM109, which compiles more slowly
        end = _counts(walk, start, kind, first, second)
        question.holds_counts, question.kind, question.first, question.second = 1, kind, first, second
        return end
    return _choices(walk, start, kind, subject, first)


@simulating
def ask(address: int, kind: int, subject: int, first: float, second: float) -> float:
    walk = walk_at(address)
    depth = walk.known
    if not is_valid(kind, subject, first, second):
        raise ValueError
    start = walk.questions[depth - 1].end if depth else 0
    if depth == _MOST_QUESTIONS - 1 or start == MOST_ANSWERS:
        give_up(walk, TOO_MANY_OUTCOMES)
    question = walk.questions[depth]
    is_repeated = question.kind == kind and question.first == first and question.second == second
    is_listed = is_repeated and question.holds_counts and question.start == start
    question.start, question.place, question.weight, question.is_draw = start, start, walk.weight, 0
    end = question.end if is_listed else _list_answers(walk, start, kind, subject, first, second)
    if depth >= _LONG_PATH and walk.weight < _NEGLIGIBLE:
        _keep_one(walk, start, end)
        end, question.holds_counts = start + 1, 0
    question.end = end
    walk.answers[depth] = walk.values[start]
    walk.weight *= walk.chances[start]
    walk.known = walk.position = depth + 1
    return float(walk.answers[depth])


@inlined
def run(walk: Any, part: int, after: Any, tallies: Any) -> tuple[bool, float]:
    """Whether it failed, and its time."""
    walk.position = 0
    given = (walk.stage, walk.keys, address_of(walk.before), address_of(walk.action))
    return call(part, given + (address_of(after), address_of(tallies), address_of(walk)))  # noqa: RUF005


@inlined
def move_on(walk: Any) -> bool:
    """To the next path. False if there is none."""
    while walk.known:
        question = walk.questions[walk.known - 1]
        question.place += 1
        if question.place < question.end:
            walk.answers[walk.known - 1] = walk.values[question.place]
            walk.weight = question.weight * walk.chances[question.place]
            return True
        if question.is_draw and call(walk.next_node, (address_of(walk),))[1]:
            return True
        walk.known -= 1
    return False


@inlined
def open_sums(walk: Any) -> int:
    """Where the sums of the present path begin: those of the innermost draw's node, or the step's."""
    return 2 * walk.width * (walk.draws[walk.nested - 1].node + 1) if walk.nested else 0
