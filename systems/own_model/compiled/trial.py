"""A short random walk in plain Python, before anything is compiled.

It finds most faults at once, shows the size of a real-valued field's moves, and leaves steps against which
the compiled code is checked.
"""

import contextlib
import io
import math
from typing import NamedTuple

import numpy as np

from wearlab.systems.own_model.chance import Drawn, Replayed
from wearlab.systems.own_model.own_step import START, STEP, Outcome, OwnStep

_PARTS = 400  # that are run, which takes some hundredths of a second
_EPISODE = 50  # steps, after which it starts again
_NEW_ACTION = 0.3  # the chance in a step, so that it also goes some way with one
_SAME = 1e-12  # of two numbers from the same code
AS_COMPILED = 1e-4  # the same, where one may have read a scipy.stats law from a table


class Tried(NamedTuple):
    stage: int
    values: list[float]
    action: list[int]
    answers: list[float]
    outcome: Outcome


def are_alike(one: Outcome, other: Outcome, tolerance: float = _SAME) -> bool:
    numbers = ([*each.values, *each.tallies, each.time] for each in (one, other))
    return all(
        math.isclose(*pair, rel_tol=tolerance, abs_tol=tolerance**2) for pair in zip(*numbers, strict=True)
    )


def _tried(own: OwnStep, stage: int, values: list[float], action: list[int], chance: Drawn) -> Tried:
    outcome = own.run(stage, values, action, chance)
    tried = Tried(stage, values, action, list(chance.answers), outcome)
    try:
        is_repeatable = are_alike(outcome, own.run(stage, values, action, Replayed(tried.answers)))
    except ValueError:
        is_repeatable = False
    if not is_repeatable:
        cause = (
            "Given the same state, action and answers from chance, this gave two results. It takes random "
            "numbers from elsewhere, or keeps something from one step to the next. Use chance, and keep all "
            "in the state."
        )
        raise own.fault(stage, values, action, cause)
    return tried


def walk(own: OwnStep) -> list[Tried]:
    rng, layout, found = np.random.default_rng(0), own.layout, list[Tried]()
    chance, sizes = Drawn(rng), [len(entry) for entry in layout.entries]
    action = [0] * len(sizes)
    with contextlib.redirect_stdout(io.StringIO()):
        while len(found) < _PARTS:
            found.append(_tried(own, START, list(layout.first_values), action, chance))
            for _ in range(min(_EPISODE, _PARTS // (1 + layout.stages) + 1)):
                action = rng.integers(sizes).tolist() if rng.random() < _NEW_ACTION else action
                for stage in range(STEP, layout.stages):
                    found.append(_tried(own, stage, found[-1].outcome.values, action, chance))
    return found
