"""A member of a family is a plant like any other, with a mark that says which keys its policies also see.

It equals the plant without the mark, since the two have the same optimum and the same costs.
"""

from collections.abc import Mapping
from copy import copy
from numbers import Real
from typing import Any, NamedTuple, TypeVar, cast

from wearlab.core.errors import PolicyError
from wearlab.core.spaces.family_keys import FamilyKeys, argument_of
from wearlab.core.spelling import plain_keys

Plant = TypeVar("Plant")
_MARK = "_membership"


class ManyPlants:
    """What no function of one scenario takes."""


class _Membership(NamedTuple):
    plain: Any
    keys: FamilyKeys


def family_keys(plant: Any) -> FamilyKeys | None:
    mark: _Membership | None = getattr(plant, "__dict__", {}).get(_MARK)
    return mark and mark.keys


def without_family(plant: Plant) -> Plant:
    return cast(Plant, vars(plant)[_MARK].plain) if family_keys(plant) else plant


def as_member(plant: Plant, keys: FamilyKeys | None) -> Plant:
    plain = without_family(plant)
    if keys is None:
        return plain
    if (member := copy(plain)) is plain:  # as a model is its own copy
        vars(member := object.__new__(type(plain))).update(vars(plain))
    vars(member)[_MARK] = _Membership(plain, keys)
    return member


def _within(whole: Any, path: list[str]) -> Any:
    """None if there is no such part."""
    for step in path:
        if isinstance(whole, Mapping):
            whole = plain_keys(whole).get(step)
        elif step.isdecimal():
            whole = whole[int(step)] if hasattr(whole, "__len__") and int(step) < len(whole) else None
        else:
            whole = getattr(whole, step, None)
    return whole


def value_of(plant: Any, key: str) -> float | None:
    """As it is written; or else as it follows, as a law's mean does. None unless it is a number."""
    head, *path = key.split(".")
    for whole in (plant.keys_and_values().get(head), getattr(plant, head, None)):
        if isinstance(value := _within(whole, path), Real):
            return cast(float, value)
    return None


def values_of(plant: Any, keys: FamilyKeys) -> list[float]:
    values = [value_of(plant, key) for key in keys.names]
    if None in values:
        raise PolicyError(
            f"The policy sees the key {keys.names[values.index(None)]}, for which {plant.name} has no "
            f"number. Give it one, or use a member of the policy's family."
        )
    return cast(list[float], values)


def scaled_values(plant: Any, keys: FamilyKeys) -> tuple[float, ...]:
    """As a policy of that family sees them."""
    return tuple(keys.scaled(values_of(plant, keys)).tolist())


def key_arguments(plant: Any) -> dict[str, float]:
    """What a policy function may take beside the fields."""
    keys = family_keys(plant)
    return dict(zip(map(argument_of, keys.names), values_of(plant, keys), strict=True)) if keys else {}
