"""Answering a question so that no bound that wearlab chose has a say in the answer.

A model has finitely many states, so an age, a backlog or an order is cut off somewhere. Those bounds suit the
optimum. Another policy, or the optimum under a requirement, may reach one. The question is then asked again
of a plant with that bound widened, until the bound is no longer reached or the cost no longer moves. If the
state drifts beyond every bound, the answer is the limit as the bounds recede, which may be infinite.

The exact models and the simulators all go through the two loops here. A system's `Bounds` says which bounds
a result has reached.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Generic, Protocol, TypeVar

from wearlab.core.arrays import Floats
from wearlab.core.errors import ConvergenceError, NoExactModelError, PolicyError
from wearlab.core.policies.policy import LimitPolicy, Policy
from wearlab.systems.bounds.interface import Bounds, Metrics, Rates, TooWideError, Values, bounds_of, is_rule
from wearlab.systems.scenario import Scenario

_MOST_ROUNDS = 16  # which widen a bound some hundred times at the least
_SETTLED_OPTIMUM = 1e-4  # of its cost: a tenth of what is promised of a grid


class Result(Protocol):
    @property
    def cost(self) -> float: ...

    @property
    def metrics(self) -> Metrics: ...


Found = TypeVar("Found", bound=Result)


@dataclass(frozen=True)
class Limit:
    """The figures of a policy under which the state drifts beyond every bound."""

    cost: float
    metrics: dict[str, float]
    components: dict[str, float]
    rates: Rates  # of all tallies

    @classmethod
    def of(cls, plant: Scenario, rates: Rates) -> "Limit":
        """What has no price costs nothing, however much of it there is."""
        amounts = {**dict.fromkeys(plant.tallies, 0.0), **rates}
        metrics = {
            name: float(amounts[top] / amounts[bottom]) if amounts[bottom] else math.nan
            for name, (top, bottom) in plant.metric_ratios.items()
        }
        components = {
            name: float(price and price * amounts[tally])
            for name, (tally, price) in plant.tally_prices.items()
        }
        return cls(sum(components.values()), metrics, components, amounts)

    @property
    def warnings(self) -> list[str]:
        growing = " and ".join(name for name, part in self.components.items() if part == math.inf)
        return [f"Under this policy the {growing} cost grows for ever, so the cost is unbounded."] * bool(
            growing
        )


@dataclass(frozen=True)
class Answer(Generic[Found]):
    """`policy` acts on `bounds.plant`. `scored` is the pair, aligned with its limits, that gave `found`."""

    found: Found | Limit
    bounds: Bounds[Any]
    policy: Policy
    scored: tuple[Scenario, Policy]


def in_words(values: Mapping[str, float]) -> str:
    return " and ".join(f"{key} = {value:g}" for key, value in values.items())


def _chosen(bounds: Bounds[Any], values: Values) -> Values:
    return {key: value for key, value in values.items() if not bounds.is_given(key)}


def _refusal(subject: str, wider: Values) -> TooWideError:
    return TooWideError(
        f"{subject} needs at least {in_words(wider)}, which is more than can be computed. Its cost may "
        "be unbounded. If the plant has a real limit there, give it as a key; or else ask for less."
    )


def _for_own_plant(plant: Scenario, policy: Policy) -> Bounds[Any]:
    """Those of the plant for which the policy was made, as it may have been solved on a widened one."""
    bounds, own = bounds_of(bounds_of(plant).origin), policy.space.widened_to
    if given := {key: value for key, value in own.items() if bounds.is_given(key)}:
        raise PolicyError(
            f"The policy was made for {in_words(given)}. Leave that key out of this scenario, or solve it."
        )
    return bounds.widened(own)


def for_policy(
    plant: Scenario, policy: Policy, is_fixed: bool, score: Callable[[Scenario, Policy], Found]
) -> Answer[Found]:
    """What `score` gives within bounds that do not matter."""
    bounds = _for_own_plant(plant, policy)
    runs: list[Metrics] = []
    wider, last_cost = _chosen(bounds, bounds.needed_by(policy, is_fixed)), math.nan
    for _ in range(_MOST_ROUNDS):
        carried = bounds.carried(policy)
        if rates := bounds.limiting_rates(carried, is_fixed, runs):
            return Answer(Limit.of(plant, rates), bounds, carried, (bounds.plant, carried))
        try:
            bounds = bounds.widened(wider)
            carried = bounds.carried(policy)
            scored = bounds.aligned(carried, is_fixed)
            found = score(*scored)
        except NoExactModelError:
            if not wider:
                raise
            break
        wider = _chosen(bounds, bounds.reached_by(carried, is_fixed, found.metrics))
        if not wider or abs(found.cost - last_cost) < bounds.settled_share * abs(found.cost):
            if is_rule(policy) and not isinstance(policy, LimitPolicy):
                as_run = scored[1] if isinstance(scored[1], LimitPolicy) else carried
                policy.as_scored = None if as_run is policy else as_run
            return Answer(found, bounds, carried, scored)
        runs.append(found.metrics)
        last_cost = found.cost
    raise _refusal("This policy", wider)


def in_environment(plant: Scenario, metrics: Metrics) -> list[str]:
    """A user's own environment cannot be widened, so the chosen bounds that a run reached there are named."""
    bounds = bounds_of(plant)
    return [
        f"This run reaches the {key} that was chosen for the environment, so its cost is not that of the "
        "plant without one. Simulate the scenario in place of the environment."
        for key in _chosen(bounds, bounds.reached_in_environment(metrics))
    ]


def for_state(plant: Scenario, observation: Floats) -> Scenario:
    """With room for a state that the user names."""
    bounds = bounds_of(plant)
    wide: Scenario = bounds.widened(_chosen(bounds, bounds.needed_at(observation))).plant
    return wide


def same_cost(one: Result, other: Result) -> bool:
    return math.isclose(one.cost, other.cost, rel_tol=_SETTLED_OPTIMUM)


def for_optimum(
    plant: Scenario,
    is_required: bool,
    solve: Callable[[Scenario], Found],
    agree: Callable[[Found, Found], bool] = same_cost,
) -> tuple[Scenario, Found]:
    """The narrowest plant on which `solve` gives what it would without the chosen bounds, and that."""
    bounds, found = bounds_of(plant), solve(plant)
    for _ in range(_MOST_ROUNDS):
        if not (wider := _chosen(bounds, bounds.reached_by_optimum(found.metrics, is_required))):
            return bounds.plant, found
        try:
            wide = bounds.widened(wider)
            further = solve(wide.plant)
        except (NoExactModelError, ConvergenceError):
            break
        if agree(found, further):
            return bounds.plant, found
        bounds, found = wide, further
    raise _refusal("The best policy that meets this requirement" if is_required else "The optimum", wider)
