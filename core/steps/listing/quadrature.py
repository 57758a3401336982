"""Summing over `chance.draw`, where what follows may bend or jump anywhere.

Let g(x) be the expected sums of the rest of the step, if the draw X gives x. It is a row of `walk.width`
numbers (see `sums_of`), found by walking all later answers, further draws among them. The draw is replaced by
**nodes** x_i with weights w_i, so that E g(X) is about the sum of w_i g(x_i).

The nodes come from cutting the law into intervals, its `panels`, with three nodes each. A panel is split at
each of the `breaks` that the step's comparisons show. It is also halved while, for any number j of g,

    mass * |g_j(inner node) - the line between the ends| > tolerance * scale_j / sqrt(share)

unless halving its parent changed the sum by less than that. Here mass is the panel's chance, scale_j is how
much g_j varies, and share is about the chance of the outer draws' nodes. So a panel is judged by what it adds
to each number, and not by its chance alone. A very likely one is halved in any case.

When no panel needs more, some draws are checked. Values are sampled from the law, one from each of some
equally likely strata, and the rest of the step must give there what the panel's three nodes foretell. A jump
that the comparisons do not show, as after a library's function, is then seen from a single value in it.

An exponential draw is first tried with one node; see `holding_times`.

The two outermost panels are rare, and add only to the row's doubt.
"""

import math
from typing import Any

from wearlab.core.compiling import inlined, not_inlined, simulating
from wearlab.core.pointers import address_of, call
from wearlab.core.steps.chance import DRAW, EXPONENTIAL
from wearlab.core.steps.compiled import laws
from wearlab.core.steps.compiled.laws import law_at, row
from wearlab.core.steps.listing import holding_times, named_laws
from wearlab.core.steps.listing.answers import add_answer
from wearlab.core.steps.listing.panels import add_node, add_panel, at, scales_of, split_at_node, weigh
from wearlab.core.steps.listing.walk import (
    COST,
    GOLDEN,
    MISSED_JUMP,
    MOST_NESTED,
    TIME,
    TOO_MANY_DRAWS,
    give_up,
    open_share,
    open_sums,
    walk_at,
)

EARLY_CUT = 100  # times the cut: the chance of the rare panel at the low end
_INSET = 1e-10  # of the mass, at an end with no rare panel, so that no node lies on a bound
_SAME = 1e-6  # of a value: a rare panel that is narrower has nothing new to show
_LEAST_RISE, _TABLE_MARGIN = 27.0, 4.0  # of the hazard, where a law's table ends sooner than it should
_WIDEST = 2.0  # cells of a real-valued field that a panel may span
_SLIGHT = 10  # times the tolerance: the mass of a panel that may span more
_FINEST = 1e-13  # of a panel's place: a narrower one is lost to rounding
_RESCALE_EVERY = 4  # rounds
_FEWEST_CHECKS, _MOST_CHECKS = 16, 8192  # of one draw
_SURPRISE = 30  # times what is allowed in a panel
_MOST_SURPRISES = 12  # rounds of checks that each find more


@inlined
def _stand_at_node(walk: Any, draw: Any) -> None:
    node, question = walk.nodes[draw.node], walk.questions[draw.question]
    node.first_leaf, node.first_note = walk.leaf_count, walk.note_count
    draw.answer = node.value
    if question.kind != DRAW:
        has_failed, draw.answer = call(walk.named_answer, (address_of(walk), draw.question, node.value))
        if has_failed:
            raise ValueError
    walk.answers[draw.question] = draw.answer
    walk.weight, walk.is_aside = 1.0, 0
    walk.is_rare = question.was_rare if question.was_rare else (draw.question + 1) * node.is_rare


@not_inlined
def _value_at(law: Any, hazard: float, above: float, below: float) -> float:
    return min(max(laws.time_at(law, hazard), above), below)


@inlined
def _add_rare_panel(walk: Any, draw: Any, inner: int, value: float, is_below: bool) -> None:
    """From a node out to this value."""
    if abs(value - walk.nodes[inner].value) > _SAME * value and not walk.is_rare:
        like = walk.panels[draw.end_panel]
        like.is_rare, like.scale = 1, 1.0
        outer = add_node(walk, draw, value, walk.reach, like.is_rare)
        low, high = (outer, inner) if is_below else (inner, outer)
        add_panel(walk, draw, low, high, like)


