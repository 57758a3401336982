"""A panel that spans more periods of a remainder than can be gone through.

One period, around the panel's mean, takes all its mass. That is right if the periods are alike, but for a
smooth trend. They are not in int(x) % 7 == 0, or in int(x) == 12345, of which the step notes nothing. So the
panel is first scanned, with a node at the same phase of many of its periods. If a few of those are off the
line between their neighbours, the panel is halved. If many are, it cannot be folded at all.
"""

import math
from typing import Any

from wearlab.core.compiling import inlined, simulating
from wearlab.core.steps.listing.panels import (
    add_node,
    add_panel,
    add_sliver,
    at,
    scales_of,
    split_at_node,
)
from wearlab.core.steps.listing.walk import GOLDEN, UNLIKE_PERIODS, give_up, walk_at

_PHASES = 3  # that take turns, since a window may lie in only a part of its period
_SCANS = (5e3, 3e5)  # for each unit of mass: in any row, and in a thorough one
_FEWEST_SCANS = 12
_MANY = 13  # nodes that are off the line. A jump makes two in each phase, and a window has two jumps
_SMOOTH = 1e-3  # of a number: as far as a trend can be off the line, over so narrow a panel


@inlined
def _scan(walk: Any, draw: Any, panel: Any, period: float, drift: float) -> None:
    """A copy of the panel waits for the nodes. `drift` is the bend of the note, as in a law's table."""
    low, width = walk.nodes[panel.low].value, walk.nodes[panel.high].value - walk.nodes[panel.low].value
    periods, copy = int(width / period), add_sliver(walk, draw, panel.low, panel.high, panel)
    copy.middle, copy.at_low, copy.at_middle = panel.middle, panel.at_low, panel.at_middle
    copy.at_high, copy.first_scan, panel.is_split = panel.at_high, draw.end_node, 1
    count = min(periods, max(int(_SCANS[walk.is_thorough] * panel.mass * draw.share), _FEWEST_SCANS))
    for number in range(count):
        whole = int((number + number * number * GOLDEN % 1) * periods / count)
        share = (whole + (number % _PHASES + draw.end_panel * GOLDEN % 1) / _PHASES) * period / width
        share = 2 * share / (1 + drift + math.sqrt((1 + drift) ** 2 - 4 * drift * share))
        add_node(walk, draw, low + share * width, panel.mass, panel.is_rare)
    copy.end_scan = draw.end_node


@inlined
def _odd_periods(walk: Any, draw: Any, panel: Any) -> int:
    """How many nodes of its scan are off the line, by enough to matter."""
    nodes, found = walk.nodes, 0
    allowed = walk.tolerance / math.sqrt(draw.share) / panel.mass
    for node in range(panel.first_scan, panel.end_scan):
        before = node - _PHASES if node - _PHASES >= panel.first_scan else node + 2 * _PHASES
        after = node + _PHASES if node + _PHASES < panel.end_scan else node - 2 * _PHASES
        along = (nodes[node].value - nodes[before].value) / (nodes[after].value - nodes[before].value)
        is_odd = False
        for number in range(walk.width):
            own, scale = at(walk, node, number), walk.allowed[scales_of(walk) + number]
            off = abs(own - (1 - along) * at(walk, before, number) - along * at(walk, after, number))
            is_odd |= off > _SMOOTH * abs(own) and off > allowed * scale
        found += is_odd
    return found


@inlined
def _fold(walk: Any, draw: Any, panel: Any, period: float) -> None:
    """One period, around the panel's mean, takes all its mass."""
    low, middle, high = walk.nodes[panel.low], walk.nodes[panel.middle], walk.nodes[panel.high]
    moment = panel.at_middle * (middle.value - low.value) + panel.at_high * (high.value - low.value)
    start = min(low.value + max(moment / panel.mass - period / 2, 0.0), high.value - period)
    first = add_node(walk, draw, start, panel.mass, panel.is_rare)
    last = add_node(walk, draw, start + period, panel.mass, panel.is_rare)
    within = -math.expm1(walk.nodes[first].hazard - walk.nodes[last].hazard)
    panel.scale = panel.mass * draw.mass / (math.exp(draw.hazard - walk.nodes[first].hazard) * within)
    panel.is_split = 1
    add_panel(walk, draw, first, last, panel)


@simulating
def fold(address: int, place: int, period: float, drift: float) -> float:
    """Take this panel of the innermost draw one move on: scan it first, and then halve it or fold it."""
    walk = walk_at(address)
    draw, panel = walk.draws[walk.nested - 1], walk.panels[place]
    if not panel.end_scan:
        _scan(walk, draw, panel, period, drift)
        return 0.0
    odd = _odd_periods(walk, draw, panel)
    if odd >= _MANY:
        give_up(walk, UNLIKE_PERIODS)
    if odd:
        split_at_node(walk, draw, place, panel.middle)
    else:
        _fold(walk, draw, panel, period)
    return 0.0
