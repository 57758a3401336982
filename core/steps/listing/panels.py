"""The nodes and panels of a draw, and their weights.

A **panel** is an interval of the law, with a node at both ends and one near its mean. Say that it has the
width W and the chance m, and that a draw within it has the mean u, from the low end, and the variance v. The
inner node lies at c = u + d, where d is a fixed share of v / u. The weights

    at_low = m (v + d (W - u)) / (c W),   at_high = m (v - d u) / ((W - c) W),   at_middle = the rest of m

keep m, u and v, so any parabola is summed exactly, and none is negative. A node's `hazard` is -log P(X > x),
from which chances follow without loss of digits in the tail.
"""

import math
from typing import Any

from wearlab.core.compiling import inlined, not_inlined
from wearlab.core.steps.compiled import laws
from wearlab.core.steps.compiled.laws import law_at
from wearlab.core.steps.listing.walk import (
    MOST_NODES,
    MOST_SUMS,
    MOST_TALLIES,
    TOO_MANY_NODES,
    give_up,
    sums_of,
)

_OFF_CENTRE = 0.236  # of the inner node, within its leeway. Evenly spaced nodes could take stairs for a line
_ROUNDING = 1e-6  # of a number's size, which times the tolerance is still well above rounding
_MINOR = 1e-2  # of the whole cost, or of a count's most in any row: a smaller tally needs no more accuracy
_ABOVE_CUT = 100  # times the noise that comes of cutting off the tails of counts


@not_inlined
def add_node(walk: Any, draw: Any, value: float, mass: float, is_rare: int) -> int:
    number = draw.end_node
    if number == MOST_NODES or sums_of(walk, number + 1) > MOST_SUMS:
        give_up(walk, TOO_MANY_NODES)
    node = walk.nodes[number]
    node.value, node.mass, node.is_rare = value, mass, is_rare
    node.piece, node.hazard = laws.locate(law_at(draw.law), value)
    for place in range(sums_of(walk, number), sums_of(walk, number + 1)):
        walk.sums[place] = 0.0
    draw.end_node += 1
    return int(number)


@not_inlined
def add_sliver(walk: Any, draw: Any, low_node: int, high_node: int, like: Any) -> Any:
    """A panel with no inner node, as around a break. It takes its rarity and its scale from another."""
    if draw.end_panel == MOST_NODES:
        give_up(walk, TOO_MANY_NODES)
    low, high, panel = walk.nodes[low_node], walk.nodes[high_node], walk.panels[draw.end_panel]
    panel.low, panel.middle, panel.high, panel.parent, panel.is_split = low_node, low_node, high_node, -1, 0
    panel.is_rare, panel.scale, panel.sought = like.is_rare, like.scale, 0.0
    panel.first_scan = panel.end_scan = 0
    within = max(-math.expm1(low.hazard - high.hazard), 0.0)
    panel.mass = panel.scale * math.exp(draw.hazard - low.hazard) * within / draw.mass
    panel.at_low, panel.at_middle, panel.at_high = panel.mass / 2, 0.0, panel.mass / 2
    draw.end_panel += 1
    return panel


@not_inlined
def add_panel(walk: Any, draw: Any, low_node: int, high_node: int, like: Any) -> Any:
    panel = add_sliver(walk, draw, low_node, high_node, like)
    low, high = walk.nodes[low_node], walk.nodes[high_node]
    width, (mean, variance) = high.value - low.value, laws.moments_between(law_at(draw.law), low, high)
    variance = min(max(variance, 0.0), mean * (width - mean))
    shift = _OFF_CENTRE * variance / mean
    inner = mean + shift
    if low.value < low.value + inner < high.value:
        panel.at_low = panel.mass * (variance + shift * (width - mean)) / (inner * width)
        panel.at_high = panel.mass * (variance - shift * mean) / ((width - inner) * width)
        panel.at_middle = max(panel.mass - panel.at_low - panel.at_high, 0.0)
        panel.middle = add_node(walk, draw, low.value + inner, panel.mass, panel.is_rare)
    return panel


@not_inlined
def split_at_node(walk: Any, draw: Any, place: int, node: int) -> None:
    panel = walk.panels[place]
    panel.is_split = 1
    add_panel(walk, draw, panel.low, node, panel).parent = place
    add_panel(walk, draw, node, panel.high, panel).parent = place


@inlined
def at(walk: Any, node: int, number: int) -> float:
    """g_number(node): one of the expected sums of the rest of the step, if the draw gives this node."""
    return float(walk.sums[sums_of(walk, node) + number])


@inlined
def scales_of(walk: Any) -> int:
    """Where the innermost draw's scales of error begin, in `walk.allowed`."""
    return int(2 * MOST_TALLIES * (walk.nested - 1))


@inlined
def _add_weight(node: Any, weight: float, is_rare: int) -> None:
    if is_rare:
        node.rare_weight += weight
    else:
        node.weight += weight


@not_inlined
def weigh(walk: Any, draw: Any) -> bool:
    """The nodes' weights; and for each number, the scale of its error: how much it varies.

    Returns whether any scale has fallen by half, as it does when a first panel gave its far end too much.
    """
    nodes, has_fallen = walk.nodes, False
    for node in range(draw.first_node, draw.end_node):
        nodes[node].weight, nodes[node].rare_weight = draw.end_panel == draw.first_panel, 0.0
    for place in range(draw.first_panel, draw.end_panel):
        panel = walk.panels[place]
        if not panel.is_split:
            _add_weight(nodes[panel.low], panel.at_low, panel.is_rare)
            _add_weight(nodes[panel.middle], panel.at_middle, panel.is_rare)
            _add_weight(nodes[panel.high], panel.at_high, panel.is_rare)
    cost = 0.0
    for number in range(walk.width):
        mean = varied = 0.0
        for node in range(draw.first_node, draw.end_node):
            mean += nodes[node].weight * at(walk, node, number)
        for node in range(draw.first_node, draw.end_node):
            away = abs(at(walk, node, number) - mean)
            varied += nodes[node].weight * (away + at(walk, node, walk.width + number))
        walk.variations[number] = varied + _ROUNDING * abs(mean)
        cost += abs(mean) * (1 <= number <= walk.cost_count)
    for number in range(walk.width):
        scale, cut_off = walk.variations[number], 1.0
        if 1 <= number <= walk.tally_count:
            cut_off = walk.cut_off[number - 1]
            scale += _MINOR * (cost if number <= walk.cost_count else walk.largest_counts[number - 1])
        scale += _ABOVE_CUT * walk.cut * cut_off / walk.tolerance * (number > 0)
        has_fallen |= 2 * scale < walk.allowed[scales_of(walk) + number]
        walk.allowed[scales_of(walk) + number] = scale
    return has_fallen