@not_inlined
def _first_panels(walk: Any, draw: Any, above: float, below: float) -> None:
    """A panel on each side of the median, which is the first node; and a rare panel beyond each."""
    law, walk.used_quadrature = law_at(draw.law), 1
    lowest, highest = laws.hazard_at(law, above), laws.hazard_at(law, below)
    if not (lowest < highest and lowest < math.inf):
        raise ValueError
    rise, last = highest - lowest, row(law, laws.HAZARDS)[law.size - 1]
    early = min(rise, 1.0)
    late = min(-math.log(walk.cut), max(last - _TABLE_MARGIN - lowest, _LEAST_RISE))
    earliest = _value_at(law, lowest + walk.reach * early, above, below)
    low = _value_at(law, lowest + EARLY_CUT * walk.cut * early, above, below)
    if low - earliest <= _SAME * low:
        low = earliest = _value_at(law, lowest + _INSET * early, above, below)
    latest = _value_at(law, lowest + min(rise - _INSET * early, -math.log(walk.reach)), above, below)
    high = min(_value_at(law, lowest + late, above, below), latest)
    median = _value_at(law, lowest - math.log1p(math.expm1(-rise) / 2), above, below)
    first, like = draw.first_node, walk.panels[draw.end_panel]
    like.is_rare, like.scale = 0, 1.0
    add_node(walk, draw, median, 0.5, like.is_rare)
    if not low < median < high:  # the two bounds are one, but for rounding
        return
    add_node(walk, draw, low, 0.5, like.is_rare)
    add_node(walk, draw, high, 0.5 if rise < late else _SAME, like.is_rare)
    draw.hazard = walk.nodes[first + 1].hazard
    draw.mass = -math.expm1(draw.hazard - walk.nodes[first + 2].hazard)
    add_panel(walk, draw, first + 1, first, like)
    add_panel(walk, draw, first, first + 2, like)
    _add_rare_panel(walk, draw, first + 1, earliest, earliest < low)
    _add_rare_panel(walk, draw, first + 2, latest, latest < low)


@inlined
def _new_draw(walk: Any, subject: int) -> Any:
    if walk.nested == MOST_NESTED:
        give_up(walk, TOO_MANY_DRAWS)
    draw = walk.draws[walk.nested]
    draw.first_node, draw.first_panel, draw.share = 0, 0, open_share(walk)
    if walk.nested:
        outer = walk.draws[walk.nested - 1]
        draw.first_node, draw.first_panel = outer.end_node, outer.end_panel
    if walk.is_aside:
        draw.share *= walk.weight
    draw.law, draw.question, draw.first_note, draw.first_run = subject, walk.known, walk.note_count, walk.runs
    draw.rounds = draw.surprises = draw.first_check = draw.is_on_trial = 0
    draw.node = draw.end_node = draw.first_node
    draw.unjudged = draw.end_panel = draw.first_panel
    return draw


@inlined
def _enter(walk: Any, draw: Any) -> None:
    """Answer a draw from a continuous law with its first node. `next_node` gives the others in turn."""
    question = walk.questions[draw.question]
    question.is_draw, question.end, walk.nested = 1, question.start, walk.nested + 1
    _stand_at_node(walk, draw)


@simulating
def begin_draw(address: int, subject: int, above: float, below: float) -> float:
    walk = walk_at(address)
    draw = _new_draw(walk, subject)
    _first_panels(walk, draw, above, below)
    _enter(walk, draw)
    return 0.0


@simulating
def begin_named(address: int) -> float:
    walk = walk_at(address)
    question = walk.questions[walk.known]
    if named_laws.is_certain(question):
        value = named_laws.answer_at(walk, question, 1.0)
        question.end = question.first_rare = add_answer(walk, question.start, value, 1.0)
        return 0.0
    draw = _new_draw(walk, named_laws.standard_law(walk, question.kind))
    if question.kind == EXPONENTIAL:
        draw.is_on_trial = 1
        holding_times.add_first_nodes(walk, draw, question.first)
    else:
        _first_panels(walk, draw, 0.0, math.inf)
    _enter(walk, draw)
    return 0.0


@inlined
def _integral(walk: Any, panel: Any, number: int) -> float:
    ends = panel.at_low * at(walk, panel.low, number) + panel.at_high * at(walk, panel.high, number)
    return float(ends + panel.at_middle * at(walk, panel.middle, number))


