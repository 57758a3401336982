"""The plant that a learner trains on: the same with fewer decisions, where the grid alone makes so many."""

from dataclasses import replace

from wearlab.agents.interface import COARSENINGS
from wearlab.core.policies.policy import NetworkPolicy, Policy, TablePolicy
from wearlab.systems.scenario import Scenario


def training_plant(plant: Scenario) -> Scenario:
    own = COARSENINGS.get(plant.system)
    return own.coarsened(plant) if own else plant


def transferred(policy: Policy, trained_on: Scenario, plant: Scenario) -> Policy:
    """A policy learned on `training_plant(plant)`, for the plant itself."""
    if trained_on is plant:
        return policy
    if isinstance(policy, NetworkPolicy):
        return replace(policy, space=replace(policy.space, shape=plant.space.shape, shown=plant.grid))
    refined = COARSENINGS[plant.system].refined(plant, policy)
    return TablePolicy(plant.space, refined.table(plant.grid))
