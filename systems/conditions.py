"""A machine's conditions: reading its wear, and the values that depend on them."""

from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import Field, PlainValidator

from wearlab.core import size_limits
from wearlab.core.arrays import Floats
from wearlab.core.laws.distributions import TIE
from wearlab.core.laws.reading import read_law
from wearlab.core.spelling import check_keys, number, plain_keys, plain_name
from wearlab.systems.tables import Count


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
