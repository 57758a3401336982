"""One unit and no stock: age replacement, or periodic replacement with minimal repair."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import PlainValidator, model_validator

from wearlab.core.arrays import Floats
from wearlab.core.laws.distributions import Law
from wearlab.core.laws.reading import read_law_or_zero
from wearlab.core.policies.control_limits import LimitForm
from wearlab.core.spaces.observations import Grid, Space
from wearlab.systems.replacement import decision_ages
from wearlab.systems.replacement.renewal import Stretches, Unit
from wearlab.systems.tables import Amount, Duration, GridStep, Positive, TableScenario

KEEP, REPLACE = range(2)
_ALLOWED = 1e-3  # of the cost; a larger error gets a warning

StopTime = Annotated[Law, PlainValidator(read_law_or_zero)]


class Replacement(TableScenario):
    """A policy is asked at each multiple of the step, and when a failure has brought a new unit."""

    system: ClassVar = "replacement"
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

    @property
    def outlives_its_ages(self) -> bool:
        """Whether a unit that is kept goes well past the last age, as where the best age is very young."""
        if self.minimal_repair:
            return not self.is_replaced_at_last
        return bool(self.time_to_failure.survival(self.ages[-1] + self.age_step) > decision_ages.SURVIVORS)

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
        """A unit that is kept for ever is no surprise."""
        return False

    @property
    def tally_prices(self) -> dict[str, tuple[str, float]]:
        return {
            "preventive": ("replacements", self.preventive_cost),
            "failure": ("failures", self.failure_cost),
        }

    def warnings(self) -> list[str]:
        unit, best = self.unit, self.unit.best_age
        if unit.is_best_stopped:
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

    @cached_property
    def failures_when_kept(self) -> float:
        """What `Unit.failures_of_never` comes to on these ages, under minimal repair."""
        if self.is_replaced_at_last:
            return math.nan
        uptime, failures, going_on = self.stretches
        weights = np.cumprod(np.append(1.0, going_on[:-1]))
        weights[:-1] *= 1 - going_on[-1]  # in place of repeating the last stretch for ever
        cycle = Stretches(*map(np.array, (weights @ uptime, weights @ failures, 0)))
        return float(replace(self.unit, failure_cost=1.0).cost_of(cycle))

    @property
    def failures_per_decision(self) -> float:
        """Those of a unit at its best age, or else at its last."""
        return float(
            self.stretches.failures[int(min(self.unit.best_age / self.age_step, len(self.ages) - 1))]
        )
