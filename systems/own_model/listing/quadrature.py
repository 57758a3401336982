"""Summing over `chance.draw`, where what follows may bend or jump anywhere.

The law is cut into panels. Each has a node at both ends and one near its mean, weighted so that its mass,
mean and variance are kept. At each node, the rest of the step is walked and summed up in a few numbers: the
time, the tallies, two projections of the whole-number fields, and the real-valued ones. A panel is split for
as long as those are not smooth within it. Each split at a jump halves the mass that is in doubt.
"""

import math
from typing import Any

from wearlab.core.compiling import inlined, outlined, simulating
from wearlab.systems.own_model.compiled import laws
from wearlab.systems.own_model.compiled.laws import law_at, row
from wearlab.systems.own_model.listing.walk import (
    MOST_ANSWERS,
    MOST_NESTED,
    MOST_NODES,
    MOST_TALLIES,
    SUMS,
    TOO_MANY_DRAWS,
    TOO_MANY_OUTCOMES,
    give_up,
    open_sums,
    walk_at,
)

_INSET = 1e-10  # of the mass, at each end, so that no node lies on a bound
_LAST_HAZARD = 28.0  # beyond the lowest value; the chance that is left out there is below 1e-12
_OFF_CENTRE = 0.236  # of the inner node, within its leeway. Evenly spaced nodes could take stairs for a line
_ROUNDED_MOMENTS = (
    1e-10  # a panel's mass times its squared width, below which its moments are lost to rounding
)
_WHOLE = 0.5  # a panel with more of the mass is always split
_RARE = 1e-4  # of a number's range; down to this, an event is resolved relative to its own chance
_ROUNDING = 1e-6  # of a number's size, which times the tolerance is still well above rounding
_WIDEST = 2.0  # cells of a real-valued field that a panel may span
_SLIGHT = 10  # times the tolerance: the mass of a panel that may span more
_RESCALE_EVERY = 4  # rounds

_residual_within = inlined(laws.residual_within)


@outlined
def _add_node(walk: Any, draw: Any, value: float, mass: float) -> int:
    """With the first two moments of what the law has left beyond it."""
    law, number = law_at(draw.law), draw.end_node
    node, times, hazards = walk.nodes[number], row(law, laws.TIMES), row(law, laws.HAZARDS)
    node.value, node.hazard, node.mass = value, laws.hazard_at(law, value), mass
    knot = min(laws.count_up_to(times, value), law.size - 1)
    width, rise = max(times[knot] - value, 0.0), max(hazards[knot] - node.hazard, 0.0)
    first, second = _residual_within(rise, width)
    mean, left = row(law, laws.RESIDUAL)[knot], math.exp(-rise)
    node.residual = first + left * mean
    node.square = second + left * (row(law, laws.RESIDUAL_SQUARE)[knot] + 2 * width * mean)
    sums = 2 * walk.width * (number + 1)
    for place in range(sums, sums + 2 * walk.width):
        walk.sums[place] = 0.0
    draw.end_node += 1
    return int(number)


@outlined
def _add_panel(walk: Any, draw: Any, low_node: int, high_node: int, parent: int) -> None:
    low, high, panel = walk.nodes[low_node], walk.nodes[high_node], walk.panels[draw.end_panel]
    width, within = high.value - low.value, -math.expm1(low.hazard - high.hazard)
    mean, variance = width / 2, width * width / 12
    if within * width * width > _ROUNDED_MOMENTS * low.square:
        mean = (low.residual - (1 - within) * (width + high.residual)) / within
        square = low.square - (1 - within) * (width * (width + 2 * high.residual) + high.square)
        variance = square / within - mean * mean
    elif within > 0:  # by Simpson's rule
        lower_half = -math.expm1(low.hazard - laws.hazard_at(law_at(draw.law), low.value + mean)) / within
        mean = width * (5 - 4 * lower_half) / 6
    panel.low, panel.high, panel.parent, panel.is_split = low_node, high_node, parent, 0
    panel.mass = math.exp(walk.nodes[draw.first_node].hazard - low.hazard) * within / draw.mass
    inner, at_low, at_high = 0.0, 0.0, 0.0
    if width > 0:
        mean = min(max(mean, _INSET * width), (1 - _INSET) * width)
        variance = min(max(variance, 0.0), mean * (width - mean))
        shift = _OFF_CENTRE * variance / mean
        inner = mean + shift
        at_low = (variance + shift * (width - mean)) / (inner * width)
        at_high = (variance - shift * mean) / ((width - inner) * width)
    panel.at_low, panel.at_high = panel.mass * at_low, panel.mass * at_high
    panel.at_middle = panel.mass * max(1 - at_low - at_high, 0.0)
    panel.middle = _add_node(walk, draw, low.value + inner, panel.mass)
    draw.end_panel += 1


