"""Where the rest of a step may jump or bend as a draw varies, from the step's own comparisons.

The step **notes** each number u whose sign or whole part decides anything (see `questions`). That sign or
whole part is the note's outcome. In 50 < x < 52, the notes of the draw x are 50 - x and x - 52. A **break**
is a value of x at which an outcome changes: a root of u(x), or of u(x) less a whole number.

A note is known again at another node by its `key`, a hash of the discrete answers before it and of its place
in the run. If it has another outcome there, a break lies between the two nodes. The first note that differs
is a smooth function over the panel, since all before it agree. So the parabola through its three values finds
that root at once, or in a few rounds, and the panel is split with a node just to each side of it. A panel is
also split at a `TURN`, where the parabola may cross between nodes that agree. One with too many breaks of a
remainder is a `FOLD`; see `folding`.

An inner draw hands its notes on to the node of the draw around it. For each `route`, which is a key that
includes the outcomes of the notes before it, it gives the least and the greatest value, and that at its
median. So 50 < x + y < 52 has breaks in x where the window enters the range of y, is amid it, and leaves it.
"""

import math
from typing import Any

import numpy as np

from wearlab.core.compiling import inlined, not_inlined, simulating
from wearlab.core.pointers import call
from wearlab.core.steps.compiled.laws import law_at
from wearlab.core.steps.compiled.questions import WHOLE_PART
from wearlab.core.steps.listing.panels import add_node, add_panel, add_sliver, split_at_node
from wearlab.core.steps.listing.walk import (
    MOST_NOTES,
    TOO_MANY_NODES,
    give_up,
    walk_at,
)

NONE, BREAK, TURN, FOLD = range(4)  # what is found in a panel
_BOUND = 2  # added to the kind of a least or greatest value, which is not smooth
_MIXER = 0x2545F4914F6CDD1D
_ROUTED_WHOLES = 8.0  # whole parts that have routes of their own; all larger ones share one
_NOISE, _NOISE_OF_MEAN = 1e-12, 1e-40  # of a draw and of its law's mean: a smaller note is rounding
_STRAIGHT = 1e-3  # of a note's change over a panel: the bend up to which its periods count as equal
_FEWEST_FOLDED = 16  # periods
_SMALL_WHOLE = 64  # whole parts so near zero are the ones that a step singles out, and are never folded
_FOLDED_PERIOD = 3e-5  # the most chance of one; a part of that is the error where folding begins
_FOLDED_WIDTH = 0.05  # of a panel's place. Its mean then stands for it to 0.02%, even in a square
_NEAR = 0.25  # of a panel's width: a turn so far beyond an end may really lie within
_SLIVER, _MOST_SLIVER = 1e-10, 1e-6  # from a break to each of its nodes: of its place, and of the panel
_LAST_DIGIT = 4e-16
_LEAST_TURN, _NARROWEST_TURN = 1e-13, 1e-6  # a panel's mass, and its width over its place


@inlined
def _mixed(key: int, number: int) -> int:
    key = (key ^ number) * _MIXER + 1
    return key ^ (key >> 31)


@inlined
def _outcome(kind: int, value: float) -> float:
    if kind & 1 == WHOLE_PART:
        return float(np.floor(value))
    return 1.0 if value > 0 else -1.0 if value < 0 else 0.0


@inlined
def _add_note(walk: Any, key: int, route: int, kind: int, value: float) -> None:
    if walk.note_count == MOST_NOTES:
        give_up(walk, TOO_MANY_NODES)
    note = walk.notes[walk.note_count]
    note.key, note.route, note.kind, note.value = key, route, kind, value
    walk.note_count += 1


@simulating
def take_note(address: int, kind: int, value: float) -> float:
    """Keep a note of the step's, unless it precedes the run's first new answer and so is kept already."""
    walk = walk_at(address)
    if not walk.nested:
        return 0.0
    while walk.hashed < walk.position:
        answer = 0 if walk.questions[walk.hashed].is_draw else int(walk.answers[walk.hashed] * 1024)
        walk.key, walk.route = _mixed(walk.key, 4 * answer + 2), _mixed(walk.route, 4 * answer + 2)
        walk.hashed += 1
    walk.key, walk.route = _mixed(walk.key, kind), _mixed(walk.route, kind)
    if abs(value) < math.inf:
        if walk.position >= max(walk.fresh, walk.draws[0].question + 1):
            _add_note(walk, walk.key, walk.route, kind, value)
        outcome = min(max(_outcome(kind, value), -_ROUTED_WHOLES), _ROUTED_WHOLES)
        walk.route = _mixed(walk.route, int(outcome))
    return 0.0


