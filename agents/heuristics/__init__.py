"""Each system's simple rules."""

from contextlib import suppress

from wearlab.agents.interface import HEURISTICS, Heuristics, Tuned
from wearlab.core import learning
from wearlab.core.errors import NoExactModelError, PolicyError
from wearlab.core.policies.policy import Policy
from wearlab.core.policies.rules import Rule
from wearlab.core.requirements import Requirement
from wearlab.core.spelling import spelt_as
from wearlab.exact import scoring
from wearlab.systems.scenario import Scenario


def heuristics(plant: Scenario) -> Heuristics:
    own = HEURISTICS.get(plant.system) or {}
    return own(plant) if callable(own) else own


def heuristic(plant: Scenario, name: str, requirement: Requirement | None = None) -> Policy:
    """It has a `rule`. Only one that is `Tuned` heeds the requirement."""
    make = heuristics(plant)[name]
    policy = make.best(plant, requirement) if isinstance(make, Tuned) else make(plant)
    if isinstance(make, Tuned) and make.size(plant) and learning.is_in_progress():
        with suppress(NoExactModelError):  # on which it was tuned, though perhaps before the learner began
            scoring.exact_states(plant)
    policy.rule = policy.rule or Rule(name, f"Follow the rule {name}.", 0)
    return policy


def family_of(plant: Scenario, text: str) -> tuple[str, str] | None:
    """The heuristic and its parameters, if the text has the form `NAME:key=value`."""
    head, _, parameters = text.rpartition(":")
    name = spelt_as(head, heuristics(plant))
    return (name, parameters) if name else None


def member(plant: Scenario, name: str, parameters: str) -> Policy:
    make = heuristics(plant)[name]
    if not (isinstance(make, Tuned) and make.member):
        mend = "Give its name alone" + (", or limits:..." if plant.limit_form else "")
        raise PolicyError(f"The heuristic {name} takes no parameters. {mend}.")
    try:
        return make.member(plant, parameters)
    except PolicyError as error:
        raise PolicyError(f"The heuristic {name}: {error}") from None