@inlined
def _list_atoms(walk: Any, start: int, law: Any, above: float, below: float) -> int:
    first, last, shift = laws.atoms_between(law, above, below)
    values, from_on = row(law, laws.VALUES), row(law, laws.FROM_ON)
    if last <= first:
        raise ValueError
    if start + last - first > MOST_ANSWERS:
        give_up(walk, TOO_MANY_OUTCOMES)
    for atom in range(first, last):
        walk.values[start + atom - first] = values[atom] + shift
        walk.chances[start + atom - first] = (from_on[atom] - from_on[atom + 1]) / (
            from_on[first] - from_on[last]
        )
    return start + last - first


@inlined
def _has_room(walk: Any, draw: Any) -> bool:
    return bool(draw.end_node + 3 < MOST_NODES and 2 * walk.width * (draw.end_node + 4) <= SUMS)


@simulating
def begin_draw(address: int, subject: int, above: float, below: float) -> float:
    """Returns the end of the question's answers. A continuous law has one at a time."""
    walk, law = walk_at(address), law_at(subject)
    question = walk.questions[walk.known]
    if law.kind >= laws.GEOMETRIC:
        return float(_list_atoms(walk, question.start, law, above, below))
    lowest, highest = laws.hazard_at(law, above), laws.hazard_at(law, below)
    if not (lowest < highest and lowest < math.inf):
        raise ValueError
    if walk.nested == MOST_NESTED:
        give_up(walk, TOO_MANY_DRAWS)
    draw = walk.draws[walk.nested]
    draw.first_node, draw.first_panel, draw.share = 0, 0, 1.0
    if walk.nested:
        outer = walk.draws[walk.nested - 1]
        draw.first_node, draw.first_panel = outer.end_node, outer.end_panel
        draw.share = outer.share * walk.nodes[outer.node].mass
    draw.law, draw.question, draw.rounds = subject, walk.known, 0
    draw.node = draw.end_node = draw.first_node
    draw.unjudged = draw.end_panel = draw.first_panel
    if not _has_room(walk, draw):
        give_up(walk, TOO_MANY_DRAWS)
    rise = min(highest - lowest, _LAST_HAZARD)
    inset = _INSET * min(rise, 1.0)
    low = _add_node(walk, draw, min(max(laws.time_at(law, lowest + inset), above), below), walk.coarsest)
    high = _add_node(
        walk, draw, min(max(laws.time_at(law, lowest + rise - inset), above), below), walk.tolerance
    )
    draw.mass = -math.expm1(walk.nodes[low].hazard - walk.nodes[high].hazard)
    if draw.mass > 0:
        _add_panel(walk, draw, low, high, -1)
    else:  # the two bounds are one, but for rounding
        draw.end_node = low + 1
    walk.nodes[low].first_leaf = walk.leaf_count
    walk.values[question.start], walk.chances[question.start] = walk.nodes[low].value, 1.0
    question.is_draw, walk.weight, walk.used_quadrature = 1, 1.0, 1
    walk.nested += 1
    return float(question.start + 1)


@inlined
def _at(walk: Any, node: int, number: int) -> float:
    """One of the numbers that sum up the rest of the step. After these come the scales of their errors."""
    return float(walk.sums[2 * walk.width * (node + 1) + number])


@outlined
def _weigh(walk: Any, draw: Any) -> None:
    """The nodes' weights; and for each number, the scale of its error: how much it varies."""
    nodes = walk.nodes
    for node in range(draw.first_node, draw.end_node):
        nodes[node].weight = draw.end_panel == draw.first_panel
    for place in range(draw.first_panel, draw.end_panel):
        panel = walk.panels[place]
        if not panel.is_split:
            nodes[panel.low].weight += panel.at_low
            nodes[panel.middle].weight += panel.at_middle
            nodes[panel.high].weight += panel.at_high
    for number in range(walk.width):
        mean = varied = farthest = 0.0
        for node in range(draw.first_node, draw.end_node):
            mean += nodes[node].weight * _at(walk, node, number)
        for node in range(draw.first_node, draw.end_node):
            away = abs(_at(walk, node, number) - mean)
            varied += nodes[node].weight * (away + _at(walk, node, walk.width + number))
            farthest = max(farthest, away)
        scale = varied + _RARE * min(farthest, varied / _RARE**2) + _ROUNDING * abs(mean)
        walk.allowed[2 * MOST_TALLIES * (walk.nested - 1) + number] = scale


