"""The answers to one question of a step, with their chances."""

import math
from typing import Any

import numpy as np

from wearlab.core.compiling import inlined, not_inlined, simulating
from wearlab.core.pointers import address_of, call, floats_at
from wearlab.core.steps.chance import BINOMIAL, CHOICE, DRAW, FLIP, NEGATIVE_BINOMIAL, POISSON
from wearlab.core.steps.compiled import laws
from wearlab.core.steps.compiled.counts import likeliest_and_most, next_chance
from wearlab.core.steps.compiled.laws import law_at, row
from wearlab.core.steps.compiled.questions import is_valid
from wearlab.core.steps.listing.walk import (
    GOLDEN,
    MOST_ANSWERS,
    MOST_QUESTIONS,
    TOO_MANY_OUTCOMES,
    give_up,
    open_share,
    take_answer,
    walk_at,
)

_COARSEST_CUT = 1e-4  # of a count, however unlikely the nodes above it are
_COARSENING = 100.0  # of a cut at a time, so that paths of like chance can use one list of answers
_NEAR_LIKELIEST = 0.5  # a cut that still has tails, whose doubt then counts
_LOST = 1e-6  # of a sum of chances: a smaller part of it is lost to rounding
# A path with so many answers, and this share of the cut as its chance, is in a loop.
_LONG_PATH, _LOOP_CUT = 24, 1e-3


@inlined
def add_answer(walk: Any, end: int, value: float, chance: float) -> int:
    """Returns the new end."""
    if end >= MOST_ANSWERS:
        give_up(walk, TOO_MANY_OUTCOMES)
    walk.values[end], walk.chances[end] = value, chance
    return end + 1


@inlined
def count_cut(walk: Any) -> float:
    """The chance down to which the present question's counts are listed.

    Only the likeliest is, on a path that is already rare, unless the row is thorough. After unlikely answers
    the cut is coarser, so that it is whole paths whose chance is below the walk's that are rare.
    """
    if walk.is_rare:
        return _COARSEST_CUT if walk.is_thorough else 1.0
    cut, weight = min(walk.cut / open_share(walk), _COARSEST_CUT), walk.weight
    while weight * _COARSENING < 1 and cut < _NEAR_LIKELIEST:
        cut, weight = cut * _COARSENING, weight * _COARSENING
    return float(min(cut, _NEAR_LIKELIEST))


@inlined
def _next_chance(question: Any, count: float) -> float:
    """Over that of this count."""
    return next_chance(question.kind, question.first, question.second, count)


@inlined
def _likeliest_and_most(question: Any) -> tuple[float, float]:
    return likeliest_and_most(question.kind, question.first, question.second)


@not_inlined
def _add_tail(walk: Any, question: Any, end: int, count: float, chance: float, way: float) -> int:
    """The rare counts from this one on, up or down. Unless the row is thorough, the farthest has them all."""
    _, most = _likeliest_and_most(question)
    while chance > walk.reach and count >= 0 and (count <= most or way < 0):
        ratio = _next_chance(question, count) if way > 0 else 0.0
        if way < 0 and count > 0:
            ratio = 1 / _next_chance(question, count - 1)
        if not walk.is_thorough:  # the chances fall at least as fast as they do here
            farthest = count + way * np.floor(math.log(walk.reach / chance) / math.log(ratio))
            return add_answer(walk, end, min(max(farthest, 0.0), most), chance / (1 - ratio))
        end = add_answer(walk, end, min(count, most), chance)
        count, chance = count + way, chance * ratio
    return end


@simulating
def list_counts(address: int) -> float:
    """The values of a count, outward from the likeliest."""
    walk = walk_at(address)
    question = walk.questions[walk.known]
    start, cut, (likeliest, most) = question.start, abs(question.cut), _likeliest_and_most(question)
    count, chance = likeliest, 1.0
    while count > 0 and chance > cut and likeliest - count < MOST_ANSWERS:
        count -= 1
        chance /= _next_chance(question, count)
    below, its_chance = count - 1, chance / _next_chance(question, count - 1) if count > 0 else 0.0
    end, total = start, 0.0
    while count <= likeliest or (chance > cut and cut < 1):
        if end == start or count <= most:
            end = add_answer(walk, end, min(count, most), 0.0)
        walk.chances[end - 1] += chance
        total += chance
        chance *= _next_chance(question, count)
        count += 1
    for place in range(start, end):
        walk.chances[place] /= total
    question.first_rare = end
    if cut < 1:
        end = _add_tail(walk, question, end, count, chance / total, 1.0)
        end = _add_tail(walk, question, end, below, its_chance / total, -1.0)
    question.end = end
    return 0.0


@simulating
def list_choices(address: int, subject: int, first: float, _: float) -> float:
    """Of a flip or a choice."""
    walk = walk_at(address)
    question = walk.questions[walk.known]
    given = floats_at(subject, 2 if question.kind == FLIP else int(first))
    end, total = question.start, 0.0
    for answer in range(len(given)):
        chance = given[answer] if question.kind == CHOICE else first if answer else 1 - first
        if chance > 0:
            end, total = add_answer(walk, end, float(answer), chance), total + chance
    for place in range(question.start, end):
        walk.chances[place] /= total
    question.end = question.first_rare = end
    return 0.0