@not_inlined
def _find(walk: Any, first: int, end: int, likely: int, key: int) -> int:
    """The place of the note with this key, or -1. The search begins where it is likely to be."""
    for _ in range(end - first):
        likely = likely if first <= likely < end else first
        if walk.notes[likely].key == key:
            return likely
        likely += 1
    return -1


@simulating
def hand_on(address: int) -> float:
    """Replace the notes of the draw that has just ended by the few that the draw around it needs."""
    walk = walk_at(address)
    draw = walk.draws[walk.nested]
    notes, first, likely = walk.notes, walk.note_count, 0
    for number in range(draw.first_node, draw.end_node):
        node = walk.nodes[number]
        for place in range(node.first_note, node.first_note if node.is_rare else node.end_note):
            route, kind, value = notes[place].route, notes[place].kind, notes[place].value
            likely = _find(walk, first, walk.note_count, likely + 3, route)
            if likely < 0:
                likely = walk.note_count
                for which in range(3):  # the least, the greatest, and that at the median
                    _add_note(walk, route + which, route + which, kind, value if which < 2 else math.nan)
            least, greatest = notes[likely], notes[likely + 1]
            least.value, greatest.value = min(least.value, value), max(greatest.value, value)
            if number == draw.first_node:  # which is the median
                notes[likely + 2].value = value
    end, varies = draw.first_note, False
    for place in range(first, walk.note_count):
        which, note = (place - first) % 3, notes[place]
        if which == 0:
            varies = note.value != notes[place + 1].value
        if note.value == note.value and (varies or which == 0):
            kept, end = notes[end], end + 1
            kept.key, kept.route, kept.value = note.key, note.route, note.value
            kept.kind = note.kind | (_BOUND if varies and which < 2 else 0)
    walk.note_count = end
    return 0.0


@inlined
def _root(near: float, far: float, at_near: float, at_far: float, curve: float) -> float:
    """The root between two points of the parabola through them with `curve` as its leading coefficient."""
    bow = curve * (far - near) * (far - near)
    slope = at_far - at_near - bow
    square = math.sqrt(max(slope * slope - 4 * bow * at_near, 0.0))
    share = -2 * at_near / (slope + (square if at_far > at_near else -square))
    return near + (far - near) * (share if 0 <= share <= 1 else at_near / (at_near - at_far))


@inlined
def _turn(kind: int, places: Any, values: Any, curve: float) -> float:
    """Where a note that has one outcome at all three nodes may have another; or NaN."""
    (low, middle, high), (at_low, at_middle, at_high) = places, values
    slope = (at_high - at_low) / (high - low) + curve * (2 * middle - low - high)
    turn = middle - slope / (2 * curve)
    level = np.floor(at_middle) + (curve < 0) if kind == WHOLE_PART else 0.0
    way = 1.0 if curve > 0 else -1.0
    nearest = min(way * (at_low - level), way * (at_middle - level), way * (at_high - level))
    if (
        nearest > 0
        and low < turn < high
        and way * (at_middle + slope * (turn - middle) / 2 - level) < nearest / 2
    ):
        return float(turn)
    reach = _NEAR * (high - low)
    is_close = 0 < nearest < abs(curve) * reach * reach and low - reach < turn < high + reach
    return float(middle) if is_close else math.nan


