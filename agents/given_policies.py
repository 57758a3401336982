"""From anything that a user may give as a policy, to a policy that fits the scenario."""

import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from wearlab.agents.heuristics import family_of, heuristic, heuristics
from wearlab.agents.heuristics import member as family_member
from wearlab.core.errors import PolicyError, suggest
from wearlab.core.policies.families import FamilyPolicy
from wearlab.core.policies.policy import Policy
from wearlab.core.policies.rules import LIMITS, read_limits
from wearlab.core.policies.teams import Member, SharedPolicy, TeamPolicy
from wearlab.core.policies.without_belief import fitted_to
from wearlab.core.policy_files.loading import load_policy
from wearlab.core.spaces.observations import Space
from wearlab.core.spelling import spelt_as
from wearlab.core.users_code.loading import loaded
from wearlab.core.users_policies.functions import FunctionPolicy, takes_observations
from wearlab.core.users_policies.inner_state import preserved
from wearlab.core.users_policies.pytorch import is_network
from wearlab.core.users_policies.views import Transform
from wearlab.envs.origins import Origin, origin_of
from wearlab.exact.scoring import exact_states
from wearlab.exact.solving import optimum
from wearlab.systems.membership import family_keys, key_arguments, values_of
from wearlab.systems.scenario import Scenario

_MOST_NAMED = 8  # members, in a message


def _is_limits(text: str) -> bool:
    return text.strip().lower().startswith(f"{LIMITS}:")


def is_rule(plant: Scenario, text: str) -> bool:
    """Whether it is a name or has a rule's form, and so is no file."""
    return bool(spelt_as(text, ["optimal", *heuristics(plant)]) or _is_limits(text) or family_of(plant, text))


def _from_name(plant: Scenario, text: str) -> Policy:
    rules = heuristics(plant)
    name = spelt_as(text, ["optimal", *rules])
    if name == "optimal":
        return optimum(plant).policy
    if name:
        return heuristic(plant, name)
    if _is_limits(text):
        return plant.limit_policy(read_limits(text.partition(":")[2].split(",")))
    if family := family_of(plant, text):
        return family_member(plant, *family)
    if text.strip().endswith(".py"):
        raise PolicyError(f"Name the function too, as in {text}:policy.")
    if os.path.exists(text):
        return load_policy(text)
    raise PolicyError(
        f"The policy '{text}' is not a file, not limits:..., not file.py:function, and not a name known for "
        f"{plant.system}. {suggest(text.partition(':')[0], ['optimal', *rules])} For a learner's policy, "
        "train it and save it first."
    )


@contextmanager
def restored_afterwards(given: Any, transform: Transform | None = None) -> Iterator[Any]:
    """A user's policy for one score, after which it is as it was. A file.py:function is loaded."""
    with loaded(given) as found, preserved(found, transform):
        yield found


def is_agent(plant: Scenario, given: Any, transformed: bool = False) -> bool:
    """Whether it takes an environment's observations, and not the fields."""
    return _takes_observations(given, plant.space, transformed)


def _takes_observations(given: Any, space: Space, transformed: bool) -> bool:
    if isinstance(given, Policy | type):
        return False
    if isinstance(given, Origin) or hasattr(given, "predict") or is_network(given):
        return True
    return callable(given) and takes_observations(given, space.grid.fields, transformed)


def member_origin(member: Member, given: Any, transform: Transform | None = None) -> Origin | None:
    """None for a function of the member's fields."""
    if isinstance(given, Origin):
        return given
    if isinstance(given, Policy | type) or not (callable(given) or hasattr(given, "predict")):
        raise PolicyError(
            "Give an agent with predict, a PyTorch module, or a function of obs or of "
            f"{', '.join(member.space.grid.fields)}; not {str(given)[:40]}."
        )
    if not _takes_observations(given, member.space, transform is not None):
        return None
    return origin_of(given, transform, within_team=True)


def _member_policy(
    plant: Scenario, member: Member, given: Any, transform: Transform | None, trained_on: Scenario | None
) -> Policy:
    if origin := member_origin(member, given, transform):
        return origin.member_policy(plant, member, trained_on)
    return FunctionPolicy(member.space, given, keys=key_arguments(plant))


def _some(names: Iterable[str]) -> str:
    listed = list(names)
    return ", ".join(listed if len(listed) <= _MOST_NAMED else [*listed[:2], "...", listed[-1]])


