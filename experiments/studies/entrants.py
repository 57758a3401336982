"""Who takes part in a study, as the user gives them, and which `transform` and `trained_on` is whose."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from wearlab.core.errors import PolicyError, suggest

Agents = str | Mapping[str, Any] | Iterable[str | Mapping[str, Any]]


@dataclass(frozen=True)
class Entrants:
    """Each of the last two is one value, or a mapping from the names of some entries to theirs."""

    agents: Agents | None
    policies: Mapping[str, Any] | None
    transform: Any
    trained_on: Any


def by_name(
    option: str, given: Any, names: Collection[str], agents: Collection[str], learners: Collection[str]
) -> dict[str, Any]:
    """One value is for all the `agents` among the policies; without any, for what the `learners` return."""
    if given is None:
        return {}
    is_scenario = option == "trained_on" and isinstance(given, Mapping) and "system" in given
    if isinstance(given, Mapping) and not (is_scenario and "system" not in names):
        if unknown := [str(name) for name in given if name not in names]:
            raise PolicyError(
                f"{option} names '{unknown[0]}', which is none of your policies or learners. "
                f"{suggest(unknown[0], names)}".strip()
            )
        return {name: each for name, each in given.items() if each is not None}
    if not (agents or learners):
        raise PolicyError(
            f"{option} is for an agent that takes an environment's observations, and this study has none. "
            "Leave it out."
        )
    return dict.fromkeys(agents or learners, given)
