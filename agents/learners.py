"""All learners by name."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from types import ModuleType
from typing import Any

from wearlab.agents.deep import learning as deep
from wearlab.agents.tabular import learning as tabular
from wearlab.core import size_limits
from wearlab.core.errors import whole_number
from wearlab.core.policies.policy import NetworkPolicy, Policy, TablePolicy
from wearlab.core.spelling import one_of, plain_name
from wearlab.sim.runs import Progress
from wearlab.systems.scenario import Scenario

LEARNERS = (*tabular.AGENTS, *deep.AGENTS)
_CHECKPOINTS = (0.01, 0.02, 0.03, 0.05, 0.07, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)


@dataclass(frozen=True)
class Trained:
    policy: Policy
    steps: int


def _family(agent: str) -> ModuleType:
    return tabular if one_of(agent, LEARNERS, "agent") in tabular.AGENTS else deep


def check(plant: Scenario, agent: str, hyperparameters: Mapping[str, Any]) -> None:
    """Refuse now what training would refuse."""
    _family(agent).settings(plant.for_learning(), agent, hyperparameters)


def _brought_back(policy: Policy, taught: Scenario, plant: Scenario) -> Policy:
    """A policy learned on the scenario `taught`, for the scenario that it stood for."""
    if taught is plant:
        return policy
    if isinstance(policy, NetworkPolicy):
        return replace(policy, space=replace(policy.space, shape=plant.space.shape, shown=plant.grid))
    return TablePolicy(plant.space, plant.on_this_grid(policy).table(plant.grid))


def train(
    plant: Scenario,
    agent: str,
    steps: int | None,
    seed: int,
    hyperparameters: Mapping[str, Any],
    progress: Progress | None = None,
    checkpoint: Callable[[int, Policy], None] | None = None,
) -> Trained:
    """`checkpoint` is shown the policy now and then, and lastly the final one. It cannot affect training."""
    agent, seed = plain_name(agent), whole_number("seed", seed, 0, size_limits.SEED)
    family, taught = _family(agent), plant.for_learning()
    total = (
        family.default_steps(taught, agent)
        if steps is None
        else whole_number("steps", steps, 1, size_limits.DECISIONS)
    )
    due, reached = [share * total for share in _CHECKPOINTS], 0

    def watch(done: int, policy: Callable[[], Policy]) -> None:
        nonlocal due, reached
        reached = done
        if progress:
            progress(min(done / total, 1.0))
        if checkpoint and due and due[0] <= done < total:
            due = [mark for mark in due if mark > done]
            checkpoint(done, _brought_back(policy(), taught, plant))

    policy = _brought_back(family.learn(taught, agent, total, seed, hyperparameters, watch), taught, plant)
    if checkpoint:
        checkpoint(reached, policy)
    return Trained(policy, reached)
