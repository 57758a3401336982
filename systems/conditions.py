"""A machine's conditions: the wear that moves it through them, and values that depend on them."""

from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import Field, PlainValidator

from wearlab.core import size_limits
from wearlab.core.arrays import Floats
from wearlab.core.laws.distributions import TIE, Law
from wearlab.core.laws.integrals import survival_between
from wearlab.core.laws.reading import read_law
from wearlab.core.spelling import check_keys, number, plain_keys, plain_name
from wearlab.systems.scenario import Count

_ROW_SUM = 1e-6  # how far from one a row may sum, which lets thirds be written to seven digits
_LEAST_MOVE = 1e-12  # a chance of moving on, below which that of staying rounds to one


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
    if not (_is_list(value) or (isinstance(value, str) and not any(map(str.isdigit, value)))):
        return read_law(value)
    if not (_is_list(value) and all(map(_is_list, value))):
        raise ValueError('must be "uniform", a list of rows of probabilities, or a distribution')
    return [_numbers(row, f"row {index}") for index, row in enumerate(value)]


Conditions = Annotated[Count, Field(ge=1, le=size_limits.CONDITIONS)]
ConditionCost = Annotated[Any, PlainValidator(_condition_cost)]
Wear = Annotated[Any, PlainValidator(_wear)]


def by_condition(cost: Any, conditions: int, key: str = "") -> Floats:
    if isinstance(cost, dict):
        costs = cost["base"] + cost["per_condition"] * np.arange(conditions, dtype=float)
    else:
        costs = np.array(cost, dtype=float)
    if len(costs) != conditions:
        raise ValueError(f"{key} has {len(costs)} entries; give one for each of the {conditions} conditions")
    if costs.min() < -TIE * costs.max(initial=0):
        raise ValueError(f"{key} is negative in condition {costs.argmin()}; it must be zero or more")
    return np.asarray(np.maximum(costs, 0))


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


def _banded_matrix(law: Law, conditions: int) -> Floats:
    """The machine lies anywhere in its band, so it moves on by k or more with the chance P(U + n X >= k)."""
    moves_on = conditions * survival_between(law, np.linspace(0, 1, conditions + 1))
    at_least = np.minimum.accumulate(np.append(1.0, moves_on))
    if at_least[1] < _LEAST_MOVE:
        raise ValueError(
            f"wear: a mean of {law.mean:g} hardly ever changes the condition; use longer periods"
        )
    matrix = np.zeros((conditions, conditions + 1))
    for condition, row in enumerate(matrix):
        row[condition:] = -np.diff(at_least[: conditions - condition + 1], append=0)
    return matrix + 0.0


def wear_matrix(wear: Any, conditions: int) -> Floats:
    """A row for each working condition; a column for each of those, then one for "failed"."""
    if isinstance(wear, Law):
        return _banded_matrix(wear, conditions)
    if wear != "uniform":
        return _checked_matrix(wear, conditions)
    matrix = np.triu(np.ones((conditions, conditions + 1)))
    return np.asarray(matrix / matrix.sum(axis=1, keepdims=True))


def mean_life(matrix: Floats) -> float:
    """Working periods from new to failure."""
    staying = np.eye(len(matrix)) - matrix[:, :-1]
    return abs(float(np.linalg.lstsq(staying, np.ones(len(matrix)))[0][0]))