@inlined
def _is_rough(walk: Any, draw: Any, place: int) -> bool:
    """Whether a panel must be halved: it is too likely, spans too many cells of a grid, or g bends in it."""
    panel, nodes = walk.panels[place], walk.nodes
    if panel.mass * draw.share > walk.coarsest:
        return True
    for number in range(walk.width - walk.real_count, walk.width):
        is_wide = abs(at(walk, panel.high, number) - at(walk, panel.low, number)) > _WIDEST
        if is_wide and panel.mass * draw.share > _SLIGHT * walk.tolerance:
            return True
    low, middle, high = nodes[panel.low].value, nodes[panel.middle].value, nodes[panel.high].value
    tolerance, along = walk.tolerance / math.sqrt(draw.share), (middle - low) / (high - low)
    for number in range(walk.width):
        straight = (1 - along) * at(walk, panel.low, number) + along * at(walk, panel.high, number)
        error = panel.mass * abs(at(walk, panel.middle, number) - straight)
        if panel.parent >= 0:
            parent = walk.panels[panel.parent]
            sibling = walk.panels[place + 1 if panel.low == parent.low else place - 1]
            halves = _integral(walk, panel, number) + _integral(walk, sibling, number)
            error = min(error, abs(halves - _integral(walk, parent, number)))
        if error > tolerance * walk.allowed[scales_of(walk) + number]:
            return True
    return False


@inlined
def _judge(walk: Any, draw: Any, place: int) -> None:
    panel = walk.panels[place]
    low, high = walk.nodes[panel.low].value, walk.nodes[panel.high].value
    if panel.is_split or panel.middle == panel.low or high - low <= _FINEST * high or not panel.mass > 0:
        return
    middle = walk.nodes[panel.middle]
    if middle.end_note > middle.first_note and call(walk.split_at_break, (address_of(walk), place))[0]:
        raise ValueError
    if not (panel.is_split or panel.is_rare) and _is_rough(walk, draw, place):
        split_at_node(walk, draw, place, panel.middle)


@inlined
def _checks_due(walk: Any, draw: Any) -> float:
    """How many sampled values the budget of runs allows, which is charged. The first draws get many."""
    runs_each = (walk.runs - draw.first_run) / (draw.end_node - draw.first_node)
    spare = walk.first_checks + walk.check_rate * walk.runs - draw.checked_runs
    count = max(min(spare / 2 / max(runs_each, 1.0), _MOST_CHECKS), walk.least_checks * draw.share)
    if count < _FEWEST_CHECKS or walk.questions[draw.question].was_rare:
        return 0.0
    draw.first_check, draw.checked_runs = draw.end_node, draw.checked_runs + int(count * runs_each)
    return float(count)


@inlined
def _add_checks(walk: Any, draw: Any) -> None:
    count = _checks_due(walk, draw)
    if not count:
        return
    law, level, taken = law_at(draw.law), walk.runs * GOLDEN % 1 / count, 0
    for place in range(draw.first_panel, draw.end_panel):
        panel = walk.panels[place]
        if panel.is_split or panel.is_rare or panel.middle == panel.low:
            continue
        low, high = walk.nodes[panel.low], walk.nodes[panel.high]
        while level < panel.mass:
            hazard = low.hazard - math.log1p(level / panel.mass * math.expm1(low.hazard - high.hazard))
            value = _value_at(law, hazard, low.value, high.value)
            if low.value < value < high.value:
                walk.nodes[add_node(walk, draw, value, panel.mass, panel.is_rare)].panel = place
            shift = (
                walk.runs + taken * taken
            )  # within the stratum, which is a square so that it has no period
            level += (1 + (shift + 2 * taken + 1) * GOLDEN % 1 - shift * GOLDEN % 1) / count
            taken += 1
        level -= panel.mass


@inlined
def _is_surprise(walk: Any, draw: Any, node: int) -> bool:
    """Whether a sampled value is off its panel's parabola by much, both for that panel and for the draw."""
    panel, nodes = walk.panels[walk.nodes[node].panel], walk.nodes
    low, middle, high = nodes[panel.low].value, nodes[panel.middle].value, nodes[panel.high].value
    mass, value = min(panel.mass, 1 / (draw.end_node - draw.first_check)), nodes[node].value
    for number in range(walk.width):
        at_low, at_middle = at(walk, panel.low, number), at(walk, panel.middle, number)
        rise, later = at_middle - at_low, at(walk, panel.high, number) - at_middle
        curve = (later / (high - middle) - rise / (middle - low)) / (high - low)
        foretold = at_low + (value - low) * (rise / (middle - low) + curve * (value - middle))
        off, scale = abs(at(walk, node, number) - foretold), walk.allowed[scales_of(walk) + number]
        is_large = panel.mass * off > _SURPRISE * walk.tolerance / math.sqrt(draw.share) * scale
        if is_large and off > abs(rise) + abs(later) and mass * off > walk.tolerance * scale:
            return True
    return False


