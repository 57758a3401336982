"""What `agents` can use of a system. It need have neither."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from wearlab.core.registry import Registry

if TYPE_CHECKING:
    from wearlab.core.policies.policy import Policy
    from wearlab.core.requirements import Requirement
    from wearlab.systems.scenario import Scenario

Heuristics = Mapping[str, Callable[[Any], "Policy"]]  # by name, functions of the system's scenario


@dataclass(frozen=True)
class Tuned:
    """A heuristic whose parameters are searched for. Each function takes the scenario first.

    Attributes:
        best: The cheapest of its policies that meets a requirement, or else the one that comes nearest.
        size: How many parameters it has.
        member: From what follows the colon in `NAME:key=value`; None if its strings are `limits:`.
    """

    best: Callable[[Any, Requirement | None], Policy]
    size: Callable[[Any], int] = lambda _: 1
    member: Callable[[Any, str], Policy] | None = None

    def __call__(self, plant: Scenario) -> Policy:
        return self.best(plant, None)


@dataclass(frozen=True)
class Coarsening:
    """For a system whose grid alone makes the decisions too many to learn from.

    Attributes:
        coarsened: The same plant with fewer decisions, on which a learner trains.
        refined: A policy that was learned there, for the plant itself.
    """

    coarsened: Callable[[Any], Scenario]
    refined: Callable[[Any, Policy], Policy]


# Where the names depend on the scenario, a function from that to them.
HEURISTICS: Registry[Heuristics | Callable[[Any], Heuristics]] = Registry("heuristics")
COARSENINGS: Registry[Coarsening] = Registry("coarser plant")