def can_share(plant: Scenario) -> bool:
    """Whether its team's members all have the very same space, so that one agent can serve them all."""
    return bool(plant.team) and all(member.space is plant.team[0].space for member in plant.team)


def _shared_policy(
    plant: Scenario, given: Any, transform: Transform | None, trained_on: Scenario | None
) -> Policy:
    return SharedPolicy(
        plant.space, plant.team, _member_policy(plant, plant.team[0], given, transform, trained_on)
    )


def _agent_policy(
    plant: Scenario, given: Any, transform: Transform | None, trained_on: Scenario | None
) -> Policy:
    """An agent whose answer is no action of the whole plant may be that of each member."""
    try:
        origin = given if isinstance(given, Origin) else origin_of(given, transform)
        policy: Policy = origin.policy_on(plant, trained_on)
        if can_share(plant):
            policy.why_no_table()  # which asks it
    except PolicyError as error:
        if not can_share(plant):
            raise
        try:
            (policy := _shared_policy(plant, given, transform, trained_on)).why_no_table()
        except PolicyError as as_member:
            raise PolicyError(f"{error}\nAs the agent of each unit: {as_member}") from None
    return policy


def _team_policy(
    plant: Scenario, given: Mapping[str, Any], transform: Transform | None, trained_on: Scenario | None
) -> Policy:
    names, parts = [member.name for member in plant.team], []
    if not names:
        raise PolicyError(f"A {plant.system} plant has one decision maker. Give one policy, not a mapping.")
    if set(given) != set(names):
        raise PolicyError(f"Give a policy for each of {_some(names)}; found {_some(map(str, given))}.")
    first = given[names[0]]
    if can_share(plant) and all(each is first for each in given.values()):
        with loaded(first) as own:
            return _shared_policy(plant, own, transform, trained_on)
    for member in plant.team:
        try:
            with loaded(given[member.name]) as own:
                parts.append((member, _member_policy(plant, member, own, transform, trained_on)))
        except PolicyError as error:
            raise PolicyError(f"{member.name}: {error}") from None
    return TeamPolicy(plant.space, parts)


def resolve(
    plant: Scenario,
    given: Any,
    transform: Transform | None = None,
    trained_on: Scenario | None = None,
    stochastic: bool = False,
) -> Policy:
    if transform is not None and not callable(transform):
        raise PolicyError("transform must be a function of a batch of observations.")
    with loaded(given) as found:
        policy = _resolved(plant, found, transform, trained_on)
    return policy.randomised() if stochastic else policy


def _resolved(
    plant: Scenario, given: Any, transform: Transform | None, trained_on: Scenario | None
) -> Policy:
    if isinstance(given, Mapping):
        return _team_policy(plant, given, transform, trained_on)
    if is_agent(plant, given, transform is not None):
        return _agent_policy(plant, given, transform, trained_on)
    if transform or trained_on:
        raise PolicyError(
            "transform and trained_on are for an agent that takes an environment's observations. This policy "
            "sees the fields in natural units; leave them out."
        )
    if isinstance(given, str):
        given = _from_name(plant, given)
    elif isinstance(given, os.PathLike):
        given = load_policy(given)
    if isinstance(given, FamilyPolicy):
        given = given.for_plant(plant.space, values_of(plant, given.keys), bool(family_keys(plant)))
    if isinstance(given, Policy):
        plant.space.admit(given.space)
        return fitted_to(plant.space, given.on(plant.space))
    if callable(given) and not isinstance(given, type):
        return FunctionPolicy(plant.space, given, keys=key_arguments(plant))
    raise PolicyError(
        "A policy is a name, a file, an agent with predict, a PyTorch module, or a function of "
        f"{', '.join(plant.grid.fields)}; not a "
        f"{'class' if isinstance(given, type) else type(given).__name__}."
    )


def resolve_for_scoring(
    plant: Scenario,
    given: Any,
    transform: Transform | None = None,
    trained_on: Scenario | None = None,
    stochastic: bool = False,
) -> Policy:
    """Refuses a scenario with no exact model first: without one, a heuristic can take long to find."""
    exact_states(plant)
    policy = resolve(plant, given, transform, trained_on, stochastic)
    if obstacle := policy.why_no_table():
        raise PolicyError(
            f"This policy has no exact cost as it is, since {obstacle}. Use simulate, which asks it afresh "
            "at each decision and can give its gap. If it only samples, have it return its action "
            "probabilities, and evaluate with stochastic=True."
        )
    return policy
