"""A walk through the tree of one step's outcomes.

The step is run again and again. Each run is given the answers of the `script`, and the first possible answer
to any further question. Afterwards the last question that has another answer moves on to it.

Answers are listed down to the chance `cut`. Beyond it, down to `reach`, they are rare: a path with a rare
answer is run only to see what it would add, which is the row's doubt. `tails` decides whether that matters.
"""

import math
from typing import Any

import numpy as np

from wearlab.core import size_limits
from wearlab.core.compiling import inlined
from wearlab.core.pointers import address_of, call, record_at
from wearlab.core.steps.compiled.questions import CHANCE

MOST_REALS, MOST_TALLIES, MOST_NESTED, MOST_ATOMS = 6, 256, 6, 1 << 16
MOST_PATHS = 30_000_000  # of one state and action
MOST_QUESTIONS, MOST_ANSWERS = 1 << 16, 1 << 20  # on one path
MOST_LEAVES, MOST_NODES, MOST_NOTES, MOST_SUMS = 1 << 21, 1 << 20, 1 << 22, 1 << 24
MOST_RARE_STATES, RECENT_RARE = 1 << 16, 1 << 14
MOST_SITUATIONS, SITUATION_ANSWERS = 1 << 14, 8
SHOWN_ANSWERS = 256  # that are kept of a path, to find the line of one of its questions
GOLDEN = (math.sqrt(5) - 1) / 2  # whose multiples are spread evenly over [0, 1)
_FIRST_THOROUGH, _THOROUGH_EVERY = 8, 61  # rows; a prime, so that every action has its turn
# Why a walk has stopped, apart from a fault in the model.
(
    NO_TROUBLE,
    TOO_MANY_OUTCOMES,
    TOO_MANY_DRAWS,
    NEEDS_GRID,
    TOO_MANY_NODES,
    MISSED_JUMP,
    UNLIKE_PERIODS,
    INTERRUPTED,
) = range(8)


def _fields(kind: str, names: str, *shape: int) -> list[Any]:
    return [(name, kind, shape) for name in names.split()]


