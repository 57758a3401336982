"""The public function that tunes a rule."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from wearlab.agents import tuning
from wearlab.core import notebook
from wearlab.core.errors import NoExactModelError
from wearlab.core.policies.policy import Policy
from wearlab.exact import evaluating
from wearlab.sim.simulation import simulate
from wearlab.systems.loading import Source, load


@dataclass(frozen=True)
class Tuning:
    """What `tune` returns.

    Attributes:
        parameters: The best values found, by name.
        policy: The rule with those values.
        cost: Its cost.
        gap: Its gap to the optimum; None without an exact model.
        exact: Whether the cost is exact, and not simulated.
        ci_low: The lower end of a simulated cost's 95% interval; None for an exact cost.
        ci_high: Its upper end.
        warnings: Any reasons to doubt the figures.
    """

    parameters: dict[str, Any]
    policy: Policy
    cost: float
    gap: float | None
    exact: bool
    ci_low: float | None
    ci_high: float | None
    warnings: list[str]

    def _repr_html_(self) -> str:
        score = (
            [["gap", f"{self.gap:.2%}"]] if self.exact else [["95% interval", (self.ci_low, self.ci_high)]]
        )
        tables = [
            notebook.table(["parameter", "value"], self.parameters.items()),
            notebook.table(["result", "value"], [["cost", self.cost], *score]),
        ]
        return notebook.display("Tuned rule", tables, self.warnings)


def tune(scenario: Source, rule: Callable[..., Any], ranges: Mapping[str, Any]) -> Tuning:
    """Choose the parameters of a policy function, so that its cost is least.

    A small family is tried whole; a large one is sampled, and then searched downhill. Without an exact model,
    the members are compared on common random numbers, and the winner's cost is from a fresh run.

    Args:
        scenario: A preset's name, a TOML file, a dict of keys, or a `Scenario`.
        rule: A function of the observation's fields, and of its parameters.
        ranges: For each parameter a `range`, a list of values, or a `wearlab.Real`.

    Returns:
        A result with `parameters`, `policy`, `cost`, `gap`, `exact`, `ci_low`, `ci_high` and `warnings`.

    Raises:
        ScenarioError: The scenario cannot be read, or describes an impossible plant.
        PolicyError: The ranges do not fit the rule, or the rule does not fit the scenario.

    Examples:
        >>> best = wearlab.tune("das-sarkar-1", lambda count, limit: count >= limit, {"limit": range(1, 12)})
        >>> best.parameters, best.exact
        ({'limit': 5}, True)
    """
    plant = load(scenario)
    chosen = tuning.choose(plant, rule, ranges)
    rule_found = chosen.parameters, chosen.policy
    try:
        found = evaluating.evaluate(plant, chosen.policy)
    except NoExactModelError:
        run = simulate(plant, chosen.policy)
        return Tuning(
            *rule_found, run.cost, None, False, run.ci_low, run.ci_high, chosen.warnings + run.warnings
        )
    return Tuning(*rule_found, found.cost, found.gap, True, None, None, chosen.warnings + found.warnings)