@inlined
def _integral(walk: Any, panel: Any, number: int) -> float:
    ends = panel.at_low * _at(walk, panel.low, number) + panel.at_high * _at(walk, panel.high, number)
    return float(ends + panel.at_middle * _at(walk, panel.middle, number))


@outlined
def _needs_split(walk: Any, draw: Any, place: int) -> bool:
    """Not if each number is straight within it, or if the split of its parent has changed next to nothing."""
    panel, nodes = walk.panels[place], walk.nodes
    low, middle, high = nodes[panel.low].value, nodes[panel.middle].value, nodes[panel.high].value
    if not low < middle < high:
        return False
    if panel.parent < 0 or panel.mass > _WHOLE or panel.mass * draw.share > walk.coarsest:
        return True
    for number in range(walk.width - walk.real_count, walk.width):
        is_wide = abs(_at(walk, panel.high, number) - _at(walk, panel.low, number)) > _WIDEST
        if is_wide and panel.mass * draw.share > _SLIGHT * walk.tolerance:
            return True
    parent = walk.panels[panel.parent]
    sibling = walk.panels[place + 1 if panel.low == parent.low else place - 1]
    tolerance, along = walk.tolerance / math.sqrt(draw.share), (middle - low) / (high - low)
    for number in range(walk.width):
        allowed = tolerance * walk.allowed[2 * MOST_TALLIES * (walk.nested - 1) + number]
        straight = (1 - along) * _at(walk, panel.low, number) + along * _at(walk, panel.high, number)
        gain = (
            _integral(walk, panel, number)
            + _integral(walk, sibling, number)
            - _integral(walk, parent, number)
        )
        if min(panel.mass * abs(_at(walk, panel.middle, number) - straight), abs(gain)) > allowed:
            return True
    return False


@inlined
def _refine(walk: Any, draw: Any) -> None:
    if draw.rounds % _RESCALE_EVERY == 1:
        _weigh(walk, draw)
    first, draw.unjudged, draw.rounds = draw.unjudged, draw.end_panel, draw.rounds + 1
    if draw.end_node - draw.first_node > walk.most_nodes:
        return
    for place in range(first, draw.unjudged):
        panel = walk.panels[place]
        if _has_room(walk, draw) and _needs_split(walk, draw, place):
            panel.is_split = 1
            _add_panel(walk, draw, panel.low, panel.middle, place)
            _add_panel(walk, draw, panel.middle, panel.high, place)


@inlined
def _finish(walk: Any, draw: Any) -> None:
    """Give the leaves their weights, and add the sums to those around the draw."""
    _weigh(walk, draw)
    walk.nested -= 1
    sums, before = open_sums(walk), walk.questions[draw.question].weight
    for place in range(draw.first_node, draw.end_node):
        node = walk.nodes[place]
        for leaf in range(node.first_leaf, node.end_leaf):
            walk.leaves[leaf].weight *= before * node.weight
        for number in range(walk.width):
            walk.sums[sums + number] += before * node.weight * _at(walk, place, number)
    for number in range(walk.width):
        walk.sums[sums + walk.width + number] += (
            before * walk.allowed[2 * MOST_TALLIES * walk.nested + number]
        )


@simulating
def next_node(address: int) -> float:
    """Move the innermost draw on. Returns zero if it has been summed."""
    walk = walk_at(address)
    draw = walk.draws[walk.nested - 1]
    walk.nodes[draw.node].end_leaf = walk.leaf_count
    draw.node += 1
    if draw.node == draw.end_node:
        _refine(walk, draw)
    if draw.node == draw.end_node:
        _finish(walk, draw)
        return 0.0
    walk.nodes[draw.node].first_leaf = walk.leaf_count
    walk.answers[draw.question], walk.weight = walk.nodes[draw.node].value, 1.0
    return 1.0
