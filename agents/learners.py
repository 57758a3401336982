"""All learners by name."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from types import ModuleType
from typing import Any

from wearlab.agents import auto
from wearlab.agents.coarsening import training_plant, transferred
from wearlab.agents.deep import learning as deep
from wearlab.agents.interface import OWN_LEARNERS
from wearlab.agents.tabular import learning as tabular
from wearlab.core import learning, size_limits
from wearlab.core.errors import WearlabError, whole_number
from wearlab.core.policies.policy import Policy
from wearlab.core.progress import Progress
from wearlab.core.spelling import one_of, plain_name
from wearlab.systems.families import Family, one_plant
from wearlab.systems.membership import without_family
from wearlab.systems.scenario import Scenario

_MODULES = {agent: module for module in (auto, tabular, deep) for agent in module.AGENTS}
LEARNERS = tuple(_MODULES)
(UNTUNED,) = auto.AGENTS
# Shares of the training, dense at first, since learning curves are drawn on a logarithmic axis.
_CHECKPOINTS = (0.01, 0.02, 0.03, 0.05, 0.07, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)


@dataclass(frozen=True)
class Trained:
    policy: Policy
    steps: int


def _module(plant: Scenario, agent: str) -> ModuleType:
    agent, own = one_of(agent, LEARNERS, "agent"), OWN_LEARNERS.get(plant.system) or {}
    return import_module(own[agent]) if agent in own else _MODULES[agent]


def _check_family(family: Family, agent: str) -> None:
    able = [name for name in deep.FAMILY_AGENTS if _module(family.scenario, name) is deep]
    if one_of(agent, LEARNERS, "agent") not in able:
        others = f"Use {' or '.join(able[:2])}" if able else "Use a learner of your own"
        raise WearlabError(
            f"{agent} cannot learn one policy for a family of {family.scenario.system} plants. {others}; or "
            "train on each member, as in family.at(...)."
        )


def check(given: Scenario | Family, agent: str, hyperparameters: Mapping[str, Any]) -> None:
    """Refuse now what training would refuse."""
    if isinstance(given, Family):
        _check_family(given, agent)
    plant = one_plant(given)
    _module(plant, agent).settings(training_plant(plant), agent, hyperparameters)


def train(
    given: Scenario | Family,
    agent: str,
    steps: int | None,
    seed: int,
    hyperparameters: Mapping[str, Any],
    progress: Progress | None = None,
    checkpoint: Callable[[int, Policy], None] | None = None,
) -> Trained:
    """`checkpoint` is shown the policy now and then, and lastly the final one. It cannot affect training."""
    agent, seed = plain_name(agent), whole_number("seed", seed, 0, size_limits.SEED)
    plant = without_family(one_plant(given))
    module = _module(plant, agent)
    if isinstance(given, Family):
        _check_family(given, agent)
        trained_on, learn = plant, partial(deep.learn_family, given)
        steps = deep.FAMILY_STEPS if steps is None else steps
    else:
        learn = partial(module.learn, trained_on := training_plant(plant))
    total = (
        module.default_steps(trained_on, agent)
        if steps is None
        else whole_number("steps", steps, 1, size_limits.DECISIONS)
    )
    due, reached = [share * total for share in _CHECKPOINTS], 0

    def monitor(done: int, policy: Callable[[], Policy]) -> None:
        nonlocal due, reached
        reached = done
        if progress:
            progress(min(done / total, 1.0))
        if checkpoint and due and due[0] <= done < total:
            due = [mark for mark in due if mark > done]
            checkpoint(done, transferred(policy(), trained_on, plant))

    with learning.unwatched():
        learned = learn(agent, total, seed, hyperparameters, monitor)
    learning.count(reached)
    policy = transferred(learned, trained_on, plant)
    policy.method = learned.method
    if checkpoint:
        checkpoint(reached, policy)
    return Trained(policy, reached)
