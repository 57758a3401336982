"""One unit and no stock: age replacement, or periodic replacement with minimal repair."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import PlainValidator, model_validator

from wearlab.core.arrays import Floats
from wearlab.core.laws.distributions import Law
from wearlab.core.laws.reading import read_law_or_zero
from wearlab.core.policies.control_limits import LimitForm
from wearlab.core.policies.observations import Grid, Space
from wearlab.core.policies.policy import LimitPolicy, Policy
from wearlab.systems.replacement import decision_ages
from wearlab.systems.replacement.renewal import Stretches, Unit
from wearlab.systems.tables import Amount, Duration, GridStep, Positive, TableScenario

KEEP, REPLACE = range(2)
_ALLOWED = 1e-3  # of the cost; a larger error gets a warning
_STEPS_TO_REQUIRED = 20  # to a planned replacement; with more, mixing two ages costs under that much more

StopTime = Annotated[Law, PlainValidator(read_law_or_zero)]


def _cost_in_words(cost: float) -> str:
    return "has no bound" if cost == math.inf else f"is {cost:.6g}"


class Replacement(TableScenario):
    """A policy is asked at each multiple of the step, and when a failure has brought a new unit."""

    system: ClassVar = "replacement"
    headline: ClassVar = "failure_rate"
    tallies: ClassVar = ("failures", "replacements", "uptime")
    metric_ratios: ClassVar = {
        "failure_rate": ("failures", "time"),
        "replacement_rate": ("replacements", "time"),
        "availability": ("uptime", "time"),
    }

    time_to_failure: Duration
    preventive_cost: Positive
    failure_cost: Amount
    preventive_time: StopTime = read_law_or_zero(0)
    failure_time: StopTime = read_law_or_zero(0)
    minimal_repair: bool = False
    discount_rate: Amount = 0.0
    decision_step: GridStep = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.decision_step and len(self.ages) < 2:
            raise ValueError(
                f"no unit lasts for a decision_step of {self.decision_step:g}; lower it, or leave it out"
            )
        if self.decision_step and decision_ages.MOST_AGES * self.decision_step < self._needed_reach:
            raise ValueError(
                f"a decision_step of {self.decision_step:g} gives over {decision_ages.MOST_AGES:,} ages; "
                "raise it, or leave it out"
            )
        return self

    @property
    def _needed_reach(self) -> float:
        best = self.unit.best_age
        return 2 * (best if best < math.inf else self.time_to_failure.mean)

    @cached_property
    def unit(self) -> Unit:
        return Unit(
            self.time_to_failure,
            self.preventive_cost,
            self.failure_cost,
            self.preventive_time,
            self.failure_time,
            self.minimal_repair,
            self.discount_rate,
        )

    def time_laws(self) -> dict[str, Law]:
        return {key: law for key, law in super().time_laws().items() if law.mean}

    @cached_property
    def age_step(self) -> float:
        return self.decision_step or decision_ages.chosen_step(self.unit)

    @cached_property
    def space(self) -> Space:
        grid = Grid((decision_ages.age_axis(self.unit, self.age_step),))
        return Space(self.system, grid, ("keep", "replace"), {})

    @cached_property
    def ages(self) -> Floats:
        """Those of the decisions."""
        return self.grid.observations(np.arange(self.grid.size))[:, 0]

    @property
    def is_replaced_at_last(self) -> bool:
        """Whether a unit at the last age is replaced in any case, as minimal repairs cannot keep it going.

        Otherwise one that is kept there runs until it fails; or under minimal repair, it ages no further.
        """
        life = self.time_to_failure
        can_repeat_a_step = life.upper == math.inf and (life.atoms is None or self.age_step % 1 == 0)
        return self.minimal_repair and not can_repeat_a_step

    @cached_property
    def stretches(self) -> Stretches:
        """From each age to the next decision."""
        unit, ages = self.unit, self.ages
        if self.minimal_repair:
            return unit.stretches(np.append(ages, ages[-1] + self.age_step * (not self.is_replaced_at_last)))
        found = unit.stretches(np.append(ages, 2 * max(unit.searched_ages[-1], ages[-1])))
        found.going_on[-1] = 0
        return found

    @property
    def limit_form(self) -> LimitForm:
        return LimitForm("age", run=KEEP, stop=REPLACE)

    @property
    def discount_per_time(self) -> float:
        return self.discount_rate

    @property
    def can_trap(self) -> bool:
        """A unit that is kept for ever is no surprise, and `reach_warnings` gives its cost."""
        return False

    @property
    def tally_prices(self) -> dict[str, tuple[str, float]]:
        return {
            "preventive": ("replacements", self.preventive_cost),
            "failure": ("failures", self.failure_cost),
        }

    def warnings(self) -> list[str]:
        unit, best = self.unit, self.unit.best_age
        if best == unit.searched_ages[0]:
            return [
                "It is cheapest to keep the unit stopped for planned replacements, since time without it "
                "costs nothing here. Add the cost of the downtime to preventive_cost and failure_cost."
            ]
        if best == math.inf:
            return []
        least, in_steps = unit.cost_at(best), decision_ages.cost_in_steps(unit, self.age_step)
        if min(in_steps, unit.cost_of_never) <= (1 + _ALLOWED) * least:
            return []
        return [
            f"Decisions come at a step of {self.age_step:g}. With one at any age, the best age would be "
            f"{best:.4g}, at a cost of {least:.6g}. Give a smaller decision_step, or leave it out."
        ]

    def requirement_warnings(self, metrics: Mapping[str, float]) -> list[str]:
        """The step was chosen for the best age without a requirement, which may be far older."""
        if not metrics["replacement_rate"] * _STEPS_TO_REQUIRED * self.age_step > metrics["availability"]:
            return []
        return [
            f"The unit is replaced within {_STEPS_TO_REQUIRED} of its steps of {self.age_step:g}, so finer "
            "ages may do better. Give a smaller decision_step."
        ]

    def _cost_of_keeping(self) -> float:
        """Of a policy that never replaces, as this plant runs it."""
        if self.is_replaced_at_last or not self.minimal_repair:
            return self.unit.cost_at(self.ages[-1] if self.minimal_repair else math.inf)
        uptime, failures, going_on = self.stretches
        weights = np.cumprod(np.append(1.0, going_on[:-1]))
        weights[:-1] *= 1 - going_on[-1]  # in place of repeating the last stretch for ever
        return float(self.unit.cost_of(Stretches(*map(np.array, (weights @ uptime, weights @ failures, 0)))))

    def _meant_age(self, policy: Policy) -> float:
        if isinstance(policy, LimitPolicy):
            return float(policy.limits[0])
        return float(self.ages[policy.table(self.grid) == REPLACE].min(initial=math.inf))

    def cost_without_bounds(self, policy: Policy, cost: float) -> float:
        meant = 0.0 if policy.is_randomised else self._meant_age(policy)
        real = self.unit.cost_at(meant) if meant > self.ages[-1] else cost
        return cost if math.isclose(real, cost, rel_tol=_ALLOWED) else real

    def reach_warnings(self, policy: Policy | None, cost: float, metrics: Mapping[str, Any]) -> list[str]:
        """Where the ages of the decisions make a policy cost other than it means to."""
        if policy is None:
            return []
        replaced = self.ages[policy.table(self.grid) == REPLACE]
        here = (
            self.unit.cost_at(max(replaced[0], self.age_step)) if len(replaced) else self._cost_of_keeping()
        )
        meant = self._meant_age(policy)
        if not meant or math.isclose(real := self.unit.cost_at(meant), here, rel_tol=_ALLOWED):
            return []
        if len(replaced):
            return [
                f"Decisions come at a step of {self.age_step:g}, so this policy replaces at "
                f"{replaced[0]:g}. At exactly {meant:g}, the cost {_cost_in_words(real)}. For that, give a "
                "decision_step that divides it."
            ]
        if self.minimal_repair:
            ending = "is replaced in any case" if self.is_replaced_at_last else "ages no further"
        else:
            ending = "runs until it fails"
        whose = "never replacing" if meant == math.inf else f"replacing at {meant:g}"
        return [
            f"The cost given is for a unit that {ending} from the age of {self.ages[-1]:g}, the last with a "
            f"decision. For a real unit, the cost of {whose} {_cost_in_words(real)}."
        ]
