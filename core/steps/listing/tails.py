"""Whether the outcomes that a listing has cut off could change a cost, and the words for one that is refused.

An outcome with a chance of 1e-13 matters if it costs 1e12, or leads to a state that does. So what the rare
paths would add is compared with a modest row: the lower decile of what the states' cheapest rows add.
"""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from wearlab.core.arrays import Floats
from wearlab.core.errors import NoExactModelError, ScenarioError
from wearlab.core.steps.chance import CALLS, DRAW, Drawn, Replayed
from wearlab.core.steps.listing import walk
from wearlab.core.steps.listing.layers import Layer
from wearlab.core.steps.own_step import START, STEP, OwnStep, silenced
from wearlab.core.steps.values import KeyLaw, StepError, bare

MATTERS = 1e-5  # of a modest row: a hundredth of the error that is allowed
_MODEST = 0.1  # a quantile
_SLIGHTEST = 1e-20  # of the largest row. Far from a failure, rows cost next to nothing, and set no scale
_FOLLOWED_STATES, _FOLLOWED_PARTS = 12, 12  # of those that only rare paths reach; and from each
_TOO_OFTEN = (
    "What follows {} jumps too often to be summed exactly. Round it more coarsely, or make the draws in "
    "stages of their own; or use simulation."
)
DRAW_TROUBLES = {
    walk.TOO_MANY_NODES: _TOO_OFTEN,
    walk.UNLIKE_PERIODS: _TOO_OFTEN,
    walk.MISSED_JUMP: "What follows {} jumps where no comparison in the step shows it, so the sum over its "
    "values does not agree with sampling. Compare the value itself, as in 50 < life < 52; or use simulation.",
}
HEAVY_TAIL = (
    "The mean {} depends on outcomes of {{}} whose chance is below 1e-50, so it may well be infinite. Cap "
    "what such an outcome adds, with min for example, or give the law a lighter tail."
)


def modest_and_largest(layers: Sequence[Layer], columns: slice) -> tuple[float, float]:
    """Of the sum of these amounts of a row. Each state counts with its least that is not zero."""
    modest, largest = np.inf, 0.0
    for layer in layers:
        sizes = np.zeros(len(layer.amounts))
        for amounts in layer.amounts.T[columns]:  # as NumPy is slow along short rows
            sizes += abs(amounts)
        np.putmask(sizes, ~(sizes > 0), np.inf)
        least = np.minimum.reduceat(sizes, layer.first_rows[:-1])
        if len(least := least[least < np.inf]):
            place = int(_MODEST * len(least))
            modest = min(modest, float(np.partition(least, place)[place]))
            largest = max(largest, float(least.max()))
    return max(modest, _SLIGHTEST * largest) if largest else 0.0, largest


def follow(own: OwnStep, stages: Sequence[int], states: Floats) -> tuple[float, list[Floats]]:
    """Some random steps from some of these states, which these stages have led to.

    Returns the most that a part has cost; and for each path that has not failed, its decision states.
    """
    rng, layout, dearest, paths = np.random.default_rng(0), own.layout, 0.0, []
    chance, sizes = Drawn(rng), layout.action_set.sizes
    for place in np.unique(np.linspace(0, len(stages) - 1, _FOLLOWED_STATES * bool(stages)).astype(int)):
        stage, values, path = stages[place], states[place].tolist(), []
        action = [0] * len(sizes)
        with suppress(ScenarioError), silenced():
            for _ in range(_FOLLOWED_PARTS + layout.stages):
                stage = stage + 1 if stage != START and stage + 1 < layout.stages else STEP
                path += [values] * (stage == STEP)
                is_over = stage == STEP and own.ends(values)
                if is_over or (stage == STEP and layout.ends_after):
                    dearest = max(dearest, sum(map(abs, own.settlement(values)[: len(layout.costs)])))
                if is_over:
                    break
                action = own.taken(values, rng.integers(sizes).tolist()) if stage == STEP else action
                values, tallies, _ = own.run(stage, values, action, chance)
                dearest = max(dearest, sum(map(abs, tallies[: len(layout.costs)])))
            paths.append(np.array(path))
    return dearest, paths


class _Stopping(Replayed):
    """It raises at the question after its answers, so that the error has the user's line."""

    def __init__(self, own: OwnStep, answers: Sequence[float], cause: str) -> None:
        super().__init__(answers)
        self._own, self._cause = own, cause

    def _answer(self, kind: int, subject: Any, first: float, second: float) -> float:
        if len(self.answers) < len(self._script):
            return super()._answer(kind, subject, first, second)
        values = self._own.reach.values.items()
        keys = [name for name, each in values if isinstance(each, KeyLaw) and bare(each) is subject]
        name = f"chance.{CALLS[kind]}" if kind != DRAW else f"the draw from {' or '.join(keys) or 'a law'}"
        raise StepError(self._cause.format(name))


def refusal(
    own: OwnStep, stage: int, before: Floats, action: Floats, answers: Floats, cause: str
) -> NoExactModelError:
    """`cause` has a place for the name of the question that follows these answers."""
    layout = own.layout
    entries = [int(each) for each in action[: len(layout.entries)]]
    try:
        with silenced():
            own.run(
                stage, before[: len(layout.spans)].tolist(), entries, _Stopping(own, answers.tolist(), cause)
            )
    except ScenarioError as error:
        return NoExactModelError(str(error))
    return NoExactModelError(cause.format("a draw"))
