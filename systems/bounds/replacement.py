"""The bounds of replacement: the last age of a decision, and the step between two.

A unit never passes the first age at which it is replaced. So a fixed policy is one limit, and costs the same
on any ages that end there.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from wearlab.core.arrays import Array, Floats
from wearlab.core.errors import NoExactModelError
from wearlab.core.laws.distributions import TIE
from wearlab.core.policies.policy import LimitPolicy, Policy
from wearlab.core.spaces.observations import Axis, Grid, Space, steps_in
from wearlab.systems.bounds.interface import Bounds, Metrics, Rates, Values, is_rule
from wearlab.systems.replacement import REPLACE, Replacement
from wearlab.systems.replacement.decision_ages import MOST_AGES, SURVIVORS, reachable_ages
from wearlab.systems.replacement.renewal import MOST_FAILURES
from wearlab.systems.scenario import Scenario

_MOST_WIDENED = 10 * MOST_AGES  # ages
_STEPS_TO_LIMIT = 64  # on ages that end at a limit. Any number is exact, and a simulation pays for each
_FAR_AGES = 2.0 ** np.arange(0, 160, 0.25)  # times the last age: where a policy is asked beyond it
_FURTHEST_ASKED = 1e9  # mean lives; a function that has not replaced by then never does
_HALVINGS = 50  # which place a limit to the last digits
_LAST_HAZARD = 600  # cumulative; beyond it a survival underflows
_STEPS_TO_REQUIRED = 50  # to a planned replacement; with more, mixing two ages costs under 0.1% more
_FINER, _LONGER = 10, 4  # the factors of one widening
_CYCLES_OF_OPTIMUM = 2  # mean times to a planned replacement, that the ages must span
_CYCLES_OF_DRAWS = 20  # the same, if each decision is drawn and that time may have an exponential tail
_RUNS_FOR_NEVER = 3  # without a replacement, up to 16 times the last age
_SAME_COST = 1e-4


class WidenedReplacement(Replacement):
    origin: Replacement
    step: float
    last_age: float

    @cached_property
    def fingerprint(self) -> str:
        return f"{self.origin.fingerprint} {self.step!r} {self.last_age!r}"

    @cached_property
    def age_step(self) -> float:
        return self.step

    @cached_property
    def space(self) -> Space:
        axis = reachable_ages(self.unit, self.step, steps_in(self.last_age, self.step))
        values = {"last_age": self.last_age} | ({} if self.decision_step else {"decision_step": self.step})
        return self.origin.space.widened(replace(self.origin.space, grid=Grid((axis,))), values)

    @property
    def failures_per_decision(self) -> float:
        return float(self.stretches.failures[:-1].mean())

    def warnings(self) -> list[str]:
        return self.origin.warnings()


def _on_ages(origin: Replacement, step: float, last_age: float) -> Replacement:
    plant = WidenedReplacement.model_construct(**dict(origin), origin=origin, step=step, last_age=last_age)
    vars(plant)["unit"], plant._name = origin.unit, origin.name
    return plant


def _first_replacement(policy: Policy, axis: Axis, furthest: float) -> float:
    """Exactly where the policy's action changes, in the first step of the axis in which it does."""

    def replaces(ages: Floats) -> Array:
        return np.asarray(policy.act(ages[:, None]) == REPLACE)

    ages = Grid((axis,)).observations(np.arange(axis.size))[:, 0]
    if not (found := replaces(ages)).any():
        ages = axis.high * _FAR_AGES[axis.high * _FAR_AGES <= max(furthest, axis.high)]
        if not (found := replaces(ages)).any():
            return math.inf
    first = int(found.argmax())
    low, high = float(ages[max(first - 1, 0)]), float(ages[first])
    for _ in range(_HALVINGS * (low < high)):
        middle = (low + high) / 2
        low, high = (low, middle) if replaces(np.array([middle]))[0] else (middle, high)
    return float(f"{high:.12g}")