# A question has the answers from `start` to `end`, and stands at `place`. Those from `first_rare` on are
# rare. `weight`, `was_rare` and `was_aside` are the path's before it. If it has a `cut`, the answers are
# still those of a count of this `kind`, `first` and `second`.
_QUESTION = np.dtype(
    [
        *_fields("i8", "start first_rare end place is_draw kind was_rare was_aside"),
        *_fields("f8", "weight first second cut"),
    ]
)
# A draw from a continuous law. Its nodes and panels are those from the first to the end ones; see
# `quadrature`. `share` is about the chance of the outer draws' nodes.
_DRAW = np.dtype(
    [
        *_fields("i8", "law question first_node end_node node first_panel unjudged end_panel"),
        *_fields("i8", "first_note first_run first_check checked_runs rounds surprises is_on_trial"),
        *_fields("f8", "share mass hazard answer"),
    ]
)
# `mass` is that of the panel for which a node was made, and `panel` the one that it checks.
_NODE = np.dtype(
    [
        *_fields("f8", "value hazard weight rare_weight mass"),
        *_fields("i8", "piece panel first_leaf end_leaf first_note end_note is_rare"),
    ]
)
# A panel's `mass` is its own chance times its `scale`. `sought` is the break that its parent was split at.
# The nodes from `first_scan` on show whether it can be folded.
_PANEL = np.dtype(
    [
        *_fields("i8", "low middle high parent is_split is_rare first_scan end_scan"),
        *_fields("f8", "mass scale at_low at_middle at_high sought"),
    ]
)
# See `breaks`.
_NOTE = np.dtype([*_fields("i8", "key route kind"), ("value", "f8")])
# A number of the state. Its digit in a state's code counts steps from `low`, or is a point of its `REAL`.
NUMBER = np.dtype([("low", "f8"), ("step", "f8"), ("per_step", "f8"), ("size", "i8"), ("stride", "i8")])
# `points` and `edges` are the addresses of so many floats; see `reals`.
_REAL = np.dtype(
    [
        *_fields("i8", "place stride points cells cell edges edge_count atoms most_atoms digit"),
        *_fields("f8", "low high unit"),
        ("atom_values", "f8", (MOST_ATOMS,)),
        ("atom_keys", "i8", (2 * MOST_ATOMS,)),
        ("atom_numbers", "i4", (2 * MOST_ATOMS,)),
    ]
)
_LEAF = np.dtype([("code", "i8"), ("weight", "f8"), ("discount", "f8")])
# Where a rare path has led: the code of the whole numbers, and the real ones.
_RARE_STATE = np.dtype([*_fields("i8", "stage code"), ("reals", "f8", (MOST_REALS,))])
# All paths that lead to one situation: their chance, and the answers of the first. See `situations`.
_SITUATION = np.dtype(
    [*_fields("i8", "key known is_rare"), ("weight", "f8"), ("answers", "f8", (SITUATION_ANSWERS,))]
)
# Enough of a run to make it again, as far as one of its questions.
_PATH = np.dtype(
    [
        *_fields("i8", "stage question"),
        ("size", "f8"),
        ("before", "f8", (size_limits.MODEL_NUMBERS,)),
        ("action", "i8", (size_limits.MODEL_NUMBERS,)),
        ("answers", "f8", (SHOWN_ANSWERS,)),
    ]
)
TIME, COST = range(2)  # what there is doubt about
# The settings of a walk, where it stands, and what it has found out. The rest is mostly room to work in.
HEAD = np.dtype(
    [
        *CHANCE,
        *_fields("i8", "part in_python keys stage last_answers"),
        *_fields("i8", "prelude prelude_keys situation_count plain_states"),
        # The addresses of the `routines`.
        *_fields("i8", "list_choices list_counts list_atoms keep_one add_rare run_again place_reals"),
        *_fields("i8", "begin_draw next_node take_note split_at_break fold hand_on"),
        *_fields("i8", "begin_named named_answer judge_trial"),
        *_fields("i8", "find_situations enter_situation settle_if_final mark_allowed"),
        *_fields("i8", "allows ends settle no_default entry_count"),  # with `action_sizes`, the `Queries`
        ("standard_laws", "i8", (3,)),  # see `named_laws`
        ("gamma_quantiles", "i8", (2,)),
        *_fields("i8", "number_count real_count tally_count cost_count width nested leaf_count runs trouble"),
        *_fields("i8", "may_use_grid used_grid used_quadrature used_periods"),
        *_fields("f8", "weight discount_per_time tolerance coarsest folded cut reach"),
        # `is_rare` is one more than the place of the path's first rare answer, or zero. The path `is_aside`
        # if it has one since its last continuous draw. A row that `is_thorough` runs all rare answers.
        *_fields("i8", "is_rare is_aside is_thorough rows_listed rare_count rare_failures"),
        *_fields("i8", "note_count fresh hashed key route"),
        *_fields("i8", "first_checks least_checks"),
        ("check_rate", "f8"),
        ("doubt", "f8", (2,)),
        ("worst", _PATH, (2,)),
        *_fields("f8", "before after spare", size_limits.MODEL_NUMBERS),
        # A stage's state holds the action's entries that are still to be read, as further digits of its code.
        # These are their strides before the present part and after it; zero for an entry that is not held.
        *_fields("i8", "action action_sizes strides_before strides_after", size_limits.MODEL_NUMBERS),
        *_fields("i8", "held_action most_decisions"),
        *_fields("f8", "tallies spare_tallies", MOST_TALLIES),
        # By tally: the most that a rare count has added in this row, and the most that any row has.
        *_fields("f8", "cut_off largest_counts", MOST_TALLIES),
        ("draws", _DRAW, (MOST_NESTED,)),
        ("variations", "f8", (2 * MOST_TALLIES,)),
        ("allowed", "f8", (MOST_NESTED * 2 * MOST_TALLIES,)),
        ("numbers", NUMBER, (size_limits.MODEL_NUMBERS,)),
    ]
)
WALK = np.dtype(
    [
        *((name, HEAD[name]) for name in HEAD.names or ()),
        ("is_allowed", "u1", (size_limits.JOINT_ACTIONS + 1,)),  # by action, in the present state
        ("situations", _SITUATION, (MOST_SITUATIONS,)),
        ("situation_slots", "i4", (2 * MOST_SITUATIONS,)),
        ("recent_rare", "i8", (RECENT_RARE,)),
        ("rare_states", _RARE_STATE, (MOST_RARE_STATES,)),
        ("reals", _REAL, (MOST_REALS,)),
        ("questions", _QUESTION, (MOST_QUESTIONS,)),
        ("answers", "f8", (MOST_QUESTIONS,)),
        *_fields("f8", "values chances", MOST_ANSWERS),
        ("nodes", _NODE, (MOST_NODES,)),
        ("panels", _PANEL, (MOST_NODES,)),
        ("notes", _NOTE, (MOST_NOTES,)),
        ("sums", "f8", (MOST_SUMS,)),
        ("leaves", _LEAF, (MOST_LEAVES,)),
        ("positions", "f8", (2 * MOST_LEAVES,)),
    ]
)
walk_at = record_at(WALK)


