"""What the condition-based systems share: the wear matrix, costs by condition, the papers' conditions."""

from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, PlainValidator, model_validator

from wearlab.core import size_limits
from wearlab.core.arrays import Floats
from wearlab.core.laws.distributions import TIE
from wearlab.core.spelling import check_keys, number, plain_keys, plain_name
from wearlab.systems.scenario import Amount, Count, Duration, Scenario

_ROW_SUM = 1e-6  # how far from one a row may sum, which lets thirds be written to seven digits


def _is_list(value: object) -> bool:
    return isinstance(value, list | tuple | np.ndarray)


def _numbers(values: Any, name: str) -> list[float]:
    try:
        return [number(value) for value in values]
    except ValueError as error:
        raise ValueError(f"each entry of {name} {error}") from None


def linear_cost(value: Any, keys: tuple[str, ...]) -> dict[str, float]:
    """A cost written as a table of coefficients, or as one number for the first of them."""
    table = plain_keys(value) if isinstance(value, Mapping) else {keys[0]: value}
    check_keys(table, keys)
    if keys[0] not in table:
        raise ValueError(f"the key '{keys[0]}' is missing; add it")
    return {key: number(table.get(key, 0.0)) for key in keys}


def _condition_cost(value: Any) -> Any:
    return _numbers(value, "the list") if _is_list(value) else linear_cost(value, ("base", "per_condition"))


def _wear(value: Any) -> Any:
    if isinstance(value, str) and plain_name(value) == "uniform":
        return "uniform"
    if not (_is_list(value) and all(map(_is_list, value))):
        raise ValueError('must be "uniform", or a list of rows of probabilities')
    return [_numbers(row, f"row {index}") for index, row in enumerate(value)]


ConditionCost = Annotated[Any, PlainValidator(_condition_cost)]


def by_condition(cost: Any, conditions: int, key: str = "") -> Floats:
    if isinstance(cost, dict):
        costs = cost["base"] + cost["per_condition"] * np.arange(conditions, dtype=float)
    else:
        costs = np.array(cost, dtype=float)
    if len(costs) != conditions:
        raise ValueError(f"{key} has {len(costs)} entries; give one for each of the {conditions} conditions")
    if costs.min() < 0:
        raise ValueError(f"{key} is negative in condition {costs.argmin()}; costs must be zero or more")
    return np.asarray(costs)


def _checked_matrix(rows: list[list[float]], conditions: int) -> Floats:
    if len(rows) != conditions:
        raise ValueError(f"wear has {len(rows)} rows; give one for each of the {conditions} conditions")
    for index, row in enumerate(rows):
        if len(row) != conditions + 1:
            raise ValueError(
                f"wear row {index} has {len(row)} entries; give {conditions + 1}, "
                'one for each condition and the last for "failed"'
            )
        if min(row) < 0:
            raise ValueError(f"wear row {index} has the negative entry {min(row):g}; give probabilities")
        if abs(sum(row) - 1) > _ROW_SUM:
            raise ValueError(f"wear row {index} sums to {sum(row):.8g}; make it sum to 1")
    matrix = np.array(rows)
    doomed = frontier = matrix[:, -1] > 0
    while frontier.any():
        frontier = matrix[:, :-1][:, frontier].any(axis=1) & ~doomed
        doomed = doomed | frontier
    if not doomed.all():
        raise ValueError(
            f"wear row {np.flatnonzero(~doomed)[-1]}: the machine can never fail from this condition; "
            "give it some probability of moving toward the last column"
        )
    return np.asarray(matrix / matrix.sum(axis=1, keepdims=True))


class Inspected(Scenario):
    """A machine whose condition is inspected each period. In the papers `conditions` is m + 1."""

    conditions: Annotated[Count, Field(ge=1, le=size_limits.CONDITIONS)]
    wear: Annotated[Any, PlainValidator(_wear)]
    maintenance_cost_rate: Amount
    repair_cost_rate: Amount
    maintenance_time: Duration
    repair_time: Duration

    @model_validator(mode="after")
    def _check_wear(self) -> Self:
        _ = self.wear_matrix, self.operating_costs
        return self

    @cached_property
    def wear_matrix(self) -> Floats:
        """p_ir: a row for each working condition; a column for each of those, then one for "failed"."""
        if self.wear != "uniform":
            return _checked_matrix(self.wear, self.conditions)
        matrix = np.triu(np.ones((self.conditions, self.conditions + 1)))
        return np.asarray(matrix / matrix.sum(axis=1, keepdims=True))

    @property
    def operated(self) -> dict[str, Any]:
        """The tables that hold operating costs, by the prefix of their keys."""
        return {"": self}

    @cached_property
    def operating_costs(self) -> Floats:
        """The cost of a period, by buffer, speed (0 full, 1 slow) and condition."""
        keys = ("operating_cost", "operating_cost_slow")
        return np.array(
            [
                [by_condition(getattr(table, key), self.conditions, prefix + key) for key in keys]
                for prefix, table in self.operated.items()
            ]
        )

    @cached_property
    def mean_life(self) -> float:
        """Periods from new to failure."""
        staying = np.eye(self.conditions) - self.wear_matrix[:, :-1]
        return abs(float(np.linalg.lstsq(staying, np.ones(self.conditions))[0][0]))

    def broken_conditions(self) -> dict[int, str]:
        """Those of the papers' five conditions for a control-limit optimum that do not hold."""
        costs = self.operating_costs
        worse = np.cumsum(self.wear_matrix[:, ::-1], axis=1)
        checks = [
            ((np.diff(costs) < 0).any(), "an operating cost falls as the condition worsens"),
            ((costs[:, 1] > costs[:, 0]).any(), "operating_cost_slow is above operating_cost"),
            (self.maintenance_time.mean >= self.repair_time.mean, "maintenance is no shorter than repair"),
            (self.maintenance_cost_rate > self.repair_cost_rate, "maintenance has the higher cost rate"),
            ((np.diff(worse, axis=0) < -TIE).any(), "a worse condition can wear more slowly"),
        ]
        return {index: reason for index, (broken, reason) in enumerate(checks, 1) if broken}

    def warnings(self) -> list[str]:
        broken = self.broken_conditions().items()
        return [f"The scenario breaks the paper's condition {index}: {reason}." for index, reason in broken]
