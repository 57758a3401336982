"""One machine of a line, with the buffer after it and the jobs that crews do on it."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, PlainValidator, model_validator

from wearlab.core import size_limits
from wearlab.core.arrays import Floats
from wearlab.core.laws.distributions import TIE, Geometric, Law, Weibull
from wearlab.core.laws.reading import read_law
from wearlab.systems.conditions import ConditionCost, Conditions, Wear, by_condition
from wearlab.systems.tables import Amount, Count, Duration, KeyTable, Units
from wearlab.systems.wear import TabulatedWear, Wearing, wearing

NEGLIGIBLE = 1e-7  # a job's survival at which `elapsed` is clipped. It sets agents' scale, and may not change

_ALL_PERIODS = 2**62  # that a job restores, if it makes the machine new
_MUCH_ROUNDED = 0.25  # periods; a job so short is mostly made of its rounding
_INSTANT_STOPS = "For one unit whose stops take no time, use the system replacement"

JobTime = Annotated[
    Law,
    PlainValidator(
        lambda value: read_law(
            value, f"a line's jobs last whole periods, so give 1 or more. {_INSTANT_STOPS}"
        )
    ),
]


class Repair(KeyTable):
    time: JobTime
    cost: Amount


class Task(KeyTable):
    name: str | None = None
    time: JobTime
    cost: ConditionCost
    restores: Count | None = None


@dataclass(frozen=True, eq=False)
class Job:
    """A task or the repair. A line can have so many that nothing is kept for each condition."""

    time: Law
    cost: Any  # as in a scenario: a list by condition, or the `base` and the rise `per_condition`
    restores: int  # conditions
    worst: int  # of the conditions in which it can start
    periods_restored: int = _ALL_PERIODS  # of the age, where the machine has a life

    def cost_in(self, condition: int) -> float:
        if isinstance(self.cost, list):
            return max(float(self.cost[condition]), 0.0)
        return max(float(self.cost["base"] + self.cost["per_condition"] * condition), 0.0)

    def condition_after(self, condition: int) -> int:
        return max(condition - self.restores, 0)

    @property
    def worst_after(self) -> int:
        return self.condition_after(self.worst)

    @property
    def is_memoryless(self) -> bool:
        """After its first period, which no policy sees."""
        return isinstance(self.time, Geometric) or (isinstance(self.time, Weibull) and self.time.shape == 1)

    @cached_property
    def most_elapsed(self) -> int:
        """The highest value of `elapsed` that a policy sees."""
        if self.is_memoryless:
            return 0
        return max(
            math.ceil(min(self.time.outlived_by(NEGLIGIBLE), size_limits.GRID_CELLS) * (1 - TIE)) - 1, 0
        )

    @property
    def elapsed_seen(self) -> range:
        """The values of `elapsed` at decisions; none if it always ends in the period in which it starts."""
        return range(1) if self.is_memoryless else range(1, self.most_elapsed + 1)


class Machine(KeyTable):
    timeless_laws: ClassVar = ("wear",)

    name: Annotated[str, Field(min_length=1)] | None = None
    conditions: Conditions | None = None
    wear: Wear | None = None
    time_to_failure: Duration | None = None
    rate: Annotated[Units, Field(ge=1)] = 1
    success_chance: ConditionCost = Field(default=1.0, validate_default=True)
    operating_cost: ConditionCost = Field(default=0.0, validate_default=True)
    capacity: Annotated[Units, Field(ge=1)]
    holding_cost: Amount = 0.0
    repair: Repair | None = None
    maintenance: tuple[Task, ...] = ()

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.has_life and (self.wear is not None or self.working_conditions > 1):
            raise ValueError("give time_to_failure, or conditions and wear; not both")
        if self.wear is not None and self.conditions is None:
            raise ValueError("the key 'conditions' is missing; add it, as the machine has wear")
        if not self.wears and self.working_conditions > 1:
            raise ValueError("the key 'wear' is missing; add it, or leave out conditions")
        if self.wears and self.repair is None:
            raise ValueError("the key 'repair' is missing; add it, as in repair = { time = 4, cost = 10 }")
        if len(self.maintenance) > size_limits.TASKS:
            raise ValueError(
                f"maintenance has {len(self.maintenance)} tasks; give at most {size_limits.TASKS}"
            )
        for key, law in self.time_laws().items():
            if law.mean > size_limits.EVENTS_PER_DECISION:
                raise ValueError(
                    f"{key} lasts over {size_limits.EVENTS_PER_DECISION:,} periods; use longer periods"
                )
        _ = self.wearing, self.operating_costs, self.success_chances
        for place, task in enumerate(self.maintenance):
            by_condition(task.cost, self.working_conditions, f"maintenance.{place}.cost")
        return self

    @property
    def has_life(self) -> bool:
        return self.time_to_failure is not None

    @property
    def wears(self) -> bool:
        return self.wear is not None or self.has_life

    @cached_property
    def age_count(self) -> int:
        """The ages from 0 that a machine can well reach; or just one, if it has no life."""
        if not (life := self.time_to_failure):
            return 1
        oldest = min(life.outlived_by(NEGLIGIBLE * float(life.survival(0))), size_limits.GRID_CELLS)
        return max(math.ceil(oldest * (1 - 2 * TIE)), 1)

    @cached_property
    def survivals(self) -> Floats:
        """At those ages."""
        assert self.time_to_failure
        return self.time_to_failure.survival(np.arange(self.age_count))

    @property
    def mean_life(self) -> float:
        """In worked periods."""
        return self.time_to_failure.mean if self.time_to_failure else self.wearing.mean_life()

    def warnings(self, label: str) -> list[str]:
        found = self.wearing.warnings(label)
        if short := [job.time.mean for job in self.jobs if job.time.mean < _MUCH_ROUNDED]:
            found.append(
                f"A job on {label} takes {short[0]:.3g} periods on average, but is rounded up to a whole "
                f"one, as round_up is set. Use shorter periods. {_INSTANT_STOPS}."
            )
        return found

    @property
    def working_conditions(self) -> int:
        """Their number, which is also the condition that means failed."""
        return self.conditions or 1

    @cached_property
    def wearing(self) -> Wearing:
        if self.wear is None:
            return TabulatedWear(np.array([[1.0, 0.0]]))
        return wearing(self.wear, self.working_conditions)

    @cached_property
    def wear_matrix(self) -> Floats:
        """For the exact model, whose limits allow few machines with many conditions."""
        return self.wearing.matrix()

    @cached_property
    def operating_costs(self) -> Floats:
        return by_condition(self.operating_cost, self.working_conditions, "operating_cost")

    @cached_property
    def success_chances(self) -> Floats:
        chances = by_condition(self.success_chance, self.working_conditions, "success_chance")
        if chances.max() > 1 + TIE:
            raise ValueError(
                f"success_chance is {chances.max():g} in condition {chances.argmax()}; give probabilities, "
                "from 0 to 1"
            )
        if not chances.any():
            raise ValueError("success_chance is always zero, so no unit is ever finished; raise it")
        return np.minimum(chances, 1)

    @property
    def task_names(self) -> tuple[str, ...]:
        return tuple(task.name or f"task {number}" for number, task in enumerate(self.maintenance, 1))

    @cached_property
    def jobs(self) -> tuple[Job, ...]:
        """The tasks, and then the repair if it can fail. Job k is at k - 1."""
        count, jobs = self.working_conditions, []
        for task in self.maintenance:
            restores = count if task.restores is None else min(task.restores, count)
            periods = _ALL_PERIODS if task.restores is None else min(task.restores, _ALL_PERIODS)
            jobs.append(Job(task.time, task.cost, restores, count - 1, periods))
        if self.wears and self.repair:
            cost = {"base": self.repair.cost, "per_condition": 0.0}
            jobs.append(Job(self.repair.time, cost, restores=count, worst=count))
        return tuple(jobs)