@simulating
def list_atoms(address: int, subject: int, above: float, below: float) -> float:
    """Of a discrete law. Those beyond the cut are rare. Unless the row is thorough, one has them all."""
    walk, law = walk_at(address), law_at(subject)
    question = walk.questions[walk.known]
    first, last, shift = laws.atoms_between(law, above, below)
    values, chances, from_on = row(law, laws.VALUES), row(law, laws.CHANCES), row(law, laws.FROM_ON)
    if last <= first:
        raise ValueError
    total = from_on[first] - from_on[last]
    if total < _LOST * from_on[first]:  # and so is lost to rounding
        total = 0.0
        for atom in range(first, last):
            total += chances[atom]
    least, low = total * min(count_cut(walk), _LOST), first
    while low < last - 1 and chances[low] < least:
        low += 1
    end, listed, high = question.start, 0.0, low
    while high < last and (high == low or from_on[high] - from_on[last] >= least or chances[high] >= least):
        end = add_answer(walk, end, values[high] + shift, chances[high])
        listed, high = listed + chances[high], high + 1
    for place in range(question.start, end):
        walk.chances[place] /= listed
    question.first_rare = end
    for atom, way in ((high, 1), (low - 1, -1)):
        rest = 0.0
        while first <= atom < last and chances[atom] > walk.reach * total:
            rest, atom = rest + chances[atom], atom + way
            if walk.is_thorough:
                end, rest = add_answer(walk, end, values[atom - way] + shift, rest / total), 0.0
        if rest > 0:
            end = add_answer(walk, end, values[atom - way] + shift, rest / total)
    question.end = end
    return 0.0


@simulating
def keep_one(address: int) -> float:
    """As if drawn, so that a loop which ends by chance does end.

    Where a thorough row's path first comes to this, all the answers follow as rare ones.
    """
    walk = walk_at(address)
    question = walk.questions[walk.known]
    start, count = question.start, question.first_rare - question.start
    left, place = walk.known * GOLDEN % 1, start
    while place < question.first_rare - 1 and left > walk.chances[place]:
        left, place = left - walk.chances[place], place + 1
    kept, earlier = walk.values[place], walk.questions[walk.known - 1]
    question.first_rare = question.end = start + 1
    is_first = walk.known == _LONG_PATH or earlier.weight >= walk.cut * _LOOP_CUT
    if is_first and walk.is_thorough and not walk.is_rare:
        question.end = add_answer(walk, start + count, walk.values[start], walk.chances[start])
    walk.values[start], walk.chances[start], question.cut = kept, 1.0, 0.0
    return 0.0


@inlined
def _list_answers(walk: Any, question: Any, kind: int, subject: int, first: float, second: float) -> None:
    has_trials = kind in (BINOMIAL, NEGATIVE_BINOMIAL)
    is_count = kind == POISSON or (has_trials and 0 < second < 1)
    cut = count_cut(walk) * (1 - 2 * walk.is_thorough) if is_count else 0.0
    is_repeated = question.kind == kind and question.first == first and question.second == second
    if is_count and is_repeated and question.cut == cut:
        return
    question.kind, question.first, question.second, question.cut = kind, first, second, cut
    walk.questions[walk.known + 1].cut = 0.0
    address, given = address_of(walk), (address_of(walk), subject, first, second)
    if is_count:
        has_failed = call(walk.list_counts, (address,))[0]
    elif has_trials:
        has_failed, certain = False, first * (kind == BINOMIAL and second >= 1)
        question.end = question.first_rare = add_answer(walk, question.start, certain, 1.0)
    elif kind > DRAW:
        has_failed = call(walk.begin_named, (address,))[0]
    elif kind != DRAW:
        has_failed = call(walk.list_choices, given)[0]
    else:
        has_failed = call(
            walk.list_atoms if law_at(subject).kind >= laws.GEOMETRIC else walk.begin_draw, given
        )[0]
    if has_failed:
        question.cut = 0.0
        raise ValueError


@simulating
def ask(address: int, kind: int, subject: int, first: float, second: float) -> float:
    walk = walk_at(address)
    depth = walk.known
    if not is_valid(kind, subject, first, second):
        raise ValueError
    if depth == MOST_QUESTIONS - 1:
        give_up(walk, TOO_MANY_OUTCOMES)
    question, start = walk.questions[depth], walk.questions[depth - 1].end if depth else 0
    if question.start != start:
        question.cut = 0.0
    question.start, question.place, question.weight, question.is_draw = start, start, walk.weight, 0
    question.was_rare, question.was_aside = walk.is_rare, walk.is_aside
    _list_answers(walk, question, kind, subject, first, second)
    if not question.is_draw:
        is_loop = depth >= _LONG_PATH and walk.weight < (
            walk.reach if walk.is_aside else walk.cut * _LOOP_CUT
        )
        if is_loop and call(walk.keep_one, (address,))[0]:
            raise ValueError
        take_answer(walk, depth)
    walk.known = walk.position = depth + 1
    return float(walk.answers[depth])