@inlined
def _judge_checks(walk: Any, draw: Any) -> None:
    """Split each panel where a sampled value is a surprise. The other sampled nodes get no weight."""
    end, end_panel = draw.end_node, draw.end_panel
    for node in range(draw.first_check, end):
        place = walk.nodes[node].panel
        if not walk.panels[place].is_split and _is_surprise(walk, draw, node):
            if not walk.least_checks or draw.surprises == _MOST_SURPRISES:
                give_up(walk, MISSED_JUMP)
            split_at_node(walk, draw, place, node)
    draw.surprises += draw.end_panel > end_panel


@simulating
def judge_trial(address: int) -> float:
    """One node stands for all values, if sampled ones bear that out too. Else the draw begins again."""
    walk = walk_at(address)
    draw = walk.draws[walk.nested - 1]
    if holding_times.needs_one_node(walk, draw):
        if not draw.first_check:
            holding_times.add_checks(walk, draw, int(_checks_due(walk, draw)))
        holding_times.weigh(walk, draw)
        return 0.0
    walk.leaf_count, walk.note_count = walk.nodes[draw.first_node].first_leaf, draw.first_note
    draw.node = draw.end_node = draw.first_node
    draw.is_on_trial, draw.first_check, draw.first_run = 0, 0, walk.runs
    _first_panels(walk, draw, 0.0, math.inf)
    return 0.0


@inlined
def _refine(walk: Any, draw: Any) -> None:
    """Once all nodes have been walked, add more. If none is needed, the nodes have their final weights."""
    if draw.first_check:
        end_panel = draw.end_panel
        _judge_checks(walk, draw)
        draw.first_check = 0
        if draw.end_panel == end_panel:
            weigh(walk, draw)
        return
    first, draw.unjudged = draw.unjudged, draw.end_panel
    must_weigh, is_weighed = draw.rounds % _RESCALE_EVERY == 0, False
    draw.rounds += 1
    while draw.node == draw.end_node and not is_weighed:
        if must_weigh:
            first, is_weighed = draw.first_panel if weigh(walk, draw) else first, True
        for place in range(first, draw.unjudged):
            _judge(walk, draw, place)
        first, must_weigh = draw.unjudged, True
    if draw.node == draw.end_node:
        if draw.end_panel > draw.unjudged:  # some have become slivers
            weigh(walk, draw)
        _add_checks(walk, draw)


@inlined
def _finish(walk: Any, draw: Any) -> None:
    """Give the leaves their weights, and add the sums to those around the draw."""
    scales, question = scales_of(walk), walk.questions[draw.question]
    walk.nested -= 1
    sums, before, is_aside = open_sums(walk), question.weight, question.was_aside
    for place in range(draw.first_node, draw.end_node):
        node, cost = walk.nodes[place], 0.0
        for leaf in range(node.first_leaf, node.end_leaf):
            walk.leaves[leaf].weight *= before * node.weight
        for number in range(0 if is_aside else walk.width):
            walk.sums[sums + number] += before * node.weight * at(walk, place, number)
        for number in range(walk.cost_count):
            cost += abs(at(walk, place, 1 + number))
        rare = node.rare_weight + node.weight * is_aside
        for which, amount in ((TIME, at(walk, place, 0)), (COST, cost)):
            own = (node.weight + node.rare_weight) * at(walk, place, 2 * walk.width + which)
            walk.sums[sums + 2 * walk.width + which] += before * (own + rare * amount)
    for number in range(0 if is_aside else walk.width):
        walk.sums[sums + walk.width + number] += before * walk.allowed[scales + number]
    if not walk.nested:
        walk.note_count = 0
    elif walk.note_count > draw.first_note:
        call(walk.hand_on, (address_of(walk),))


@simulating
def next_node(address: int) -> float:
    """Move the innermost draw on. Returns zero if it has been summed."""
    walk = walk_at(address)
    draw = walk.draws[walk.nested - 1]
    node = walk.nodes[draw.node]
    node.end_leaf, node.end_note = walk.leaf_count, walk.note_count
    draw.node += 1
    if draw.node == draw.end_node and draw.is_on_trial:
        if call(walk.judge_trial, (address,))[0]:
            raise ValueError
    elif draw.node == draw.end_node:
        _refine(walk, draw)
    if draw.node == draw.end_node:
        _finish(walk, draw)
        return 0.0
    _stand_at_node(walk, draw)
    return 1.0
