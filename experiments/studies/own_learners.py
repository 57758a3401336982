"""Running a user's learner within a job, while what it uses is counted."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from wearlab.agents import given_policies
from wearlab.core import learning
from wearlab.core.errors import PolicyError, WearlabError
from wearlab.core.policies.policy import Policy
from wearlab.core.users_code.watch import Saved, Variables
from wearlab.core.users_policies.answers import failure
from wearlab.experiments.studies import jobs
from wearlab.experiments.studies.entries import Entry
from wearlab.systems.families import Family, one_plant
from wearlab.systems.scenario import Scenario

_SPACING = 1.1  # of the steps between two points of a curve, whose axis is logarithmic
_END = object()
Checkpoint = Callable[[int, Policy], None]


@dataclass(frozen=True)
class Learned:
    found: Any  # a policy, in any form that a user may give one
    usage: learning.Usage
    steps: int | None  # as a generator last gave them


@contextmanager
def _users_turn(name: str) -> Iterator[None]:
    try:
        with jobs.out_of_turn():
            yield
    except WearlabError:
        raise
    except Exception as error:
        raise failure(name, error) from error


def _stages(name: str, learner: Iterator[Any]) -> Iterator[tuple[int, Any]]:
    while True:
        with _users_turn(name):
            stage = next(learner, _END)
        if stage is _END:
            return
        if not (
            isinstance(stage, tuple | list)
            and len(stage) == 2
            and isinstance(stage[0], int | float | np.number)
        ):
            raise PolicyError(f"{name} must yield pairs of steps and a policy, not {str(stage)[:40]}.")
        yield int(stage[0]), stage[1]


def _last_stage(
    entry: Entry, plant: Scenario, learner: Iterator[Any], checkpoint: Checkpoint | None, constants: Saved
) -> tuple[int, Any]:
    """Each policy is scored at once, since the learner may go on to change it."""
    last, due = None, 0.0
    for last in _stages(entry.name, learner):
        steps, policy = last
        if checkpoint and steps >= due:
            due = steps * _SPACING
            with (
                constants.in_force(),
                learning.unwatched(),
                given_policies.restored_afterwards(policy) as lent,
            ):
                checkpoint(steps, entry.policy(plant, lent))
    if last is None:
        raise PolicyError(f"{entry.name} yielded nothing. Yield the steps and the policy at least once.")
    return last


def learn(
    entry: Entry, given: Scenario | Family, seed: int | None, steps: int | None, checkpoint: Checkpoint | None
) -> Learned:
    """A learner may change a model's constants as it trains. They are put back before it is scored."""
    plant = one_plant(given)
    done, constants = None, Saved(plant.variables_read() or Variables())
    with learning.watched() as usage, ExitStack() as at_end:
        at_end.callback(constants.restore)
        with _users_turn(entry.name):
            found = entry.thing(given, seed, steps)
        if isinstance(found, Iterator):
            done, found = _last_stage(entry, plant, found, checkpoint, constants)
        at_end.close()
        if isinstance(found, str):  # "optimal" is one
            resolved = given_policies.resolve(plant, found)
            found = found if isinstance(given, Family) else resolved
    return Learned(found, usage, done)