@inlined
def give_up(walk: Any, trouble: int) -> None:
    walk.trouble = trouble
    raise ValueError


@inlined
def run(walk: Any, part: int, after: Any, tallies: Any) -> tuple[bool, float]:
    """Whether it failed, and its time."""
    walk.position = walk.hashed = walk.key = walk.route = 0
    given = (walk.stage, walk.keys, address_of(walk.before), address_of(walk.action))
    return call(part, given + (address_of(after), address_of(tallies), address_of(walk)))  # noqa: RUF005


@inlined
def take_answer(walk: Any, depth: int) -> None:
    """The one at which this question stands."""
    question = walk.questions[depth]
    is_rare = question.place >= question.first_rare
    walk.answers[depth] = walk.values[question.place]
    walk.weight = question.weight * walk.chances[question.place]
    walk.is_rare = question.was_rare if question.was_rare else (depth + 1) * is_rare
    walk.is_aside = question.was_aside | is_rare


@inlined
def move_on(walk: Any) -> bool:
    """To the next path. False if there is none. It may also give up, and set `trouble`."""
    while walk.known:
        question = walk.questions[walk.known - 1]
        question.place += 1
        if question.place < question.end:
            take_answer(walk, walk.known - 1)
            return True
        if question.is_draw:
            has_failed, has_more = call(walk.next_node, (address_of(walk),))
            if has_failed or has_more:
                return True
        walk.known -= 1
    return False


@inlined
def is_thorough(number: int) -> bool:
    """Of the row, or the state's situations, with this number."""
    return number < _FIRST_THOROUGH or number % _THOROUGH_EVERY == 0


@inlined
def sums_of(walk: Any, node: int) -> int:
    """Where a node's sums begin. The step's own are those of node -1.

    They are `width` numbers: the time, the tallies, two projections of the whole-number fields, and the
    real-valued ones. Then come the scales of their errors, and the two doubts.
    """
    return (2 * walk.width + 2) * (node + 1)  # type: ignore[no-any-return]


@inlined
def open_sums(walk: Any) -> int:
    """Those of the present path: of the innermost draw's node, or of the step."""
    return sums_of(walk, walk.draws[walk.nested - 1].node if walk.nested else -1)


@inlined
def open_share(walk: Any) -> float:
    """About the chance of the nodes at which the present path's draws stand."""
    if not walk.nested:
        return 1.0
    draw = walk.draws[walk.nested - 1]
    return float(draw.share * walk.nodes[draw.node].mass)