class Ages(Bounds[Replacement]):
    @property
    def keys(self) -> tuple[str, ...]:
        return "decision_step", "last_age"

    def _plant_with(self, values: Values) -> Replacement:
        step = values.get("decision_step", self.origin.age_step)
        last_age = values.get("last_age", float(self.origin.ages[-1]))
        if last_age > _MOST_WIDENED * step:
            raise NoExactModelError(f"There would be over {_MOST_WIDENED:,} ages.")
        return _on_ages(self.origin, step, last_age)

    def lifted(self, values: Values) -> dict[str, None]:
        return dict.fromkeys(values)

    def _meant_age(self, policy: Policy) -> float:
        """A rule's own limit. A table or an agent decides at the ages of the plant that it was made for."""
        own = policy.space.grid if policy.space.widened_to else policy.space.shown or policy.space.grid
        if isinstance(policy, LimitPolicy):
            return float(policy.limits[0])
        (axis,) = (self.origin.grid if is_rule(policy) or self.origin.decision_step else own).axes
        age = _first_replacement(policy, axis, _FURTHEST_ASKED * self.origin.time_to_failure.mean)
        return age if is_rule(policy) or age == math.inf else axis.step * steps_in(age, axis.step)

    def _limit(self, policy: Policy) -> float:
        """At a decision, if the user gave their step. It is infinite if no unit gets there."""
        age, step, unit = self._meant_age(policy), self.origin.decision_step, self.origin.unit
        if age == math.inf:
            return age
        age = step * steps_in(age, step) if step else age
        with np.errstate(over="ignore"):
            hazard = -float(unit.life.log_survival(age))
        return age if hazard < (MOST_FAILURES if unit.minimal_repair else _LAST_HAZARD) else math.inf

    def _with_limit(
        self, policy: Policy, is_fixed: bool, most_steps: int, reach: float
    ) -> tuple[Scenario, Policy]:
        """The policy as a limit, on ages that have a decision there and go on to `reach` if they can."""
        if not is_fixed or not (age := self._limit(policy)):
            return self.plant, policy
        plant, steps = self.plant, age / self.plant.age_step
        if age == math.inf and plant.outlives_its_ages and not plant.minimal_repair:
            oldest = plant.time_to_failure.outlived_by(SURVIVORS)
            plant = _on_ages(self.origin, oldest / _STEPS_TO_LIMIT, oldest)
        if age < math.inf and (age > plant.ages[-1] or abs(steps - round(steps)) > TIE * steps):
            step = age / min(math.ceil(steps), most_steps)
            plant = _on_ages(self.origin, step, max(age, min(reach, MOST_AGES * step)))
        return plant, plant.constant_limit(age)

    def aligned(self, policy: Policy, is_fixed: bool) -> tuple[Scenario, Policy]:
        return self._with_limit(policy, is_fixed, _STEPS_TO_LIMIT, 0.0)

    def spanning(self, policy: Policy, is_fixed: bool) -> tuple[Scenario, Policy]:
        return self._with_limit(policy, is_fixed, MOST_AGES, float(self.plant.ages[-1]))

    def needed_at(self, observation: Floats) -> Values:
        is_beyond = observation[0] >= self.plant.ages[-1] and not self.plant.is_replaced_at_last
        return {"last_age": 2 * float(observation[0])} if is_beyond else {}

    def _longer(self, metrics: Metrics, cycles: int) -> Values:
        """If the ages do not span so many mean times to a planned replacement."""
        plant = self.plant
        last_age = float(plant.ages[-1])
        is_short = last_age * metrics["replacement_rate"] < cycles * metrics["availability"]
        return {"last_age": _LONGER * last_age} if is_short and plant.outlives_its_ages else {}

    def reached_by(self, policy: Policy, is_fixed: bool, metrics: Metrics) -> Values:
        if not is_fixed:
            return self._longer(metrics, _CYCLES_OF_DRAWS)
        step = self.origin.decision_step
        is_late = step and is_rule(policy) and self._meant_age(policy) * (1 + TIE) < self._limit(policy)
        return {"decision_step": step / _FINER} if step and is_late else {}

    def reached_in_environment(self, metrics: Metrics) -> Values:
        return self._longer(metrics, _CYCLES_OF_OPTIMUM)

    def reached_by_optimum(self, metrics: Metrics, is_required: bool) -> Values:
        """The ages were chosen for the best one without a requirement."""
        step = self.plant.age_step
        if not is_required:
            return {}
        if metrics["replacement_rate"] * _STEPS_TO_REQUIRED * step > metrics["availability"]:
            last_age = min(float(self.plant.ages[-1]), MOST_AGES * step / _FINER)
            return {"decision_step": step / _FINER} | (
                {} if self.origin.decision_step else {"last_age": last_age}
            )
        longer = self._longer(metrics, _CYCLES_OF_OPTIMUM)
        if longer and not self.origin.decision_step and longer["last_age"] > MOST_AGES * step:
            longer["decision_step"] = _LONGER * step
        return longer

    def limiting_rates(self, policy: Policy, is_fixed: bool, runs: Sequence[Metrics]) -> Rates | None:
        """Of a unit that is replaced at once, or under minimal repair never."""
        plant, unit = self.plant, self.plant.unit
        time = 1 / (plant.discount_rate or 1.0)
        if is_fixed:
            age = self._limit(policy)
        else:
            is_never = len(runs) >= _RUNS_FOR_NEVER and not any(each["replacement_rate"] for each in runs)
            age = math.inf if is_never else math.nan
        if age == 0 and is_rule(policy) and not plant.decision_step:
            stop = unit.preventive_length
            return {"time": time, "replacements": time / stop if stop else math.inf}
        if age != math.inf or not plant.minimal_repair:
            return None
        failures = unit.failures_of_never
        if is_fixed and math.isclose(failures, plant.failures_when_kept, rel_tol=_SAME_COST):
            return None
        stopped = failures * unit.failure_length if unit.failure_length else 0.0
        return {"time": time, "failures": failures, "uptime": max(time - stopped, 0.0)}

    def optimum_beyond(self, policy: Policy) -> Policy:
        is_never = self.plant.minimal_repair and self.plant.unit.best_age == math.inf
        return self.plant.usual_policy() if is_never else policy


def of(plant: Replacement) -> Ages:
    return Ages(plant, plant.origin if isinstance(plant, WidenedReplacement) else plant)