@inlined
def _find_break(walk: Any, draw: Any, panel: Any) -> tuple[int, float, float]:
    """What is found. With a `BREAK`, its place and a name for it; a `TURN`'s place; a `FOLD`'s period,
    and the bend of its note.

    Where a straight note has too many whole parts to go through, one period stands for the whole panel. The
    slowest straight note counts then, since a day's hours repeat within a week but not the other way round.
    """
    notes, low, middle, high = (
        walk.notes,
        walk.nodes[panel.low],
        walk.nodes[panel.middle],
        walk.nodes[panel.high],
    )
    found, where, name, fewest = NONE, 0.0, 0.0, math.inf
    width, before, after = high.value - low.value, middle.value - low.value, high.value - middle.value
    noise = _NOISE * middle.value + _NOISE_OF_MEAN * law_at(draw.law).mean
    mass, may_fold, left, right = panel.mass * draw.share, False, low.first_note - 1, high.first_note - 1
    for place in range(middle.first_note, middle.end_note):
        kind, at_middle = notes[place].kind, notes[place].value
        left = _find(walk, low.first_note, low.end_note, left + 1, notes[place].key)
        right = _find(walk, high.first_note, high.end_note, right + 1, notes[place].key)
        at_low = notes[left].value if left >= 0 else at_middle
        at_high = notes[right].value if right >= 0 else at_middle
        if max(abs(at_low), abs(at_middle), abs(at_high)) <= noise * (kind & 1 != WHOLE_PART):
            continue
        has_all = left >= 0 and right >= 0
        curve = ((at_high - at_middle) / after - (at_middle - at_low) / before) / width if has_all else 0.0
        own = _outcome(kind, at_middle)
        goes_left = _outcome(kind, at_low) != own
        if not goes_left and _outcome(kind, at_high) == own:
            may_turn = kind < _BOUND and mass > _LEAST_TURN and width > _NARROWEST_TURN * high.value
            if found == NONE and may_turn and abs(curve) * width * width > noise:
                where = _turn(
                    kind, (low.value, middle.value, high.value), (at_low, at_middle, at_high), curve
                )
                found = TURN if where == where else NONE
            continue
        periods = abs(at_high - at_low) if kind & 1 == WHOLE_PART else 0.0
        is_straight = has_all and abs(curve) * width * width < _STRAIGHT * abs(at_high - at_low)
        if found in (NONE, TURN) or (is_straight and periods < fewest):
            other, at_other = (low.value, at_low) if goes_left else (high.value, at_high)
            level = own + (at_other > at_middle) if kind & 1 == WHOLE_PART else 0.0
            if found in (NONE, TURN):
                may_fold = periods >= _FEWEST_FOLDED and mass <= min(walk.folded, _FOLDED_PERIOD * periods)
            found, name, fewest = BREAK, (notes[place].key & 0xFFFFF) + 1.5 + level, periods
            where = _root(middle.value, other, at_middle - level, at_other - level, curve)
            if may_fold and periods >= _FEWEST_FOLDED:  # halved until it is straight and narrow enough
                is_fit = is_straight and width <= _FOLDED_WIDTH * low.value
                is_fit &= min(at_low, at_high) > _SMALL_WHOLE or max(at_low, at_high) < -_SMALL_WHOLE
                found, where = FOLD, width / periods * is_fit
                name = -curve * width * width / (at_high - at_low)
            walk.used_periods |= periods >= _FEWEST_FOLDED
            if panel.is_rare and periods > 1:
                return NONE, 0.0, 0.0
        if not may_fold:
            break
    return found, where, name


@inlined
def _split_around(walk: Any, draw: Any, panel: Any, where: float, name: float) -> None:
    """Split a panel at a break, with a node just to each side of it and a sliver between them."""
    low, high, below, above = walk.nodes[panel.low].value, walk.nodes[panel.high].value, panel.low, panel.high
    gap = max(min(_SLIVER * where, _MOST_SLIVER * (high - low)), _LAST_DIGIT * where)
    panel.is_split = 1
    if where - gap > low:
        below = add_node(walk, draw, where - gap, panel.mass, panel.is_rare)
        add_panel(walk, draw, panel.low, below, panel).sought = name
    if where + gap < high:
        above = add_node(walk, draw, where + gap, panel.mass, panel.is_rare)
        add_panel(walk, draw, above, panel.high, panel).sought = name
    add_sliver(walk, draw, below, above, panel)


@simulating
def split_at_break(address: int, place: int) -> float:
    """Split or fold this panel of the innermost draw, if its notes show a reason to."""
    walk = walk_at(address)
    draw, panel = walk.draws[walk.nested - 1], walk.panels[place]
    found, where, name = _find_break(walk, draw, panel)
    if found == BREAK and name != panel.sought:  # after a miss it is halved, so that the search must end
        _split_around(walk, draw, panel, where, name)
    elif found == FOLD and where > 0:
        if call(walk.fold, (address, place, where, name))[0]:
            raise ValueError
    elif found != NONE:
        node = panel.middle
        if found == TURN and where != walk.nodes[node].value:
            node = add_node(walk, draw, where, panel.mass, panel.is_rare)
        split_at_node(walk, draw, place, node)
    return 0.0
